"""The replicated hydro network: reservoirs in cascade, period after period."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import comb, floor, isnan
from typing import Any

import numpy as np
from pyomo.core import Block, Param, RangeSet, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.case import Case
from guc_pyomo.components.thermal.from_case import given

Terms = dict[tuple[int, int, int], float]


@dataclass(frozen=True)
class Plant:
    """A reservoir and its plant, with every default resolved."""

    name: str
    bus: str
    downstream: str
    delay: float
    """In periods."""
    hm3_per_flow: float
    """The volume of 1 m3/s over one period."""
    inflow: tuple[float, ...]
    volume_min: float
    volume_max: float
    volume_initial: float
    volume_final: float
    discharge_min: float
    discharge_max: float
    spill_max: float | None
    initial_release: float
    water_value: float
    p_max: float
    pump_max: float
    pump_power: float
    terms: Terms
    """Power is the sum of coefficient x discharge^i volume^j spill^k, keyed by (i, j, k)."""

    @property
    def is_linear(self) -> bool:
        return all(sum(exponents) <= 1 for exponents in self.terms)

    def polynomial(self) -> np.ndarray:
        """The terms as an array of coefficients, indexed by their exponents."""
        coefficients = np.zeros(np.max(list(self.terms), axis=0) + 1)
        for exponents, coefficient in self.terms.items():
            coefficients[exponents] = coefficient
        return coefficients


def plants_of(case: Case) -> list[Plant]:
    return [_plant(row, case) for row in case.reservoirs.itertuples()]


def _plant(row: Any, case: Case) -> Plant:
    final = row.volume_initial if isnan(row.water_value) else row.volume_min
    as_given = "volume_min volume_max volume_initial discharge_min discharge_max initial_release p_max"
    return Plant(
        name=row.Index,
        bus=row.bus if case.has_network else case.bus_names[0],
        downstream=row.downstream,
        delay=round(row.delay / case.period_hours, 9),
        hm3_per_flow=0.0036 * case.period_hours,
        inflow=tuple(case.inflows[row.Index].tolist()),
        volume_final=given(row.volume_final, float(final)),
        spill_max=given(row.spill_max, None),
        water_value=given(row.water_value, 0.0),
        pump_max=float(row.pump_max),
        pump_power=float(row.pump_power),
        terms=_terms(row, case),
        **{column: float(getattr(row, column)) for column in as_given.split()},
    )


def _terms(row: Any, case: Case) -> Terms:
    terms: Terms = defaultdict(float)
    stated = case.production[case.production["reservoir"] == row.Index]
    curves = case.head_curves[case.head_curves["reservoir"] == row.Index]
    if len(stated):
        for term in stated.to_dict("records"):
            i, j, k = (int(term[f"{name}_exponent"]) for name in ("discharge", "volume", "spill"))
            terms[i, j, k] += term["coefficient"]
    elif len(curves):
        terms[1, 0, 0] = -row.productivity * row.head_loss
        for curve in curves.to_dict("records"):
            for n in range(5):
                coefficient = row.productivity * curve[f"c{n}"]
                if curve["curve"] == "forebay":
                    terms[1, n, 0] += coefficient
                    continue
                for k in range(n + 1):  # (discharge + spill)^n
                    terms[1 + n - k, 0, k] -= coefficient * comb(n, k)
    else:
        terms[1, 0, 0] = row.productivity
    return {exponents: float(coefficient) for exponents, coefficient in terms.items() if coefficient}


def add_hydro(parent: BlockData, periods: RangeSet, plants: Sequence[Plant]) -> None:
    """Add `parent.hydro`, with a block for each reservoir."""
    parent.hydro = Block([plant.name for plant in plants])
    for plant in plants:
        _add_plant(parent.hydro[plant.name], periods, plant)
    for plant in plants:
        upstream = [(parent.hydro[other.name], other) for other in plants if other.downstream == plant.name]
        _add_water_balance(parent.hydro[plant.name], periods, plant, upstream)


def _add_plant(block: BlockData, periods: RangeSet, plant: Plant) -> None:
    block.volume_initial = Param(initialize=plant.volume_initial, mutable=True)
    block.water_value = Param(initialize=plant.water_value, mutable=True)
    block.volume = Var(periods, bounds=(plant.volume_min, plant.volume_max))
    block.discharge = Var(periods, bounds=(plant.discharge_min, plant.discharge_max))
    block.spill = Var(periods, bounds=(0, plant.spill_max))
    block.pump = Var(periods, bounds=(0, plant.pump_max))
    block.power = Var(periods, bounds=(0, plant.p_max))
    # Powers are taken of numbers near 1, which keeps the coefficients within a solver's reach.
    flow, volume = max(plant.discharge_max, 1.0), plant.volume_max or 1.0
    scaled = [(c * flow ** (i + k) * volume**j, (i, j, k)) for (i, j, k), c in plant.terms.items()]

    @block.Expression(periods)
    def mean_volume(b: BlockData, t: int) -> Any:
        return ((b.volume[t - 1] if t > 1 else b.volume_initial) + b.volume[t]) / 2

    @block.Constraint(periods)
    def production(b: BlockData, t: int) -> Any:
        factors = (b.discharge[t] / flow, b.mean_volume[t] / volume, b.spill[t] / flow)
        return b.power[t] == sum(_monomial(c, factors, exponents) for c, exponents in scaled)

    @block.Expression()
    def cost(b: BlockData) -> Any:
        return b.water_value * (b.volume_initial - b.volume[periods.last()])


def _monomial(coefficient: Any, factors: Sequence[Any], exponents: Sequence[int]) -> Any:
    for factor, exponent in zip(factors, exponents, strict=True):
        if exponent:
            coefficient = coefficient * factor**exponent
    return coefficient


def _arriving(block: BlockData, plant: Plant, t: int) -> Any:
    """What reaches the next reservoir in t. A fractional delay is shared between the periods round it."""

    def released(k: int) -> Any:
        return block.discharge[k] + block.spill[k] if k >= 1 else plant.initial_release

    whole = floor(plant.delay)
    late = plant.delay - whole
    return (1 - late) * released(t - whole) + late * released(t - whole - 1) if late else released(t - whole)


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

    @block.Constraint([periods.last()])
    def final_volume(b: BlockData, t: int) -> Any:
        return b.volume[t] >= b.volume_final
