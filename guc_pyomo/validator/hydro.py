"""The limits and costs of reservoirs, with the exact head-dependent power."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.audit import Audit, Ledger, otherwise, parameter, positions, previous

_HM3_PER_HOUR = 0.0036  # of a flow of 1 m3/s


def check_hydro(case: CaseData, audit: Audit) -> float:
    volume, discharge, spill, pump, power = audit.read("volume", "discharge", "spill", "pump", "power")
    audit.ledger.final_volumes = volume[:, -1]
    audit.ledger.hydro_power = power
    if not len(audit.names):
        return 0.0
    audit.inject(power - audit.column("pump_power") * pump)
    in_service = audit.available > 0
    p_max = np.minimum(audit.values("p_max"), audit.available)
    volume_min = audit.values("volume_min")
    release = discharge + spill
    discharge_min, discharge_max = in_service * audit.values("discharge_min"), audit.values("discharge_max")
    audit.within("volume", volume, volume_min, audit.values("volume_max"), "hm3")
    audit.within("discharge", discharge, discharge_min, discharge_max, "m3/s")
    least = audit.values("release_min")
    audit.within("release", release, np.where(least > 0, least, np.nan), audit.values("release_max"), "m3/s")
    for name, values, most in (
        ("spill", spill, audit.column("spill_max")),
        ("pump", pump, in_service * audit.values("pump_max")),
    ):
        audit.limit(name, -values, f"{name} is below 0", "m3/s")
        audit.limit(f"{name}_max", values - most, f"{name} exceeds {name}_max", "m3/s")
    both = (audit.column("simultaneous", 1) == 0) * np.minimum(pump, discharge)
    audit.limit("simultaneous", both, "the plant pumps and turbines at once,", "m3/s")
    audit.limit("p_min", -power, "power is below 0")
    audit.limit("p_max", power - p_max, "power exceeds p_max")

    initial = audit.column("volume_initial")
    value = audit.column("water_value")
    cuts = case.future_cost if case.has_built_in("future_cost") else pd.DataFrame()
    in_cuts = cuts.iloc[:, 2:].dropna(axis=1, how="all").columns
    is_valued = ~np.isnan(value) | audit.names.isin(in_cuts)[:, None]
    final = otherwise(audit.column("volume_final"), np.where(is_valued, volume_min[:, -1:], initial))
    penalty = audit.final_level("volume", final - volume[:, -1:], "hm3")

    arriving, travelling = _river(case, audit, release)
    net = audit.series(case.inflows) + pump - release
    kept = volume[:, -1].copy()
    below = positions(audit.names, case.reservoirs["downstream"])
    hm3 = _HM3_PER_HOUR * case.period_hours
    np.add.at(net, below[below >= 0], (arriving - pump)[below >= 0])
    if case.count_transit:
        np.add.at(kept, below[below >= 0], hm3 * travelling[below >= 0])
    before = previous(volume, initial)
    audit.limit(
        "water_balance", np.abs(volume - before - hm3 * net), "volume misses the water balance", "hm3"
    )
    exact = _production(case, (before + volume) / 2, discharge, spill)
    audit.limit("production", np.abs(power - exact), "power misses what its water produces")

    up, down = [p_max - power, audit.column("reserve_up_max")], [power, audit.column("reserve_down_max")]
    if case.reserve_hours is not None:
        k = _reserve_per_flow(case, audit)
        up += [
            k * (discharge_max - discharge),
            k * (volume - volume_min) / (_HM3_PER_HOUR * case.reserve_hours),
        ]
        down.append(k * (discharge - discharge_min))
    audit.offer_reserve("up", *up)
    audit.offer_reserve("down", *down)
    used = before - volume
    used[:, -1] += volume[:, -1] - kept
    return audit.charge("water", otherwise(value, 0) * used) + penalty


def check_future_cost(case: CaseData, audit: Audit) -> float:
    """It is charged once, at the end of the whole horizon."""
    cuts = case.future_cost
    amounts = np.zeros((1, case.n_periods))
    if not audit.ledger.is_unfinished:
        values = otherwise(cuts.reindex(columns=case.reservoirs.index).to_numpy(float), 0)
        amounts[0, -1] = (cuts["constant"].to_numpy() - values @ audit.ledger.final_volumes).max()
    return audit.charge("water", amounts)


def check_turbines(case: CaseData, ledger: Ledger) -> None:
    plants = Audit(ledger, "reservoirs")
    distances = np.zeros(ledger.hydro_power.shape)
    kinds = defaultdict(list)
    for name, p_min, p_max, count in case.turbines[["reservoir", "p_min", "p_max", "count"]].to_numpy():
        kinds[name].append((p_min, p_max, int(count)))
    for name, own in kinds.items():
        power = ledger.hydro_power[i := plants.names.get_loc(name)]
        lows, highs = _ranges_of_sets(tuple(own))
        distances[i] = np.maximum(lows[:, None] - power, power - highs[:, None]).min(axis=0)
    plants.limit("forbidden_zone", distances, "power misses the range of every set of its turbines")


@lru_cache(maxsize=4096)
def _ranges_of_sets(kinds: tuple[tuple[float, float, int], ...]) -> np.ndarray:
    """[least or most, set]: the power of each set of turbines whose range does not lie inside another's."""
    ends = np.zeros((2, 1))
    for p_min, p_max, count in kinds:
        ends = (ends[:, :, None] + np.outer([p_min, p_max], np.arange(count + 1))[:, None]).reshape(2, -1)
        ends = ends[:, np.lexsort((-ends[1], ends[0]))]
        ends = ends[:, ends[1] > np.r_[-1.0, np.maximum.accumulate(ends[1])[:-1]] + 1e-9]
    return ends


def _river(case: CaseData, audit: Audit, release: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What arrives below each plant in each period, and the sum of what is still to arrive after the last."""
    lag = audit.column("delay") / case.period_hours
    usual = audit.column("initial_release")
    whole = np.floor(lag)
    columns = ["reservoir", "periods_before", "release"]
    past = case.past_releases[columns].to_numpy().tolist() if case.has("past_releases") else []

    def released(periods_ago: np.ndarray) -> np.ndarray:
        when = np.arange(case.n_periods) - periods_ago
        flows = np.where(
            when < 0, usual, np.take_along_axis(release, np.maximum(when, 0).astype(int), axis=1)
        )
        for name, back, flow in past:
            row = audit.names.get_loc(name)
            flows[row, when[row] == -back] = flow
        return flows

    arriving = (1 - (lag - whole)) * released(whole) + (lag - whole) * released(whole + 1)
    at_first = (lag * usual)[:, 0]
    for name, back, flow in past:
        row = audit.names.get_loc(name)
        at_first[row] += np.clip(lag[row, 0] - back + 1, 0, 1) * (flow - usual[row, 0])
    return arriving, at_first + (release - arriving).sum(axis=1)


def _reserve_per_flow(case: CaseData, audit: Audit) -> np.ndarray:
    has_curve = audit.names.isin(case.head_curves["reservoir"]) | audit.names.isin(
        case.production["reservoir"]
    )
    flow = audit.column("discharge_max")
    return np.where(
        has_curve[:, None],
        audit.column("p_max") / np.where(flow > 0, flow, np.inf),
        audit.column("productivity"),
    )


def _production(case: CaseData, volume: np.ndarray, discharge: np.ndarray, spill: np.ndarray) -> np.ndarray:
    plants = case.reservoirs
    curves = case.head_curves
    terms = case.production
    head = np.ones_like(volume)
    if len(curves):
        owner = plants.index.get_indexer(pd.Index(curves["reservoir"]))
        forebay = (curves["curve"] == "forebay").to_numpy()[:, None]
        argument = np.where(forebay, volume[owner], (discharge + spill)[owner])
        level = np.sum([parameter(curves, f"c{i}") * argument**i for i in range(5)], axis=0)
        head[owner] = -parameter(plants, "head_loss")[owner]
        np.add.at(head, owner, np.where(forebay, level, -level))
    power = parameter(plants, "productivity") * discharge * head
    if len(terms):
        owner = plants.index.get_indexer(pd.Index(terms["reservoir"]))
        term = parameter(terms, "coefficient")
        for name, values in (("discharge", discharge), ("volume", volume), ("spill", spill)):
            term = term * values[owner] ** parameter(terms, f"{name}_exponent")
        power[owner] = 0
        np.add.at(power, owner, term)
    return power
