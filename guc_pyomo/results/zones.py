"""Prices and totals over sets of buses: the parts of each LMP, and the zones."""

import numpy as np
import pandas as pd
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.case.zonal import zone_labels
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.network.lines import Lines
from guc_pyomo.components.network.losses import LineLosses
from guc_pyomo.results.costs import by_bus
from guc_pyomo.results.result import Result
from guc_pyomo.tables.long import long_table, rounded
from guc_pyomo.validator.audit import Audit, Ledger, positions

_TRANSFERS = ("lines", "links", "markets")
"""The tables whose power counts as a zone's imports, and not as its generation."""


def area_tables(case: Case, result: Result, ledger: Ledger) -> Frames:
    prices = by_bus(case, result, "price")
    load = by_bus(case, result, "load")
    tables = {}
    if result.has("prices"):
        rows = result.prices
        cells = positions(ledger.buses, rows["bus"]), rows["period"].to_numpy() - 1
        parts = {"energy_price": _island_means(case, ledger, prices, load)}
        parts["congestion_price"] = prices - parts["energy_price"]
        if case.losses:
            parts["loss_price"] = _loss_prices(case, result, ledger, prices, load)
            parts["congestion_price"] -= parts["loss_price"]
        parts["congestion_price"] = rounded(parts["congestion_price"])
        tables["prices"] = rows.assign(**{name: part[cells] for name, part in parts.items()})
    if case.has_network and (labels := zone_labels(case, case.bus_names)):
        zone, names = pd.factorize(np.array(labels, dtype=object))
        injected = {is_transfer: np.zeros((len(names), case.n_periods)) for is_transfer in (False, True)}
        for table, buses, power in ledger.injections:
            np.add.at(injected[table in _TRANSFERS], zone[buses], power)
        totals = {"load": _sums(zone, load), "generation": injected[False], "net_import": injected[True]}
        totals["price"] = _weighted_means(zone, prices, load)
        tables["zones"] = long_table(
            case.n_periods, "zone", list(names), **{k: rounded(v) for k, v in totals.items()}
        )
    return tables


def _sums(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[group, period], from [bus, period]."""
    return np.asarray(sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group))))) @ values)


def _weighted_means(group: np.ndarray, prices: np.ndarray, load: np.ndarray) -> np.ndarray:
    """[group, period]: weighted by load, or alike where the group has no load."""
    weights = load.clip(min=0)
    weights = np.where(_sums(group, weights)[group] > 0, weights, 1.0)
    return np.asarray(_sums(group, np.where(weights > 0, weights * prices, 0.0)) / _sums(group, weights))


def _loss_prices(
    case: Case, result: Result, ledger: Ledger, prices: np.ndarray, load: np.ndarray
) -> np.ndarray:
    """Return [bus, period]: the cost of the further losses, if a MW of its island's load moved to the bus."""
    if not case.has("lines"):
        return 0.0 * prices
    (flows,) = Audit(ledger, "lines", "lines", "line").read("flow")
    marginal = LineLosses(Lines(case)).marginal_cost(prices, flows)
    return rounded(marginal - _island_means(case, ledger, marginal, load))


def _island_means(case: Case, ledger: Ledger, prices: np.ndarray, load: np.ndarray) -> np.ndarray:
    """[bus, period]: the load-weighted price of the bus's island. Links do not join islands."""
    if not case.has("lines"):
        return prices
    from scipy.sparse.csgraph import connected_components

    ends = [positions(ledger.buses, case.lines[end]) for end in ("from_bus", "to_bus")]
    in_service = case.available("lines") > 0
    energy = np.zeros(prices.shape)
    alike = dict[bytes, list[int]]()
    for t, state in enumerate(in_service[~in_service.all(axis=1)].T):
        alike.setdefault(state.tobytes(), []).append(t)
    for periods in alike.values():
        used = in_service[:, periods[0]]
        graph = sparse.csr_array((np.ones(used.sum()), (ends[0][used], ends[1][used])), (len(prices),) * 2)
        island = connected_components(graph, directed=False)[1]
        energy[:, periods] = _weighted_means(island, prices[:, periods], load[:, periods])[island]
    return energy
