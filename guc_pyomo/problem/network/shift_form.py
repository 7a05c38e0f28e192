"""The network by shift factors: each row on flows is a dense row on the injections.

It adds nothing for a line that never binds, so it is the smaller form wherever few lines do.
"""

import copy
from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.problem.lazy import VIOLATION
from guc_pyomo.problem.network import pools
from guc_pyomo.problem.network.form import FlowRow, GridData, NetworkForm, weights_of
from guc_pyomo.problem.network.pools import Pool
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program


class ShiftFactorForm(NetworkForm):
    most_new_limits = 12  # relieving those often relieves the rest
    nearly = 0.97  # a lower share saves rounds of solving, and adds dense rows that may never bind

    def __init__(self, data: GridData, balances: np.ndarray, growth: Growth) -> None:
        """`balances` is [bus, period]: the row of its island."""
        self._data = data
        self._balances = balances
        buses, periods = data.load.shape
        self._rows = [np.zeros(0, int)] * periods
        self._factors = [np.zeros((0, buses))] * periods
        self._pools: list[list[Pool]] = [[] for _ in range(periods)]
        self._retired: list[list[Pool]] = [[] for _ in range(periods)]
        self.entry_count = 0
        """How many entries its rows have in the injections' columns."""
        for t in range(periods):
            for sign, most in ((1, data.shed_max[:, t]), (-1, data.surplus_max[:, t])):
                for island in np.unique(balances[most > 0, t]).tolist():
                    self._add_pool(t, sign, np.flatnonzero((balances[:, t] == island) & (most > 0)), growth)

    def copy(self) -> "ShiftFactorForm":
        twin = copy.copy(self)
        twin._rows = list(self._rows)
        twin._factors = list(self._factors)
        twin._pools = [list(live) for live in self._pools]
        twin._retired = [list(retired) for retired in self._retired]
        return twin

    def express(self, t: int, rows: Sequence[FlowRow], growth: Growth) -> np.ndarray:
        data = self._data
        topology = data.lines.topology_in(t)
        weights = weights_of(rows, len(data.lines.names))
        factors = topology.shift_factors(weights)
        factors[np.abs(factors) < 1e-11] = 0.0  # the factorisation's noise
        from_load = (weights @ topology.flows(-data.load[:, [t]]))[:, 0].tolist()
        numbers = np.array(
            [growth.row(row.label, -inf, row.limit - mw) for row, mw in zip(rows, from_load, strict=True)]
        )
        entries = (sparse.csr_array(factors) @ data.injections_in(t)).tocoo()
        growth.enter(numbers[entries.row], entries.col, entries.data)
        self.entry_count += entries.nnz
        for pool in self._pools[t]:
            growth.enter(numbers, pool.column, pool.entries(factors))
        self._rows[t] = np.r_[self._rows[t], numbers]
        self._factors[t] = np.vstack([self._factors[t], factors])
        return numbers

    def congestion_prices(self, duals: np.ndarray) -> np.ndarray:
        prices = np.zeros(self._data.load.shape)
        for t, (rows, factors) in enumerate(zip(self._rows, self._factors, strict=True)):
            known = rows < len(duals)
            prices[:, t] = duals[rows[known]] @ factors[known]
        return prices

    def with_load(
        self, data: GridData, first: int, change: np.ndarray, system: Program
    ) -> tuple["ShiftFactorForm", Program] | None:
        """Return the form and the system with `change` [bus, period] added to the load from period `first`.

        `data` has the new load. Returns None if a bus could then shed load that has no column for it.
        """
        twin = copy.copy(self)
        twin._data = data
        twin._pools = list(self._pools)
        limits = system.rows.upper.copy()
        upper = system.upper.copy()
        for t, mw in enumerate(change.T, start=first):
            shed_max = data.shed_max[:, t]
            limits[self._rows[t]] += self._factors[t] @ mw
            twin._pools[t] = [pool.sized(shed_max) for pool in self._pools[t]]
            is_left = shed_max > 0
            for pool in (pool for pool in twin._pools[t] if pool.sign > 0):
                upper[pool.column] = shed_max[pool.buses].sum()
                is_left[pool.buses] = False
            if is_left.any():
                return None
        return twin, system.replace(rows=system.rows._replace(upper=limits), upper=upper)

    # Shed load and surplus, as pools

    def pool_columns(self) -> list[int]:
        """Return the columns of the pools that are in use."""
        return [pool.column for live in self._pools for pool in live]

    def shed_columns(self) -> list[int]:
        return [pool.column for live in self._pools for pool in live if pool.sign > 0]

    def relief(self, x: np.ndarray, sign: int) -> np.ndarray:
        amounts = np.zeros(self._data.load.shape)
        for t, (live, retired) in enumerate(zip(self._pools, self._retired, strict=True)):
            for pool in (*live, *retired):
                if pool.sign == sign and pool.column < len(x) and x[pool.column] > 0:
                    amounts[pool.buses, t] += x[pool.column] * pool.shares
        return amounts

    def relief_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        buses = len(self._data.load)
        entries = [
            (t * buses + pool.buses, np.full(len(pool.buses), pool.column), pool.sign * pool.shares)
            for t, live in enumerate(self._pools)
            for pool in live
        ]
        rows, columns, values = map(np.concatenate, zip([np.zeros(0, int)] * 3, *entries, strict=True))
        return rows, columns, values

    def refine(self, x: np.ndarray, duals: np.ndarray | None, periods: range, growth: Growth) -> None:
        for t in periods:
            self._split_pools(t, x, duals, growth)

    def _add_pool(self, t: int, sign: int, buses: np.ndarray, growth: Growth) -> None:
        data = self._data
        sizes = data.shed_max[buses, t] if sign > 0 else np.ones(len(buses))
        if sign > 0:
            column = growth.column(data.shed_price, sizes.sum(), period=t)
        else:
            column = growth.column(data.surplus_price, period=t)
        pool = Pool(column, sign, buses, sizes / (sizes.sum() or 1.0))
        self._pools[t].append(pool)
        growth.enter(self._balances[buses[0], t], column, sign)
        growth.enter(self._rows[t], column, pool.entries(self._factors[t]))

    def _split_pools(self, t: int, x: np.ndarray, duals: np.ndarray | None, growth: Growth) -> None:
        """Split each pool in use whose best-case PTDFs hide a violation of a watched row."""
        factors = self._factors[t]
        rows = self._rows[t]
        used = [pool for pool in self._pools[t] if len(rows) and x[pool.column] > VIOLATION / 10]
        if not used:
            return
        hidden_flows = np.array([x[pool.column] * pool.understatement(factors) for pool in used])
        is_violated = hidden_flows.sum(axis=0) + growth.excess(rows, x) > VIOLATION / 2
        known = np.zeros(0) if duals is None else duals
        row_prices = np.pad(known, (0, max(0, rows.max() + 1 - len(known))))
        for pool, hidden in zip(used, hidden_flows, strict=True):
            if hidden[is_violated].max(initial=0.0) > VIOLATION / 4 / len(used):
                self._pools[t] = [other for other in self._pools[t] if other is not pool]
                self._retired[t].append(pool)
                growth.retired.append(pool.column)
                price = self._data.shed_price if pool.sign > 0 else self._data.surplus_price
                net_cost = price - pool.sign * row_prices[self._balances[pool.buses[0], t]]
                weights = np.maximum(np.abs(row_prices[rows]), 1e-3 * price * is_violated)
                for buses in pools.split(pool.sign * factors, weights, net_cost, pool.buses):
                    self._add_pool(t, pool.sign, buses, growth)
