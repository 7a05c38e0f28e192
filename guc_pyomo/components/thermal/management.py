"""The management domain: when a unit is on, and what being on, starting and stopping cost."""

from collections import defaultdict
from typing import Any

from pyomo.core import Binary, Expression, Param, RangeSet, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.thermal.unit import Unit

BEFORE = 0
"""Stands for the period of a stop that came before the horizon."""


def add_management(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    """State a unit's commitment, its minimum times and their costs.

    The block also pays the intercept of the cost curve, until `add_thermal` joins it.

    Args:
        block: The Pyomo model or block that gets the variables and constraints.
        periods: The periods, counted from 1.
        unit: One of `units_of`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.periods = pyo.RangeSet(24)
        >>> coal = guc.blocks.units_of(guc.example("three-bus"))[0]
        >>> guc.blocks.add_management(model, model.periods, coal)
    """
    block.on = Var(periods, within=Binary)
    block.start = Var(periods, within=Binary)
    block.stop = Var(periods, within=Binary)

    @block.Constraint(periods)
    def switching(b: BlockData, t: int) -> Any:
        was_on = b.on[t - 1] if t > 1 else int(unit.initially_on)
        return b.on[t] - was_on == b.start[t] - b.stop[t]

    if unit.plant:
        _add_transitions(block, periods, unit)
    _add_minimum_times(block, periods, unit)
    _add_held_states(block, periods, unit)
    _add_costs(block, periods, unit)


def own_switches(block: BlockData) -> tuple[Any, Any]:
    """By period: the starts and the stops that are not a plant's moves between its configurations."""
    if block.component("arrival") is None or block.component("own_start") is None:
        return block.start, block.stop
    return block.own_start, block.own_stop


def _add_transitions(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    """A configuration's start may be an arrival from another, and its stop a departure to another."""
    block.arrival = Var(periods, bounds=(0, 1))
    block.departure = Var(periods, bounds=(0, 1))
    block.own_start = Expression(periods, rule=lambda b, t: b.start[t] - b.arrival[t])
    block.own_stop = Expression(periods, rule=lambda b, t: b.stop[t] - b.departure[t])

    @block.Constraint(("start", "stop"), periods)
    def transition_switches(b: BlockData, kind: str, t: int) -> Any:
        return (b.own_start if kind == "start" else b.own_stop)[t] >= 0

    @block.Constraint([] if unit.from_off else periods)
    def from_off(b: BlockData, t: int) -> Any:
        return b.own_start[t] <= 0

    @block.Constraint([t for t, may in enumerate(unit.may_stop_plant(len(periods)), start=1) if not may])
    def to_off(b: BlockData, t: int) -> Any:
        return b.own_stop[t] <= 0


def _add_minimum_times(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    """A unit started within the last min_up periods is still on, unless it has tripped. Likewise off."""
    last_trips = unit.last_trips(len(periods))

    @block.Constraint(periods)
    def stays_on(b: BlockData, t: int) -> Any:
        first = max(1, t - unit.min_up + 1, last_trips[t - 1])
        return sum(b.start[k] for k in range(first, t + 1)) <= b.on[t]

    @block.Constraint(periods)
    def stays_off(b: BlockData, t: int) -> Any:
        return sum(b.stop[k] for k in range(max(1, t - unit.min_down + 1), t + 1)) <= 1 - b.on[t]

    @block.Constraint([t for t in periods if t <= unit.owed])
    def stays_as_it_was(b: BlockData, t: int) -> Any:
        return b.on[t] == int(unit.initially_on)


def _add_held_states(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    def where(name: str) -> list[int]:
        return [t for t, held in enumerate(unit.series(name, len(periods)), start=1) if held]

    @block.Constraint([t for t in where("must_run") if t > unit.owed])
    def must_run(b: BlockData, t: int) -> Any:
        return b.on[t] == 1

    @block.Constraint(where("held_on"))
    def held_on(b: BlockData, t: int) -> Any:
        return b.on[t] == 1

    @block.Constraint(where("held_off"))
    def held_off(b: BlockData, t: int) -> Any:
        return b.on[t] == 0

    if unit.start_power:

        @block.Constraint(sorted(set(list(periods)[: len(unit.start_power)]) - set(where("held_on"))))
        def whole_trajectory(b: BlockData, t: int) -> Any:
            return own_switches(b)[0][t] <= 0


def add_cost_param(
    block: BlockData, periods: RangeSet, unit: Unit, name: str, mutable: bool = True
) -> list[Any]:
    """A Param of one number, or by period where the case gives it so. Returns its member for each period."""
    if name not in dict(unit.by_period):
        block.add_component(name, param := Param(initialize=getattr(unit, name), mutable=mutable))
        return [param] * len(periods)
    values = dict(zip(periods, unit.series(name, len(periods)), strict=True))
    block.add_component(name, param := Param(periods, initialize=values, mutable=True))
    return list(param.values())


def warm_starts(unit: Unit, periods: int, in_fuel: bool = False) -> dict[tuple[int, int], float]:
    """What is saved by each (stop, start) pair of periods that is closer than the coldest tier."""
    first, later = (
        (unit.first_fuel_savings, unit.fuel_savings) if in_fuel else (unit.first_savings, unit.savings)
    )
    pairs = {(BEFORE, t): saving for t, saving in enumerate(first, start=1)}
    for lag in range(unit.min_down, len(later)):
        pairs |= {(k, k + lag): later[lag] for k in range(1, periods - lag + 1)}
    return pairs


def _add_costs(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    """Every start pays the coldest tier, and earns a saving if it is matched with a recent stop."""
    fixed, startup, shutdown = (
        add_cost_param(block, periods, unit, name) for name in ("cost_fixed", "startup_cost", "shutdown_cost")
    )
    factors, saving_prices = (unit.series(name, len(periods)) for name in ("curve_factor", "saving_price"))
    savings = warm_starts(unit, len(periods))
    block.warm_start = Var(list(savings), bounds=(0, 1))
    own_start, own_stop = own_switches(block)
    after = defaultdict(list)
    before = defaultdict(list)
    for (stop, start), pair in block.warm_start.items():
        after[stop].append(pair)
        before[start].append(pair)

    @block.Constraint(sorted(before))
    def one_stop_per_start(b: BlockData, t: int) -> Any:
        return sum(before[t]) <= own_start[t]

    @block.Constraint(sorted(after))
    def one_start_per_stop(b: BlockData, t: int) -> Any:
        return sum(after[t]) <= (1 if t == BEFORE else b.stop[t])

    if unit.has_exact_fuel:

        @block.Constraint(list(savings))
        def warm_start_taken(b: BlockData, stop: int, start: int) -> Any:
            """A start has to be matched with the last stop before it, so that its fuel is not overstated."""
            stopped = 1 if stop == BEFORE else b.stop[stop]
            started_since = sum(b.start[t] for t in range(stop + 1, start))
            return b.warm_start[stop, start] >= stopped + own_start[start] - 1 - started_since

    @block.Expression()
    def curve_intercept(b: BlockData) -> Any:
        """A block used alone pays the cost curve's intercept. `add_thermal` moves it into `fuel_cost`."""
        return sum(factors[t - 1] * unit.curve_fixed * b.on[t] for t in periods if unit.curve_fixed)

    @block.Expression()
    def cost(b: BlockData) -> Any:
        switching = sum(
            fixed[k] * b.on[t] + startup[k] * own_start[t] + shutdown[k] * own_stop[t]
            for k, t in enumerate(periods)
        )
        return (
            switching
            + b.curve_intercept
            - sum(
                saving_prices[pair[1] - 1] * saving * b.warm_start[pair] for pair, saving in savings.items()
            )
        )
