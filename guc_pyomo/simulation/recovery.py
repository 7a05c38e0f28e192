"""Keep the reservoirs and stores where their later limits and their final levels can still be met.

After a window is solved, the relaxed model of the periods that follow is tested from the state that the
window leaves. If it has no solution because of the levels, its duals give a Benders feasibility cut: one
linear limit on the levels, and on the water in transit, which the window then has to keep.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Expression, Var

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.registry import present
from guc_pyomo.errors import SolverError
from guc_pyomo.results import Result
from guc_pyomo.simulation.coarse import for_checking, size_per_period
from guc_pyomo.simulation.levels import RESERVOIRS, Kind, can_stay_idle, kinds_in, mwh_per_unit
from guc_pyomo.simulation.plan import dearest_price
from guc_pyomo.simulation.relaxed import Relaxed
from guc_pyomo.simulation.targets import Planner
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Solution, Status
from guc_pyomo.tables.long import wide_array

_QUICK_SIZE, _NEAR_SIZE = 4_000, 20_000
"""Variables of a model that is tested after every window: of all that is left, and of the near future."""
_TOLERANCE = 2e-7
"""The total violation of the rows that still counts as feasible."""
_MARGIN = 1e-4
"""A window keeps a cut by this much more than it has to, if it can, so that rounding does no harm."""
_UNIT_WEIGHT = 1e3
"""Breaking a thermal unit's own rows counts this many times, so that a violation falls on other rows."""
_PRIORITY = 100.0
"""Breaking a cut costs this many times the highest price of the window, that of shed load included."""


class Term(NamedTuple):
    """coefficient x model.<kind.family>[device].<variable>[period]"""

    kind: Kind
    device: str
    variable: str
    period: int
    coefficient: float


class Cut(NamedTuple):
    """The sum of the terms has to be at most the limit."""

    terms: tuple[Term, ...]
    limit: float


class Recovery:
    """Finds the cuts for the windows of one case."""

    def __init__(self, case: Case, clock: Clock, is_edited: bool) -> None:
        self._clock, self._is_edited = clock, is_edited
        self._size, self._can_stay_idle = size_per_period(case), can_stay_idle(case)

    def cut(
        self, rest: Case, result: Result, kept: int, length: int, planner: Planner, on_target: bool
    ) -> Cut | None:
        """A cut that the first `kept` periods of `result` break, or None if their levels are safe.

        A model of all the periods that are left is slow to build, so cheaper evidence is tried first.
        """
        near = min(kept + max(2 * length, 24), rest.n_periods)
        if self._size * rest.n_periods <= _QUICK_SIZE:
            return self._cut_from(rest, kept, result, kept)
        if on_target and self._can_stay_idle and not planner.follows_plan:
            return None
        is_large = self._size * near > _NEAR_SIZE
        families = [kind.family for kind in kinds_in(rest)]
        skip = [c.name for c in present(rest) if is_large and c.name not in families]
        is_last = near == rest.n_periods
        if is_last and not is_large:
            return self._cut_from(rest, kept, result, kept)
        safe = {} if is_last else planner.safe_levels(rest.n_periods - near)
        ahead = rest if is_last else _ending_at(rest, near, safe)
        outlook = _Outlook(Relaxed(ahead, skip), kept, result, kept)
        outlook.cap_last_levels(rest, safe)
        if (on_target or not is_large) and outlook.violation(self._clock) <= _TOLERANCE:
            return None  # the levels can rejoin the plan
        if cut := self._cut_from(rest if is_last else _ending_at(rest, near, {}), kept, result, kept, skip):
            return cut
        return self._cut_from(*for_checking(rest, kept), result, kept)

    def _cut_from(
        self, case: Case, past: int, result: Result, kept: int, skip: Collection[str] = ()
    ) -> Cut | None:
        outlook = _Outlook(Relaxed(case, skip), past, result, kept)
        return outlook.cut(self._clock, only_if_enough=self._is_edited)


def _ending_at(rest: Case, periods: int, levels: dict[Kind, np.ndarray]) -> Case:
    """The first periods of a case, with these final levels. A kind that has none may end at any level."""
    case = rest.window(1, periods)
    frames = {
        kind.table: getattr(case, kind.table).assign(**{f"{kind.level}_final": levels.get(kind, 0.0)})
        for kind in kinds_in(case)
    }
    return changed(case, frames)


class _Outlook:
    """The least total violation of a relaxed model's rows, given what a window has decided.

    The model's first `past` periods are held at the values of the window's periods up to `kept`.
    """

    def __init__(self, relaxed: Relaxed, past: int, result: Result, kept: int) -> None:
        self._relaxed, self._terms = relaxed, dict[int, Term]()
        program, self._known = relaxed.program, dict[int, float]()
        self._read_decisions(past, result, kept)
        is_future = np.array([_is_after(variable, past) for variable in relaxed.variables], dtype=float)
        family = np.array([_family(constraint) for constraint in relaxed.constraints])
        # The past rows of the commitment stay, since they turn `on` into the starts and the stops.
        rows = np.flatnonzero((abs(program.rows.matrix) @ is_future > 0) | (family == "management"))
        weights = np.where(np.isin(family[rows], ("thermal", "management")), _UNIT_WEIGHT, 1.0)
        future = program.without_cost().replace(rows=program.rows.take(rows))
        self._program = future.elastic(np.arange(len(rows)), weights)

    def _read_decisions(self, past: int, result: Result, kept: int) -> None:
        case, model = self._relaxed.case, self._relaxed.model
        kinds = {kind.table: kind for kind in kinds_in(case)}
        for component in present(case):
            blocks = model.component(component.family)
            if blocks is None or not blocks.is_indexed() or not case.has(component.table):
                continue
            names, table = getattr(case, component.table).index, getattr(result, component.output)
            for variable in component.variables:
                homes = model.management if (component.name, variable) == ("thermal", "on") else blocks
                values = wide_array(table, component.key, names, variable, kept)
                for i, name in enumerate(names):
                    if not isinstance(members := homes[name].component(variable), Var):
                        continue
                    columns = self._relaxed.columns(members[t] for t in range(1, past + 1))
                    for period, column in enumerate(columns.tolist(), start=kept - past + 1):
                        if column >= 0:
                            self._known[column] = values[i, period - 1]
                            if component.table in kinds:
                                self._terms[column] = Term(
                                    kinds[component.table], name, variable, period, 0.0
                                )

    def cap_last_levels(self, rest: Case, planned: dict[Kind, np.ndarray]) -> None:
        """A level that could not get rid of a surplus later has to end no higher than the plan's."""
        last, upper = self._relaxed.case.n_periods, self._program.upper
        for kind, levels in planned.items():
            ceilings = kind.limits(rest)[1][:, last - 1 :].min(axis=1)
            if kind is RESERVOIRS:
                is_limited = np.isfinite(rest.values(kind.table, "release_max")).any(axis=1)
                ceilings[is_limited | np.isfinite(rest.column(kind.table, "spill_max"))] = 0.0
            model = self._relaxed.model
            columns = self._relaxed.columns(
                kind.in_model(model, name)[last] for name in rest.names(kind.table)
            )
            upper[columns] = np.clip(
                np.maximum(ceilings, levels), self._program.lower[columns], upper[columns]
            )

    def violation(self, clock: Clock) -> float:
        return self._solve(self._held(self._known), clock).value

    def cut(self, clock: Clock, only_if_enough: bool) -> Cut | None:
        """The cut asks the levels to remove the part of the violation that any levels could remove.

        With `only_if_enough` there is no cut unless that part is the whole violation.
        """
        solution = self._solve(self._held(self._known), clock)
        if solution.duals is None or solution.value <= _TOLERANCE:
            return None
        unavoidable = self._solve(self._held(self._known.keys() - self._terms.keys()), clock).value
        excess = solution.value - unavoidable
        if not excess > _TOLERANCE or (only_if_enough and unavoidable > _MARGIN):
            return None
        slopes = -(solution.duals @ self._program.rows.matrix)
        columns = [column for column in self._terms if abs(slopes[column]) > 1e-7]
        terms = tuple(self._terms[column]._replace(coefficient=float(slopes[column])) for column in columns)
        limit = float(sum(slopes[column] * self._known[column] for column in columns) - excess)
        return Cut(terms, limit) if terms else None

    def _held(self, columns: Collection[int]) -> Program:
        held = np.array(list(columns), dtype=int)
        return self._program.fixed(held, [self._known[column] for column in held.tolist()])

    @staticmethod
    def _solve(program: Program, clock: Clock) -> Solution:
        try:
            solution = Highs(program).solve(clock, proof=False)
        except SolverError:  # the test is a precaution, and the windows' own solves decide
            return Solution(Status.UNFINISHED)
        clock.check()
        return solution


def _is_after(variable: Any, period: int) -> bool:
    """The built-in components index a variable by period last. Any other variable counts as a later one."""
    index = None if variable is None else variable.index()
    last = index[-1] if isinstance(index, tuple) else index
    return last > period if isinstance(last, int) else variable is None or variable.lb != variable.ub


def _family(constraint: Any) -> str:
    return "" if constraint is None else constraint.parent_block().parent_component().local_name


def add_cut(block: Any, model: Any, window: Case, cut: Cut) -> Any:
    """State the cut on `block`. Returns the penalty on using its margin, for the objective."""
    total = sum(
        term.coefficient
        * model.component(term.kind.family)[term.device].component(term.variable)[term.period]
        for term in cut.terms
    )
    block.missed = Var(bounds=(0, _MARGIN))
    block.kept = Constraint(expr=total - block.missed <= cut.limit - _MARGIN)
    mwh = {
        kind: dict(zip(window.names(kind.table), mwh_per_unit(window, kind), strict=True))
        for kind in kinds_in(window)
    }
    slopes = [abs(t.coefficient) / mwh[t.kind][t.device] for t in cut.terms if t.variable == t.kind.level]
    block.mwh_missed = Expression(expr=block.missed / float(np.clip(max(slopes, default=1.0), 1e-2, 1e2)))
    return 2 * dearest_price(window) * block.mwh_missed


def soften_cut(block: Any, window: Case) -> Any:
    """Let the window break the cut that `block` states. Returns the penalty, for the objective."""
    block.missed.setub(None)
    highest = max(dearest_price(window), window.shed_price or 0, window.surplus_price or 0)
    return _PRIORITY * highest * block.mwh_missed
