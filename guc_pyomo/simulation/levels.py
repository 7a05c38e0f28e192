"""Reservoirs and stores in one form: a level, and the flows that fill and empty it."""

from dataclasses import dataclass, field
from functools import cached_property
from math import floor
from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.hydro.plant import HM3_PER_HOUR, Plant, plants_of
from guc_pyomo.components.rules import otherwise


class Flow(NamedTuple):
    """Its limits and cost are by period. The other numbers are per unit of flow over one period."""

    lower: np.ndarray
    upper: np.ndarray
    fills: float
    """What it adds to its own level. The level below gets the opposite, after `delay` periods."""
    mw: float = 0.0
    cost: np.ndarray | float = 0.0
    delay: float = 0.0


@dataclass
class Level:
    """Arrays are by period, in hm3 or MWh."""

    table: str
    name: str
    initial: float
    final: float
    lower: np.ndarray
    upper: np.ndarray
    inflow: np.ndarray
    flows: list[Flow]
    mwh: float
    """What one unit of the level generates, down the whole river."""
    retained: float = 1.0
    """The share that is left after a period."""
    end_value: float = np.nan
    """The case's water_value."""
    upstream: list["Level"] = field(default_factory=list)

    @cached_property
    def reachable(self) -> tuple[np.ndarray, np.ndarray]:
        """By period, the least and the most from which the later limits and the final level can be met.

        These are necessary conditions: no schedule of the whole case lies outside them.
        """
        ends = [(flow.fills * flow.lower, flow.fills * flow.upper) for flow in self.flows]
        for flow in (flow for above in self.upstream for flow in above.flows):
            ends.append(
                (np.zeros(len(self.inflow)), np.full(len(self.inflow), -flow.fills * flow.upper.max()))
            )
        least = (self.inflow + sum(np.minimum(*pair) for pair in ends)).tolist()
        most = (self.inflow + sum(np.maximum(*pair) for pair in ends)).tolist()
        low, high, retained = self.lower.tolist(), self.upper.tolist(), max(self.retained, 1e-9)
        low[-1] = max(low[-1], self.final)
        for t in range(len(low) - 1, 0, -1):
            low[t - 1] = min(max(low[t - 1], (low[t] - most[t]) / retained), high[t - 1])
            high[t - 1] = max(min(high[t - 1], (high[t] - least[t]) / retained), low[t - 1])
        return np.array(low), np.array(high)

    def natural_inflow(self) -> float:
        return float(self.inflow.mean() + sum(above.natural_inflow() for above in self.upstream))

    def outlasts(self, periods: int) -> bool:
        """Whether it takes longer than this to empty or to refill."""
        emptying = sum(-flow.fills * flow.upper.mean() for flow in self.flows if flow.mw > 0)
        filling = sum(flow.fills * flow.upper.mean() for flow in self.flows if flow.fills > 0)
        rate = min(emptying, filling + self.natural_inflow())
        return bool(self.upper.max() - self.lower.min() > periods * rate)


def levels_of(case: Case) -> list[Level]:
    return _reservoirs(case) + _stores(case)


def _reservoirs(case: Case) -> list[Level]:
    plants = {plant.name: plant for plant in plants_of(case)}
    values = case.column("reservoirs", "water_value")
    levels = {name: _reservoir(plants[name], value) for name, value in zip(plants, values, strict=True)}
    for name, plant in plants.items():
        if plant.downstream:
            levels[plant.downstream].upstream.append(levels[name])
            levels[plant.downstream].inflow += _on_its_way(plant, case.n_periods)
        while plant.downstream:
            plant = plants[plant.downstream]
            levels[name].mwh += plant.mw_per_flow / HM3_PER_HOUR
    return list(levels.values())


def _reservoir(plant: Plant, water_value: float) -> Level:
    def limit(name: str) -> np.ndarray:
        return np.broadcast_to(np.asarray(plant.limit(name), dtype=float), len(plant.inflow))

    hm3, k, most = plant.hm3_per_flow, plant.mw_per_flow, limit("release_max")
    spill_max = np.minimum(np.inf if plant.spill_max is None else plant.spill_max, most)
    turbined = np.minimum(limit("discharge_max"), most)
    if k > 0 and set(plant.terms) == {(1, 0, 0)}:
        turbined = np.minimum(turbined, limit("p_max") / plant.terms[1, 0, 0])
    # The least release goes through the turbines as far as they can take it.
    least = np.minimum(np.maximum(limit("discharge_min"), limit("release_min")), turbined)
    flows = [
        Flow(least, turbined, -hm3, k, delay=plant.delay),
        Flow(np.clip(limit("release_min") - least, 0, spill_max), spill_max, -hm3, delay=plant.delay),
        Flow(np.zeros(len(most)), limit("pump_max"), hm3, -plant.pump_power),
    ]
    ends = plant.volume_initial, plant.volume_final, limit("volume_min"), limit("volume_max")
    inflow = hm3 * np.array(plant.inflow)
    return Level("reservoirs", plant.name, *ends, inflow, flows, k / HM3_PER_HOUR, end_value=water_value)


def _on_its_way(plant: Plant, periods: int) -> np.ndarray:
    """The hm3 that arrive below in each period from releases before the horizon."""
    whole, arriving = floor(plant.delay), np.zeros(periods)
    for lag, share in ((whole, 1 + whole - plant.delay), (whole + 1, plant.delay - whole)):
        for t in range(min(lag, periods)):
            arriving[t] += share * plant.past_releases.get(lag - t, plant.initial_release)
    return plant.hm3_per_flow * arriving


def _stores(case: Case) -> list[Level]:
    if not case.has("storage"):
        return []
    dt, available, zero = case.period_hours, case.available("storage"), np.zeros(case.n_periods)
    rated, charge_max, lower, upper, inflow, charge_cost, discharge_cost = (
        case.values("storage", name)
        for name in (
            *("discharge_max", "charge_max", "energy_min", "energy_max"),
            *("inflow", "charge_cost", "discharge_cost"),
        )
    )
    charge_max, rated = np.minimum(otherwise(charge_max, rated), available), np.minimum(rated, available)
    into, out_of, loss = (
        case.column("storage", name) for name in ("charge_efficiency", "discharge_efficiency", "loss")
    )
    initial = otherwise(case.column("storage", "energy_initial"), case.column("storage", "energy_min"))
    final = otherwise(case.column("storage", "energy_final"), initial)
    levels = []
    for i, name in enumerate(case.names("storage")):
        flows = [
            Flow(zero, rated[i], -dt / out_of[i], 1.0, dt * discharge_cost[i]),
            Flow(zero, charge_max[i], dt * into[i], -1.0, dt * charge_cost[i]),
            Flow(zero, inflow[i], -dt),
        ]
        ends = initial[i], final[i], lower[i], upper[i]
        levels.append(Level("storage", name, *ends, dt * inflow[i], flows, out_of[i], (1 - loss[i]) ** dt))
    return levels
