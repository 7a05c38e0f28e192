"""The replicated hydro network: reservoirs in cascade, period after period."""

from collections.abc import Sequence
from math import floor, isfinite
from typing import Any

from pyomo.core import Block, Param, RangeSet, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.hydro.plant import HM3_PER_HOUR, Plant, plants_of
from guc_pyomo.components.levels import add_final_shortfall
from guc_pyomo.components.rules import add_one_mode, between, drop_rules

__all__ = ["Plant", "add_hydro", "down_reserve", "plants_of", "up_reserve"]


def add_hydro(parent: BlockData, periods: RangeSet, plants: Sequence[Plant]) -> None:
    """Add `parent.hydro`, with a block for each reservoir.

    Args:
        parent: A Pyomo model or block.
        periods: The periods, counted from 1.
        plants: The plants, from `plants_of`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.periods = pyo.RangeSet(24)
        >>> guc.blocks.add_hydro(model, model.periods, guc.blocks.plants_of(guc.example("three-bus")))
    """
    parent.hydro = Block([plant.name for plant in plants])
    for plant in plants:
        _add_plant(parent.hydro[plant.name], periods, plant)
        _add_release_limits(parent.hydro[plant.name], periods, plant)
    for plant in plants:
        upstream = [(parent.hydro[other.name], other) for other in plants if other.downstream == plant.name]
        _add_water_balance(parent.hydro[plant.name], periods, plant, upstream)
        drop_rules(parent.hydro[plant.name])


def _add_plant(block: BlockData, periods: RangeSet, plant: Plant) -> None:
    block.volume_initial = Param(initialize=plant.volume_initial, mutable=True)
    block.water_value = Param(initialize=plant.water_value, mutable=True)
    block.volume = Var(periods, bounds=between(plant.limit("volume_min"), plant.limit("volume_max")))
    block.discharge = Var(periods, bounds=between(plant.limit("discharge_min"), plant.limit("discharge_max")))
    block.spill = Var(periods, bounds=(0, plant.spill_max))
    block.pump = Var(periods, bounds=between(0, plant.limit("pump_max")))
    block.power = Var(periods, bounds=between(0, plant.limit("p_max")))
    if not plant.simultaneous:
        add_one_mode(block, "pumping", block.pump, block.discharge)
    # Powers are taken of numbers near 1, which keeps the coefficients within a solver's reach.
    flow = max(plant.discharge_max, 1.0)
    volume = plant.volume_max or 1.0
    scaled = [(c * flow ** (i + k) * volume**j, (i, j, k)) for (i, j, k), c in plant.terms.items()]

    @block.Expression(periods)
    def mean_volume(b: BlockData, t: int) -> Any:
        return ((b.volume[t - 1] if t > 1 else b.volume_initial) + b.volume[t]) / 2

    @block.Constraint(periods)
    def production(b: BlockData, t: int) -> Any:
        factors = (b.discharge[t] / flow, b.mean_volume[t] / volume, b.spill[t] / flow)
        return b.power[t] == sum(_monomial(c, factors, exponents) for c, exponents in scaled)


def _add_release_limits(block: BlockData, periods: RangeSet, plant: Plant) -> None:
    @block.Constraint([t for t in periods if plant.at("release_min", t) > 0])
    def least_release(b: BlockData, t: int) -> Any:
        return b.discharge[t] + b.spill[t] >= plant.at("release_min", t)

    @block.Constraint([t for t in periods if isfinite(plant.at("release_max", t))])
    def most_release(b: BlockData, t: int) -> Any:
        return b.discharge[t] + b.spill[t] <= plant.at("release_max", t)


def _monomial(coefficient: Any, factors: Sequence[Any], exponents: Sequence[int]) -> Any:
    for factor, exponent in zip(factors, exponents, strict=True):
        if exponent:
            coefficient = coefficient * factor**exponent
    return coefficient


def _arriving(block: BlockData, plant: Plant, t: int) -> Any:
    """What reaches the next reservoir in t. A fractional delay is shared between the periods round it."""

    def released(k: int) -> Any:
        return (
            block.discharge[k] + block.spill[k]
            if k >= 1
            else plant.past_releases.get(1 - k, plant.initial_release)
        )

    whole = floor(plant.delay)
    late = plant.delay - whole
    return (1 - late) * released(t - whole) + late * released(t - whole - 1) if late else released(t - whole)


def _in_transit(block: BlockData, plant: Plant, last: int) -> Any:
    """The hm3 that have left the plant, and have not arrived by the end of period `last`."""

    def share(k: int) -> float:
        return min(max(k + plant.delay - last, 0.0), 1.0)

    recent = sum(share(k) * (block.discharge[k] + block.spill[k]) for k in block.spill if share(k))
    past = plant.initial_release * max(plant.delay - last, 0.0)
    past += sum(
        share(1 - back) * (flow - plant.initial_release) for back, flow in plant.past_releases.items()
    )
    return plant.hm3_per_flow * (recent + past)


def _add_water_balance(
    block: BlockData, periods: RangeSet, plant: Plant, upstream: list[tuple[BlockData, Plant]]
) -> None:
    block.inflow = Param(periods, initialize=dict(zip(periods, plant.inflow, strict=True)), mutable=True)
    block.volume_final = Param(initialize=plant.volume_final, mutable=True)

    @block.Constraint(periods)
    def water_balance(b: BlockData, t: int) -> Any:
        """In m3/s, so that a solver's tolerance is a small amount of water."""
        stored = (b.volume[t] - (b.volume[t - 1] if t > 1 else b.volume_initial)) / plant.hm3_per_flow
        from_above = sum(_arriving(above, other, t) - above.pump[t] for above, other in upstream)
        return stored + b.discharge[t] + b.spill[t] - b.pump[t] - from_above == b.inflow[t]

    shortfall, penalty = add_final_shortfall(block, periods, plant.volume_final_price)

    @block.Constraint([periods.last()])
    def final_volume(b: BlockData, t: int) -> Any:
        return b.volume[t] + shortfall >= b.volume_final

    @block.Expression()
    def cost(b: BlockData) -> Any:
        coming = sum(
            _in_transit(above, other, periods.last()) for above, other in upstream if plant.count_transit
        )
        return b.water_value * (b.volume_initial - b.volume[periods.last()] - coming) + penalty


def up_reserve(b: BlockData, plant: Plant, hours: float | None, t: int) -> list[Any]:
    """The limits on a plant's up reserve, which with `hours` its turbines and its water have to sustain."""
    limits = [plant.at("p_max", t) - b.power[t]]
    if hours is not None:
        k = plant.mw_per_flow
        water = b.volume[t] - plant.at("volume_min", t)
        limits += (
            [k * (plant.at("discharge_max", t) - b.discharge[t]), k / (HM3_PER_HOUR * hours) * water]
            if k
            else [0.0]
        )
    return limits if plant.reserve_up_max is None else [*limits, plant.reserve_up_max]


def down_reserve(b: BlockData, plant: Plant, hours: float | None, t: int) -> list[Any]:
    limits = [b.power[t]]
    if hours is not None:
        k = plant.mw_per_flow
        limits.append(k * (b.discharge[t] - plant.at("discharge_min", t)) if k else 0.0)
    return limits if plant.reserve_down_max is None else [*limits, plant.reserve_down_max]
