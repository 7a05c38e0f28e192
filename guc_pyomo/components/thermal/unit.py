"""A thermal unit as the model sees it: durations in periods, rates and costs per period."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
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
    entered_from: tuple[tuple[str, float], ...] = ()
    """The configurations from which the plant may move to this one, each with the MW that it can gain."""
    trips: bool = False
    """Whether a forced outage holds it off. A stop in such a period owes nothing to any limit."""
    drop_to: float = inf
    """The MW to which a forced derating takes it at once, where its ramp_down might not get it there."""
    trajectory_max: float = inf
    """The most that a trajectory gives under a forced outage. After a stop, the lowest so far holds."""
    offline_room: float = inf
    """The most power that it could reach if it were called on while off. It is 0 if it could not start."""
    offline_wait: int = 0
    """The periods after a stop in which it gives no offline reserve."""
    has_exact_fuel: bool = False
    """Whether a constraint or its price rewards its fuel, so that the model must not overstate it."""

    def series(self, name: str, periods: int) -> Sequence[float]:
        """A field's value in each period."""
        return dict(self.by_period).get(name) or (getattr(self, name),) * periods

    def may_stop_plant(self, periods: int) -> list[bool]:
        """For each period, whether its plant may stop from it. A trip needs no leave.

        A unit that is held off in period 1 counts as tripped there.
        """
        trips = [self.series("held_off", periods)[0], *self.series("trips", periods)[1:]]
        return [self.to_off or bool(is_trip) for is_trip in trips]

    def last_trips(self, periods: int) -> list[int]:
        """For each period, the latest one up to it in which a forced outage held the unit off, or else 0."""
        trips = self.series("trips", periods)
        return list(accumulate((t if is_trip else 0 for t, is_trip in enumerate(trips, start=1)), max))

    @property
    def has_trajectory(self) -> bool:
        return bool(self.start_power or self.stop_power or self.initial_stop_power)

    @property
    def is_convex(self) -> bool:
        return all(rise > 0 for _, rise in self.kinks)

    @property
    def bends(self) -> list[int]:
        """The kinks at which a binary has to say whether the power is past them."""
        return [k for k, (_, rise) in enumerate(self.kinks) if rise < 0 or self.has_exact_fuel]

    @property
    def drops(self) -> list[int]:
        """The periods after the first in which a forced derating may outrun its ramp, counted from 1."""
        limits = dict(self.by_period).get("drop_to", ())
        return [t for t, mw in enumerate(limits, start=1) if t > 1 and mw < inf]

    @property
    def ramp_origin(self) -> float | None:
        """The power from which the ramps of period 1 count. A forced derating may have cut it."""
        return None if self.initial_power is None else min(self.initial_power, self.drop_to + self.ramp_down)

    @property
    def may_start_while_waiting(self) -> bool:
        """Whether a start-up trajectory can begin before the wait for offline reserve is over."""
        return self.offline_wait + len(self.start_power) > self.min_down and self.offline_wait > 0

    @property
    def block_reason(self) -> str:
        """Why the DP alone cannot solve the unit, given its own data. It is empty if the DP can."""
        if self.plant:
            return f"it is a configuration of the plant {self.plant}"
        if not self.is_convex:
            return "its cost curve is not convex"
        if self.has_exact_fuel:
            return "a lower limit or a negative price rewards its fuel, which is not linear in its power"
        if self.drops:
            return "a forced derating may outrun its ramp_down"
        if self.may_start_while_waiting:
            return "it has both offline reserve and a start-up trajectory"
        return ""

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
