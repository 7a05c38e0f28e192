"""A large lossless network as one node, with a line's limit brought in only where it is nearly reached.

Flows are then a linear function of what is injected. Leaving limits out is a relaxation, so its bound
holds; and a schedule of it that overloads no line is a schedule of the whole.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from math import nan

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.primal.dispatch import dispatch
from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import rows_of
from guc_pyomo.solvers.interior import LARGE
from guc_pyomo.solvers.program import Rows

log = logging.getLogger("guc_pyomo")

NEARLY = 0.98
"""Once some line is overloaded, every one that is loaded past this share is watched."""


def suits_lazy_lines(problem: Problem) -> bool:
    """Not with shedding, which would put a column for every bus into every watched row."""
    case = problem.case
    lossless = not (case.loss_price * case.lines["resistance"]).any()
    plain = not problem.edited and not problem.system.terms and case.shed_price is None
    connected = set(case.bus_names) <= {*case.lines["from_bus"], *case.lines["to_bus"]}
    return plain and lossless and connected and len(case.lines) * problem.periods > LARGE


class Grid:
    """The network's rows, solved for the flows. Its matrix is the same in every period."""

    def __init__(self, problem: Problem) -> None:
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        self._problem, system, network = problem, problem.system, problem.model.network
        buses, periods = problem.case.bus_names, problem.periods
        self.flows = problem.columns_of(list(network.flow.values())).reshape(-1, periods)
        balances = rows_of(network, "balance", [(bus, t) for bus in buses for t in range(1, periods + 1)])
        self._balances = problem.rows(balances).reshape(-1, periods)
        loops = problem.rows(list(network.kirchhoff.values())).reshape(-1, periods)
        incidence = system.rows.matrix[self._balances[:, 0]][:, self.flows[:, 0]]
        self._island = connected_components(abs(incidence) @ abs(incidence).T, directed=False)[1]
        # One balance of each island follows from the others and from the island's sum.
        free_buses = np.delete(self._balances, np.unique(self._island, return_index=True)[1], axis=0)
        self._solved = np.vstack([free_buses, loops])
        self._factors = splu(system.rows.matrix[self._solved[:, 0]][:, self.flows[:, 0]].tocsc())
        self._others = np.setdiff1d(np.arange(system.rows.size), [*self._balances.ravel(), *loops.ravel()])
        without_flows = np.ones(system.width)
        without_flows[self.flows] = 0.0
        self._injections = sparse.csr_array(system.rows.matrix * without_flows)
        self._injections.eliminate_zeros()
        self.capacity = system.upper[self.flows]

    def with_flows(self, x: np.ndarray) -> np.ndarray:
        x = x[: self._problem.system.width].copy()
        x[self.flows] = self._factors.solve(
            (self._problem.system.rows.lower - self._injections @ x)[self._solved]
        )
        return x

    def one_node(self, watched: np.ndarray) -> tuple[Problem, sparse.csr_array]:
        """The problem with only the watched [line, period] limited, and its rows as sums of the whole's."""
        problem, system = self._problem, self._problem.system
        size, periods = system.rows.size, problem.periods
        island = (self._island[:, None] * periods + np.arange(periods)).ravel()
        islands = sparse.csr_array(
            (np.ones(len(island)), (island, self._balances.ravel())), (island.max() + 1, size)
        )
        line, t = np.nonzero(watched)
        lines, place = np.unique(line, return_inverse=True)
        shares = self._factors.solve(np.equal.outer(np.arange(len(watched)), lines).astype(float), "T").T[
            place
        ]
        row, k = np.nonzero(np.abs(shares) > 1e-12)
        limits = sparse.csr_array((shares[row, k], (row, self._solved[k, t[row]])), (len(line), size))
        sums = sparse.vstack([sparse.eye_array(size, format="csr")[self._others], islands, limits], "csr")
        room = np.r_[np.zeros(sums.shape[0] - len(line)), self.capacity[line, t]]
        matrix = sums @ self._injections
        matrix.data[np.abs(matrix.data) < 1e-9] = 0.0
        matrix.eliminate_zeros()
        rows = Rows(matrix, sums @ system.rows.lower - room, sums @ system.rows.upper + room)
        program = system.fixed(self.flows.ravel(), 0.0).replace(rows=rows)
        return replace(problem, system=program, constraints=[None] * rows.size), sums


class Overloaded(Exception):
    """A solution has shown lines that have to be watched."""


class OneNodeRun(Run):
    """Passes all that it finds on to the run of the whole problem."""

    def __init__(self, whole: Run, grid: Grid, watched: np.ndarray, before: "OneNodeRun | None") -> None:
        problem, self._sums = grid.one_node(watched)
        super().__init__(problem, whole.clock, whole.gap)
        self._whole, self._grid, self._watched = whole, grid, watched
        self.bound = whole.bound
        unwatched = problem.system.rows.size - watched.sum()
        self._keys = np.r_[:unwatched, unwatched + np.flatnonzero(watched)][problem.linking]
        if before is not None and before.prices is not None:
            self.prices = np.zeros(len(self._keys))
            self.prices[np.searchsorted(self._keys, before._keys)] = before.prices
        self.best = whole.best and whole.best._replace(duals=None)

    def _overloads(self, x: np.ndarray) -> bool:
        capacity = self._grid.capacity
        flows = np.abs(self._grid.with_flows(x)[self._grid.flows])
        if not (flows > capacity + 1e-5)[~self._watched].any():
            return False
        self._watched |= flows > NEARLY * capacity
        return True

    def inspect(self, x: np.ndarray) -> None:
        if self._overloads(x):
            raise Overloaded

    def offer(self, x: np.ndarray, duals: np.ndarray | None = None) -> bool:
        whole, rows = self._whole, self.problem.system.rows.size
        whole.raise_bound(self.bound)
        if not self._overloads(x):
            valid = whole.offer(
                self._grid.with_flows(x), None if duals is None else self._sums.T @ duals[:rows]
            )
        # The same commitment may well do on the whole network, which is cheaper to try than a restart.
        elif not ((valid := dispatch(whole, x)) and whole.reached):
            raise Overloaded
        self.best = whole.best and whole.best._replace(duals=None)
        return valid

    def keep_prices(self, prices: np.ndarray, duals: np.ndarray | None, value: float) -> None:
        super().keep_prices(prices, duals, value)
        if duals is not None:
            duals = self._sums.T @ duals[: self.problem.system.rows.size]
            self._whole.keep_prices(duals[self._whole.problem.linking], duals, value)

    def record(
        self, phase: str, value: float = nan, infeasibility: float = nan, penalty: float = nan
    ) -> None:
        whole = self._whole
        whole.raise_bound(self.bound)
        whole.subproblems.update(*self.subproblems.sides)
        whole.record(phase, value, infeasibility, penalty)
        self.history.append(whole.history[-1])


def with_lazy_lines(run: Run, solve: Callable[[Run], None]) -> None:
    """Call `solve` on the one-node problem, and again from its last prices whenever a line is overloaded."""
    grid = Grid(run.problem)
    watched = np.zeros(grid.flows.shape, bool)
    inner = None
    while True:
        inner = OneNodeRun(run, grid, watched, inner)
        try:
            solve(inner)
        except Overloaded:
            log.info("%d line-periods are watched", watched.sum())
            continue
        run.raise_bound(inner.bound)
        return
