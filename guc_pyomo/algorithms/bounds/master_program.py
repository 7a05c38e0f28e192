"""The master's LP: the system, a mix of schedules for each unit, and trade in each priced row."""

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.bounds.columns import Columns
from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.problem import SYSTEM
from guc_pyomo.solvers.highs import AT_BOUND, BASIC, DUAL, PRIMAL, Basis, Highs
from guc_pyomo.solvers.program import Rows, Solution

DOUBLINGS = 12

SIMPLEX = {"simplex_strategy": PRIMAL, "simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": 1}
"""Scaling by largest entries, and Devex weights: the defaults cost more to set up than a re-solve takes."""


class MasterProgram:
    """Its priced rows are the linking rows and the master's own, counts and cuts, in order of arrival."""

    def __init__(self, run: Run, columns: Columns) -> None:
        self._run, self._columns, self.problem = run, columns, run.problem
        self._link = sparse.csr_array((0, len(run.problem.owner)))
        self.rows, self.sizes, self.is_own = np.zeros(0, int), np.zeros(0), np.zeros(0, bool)
        """For each priced row: its place in the LP, how much of it a MW makes, and whether it is our own."""
        self.own = Rows.stack([], 0)
        self.traded = 0.0
        """The most in any row, in the last solution."""
        self._streaks, self._trade_costs = np.zeros((2, 0))
        self._build()

    def rebuild(self, kept: np.ndarray | None = None) -> None:
        """With the run's present rows, from the last basis. Of its own rows only the `kept` stay."""
        basis = self.solver.basis() if isinstance(self.solver, Highs) else None
        kept, size = np.ones(len(self.rows), bool) if kept is None else kept, self.problem.system.rows.size
        is_trade, is_kept_trade = self._is_trade, np.repeat(kept, 2)
        self.own, self._link = self.own.take(np.flatnonzero(kept[self.is_own])), self._link[kept]
        self.rows, self.sizes, self.is_own = self.rows[kept], self.sizes[kept], self.is_own[kept]
        self._streaks, rows = self._streaks[kept[: len(self._streaks)]], np.r_[self.convexity, self.rows]
        self._trade_costs = self._trade_costs[is_kept_trade[: len(self._trade_costs)]]
        self._build()
        if basis is not None and isinstance(self.solver, Highs):
            status = np.full(self.solver.program.rows.size, BASIC, object)
            status[:size] = basis.rows[:size]
            status[np.r_[self.convexity, self.rows][: len(rows)]] = basis.rows[rows]
            trades = np.full(2 * len(self.rows), AT_BOUND, object)
            trades[: is_kept_trade.sum()] = basis.added[is_trade][is_kept_trade]
            self.solver.set_basis(Basis(basis.own, np.r_[trades, basis.added[~is_trade]], status))
            self._restore_feasibility()

    def _build(self) -> None:
        problem = self.problem = self._run.problem
        columns, new = self._columns, slice(int((~self.is_own).sum()), None)
        self._price(problem.link[new], problem.linking[new], problem.row_size[new], is_own=False)
        program = problem.without_units(self._run.envelope.relax(problem.system))
        self.rows[self.is_own], self.own = (
            program.rows.size + np.arange(self.own.size),
            problem.valid(self.own),
        )
        program = program.with_rows(self.own)
        given = np.zeros(program.rows.size)
        given[self.rows] = self._link @ columns.base.x
        program = program.replace(
            rows=Rows(program.rows.matrix, program.rows.lower - given, program.rows.upper - given)
        )
        self.convexity, ones = program.rows.size + np.arange(columns.groups), np.ones(columns.groups)
        program = program.with_rows(Rows(sparse.csr_array((len(ones), 0)), ones, ones))
        self.solver = self._run.convex_solver(program, **SIMPLEX)
        self._is_trade = np.zeros(0, bool)
        self._trade_in(self.rows)
        self.enter(columns.changes)

    def _price(self, link: sparse.csr_array, rows: np.ndarray, sizes: np.ndarray, is_own: bool) -> None:
        self._link = sparse.vstack([self._link, link], "csr")
        self._by_column = sparse.csr_array(self._link.T)
        self.rows, self.sizes = np.r_[self.rows, rows], np.r_[self.sizes, sizes]
        self.is_own = np.r_[self.is_own, np.full(len(rows), is_own)]

    def multiplier(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(self._by_column @ self.padded(prices))

    def padded(self, prices: np.ndarray) -> np.ndarray:
        return np.concatenate([prices, np.zeros(len(self.rows) - len(prices))])

    def add_rows(self, rows: Rows, sizes: np.ndarray) -> None:
        """More of the master's own, over the columns that the LP has."""
        owner, columns, width = self.problem.owner, self._columns, self.problem.system.width
        rows, self.own = Rows.stack([rows], width), Rows.stack([self.own, rows], width)
        link = sparse.csr_array(rows.matrix[:, : len(owner)] * (owner != SYSTEM))
        link.eliminate_zeros()
        if not isinstance(self.solver, Highs):
            self._price(link, np.zeros(rows.size, int), sizes, is_own=True)
            self._build()
            return
        weights, given = np.zeros((rows.size, len(self._is_trade))), link @ columns.base.x
        weights[:, ~self._is_trade] = (link @ columns.changes.T).toarray()
        places = self.solver.add_rows(Rows(rows.matrix, rows.lower - given, rows.upper - given), weights)
        self._price(link, places, sizes, is_own=True)
        self._trade_in(places)
        self._restore_feasibility()

    def limit(self, which: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the limits of these rows of `own`, which have only the units' columns."""
        assert isinstance(self.solver, Highs)
        self.own.lower[which], self.own.upper[which] = lower, upper
        priced = np.flatnonzero(self.is_own)[which]
        given = self._link[priced] @ self._columns.base.x
        self.solver.limit_rows(self.rows[priced], lower - given, upper - given)
        self._streaks *= 0
        self._restore_feasibility()

    def _restore_feasibility(self) -> None:
        """After a change of rows, at the last costs. The dual simplex method only has to let trade in."""
        if isinstance(solver := self.solver, Highs) and len(self._trade_costs):
            self._price_trade(np.pad(self._trade_costs, (0, 2 * len(self.rows) - len(self._trade_costs))))
            solver.set_options(simplex_strategy=DUAL)
            solver.solve(self._run.clock, proof=False)
            solver.set_options(simplex_strategy=PRIMAL)

    def solve(self, prices: np.ndarray, box: float) -> Solution:
        """With trade at these prices, give or take `box` for a MW.

        A row that trades the same way again and again has its own box doubled each time.
        """
        streaks = np.pad(self._streaks, (0, len(self.rows) - len(self._streaks)))
        solver, prices = self.solver, self.padded(prices)
        reach = box / self.sizes * 2.0 ** np.clip(np.abs(streaks) - 1, 0, DOUBLINGS)
        if not isinstance(solver, Highs):  # too slow to find a congested line's price by doubling
            rows, linking = self.problem.system.rows, self.problem.linking
            is_line = (linking >= self.problem.binding.rows) & np.isinf(rows.lower[linking])
            reach[np.flatnonzero(~self.is_own)[is_line]] = box * 2.0**DOUBLINGS
        self._price_trade(np.column_stack([prices + reach, reach - prices]).ravel())
        if (solution := solver.solve(self._run.clock)).x is None:
            return solution
        self._columns.weights, trades = solver.added[~self._is_trade], solver.added[self._is_trade]
        net = trades[::2] - trades[1::2]
        way = np.sign(net) * (np.abs(net) > 1e-5)
        self._streaks = way + np.where(way * streaks > 0, streaks, 0)
        self.traded = float(trades.max(initial=0.0))
        return solution

    def _price_trade(self, costs: np.ndarray) -> None:
        """Trade must not earn towards a side on which one of our own rows has lost its limit."""
        is_open = np.zeros((len(self.rows), 2), bool)
        is_open[self.is_own] = np.isinf([self.own.upper, self.own.lower]).T
        self._trade_costs = np.where(is_open.ravel(), costs.clip(0), costs)
        self.solver.price_added(np.flatnonzero(self._is_trade), self._trade_costs)

    def _trade_in(self, rows: np.ndarray) -> None:
        count = 2 * len(rows)
        entries = np.tile([1.0, -1.0], len(rows)), np.repeat(rows, 2), np.arange(count + 1)
        self.solver.add_columns(sparse.csc_array(entries, (rows.max(initial=0) + 1, count)), np.zeros(count))
        self._is_trade = np.r_[self._is_trade, np.ones(count, bool)]

    def enter(self, changes: sparse.csr_array) -> None:
        """Put the newest schedules, which have these changes, into the LP."""
        columns, link, count = self._columns, changes @ self._by_column, changes.shape[0]
        link.data[np.abs(link.data) < 1e-9] = 0.0
        link.eliminate_zeros()
        new, ends = slice(len(columns.group) - count, None), link.indptr[1:]
        rows = np.insert(self.rows[link.indices], ends, self.convexity[columns.group[new]])
        entries = np.insert(link.data, ends, 1.0), rows, link.indptr + np.arange(count + 1)
        self.solver.add_columns(
            sparse.csc_array(entries, (rows.max(initial=0) + 1, count)), columns.costs[new]
        )
        self._is_trade = np.concatenate([self._is_trade, np.zeros(count, bool)])

    def drop_idle(self, rounds: int) -> None:
        """Drop the schedules that have been unused for this long, once they are many."""
        columns, places = self._columns, np.flatnonzero(~self._is_trade)
        is_dear = self.solver.added_costs[places] > 1e-6 * self.problem.system.price
        columns.idle = np.where(is_dear & (columns.weights < 1e-6), columns.idle + 1, 0)
        kept = columns.idle < rounds
        if (~kept).sum() > max(100, 0.2 * len(kept)):
            self.solver.delete_added(places[~kept])
            self._is_trade = np.delete(self._is_trade, places[~kept])
            columns.keep(kept)
