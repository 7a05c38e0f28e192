"""The limits and costs of reservoirs, with the exact head-dependent power."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .audit import Audit, otherwise, parameter, positions, previous

if TYPE_CHECKING:
    from ..case import Case

_HM3_PER_HOUR = 0.0036  # of a flow of 1 m3/s


def check_hydro(case: Case, audit: Audit) -> float:
    volume, discharge, spill, pump, power = audit.read("volume", "discharge", "spill", "pump", "power")
    if not len(audit.names):
        return 0.0
    audit.inject(power - audit.column("pump_power") * pump)
    in_service, p_max = audit.available > 0, np.minimum(audit.values("p_max"), audit.available)
    volume_min, release = audit.values("volume_min"), discharge + spill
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

    initial, value = audit.column("volume_initial"), audit.column("water_value")
    final = otherwise(audit.column("volume_final"), np.where(np.isnan(value), initial, volume_min[:, -1:]))
    audit.limit("volume_final", final - volume[:, -1:], "volume is below volume_final", "hm3", case.n_periods)

    arriving, travelling = _river(case, audit, release)
    net, kept = audit.series(case.inflows) + pump - release, volume[:, -1].copy()
    below, hm3 = positions(audit.names, case.reservoirs["downstream"]), _HM3_PER_HOUR * case.period_hours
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
    return audit.charge("water", otherwise(value, 0) * used)


def _river(case: Case, audit: Audit, release: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What arrives below each plant in each period, and the sum of what is still to arrive after the last."""
    lag, usual = audit.column("delay") / case.period_hours, audit.column("initial_release")
    whole, columns = np.floor(lag), ["reservoir", "periods_before", "release"]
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


def _reserve_per_flow(case: Case, audit: Audit) -> np.ndarray:
    has_curve = audit.names.isin(case.head_curves["reservoir"]) | audit.names.isin(
        case.production["reservoir"]
    )
    flow = audit.column("discharge_max")
    return np.where(
        has_curve[:, None],
        audit.column("p_max") / np.where(flow > 0, flow, np.inf),
        audit.column("productivity"),
    )


def _production(case: Case, volume: np.ndarray, discharge: np.ndarray, spill: np.ndarray) -> np.ndarray:
    plants, curves, terms = case.reservoirs, case.head_curves, case.production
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
