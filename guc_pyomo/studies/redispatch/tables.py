"""The tables `redispatch` and `settlement`: what moved, what that cost, and what each device is paid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case, CaseError
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.hydro.plant import values_in_cuts
from guc_pyomo.components.registry import present
from guc_pyomo.results import Result
from guc_pyomo.results.tables import empty
from guc_pyomo.studies.redispatch.markup import movable
from guc_pyomo.tables.long import rounded
from guc_pyomo.validator.audit import Audit, Ledger

NOTICEABLE = 1e-4
"""MW, or money. A smaller change is a solver's rounding."""
_OF_THE_NETWORK = ("lines", "links", "constraints")


class DeviceOperation(NamedTuple):
    """What the devices of one table do in a schedule. Each array is [device, period]."""

    devices: list[str]
    power: np.ndarray
    cost: np.ndarray


def device_ledger(case: Case, result: Result) -> Ledger:
    """Return the validator's record of a schedule's devices, which may have been made on another network."""
    ledger = Ledger(case, result, only_costs=True)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for component in (each for each in present(case) if each.table not in _OF_THE_NETWORK):
            component.check(case, result, Audit(ledger, component.table, component.output, component.key))
    return ledger


def checked_ledger(case: Case, result: Result, noun: str) -> Ledger:
    """Return `device_ledger`, or refuse a schedule of other devices or periods. Messages call it `noun`."""
    if result.period_hours != case.period_hours:
        raise CaseError(
            f"{noun} has periods of {result.period_hours:g} h, but the case of {case.period_hours:g}"
        )
    ledger = device_ledger(case, result)
    for fault in (
        v for v in ledger.violations if v.kind in ("missing", "unknown", "duplicate", "not_finite")
    ):
        raise CaseError(f"{noun}'s schedule is not of this case's devices and periods: {fault}")
    return ledger


def _operations(case: Case, ledger: Ledger) -> dict[str, DeviceOperation]:
    """Return what each table's devices do. Shed load and surplus count as two devices of the table `load`."""
    found = {}
    for table in (component.table for component in movable(case)):
        names = case.names(table)
        nothing = np.zeros((len(names), case.n_periods))
        power = sum((each.power for each in ledger.injections if each.table == table), nothing)
        cost = sum((each.amounts[: len(names)] for each in ledger.charges if each.table == table), nothing)
        found[table] = DeviceOperation(names, power, cost)
    totals = ledger.result.buses.reindex(columns=["period", "shed", "surplus"]).groupby("period").sum()
    prices = case.period_hours * np.array([[case.shed_price or 0.0], [case.surplus_price or 0.0]])
    amounts = totals.to_numpy(dtype=float).T
    return found | {"load": DeviceOperation(["shed", "surplus"], amounts * [[1], [-1]], prices * amounts)}


def _change_in_future_cost(case: Case, before: Ledger, after: Ledger) -> np.ndarray:
    """Return each reservoir's part of that change, as their last volumes are changed one after another."""
    cuts = case.future_cost
    values = values_in_cuts(case)
    is_changed = np.tri(len(case.reservoirs) + 1, len(case.reservoirs), -1, dtype=bool)
    volumes = np.where(is_changed, after.final_volumes, before.final_volumes)
    return np.diff((cuts["constant"].to_numpy() - volumes @ values.T).max(axis=1))


def redispatch_tables(case: Case, market: Ledger, final: Result, markups: Mapping[str, float]) -> Frames:
    """A device keeps its revenue from the market. It is paid the change in its cost, and its markup."""
    before = _operations(case, market)
    accounts = market.result.accounts.set_index(["table", "device"])
    revenues = (accounts["energy_revenue"] + accounts["reserve_revenue"]).to_dict()
    moves = []
    settlements = []
    ledger = device_ledger(case, final)
    operations = _operations(case, ledger)
    if case.has_built_in("future_cost"):
        operations["reservoirs"].cost[:, -1] += _change_in_future_cost(case, market, ledger)
    for table, after in operations.items():
        change, cost = (
            np.where(np.abs(x) > NOTICEABLE, x, 0.0) for x in np.subtract(after[1:], before[table][1:])
        )
        payment = cost + markups.get(table, 0.0) * case.period_hours * np.abs(change)
        figures = {"up": change.clip(0), "down": (0.0 - change).clip(0), "cost": cost, "payment": payment}
        rows, periods = np.nonzero((change != 0) | (cost != 0))
        labels = {"period": periods + 1, "table": table, "device": np.array(after.devices, object)[rows]}
        moves.append(pd.DataFrame(labels | {name: rounded(x[rows, periods]) for name, x in figures.items()}))
        if table == "load":
            continue
        revenue = np.array([revenues.get((table, name), np.nan) for name in after.devices])
        totals = {name: case.period_hours * figures[name].sum(axis=1) for name in ("up", "down")}
        totals |= {"market_revenue": revenue, "payment": payment.sum(axis=1), "cost": after.cost.sum(axis=1)}
        totals["profit"] = revenue + totals["payment"] - totals["cost"]
        labels = {"table": table, "device": after.devices, "category": case.column(table, "category")}
        settlements.append(pd.DataFrame(labels | {name: rounded(x) for name, x in totals.items()}))
    return {
        "redispatch": _stacked("redispatch", moves).sort_values("period", kind="stable", ignore_index=True),
        "settlement": _stacked("settlement", settlements),
    }


def _stacked(name: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    blank = empty(name)
    return pd.concat([blank, *(part.astype(blank.dtypes.to_dict()) for part in parts)], ignore_index=True)
