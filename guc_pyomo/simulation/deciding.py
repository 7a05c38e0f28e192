"""Solve one window: with its level targets, the modeler's edit, and the limits that later periods need."""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Objective

from guc_pyomo.blocks.model import build_model
from guc_pyomo.case import Case
from guc_pyomo.errors import ModelError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.budgets import Pacer
from guc_pyomo.simulation.edit_costs import AddedCosts, EditCosts
from guc_pyomo.simulation.levels import kinds_in
from guc_pyomo.simulation.outlook import Cut
from guc_pyomo.simulation.recovery import Recovery, add_cut, soften_cut
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.targets import (
    Planner,
    Targets,
    add_soft_targets,
    missed_any,
    should_give_way,
    with_targets,
)
from guc_pyomo.simulation.unit_limits import Stranded, UnitLimits, add_unit_limits
from guc_pyomo.simulation.warm import warm_start
from guc_pyomo.simulation.window import Window
from guc_pyomo.tables.errors import quoted

_BLOCK = "guc_simulation"
"""The block of a window's model that holds what the simulation adds. Results leave it out."""
_MOST_SOLVES = 25


class Decision(NamedTuple):
    result: Result
    """Of the whole window, look-ahead included."""
    added_costs: AddedCosts | None = None
    """None if there is no edit."""


class Decider:
    """Solves the windows of one case, in order."""

    def __init__(
        self,
        case: Case,
        settings: SimulationSettings,
        clock: Clock,
        so_far: Callable[[], Result],
        planner: Planner | None = None,
    ) -> None:
        self._case = case
        self._settings = settings
        self._clock = clock
        self._so_far = so_far
        self._step, self._lookahead = settings.periods(case)
        self._units = UnitLimits(case)
        self._pacer = Pacer(clock)
        self._recovery = Recovery(case, clock, settings.edit is not None) if kinds_in(case) else None
        self._planner = planner

    def decide(self, rest: Case, kept: int, earlier: Result | None) -> Decision:
        """Solve the window at the start of `rest`. `earlier` is the result of the window before.

        A result is "infeasible" only if the window has no schedule even without targets and later limits.
        """
        length = min(kept + self._lookahead, rest.n_periods)
        first = self._case.n_periods - rest.n_periods + 1
        self._planner = self._planner or Planner(rest, self._step + self._lookahead, self._clock)
        window = self._pacer.paced(rest, rest.window(1, length))
        targets = self._planner.targets(rest.n_periods - length)
        start = None if earlier is None else warm_start(earlier, self._step, length)
        loose = Window(
            with_targets(window, targets, firm=False), self._case, first, first + kept - 1, self._so_far
        )
        model = _WindowModel(loose, targets, self._settings, self._clock)
        if self._settings.edit is not None:
            decision = model.solve(start)
        else:
            decision = Decision(self._settings.solve(with_targets(window, targets, firm=True), start))
            if not self._clock.interrupted and should_give_way(window, targets, decision.result):
                eased = model.solve(start)
                if eased.result.cost is not None or decision.result.cost is None:
                    decision = eased
        if decision.result.cost is not None and length < rest.n_periods:
            decision = self._protect_later_periods(rest, model, decision)
            if missed_any(window, targets, decision.result):
                self._planner = None
        return decision

    def _protect_later_periods(self, rest: Case, model: "_WindowModel", decision: Decision) -> Decision:
        """Add each limit that the schedule turns out to need, and solve again.

        If the window cannot keep a limit, its last schedule stands, and a later window reports the cause.
        """
        kept = model.window.kept
        length = model.window.n_periods
        for _ in range(_MOST_SOLVES):
            self._clock.check()
            result = decision.result
            is_tighter = model.add_units(self._units.stranded(rest, result, kept, length))
            if not is_tighter and self._recovery is not None and self._planner is not None:
                on_target = not missed_any(model.window, model.targets, result, share=0.0)
                is_tighter = model.add_cuts(
                    self._recovery.cuts(rest, result, kept, length, self._planner, on_target)
                )
            if not is_tighter:
                break
            again = model.solve(result)
            if again.result.cost is None and model.soften_cuts():
                again = model.solve(result)
            self._clock.check()
            if again.result.cost is None:
                break
            decision = again
        return decision


class _WindowModel:
    """A window's Pyomo model, with soft targets and the edit. It is built only when it is first needed."""

    def __init__(
        self, window: Window, targets: list[Targets], settings: SimulationSettings, clock: Clock
    ) -> None:
        self.window = window
        self.targets = targets
        self._settings = settings
        self._clock = clock
        self._model: Any = None
        self._edit_costs: EditCosts | None = None
        self._numbers = count(1)
        self._units: set[str] = set()
        self._cuts: list[Cut] = []
        self._firm_cuts: list[Any] = []

    def solve(self, start: Result | None) -> Decision:
        model = self._built()
        self._clock.check()
        result = self._settings.solve(model, start)
        result.edited &= self._settings.edit is not None
        for name in ("variables", "constraints"):
            table = getattr(result, name)
            setattr(result, name, table[~table["name"].str.startswith(_BLOCK)])
        if self._edit_costs is None or result.cost is None:
            return Decision(result)
        self._refuse_fractional_commitment()
        return Decision(result, self._edit_costs.added())

    def add_units(self, stranded: list[Stranded]) -> bool:
        """Add these units' later limits. Returns whether any of them is new."""
        new = [each for each in stranded if each.unit.name not in self._units]
        for each in new:
            self._units.add(each.unit.name)
            add_unit_limits(self._new_block(), self._built(), each, self.window.kept)
        return bool(new)

    def add_cuts(self, cuts: list[Cut]) -> bool:
        """Returns whether any of the cuts is new."""
        new = [cut for cut in cuts if not any(_are_alike(cut, other) for other in self._cuts)]
        for cut in new:
            block = self._new_block()
            self._penalise(add_cut(block, self._built(), self.window, cut))
            self._cuts.append(cut)
            self._firm_cuts.append(block)
        return bool(new)

    def soften_cuts(self) -> bool:
        """Let the window break its cuts, at their penalty. Returns whether any was firm."""
        firm = self._firm_cuts
        self._firm_cuts = []
        for block in firm:
            self._penalise(soften_cut(block, self.window))
        return bool(firm)

    def _built(self) -> Any:
        if self._model is None:
            window = self.window
            edit = self._settings.edit
            self._model = model = build_model(window)
            if edit is not None:
                self._edit_costs = EditCosts(model, window.whole, window.kept)
                edit(model, window)
                self._edit_costs.note_edit()
            for targets in self.targets:
                if (targets.level > targets.least).any():
                    self._penalise(add_soft_targets(self._new_block(), model, window, targets))
        return self._model

    def _new_block(self) -> Any:
        model = self._built()
        block = Block(concrete=True)
        model.add_component(f"{_BLOCK}_{next(self._numbers)}", block)
        return block

    def _penalise(self, penalty: Any) -> None:
        for objective in self._model.component_data_objects(Objective, active=True):
            objective.expr += int(objective.sense) * penalty

    def _refuse_fractional_commitment(self) -> None:
        for name, block in self._model.management.items():
            for t in range(1, self.window.kept + 1):
                if 1e-6 < (share := block.on[t].value or 0.0) < 1 - 1e-6:
                    raise ModelError(
                        f"the edit relaxes the commitment of unit {quoted(name)}, which is {share:.3g} in "
                        f"period {self.window.first + t - 1}. A simulation can cost and carry over only "
                        "units that are on or off. Relax the commitment only after period window.kept, or "
                        "solve the whole horizon as one model"
                    )


def _are_alike(cut: Cut, other: Cut) -> bool:
    if [term[:-1] for term in cut.terms] != [term[:-1] for term in other.terms]:
        return False
    ours, theirs = ([each.limit, *(term.coefficient for term in each.terms)] for each in (cut, other))
    return bool(np.allclose(ours, theirs, rtol=1e-9, atol=1e-7))
