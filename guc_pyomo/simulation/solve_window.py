"""Solve one window: with its targets, the modeler's edit, and the limits that later periods need."""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyomo.core import Block, Objective, value

from guc_pyomo.blocks.model import build_window_model
from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import mean_scenario
from guc_pyomo.components.base.state import LaterLimit
from guc_pyomo.components.registry import level_kinds, present
from guc_pyomo.errors import ModelError
from guc_pyomo.methods import read_method
from guc_pyomo.problem.compile.template import WindowCase, WindowCompiler
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.scenarios import each_result, expected
from guc_pyomo.simulation.edit_costs import Carried, EditCosts
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.steering.outlook import Cut
from guc_pyomo.simulation.steering.penalties import IN_A_WINDOW, Penalties
from guc_pyomo.simulation.steering.recovery import Recovery, add_cut
from guc_pyomo.simulation.steering.targets import SteeredWindow, Steering
from guc_pyomo.simulation.window import Window
from guc_pyomo.tables.errors import quoted

_BLOCK = "guc_simulation"
"""The blocks of a window's model that hold what the simulation adds begin so. Results leave them out."""
_MOST_SOLVES = 25
ONLY = ""
"""Stands for the name of the one scenario of an ordinary case."""


class SolvedWindow(NamedTuple):
    window: SteeredWindow
    result: Result
    """Of the whole window, look-ahead included."""
    warnings: list[str]


class WindowSolver:
    """Solves the windows of one case, in order."""

    def __init__(
        self,
        case: Case,
        start: Case,
        settings: SimulationSettings,
        clock: Clock,
        so_far: Callable[[], Result],
        replans: bool,
    ) -> None:
        """`start` is the part of the case that the first plan covers. `replans` is as for `Steering`."""
        self._case = case
        self._settings = settings
        self._clock = clock
        self._so_far = so_far
        self._step, self._lookahead = settings.periods(case)
        self._steering = Steering(start, self._step + self._lookahead, clock, replans)
        self._recovery = Recovery(mean_scenario(case), self._steering, clock, settings.edit is not None)
        self._carried: dict[str, list[Carried]] = {}
        self._compiler = WindowCompiler(read_method(settings.method))

    def solve(self, rest: Case, kept: int, start: Result | None) -> SolvedWindow:
        """Solve the window at the start of `rest`, and keep its first periods safe for those that follow.

        A result is "infeasible" only if the window has no schedule even without the later limits.
        """
        length = min(kept + self._lookahead, rest.n_periods)
        first = self._case.n_periods - rest.n_periods + 1
        steered = self._steering.window(rest, length)
        window = Window(steered.case, self._case, first, first + kept - 1, self._so_far)
        model = _WindowModel(window, steered, self._settings, self._clock)
        if self._settings.edit is None:
            result = self._settings.solve(WindowCase(steered.case, self._compiler), start)
        else:
            result = model.solve(start)
        if result.cost is not None and length < rest.n_periods:
            result = self._protect_later_periods(rest, model, result)
            if steered.misses_levels(expected(result)):
                self._steering.note_miss()
        if result.cost is None or self._settings.edit is None:
            return SolvedWindow(steered, result, [])
        return SolvedWindow(steered, result, model.count_added_costs(result, self._carried))

    def _protect_later_periods(self, rest: Case, model: "_WindowModel", result: Result) -> Result:
        """Add each limit that the schedule turns out to need, and solve again.

        If the window cannot keep a limit, its last schedule stands, and a later window reports the cause.
        """
        kept = model.window.kept
        seen = model.window.n_periods
        cases = {name: rest if name == ONLY else rest.scenario(name) for name in model.names}
        for _ in range(_MOST_SOLVES):
            self._clock.check()
            results = dict(each_result(result)) if ONLY not in cases else {ONLY: result}
            is_tighter = False
            for name, case in cases.items():
                limits = [
                    limit for c in present(case) for limit in c.later_limits(case, results[name], kept, seen)
                ]
                is_tighter |= model.add_limits(name, limits)
            for name, case in () if is_tighter else cases.items():
                is_tighter |= model.add_cuts(
                    name, self._recovery.cuts(case, model.steered, results[name], kept)
                )
            if not is_tighter:
                break
            again = model.solve(result)
            if again.cost is None and model.soften_cuts():
                again = model.solve(result)
            self._clock.check()
            if again.cost is None:
                break
            result = again
        return result


class _WindowModel:
    """A window's Pyomo model, with the edit. It is built only when it is first needed.

    A solve that finds no schedule leaves the values in it as they were.
    """

    def __init__(
        self, window: Window, steered: SteeredWindow, settings: SimulationSettings, clock: Clock
    ) -> None:
        self.window = window
        self.steered = steered
        self.names = window.names("scenarios") if window.has_built_in("scenarios") else [ONLY]
        self._settings = settings
        self._clock = clock
        self._model: Any = None
        self._edit_costs: dict[str, EditCosts] = {}
        self._outer_cost: Any = 0.0
        self._numbers = count(1)
        self._limited: set[tuple[str, str]] = set()
        self._cuts: dict[str, list[Cut]] = {name: [] for name in self.names}
        self._firm_cuts: list[Any] = []

    def solve(self, start: Result | None) -> Result:
        model = self._built()
        self._clock.check()
        result = self._settings.solve(model, start)
        result.edited &= self._settings.edit is not None
        for name in ("variables", "constraints"):
            table = getattr(result, name)
            setattr(result, name, table[~table["name"].str.contains(_BLOCK, regex=False)])
        result.added_costs = result.added_costs.iloc[:0]
        if self._settings.edit is not None and result.cost is not None:
            for name in self.names:
                refuse_fractional_commitment(self._block(name), self.window.first, self.window.kept)
        return result

    def count_added_costs(self, result: Result, carried: dict[str, list[Carried]]) -> list[str]:
        """Give the result its table `added_costs`, and update what is carried. Returns any warnings."""
        tables = []
        warnings = []
        for name, costs in self._edit_costs.items():
            earlier = carried.get(name, [] if self.window.first == 1 else None)
            counted = costs.counted(self.window.kept, earlier, value(self._outer_cost))
            carried[name] = counted.carried
            warnings += counted.warnings
            tables.append(counted.table if name == ONLY else counted.table.assign(scenario=name))
        result.added_costs = pd.concat(tables, ignore_index=True)
        return warnings

    def add_limits(self, scenario: str, limits: list[LaterLimit]) -> bool:
        """State the devices' later limits. Returns whether any of them is new."""
        new = [limit for limit in limits if (scenario, limit.device) not in self._limited]
        for limit in new:
            self._limited.add((scenario, limit.device))
            limit.state(self._new_block(scenario), self._block(scenario))
        return bool(new)

    def add_cuts(self, scenario: str, cuts: list[Cut]) -> bool:
        """Returns whether any of the cuts is new."""
        new = [cut for cut in cuts if not any(_are_alike(cut, other) for other in self._cuts[scenario])]
        for cut in new:
            block = self._new_block(scenario)
            add_cut(block, self._block(scenario), self.steered.plain, cut)
            self._penalise(IN_A_WINDOW * Penalties(self.steered.plain).dearest * block.mwh_missed)
            self._cuts[scenario].append(cut)
            self._firm_cuts.append(block)
        return bool(new)

    def soften_cuts(self) -> bool:
        """Let the window break its cuts, at their penalty. Returns whether any was firm."""
        firm = self._firm_cuts
        self._firm_cuts = []
        for block in firm:
            block.missed.setub(None)
            self._penalise(Penalties(self.steered.plain).hard * block.mwh_missed)
        return bool(firm)

    def _built(self) -> Any:
        if self._model is None:
            self._model = build_window_model(self.steered.case)
            if self._settings.edit is not None:
                self._edit()
        return self._model

    def _edit(self) -> None:
        window = self.window
        model = self._model
        assert self._settings.edit is not None
        for name in self.names:
            self._edit_costs[name] = EditCosts(self._block(name), window.whole, window.first, window.kept)
        built_cost = model.cost.expr
        self._settings.edit(model, window)
        for name in self.names:
            self._edit_costs[name].note_edit()
            if self.steered.levels:
                _keep_edited_finals_hard(self._block(name))
        if ONLY not in self.names:
            objectives = model.component_data_objects(Objective, active=True, descend_into=False)
            self._outer_cost = sum(objective.expr for objective in objectives) - built_cost

    def _block(self, scenario: str) -> Any:
        return self._built() if scenario == ONLY else self._built().scenario[scenario]

    def _new_block(self, scenario: str) -> Any:
        block = Block(concrete=True)
        self._block(scenario).add_component(f"{_BLOCK}_{next(self._numbers)}", block)
        return block

    def _penalise(self, penalty: Any) -> None:
        for objective in self._model.component_data_objects(Objective, active=True):
            objective.expr += int(objective.sense) * penalty


def _keep_edited_finals_hard(model: Any) -> None:
    """A final level that an edit sets is a limit, although the target that it replaces was only advice."""
    for kind in level_kinds(model.origin.case):
        for block in model.component(kind.family).values():
            if f"{kind.level}_final" in model.origin.edits(block):
                block.final_shortfall.setub(0)


def refuse_fractional_commitment(model: Any, first: int, kept: int) -> None:
    """Raise ModelError if a unit is partly on in a decided period. The model begins in period `first`."""
    for name, block in model.management.items():
        for t in range(1, kept + 1):
            if 1e-6 < (share := block.on[t].value or 0.0) < 1 - 1e-6:
                raise ModelError(
                    f"the edit relaxes the commitment of unit {quoted(name)}, which is {share:.3g} in "
                    f"period {first + t - 1}. A simulation can cost and carry over only "
                    "units that are on or off. Relax the commitment only after period window.kept, or "
                    "solve the whole horizon as one model"
                )


def _are_alike(cut: Cut, other: Cut) -> bool:
    if [term[:-1] for term in cut.terms] != [term[:-1] for term in other.terms]:
        return False
    ours, theirs = ([each.limit, *(term.coefficient for term in each.terms)] for each in (cut, other))
    return bool(np.allclose(ours, theirs, rtol=1e-9, atol=1e-7))
