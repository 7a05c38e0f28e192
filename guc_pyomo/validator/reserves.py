"""The reserve awards: who may give them, how much, and whether they meet each product."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.audit import Audit, Ledger, floats, otherwise, positions
from guc_pyomo.validator.plants import check_one_standby

EDIT = "edit"
"""In the column `table` of the awards: reserve that an edit of the model gives, and no device of the case."""
_WAYS = ("up", "down")
Awards = dict[tuple[str, str], np.ndarray]
"""By product and table: [device, period]."""


def check_reserves(case: CaseData, audit: Audit) -> float:
    ledger = audit.ledger
    products = _products(case)
    devices = {table: Audit(ledger, table) for table in dict.fromkeys(table for table, _ in ledger.headroom)}
    if ledger.result.reserve_awards.empty and not (
        case.has("reserve_products") or case.has("reserve_providers")
    ):
        # With only up and down, a schedule needs no awards: each device gives all that it can.
        awards = {
            (way, table): most for (table, way), most in ledger.headroom.items() if table != "renewables"
        }
    else:
        awards = _read_awards(audit, list(products), devices)
        _check_awards(case, ledger, products, awards, devices)

    met = {name: np.zeros(case.n_periods) for name in products}
    for (name, _), amounts in awards.items():
        served = []
        while name and name not in served:
            served.append(name)
            met[name] += amounts.sum(axis=0)
            name = products[name]["counts_toward"]
    each = Audit(ledger, names=list(products))
    shortfalls = _sums(each, "shortfalls", ledger.result.shortfalls, "product", "shortfall")
    prices = np.array([[product["shortfall_price"]] for product in products.values()])
    each.limit("shortfall", -shortfalls, "shortfall is below 0")
    each.limit("shortfall", np.isnan(prices) * shortfalls, "the product has no shortfall_price, but is short")
    for name, shortfall in zip(products, shortfalls, strict=True):
        required = case.reserves[name].to_numpy()
        short = (required > 0) * (required - met[name] - shortfall)
        kind, label = (f"system_reserve_{name}", "") if name in _WAYS else ("reserve_product", name)
        Audit(ledger, names=[label]).limit(kind, short[None], f"the {name} reserve is short")
    return _offer_costs(case, ledger, awards, devices) + audit.charge(
        "penalty", case.period_hours * otherwise(prices, 0) * shortfalls
    )


def _offer_costs(case: CaseData, ledger: Ledger, awards: Awards, devices: dict[str, Audit]) -> float:
    """It also holds each award to its provider's reserve_max."""
    if not case.has("reserve_providers"):
        return 0.0
    offers = case.reserve_providers
    cost = 0.0
    each = Audit(ledger, "reserve_providers", names=offers["device"])
    prices = each.column("price", 0)[:, 0]
    caps = each.column("reserve_max")[:, 0]
    for (name, table), amounts in awards.items() if prices.any() or not np.isnan(caps).all() else ():
        audit = devices[table]
        rows = ((offers["product"] == name) & (offers["table"] == table)).to_numpy()
        price = np.zeros((len(amounts), 1))
        most = np.full((len(amounts), 1), np.nan)
        own = audit.names.get_indexer(pd.Index(offers["device"][rows]))
        price[own, 0] = prices[rows]
        most[own, 0] = caps[rows]
        audit.limit("reserve_max", amounts - most, f"its award of {name} exceeds reserve_max")
        cost += audit.charge("reserve", case.period_hours * price * amounts)
    return cost


def is_timed(case: CaseData, units: pd.Index, direction: str) -> np.ndarray:
    """[unit, 1]: whether it is among the providers of a product with a response time."""
    timed = np.zeros((len(units), 1), dtype=bool)
    for name, product in _products(case).items():
        if product["direction"] == direction and not np.isnan(product["minutes"]):
            timed |= _may_provide(case, name, "thermal", units)
    return timed


def _products(case: CaseData) -> dict[Any, Any]:
    usual = {
        way: {"direction": way, "minutes": np.nan, "shortfall_price": np.nan, "counts_toward": ""}
        for way in _WAYS
    }
    return {**usual, **(case.reserve_products.to_dict("index") if case.has("reserve_products") else {})}


def _may_provide(case: CaseData, product: str, table: str, names: pd.Index) -> np.ndarray:
    if case.has("reserve_providers"):
        products, tables, devices = (
            np.asarray(case.reserve_providers[c]) for c in ("product", "table", "device")
        )
        if (listed := products == product).any():
            return names.isin(devices[listed & (tables == table)])[:, None]
    return np.full((len(names), 1), table != "renewables")


def _read_awards(audit: Audit, products: list[str], devices: dict[str, Audit]) -> Awards:
    frame = audit.ledger.result.reserve_awards
    if missing := [name for name in ("period", "product", "table", "device", "reserve") if name not in frame]:
        audit.note("missing", "", None, f"the table reserve_awards has no column {', '.join(missing)}")
        return {}
    frame = frame[frame["table"] != EDIT]
    tables = list(devices)
    product, table = (
        positions(pd.Index(names, dtype=object), frame[c])
        for c, names in (("product", products), ("table", tables))
    )
    for i in np.flatnonzero((product < 0) | (table < 0)).tolist():
        what = "product" if product[i] < 0 else "table"
        audit.note(
            "unknown", str(frame[what].iloc[i]), None, f"reserve_awards names a {what} that has no reserve"
        )
    rows = frame[["period", "device", "reserve"]]
    pairs = np.where((product < 0) | (table < 0), -1, product * len(tables) + table)
    awards = {}
    for pair in np.unique(pairs[pairs >= 0]).tolist():
        name = products[pair // len(tables)]
        owner = tables[pair % len(tables)]
        awards[name, owner] = _sums(
            devices[owner], "reserve_awards", rows[pairs == pair], "device", "reserve"
        )
    return awards


def _sums(audit: Audit, table: str, frame: pd.DataFrame, key: str, column: str) -> np.ndarray:
    """[name, period] from a table that may leave out its rows of 0."""
    shape = (len(audit.names), audit.n_periods)
    if frame.empty:
        return np.zeros(shape)
    if missing := [name for name in ("period", key, column) if name not in frame]:
        audit.note("missing", "", None, f"the table {table} has no column {', '.join(missing)}")
        return np.zeros(shape)
    rows = positions(audit.names, frame[key])
    periods = floats(frame["period"])
    values = floats(frame[column])
    known = (rows >= 0) & (periods >= 1) & (periods <= audit.n_periods) & (periods == np.round(periods))
    for i in np.flatnonzero(~known | ~np.isfinite(values)).tolist():
        kind, fault = (
            ("not_finite", "no finite number") if known[i] else ("unknown", f"no such {key} or period")
        )
        audit.note(
            kind, str(frame[key].iloc[i]), None, f"{table} has a row for period {periods[i]:g} with {fault}"
        )
    known &= np.isfinite(values)
    cells = rows[known] * audit.n_periods + periods[known].astype(int) - 1
    audit.note_all(
        "duplicate",
        np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape) > 1,
        f"the table {table} has more than one row",
    )
    return np.bincount(cells, values[known], shape[0] * shape[1]).reshape(shape)


def _check_awards(
    case: CaseData, ledger: Ledger, products: dict[Any, Any], awards: Awards, devices: dict[str, Audit]
) -> None:
    totals: Awards = {}
    listed = Audit(ledger, "reserve_products")
    offline = listed.names[listed.column("offline", 0)[:, 0] == 1]
    units = devices["thermal"].names if "thermal" in devices else pd.Index([])
    timed = {way: is_timed(case, units, way) for way in _WAYS}
    for (name, table), amounts in awards.items():
        audit = devices[table]
        way = products[name]["direction"]
        minutes = products[name]["minutes"]
        audit.limit("award", -amounts, f"its award of {name} is below 0")
        outsider = ~_may_provide(case, name, table, audit.names)
        audit.limit("provider", outsider * amounts, f"it is no provider of {name}, but gives it")
        if table == "thermal" and name in offline:
            while_off = amounts * ledger.is_off
            totals[table, "offline"] = totals.get((table, "offline"), 0) + while_off
            amounts = amounts - while_off
        totals[table, way] = totals.get((table, way), 0) + amounts
        if table == "thermal":
            hours = case.period_hours if np.isnan(minutes) else minutes / 60
            excess = timed[way] * (amounts - audit.column(f"ramp_{way}") * hours)
            audit.limit("response_time", excess, f"its award of {name} exceeds what it can ramp in time")
    for (table, way), total in totals.items():
        most = ledger.offline_room if way == "offline" else ledger.headroom.get((table, way), 0)
        devices[table].limit(f"awards_{way}", total - most, f"its {way} awards exceed its reserve")
        if way == "offline":
            check_one_standby(case, devices[table], total)
