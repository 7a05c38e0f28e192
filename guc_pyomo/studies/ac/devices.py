"""The devices' side of an AC dispatch: the core's own dispatch program, with the DC network taken out.

So ramps, reserves, fuels, constraints and registered components hold here just as they do in a solve.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.case import Case, CaseError
from guc_pyomo.components.registry import present
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.subproblems.group import FREE, Answers
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.wording import some
from guc_pyomo.validator.audit import TOLERANCE, Audit, Ledger

HELD = ("storage", "reservoirs")
"""The tables whose devices keep their schedule."""
REWARD = 1e4
"""In periods of the largest unit's output, at a typical price."""


class HeldProgram(NamedTuple):
    program: Program
    """It has no free integer."""
    start: np.ndarray


class ScheduledValues(NamedTuple):
    columns: np.ndarray
    values: np.ndarray
    is_held: np.ndarray


class DeviceSide:
    """The case's devices, compiled once for all the commitments that are tried."""

    def __init__(self, case: Case, clock: Clock) -> None:
        plain = copy(case)
        vars(plain).update(losses=False, loss_price=0.0, n_minus_1=False, shed_price=None, surplus_price=None)
        vars(plain).pop("contingencies", None)
        self.problem = compile_case(plain, clock, LazyThresholds(lazy_lines=-1))
        assert self.problem.grid is not None
        self.grid = self.problem.grid.data
        self.fleet = self.problem.binding.fleet
        self.on_columns = self.fleet.columns_of("on")
        self.large_reward = (
            REWARD * self.problem.system.price * (1 + self.fleet.table("p_max").max(initial=0))
        )
        """For being on in a period. It outweighs any cost."""
        self._run = Run(self.problem, clock)
        self._clock = clock

    def close(self) -> None:
        self._run.close()

    # Commitments are [unit, period].

    def cheapest(self, states: np.ndarray, rewards: np.ndarray | float = 0.0) -> Answers:
        """Return each unit's best schedule within its own limits, if it earns `rewards` by being on."""
        width = len(self.problem.owner)
        known = np.full(width, FREE, np.int8)
        known[self.on_columns] = states
        extra_cost = np.zeros(width)
        extra_cost[self.on_columns] = -rewards
        answers = self._run.pricer.solve(extra_cost, states=self.problem.shares(known))
        is_stuck = np.isinf(answers.bounds[self.problem.owner[self.on_columns[:, 0]]])
        if is_stuck.any():
            names = some([quoted(self.fleet.names[i]) for i in np.flatnonzero(is_stuck).tolist()])
            raise CaseError(f"thermal: the commitment of {names} breaks the case's limits on those units")
        return answers

    def everything_on(self) -> np.ndarray:
        """Return the commitment that has each unit on wherever its outages and its state allow that."""
        return self.cheapest(np.full(self.on_columns.shape, FREE), self.large_reward).x[self.on_columns] > 0.5

    def needs_schedule(self, on: np.ndarray) -> bool:
        """Return whether a commitment leaves more to be held, such as a store's energy or a binary."""
        has_modes = len(self.problem.lazy) > 1
        return has_modes or any(map(self.problem.case.has, HELD)) or self._assembled(on)[0].is_mixed

    # The program

    def held(self, on: np.ndarray, schedule: Result | None) -> HeldProgram | None:
        """Return the program with this commitment, and with the stores and the water as in the schedule.

        Returns None if those break a limit of the devices, such as a cap on emissions.
        """
        problem = self.problem
        program, x = self._assembled(on)
        columns, values, is_held = self._scheduled(schedule)
        x[columns] = values = np.clip(values, program.lower[columns], program.upper[columns])
        fixed = columns[is_held], values[is_held]
        nearest = self._nearest(_holding(program, *fixed), columns if program.is_mixed else columns[:0], x)
        if nearest is None:
            return None
        x = problem.completed(nearest[: problem.system.width] if program.is_mixed else x)
        if (settled := self._run.dispatcher.program(problem, x, self._clock)) is None:
            return None
        program = self._without_network(settled)
        for family in problem.lazy:
            program = family.held_as_in(program, x)
        program = _holding(program, *fixed)
        start = np.clip(np.r_[x, np.zeros(program.width - len(x))], program.lower, program.upper)
        return HeldProgram(program, start)

    def _assembled(self, on: np.ndarray) -> tuple[Program, np.ndarray]:
        """Return the program in which only the commitment is held, and a point that has that commitment."""
        problem = self.problem
        known = np.full(len(problem.owner), FREE, np.int8)
        known[self.on_columns] = on
        x = problem.padded(self.cheapest(on).x)
        return self._without_network(assemble(problem, self._clock, problem.shares(known))), x

    def _without_network(self, program: Program) -> Program:
        of_network = np.arange(self.problem.compiled_rows, self.problem.system.rows.size)
        return program.replace(rows=program.rows.emptied(of_network))

    def _scheduled(self, schedule: Result | None) -> ScheduledValues:
        """Return the columns that the schedule's tables give values to."""
        nothing = ScheduledValues(np.zeros(0, int), np.zeros(0), np.zeros(0, bool))
        parts = () if schedule is None else self._scheduled_by_variable(schedule)
        return ScheduledValues(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def _scheduled_by_variable(self, schedule: Result) -> Iterator[ScheduledValues]:
        case = self.problem.case
        binding = self.problem.binding
        ledger = Ledger(case, schedule)
        for component in (each for each in present(case) if each.table != "lines"):
            audit = Audit(ledger, component.table, component.output, component.key)
            blocks = binding.model.component(component.family)
            for name in component.variables if len(audit.names) else ():
                if component.table == "thermal":
                    columns = self.fleet.columns_of(name).ravel()
                else:
                    members = (
                        member for block in blocks.values() for member in block.component(name).values()
                    )
                    columns = np.array([binding.column_of.get(id(member), -1) for member in members])
                values = audit.read(name)[0].ravel()
                is_known = (columns >= 0) & ~np.isnan(values)
                is_held = np.full(is_known.sum(), component.table in HELD)
                yield ScheduledValues(columns[is_known], values[is_known], is_held)

    def _nearest(self, program: Program, columns: np.ndarray, x: np.ndarray) -> np.ndarray | None:
        """Return the solution that is nearest to x in these columns. It gives the other integers."""
        targets = program.rows.size + np.arange(len(columns))
        linear = program.without_cost().replace(terms=())
        linear = linear.with_rows(Rows.of([(columns, 1.0)], x[columns], x[columns]))
        highs = Highs(linear.elastic(targets, np.ones(len(targets))), mixed=program.is_mixed)
        solution = highs.solve(self._clock, proof=False)
        self._clock.check()
        return solution.x


def _holding(program: Program, columns: np.ndarray, values: np.ndarray) -> Program:
    """Return the program with these columns fixed, and without the limits that only their rounding breaks."""
    if not len(columns):
        return program
    program = program.fixed(columns, values)
    rows = program.rows
    least, most = rows.reach(program.lower, program.upper)
    lower = np.where(rows.lower - most < TOLERANCE["MW"], np.minimum(rows.lower, most), rows.lower)
    upper = np.where(least - rows.upper < TOLERANCE["MW"], np.maximum(rows.upper, least), rows.upper)
    is_equation = (rows.lower == rows.upper) & (least < most)
    limits = np.where(is_equation, [rows.lower, rows.upper], [lower, upper])
    terms = (batch.part(~np.isin(batch.result, columns)) for batch in program.terms)
    return program.replace(
        rows=Rows(rows.matrix, *limits), terms=tuple(batch for batch in terms if len(batch.result))
    )
