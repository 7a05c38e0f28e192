"""The limits and costs of reservoirs, with the exact head-dependent power."""

import numpy as np
import pandas as pd

from ...case import Case
from .audit import Audit, otherwise, parameter, previous

_HM3_PER_HOUR = 0.0036  # of a flow of 1 m3/s


def check_hydro(case: Case, schedule: pd.DataFrame, audit: Audit) -> tuple[np.ndarray, np.ndarray, float]:
    """Check the plants. Returns their power, the power that their pumps draw, and the cost of their water."""
    columns = ("volume", "discharge", "spill", "pump", "power")
    volume, discharge, spill, pump, power = audit.arrays(schedule, "hydro", "reservoir", columns)
    plants = case.reservoirs
    if not len(plants):
        return power, pump, 0.0

    for name, values, unit in (("volume", volume, "hm3"), ("discharge", discharge, "m3/s")):
        audit.limit(
            f"{name}_min", parameter(plants, f"{name}_min") - values, f"{name} is below {name}_min", unit
        )
        audit.limit(
            f"{name}_max", values - parameter(plants, f"{name}_max"), f"{name} exceeds {name}_max", unit
        )
    for name, values in (("spill", spill), ("pump", pump)):
        audit.limit(name, -values, f"{name} is below 0", "m3/s")
        audit.limit(
            f"{name}_max", values - parameter(plants, f"{name}_max"), f"{name} exceeds {name}_max", "m3/s"
        )
    audit.limit("p_min", -power, "power is below 0")
    audit.limit("p_max", power - parameter(plants, "p_max"), "power exceeds p_max")

    initial, value = parameter(plants, "volume_initial"), parameter(plants, "water_value")
    final = otherwise(
        parameter(plants, "volume_final"), np.where(np.isnan(value), initial, parameter(plants, "volume_min"))
    )
    audit.limit("volume_final", final - volume[:, -1:], "volume is below volume_final", "hm3", case.n_periods)

    before = previous(volume, initial)
    gain = _HM3_PER_HOUR * case.period_hours * _net_inflow(case, discharge + spill, pump)
    audit.limit("water_balance", np.abs(volume - before - gain), "volume misses the water balance", "hm3")
    exact = _production(case, (before + volume) / 2, discharge, spill)
    audit.limit("production", np.abs(power - exact), "power misses what its water produces")
    cost = float((otherwise(value, 0) * (initial - volume[:, -1:])).sum())
    return power, parameter(plants, "pump_power") * pump, cost


def _net_inflow(case: Case, release: np.ndarray, pump: np.ndarray) -> np.ndarray:
    plants = case.reservoirs
    lag = parameter(plants, "delay") / case.period_hours
    whole = np.floor(lag)

    def released(periods_ago: np.ndarray) -> np.ndarray:
        when = np.maximum(np.arange(case.n_periods) - periods_ago, -1).astype(int)
        return np.where(
            when < 0, parameter(plants, "initial_release"), np.take_along_axis(release, when, axis=1)
        )

    arriving = (1 - (lag - whole)) * released(whole) + (lag - whole) * released(whole + 1)
    net = case.inflows[plants.index].to_numpy().T + pump - release
    below = plants.index.get_indexer(pd.Index(plants["downstream"]))
    np.add.at(net, below[below >= 0], (arriving - pump)[below >= 0])
    return net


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
