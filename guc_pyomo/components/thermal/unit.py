"""A thermal unit as the model sees it: durations in periods, rates and costs per period."""

from dataclasses import dataclass, field
from math import inf

SERIES = ("power", "reserve_up", "reserve_down", "on", "start", "stop")
"""The rows of a unit's schedule, and of the costs that price it."""


@dataclass(frozen=True)
class Unit:
    """A unit with every default resolved. Units that differ only in name and bus compare equal."""

    p_min: float
    p_max: float
    name: str = field(default="", compare=False)
    bus: str = field(default="", compare=False)

    cost_fixed: float = 0.0
    cost_linear: float = 0.0
    cost_quadratic: float = 0.0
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
    must_run: bool = False

    ramp_up: float = inf
    ramp_down: float = inf
    startup_limit: float = inf
    shutdown_limit: float = inf
    reserve_up_max: float | None = None
    reserve_down_max: float | None = None
    """None: the reserve is held by what is left of the ramp."""

    @property
    def span(self) -> float:
        return self.p_max - self.p_min

    @property
    def reserve_caps(self) -> tuple[float, float]:
        """The most up and down reserve that the unit can give in any period."""
        up, down = self.reserve_up_max, self.reserve_down_max
        return min(self.span, inf if up is None else up), min(self.span, inf if down is None else down)

    @property
    def can_stop_at_once(self) -> bool:
        return self.initial_power is None or self.initial_power <= self.shutdown_limit + 1e-9
