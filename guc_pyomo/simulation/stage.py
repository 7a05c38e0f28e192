"""What the stages of a simulation have in common, and what one hands on to the next."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.totals import months
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.steering.budgets import BudgetTarget
from guc_pyomo.simulation.stitch import Stitched, kept_part


class FeedForward(NamedTuple):
    """What a stage has planned for one step, and for its look-ahead."""

    window: Case
    """The case of that plan. With scenarios it is their mean."""
    result: Result
    """With scenarios it holds expected values."""
    budgets: list[BudgetTarget]
    """What the window was allowed of the budgets that outlast it."""


class StageOutcome(NamedTuple):
    """How a stage's step ended. It has a `stop` if the run cannot go on, and then perhaps no `part`."""

    part: Result | None
    """The periods that it has decided, numbered as in the whole case."""
    feed_forward: FeedForward | None = None
    stop: Result | None = None


class SimulationStage(ABC):
    """Decides one case step by step. Each step starts from the state that the last stage has reached."""

    def __init__(self, case: Case, settings: SimulationSettings, clock: Clock) -> None:
        self.case = case
        self.settings = settings
        self.clock = clock
        self.done = Stitched(case)
        self.rest = case
        """The periods that are left, from the state that has been reached."""
        self._months = months(case.timestamps, case.n_periods, case.period_hours)

    @property
    def first(self) -> int:
        """The period of the whole case in which `rest` begins."""
        return self.case.n_periods - self.rest.n_periods + 1

    def begin(self, opened: Case, stages: list["SimulationStage"]) -> None:
        """Get ready for the first step. `opened` is the case with a level for each cyclic store."""
        self.rest = opened

    @abstractmethod
    def run(self, handed: FeedForward | None, show: Callable[[int], None]) -> StageOutcome:
        """Decide the next step. `show` may be told how many of this stage's periods are decided."""

    @abstractmethod
    def move_on(self, happened: Result, last: "SimulationStage") -> None:
        """Take the state after a step. `happened` is that step in the last stage, with periods from 1.

        The last stage has moved on already.
        """

    def part_of(self, result: Result, kept: int, warnings: list[str]) -> Result:
        """Return the first periods of a result of `rest`, as a part of the whole."""
        labels: np.ndarray = self._months[self.first - 1 :][:kept]
        part = kept_part(self.rest, result, self.first, labels, self.settings.edit is not None)
        part.warnings = warnings
        return part
