"""Solve the LP or the QP of a congested network by a working set of its rows and columns.

Few of a network's limits bind, and few of its injections are marginal. So the flows are eliminated, and the
solver gets a *working LP*. It has only the limits that have been violated, and only the injections whose
reduced costs are near zero. The other injections stay at a bound. After each solve, the limits that are
violated and the columns that would pay are brought in, until there are none. For columns, this is known as
sifting (Bixby and others, 1992).

The working LP may lack the columns that a new limit needs. So its rows have slacks, whose penalties rise for
as long as they are in use.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.certificates import dual_bound, proves_infeasible
from guc_pyomo.solvers.condensed import NO_BLOCK, Condensed
from guc_pyomo.solvers.highs import AT_LOWER, AT_UPPER, DUAL, IN_BASIS, PRIMAL, Highs
from guc_pyomo.solvers.interior import solve_interior
from guc_pyomo.solvers.program import Program, Solution, Status
from guc_pyomo.solvers.working_set import WorkingSet, statuses_at

ROUNDS = 200
PRUNING_ROUNDS = 30
"""The most working LPs of a solve. After the first PRUNING_ROUNDS the set only grows, so it cannot cycle."""
VIOLATION = 1e-6
NEW_LIMITS = 15
"""A round brings in this many limits for each block, or half as many as the block has if that is more."""
SLACK_SHARE = 0.1
"""A watched limit is dropped if more than this share of it is unused."""
FEWEST_COLUMNS = 40
COLUMNS_PER_LIMIT = 2
"""A block keeps FEWEST_COLUMNS nonbasic columns, and this many more for each of its limits. With fewer, each
pivot is faster and there are more rounds."""
FIRST_PENALTY = 2.0
PENALTY_GROWTH = 4.0
"""A slack's penalty in typical prices, and its factor for each round in which the slack is used."""
HIGHEST_PENALTY = 1e3
"""A slack that is used at this many times the highest cost is taken to mean that there is no solution."""
LIKELY_GAIN = 0.3
"""A solve that has passed its cutoff goes on only if more columns could take back this share of its rise."""

SIMPLEX = {"presolve": "off", "simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": 2}
"""HiGHS's presolve takes seconds on the many parallel columns. Steepest-edge weights shorten a dive."""


class _WorkingLp(NamedTuple):
    program: Program
    """Its columns are the working ones, and then two slacks for each elastic row."""
    highs: Highs | None
    """None if it has squared costs."""
    columns: np.ndarray
    rows: np.ndarray
    elastic: np.ndarray
    """The numbers of its columns, of its rows, and of its rows that have slacks."""
    outside: np.ndarray
    """The values of the columns that it does not have."""


class _Round(NamedTuple):
    """What the solution of a working LP leaves to be done."""

    value: float
    reduced_costs: np.ndarray
    pays: np.ndarray
    """[column]: whether it is left out, and would lower the cost."""
    gain: float
    """The most by which those columns could lower it."""
    excess: np.ndarray
    violated: np.ndarray
    short: np.ndarray
    """The limits that are violated and not watched, and the rows whose slacks are in use."""

    @property
    def bound(self) -> float:
        """About the Lagrangian value of its duals, which says how good those are."""
        return self.value - self.gain


class Sifting:
    """A program for which `can_condense` holds, with its integers relaxed.

    A solve ends when further columns could gain at most the share `accuracy` of the cost.
    """

    def __init__(self, program: Program, start: WorkingSet | None = None, accuracy: float = 1e-9) -> None:
        self.program = program
        self.accuracy = accuracy
        self._view = view = Condensed(program)
        self._lower = program.lower.copy()
        self._upper = program.upper.copy()
        self._is_free = program.lower < program.upper
        self._is_free[view.dependent] = False
        has_bound = np.isfinite(program.lower) | np.isfinite(program.upper)
        self._may_leave = self._is_free & has_bound & (view.column_block != NO_BLOCK)
        self._is_working = self._is_free.copy()
        self._set = WorkingSet.empty(program) if start is None else start.fitted(program, view.network_height)
        self._slack_status = np.full((2, view.rows.size), AT_LOWER)
        self._penalties = FIRST_PENALTY * program.price + 2 * np.abs(self._set.duals)
        self._lp: _WorkingLp | None = None
        self._has_basis = start is not None
        self._is_resolve = False
        self._strategy = DUAL
        """For the next working LP. After a change of costs, the last solution suits the primal method."""
        self._last_value: float | None = None
        if start is not None:
            self._resume()

    def _resume(self) -> None:
        view = self._view
        self._set.is_watched &= view.is_limit
        reduced_costs = self._reduced_costs()
        self._set.mend_basis(self.program, view.ordinary_rows, view.ordinary, reduced_costs)
        # A column with rows of its own may be all that can meet them, so it begins in the working set.
        has_own_rows = np.bincount(view.ordinary_rows.matrix.indices, minlength=self.program.width) > 1
        is_simple = self._may_leave & ~has_own_rows
        status = self._set.column_status
        is_priced = is_simple & (status != IN_BASIS) & (np.abs(reduced_costs) > 1e-6 * self.program.price)
        status[is_priced] = np.where(reduced_costs < 0, AT_UPPER, AT_LOWER)[is_priced]
        self._choose_columns(reduced_costs, is_simple)

    def working_set(self) -> WorkingSet:
        return self._set.copy()

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the bounds of these columns, none of which may be fixed in the program."""
        self._lower[columns] = lower
        self._upper[columns] = upper
        if self._lp is not None and self._lp.highs is not None and self._is_working[columns].all():
            self._lp.highs.set_bounds(np.searchsorted(self._lp.columns, columns), lower, upper)
        else:
            self._lp = None

    def set_costs(self, cost: np.ndarray) -> None:
        self.program = self.program.replace(cost=cost)
        self._strategy = PRIMAL
        self._lp = None

    # Solving

    def solve(self, clock: Clock, proof: bool = True) -> Solution | None:
        """Return the solution, with a safe bound. Returns None if another method has to decide.

        That is so if the program may be unbounded, or if it seems infeasible and a `proof` is wanted in vain.
        """
        program = self.program.replace(lower=self._lower, upper=self._upper)
        status = self._converge(clock, inf)
        duals = self._set.duals[: program.rows.size]
        if status is Status.INFEASIBLE and (not proof or self._has_farkas_ray()):
            return Solution(status)
        if status is not Status.OPTIMAL:
            return None
        bound, duals = dual_bound(program, duals)
        return Solution(status, self._set.x.copy(), duals, program.value(self._set.x), bound)

    def solve_below(self, cutoff: float, clock: Clock) -> Solution:
        """Return the solution if it costs less than `cutoff`. The solve ends once that is unlikely."""
        if self._converge(clock, cutoff) is not Status.OPTIMAL:
            return Solution(Status.UNFINISHED)
        return Solution(Status.OPTIMAL, self._set.x.copy(), value=self.program.value(self._set.x))

    def last_reduced_costs(self, columns: np.ndarray) -> np.ndarray:
        """Return those of some columns where the last solve ended, even if that was at its cutoff."""
        return np.asarray(self._reduced_costs()[columns])

    def _converge(self, clock: Clock, cutoff: float) -> Status:
        highest_penalty = HIGHEST_PENALTY * np.abs(self.program.cost).max(initial=self.program.price)
        best: _Round | None = None
        for count in range(ROUNDS):
            lp = self._lp = self._lp or self._working_lp()
            solution = self._solve_working(lp, clock, cutoff)
            if solution.x is None:
                return solution.status
            found = self._examine(lp, solution)
            is_cut_off = solution.status is Status.UNFINISHED or found.value >= cutoff
            rise = 0.0 if self._last_value is None else cutoff - self._last_value
            if is_cut_off and found.gain <= max(found.value - cutoff, LIKELY_GAIN * rise):
                return Status.UNFINISHED
            is_priced = found.gain <= self.accuracy * abs(found.value) and not is_cut_off
            if is_priced and not len(found.violated) and not len(found.short):
                self._last_value = found.value
                return Status.OPTIMAL
            is_dearest = self._penalties[found.short] > highest_penalty
            if (is_priced and is_dearest.any()) or (
                len(found.short) and count > 2 and self._has_farkas_ray()
            ):
                return Status.INFEASIBLE
            if best is None or found.bound >= best.bound:
                best = found
            may_prune = count < PRUNING_ROUNDS and best is found
            if not is_cut_off:  # otherwise the point is no solution of the working LP
                self._penalties[found.short[~is_dearest]] *= PENALTY_GROWTH
                self._choose_limits(found, may_prune and self._last_value is None)
            self._choose_columns(found.reduced_costs, self._may_leave & may_prune & ~found.pays)
            self._add_paying_columns(found, best)
            self._lp = None
        return Status.UNFINISHED

    def _has_farkas_ray(self) -> bool:
        program = self.program.replace(lower=self._lower, upper=self._upper)
        return proves_infeasible(program, self._set.duals[: program.rows.size])

    def _working_lp(self) -> _WorkingLp:
        program = self.program
        view = self._view
        state = self._set
        columns = np.flatnonzero(self._is_working)
        is_up = ((state.column_status == AT_UPPER) & (self._upper < inf)) | (self._lower == -inf)
        outside = view.completed(np.where(self._is_working, 0.0, np.where(is_up, self._upper, self._lower)))
        rows, numbers = view.working_rows(state.is_watched, columns, outside)
        is_elastic = np.ones(rows.size, bool)
        is_elastic[: len(view.ordinary)] = (
            abs(view.ordinary_rows.matrix) @ (self._is_free & ~self._is_working) > 0
        )
        elastic = numbers[is_elastic]

        # HiGHS gets the program's own bounds first, since it would drop a column that it is given as fixed.
        lp = Program.linear(rows, program.lower[columns], program.upper[columns])
        costs = {"cost": program.cost[columns], "square": program.square[columns]}
        lp = lp.replace(**costs, price=program.price, offset=program.value(outside))
        lp = lp.elastic(np.flatnonzero(is_elastic), self._penalties[elastic])
        changed = np.flatnonzero(((self._lower != program.lower) | (self._upper != program.upper))[columns])
        bounds = self._lower[columns[changed]], self._upper[columns[changed]]
        if lp.square.any():
            lp.lower[changed], lp.upper[changed] = bounds
            return _WorkingLp(lp, None, columns, numbers, elastic, outside)
        highs = Highs(lp, False, **SIMPLEX)
        highs.set_bounds(changed, *bounds)
        if self._is_resolve:
            # Perturbed costs would move every column with a tie, which takes thousands of pivots.
            highs.suggest(dual_simplex_cost_perturbation_multiplier=0.0)
        if self._has_basis:
            statuses = np.r_[state.column_status[columns], self._slack_status[:, elastic].ravel()]
            highs.set_statuses(statuses, state.row_status[numbers])
        return _WorkingLp(lp, highs, columns, numbers, elastic, outside)

    def _solve_working(self, lp: _WorkingLp, clock: Clock, cutoff: float) -> Solution:
        """Solve the working LP, and keep its statuses. Past the cutoff, its last point is returned."""
        program = lp.program
        if lp.highs is None:
            solution = solve_interior(program, clock, min(self.accuracy, 1e-7)) or Solution(Status.UNFINISHED)
        else:
            lp.highs.set_options(simplex_strategy=self._strategy)
            solution = lp.highs.solve_up_to(cutoff, clock)
        self._strategy = DUAL
        if solution.x is None:
            return solution
        if lp.highs is None:
            columns = statuses_at(solution.x, program.lower, program.upper)
            rows = statuses_at(program.rows.matrix @ solution.x, program.rows.lower, program.rows.upper)
        else:
            columns, rows = lp.highs.statuses(solution)
        self._set.column_status[lp.columns] = columns[: len(lp.columns)]
        self._set.row_status[lp.rows] = rows
        self._slack_status[:] = AT_LOWER
        self._slack_status[:, lp.elastic] = columns[len(lp.columns) :].reshape(2, -1)
        self._has_basis = True
        self._is_resolve = True
        return solution

    def _examine(self, lp: _WorkingLp, solution: Solution) -> _Round:
        """Extend the working LP's solution to the whole program, and find what it lacks."""
        assert solution.x is not None and solution.duals is not None
        view = self._view
        state = self._set
        x = lp.outside.copy()
        x[lp.columns] = solution.x[: len(lp.columns)]
        x = state.x = view.completed(x)
        state.duals = view.completed_duals(lp.rows, solution.duals)
        reduced_costs = self._reduced_costs()
        room = np.where(reduced_costs < 0, self._upper - x, x - self._lower)
        pays = (
            self._is_free
            & ~self._is_working
            & (np.abs(reduced_costs) > 1e-8 * self.program.price)
            & (room > 0)
        )
        gain = float(np.abs(reduced_costs[pays]) @ room[pays])
        excess = view.rows.excess(x)
        violated = np.flatnonzero(view.is_limit & ~state.is_watched & (excess > VIOLATION))
        short = lp.elastic[solution.x[len(lp.columns) :].reshape(2, -1).max(axis=0) > VIOLATION]
        return _Round(solution.value, reduced_costs, pays, gain, excess, violated, short)

    def _reduced_costs(self) -> np.ndarray:
        program = self.program
        return np.asarray(
            program.cost + 2 * program.square * self._set.x - self._set.duals @ self._view.rows.matrix
        )

    # Choosing the working set

    def _limits_by_block(self) -> np.ndarray:
        return np.bincount(self._view.row_block[self._set.is_watched], minlength=self._view.block_count)

    def _choose_limits(self, found: _Round, may_prune: bool) -> None:
        state = self._set
        if may_prune:
            is_near = found.excess > -SLACK_SHARE * np.abs(self._view.rows.upper)
            state.is_watched &= is_near | (state.row_status != IN_BASIS)
        counts = np.maximum(NEW_LIMITS, self._limits_by_block() // 2)
        new = _first_of_each(found.violated, self._view.row_block, -found.excess, counts)
        state.is_watched[new] = True
        state.row_status[new] = IN_BASIS

    def _column_counts(self) -> np.ndarray:
        return FEWEST_COLUMNS + COLUMNS_PER_LIMIT * self._limits_by_block()

    def _choose_columns(self, reduced_costs: np.ndarray, among: np.ndarray) -> None:
        """Of these columns, take the basic ones and those nearest to paying. One that is in stays longer."""
        blocks = self._view.column_block
        counts = self._column_counts()
        sizes = np.abs(reduced_costs)
        idle = np.flatnonzero(among & (self._set.column_status != IN_BASIS))
        staying = _first_of_each(idle[self._is_working[idle]], blocks, sizes, 2 * counts)
        self._is_working[idle] = False
        self._is_working[staying] = True
        self._is_working[_first_of_each(idle, blocks, sizes, counts)] = True

    def _add_paying_columns(self, found: _Round, best: _Round) -> None:
        """Take the columns that pay most, and those that begin to pay soonest on the way from the best duals.

        A slack's penalty may drive the duals far past their optimum. The columns that pay most there are the
        strongest remedies, and the others are the cheapest.
        """
        blocks = self._view.column_block
        counts = self._column_counts()
        paying = np.flatnonzero(found.pays)
        sizes = np.abs(found.reduced_costs) + 1e-12
        self._is_working[_first_of_each(paying, blocks, -sizes, counts)] = True
        before = np.abs(best.reduced_costs) * ~best.pays
        self._is_working[_first_of_each(paying, blocks, (before - 1e-6 * sizes) / sizes, 2 * counts)] = True


def _first_of_each(
    members: np.ndarray, block: np.ndarray, order: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the `counts[k]` members of each block k that come first in `order`."""
    if len(members) > (most := 4 * int(counts.sum())):  # sorting them all would take longer than the LP
        members = members[np.argpartition(order[members], most)[:most]]
    members = members[np.lexsort((order[members], block[members]))]
    blocks = block[members]
    return np.asarray(members[np.arange(len(members)) - np.searchsorted(blocks, blocks) < counts[blocks]])
