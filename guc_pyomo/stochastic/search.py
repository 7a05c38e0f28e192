"""The state that the algorithms share in a solve with scenarios."""

from math import inf, nan

import numpy as np

from guc_pyomo.algorithms.best_known import Bracket, Schedule
from guc_pyomo.algorithms.history import Callback, History
from guc_pyomo.processes.clock import Clock
from guc_pyomo.stochastic.scenario import ScenarioCost
from guc_pyomo.stochastic.team import Batch, Team


class ScenarioRun:
    """The incumbent's `x` is its shared commitment. The scenarios keep its schedules under `best_number`."""

    def __init__(
        self, team: Team, weights: np.ndarray, best: Bracket, clock: Clock, callback: Callback | None
    ) -> None:
        self.team = team
        self.weights = weights
        self.best = best
        self.clock = clock
        self.history = History(None, clock, callback)
        self.best_number = 0
        self._count = 0
        self._tried: dict[bytes, ScenarioCost] = {}
        self.suspects: list[str] = []
        """The scenarios that were last seen to fall short."""

    @property
    def is_done(self) -> bool:
        return self.best.is_within_gap

    def new_number(self) -> int:
        self._count += 1
        return self._count

    def has_tried(self, commitment: np.ndarray) -> bool:
        return _key(commitment) in self._tried

    def try_commitment(self, commitment: np.ndarray) -> ScenarioCost:
        """Schedule every scenario under this commitment. Returns the expected cost, and a bound on that."""
        if not self.has_tried(commitment):
            number = self.new_number()
            found = self.team.call(_schedule, self.clock, commitment, number, self.best_number)
            costs, bounds = np.array([outcome for batch in found for outcome in batch]).T
            bound = inf if np.isposinf(bounds).any() else float(self.weights @ bounds)
            self._tried[_key(commitment)] = ScenarioCost(float(self.weights @ costs), bound)
            self.offer(commitment, float(self.weights @ costs), number)
        return self._tried[_key(commitment)]

    def offer(self, commitment: np.ndarray, cost: float, number: int) -> None:
        if cost < self.best.cost:
            self.best.incumbent = Schedule(commitment, cost, None)
            self.best_number = number

    def record(self, phase: str, value: float = nan) -> None:
        """Add a row to the history and show it to the callback. Raises Stopped if the solve is to end."""
        if self.history.add(self.best, phase, value, nan, nan):
            self.clock.stop("stopped by the callback")
        self.clock.check()


def _key(commitment: np.ndarray) -> bytes:
    return (commitment.round(6) + 0.0).tobytes()


def _schedule(
    batch: Batch, clock: Clock, commitment: np.ndarray, number: int, kept: int
) -> list[ScenarioCost]:
    """Once one scenario has no schedule, the rest are not tried."""
    outcomes: list[ScenarioCost] = []
    for scenario in batch:
        scenario.schedules = {k: schedule for k, schedule in scenario.schedules.items() if k == kept}
        has_failed = bool(outcomes) and outcomes[-1].cost == inf
        outcomes.append(
            ScenarioCost(inf, -inf) if has_failed else scenario.schedule(commitment, number, clock)
        )
    return outcomes
