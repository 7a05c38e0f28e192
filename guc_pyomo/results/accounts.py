"""The table `accounts`: each device's energy, cost, revenue, profit and make-whole payment."""

from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.registry import present
from guc_pyomo.results.costs import run_starts
from guc_pyomo.results.result import Result
from guc_pyomo.results.settlement import ForwardSettlement, Settlement
from guc_pyomo.tables.long import rounded, table_column
from guc_pyomo.validator.audit import Ledger, positions
from guc_pyomo.validator.candidates import INVESTMENT
from guc_pyomo.validator.reserves import EDIT

OTHER_OBJECTIVE = "objective"
"""In the column `table` of `added_costs`: the objective is not money, and this row is no device's cost."""
_FIGURES = ("fuel", "co2", "cost", "energy_revenue", "reserve_revenue", "profit", "make_whole")
_DETAILS = ("startup_cost", "curtailed")

Rows = dict[str, np.ndarray]
"""Some rows of the table, by column."""


def has_payments(result: Result) -> bool:
    """Return whether the result's prices are money, which they are unless an edit set another objective."""
    return not (result.has("added_costs") and (result.added_costs["table"] == OTHER_OBJECTIVE).any())


def account_table(case: Case, result: Result, ledger: Ledger, forecast: Case | None) -> pd.DataFrame:
    """Return the table. Given the case of the result's `day_ahead`, it has two settlements."""
    accounts = _Accounts(case, result, ledger, forecast)
    tables = [c.table for c in present(case) if case.has(c.table) and c.variables and c.table != "lines"]
    parts = [*map(accounts.of_devices, tables), accounts.of_edits(), accounts.of_loads()]
    if case.has_constraints:
        parts.append(accounts.of_constraints())
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["profit"] = columns["energy_revenue"] + columns["reserve_revenue"] - columns["cost"]
    if not has_payments(result):
        columns["profit"][:] = np.nan
    columns |= {name: rounded(values) for name, values in columns.items() if values.dtype.kind == "f"}
    return pd.DataFrame({name: table_column(values) for name, values in columns.items()}, copy=False)


def _rows(table: str, names: list[str], categories: Any, values: dict[str, Any]) -> Rows:
    """Return some rows of the table. A column that `values` lacks is zero."""
    labels = {"table": table, "device": names, "category": categories}
    figures = {"energy": 0.0, "starts": 0} | dict.fromkeys((*_FIGURES, *_DETAILS), 0.0) | values
    columns = {name: np.full(len(names), np.array(text, object), object) for name, text in labels.items()}
    return columns | {name: np.full(len(names), figure) for name, figure in figures.items()}


class _Accounts:
    def __init__(self, case: Case, result: Result, ledger: Ledger, forecast: Case | None) -> None:
        self._case = case
        self._result = result
        self._ledger = ledger
        self._spot = Settlement(case, result, ledger)
        self._settlements = [self._spot] if has_payments(result) else []
        if self._settlements and forecast is not None and result.day_ahead is not None:
            self._settlements.append(ForwardSettlement(forecast, result.day_ahead, self._spot))

    def _revenues(self, table: str, names: list[str]) -> np.ndarray:
        """[energy or reserve, device, period]"""
        nothing = np.zeros((2, len(names), self._case.n_periods))
        return sum((settlement.of_devices(table, names) for settlement in self._settlements), nothing)

    def _added_costs(self, table: str, names: list[str]) -> np.ndarray:
        """[device, period]: what an edit adds to their costs."""
        costs = np.zeros((len(names), self._case.n_periods))
        if self._result.has("added_costs"):
            rows = self._result.added_costs
            rows = rows[rows["table"] == table]
            devices = positions(pd.Index(names, dtype=object), rows["device"].fillna(""))
            np.add.at(costs, (devices, rows["period"].to_numpy() - 1), rows["cost"].to_numpy())
        return costs

    def of_devices(self, table: str) -> Rows:
        """Return the rows of a table's devices. A cost that is no one device's gets a row with no name."""
        case = self._case
        ledger = self._ledger
        names = case.names(table)
        energy = np.zeros(len(names))
        for _, _, power in (each for each in ledger.injections if each.table == table):
            energy += case.period_hours * power.sum(axis=1)
        cost = self._added_costs(table, names)
        unassigned = 0.0
        investment = np.zeros(cost.shape)
        for _, kind, amounts in (each for each in ledger.charges if each.table == table):
            if kind == INVESTMENT:
                investment += amounts
            cost += amounts[: len(names)]
            unassigned += amounts[len(names) :].sum()
        revenue, reserve = self._revenues(table, names)
        by_period = {"cost": cost, "energy_revenue": revenue, "reserve_revenue": reserve}
        values = {"energy": energy} | {name: amounts.sum(axis=1) for name, amounts in by_period.items()}
        if table == "renewables":
            values["curtailed"] = case.period_hours * ledger.curtailed.sum(axis=1)
        if table == "thermal" and (use := ledger.unit_use) is not None:
            values |= {name: getattr(use, name).sum(axis=1) for name in ("starts", "fuel", "co2")}
            values["startup_cost"] = use.costs["startup"].sum(axis=1)
            if self._settlements:
                values["make_whole"] = _make_whole(case, cost - investment - revenue - reserve)
        rows = _rows(table, names, case.column(table, "category"), values)
        if not unassigned:
            return rows
        last = _rows(table, [""], "", {"cost": unassigned})
        return {name: np.r_[rows[name], last[name]] for name in rows}

    def of_edits(self) -> Rows:
        """Return a row for each device that a modeler has added, and one for the cost that is no device's."""
        result = self._result
        if not result.edited:
            return _rows(EDIT, [], "", {})
        injections = result.injections
        labelled = [
            table[table["table"] == EDIT]["device"] for table in (result.reserve_awards, result.added_costs)
        ]
        planned = () if result.day_ahead is None else result.day_ahead.injections["name"]
        named = {*injections["name"], *planned, *labelled[0], *labelled[1].fillna("")}
        names = [*sorted(named - {""}), ""]
        costs = self._added_costs(EDIT, names).sum(axis=1)
        if has_payments(result) and result.cost is not None:
            known = (
                sum(charge.amounts.sum() for charge in self._ledger.charges)
                + result.added_costs["cost"].sum()
            )
            if not result.has("windows") and abs(rest := result.cost - known) > 1e-7 * abs(result.cost):
                costs[-1] += rest
        revenue, reserve = self._revenues(EDIT, names).sum(axis=2)
        power = injections.groupby("name")["power"].sum().reindex(names, fill_value=0.0).to_numpy()
        values = {"cost": costs, "energy_revenue": revenue, "reserve_revenue": reserve}
        rows = _rows(EDIT, names, "", values | {"energy": self._case.period_hours * power})
        return rows if costs[-1] else {name: column[:-1] for name, column in rows.items()}

    def of_loads(self) -> Rows:
        buses = self._case.bus_names
        charges = (amounts for table, _, amounts in self._ledger.charges if table == "buses")
        values = {
            "energy": -self._case.period_hours * self._spot.served.sum(axis=1),
            "cost": sum((amounts.sum(axis=1) for amounts in charges), 0.0),
            "energy_revenue": sum((each.of_loads(buses).sum(axis=1) for each in self._settlements), 0.0),
        }
        return _rows("load", buses, "", values)

    def of_constraints(self) -> Rows:
        """Return a row for each constraint that has a price, with the penalty that it has paid."""
        table = self._case.constraints
        is_priced = table["price"].notna().to_numpy()
        charges = (amounts for name, _, amounts in self._ledger.charges if name == "constraints")
        penalties = sum((amounts.sum(axis=1) for amounts in charges), np.zeros(len(table)))
        return _rows("constraints", table.index[is_priced].tolist(), "", {"cost": penalties[is_priced]})


def _make_whole(case: Case, losses: np.ndarray) -> np.ndarray:
    """Return each unit's payment, from its losses by period. Each day's loss is paid.

    A combined-cycle plant is paid for its own loss, which its configurations share in proportion to theirs.
    """
    daily = np.add.reduceat(losses, _day_starts(case), axis=1)
    paid = np.maximum(daily, 0)
    plants = case.configurations.groupby("plant")["unit"] if case.has_built_in("configurations") else ()
    for _, names in plants:
        members = case.thermal.index.get_indexer(pd.Index(names))
        paid[members] *= np.maximum(daily[members].sum(axis=0), 0) / np.maximum(
            paid[members].sum(axis=0), 1e-12
        )
    return np.asarray(paid.sum(axis=1))


def _day_starts(case: Case) -> np.ndarray:
    """Return the first period of each calendar day, or of each 24 hours without time stamps, from 0."""
    if case.timestamps is not None:
        return run_starts(np.asarray(case.timestamps.date))
    return run_starts((np.arange(case.n_periods) * case.period_hours / 24 + 1e-9).astype(int))
