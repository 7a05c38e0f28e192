"""A thermal unit as the model sees it: durations in periods, rates and costs per period."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np


class Award(NamedTuple):
    """A reserve product that a unit provides."""

    product: str
    direction: str
    cap: float
    price: float = 0.0
    """For a MW over one period."""


@dataclass(frozen=True)
class Unit:
    """A unit with every default resolved. Units that differ only in name and bus compare equal."""

    p_min: float
    p_max: float
    """Where they change by period, the least and the most."""
    name: str = field(default="", compare=False)
    bus: str = field(default="", compare=False)
    cost_fixed: float = 0.0
    cost_linear: float = 0.0
    cost_quadratic: float = 0.0
    curve_factor: float = 1.0
    curve_fixed: float = 0.0
    curve_linear: float = 0.0
    """The first segment of the cost curve is curve_fixed + curve_linear x power."""
    kinks: tuple[tuple[float, float], ...] = ()
    """(power, rise in marginal cost) wherever the cost curve bends."""
    startup_cost: float = 0.0
    """The cost of the coldest start."""
    shutdown_cost: float = 0.0
    savings: tuple[float, ...] = ()
    """savings[k]: how much less a start costs after k periods off. Nothing past the end."""
    first_savings: tuple[float, ...] = ()
    """first_savings[k]: the same for a start in period k + 1, having been off since before the horizon."""
    min_up: int = 1
    min_down: int = 1
    initially_on: bool = False
    initial_power: float | None = None
    owed: int = 0
    """Periods for which a minimum time still holds the unit in its initial state."""
    can_stop_at_once: bool = True
    """Whether initial_power is low enough for a stop in period 1."""
    must_run: bool = False
    held_on: bool = False
    held_off: bool = False
    ramp_up: float = inf
    ramp_down: float = inf
    startup_limit: float = inf
    shutdown_limit: float = inf
    shutdown_reserve_limit: float = inf
    """Before a stop: the limit on power plus up reserve, which is never under the one on power."""
    reserve_up_max: float | None = None
    reserve_down_max: float | None = None
    awards: tuple[Award, ...] = ()
    """None of these where the case has only `up` and `down`: the reserves are then the awards."""
    timed: tuple[str, ...] = ()
    """The directions in which the unit provides a product with a response time."""
    by_period: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """The values of those fields that change by period."""
    saving_price: float = 1.0
    """The money that one unit of `savings` saves. The savings of a unit that burns fuel may be in fuel."""
    fuel: str = ""
    """The name of its fuel. If it has one, the curve is in fuel, and `curve_factor` is that fuel's whole
    cost."""
    startup_fuel: float = 0.0
    fuel_savings: tuple[float, ...] = ()
    first_fuel_savings: tuple[float, ...] = ()
    """These three are the fuel in `startup_cost`, `savings` and `first_savings`."""
    extra_start_fuel: tuple[tuple[float, float], ...] = ()
    """(hours off, fuel): tiers that the fuel's block states, on top of `startup_fuel`."""
    offline_awards: tuple[Award, ...] = ()
    offline_max: float = 0.0
    """The products that it provides while it is off, and the most that it gives to them together."""
    start_power: tuple[float, ...] = ()
    stop_power: tuple[float, ...] = ()
    """Its trajectories: the power in the first, second, ... period before a start, and after a run."""
    initial_stop_power: tuple[float, ...] = ()
    """The rest of the trajectory of a stop that came before the horizon."""
    plant: str = ""
    """The combined-cycle plant of which it is a configuration."""
    from_off: bool = True
    to_off: bool = True
    """Whether that plant may start in this configuration, and stop from it."""

    def series(self, name: str, periods: int) -> Sequence[float]:
        """A field's value in each period."""
        return dict(self.by_period).get(name) or (getattr(self, name),) * periods

    @property
    def has_trajectory(self) -> bool:
        return bool(self.start_power or self.stop_power or self.initial_stop_power)

    @property
    def is_convex(self) -> bool:
        return all(rise > 0 for _, rise in self.kinks)

    @property
    def block_reason(self) -> str:
        """Why the unit's own data keeps it off the DP. It is empty if nothing does."""
        if self.plant:
            return f"it is a configuration of the plant {self.plant}"
        return "" if self.is_convex else "its cost curve is not convex"

    @property
    def span(self) -> float:
        return self.p_max - self.p_min

    @property
    def reserve_caps(self) -> tuple[float, float]:
        """The most up and down reserve that the unit can give in any period."""
        up, down = self.reserve_up_max, self.reserve_down_max
        return min(self.span, inf if up is None else up), min(self.span, inf if down is None else down)

    @property
    def up_in_ramp(self) -> bool:
        """Whether the up reserve has to fit into what is left of the ramp between two periods."""
        return self.reserve_up_max is None and "up" not in self.timed

    @property
    def down_in_ramp(self) -> bool:
        return self.reserve_down_max is None and "down" not in self.timed


def tabulate(units: Sequence[Unit], name: str, periods: int) -> np.ndarray:
    """[unit, period]: a field or a property, with NaN for None."""
    table = np.repeat(
        np.array([getattr(unit, name) for unit in units], dtype=float)[:, None], periods, axis=1
    )
    for i, unit in enumerate(units):
        if unit.by_period and name in dict(unit.by_period):
            table[i] = unit.series(name, periods)
    return table
