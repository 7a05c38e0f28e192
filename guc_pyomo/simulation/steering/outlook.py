"""How far a relaxed model of later periods is from feasible, given the decisions of a window."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Var

from guc_pyomo.case import Case
from guc_pyomo.components.levels import LevelKind
from guc_pyomo.components.registry import level_kinds, present
from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.steering.relaxed import Relaxed
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Solution, Status
from guc_pyomo.tables.long import wide_array

_TOLERANCE = 1e-6
"""The total violation of the rows that still counts as feasible."""
_UNIT_WEIGHT = 1e3
"""Breaking a thermal unit's own rows counts this many times, so that a violation falls on other rows."""
_MIXED_SIZE = 5_000
_MOST_NODES = 200
"""Up to this many variables, a device may not charge and discharge at once. That takes a small MIP."""


class Term(NamedTuple):
    """coefficient x model.<family>[device].<variable>[period]"""

    family: str
    device: str
    variable: str
    period: int
    coefficient: float


class Cut(NamedTuple):
    """The sum of the terms has to be at most the limit."""

    terms: tuple[Term, ...]
    limit: float


class Outlook:
    """The least total violation of a relaxed model's rows, given what a window has decided.

    The model's first `past` periods are held at the values of the window's periods up to `kept`.
    """

    def __init__(
        self, relaxed: Relaxed, past: int, result: Result, kept: int, for_budgets: bool = False
    ) -> None:
        """A cut limits the levels. One `for_budgets` may limit any decision, such as a start."""
        self._relaxed = relaxed
        self._for_budgets = for_budgets
        self._terms = dict[int, Term]()
        program = relaxed.program
        self._known = dict[int, float]()
        self._read_decisions(past, result, kept)
        is_future = np.array([_is_after(variable, past) for variable in relaxed.variables], dtype=float)
        family = np.array([_family(constraint) for constraint in relaxed.constraints])
        # The past rows of the commitment stay, since they turn `on` into the starts and the stops.
        # A budget also needs the past rows that turn power into fuel.
        stays = np.isin(family, ("management", "thermal", "fuel") if for_budgets else ("management",))
        rows = np.flatnonzero((abs(program.rows.matrix) @ is_future > 0) | stays)
        weights = np.where(np.isin(family[rows], ("thermal", "management")), _UNIT_WEIGHT, 1.0)
        future = program.without_cost().replace(rows=program.rows.take(rows))
        self._program = future.elastic(np.arange(len(rows)), weights)
        binaries = np.flatnonzero(relaxed.is_integer & (is_future > 0) & (program.width <= _MIXED_SIZE))
        self._modes = [
            column for column in binaries.tolist() if _family(relaxed.variables[column]) != "management"
        ]

    def _read_decisions(self, past: int, result: Result, kept: int) -> None:
        case = self._relaxed.case
        model = self._relaxed.model
        kinds = {kind.table for kind in level_kinds(case)}
        for component in present(case):
            blocks = model.component(component.family)
            if (
                blocks is None
                or not blocks.is_indexed()
                or not component.variables
                or not case.has(component.table)
            ):
                continue
            names = getattr(case, component.table).index
            table = getattr(result, component.output)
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
                            if component.table in kinds or self._for_budgets:
                                self._terms[column] = Term(homes.local_name, name, variable, period, 0.0)

    def cap_last_levels(self, rest: Case, planned: dict[LevelKind, np.ndarray]) -> None:
        """A level that could not get rid of a surplus later has to end no higher than the plan's."""
        last = self._relaxed.case.n_periods
        upper = self._program.upper
        for kind, levels in planned.items():
            ceilings = kind.limits(rest)[1][:, last - 1 :].min(axis=1)
            ceilings[kind.may_overflow(rest)] = 0.0
            model = self._relaxed.model
            columns = self._relaxed.columns(
                kind.in_model(model, name)[last] for name in rest.names(kind.table)
            )
            upper[columns] = np.clip(
                np.maximum(ceilings, levels), self._program.lower[columns], upper[columns]
            )

    def is_feasible(self, clock: Clock) -> bool:
        return self._least_violation(self._known, clock).value <= _TOLERANCE

    def cuts(self, clock: Clock, only_if_enough: bool) -> list[Cut]:
        """One cut for each independent part of the model, such as a river, that the levels make infeasible.

        A cut asks the levels to remove as much of the violation as any levels could remove. With
        `only_if_enough` there is no cut unless that is the whole violation.
        """
        solution = self._least_violation(self._known, clock)
        if solution.x is None or solution.duals is None or solution.value <= _TOLERANCE:
            return []
        best = self._least_violation(self._known.keys() - self._terms.keys(), clock)
        if best.x is None or (only_if_enough and best.value > 100 * _TOLERANCE):
            return []
        part = self._program.rows.groups()[1]
        excess = np.bincount(part, self._program.cost * (solution.x.clip(0) - best.x.clip(0)))
        slopes = -(solution.duals @ self._program.rows.matrix)
        cuts = []
        for k in np.flatnonzero(excess > _TOLERANCE):
            if columns := [c for c in self._terms if part[c] == k and abs(slopes[c]) > 1e-7]:
                terms = tuple(self._terms[c]._replace(coefficient=float(slopes[c])) for c in columns)
                cuts.append(Cut(terms, float(sum(slopes[c] * self._known[c] for c in columns) - excess[k])))
        return cuts

    def _least_violation(self, held: Collection[int], clock: Clock) -> Solution:
        """With these columns at the window's values.

        A relaxed model can get rid of energy by charging and discharging at once. So if it is feasible, it is
        solved again with one mode for each device and period, chosen by a MIP.
        """
        program = self._program.fixed(np.array(list(held), dtype=int), [self._known[c] for c in held])
        solution = _solve(program, clock)
        if self._modes and solution.value <= _TOLERANCE:
            is_mode = np.isin(np.arange(program.width), self._modes)
            if (x := _solve(program.replace(integer=is_mode), clock).x) is not None:
                return _solve(program.fixed(np.array(self._modes), x[self._modes].round()), clock)
        return solution


def _solve(program: Program, clock: Clock) -> Solution:
    try:
        solver = Highs(program, mixed=program.is_mixed, mip_max_nodes=_MOST_NODES)
        solution = solver.solve(clock, proof=False)
    except SolverError:  # the test is a precaution, and the windows' own solves decide
        return Solution(Status.UNFINISHED)
    clock.check()
    # Within the solver's tolerance a violation can be negative, and would hide another.
    return solution if solution.x is None else replace(solution, value=program.value(solution.x.clip(0)))


def _is_after(variable: Any, period: int) -> bool:
    """The built-in components index a variable by period last. Any other variable counts as a later one."""
    index = None if variable is None else variable.index()
    last = index[-1] if isinstance(index, tuple) else index
    return last > period if isinstance(last, int) else variable is None or variable.lb != variable.ub


def _family(member: Any) -> str:
    """The name of the block that holds a constraint or a variable."""
    return "" if member is None else member.parent_block().parent_component().local_name
