"""A large network as one balance for each island, with a line's limit brought in only once it is violated.

Flows are a linear function of the injections, by the power transfer distribution factors (PTDFs). So every
row here is a weighted sum of flows with an upper limit. It is a line's capacity, intact or after a
contingency; a tangent to the cost of losses; or one side of the equation for a flow that a modeler uses.
A limit that has been given a row is said to be *watched*.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.components.network.lines import Lines
from guc_pyomo.problem.lazy import VIOLATION, LazyRows
from guc_pyomo.problem.network import pools
from guc_pyomo.problem.network.pools import Pool
from guc_pyomo.results import Result
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program
from guc_pyomo.tables.wording import periods_text, some

NEARLY = 0.97
"""A limit that is violated in one period is also watched where it is loaded past this share of its rating.
A lower share saves rounds of solving, and adds dense rows that may never bind."""

ROUND = 12
"""The most violated limits of one period that a round brings in. Relieving those often relieves the rest."""

LOSS_ERROR = 1e-4
"""The share of a period's loss cost that its tangents may miss. The bound can be short by as much."""


class LineLimit(NamedTuple):
    line: int
    contingency: int | None
    """Its place among those that the period's topology secures."""
    side: int
    period: int


@dataclass
class GridData:
    """Arrays are [line, period] or [bus, period], and prices are per MW and period."""

    lines: Lines
    injection: sparse.csr_array
    """[period x bus, column]"""
    load: np.ndarray
    """Less any constant injections that a modeler has added."""
    demand: np.ndarray
    """The load itself."""
    shed_max: np.ndarray
    surplus_max: np.ndarray
    shed_price: float
    surplus_price: float
    columns: dict[str, np.ndarray]
    """For flow, overload, shed and surplus: the column of each variable that a modeler uses, or -1."""
    sums: Sequence[tuple[dict[int, float], list[int]]] = ()
    """The weighted sums of flows that constraints use: the weight of each line, and the sum's column by
    period."""
    has_shed_price: bool = False

    @property
    def may_shed(self) -> np.ndarray:
        """[bus, period]: whether its shed load is a part of a pool."""
        return np.asarray(self.has_shed_price & (self.columns["shed"] < 0))


class Grid(LazyRows):
    adds_rows = True

    def __init__(self, data: GridData, growth: Growth) -> None:
        self.data = data
        lines = data.lines
        self._buses, periods = data.load.shape
        self._topology = {t: topology for ts, topology in lines.topologies for t in ts.tolist()}
        self._emergency = np.where(
            np.isnan(lines.emergency_capacity), lines.capacity, lines.emergency_capacity
        )
        has_price = ~np.isnan(lines.overload_price)
        self.adds_costs = bool(has_price.any())
        self.is_soft = bool((has_price | np.isinf(self._emergency).all(axis=1)).all())
        self._overload = data.columns["overload"].copy()
        self._focus: range | None = None
        self.watched: dict[LineLimit, int] = {}
        """The row of each."""
        self._rows = [np.zeros(0, int)] * periods
        self._factors = [np.zeros((0, self._buses))] * periods
        self._pools: list[list[Pool]] = [[] for _ in range(periods)]
        self._retired: list[list[Pool]] = [[] for _ in range(periods)]
        self.balances = np.zeros(data.load.shape, int)
        """[bus, period]: the row of its island."""
        for t in range(periods):
            self._add_balances(t, growth)
        self._losses = np.array(
            [growth.column(1.0, period=t) for t in range(periods)] if lines.loss_price.any() else [], int
        )
        used = defaultdict[int, list[tuple[int, int]]](list)
        for line, t in np.argwhere(data.columns["flow"] >= 0).tolist():
            used[t] += [(line, 1), (line, -1)]
        for t, sides in used.items():
            weights = [(np.array([line]), np.array([side])) for line, side in sides]
            labels = [f"flow[{lines.names[line]},{side},{t + 1}]" for line, side in sides]
            rows = self._add_rows(t, weights, np.zeros(len(sides)), labels, growth)
            growth.enter(rows, data.columns["flow"][[line for line, _ in sides], t], -np.array(sides)[:, 1])
        for t in range(periods if data.sums else 0):
            self._define_sums(t, growth)

    def copy(self) -> "Grid":
        twin = copy.copy(self)
        twin.watched = dict(self.watched)
        twin._overload = self._overload.copy()
        twin._rows = list(self._rows)
        twin._factors = list(self._factors)
        twin._pools = [list(live) for live in self._pools]
        twin._retired = [list(retired) for retired in self._retired]
        return twin

    def focused(self, periods: range) -> "Grid":
        twin = copy.copy(self)
        twin._focus = periods
        return twin

    def with_load(self, first: int, change: np.ndarray, system: Program) -> tuple["Grid", Program] | None:
        """Return the grid and the system with `change` [bus, period] added to the load from period `first`.

        Returns None if a bus could then shed load that has no column for it.
        """
        data = self.data
        periods = slice(first, first + change.shape[1])
        load = data.load.copy()
        load[:, periods] += change
        demand = data.demand.copy()
        demand[:, periods] += change
        shed_max = demand.clip(0) * data.may_shed
        twin = copy.copy(self)
        twin.data = replace(data, load=load, demand=demand, shed_max=shed_max)
        twin._pools = list(self._pools)
        rows = system.rows._replace(lower=system.rows.lower.copy(), upper=system.rows.upper.copy())
        upper = system.upper.copy()
        for t, mw in enumerate(change.T, start=first):
            islands = self.balances[:, t]
            rows.lower[islands] = 0.0
            np.add.at(rows.lower, islands, load[:, t])
            rows.upper[islands] = rows.lower[islands]
            rows.upper[self._rows[t]] += self._factors[t] @ mw
            pools = twin._pools[t] = [pool.sized(shed_max[:, t]) for pool in self._pools[t]]
            is_left = shed_max[:, t] > 0
            for pool in (pool for pool in pools if pool.sign > 0):
                upper[pool.column] = shed_max[pool.buses, t].sum()
                is_left[pool.buses] = False
            if is_left.any():
                return None
        return twin, system.replace(rows=rows, upper=upper)

    def shed_columns(self) -> list[int]:
        """Return the columns that stand for shed load."""
        own = self.data.columns["shed"]
        return [*own[own >= 0].tolist(), *(p.column for pools in self._pools for p in pools if p.sign > 0)]

    def _define_sums(self, t: int, growth: Growth) -> None:
        sides = [(k, side) for k in range(len(self.data.sums)) for side in (1, -1)]
        weights = [(np.array([*lines]), np.array([*lines.values()])) for lines, _ in self.data.sums]
        signed = [(weights[k][0], side * weights[k][1]) for k, side in sides]
        labels = [f"sum_of_flows[{k + 1},{side},{t + 1}]" for k, side in sides]
        rows = self._add_rows(t, signed, np.zeros(len(sides)), labels, growth)
        growth.enter(rows, np.array([self.data.sums[k][1][t] for k, _ in sides]), -np.array(sides)[:, 1])

    def _at(self, t: int) -> sparse.csr_array:
        return self.data.injection[t * self._buses : (t + 1) * self._buses]

    def _add_balances(self, t: int, growth: Growth) -> None:
        island = self._topology[t].island
        entries = self._at(t).tocoo()
        loads = np.bincount(island, self.data.load[:, t]).tolist()
        rows = np.array([growth.row(f"island[{k + 1},{t + 1}]", load, load) for k, load in enumerate(loads)])
        self.balances[:, t] = rows[island]
        growth.enter(self.balances[entries.row, t], entries.col, entries.data)
        for sign, most in ((1, self.data.shed_max[:, t]), (-1, self.data.surplus_max[:, t])):
            for k in np.unique(island[most > 0]).tolist():
                self._add_pool(t, sign, np.flatnonzero((island == k) & (most > 0)), growth)

    def _add_pool(self, t: int, sign: int, buses: np.ndarray, growth: Growth) -> None:
        data = self.data
        sizes = data.shed_max[buses, t] if sign > 0 else np.ones(len(buses))
        if sign > 0:
            column = growth.column(data.shed_price, sizes.sum(), period=t)
        else:
            column = growth.column(data.surplus_price, period=t)
        pool = Pool(column, sign, buses, sizes / (sizes.sum() or 1.0))
        self._pools[t].append(pool)
        growth.enter(self.balances[buses[0], t], column, sign)
        growth.enter(self._rows[t], column, pool.entries(self._factors[t]))

    def _add_rows(
        self,
        t: int,
        sums: list[tuple[np.ndarray, np.ndarray]],
        limits: np.ndarray,
        labels: list[str],
        growth: Growth,
    ) -> np.ndarray:
        """Each of `sums` is some lines and the weights of their flows."""
        topology = self._topology[t]
        starts = np.cumsum([0, *(len(lines) for lines, _ in sums)])
        lines, values = map(np.concatenate, zip(*sums, strict=True))
        weights = sparse.csr_array((values.astype(float), lines, starts), (len(sums), len(self._overload)))
        factors = topology.shift_factors(weights)
        factors[np.abs(factors) < 1e-11] = 0.0  # the factorisation's noise
        room = limits - (weights @ topology.flows(-self.data.load[:, [t]]))[:, 0]
        rows = np.array(
            [growth.row(label, -inf, limit) for label, limit in zip(labels, room.tolist(), strict=True)]
        )
        entries = (sparse.csr_array(factors) @ self._at(t)).tocoo()
        growth.enter(rows[entries.row], entries.col, entries.data)
        for pool in self._pools[t]:
            growth.enter(rows, pool.column, pool.entries(factors))
        self._rows[t] = np.r_[self._rows[t], rows]
        self._factors[t] = np.vstack([self._factors[t], factors])
        return rows

    def limit(self, key: LineLimit) -> float:
        return float(
            (self.data.lines.capacity if key.contingency is None else self._emergency)[key.line, key.period]
        )

    def contingency(self, key: LineLimit) -> str:
        if key.contingency is None:
            return ""
        return self.data.lines.contingencies[self._topology[key.period].secured[key.contingency][0]][0]

    def flow_of(self, key: LineLimit, flows: np.ndarray) -> float:
        lines, weights = self._topology[key.period].weights(key.line, key.contingency)
        return float(weights @ flows[lines, key.period])

    def watch(self, keys: list[LineLimit], growth: Growth) -> None:
        by_period = defaultdict(list)
        lines = self.data.lines
        for key in dict.fromkeys(keys):
            if key not in self.watched and self.limit(key) < inf:
                by_period[key.period].append(key)
        for t, new in by_period.items():
            sums = [self._topology[t].weights(key.line, key.contingency) for key in new]
            sums = [(members, key.side * weights) for key, (members, weights) in zip(new, sums, strict=True)]
            labels = [f"limit[{lines.names[k.line]},{self.contingency(k)},{k.side},{t + 1}]" for k in new]
            rows = self._add_rows(t, sums, np.array([self.limit(key) for key in new]), labels, growth)
            for key, row in zip(new, rows.tolist(), strict=True):
                self.watched[key] = row
                if not np.isnan(price := lines.overload_price[key.line]):
                    if self._overload[key.line, t] < 0:
                        self._overload[key.line, t] = growth.column(price, period=t)
                    growth.enter(row, self._overload[key.line, t], -1.0)

    def pooled(self, x: np.ndarray, sign: int) -> np.ndarray:
        """[bus, period]: the shedding or the surplus that the pools stand for."""
        amounts = np.zeros(self.data.load.shape)
        for t, (live, retired) in enumerate(zip(self._pools, self._retired, strict=True)):
            for pool in (*live, *retired):
                if pool.sign == sign and pool.column < len(x) and x[pool.column] > 0:
                    amounts[pool.buses, t] += x[pool.column] * pool.shares
        return amounts

    def flows(self, x: np.ndarray) -> np.ndarray:
        data = self.data
        injections = (data.injection @ x[: data.injection.shape[1]]).reshape(-1, self._buses).T
        injections = injections + self.pooled(x, 1) - self.pooled(x, -1) - data.load
        flows = np.zeros(self._overload.shape)
        for periods, topology in data.lines.topologies:
            flows[:, periods] = topology.flows(injections[:, periods])
        return flows

    def _worst(self, flows: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        worst = np.zeros(flows.shape)
        cause = np.zeros(flows.shape, int)
        for periods, topology in self.data.lines.topologies:
            worst[:, periods], cause[:, periods] = topology.worst(flows[:, periods], limits[:, periods])
        return worst, cause

    def overloads(self, flows: np.ndarray) -> np.ndarray:
        """[line, period]: the worst excess of each line that has a price for it."""
        lines = self.data.lines
        soft = ~np.isnan(lines.overload_price)[:, None]
        after = np.abs(self._worst(flows, np.where(soft, self._emergency, inf))[0]) - self._emergency
        return np.where(soft, np.maximum(np.maximum(np.abs(flows) - lines.capacity, after), 0.0), 0.0)

    def anticipate(self, earlier: Result, growth: Growth) -> None:
        lines = self.data.lines
        keys = []
        table = earlier.congestion.fillna({"contingency": ""})
        numbers = {name: k for k, name in enumerate(lines.names)}
        for periods, topology in lines.topologies:
            places: dict[str, int | None] = {
                lines.contingencies[c][0]: k for k, (c, _) in enumerate(topology.secured)
            }
            places[""] = None
            for row in table[table["period"].isin(periods + 1)].to_dict("records"):
                if row["line"] in numbers and row["contingency"] in places:
                    side = 1 if row["flow"] > 0 else -1
                    keys.append(
                        LineLimit(numbers[row["line"]], places[row["contingency"]], side, row["period"] - 1)
                    )
        self.watch(keys, growth)

    def limit_rows(self) -> np.ndarray:
        return np.array(list(self.watched.values()), dtype=int)

    def describe(self, excess: np.ndarray) -> str:
        totals = defaultdict[int, float](float)
        names = defaultdict[int, dict[str, None]](dict)
        for key, mw in zip(self.watched, excess.tolist(), strict=True):
            if mw > 0:
                after = f" after contingency {name}" if (name := self.contingency(key)) else ""
                totals[key.period + 1] += mw
                names[key.period + 1][self.data.lines.names[key.line] + after] = None
        t = min(totals)
        others = f". So would lines in {periods_text(totals.keys() - {t})}" if len(totals) > 1 else ""
        amount = f"{totals[t]:.3g} MW in all (line {some(list(names[t]), 5)})"
        return f"period {t}: lines would have to exceed their limits by {amount}{others}"

    def separate(self, x: np.ndarray, duals: np.ndarray | None, is_schedule: bool, growth: Growth) -> None:
        periods = self._focus or range(len(self._topology))
        flows = self.flows(x)
        flows[:, : periods.start] = flows[:, periods.stop :] = 0.0
        for t in periods:
            self._split_pools(t, x, duals, growth)
        violated = self._violated(x, flows)
        others = self._nearly_violated(violated, flows) if self._focus is None else self._later(violated)
        self.watch([*violated, *others], growth)
        self._add_loss_tangents(x, flows, growth)

    def _violated(self, x: np.ndarray, flows: np.ndarray) -> list[LineLimit]:
        """In each period, the most violated limits that are not watched yet: at most one for each line."""
        paid = np.where(self._overload >= 0, x[self._overload], 0.0)
        worst_flow, worst_contingency = self._worst(flows, self._emergency + paid)
        excess_intact = np.abs(flows) - self.data.lines.capacity - paid
        excess_after = np.abs(worst_flow) - self._emergency - paid
        excess = np.maximum(excess_intact, excess_after)
        keys = []
        for t in np.flatnonzero((excess > VIOLATION).any(axis=0)).tolist():
            new = []
            for line in np.argsort(-excess[:, t])[: (excess[:, t] > VIOLATION).sum()].tolist():
                is_intact = excess_intact[line, t] >= excess_after[line, t]
                side = 1 if (flows if is_intact else worst_flow)[line, t] > 0 else -1
                key = LineLimit(line, None if is_intact else int(worst_contingency[line, t]), side, t)
                if key not in self.watched:
                    new.append(key)
            keys += new[:ROUND]
        return keys

    def _nearly_violated(self, violated: list[LineLimit], flows: np.ndarray) -> Iterator[LineLimit]:
        """The same limits in the other periods in which they are loaded past NEARLY."""
        limits = dict.fromkeys(
            (key.line, key.contingency, key.side, self._topology[key.period]) for key in violated
        )
        for line, contingency, side, topology in limits:
            members, weights = topology.weights(line, contingency)
            rating = (self.data.lines.capacity if contingency is None else self._emergency)[line]
            loaded = np.flatnonzero(side * weights @ flows[members] > NEARLY * rating).tolist()
            yield from (
                LineLimit(line, contingency, side, t) for t in loaded if self._topology[t] is topology
            )

    def _later(self, violated: list[LineLimit]) -> Iterator[LineLimit]:
        """Return the same limits in the later periods, where they are likely to be violated too."""
        for key in violated:
            later = range(key.period + 1, len(self._topology))
            yield from (
                key._replace(period=t) for t in later if self._topology[t] is self._topology[key.period]
            )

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
                price = self.data.shed_price if pool.sign > 0 else self.data.surplus_price
                net_cost = price - pool.sign * row_prices[self.balances[pool.buses[0], t]]
                weights = np.maximum(np.abs(row_prices[rows]), 1e-3 * price * is_violated)
                for buses in pools.split(pool.sign * factors, weights, net_cost, pool.buses):
                    self._add_pool(t, pool.sign, buses, growth)

    def _add_loss_tangents(self, x: np.ndarray, flows: np.ndarray, growth: Growth) -> None:
        if len(self._losses):
            price = self.data.lines.loss_price
            costs = price @ flows**2
            lossy = np.flatnonzero(price)
            for t in np.flatnonzero(costs - x[self._losses] > LOSS_ERROR * costs + 1e-6).tolist():
                tangent = (lossy, 2 * (price * flows[:, t])[lossy])
                label = f"losses[{len(self._rows[t])},{t + 1}]"
                growth.enter(self._add_rows(t, [tangent], costs[[t]], [label], growth), self._losses[t], -1.0)

    def bus_duals(self, duals: np.ndarray) -> np.ndarray:
        """[bus, period]: the cost of a MW more load. Rows past the end of `duals` have none."""
        prices = duals[self.balances]
        for t, (rows, factors) in enumerate(zip(self._rows, self._factors, strict=True)):
            known = rows < len(duals)
            prices[:, t] += duals[rows[known]] @ factors[known]
        return np.asarray(prices)
