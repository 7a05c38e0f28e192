"""A large network as one balance for each island, with a line's limit brought in only once it is violated.

Every row here is a weighted sum of flows with an upper limit. It is a line's capacity, intact or after a
contingency; a tangent to the losses or to their cost; or one side of the equation for a flow that a modeler
uses.
A limit that has been given a row is said to be *watched*.

The network's *form* says what a flow is. A solve begins with shift factors, and changes to loops if many
lines bind. The rows keep their numbers through that change.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.problem.lazy import VIOLATION, Accuracy, LazyRows
from guc_pyomo.problem.network.form import FlowRow, GridData, NetworkForm, most_supply
from guc_pyomo.problem.network.loop_form import LoopForm
from guc_pyomo.problem.network.loss_cuts import EXACT, LossRelaxation
from guc_pyomo.problem.network.shift_form import ShiftFactorForm
from guc_pyomo.results import Result
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program
from guc_pyomo.tables.wording import periods_text, some

LOSS_ERROR = 1e-4
"""The share of a period's loss cost that its tangents may miss. The bound can be short by as much."""
SECURE_FACTOR = 3
"""A grid with contingencies counts as congested only with this many times the limits. Most of its watched
limits never bind, and shift factors then stay the faster form."""


class LineLimit(NamedTuple):
    line: int
    contingency: int | None
    """Its place among those that the period's topology secures."""
    side: int
    period: int


class Grid(LazyRows):
    adds_rows = True

    def __init__(self, data: GridData, growth: Growth) -> None:
        self.relaxation = LossRelaxation(data, growth) if data.lines.loss_factor.any() else None
        """Given if the lines withdraw their losses."""
        self.data = data = data if self.relaxation is None else self.relaxation.data
        self._accuracy = Accuracy()
        self._cuts: tuple[int, ...] = ()
        """The rows of the cuts on the losses."""
        lines = data.lines
        self._buses, periods = data.load.shape
        self._topology = [lines.topology_in(t) for t in range(periods)]
        self._emergency = np.where(
            np.isnan(lines.emergency_capacity), lines.capacity, lines.emergency_capacity
        )
        has_price = ~np.isnan(lines.overload_price)
        self.adds_costs = bool(has_price.any())
        self.is_soft = bool((has_price | np.isinf(self._emergency).all(axis=1)).all())
        self._overload = data.columns["overload"].copy()
        self._focus: range | None = None
        withdrawals = 0, max(0, data.injection.shape[1] - growth.before.width)
        self._compiled_bounds = [
            np.pad(ends, withdrawals) for ends in (growth.before.lower, growth.before.upper)
        ]
        self.watched: dict[LineLimit, int] = {}
        """The row of each."""
        self._waiting = 0
        """How many violated limits the last round has left out."""
        self._flow_rows: dict[int, tuple[int, FlowRow]] = {}
        """By its number, each row's period and what it states."""
        self.balances = np.transpose([self._add_balances(t, growth) for t in range(periods)])
        """[bus, period]: the row of its island."""
        self.form: NetworkForm = ShiftFactorForm(data, self.balances, growth)
        self._loss_costs = np.array(
            [growth.column(1.0, period=t) for t in range(periods)] if lines.loss_price.any() else [], int
        )
        for t in range(periods):
            self._add_rows(t, list(self._definitions(t)), growth)

    def copy(self) -> "Grid":
        twin = copy.copy(self)
        twin.watched = dict(self.watched)
        twin._flow_rows = dict(self._flow_rows)
        twin._overload = self._overload.copy()
        twin.form = self.form.copy()
        return twin

    def with_accuracy(self, accuracy: Accuracy) -> "Grid":
        twin = self.copy()
        twin._accuracy = accuracy
        return twin

    def focused(self, periods: range) -> "Grid":
        twin = copy.copy(self)
        twin._focus = periods
        return twin

    def is_too_dense(self, limits_per_period: int, entries: int) -> bool:
        """Return whether this many limits are watched or waiting, whose rows hold this many shift factors."""
        if not isinstance(self.form, ShiftFactorForm):
            return False
        rows = len(self._flow_rows) - len(self._cuts) + self._waiting
        mean_length = self.form.entry_count / max(len(self._flow_rows), 1)
        factor = SECURE_FACTOR if self.data.lines.contingencies else 1
        return rows >= factor * limits_per_period * len(self._topology) and rows * mean_length >= entries

    def by_loops(self, growth: Growth) -> "Grid":
        """Return the grid in the loop form, and restate its rows in `growth`."""
        assert isinstance(self.form, ShiftFactorForm)
        # A solve may have narrowed some bounds for a while, or a new forecast may have widened them.
        bounds = self._compiled_bounds, (growth.before.lower, growth.before.upper)
        supply = np.maximum(*(most_supply(self.data, *ends) for ends in bounds))
        twin = self.copy()
        form = twin.form = LoopForm(self.data, self.balances, self.form, supply, growth)
        for key in [key for key in self.watched if twin._is_bound(key)]:
            growth.restate(twin.watched[key], inf)
            del twin._flow_rows[twin.watched.pop(key)]
        for number, (t, row) in twin._flow_rows.items():
            growth.restate(number, row.limit)
            form.enter(t, [row], np.array([number]), growth)
            growth.enter(number, row.columns, row.coefficients)
        return twin

    def with_load(self, first: int, change: np.ndarray, system: Program) -> tuple["Grid", Program] | None:
        """Return the grid and the system with `change` [bus, period] added to the load from period `first`.

        Returns None if they have to be compiled again for that.
        """
        if not isinstance(self.form, ShiftFactorForm):
            return None
        data = self.data
        periods = slice(first, first + change.shape[1])
        load = data.load.copy()
        load[:, periods] += change
        demand = data.demand.copy()
        demand[:, periods] += change
        twin = copy.copy(self)
        twin.data = replace(data, load=load, demand=demand, shed_max=demand.clip(0) * data.may_shed)
        rows = system.rows._replace(lower=system.rows.lower.copy(), upper=system.rows.upper.copy())
        islands = self.balances[:, periods]
        rows.lower[islands] = 0.0
        np.add.at(rows.lower, islands, load[:, periods])
        rows.upper[islands] = rows.lower[islands]
        if (moved := self.form.with_load(twin.data, first, change, system.replace(rows=rows))) is None:
            return None
        twin.form = moved[0]
        return twin, moved[1]

    def shed_columns(self) -> list[int]:
        """Return the columns that stand for shed load."""
        own = self.data.columns["shed"]
        return [*own[own >= 0].tolist(), *self.form.shed_columns()]

    def _add_balances(self, t: int, growth: Growth) -> np.ndarray:
        """Add a balance for each island. Returns each bus's row."""
        island = self._topology[t].island
        entries = self.data.injections_in(t).tocoo()
        loads = np.bincount(island, self.data.load[:, t])
        rows = growth.equations([f"island[{k + 1},{t + 1}]" for k in range(len(loads))], loads)[island]
        growth.enter(rows[entries.row], entries.col, entries.data)
        return np.asarray(rows)

    def _definitions(self, t: int) -> Iterator[FlowRow]:
        """Yield both sides of the equation of each flow, and each sum of flows, that has a variable."""
        data = self.data
        columns = data.columns["flow"][:, t]
        used = np.flatnonzero(columns >= 0).tolist()
        sums = [(f"flow[{data.lines.names[k]}", {k: 1.0}, columns[k]) for k in used]
        sums += [(f"sum_of_flows[{k}", lines, own[t]) for k, (lines, own) in enumerate(data.sums, start=1)]
        for name, lines, column in sums:
            for side in (1, -1):
                weights = side * np.array([*lines.values()])
                yield FlowRow(
                    f"{name},{side},{t + 1}]", np.array([*lines]), weights, 0.0, np.array([column]), -side
                )

    def _add_rows(self, t: int, rows: list[FlowRow], growth: Growth) -> list[int]:
        numbers: list[int] = self.form.express(t, rows, growth).tolist() if rows else []
        for number, row in zip(numbers, rows, strict=True):
            self._flow_rows[number] = t, row
            growth.enter(number, row.columns, row.coefficients)
        return numbers

    def _is_bound(self, key: LineLimit) -> bool:
        """Return whether the form keeps this limit as a bound of the line's flow."""
        is_hard = np.isnan(self.data.lines.overload_price[key.line])
        return bool(self.form.bounds_flows and key.contingency is None and is_hard)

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
        for key in dict.fromkeys(keys):
            if key not in self.watched and self.limit(key) < inf and not self._is_bound(key):
                by_period[key.period].append(key)
        for t, new in by_period.items():
            rows = [self._limit_row(key, growth) for key in new]
            self.watched.update(zip(new, self._add_rows(t, rows, growth), strict=True))

    def _limit_row(self, key: LineLimit, growth: Growth) -> FlowRow:
        """Return the row of a limit. A line with a price gets its overload's column, if it has none yet."""
        line, contingency, side, t = key
        price = self.data.lines.overload_price[line]
        if not np.isnan(price) and self._overload[line, t] < 0:
            self._overload[line, t] = growth.column(price, period=t)
        lines, weights = self._topology[t].weights(line, contingency)
        label = f"limit[{self.data.lines.names[line]},{self.contingency(key)},{side},{t + 1}]"
        overload = np.array([] if np.isnan(price) else [self._overload[line, t]], int)
        return FlowRow(label, lines, side * weights, self.limit(key), overload)

    def flows(self, x: np.ndarray) -> np.ndarray:
        data = self.data
        injections = (data.injection @ x[: data.injection.shape[1]]).reshape(-1, self._buses).T
        injections = injections + self.form.relief(x, 1) - self.form.relief(x, -1) - data.load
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
        self.form.refine(x, duals, periods, growth)
        true = flows if self.relaxation is None else self._add_loss_cuts(x, duals, flows, periods, growth)
        violated = self._violated(x, true)
        others = self._nearly_violated(violated, true) if self._focus is None else self._later(violated)
        self.watch([*violated, *others], growth)
        self._add_loss_cost_tangents(x, flows, growth)

    def _violated(self, x: np.ndarray, flows: np.ndarray) -> list[LineLimit]:
        """In each period, the most violated limits that are not watched yet: at most one for each line."""
        paid = np.where(self._overload >= 0, x[self._overload], 0.0)
        worst_flow, worst_contingency = self._worst(flows, self._emergency + paid)
        excess_intact = np.abs(flows) - self.data.lines.capacity - paid
        excess_after = np.abs(worst_flow) - self._emergency - paid
        excess = np.maximum(excess_intact, excess_after)
        keys = []
        self._waiting = 0
        for t in np.flatnonzero((excess > VIOLATION).any(axis=0)).tolist():
            new = []
            for line in np.argsort(-excess[:, t])[: (excess[:, t] > VIOLATION).sum()].tolist():
                is_intact = excess_intact[line, t] >= excess_after[line, t]
                side = 1 if (flows if is_intact else worst_flow)[line, t] > 0 else -1
                key = LineLimit(line, None if is_intact else int(worst_contingency[line, t]), side, t)
                if key not in self.watched and not self._is_bound(key):
                    new.append(key)
            keys += new[: self.form.most_new_limits]
            self._waiting += len(new[self.form.most_new_limits :])
        return keys

    def _nearly_violated(self, violated: list[LineLimit], flows: np.ndarray) -> Iterator[LineLimit]:
        """The same limits in the other periods in which they are nearly violated."""
        limits = dict.fromkeys(
            (key.line, key.contingency, key.side, self._topology[key.period]) for key in violated
        )
        for line, contingency, side, topology in limits:
            members, weights = topology.weights(line, contingency)
            rating = (self.data.lines.capacity if contingency is None else self._emergency)[line]
            loaded = np.flatnonzero(side * weights @ flows[members] > self.form.nearly * rating).tolist()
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

    def _add_loss_cost_tangents(self, x: np.ndarray, flows: np.ndarray, growth: Growth) -> None:
        if len(self._loss_costs):
            price = self.data.lines.loss_price
            costs = price @ flows**2
            lossy = np.flatnonzero(price)
            for t in np.flatnonzero(costs - x[self._loss_costs] > LOSS_ERROR * costs + 1e-6).tolist():
                slopes = 2 * (price * flows[:, t])[lossy]
                label = f"losses[{len(self._flow_rows)},{t + 1}]"
                self._add_rows(t, [FlowRow(label, lossy, slopes, costs[t], self._loss_costs[[t]])], growth)

    def bus_duals(self, duals: np.ndarray) -> np.ndarray:
        """[bus, period]: the cost of a MW more load. Rows past the end of `duals` have none."""
        return np.asarray(duals[self.balances] + self.form.congestion_prices(duals))

    # Losses as withdrawals

    def _add_loss_cuts(
        self, x: np.ndarray, duals: np.ndarray | None, flows: np.ndarray, periods: range, growth: Growth
    ) -> np.ndarray:
        """Add the cuts that x violates. Returns the flows with the losses withdrawn at the right buses."""
        relaxation = self.relaxation
        assert relaxation is not None
        is_seen = np.isin(np.arange(flows.shape[1]), periods)
        if np.abs(relaxation.mismatch(x, flows)[:, is_seen]).max() <= EXACT:
            return flows
        settled = relaxation.settled_flows(x, flows) * is_seen
        excused = np.zeros(len(is_seen))
        cut_periods = np.array([self._flow_rows[number][0] for number in self._cuts], int)
        np.maximum.at(excused, cut_periods, growth.excess(np.array(self._cuts, int), x))
        cuts = set(self._cuts)
        limits = [entry for number, entry in self._flow_rows.items() if number not in cuts]
        prices = None if duals is None else self.prices_without_losses(duals)
        negligible = relaxation.negligible_cost(self._accuracy)
        for base in (
            relaxation.weights_from_prices(prices),
            relaxation.weights_from_limits(limits, x, settled),
        ):
            for t, row in relaxation.cuts(base * is_seen, x, flows, settled, excused, negligible):
                label = f"loss_cut[{len(self._cuts) + 1},{t + 1}]"
                self._cuts += (*self._add_rows(t, [row._replace(label=label)], growth),)
        return settled

    @property
    def cut_count(self) -> int:
        return len(self._cuts)

    def cut_rows(self, is_wanted: np.ndarray) -> np.ndarray:
        """Return the rows of the cuts on the losses in the periods for which `is_wanted` is true."""
        return np.array([number for number in self._cuts if is_wanted[self._flow_rows[number][0]]], int)

    def prices_without_losses(self, duals: np.ndarray) -> np.ndarray:
        """Return `bus_duals` without the marginal losses, which are the part that comes from the cuts."""
        assert self.relaxation is not None
        weights = np.zeros(self._overload.shape)
        for number in self._cuts:
            if number < len(duals) and duals[number]:
                t, row = self._flow_rows[number]
                weights[row.lines, t] += duals[number] * row.weights
        return self.bus_duals(duals) - self.relaxation.losses.effect_on(weights)

    def marginal_losses(self, duals: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Return the LMPs less the `bus_duals`, in a dispatch with exact losses."""
        if self.relaxation is None:
            return np.zeros(self.data.load.shape)
        base = self.prices_without_losses(duals)
        return self.relaxation.losses.prices_with_losses(base, flows) - self.bus_duals(duals)
