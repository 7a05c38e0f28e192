"""The master's LP, kept in a solver between iterations. `master.py` explains the method.

Its rows are the system's, then the cuts and counts that the master has added, then one convexity row for each
aggregate. Its columns are the system's, then schedules and slacks in the order in which they came.
"""

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.bounds.columns import Columns
from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.highs import AT_BOUND, BASIC, DUAL, PRIMAL, Basis, Highs
from guc_pyomo.solvers.program import Rows, Solution

DOUBLINGS = 12
"""The most times that one row's box is doubled. A line's price may have to rise from 0 to a penalty price."""

SIMPLEX = {"simplex_strategy": PRIMAL, "simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": 1}
"""Scaling by largest entries, and Devex weights: the defaults cost more to set up than a re-solve takes."""


class MasterProgram:
    """Its *priced rows* are the linking rows and the added ones, in the order in which they came."""

    def __init__(self, run: Run, columns: Columns) -> None:
        self._run = run
        self._columns = columns
        self.problem = run.problem
        self.added_rows = Rows.stack([], 0)
        """The cuts and the counts."""
        self.rows = np.zeros(0, int)
        self.sizes = np.zeros(0)
        self.is_added = np.zeros(0, bool)
        """For each priced row: its place in the LP, how much a MW adds to it, and whether the master added
        it."""
        self._link = sparse.csr_array((0, len(run.problem.owner)))
        """[priced row, column]: the subproblems' entries."""
        self._streaks = np.zeros(0)
        """[priced row]: how many solves in a row have left its price at the box's upper edge, or if negative
        at its lower edge."""
        self._slack_costs = np.zeros(0)
        self.largest_slack = 0.0
        """In the last solution."""
        self._states: np.ndarray | None = None
        """A schedule that breaks these is barred from the mix."""
        self._build()

    @property
    def uses_simplex(self) -> bool:
        return isinstance(self.solver, Highs)

    def multiplier(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(self._link_by_column @ self.padded(prices))

    def padded(self, prices: np.ndarray) -> np.ndarray:
        """Earlier prices, with zeros for the newer priced rows."""
        return np.concatenate([prices, np.zeros(len(self.rows) - len(prices))])

    # Building

    def _build(self) -> None:
        problem = self.problem = self._run.problem
        columns = self._columns
        new = slice(int((~self.is_added).sum()), None)
        self._append_priced(problem.link[new], problem.linking[new], problem.row_size[new], is_added=False)
        program = problem.system_side(self._run.envelope.relax(problem.system))
        self.rows[self.is_added] = program.rows.size + np.arange(self.added_rows.size)
        self.added_rows = problem.still_valid(self.added_rows)
        program = program.with_rows(self.added_rows)

        from_base = np.zeros(program.rows.size)  # what the base schedules give, which the columns differ from
        from_base[self.rows] = self._link @ columns.base.x
        rows = Rows(program.rows.matrix, program.rows.lower - from_base, program.rows.upper - from_base)
        self.convexity = rows.size + np.arange(columns.aggregates)
        ones = np.ones(columns.aggregates)
        program = program.replace(rows=rows).with_rows(Rows(sparse.csr_array((len(ones), 0)), ones, ones))

        self.solver = self._run.convex_solver(program, **SIMPLEX)
        self._is_slack = np.zeros(0, bool)
        """For each column after the system's: whether it is a slack, and not a schedule."""
        self._add_slacks(self.rows)
        self._is_barred = np.zeros(0, bool)
        """[schedule]"""
        self.add_schedules(columns.changes)
        if self._states is not None:
            self._bar(self._states)

    def rebuild(self, is_kept: np.ndarray | None = None) -> None:
        """Build again with the run's present rows, and go on from the last basis.

        `is_kept` says which priced rows stay, by default all. Only added rows may go.
        """
        basis = self.solver.basis() if isinstance(self.solver, Highs) else None
        is_kept = np.ones(len(self.rows), bool) if is_kept is None else is_kept
        if (
            basis is not None
        ):  # the statuses of the slacks and the schedules, and of the rows, by their meaning
            slacks = basis.added[self._is_slack][np.repeat(is_kept, 2)]
            schedules = basis.added[~self._is_slack]
            system_rows = basis.rows[: self.problem.system.rows.size]
            other_rows = basis.rows[np.r_[self.convexity, self.rows[is_kept]]]
        self._keep_priced_rows(is_kept)
        self._build()
        if basis is not None and isinstance(self.solver, Highs):
            rows = np.full(self.solver.program.rows.size, BASIC, object)
            rows[: len(system_rows)] = system_rows
            rows[np.r_[self.convexity, self.rows][: len(other_rows)]] = other_rows
            new_slacks = np.full(2 * len(self.rows) - len(slacks), AT_BOUND, object)
            self.solver.set_basis(Basis(basis.own, np.r_[slacks, new_slacks, schedules], rows))
            self._restore_feasibility()

    def _keep_priced_rows(self, is_kept: np.ndarray) -> None:
        self.added_rows = self.added_rows.take(np.flatnonzero(is_kept[self.is_added]))
        self._link = self._link[is_kept]
        self.rows = self.rows[is_kept]
        self.sizes = self.sizes[is_kept]
        self.is_added = self.is_added[is_kept]
        self._streaks = self._streaks[is_kept[: len(self._streaks)]]
        self._slack_costs = self._slack_costs[np.repeat(is_kept, 2)[: len(self._slack_costs)]]

    def _append_priced(
        self, link: sparse.csr_array, rows: np.ndarray, sizes: np.ndarray, is_added: bool
    ) -> None:
        self._link = sparse.vstack([self._link, link], "csr")
        self._link_by_column = sparse.csr_array(self._link.T)
        self.rows = np.r_[self.rows, rows]
        self.sizes = np.r_[self.sizes, sizes]
        self.is_added = np.r_[self.is_added, np.full(len(rows), is_added)]

    # Rows

    def add_rows(self, rows: Rows, sizes: np.ndarray) -> None:
        """Add cuts or counts, over the columns that the LP's problem has."""
        owner = self.problem.owner
        columns = self._columns
        width = self.problem.system.width
        rows, self.added_rows = Rows.stack([rows], width), Rows.stack([self.added_rows, rows], width)
        link = sparse.csr_array(rows.matrix[:, : len(owner)] * (owner != SYSTEM))
        link.eliminate_zeros()
        if not isinstance(self.solver, Highs):
            self._append_priced(link, np.zeros(rows.size, int), sizes, is_added=True)
            self._build()
            return
        entries = np.zeros((rows.size, len(self._is_slack)))
        from_base = link @ columns.base.x
        entries[:, ~self._is_slack] = (link @ columns.changes.T).toarray()
        places = self.solver.add_rows(
            Rows(rows.matrix, rows.lower - from_base, rows.upper - from_base), entries
        )
        self._append_priced(link, places, sizes, is_added=True)
        self._add_slacks(places)
        self._restore_feasibility()

    def handed_over(self, prices: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Return the prices after each of the last cuts has taken the price of the system's row in `origins`.

        Where such a row limits only one unit, its cut makes it redundant. The box would take many iterations
        to move the price.
        """
        prices = self.padded(prices)
        places = np.full(self.problem.system.rows.size, -1)
        places[self.rows[~self.is_added]] = np.flatnonzero(~self.is_added)
        is_alone = np.diff(self.problem.subproblem_entries.indptr)[origins] == 1
        cuts = np.arange(len(prices) - len(origins), len(prices))
        prices[cuts[is_alone]] = -prices[places[origins[is_alone]]]
        prices[places[origins[is_alone]]] = 0.0
        return prices

    def limit_added_rows(self, which: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the limits of these of `added_rows`, which have only the subproblems' columns."""
        assert isinstance(self.solver, Highs)
        self.added_rows.lower[which], self.added_rows.upper[which] = lower, upper
        priced = np.flatnonzero(self.is_added)[which]
        from_base = self._link[priced] @ self._columns.base.x
        self.solver.limit_rows(self.rows[priced], lower - from_base, upper - from_base)
        self._streaks *= 0
        self._restore_feasibility()

    def hold(self, states: np.ndarray) -> None:
        """Bar the schedules that break these states, and let all others back in."""
        self._states = states
        self._bar(states)
        self._streaks *= 0
        self._restore_feasibility()

    def _bar(self, states: np.ndarray) -> None:
        assert isinstance(self.solver, Highs)
        is_barred = self._columns.breaks(states)
        changed = np.flatnonzero(is_barred != self._is_barred)
        places = np.flatnonzero(~self._is_slack)
        self.solver.limit_added(places[changed], np.where(is_barred[changed], 0.0, np.inf))
        self._is_barred = is_barred

    def _restore_feasibility(self) -> None:
        """After a change of rows. At the last costs, the dual simplex method only has to bring slacks in."""
        if isinstance(solver := self.solver, Highs) and len(self._slack_costs):
            self._price_slacks(np.pad(self._slack_costs, (0, 2 * len(self.rows) - len(self._slack_costs))))
            solver.set_options(simplex_strategy=DUAL)
            solver.solve(self._run.clock, proof=False, with_duals=False)
            solver.set_options(simplex_strategy=PRIMAL)

    # Solving

    def solve(self, prices: np.ndarray, box: float) -> Solution:
        """Solve with the duals kept within `box` per MW of these prices."""
        streaks = np.pad(self._streaks, (0, len(self.rows) - len(self._streaks)))
        solver = self.solver
        prices = self.padded(prices)
        margins = self._margins(box, streaks)
        self._price_slacks(np.column_stack([prices + margins, margins - prices]).ravel())
        if (solution := solver.solve(self._run.clock)).x is None:
            return solution
        self._columns.weights = solver.added[~self._is_slack]
        slacks = solver.added[self._is_slack]
        bought = slacks[::2] - slacks[1::2]
        side = np.sign(bought) * (np.abs(bought) > 1e-5)
        self._streaks = side + np.where(side * streaks > 0, streaks, 0)
        self.largest_slack = float(slacks.max(initial=0.0))
        return solution

    def _margins(self, box: float, streaks: np.ndarray) -> np.ndarray:
        """A row whose price stays at one edge of the box has its own margin doubled with each solve."""
        margins = box / self.sizes * 2.0 ** np.clip(np.abs(streaks) - 1, 0, DOUBLINGS)
        if not self.uses_simplex:  # its solves are too slow to find a congested line's price by doubling
            rows = self.problem.system.rows
            linking = self.problem.linking
            is_lazy_limit = (linking >= self.problem.compiled_rows) & np.isinf(rows.lower[linking])
            margins[np.flatnonzero(~self.is_added)[is_lazy_limit]] = box * 2.0**DOUBLINGS
        return np.asarray(margins)

    def _price_slacks(self, costs: np.ndarray) -> None:
        """A slack must not earn money toward a side on which an added row has no limit at this node."""
        has_no_limit = np.zeros((len(self.rows), 2), bool)
        has_no_limit[self.is_added] = np.isinf([self.added_rows.upper, self.added_rows.lower]).T
        self._slack_costs = np.where(has_no_limit.ravel(), costs.clip(0), costs)
        self.solver.price_added(np.flatnonzero(self._is_slack), self._slack_costs)

    # Columns

    def _add_slacks(self, rows: np.ndarray) -> None:
        """For each row, one column that buys and one that sells."""
        count = 2 * len(rows)
        entries = np.tile([1.0, -1.0], len(rows)), np.repeat(rows, 2), np.arange(count + 1)
        self.solver.add_columns(sparse.csc_array(entries, (rows.max(initial=0) + 1, count)), np.zeros(count))
        self._is_slack = np.r_[self._is_slack, np.ones(count, bool)]

    def add_schedules(self, changes: sparse.csr_array) -> None:
        """Put the newest schedules of `Columns`, which have these changes, into the LP."""
        columns = self._columns
        link = changes @ self._link_by_column
        count = changes.shape[0]
        link.data[np.abs(link.data) < 1e-9] = 0.0
        link.eliminate_zeros()
        new = slice(len(columns.aggregate) - count, None)
        ends = link.indptr[1:]
        # Each column ends with a 1 in its aggregate's convexity row.
        rows = np.insert(self.rows[link.indices], ends, self.convexity[columns.aggregate[new]])
        entries = np.insert(link.data, ends, 1.0), rows, link.indptr + np.arange(count + 1)
        self.solver.add_columns(
            sparse.csc_array(entries, (rows.max(initial=0) + 1, count)), columns.costs[new]
        )
        self._is_slack = np.concatenate([self._is_slack, np.zeros(count, bool)])
        self._is_barred = np.concatenate([self._is_barred, np.zeros(count, bool)])

    def drop_idle(self, rounds: int) -> None:
        """Drop the schedules that have had no weight for this many solves, once there are many of them."""
        columns = self._columns
        places = np.flatnonzero(~self._is_slack)
        has_reduced_cost = self.solver.added_costs[places] > 1e-6 * self.problem.system.price
        is_idle = (has_reduced_cost & (columns.weights < 1e-6)) | self._is_barred
        columns.idle_rounds = np.where(is_idle, columns.idle_rounds + 1, 0)
        is_kept = columns.idle_rounds < rounds
        if (~is_kept).sum() > max(100, 0.2 * len(is_kept)):
            self.solver.delete_added(places[~is_kept])
            self._is_slack = np.delete(self._is_slack, places[~is_kept])
            self._is_barred = self._is_barred[is_kept]
            columns.keep(is_kept)
