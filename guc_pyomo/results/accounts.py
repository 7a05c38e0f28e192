"""What follows from a schedule and its prices: costs by kind, each device's accounts, fuel and constraints.

The amounts are the validator's, so they add up to the schedule's cost whichever method found it.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.registry import present
from guc_pyomo.results.result import Result
from guc_pyomo.results.tables import Tables
from guc_pyomo.results.totals import months
from guc_pyomo.tables.long import long_table, rounded, table_column, texts
from guc_pyomo.validator.audit import Audit, Ledger, positions
from guc_pyomo.validator.constraints import block_totals, sums

EDIT = "Added by the edit"
_LABELS = {
    "lines": "Losses and overloads",
    "reserve_products": "Reserve shortfalls",
    "reservoirs": "Water used",
    "constraints": "Constraint violations",
}


def costed(case: Case, result: Result, is_unfinished: bool = False) -> Ledger:
    """The validator's record of the schedule's costs and injections.

    An outside component need not say which device a cost belongs to. That cost is then a charge with one
    more row than the component has devices, in the last period.
    """
    ledger = Ledger(case, result, only_costs=True, is_unfinished=is_unfinished)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for component in present(case):
            audit = Audit(ledger, component.table, component.output, component.key)
            known = len(ledger.charges)
            cost = component.check(case, result, audit)
            rest = cost - sum(charge.amounts.sum() for charge in ledger.charges[known:])
            if abs(rest) > 1e-9 * abs(cost):
                amounts = np.zeros((1 if len(audit.names) == 1 else len(audit.names) + 1, case.n_periods))
                amounts[-1, -1] = rest
                audit.charge("variable", amounts)
    return ledger


def costs_by_period(case: Case, ledger: Ledger) -> dict[tuple[str, str], np.ndarray]:
    """By category and kind. Thermal units go by their category, and other devices by their table."""
    titles = {component.table: component.title for component in present(case)} | _LABELS
    costs = defaultdict[tuple[str, str], np.ndarray](lambda: np.zeros(case.n_periods))
    for table, kind, amounts in ledger.charges:
        if table == "thermal":
            labels = np.array([label or titles[table] for label in case.column(table, "category")])
            for label in np.unique(labels).tolist():
                costs[label, kind] += amounts[labels == label].sum(axis=0)
        elif table != "buses":
            costs[titles[table], kind] += amounts.sum(axis=0)
    for label, column, price in (
        ("Shed load", "shed", case.shed_price),
        ("Surplus", "surplus", case.surplus_price),
    ):
        if price:
            costs[label, "penalty"] += (
                case.period_hours * price * by_bus(case, ledger.result, column).sum(axis=0)
            )
    return dict(sorted(costs.items()))


def cost_frame(rows: list[tuple[int, str, str, float]]) -> pd.DataFrame:
    """The table `costs`, from rows of a period, a category, a kind and a cost."""
    periods, categories, kinds, costs = np.array([row for row in rows if row[3]], object).reshape(-1, 4).T
    columns = {
        "period": periods.astype(int),
        "category": table_column(categories),
        "cost": costs.astype(float),
        "kind": table_column(kinds),
    }
    return pd.DataFrame(columns, copy=False)


def run_starts(labels: np.ndarray) -> np.ndarray:
    """Where each run of equal labels begins, such as the periods of one month; counted from 0."""
    return np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1]


def _cost_table(case: Case, ledger: Ledger, result: Result) -> pd.DataFrame:
    firsts = run_starts(months(case.timestamps, case.n_periods, case.period_hours))
    costs = costs_by_period(case, ledger)
    totals = {key: np.add.reduceat(amounts, firsts) for key, amounts in costs.items()}
    rows = [
        (first + 1, *key, total[k])
        for k, first in enumerate(firsts.tolist())
        for key, total in totals.items()
    ]
    added = (result.cost or 0.0) - sum(row[3] for row in rows)
    if result.edited and abs(added) > 1e-9 * abs(result.cost or 0.0):
        rows.append((1, EDIT, "edit", added))
    return cost_frame(rows)


def study_tables(case: Case, result: Result, ledger: Ledger, forecast: Case | None = None) -> Frames:
    """A simulation has its `costs` already, by window."""
    tables = {
        "accounts": _accounts(
            case, result, ledger, None if forecast is None else _Forward(forecast, case, result)
        )
    }
    if not result.has("windows"):
        tables["costs"] = _cost_table(case, ledger, result)
    if case.has_fuels and (use := ledger.unit_use) is not None:
        burns = (case.thermal["fuel"] != "").to_numpy()
        amounts = {"amount": rounded(use.fuel[burns]), "co2": rounded(use.co2[burns])}
        table = tables["fuel_use"] = long_table(case.n_periods, "unit", case.thermal.index[burns], **amounts)
        table.insert(
            2,
            "fuel",
            texts(case.thermal["fuel"][burns].tolist(), np.tile(np.arange(burns.sum()), case.n_periods)),
        )
    if case.has_constraints:
        tables["constraint_values"] = _constraint_values(case, result)
    return tables


def _constraint_values(case: Case, result: Result) -> pd.DataFrame:
    """A block that several windows of a simulation decided gets the mean of their prices, weighted by
    time.
    """
    prices = np.full((len(case.constraints), case.n_periods), np.nan)
    names = case.constraints.index
    known = result.constraint_values
    for i, first, last, price in zip(
        names.get_indexer(pd.Index(known["constraint"])),
        *(known[c] for c in ("first", "last", "price")),
        strict=True,
    ):
        if i >= 0:
            prices[i, first - 1 : last] = price
    rows = [
        (
            *total[:3],
            round(total.value, 9),
            round(total.violation, 6),
            prices[i, total.first - 1 : total.last].mean(),
        )
        for i, total in block_totals(case, sums(case, result)[0])
    ]
    return pd.DataFrame(rows, columns=["constraint", "first", "last", "value", "violation", "price"])


def by_bus(case: Case, result: Result, column: str) -> np.ndarray:
    """[bus, period]: a column of the table `buses`, or zeros if the table lacks it."""
    values = np.zeros((len(case.bus_names), case.n_periods))
    buses = result.buses
    if column in buses:
        values[
            positions(pd.Index(case.bus_names, dtype=object), buses["bus"]), buses["period"].to_numpy() - 1
        ] = buses[column]
    return values


class _Settlement:
    """What a schedule earns at its result's prices, by period."""

    def __init__(self, case: Case, result: Result, ledger: Ledger) -> None:
        self._case = case
        self._result = result
        self._ledger = ledger
        # Costs include each period's weight, so revenues have to as well.
        self._weights = case.period_hours * case.price_divisors["divisor"].to_numpy()
        self._prices = np.where(self._weights > 0, by_bus(case, result, "price") * self._weights, 0.0)
        self.served = (
            by_bus(case, result, "load") - by_bus(case, result, "shed") + by_bus(case, result, "surplus")
        )

    def of_loads(self) -> np.ndarray:
        return -self._prices * self.served

    def of_devices(self, table: str) -> np.ndarray:
        """[energy or reserve, device, period]"""
        revenue = np.zeros((len(self._case.names(table)), self._case.n_periods))
        for _, buses, power in (each for each in self._ledger.injections if each.table == table):
            revenue = revenue + self._prices[buses] * power
        return np.array([revenue, _reserve_revenue(self._case, self._result, table, self._weights)])


class _Forward(_Settlement):
    """What the day-ahead quantities earn over their value at the real-time prices, in the actual case's
    periods.

    With all that is delivered paid at the real-time price, this makes up the two settlements.
    """

    def __init__(self, forecast: Case, actual: Case, result: Result) -> None:
        assert result.day_ahead is not None
        planned = result.day_ahead
        self._ratio = actual.n_periods // forecast.n_periods
        self._actual = actual
        buses = planned.buses
        reserves = planned.reserve_prices.set_index("period").select_dtypes(float)
        later = result.buses.groupby([(result.buses["period"] - 1) // self._ratio + 1, "bus"])["price"].mean()
        later_reserves = result.reserve_prices.groupby(
            (result.reserve_prices["period"] - 1) // self._ratio + 1
        )
        means = later_reserves.mean(numeric_only=True).reindex(columns=reserves.columns, fill_value=0.0)
        spreads = {
            "buses": buses.assign(
                price=buses["price"]
                - later.reindex(pd.MultiIndex.from_frame(buses[["period", "bus"]])).to_numpy()
            ),
            "reserve_prices": (reserves - means).reset_index(),
        }
        super().__init__(
            forecast, replace(planned, tables=Tables(planned.tables | spreads)), costed(forecast, planned)
        )

    def _spread(self, amounts: np.ndarray, ours: list[str], theirs: list[str]) -> np.ndarray:
        return np.asarray(
            amounts[..., pd.Index(ours).get_indexer(pd.Index(theirs)), :].repeat(self._ratio, axis=-1)
            / self._ratio
        )

    def of_loads(self) -> np.ndarray:
        return self._spread(super().of_loads(), self._case.bus_names, self._actual.bus_names)

    def of_devices(self, table: str) -> np.ndarray:
        return self._spread(super().of_devices(table), self._case.names(table), self._actual.names(table))


def _accounts(case: Case, result: Result, ledger: Ledger, forward: _Forward | None) -> pd.DataFrame:
    settlements = [spot := _Settlement(case, result, ledger), *([forward] if forward else [])]
    parts = [
        _of_devices(case, ledger, component.table, settlements)
        for component in present(case)
        if case.has(component.table) and component.variables and component.table != "lines"
    ]
    loads = {
        "energy": -case.period_hours * spot.served.sum(axis=1),
        "cost": sum(amounts.sum(axis=1) for table, _, amounts in ledger.charges if table == "buses"),
        "energy_revenue": sum(settlement.of_loads().sum(axis=1) for settlement in settlements),
    }
    parts.append(_rows("load", case.bus_names, "", loads))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["profit"] = columns["energy_revenue"] + columns["reserve_revenue"] - columns["cost"]
    columns |= {name: rounded(values) for name, values in columns.items() if values.dtype.kind == "f"}
    return pd.DataFrame({name: table_column(values) for name, values in columns.items()}, copy=False)


def _rows(table: str, names: list[str], categories: Any, values: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return some rows of the table `accounts`, by column. A column that `values` lacks is zero."""
    labels = {"table": table, "device": names, "category": categories}
    money = ("fuel", "co2", "cost", "energy_revenue", "reserve_revenue", "profit", "make_whole")
    figures = {"energy": 0.0, "starts": 0} | dict.fromkeys(money, 0.0) | values
    columns = {name: np.full(len(names), np.array(text, object), object) for name, text in labels.items()}
    return columns | {name: np.full(len(names), figure) for name, figure in figures.items()}


def _of_devices(
    case: Case, ledger: Ledger, table: str, settlements: list[_Settlement]
) -> dict[str, np.ndarray]:
    """Return the rows of a table's devices. A cost that is no one device's gets a row with a blank name."""
    names = case.names(table)
    energy, cost = np.zeros((2, len(names), case.n_periods))
    for _, _, power in (each for each in ledger.injections if each.table == table):
        energy = energy + case.period_hours * power
    unassigned = 0.0
    for _, _, amounts in (each for each in ledger.charges if each.table == table):
        cost = cost + amounts[: len(names)]
        unassigned = unassigned + amounts[len(names) :].sum()
    revenue, reserve = np.sum([settlement.of_devices(table) for settlement in settlements], axis=0)
    by_period = {"energy": energy, "cost": cost, "energy_revenue": revenue, "reserve_revenue": reserve}
    values = {name: amounts.sum(axis=1) for name, amounts in by_period.items()}
    if table == "thermal" and (use := ledger.unit_use) is not None:
        daily_losses = np.add.reduceat(cost - revenue - reserve, _day_starts(case), axis=1)
        values |= {name: getattr(use, name).sum(axis=1) for name in ("starts", "fuel", "co2")}
        values["make_whole"] = np.maximum(daily_losses, 0).sum(axis=1)
    rows = _rows(table, names, case.column(table, "category"), values)
    if not unassigned:
        return rows
    last = _rows(table, [""], "", {"cost": unassigned})
    return {name: np.r_[rows[name], last[name]] for name in rows}


def _reserve_revenue(case: Case, result: Result, table: str, weights: np.ndarray) -> np.ndarray:
    """[device, period]"""
    names = getattr(case, table).index
    awards = result.reserve_awards
    awards = awards[awards["table"] == table]
    revenue = np.zeros((len(names), case.n_periods))
    if len(awards):
        products = pd.Index(awards["product"].unique())
        prices = (
            result.reserve_prices.set_index("period")
            .reindex(index=case.load.index, columns=products)
            .to_numpy(float)
        )
        t = awards["period"].to_numpy() - 1
        paid = np.where(weights[t] > 0, prices[t, products.get_indexer(awards["product"])] * weights[t], 0.0)
        np.add.at(revenue, (names.get_indexer(awards["device"]), t), paid * awards["reserve"].to_numpy())
    return revenue


def _day_starts(case: Case) -> np.ndarray:
    """The first period of each calendar day, or of each 24 hours if there are no time stamps; counted from
    0.
    """
    if case.timestamps is not None:
        return run_starts(np.asarray(case.timestamps.date))
    return run_starts((np.arange(case.n_periods) * case.period_hours / 24 + 1e-9).astype(int))
