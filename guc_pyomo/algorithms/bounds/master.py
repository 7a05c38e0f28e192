"""Column generation (Dantzig and Wolfe, 1960), which maximises the Lagrangian dual and mixes schedules.

The *master* is an LP that keeps the system exactly, and lets each subproblem follow a convex combination of
the schedules found for it so far. Its duals are prices. The subproblems answer them with new schedules, and
the Lagrangian value at those prices is a lower bound. At the optimum they are the convex-hull prices.

Left alone, the prices swing wildly from one iteration to the next. So each priced row gets two *slack*
columns, which buy and sell at the best prices so far plus and minus a margin. That keeps the next prices in a
box round the best ones (the boxstep method of Marsten, Hogan and Blankenship, 1975). The slacks are idle at
the optimum.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.bounds.ascent import has_stalled
from guc_pyomo.algorithms.bounds.columns import Columns, Mix
from guc_pyomo.algorithms.bounds.cuts import CutSeparator
from guc_pyomo.algorithms.bounds.master_program import MasterProgram
from guc_pyomo.algorithms.run import DualPoint, Run
from guc_pyomo.errors import SolverError
from guc_pyomo.parts.coupling import Coupling
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.convex import Interior
from guc_pyomo.solvers.program import Rows, Solution, Status
from guc_pyomo.subproblems.group import Answers

FIRST_BOX = 0.03
RESTART_BOX = 0.01
"""The box's half-width as a share of a typical price: at first, and after a cut or a branch.
A narrow box needs fewer schedules near the optimum, and more iterations to get there from afar."""

WIDEST_BOX = 1e7
"""Prices that run this far mean that no combination of schedules is feasible."""

IDLE_ROUNDS = 4
IDLE_ROUNDS_IN_TREE = 20
CROWDED = 2500
"""A schedule with no weight for this many iterations is dropped, which keeps the LP fast. In the tree other
nodes may want it, so it stays longer, unless the master has more than CROWDED schedules."""

VARIANTS = 3
FEW = 40
"""When at most FEW aggregates improve, each is also solved at VARIANTS mixed prices, which saves LP
solves."""

IDLE_CUTS = 20
"""With more slack cuts than this they are removed, which takes a rebuilding of the LP."""
CUT_ITERATIONS = 15
"""After a round of cuts. The next round needs only a rough optimum."""

SLACK_IN_USE = 1e-5
"""A slack above this many MW means that its price is at the box's edge."""


class _Iterate(NamedTuple):
    """One solution of the LP, and the subproblems' answers to its prices."""

    solution: Solution
    point: DualPoint
    """The prices, and the Lagrangian value at them."""
    multiplier: np.ndarray
    answers: Answers
    improving: np.ndarray
    """The aggregates whose answers have a negative reduced cost."""
    accuracy: float
    """How near the dual optimum is near enough, in money."""
    is_at_box: bool
    """Whether a slack is in use, so that some price is at the box's edge."""


class Master:
    def __init__(self, run: Run, prices: np.ndarray, most_aggregates: int, box: float = FIRST_BOX) -> None:
        self._run = run
        self._is_at_root = True
        self._box = box
        self._states: np.ndarray | None = None
        self._columns = Columns(run.problem, self._answers(run.problem.multiplier(prices)), most_aggregates)
        self._lp = MasterProgram(run, self._columns)
        self.prices = self._lp.padded(prices)
        """The best so far, and the centre of the box. They are of the LP's priced rows."""
        self.value = -inf
        """The dual function at `prices`."""
        per_mw = np.abs(self.prices * self._lp.sizes)
        self._typical_price = max(
            per_mw[per_mw > 0].mean() if per_mw.any() else 0.0, 0.1 * run.problem.system.price
        )
        self._counts = np.zeros(0, int)
        """Which of the LP's added rows are counts to branch on. The others are cuts."""
        self._random = np.random.default_rng(0)
        self._last_multiplier = self.multiplier(self.prices)
        self._gap_at_last_narrowing = inf

    @property
    def uses_simplex(self) -> bool:
        """If not, every solve starts afresh by the interior-point method, which is too slow for a tree."""
        return self._lp.uses_simplex

    @property
    def can_dive(self) -> bool:
        """Dives and the tree solve many similar LPs, so they need the simplex method and a linear system."""
        return self.uses_simplex and not self._run.problem.system.terms

    def for_a_dive(self) -> "Master":
        """Return a master with the same schedules and prices, and no cuts, in which to `hold` states."""
        twin = copy(self)
        twin._columns = self._columns.copy()
        twin._lp = MasterProgram(self._run, twin._columns)
        twin._counts = self._counts[:0]
        twin.prices = twin._lp.padded(self.linking_prices(self.prices))
        twin._is_at_root = False
        return twin

    def _answers(self, multiplier: np.ndarray, which: np.ndarray | None = None) -> Answers:
        return self._run.pricer.solve(-multiplier, states=self._states, which=which)

    # Column generation

    def converge(
        self,
        tolerance: float,
        cutoff: float | None = None,
        iterations: int = 300,
        stall: float = 0.05,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        """Iterate until the dual value is within the share `tolerance` of its optimum, or passes the cutoff.

        The cutoff is by default the bound that would end the solve. With that default, an interior-point
        master also stops when two iterations gain less than the share `stall` of the asked gap.
        `should_stop` is asked before each iteration but the first.
        """
        run = self._run
        values = []
        for count in range(iterations):
            if count and should_stop():
                return
            step = self._iterate(tolerance)
            values.append(self.value)
            is_optimal_in_box = self._is_optimal_in_box(step)
            if is_optimal_in_box:
                self._box *= 4
            if cutoff is None and self._is_too_slow_to_go_on(step, values, stall):
                return
            if (is_optimal_in_box or self._is_time_for_lazy_rows(step)) and self._add_lazy_rows(step):
                continue
            is_cut_off = self.value >= (run.best.target if cutoff is None else cutoff)
            if (is_optimal_in_box and not step.is_at_box) or is_cut_off or self._box > WIDEST_BOX:
                return
            self._replace_columns(step)
            self._narrow_nonlinear_terms(step)

    def _is_optimal_in_box(self, step: _Iterate) -> bool:
        """Whether no new schedule or tangent could move the LP's value by more than the accuracy."""
        tangents_matter = self._refine_system(step.solution, step.accuracy)
        return not tangents_matter and (
            not len(step.improving) or step.solution.value - self.value <= step.accuracy
        )

    def _is_too_slow_to_go_on(self, step: _Iterate, values: list[float], stall: float) -> bool:
        is_close = step.solution.value - self.value <= self._run.best.allowance(step.point.value) / 5
        return not self.uses_simplex and is_close and has_stalled(self._run, values, 2, stall)

    def _is_time_for_lazy_rows(self, step: _Iterate) -> bool:
        """A simplex master waits until it is nearly optimal: early solutions violate needless rows."""
        is_nearly_optimal = not step.is_at_box and step.solution.value - self.value <= 20 * step.accuracy
        return not self.uses_simplex or (self._is_at_root and is_nearly_optimal)

    def _iterate(self, tolerance: float) -> _Iterate:
        """Solve the LP, price the subproblems at its duals, and move the box if those prices are better."""
        run = self._run
        lp = self._lp
        columns = self._columns
        solution = self._solve_lp()
        assert solution.duals is not None
        totals = lp.problem.subproblems.totals
        prices = solution.duals[lp.rows]
        multiplier = lp.multiplier(prices)
        answers = self._answers(multiplier)
        # The LP's columns are differences from the base schedules, so its convexity duals include their
        # earnings.
        convexity_duals = solution.duals[lp.convexity] - columns.by_aggregate(
            totals(multiplier * columns.base.x)
        )
        value = solution.bound + float(answers.bounds.sum() - convexity_duals.sum())
        reduced_costs = columns.by_aggregate(answers.costs - totals(multiplier * answers.x)) - convexity_duals
        point = DualPoint(prices, value, solution.duals[: lp.problem.system.rows.size])
        accuracy = tolerance * abs(solution.value) + 1e-9 * run.problem.system.price
        improving = np.flatnonzero(reduced_costs < -0.01 * accuracy / max(len(reduced_costs), 1))
        step = _Iterate(
            solution, point, multiplier, answers, improving, accuracy, lp.largest_slack > SLACK_IN_USE
        )
        self._move_box(step)
        if self._is_at_root:
            run.history.show(lp.problem, (Coupling(multiplier), None), (Coupling(multiplier), answers.x))
            run.record("master", value, infeasibility=lp.largest_slack)
        return step

    def _solve_lp(self) -> Solution:
        # If the system's own columns can profit from the slacks' prices, the LP is unbounded in this box.
        while (
            solution := self._lp.solve(self.prices, self._box * self._typical_price)
        ).status is Status.UNBOUNDED:
            if self._box > WIDEST_BOX:
                break
            self._box *= 10
        if self._run.optimum(solution).bound == -inf:
            raise SolverError("the master gives no safe bound")
        assert solution.x is not None
        self._x = solution.x
        return solution

    def _move_box(self, step: _Iterate) -> None:
        """Centre the box on better prices.

        Widen it if the dual gained at least half of what the LP predicted, and narrow it after a large loss.
        """
        point = step.point
        predicted = step.solution.value - self.value
        gained = point.value - self.value
        if gained > 0:
            if step.is_at_box and self.value > -inf and gained > 0.5 * predicted:
                self._box *= 2
            self.prices = point.prices
            self.value = point.value
            if self._is_at_root and self._lp.added_rows.size:  # with cuts, these are not convex-hull prices
                self._run.best.raise_bound(point.value)
            elif self._is_at_root:
                self._run.keep_dual(point)
        elif gained < -0.5 * predicted:
            self._box = max(self._box * 0.7, 1e-4)

    def _refine_system(self, solution: Solution, accuracy: float) -> bool:
        """Add tangents to the system's squares and nonlinear terms. True if they may still move the bound."""
        assert solution.x is not None
        matters = self._lp.solver.refine(accuracy / 2) > 0
        if self._run.envelope.terms and (cuts := self._run.envelope.separate(solution.x)).size:
            self._lp.solver.add_rows(cuts)
            matters |= cuts.excess(solution.x).sum() * self._typical_price > 4 * accuracy
        return matters

    def _add_lazy_rows(self, step: _Iterate) -> bool:
        """Rebuild the LP if it lacks rows that its solution violates, or that a search has added."""
        self._run.add_lazy_rows(self.point(), step.point.duals)
        if self._run.problem is self._lp.problem:
            return False
        self._columns.add([step.answers], step.improving)
        self._lp.rebuild()
        return True

    def _replace_columns(self, step: _Iterate) -> None:
        is_short_of_room = self._is_at_root or len(self._columns.aggregate) > CROWDED
        self._lp.drop_idle(IDLE_ROUNDS if is_short_of_room else IDLE_ROUNDS_IN_TREE)
        self.add([step.answers, *self._variants(step.multiplier, step.improving)], step.improving)

    def add(self, answers: Sequence[Answers], which: np.ndarray | None = None) -> None:
        """Add a column for each of these aggregates, by default all, from each of the answers."""
        self._lp.add_schedules(
            self._columns.add(answers, np.arange(self._columns.aggregates) if which is None else which)
        )

    def _variants(self, multiplier: np.ndarray, aggregates: np.ndarray) -> Iterator[Answers]:
        """Answers to prices that are the latest in a random half of the periods, and the best in the others.

        A marginal unit needs about as many schedules as there are periods, and one for each LP is too slow.
        """
        subproblems = self._lp.problem.subproblems
        which = self._columns.members(aggregates)
        other = self.multiplier(self.prices)
        if np.array_equal(other, multiplier):
            other = self._last_multiplier
        self._last_multiplier = multiplier
        is_worthwhile = 0 < len(aggregates) <= FEW and subproblems.periods > 1
        for _ in range(VARIANTS if is_worthwhile and subproblems.is_quick[which].all() else 0):
            takes_other = self._random.random(subproblems.periods) < 0.5
            yield self._answers(np.where(takes_other[subproblems.period], other, multiplier), which)

    # Nonlinear terms

    def _narrow_nonlinear_terms(self, step: _Iterate) -> None:
        """Reduced-cost tightening of the terms' ranges, each time that the gap has fallen to a third."""
        run = self._run
        solver = self._lp.solver
        value = step.point.value
        gap = run.best.cost - value
        is_worthwhile = gap < min(self._gap_at_last_narrowing / 3, 0.01 * abs(value))
        if run.envelope.terms and isinstance(solver, Interior) and is_worthwhile:
            assert step.solution.duals is not None
            program = solver.program
            is_system = run.problem.owner == SYSTEM
            self._gap_at_last_narrowing = gap
            duals = np.pad(step.solution.duals, (0, program.rows.size - len(step.solution.duals)))
            reduced_costs = (program.cost - duals @ program.rows.matrix) * (program.square == 0)
            run.envelope.narrow(
                reduced_costs[: len(is_system)] * is_system, gap + run.best.allowance(value) / 100
            )
            self._lp.rebuild()

    def tighten_ranges(self, tolerance: float) -> bool:
        """Narrow, by LPs, the ranges of the terms that the last solution misses.

        True if any became narrower.
        """
        run = self._run
        if is_narrower := bool(run.envelope.terms) and run.envelope.probe(self.point(), run.clock):
            run.envelope.separate(self.point())
            self._lp.rebuild()
            self.converge(tolerance)
        return is_narrower

    # Cuts and branching

    def add_cuts(self, tolerance: float, only_on_single_units: bool = False) -> bool:
        """Add the cuts that the last solution violates, and converge. True if there were any."""
        lp = self._lp
        has_room = self._separator.has_room(lp.problem, lp.added_rows.size - len(self._counts))
        if self.value >= self._run.best.target or not has_room:
            return False
        prices = None if only_on_single_units else self.linking_prices(self.prices)
        cuts, origins = self._separator.separate(lp.problem, self.point(), prices)
        if cuts.size:
            if self._is_at_root:  # the tree's nodes count on the order of the rows
                self._drop_idle_cuts()
            lp.add_rows(cuts, np.ones(cuts.size))
            self.prices = lp.handed_over(self.prices, origins)
            self._box = RESTART_BOX
            self.converge(tolerance, iterations=CUT_ITERATIONS)
        return cuts.size > 0

    def _drop_idle_cuts(self) -> None:
        lp = self._lp
        prices = self._lp.padded(self.prices)
        is_kept = ~lp.is_added | (prices != 0)
        is_kept[lp.is_added] |= lp.added_rows.excess(self.point()) > -1e-3
        if (~is_kept).sum() > IDLE_CUTS:
            self.prices = prices[is_kept]
            lp.rebuild(is_kept)

    @cached_property
    def _separator(self) -> CutSeparator:
        return CutSeparator(self._lp.problem)

    def binding_cuts(self) -> Rows:
        is_priced = np.abs(self._lp.padded(self.prices)[self._lp.is_added]) > 1e-6 * self._typical_price
        is_priced[self._counts] = False
        return self._lp.added_rows.take(np.flatnonzero(is_priced))

    def add_count(self, columns: np.ndarray, size: float) -> int:
        """Add a row for the sum of these decisions of about `size` MW, with no limit yet.

        Returns its number.
        """
        self._counts = np.r_[self._counts, self._lp.added_rows.size]
        count = sparse.csr_array(
            (np.ones(len(columns)), columns, [0, len(columns)]), (1, self._lp.problem.system.width)
        )
        self._lp.add_rows(Rows(count, np.array([-inf]), np.array([inf])), np.array([1 / max(size, 1e-3)]))
        return len(self._counts) - 1

    def move_to_node(self, prices: np.ndarray, limits: dict[int, tuple[float, float]]) -> None:
        """Go on from these prices, with these counts limited.

        From here on, `value` bounds that node alone.
        """
        self.prices = prices
        self.value = -inf
        self._box = RESTART_BOX
        self._is_at_root = False
        ends = np.reshape([limits.get(k, (-inf, inf)) for k in range(len(self._counts))], (-1, 2))
        self._lp.limit_added_rows(self._counts, *ends.T)

    def retire_overruns(self, rows: np.ndarray) -> None:
        """Drop the schedules that by themselves pass the limits of these rows. Call `hold` next."""
        self._columns.retire_overruns(rows)

    def hold(self, states: np.ndarray, prices: np.ndarray | None = None) -> bool:
        """Go on with the decisions in these states. Returns False if some subproblem cannot keep them.

        From here on, `value` bounds only the schedules that have these states.
        """
        prices = self.prices if prices is None else self._lp.padded(prices)
        answers = self._run.pricer.solve(-self.multiplier(prices), states=states)
        if np.isposinf(answers.bounds).any():
            return False
        self._states = states.copy()
        self.prices = prices
        self.value = -inf
        self._box = RESTART_BOX
        self._is_at_root = False
        self.add([answers])
        self._lp.hold(self._states)
        return True

    # The last solution

    @property
    def is_short(self) -> bool:
        """Whether the mix misses some priced row."""
        return self._lp.largest_slack > SLACK_IN_USE

    def commitments(self, subproblem: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights of a subproblem's schedules in the mix, and [schedule, decision, period]."""
        return self._columns.commitments(subproblem)

    def multiplier(self, prices: np.ndarray) -> np.ndarray:
        """[column]: what its subproblem earns at these prices of the LP's rows, cuts and counts included."""
        return self._lp.multiplier(prices)

    def linking_prices(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(self._lp.padded(prices)[~self._lp.is_added])

    def point(self) -> np.ndarray:
        """The system's columns and the subproblems'."""
        problem = self._lp.problem
        x = problem.padded(self._x[: problem.system.width])
        x[: len(problem.owner)] += self._columns.point()
        return x

    def mix(self) -> Mix:
        return self._columns.mix(self.prices)
