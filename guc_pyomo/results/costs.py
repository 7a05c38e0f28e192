"""A schedule's costs by category and kind.

The amounts are the validator's, so they add up to the schedule's cost whichever method found it.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.registry import present
from guc_pyomo.results.result import Result
from guc_pyomo.results.totals import months
from guc_pyomo.tables.long import table_column
from guc_pyomo.validator.audit import Audit, Ledger, positions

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


def monthly_cost_table(case: Case, ledger: Ledger, result: Result) -> pd.DataFrame:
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


def by_bus(case: Case, result: Result, column: str) -> np.ndarray:
    """[bus, period]: a column of the table `buses`, or zeros if the table lacks it."""
    values = np.zeros((len(case.bus_names), case.n_periods))
    buses = result.buses
    if column in buses:
        values[
            positions(pd.Index(case.bus_names, dtype=object), buses["bus"]), buses["period"].to_numpy() - 1
        ] = buses[column]
    return values
