"""A stabilised cutting-plane master with one model per unit, and the system kept exactly.

In its primal form (Dantzig-Wolfe) each unit is a convex combination of the schedules found for it so far.
Columns that buy and sell in each linking row keep the prices in a box round the best ones (the boxstep
method of Marsten, Hogan and Blankenship). At the optimum they are idle, at convex-hull prices.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.bounds.ascent import stalled
from guc_pyomo.algorithms.bounds.capacity_cuts import CapacityCuts
from guc_pyomo.algorithms.bounds.columns import Columns, Mix
from guc_pyomo.algorithms.bounds.master_program import MasterProgram
from guc_pyomo.algorithms.engine import optimum
from guc_pyomo.algorithms.run import DualPoint, Run
from guc_pyomo.components.thermal.dp.layout import ON
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.coupling import Coupling
from guc_pyomo.problem.subproblems import Answers
from guc_pyomo.solvers.convex import Interior
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Rows, Solution, Status

FIRST_BOX, RESTART_BOX = 0.03, 0.01
"""Of the typical price."""

WIDEST_BOX = 1e7
"""Prices that run this far mean that no combination of schedules is feasible."""

IDLE_ROUNDS, IDLE_ROUNDS_IN_TREE, CROWDED = 4, 20, 2500
"""A schedule unused for this long is dropped. Other branches may want it, while there is room."""

VARIANTS, FEW = 3, 40
"""When only so few units have a better schedule, each gives this many more."""

IDLE_CUTS, CUT_ITERATIONS = 20, 15
CUTS = 8
"""The most for a period, on average. Each makes every later solve slower."""


class Master:
    def __init__(self, run: Run, prices: np.ndarray, groups: int, box: float = FIRST_BOX) -> None:
        """With more units than `groups`, several share each model."""
        self._run, self._at_root, self._box = run, True, box
        self._columns = Columns(run.problem, run.units.solve(-run.problem.multiplier(prices)), groups)
        self._lp = MasterProgram(run, self._columns)
        self.prices = self._lp.padded(prices)
        """Of the LP's priced rows."""
        self.value = -inf
        """The dual function at `prices`."""
        level = np.abs(self.prices * self._lp.sizes)
        self._typical = max(level[level > 0].mean() if level.any() else 0.0, 0.1 * run.problem.system.price)
        self._counts, self._random = np.zeros(0, int), np.random.default_rng(0)
        self._last = self.multiplier(self.prices)
        self._room = inf
        """The gap at the last reduced-cost tightening."""

    def converge(
        self, tolerance: float, cutoff: float | None = None, iterations: int = 300, stall: float = 0.05
    ) -> None:
        """Until the dual value is within this share of the dual optimum, or has passed the cutoff.

        That is by default the bound which would end the solve. An interior-point master also ends when two
        iterations gain less than the share `stall` of the gap.
        """
        run, columns, lp = self._run, self._columns, self._lp
        values: list[float] = []
        for _ in range(iterations):
            (solution, traded), problem = self._solve(), lp.problem
            assert solution.duals is not None
            prices, duals = solution.duals[lp.rows], solution.duals[: problem.system.rows.size]
            multiplier = lp.multiplier(prices)
            rents = solution.duals[lp.convexity] - columns.by_group(
                problem.by_unit(multiplier * columns.base.x)
            )
            answers = run.units.solve(-multiplier)
            value = solution.bound + float(answers.bounds.sum() - rents.sum())
            self._move(DualPoint(prices, value, duals), solution.value, traded > 1e-5)
            if self._at_root:
                run.history.view.show(
                    problem, (Coupling(multiplier), None), (Coupling(multiplier), answers.x)
                )
                run.record("master", value, infeasibility=traded)
            slack = tolerance * abs(solution.value) + 1e-9 * problem.system.price
            reduced = columns.by_group(answers.costs - problem.by_unit(multiplier * answers.x)) - rents
            better = np.flatnonzero(reduced < -0.01 * slack / max(len(rents), 1))
            missing = solution.value - self.value
            settled = not self._refine(solution, slack) and (not len(better) or missing <= slack)
            self._box *= 4 if settled else 1
            values.append(self.value)
            # An interior-point solve is slow and starts afresh anyway: take rows in at once, and stop early.
            if (
                not self.can_branch
                and cutoff is None
                and missing <= run.ledger.allowed(value) / 5
                and stalled(run, values, 2, stall)
            ):
                return
            if settled or not self.can_branch or (self._at_root and traded <= 1e-5 and missing <= 20 * slack):
                run.tighten(self.point(), duals)
                if run.problem is not problem:
                    columns.add([answers], better)
                    lp.rebuild()
                    continue
            is_cut_off = self.value >= (run.ledger.target if cutoff is None else cutoff)
            if (settled and traded <= 1e-5) or is_cut_off or self._box > WIDEST_BOX:
                return
            lp.drop_idle(
                IDLE_ROUNDS if self._at_root or len(columns.group) > CROWDED else IDLE_ROUNDS_IN_TREE
            )
            self.add([answers, *self._variants(multiplier, better)], better)
            self._narrow_boxes(solution.duals, value)

    def add(self, answers: Sequence[Answers], which: np.ndarray | None = None) -> None:
        """A column for each of these groups, from each of the answers."""
        self._lp.enter(
            self._columns.add(answers, np.arange(self._columns.groups) if which is None else which)
        )

    def _variants(self, multiplier: np.ndarray, groups: np.ndarray) -> Iterator[Answers]:
        """Answers to prices that are these in some periods and the best ones in the others.

        A marginal unit needs about a schedule for each period, and one for each solve is too slow.
        """
        problem, units = self._lp.problem, self._columns.units_of(groups)
        centre = self.multiplier(self.prices)
        centre, self._last = self._last if np.array_equal(centre, multiplier) else centre, multiplier
        for _ in range(VARIANTS if 0 < len(groups) <= FEW and problem.on_dp[units].all() else 0):
            mixed, some = multiplier.copy(), self._random.random(problem.periods) < 0.5
            problem.series(mixed)[:, :, some] = problem.series(centre)[:, :, some]
            yield self._run.units.solve(-mixed, which=units)

    def cut(self, tolerance: float) -> bool:
        """Add the capacity cuts that the last solution violates, and converge. True if there were any."""
        lp = self._lp
        if (
            self.value >= self._run.ledger.target
            or lp.own.size - len(self._counts) > CUTS * lp.problem.periods
        ):
            return False
        prices = lp.padded(self.prices)
        cuts = self._separator.separate(lp.problem, self.point(), prices[~lp.is_own])
        if cuts.size:
            kept = ~lp.is_own | (prices != 0)
            kept[lp.is_own] |= lp.own.excess(self.point()) > -1e-3
            if self._at_root and (~kept).sum() > IDLE_CUTS:  # the tree's nodes count on the rows' order
                self.prices = prices[kept]
                lp.rebuild(kept)
            lp.add_rows(cuts, np.ones(cuts.size))
            self._box = RESTART_BOX
            self.converge(tolerance, iterations=CUT_ITERATIONS)
        return cuts.size > 0

    def probe(self, tolerance: float) -> bool:
        """Narrow the boxes of the terms that the last solution misses, and converge. True if any were."""
        run = self._run
        if is_narrower := bool(run.envelope.terms) and run.envelope.probe(self.point(), run.clock):
            run.envelope.separate(self.point())
            self._lp.rebuild()
            self.converge(tolerance)
        return is_narrower

    @cached_property
    def _separator(self) -> CapacityCuts:
        return CapacityCuts(self._lp.problem)

    def priced_cuts(self) -> Rows:
        is_priced = np.abs(self._lp.padded(self.prices)[self._lp.is_own]) > 1e-6 * self._typical
        is_priced[self._counts] = False
        return self._lp.own.take(np.flatnonzero(is_priced))

    def add_count(self, units: np.ndarray, t: int) -> int:
        """A row for how many of these units are on in period t, unlimited for now. Returns its number."""
        problem, self._counts = self._lp.problem, np.r_[self._counts, self._lp.own.size]
        on = problem.columns[units, ON, t]
        count = sparse.csr_array((np.ones(len(on)), on, [0, len(on)]), (1, problem.system.width))
        size = 1 / problem.fleet.p_max[units].mean(keepdims=True).clip(1e-3)
        self._lp.add_rows(Rows(count, np.array([-inf]), np.array([inf])), size)
        return len(self._counts) - 1

    def restart(self, prices: np.ndarray, limits: dict[int, tuple[float, float]]) -> None:
        """Go on from these prices with these counts limited. From here on, values bound that part alone."""
        self.prices, self.value, self._box, self._at_root = prices, -inf, RESTART_BOX, False
        ends = np.reshape([limits.get(k, (-inf, inf)) for k in range(len(self._counts))], (-1, 2))
        self._lp.limit(self._counts, *ends.T)

    @property
    def can_branch(self) -> bool:
        return isinstance(self._lp.solver, Highs)

    def multiplier(self, prices: np.ndarray) -> np.ndarray:
        return self._lp.multiplier(prices)

    def linking_prices(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(self._lp.padded(prices)[~self._lp.is_own])

    def _solve(self) -> tuple[Solution, float]:
        # Prices that the system's own columns cannot meet make trade unbounded, unless the box is wider.
        while (solution := self._lp.solve(self.prices, self._box * self._typical)).status is Status.UNBOUNDED:
            if self._box > WIDEST_BOX:
                break
            self._box *= 10
        if optimum(self._run, solution).bound == -inf:
            raise SolverError("the master gives no safe bound")
        assert solution.x is not None
        self._x = solution.x
        return solution, self._lp.traded

    def _move(self, point: DualPoint, promise: float, is_boxed: bool) -> None:
        """Centre the box on better prices. Widen it where the model was right, narrow it where it was not."""
        promised, gained = promise - self.value, point.value - self.value
        if gained > 0:
            if is_boxed and self.value > -inf and gained > 0.5 * promised:
                self._box *= 2
            self.prices, self.value = point.prices, point.value
            if self._at_root and self._lp.own.size:  # with cuts, these are no longer convex-hull prices
                self._run.ledger.raise_bound(point.value)
            elif self._at_root:
                self._run.keep_dual(point)
        elif gained < -0.5 * promised:
            self._box = max(self._box * 0.7, 1e-4)

    def _refine(self, solution: Solution, slack: float) -> bool:
        """Tighten the system's own relaxation. True if that may still matter to the bound."""
        assert solution.x is not None
        missed = self._lp.solver.refine(slack / 2) > 0
        if self._run.envelope.terms and (cuts := self._run.envelope.separate(solution.x)).size:
            self._lp.solver.add_rows(cuts)
            missed |= cuts.excess(solution.x).sum() * self._typical > 4 * slack
        return missed

    def _narrow_boxes(self, duals: np.ndarray, value: float) -> None:
        """Whenever the gap has fallen to a third, it rules out more of the nonlinear terms' ranges."""
        run, solver, room = self._run, self._lp.solver, self._run.ledger.cost - value
        if (
            run.envelope.terms
            and isinstance(solver, Interior)
            and room < min(self._room / 3, 0.01 * abs(value))
        ):
            program, owner, self._room = solver.program, run.problem.owner, room
            duals = np.pad(duals, (0, program.rows.size - len(duals)))
            slopes = (program.cost - duals @ program.rows.matrix) * (program.square == 0)
            run.envelope.narrow(slopes[: len(owner)] * (owner < 0), room + run.ledger.allowed(value) / 100)
            self._lp.rebuild()

    def point(self) -> np.ndarray:
        """The system's columns and the units' in the last solution."""
        problem = self._lp.problem
        x = problem.padded(self._x[: problem.system.width])
        x[: len(problem.owner)] += self._columns.point()
        return x

    def mix(self) -> Mix:
        return self._columns.mix(self.prices)
