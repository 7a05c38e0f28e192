"""A stabilised cutting-plane master with one model per unit, and the system kept exactly.

In its primal form (Dantzig-Wolfe) each unit is a convex combination of the schedules found for it so far.
Columns that buy and sell in each linking row keep the prices in a box round the best ones (the boxstep
method of Marsten, Hogan and Blankenship). At the optimum they are idle, and the prices are convex-hull prices.
"""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.bounds.columns import Columns, Mix
from guc_pyomo.algorithms.engine import optimum
from guc_pyomo.algorithms.run import DualPoint, Run
from guc_pyomo.components.thermal.dp.layout import ON
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.coupling import Coupling
from guc_pyomo.problem.subproblems import Answers
from guc_pyomo.solvers.convex import Interior
from guc_pyomo.solvers.highs import DUAL, PRIMAL, Highs
from guc_pyomo.solvers.program import Rows, Solution

FIRST_BOX, RESTART_BOX = 0.03, 0.01
"""Of the typical price."""

WIDEST_BOX = 1e7
"""Prices that run this far mean that no combination of schedules is feasible."""

IDLE_ROUNDS, IDLE_ROUNDS_IN_TREE, CROWDED = 4, 20, 2500
"""A schedule unused for this long is dropped. Other branches may want it, while there is room."""


class Master:
    def __init__(self, run: Run, prices: np.ndarray, groups: int, box: float = FIRST_BOX) -> None:
        """With more units than `groups`, several share each model."""
        self._run, self._problem, self._at_root, self._box = run, run.problem, True, box
        self.prices = prices
        """Of the linking rows, and then of the counts."""
        self.value = -inf
        """The dual function at `prices`."""
        self._columns = Columns(run.problem, run.units.solve(-run.problem.multiplier(prices)), groups)
        self._room = inf
        """The gap at the last reduced-cost tightening."""
        self._build()

    def _build(self) -> None:
        """The LP of the run's present rows, with all the schedules so far."""
        problem, columns = self._run.problem, self._columns
        self._problem, self._link, self._rows = problem, problem.link, problem.linking
        self.prices = np.pad(self.prices, (0, len(self._rows) - len(self.prices)))
        program = problem.without_units(self._run.envelope.relax(problem.system))
        given = np.zeros(program.rows.size)
        given[self._rows] = self._link @ columns.base.x
        program = program.replace(
            rows=Rows(program.rows.matrix, program.rows.lower - given, program.rows.upper - given)
        )
        self._convexity, ones = program.rows.size + np.arange(columns.groups), np.ones(columns.groups)
        self._lp = self._run.convex_solver(
            program.with_rows(Rows(sparse.csr_array((len(ones), 0)), ones, ones)), simplex_strategy=PRIMAL
        )
        level = np.abs(self.prices * problem.row_size)
        self._typical = max(float(level[level > 0].mean()) if level.any() else 0.0, 0.1 * program.price)
        self._is_trade, self._row_box, self._offsets = np.zeros(0, bool), np.zeros(0), np.zeros(0)
        self._trade_in(self._rows, problem.row_size)
        self._enter(len(columns.group))

    def converge(self, tolerance: float, cutoff: float | None = None, iterations: int = 300) -> None:
        """Until the dual value is within this share of the dual optimum, or has passed the cutoff.

        That is by default the bound which would end the solve.
        """
        run, columns = self._run, self._columns
        for _ in range(iterations):
            solution, traded = self._solve()
            assert solution.duals is not None
            prices = solution.duals[self._rows]
            multiplier = self.multiplier(prices)
            rents = solution.duals[self._convexity] - columns.by_group(
                self._problem.by_unit(multiplier * columns.base.x)
            )
            answers = run.units.solve(-multiplier)
            value = solution.bound + float(answers.bounds.sum() - rents.sum())
            self._move(
                DualPoint(prices, value, solution.duals[: self._problem.system.rows.size]),
                solution.value,
                traded > 1e-5,
            )
            if self._at_root:
                run.history.view.show(
                    self._problem, (Coupling(multiplier), None), (Coupling(multiplier), answers.x)
                )
                run.record("master", value, infeasibility=traded)
            slack = tolerance * abs(solution.value) + 1e-9 * self._problem.system.price
            reduced = columns.by_group(answers.costs - self._problem.by_unit(multiplier * answers.x)) - rents
            better = np.flatnonzero(reduced < -0.01 * slack / max(len(rents), 1))
            settled = not self._refine(solution, slack) and (
                not len(better) or solution.value - self.value <= slack
            )
            self._box *= 4 if settled else 1
            is_near = self._at_root and traded <= 1e-5 and solution.value - self.value <= 20 * slack
            if (is_near or (settled and self._at_root)) and run.tighten(
                self.point(), solution.duals[: self._problem.system.rows.size]
            ):
                columns.add(answers, better)
                self._build()
                self._solve()
                continue
            if (
                (settled and traded <= 1e-5)
                or self.value >= (run.ledger.target if cutoff is None else cutoff)
                or self._box > WIDEST_BOX
            ):
                return
            self._drop_idle()
            self.add(answers, better)
            self._narrow_boxes(solution.duals, value)

    def add(self, answers: Answers, which: np.ndarray | None = None) -> None:
        """A column for each of these groups."""
        self._enter(self._columns.add(answers, np.arange(self._columns.groups) if which is None else which))

    def add_count(self, units: np.ndarray, t: int) -> int:
        """A row for how many of these units are on in period t, unlimited for now. Returns its number."""
        assert isinstance(self._lp, Highs)
        on = self._problem.columns[units, ON, t]
        count = sparse.csr_array((np.ones(len(on)), on, [0, len(on)]), (1, self._link.shape[1]))
        weights = np.zeros(len(self._is_trade))
        weights[~self._is_trade] = self._columns.changes @ count.toarray()[0]
        row = np.array([self._lp.add_row_of_added(weights)])
        self._link, self._rows = sparse.vstack([self._link, count], "csr"), np.r_[self._rows, row]
        self._offsets = np.r_[self._offsets, self._columns.base.x[on].sum()]
        self._trade_in(row, 1 / self._problem.fleet.p_max[units].mean(keepdims=True).clip(1e-3))
        return len(self._offsets) - 1

    def restart(self, prices: np.ndarray, limits: dict[int, tuple[float, float]]) -> None:
        """Go on from these prices with these counts limited. From here on, values bound that part alone."""
        assert isinstance(self._lp, Highs)
        self.prices = np.pad(prices, (0, len(self._rows) - len(prices)))
        self.value, self._box, self._at_root = -inf, RESTART_BOX, False
        ends = (
            np.reshape([limits.get(k, (-inf, inf)) for k in range(len(self._offsets))], (-1, 2))
            - self._offsets[:, None]
        )
        self._lp.set_options(simplex_strategy=DUAL)
        self._lp.limit_rows(self._rows[len(self._problem.linking) :], ends[:, 0], ends[:, 1])

    @property
    def can_branch(self) -> bool:
        return isinstance(self._lp, Highs)

    def multiplier(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(np.pad(prices, (0, len(self._rows) - len(prices))) @ self._link)

    def _solve(self) -> tuple[Solution, float]:
        """The solution, and the most that it trades in any row."""
        box = self._box * self._row_box
        self._lp.price_added(
            np.flatnonzero(self._is_trade), np.column_stack([self.prices + box, box - self.prices]).ravel()
        )
        solution = optimum(self._run, self._lp.solve(self._run.clock))
        if solution.bound == -inf:
            raise SolverError("the master gives no safe bound")
        assert solution.x is not None
        self._columns.weights, self._x = self._lp.added[~self._is_trade], solution.x
        if isinstance(self._lp, Highs):
            self._lp.set_options(simplex_strategy=PRIMAL)  # new columns leave the basis feasible
        return solution, float(self._lp.added[self._is_trade].max(initial=0.0))

    def _move(self, point: DualPoint, promise: float, is_boxed: bool) -> None:
        """Centre the box on better prices. Widen it where the model was right, narrow it where it was not."""
        promised, gained = promise - self.value, point.value - self.value
        if gained > 0:
            if is_boxed and self.value > -inf and gained > 0.5 * promised:
                self._box *= 2
            self.prices, self.value = point.prices, point.value
            if self._at_root:
                self._run.keep_dual(point)
        elif gained < -0.5 * promised:
            self._box = max(self._box * 0.7, 1e-4)

    def _refine(self, solution: Solution, slack: float) -> bool:
        """Tighten the system's own relaxation. True if that may still matter to the bound."""
        assert solution.x is not None
        missed = self._lp.refine(slack / 2) > 0
        if self._run.envelope.terms and (cuts := self._run.envelope.separate(solution.x)).size:
            self._lp.add_rows(cuts)
            missed |= cuts.excess(solution.x).sum() * self._typical > 4 * slack
        return missed

    def _narrow_boxes(self, duals: np.ndarray, value: float) -> None:
        """Whenever the gap has fallen to a third, it rules out more of the nonlinear terms' ranges."""
        run, owner, room = self._run, self._problem.owner, self._run.ledger.cost - value
        if run.envelope.terms and isinstance(self._lp, Interior) and room < min(self._room / 3, 0.01 * abs(value)):
            program, self._room = self._lp.program, room
            duals = np.pad(duals, (0, program.rows.size - len(duals)))
            slopes = (program.cost - duals @ program.rows.matrix) * (program.square == 0)
            run.envelope.narrow(slopes[: len(owner)] * (owner < 0), room + run.ledger.allowed(value) / 100)
            self._build()

    def _trade_in(self, rows: np.ndarray, sizes: np.ndarray) -> None:
        count = 2 * len(rows)
        entries = np.tile([1.0, -1.0], len(rows)), np.repeat(rows, 2), np.arange(count + 1)
        self._lp.add_columns(sparse.csc_array(entries, (rows.max(initial=0) + 1, count)), np.zeros(count))
        self._is_trade, self._row_box = (
            np.r_[self._is_trade, np.ones(count, bool)],
            np.r_[self._row_box, self._typical / sizes],
        )

    def _enter(self, count: int) -> None:
        """Put the newest columns into the LP."""
        columns, new = self._columns, slice(len(self._columns.group) - count, None)
        link = (columns.changes[new] @ self._link.T).tocoo()
        real, each = np.abs(link.data) > 1e-9, np.arange(count)
        rows = np.r_[self._rows[link.col[real]], self._convexity[columns.group[new]]]
        entries = np.r_[link.data[real], np.ones(count)], (rows, np.r_[link.row[real], each])
        self._lp.add_columns(
            sparse.csc_array(entries, shape=(rows.max(initial=0) + 1, count)), columns.costs[new]
        )
        self._is_trade = np.r_[self._is_trade, np.zeros(count, bool)]

    def _drop_idle(self) -> None:
        columns, places = self._columns, np.flatnonzero(~self._is_trade)
        is_idle = (self._lp.added_costs[places] > 1e-6 * self._problem.system.price) & (
            columns.weights < 1e-6
        )
        columns.idle = np.where(is_idle, columns.idle + 1, 0)
        kept = columns.idle < (IDLE_ROUNDS if self._at_root or len(places) > CROWDED else IDLE_ROUNDS_IN_TREE)
        if (~kept).sum() > max(100, 0.2 * len(kept)):
            self._lp.delete_added(places[~kept])
            self._is_trade = np.delete(self._is_trade, places[~kept])
            columns.keep(kept)

    def point(self) -> np.ndarray:
        """The system's columns and the units' in the last solution."""
        x = self._x[: self._problem.system.width].copy()
        x[: len(self._problem.owner)] += self._columns.point()
        return x

    def mix(self) -> Mix:
        return self._columns.mix(self.prices)
