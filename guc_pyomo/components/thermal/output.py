"""The equivalent thermal network: a unit's power, its two reserves and their gaps, and its fuel."""

from math import inf
from typing import Any

from pyomo.core import Binary, Expression, RangeSet, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.thermal.idle import add_idle_output
from guc_pyomo.components.thermal.management import add_cost_param, own_switches
from guc_pyomo.components.thermal.unit import Unit


def add_thermal(block: BlockData, periods: RangeSet, unit: Unit, management: BlockData | None = None) -> None:
    """State a unit's power, reserves and fuel cost: equations 2.4 to 2.9 of Beltran's thesis.

    Args:
        block: The Pyomo model or block that gets the variables and constraints.
        periods: The periods, counted from 1.
        unit: One of `units_of`.
        management: The unit's block from `add_management`. Without it, the power ranges from 0 to `p_max`,
            and the cost curve has no intercept.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.periods = pyo.RangeSet(24)
        >>> coal = guc.blocks.units_of(guc.example("three-bus"))[0]
        >>> guc.blocks.add_thermal(model, model.periods, coal)
    """
    p_min, p_max = (unit.series(name, len(periods)) for name in ("p_min", "p_max"))
    most_up, most_down = unit.reserve_caps
    block.power = Var(periods, bounds=(0, unit.p_max))
    block.reserve_up = Var(periods, bounds=(0, most_up))
    block.reserve_down = Var(periods, bounds=(0, most_down))

    def limit(level: float, t: int, alone: float) -> Any:
        return alone if management is None else level * management.on[t]

    @block.Expression(periods)
    def gap_up(b: BlockData, t: int) -> Any:
        return limit(p_max[t - 1], t, alone=p_max[t - 1]) - b.power[t] - b.reserve_up[t]

    @block.Expression(periods)
    def gap_down(b: BlockData, t: int) -> Any:
        return b.power[t] - b.reserve_down[t] - limit(p_min[t - 1], t, alone=0)

    @block.Constraint(periods)
    def below_maximum(b: BlockData, t: int) -> Any:
        return b.gap_up[t] >= 0

    @block.Constraint(periods)
    def above_minimum(b: BlockData, t: int) -> Any:
        return b.gap_down[t] >= 0

    if unit.awards:
        _add_awards(block, periods, unit)
    if management is not None:
        _add_reserve_caps(block, periods, unit, management)
        add_idle_output(block, periods, unit, management)
    _add_fuel(block, periods, unit, management)


def _add_awards(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    """Each MW of reserve serves one product."""
    block.award = Var([award.product for award in unit.awards], periods, bounds=(0, unit.span))
    for award in unit.awards:
        for t in periods:
            block.award[award.product, t].setub(min(award.cap, unit.span))

    @block.Constraint(sorted({award.direction for award in unit.awards}), periods)
    def awarded(b: BlockData, direction: str, t: int) -> Any:
        total = sum(b.award[award.product, t] for award in unit.awards if award.direction == direction)
        return total <= (b.reserve_up if direction == "up" else b.reserve_down)[t]


def _add_reserve_caps(block: BlockData, periods: RangeSet, unit: Unit, management: BlockData) -> None:
    """A cap counts only while the unit is on. The gaps imply that for whole units, but not for fractions."""
    most_up, most_down = unit.reserve_caps

    @block.Constraint(periods if 0 < most_up < unit.span else [])
    def reserve_up_cap(b: BlockData, t: int) -> Any:
        return b.reserve_up[t] <= most_up * management.on[t]

    @block.Constraint(periods if 0 < most_down < unit.span else [])
    def reserve_down_cap(b: BlockData, t: int) -> Any:
        return b.reserve_down[t] <= most_down * management.on[t]

    if caps := {award.product: award.cap for award in unit.awards if 0 < award.cap < unit.span}:

        @block.Constraint(list(caps), periods)
        def award_cap(b: BlockData, product: str, t: int) -> Any:
            return b.award[product, t] <= caps[product] * management.on[t]


class Ceilings:
    """How much of a level a unit can use in each period: less in the first and the last period of a run."""

    def __init__(self, unit: Unit, management: BlockData, before_stop: str = "shutdown_limit") -> None:
        periods = len(management.on)
        self.first = unit.series("startup_limit", periods)
        self.last = [*unit.series(before_stop, periods)[:-1], inf]
        self._on = management.on
        self._may_be_both = unit.min_up == 1
        self._start, self._stop = own_switches(management)

    def usable(self, level: float, t: int, start_first: bool = True) -> Any:
        start, stop = max(0.0, level - self.first[t - 1]), max(0.0, level - self.last[t - 1])
        if self._may_be_both:  # then only the larger cut applies
            start, stop = (start, max(0.0, stop - start)) if start_first else (max(0.0, start - stop), stop)
        most = level * self._on[t]
        if start:
            most -= start * self._start[t]
        if stop:
            most -= stop * self._stop[t + 1]
        return most


def _add_fuel(block: BlockData, periods: RangeSet, unit: Unit, management: BlockData | None) -> None:
    """The fuel cost of each period: the cost curve, and the linear and quadratic costs.

    The curve is the line through its first segment, plus each kink's rise in slope on the power above it.
    """
    linear = add_cost_param(block, periods, unit, "cost_linear")
    # A square that is always there, even times zero, would shut out the solvers that take linear models only.
    squared = any(unit.series("cost_quadratic", len(periods)))
    quadratic = add_cost_param(block, periods, unit, "cost_quadratic", mutable=squared)
    kinks = range(len(unit.kinks))
    factors = unit.series("curve_factor", len(periods))
    ceilings = None if management is None else Ceilings(unit, management)
    if management is not None:
        management.curve_intercept.set_value(0)
    block.above_kink = Var(kinks, periods, bounds=(0, unit.p_max))

    if unit.bends:
        _add_bends(block, periods, unit, management)

    @block.Constraint(kinks, periods)
    def curve(b: BlockData, k: int, t: int) -> Any:
        level = unit.kinks[k][0]
        return b.above_kink[k, t] >= b.power[t] - (level if ceilings is None else ceilings.usable(level, t))

    @block.Expression(periods)
    def fuel_cost(b: BlockData, t: int) -> Any:
        cost = (linear[t - 1] + factors[t - 1] * unit.curve_linear) * b.power[t]
        if management is not None and unit.curve_fixed:
            cost += factors[t - 1] * unit.curve_fixed * management.on[t]
        if squared:
            cost += quadratic[t - 1] * b.power[t] ** 2
        return cost + sum(
            factors[t - 1] * rise * b.above_kink[k, t] for k, (_, rise) in enumerate(unit.kinks)
        )

    offers = [(a, block.award) for a in unit.awards if a.price]
    offers += [(a, block.offline_award) for a in unit.offline_awards if a.price and management is not None]
    if offers:
        block.reserve_cost = Expression(
            expr=sum(a.price * mw[a.product, t] for a, mw in offers for t in periods)
        )

    @block.Expression()
    def cost(b: BlockData) -> Any:
        return sum(b.fuel_cost.values()) + b.reserve_cost if offers else sum(b.fuel_cost.values())


def _add_bends(block: BlockData, periods: RangeSet, unit: Unit, management: BlockData | None) -> None:
    """At each of the unit's `bends`, such as a kink where the slope falls, a binary says if power is past it.

    The segments after such a bend may be used only once those before it are full. This is the incremental
    formulation, whose relaxation is the curve's convex hull.
    """
    bends = unit.bends
    levels = [0.0 if management is None else unit.p_min, *(power for power, _ in unit.kinks), unit.p_max]
    block.past_bend = Var(bends, periods, within=Binary)

    @block.Constraint(range(len(levels) - 1), ("most", "least"), periods)
    def segment(b: BlockData, k: int, side: str, t: int) -> Any:
        on = 1 if management is None else management.on[t]
        width = levels[k + 1] - levels[k]
        above = [b.power[t] - levels[0] * on, *(b.above_kink[j, t] for j in range(len(unit.kinks))), 0]
        if side == "most":
            return above[k] - above[k + 1] <= width * [on, *(b.past_bend[j, t] for j in bends if j < k)][-1]
        return above[k] - above[k + 1] >= width * next((b.past_bend[j, t] for j in bends if j >= k), 0)
