"""The equivalent thermal network: a unit's power, its two reserves and their gaps, and its fuel."""

from typing import Any

from pyomo.core import NonNegativeReals, Param, RangeSet, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.thermal.dp import Unit


def add_output(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    """The variables that the rest of the system sees."""
    most_up, most_down = unit.reserve_caps
    block.power = Var(periods, bounds=(0, unit.p_max))
    block.reserve_up = Var(periods, bounds=(0, most_up))
    block.reserve_down = Var(periods, bounds=(0, most_down))


def add_thermal(block: BlockData, periods: RangeSet, unit: Unit, management: BlockData | None = None) -> None:
    """Equations 2.4-2.9 of Beltran's thesis. Without `management`, power ranges over 0..p_max."""
    add_output(block, periods, unit)

    def limit(level: float, t: int, alone: float) -> Any:
        return alone if management is None else level * management.on[t]

    @block.Expression(periods)
    def gap_up(b: BlockData, t: int) -> Any:
        return limit(unit.p_max, t, alone=unit.p_max) - b.power[t] - b.reserve_up[t]

    @block.Expression(periods)
    def gap_down(b: BlockData, t: int) -> Any:
        return b.power[t] - b.reserve_down[t] - limit(unit.p_min, t, alone=0)

    @block.Constraint(periods)
    def below_maximum(b: BlockData, t: int) -> Any:
        return b.gap_up[t] >= 0

    @block.Constraint(periods)
    def above_minimum(b: BlockData, t: int) -> Any:
        return b.gap_down[t] >= 0

    if management is not None:
        _add_reserve_caps(block, periods, unit, management)
    _add_fuel(block, periods, unit, management)


def _add_reserve_caps(block: BlockData, periods: RangeSet, unit: Unit, management: BlockData) -> None:
    """A cap counts only while the unit is on. The gaps imply that for whole units, but not for fractions."""
    most_up, most_down = unit.reserve_caps

    @block.Constraint(periods if 0 < most_up < unit.span else [])
    def reserve_up_cap(b: BlockData, t: int) -> Any:
        return b.reserve_up[t] <= most_up * management.on[t]

    @block.Constraint(periods if 0 < most_down < unit.span else [])
    def reserve_down_cap(b: BlockData, t: int) -> Any:
        return b.reserve_down[t] <= most_down * management.on[t]


def usable(level: float, t: int, unit: Unit, management: BlockData, start_first: bool = True) -> Any:
    """The most of `level` MW that the unit can use in t: less in the first and last period of a run."""
    m = management
    start, stop = max(0.0, level - unit.startup_limit), max(0.0, level - unit.shutdown_limit)
    if t + 1 not in m.stop:
        stop = 0.0
    if unit.min_up == 1:  # one period can be both, and then only the larger cut applies
        start, stop = (start, max(0.0, stop - start)) if start_first else (max(0.0, start - stop), stop)
    most = level * m.on[t]
    if start:
        most -= start * m.start[t]
    if stop:
        most -= stop * m.stop[t + 1]
    return most


def _add_fuel(block: BlockData, periods: RangeSet, unit: Unit, management: BlockData | None) -> None:
    """Costs per period. Each kink of the curve charges its rise in slope on the power above it."""
    block.cost_linear = Param(initialize=unit.cost_linear, mutable=True)
    # A square that is always there, even times zero, would shut out the solvers that take linear models only.
    block.cost_quadratic = Param(initialize=unit.cost_quadratic, mutable=unit.cost_quadratic > 0)
    kinks = range(len(unit.kinks))
    block.above_kink = Var(kinks, periods, within=NonNegativeReals)

    @block.Constraint(kinks, periods)
    def curve(b: BlockData, k: int, t: int) -> Any:
        level = unit.kinks[k][0]
        below = level if management is None else usable(level, t, unit, management)
        return b.above_kink[k, t] >= b.power[t] - below

    @block.Expression(periods)
    def fuel_cost(b: BlockData, t: int) -> Any:
        cost = (b.cost_linear + unit.curve_linear) * b.power[t]
        if unit.cost_quadratic > 0:
            cost += b.cost_quadratic * b.power[t] ** 2
        return cost + sum(rise * b.above_kink[k, t] for k, (_, rise) in enumerate(unit.kinks))

    @block.Expression()
    def cost(b: BlockData) -> Any:
        return sum(b.fuel_cost.values())
