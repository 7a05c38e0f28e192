"""What the day-ahead plan asks of real time, in the actual case's periods."""

from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.constraints.spans import Span
from guc_pyomo.components.hydro.plant import HM3_PER_HOUR
from guc_pyomo.components.rules import otherwise
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.budgets import Pacer
from guc_pyomo.simulation.levels import STORES, Kind, kinds_in, mwh_per_unit
from guc_pyomo.simulation.plan import dearest_price
from guc_pyomo.tables.long import wide_array
from guc_pyomo.validator.constraints import sums

_PENALTY = 2.0
"""Ending a look-ahead below the plan costs this many times the dearest price, and less than shedding does."""
_PRIORITY = 10.0
"""Putting a later limit on a level out of reach costs this many times the highest price, shedding
included."""
_SURPLUS_VALUE = 0.5
"""A level above the plan earns this share of the plan's value, unless the case states a value for it."""


class LevelPlan(NamedTuple):
    """For the reservoirs, or for the stores.

    The first four are [device, period], and the last two [device].
    """

    kind: Kind
    level: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray
    """Between these two, a level can still meet its later limits."""
    value: np.ndarray
    miss_price: np.ndarray
    breach_price: np.ndarray

    def part(self, first: int, end: int) -> "LevelPlan":
        level, floor, ceiling, value = (array[:, first:end] for array in self[1:5])
        return self._replace(level=level, floor=floor, ceiling=ceiling, value=value)


class Guidance:
    def __init__(self, planned: Case, plan: Result, rest: Case) -> None:
        """`plan` is the result of the day-ahead window `planned`.

        `rest` is the actual case from its start on.
        """
        self._ratio = round(planned.period_hours / rest.period_hours)
        self._planned = planned
        self._plan = plan
        self._rest = rest
        self.periods = planned.n_periods * self._ratio
        self._window = rest.window(1, self.periods)
        self.commitment = self._fine("thermal", "unit", "thermal", "on") > 0.5
        self.dearest = dearest_price(planned)
        self.levels = [self._level_plan(kind) for kind in kinds_in(rest)]
        amounts = (
            sums(planned, plan)[0].repeat(self._ratio, axis=1) / self._ratio
            if planned.has_constraints
            else ()
        )
        self.amounts = dict(zip(planned.names("constraints") if len(amounts) else (), amounts, strict=True))
        """By period: what the plan adds to each constraint over a block of hours."""

    def _fine(self, output: str, key: str, table: str, column: str) -> np.ndarray:
        names = getattr(self._rest, table).index
        values = wide_array(getattr(self._plan, output), key, names, column, self._planned.n_periods)
        return values.repeat(self._ratio, axis=1)

    def _level_plan(self, kind: Kind) -> LevelPlan:
        window = self._window
        initial, final = kind.ends(self._rest)
        ends = np.column_stack(
            [initial, self._fine(kind.family, kind.key, kind.table, kind.level)[:, :: self._ratio]]
        )
        gain = np.diff(ends).repeat(self._ratio, axis=1) / self._ratio
        level = initial[:, None] + gain.cumsum(axis=1)
        floor, ceiling = kind.limits(window)
        is_last = self.periods == self._rest.n_periods
        floor[:, -1] = np.maximum(
            floor[:, -1], final if is_last else np.minimum(level[:, -1], ceiling[:, -1])
        )
        most_gain = np.maximum(gain, self._sure_gain(kind, gain, level))
        for t in range(self.periods - 1, 0, -1):
            floor[:, t - 1] = np.maximum(floor[:, t - 1], floor[:, t] - most_gain[:, t])
            ceiling[:, t - 1] = np.minimum(ceiling[:, t - 1], ceiling[:, t] - np.minimum(gain[:, t], 0))
        worth = np.nan_to_num(self._fine(kind.value_table, kind.key, kind.table, kind.value))
        value = np.where(kind.is_valued(window)[:, None], worth, _SURPLUS_VALUE * worth).clip(0)
        mwh = mwh_per_unit(window, kind)
        shed = window.shed_price
        miss = min(_PENALTY * self.dearest, 0.5 * shed if shed else np.inf) * mwh
        highest = max(self.dearest, shed or 0, window.surplus_price or 0)
        return LevelPlan(
            kind, level, np.minimum(floor, ceiling), ceiling, value, miss, _PRIORITY * highest * mwh
        )

    def _sure_gain(self, kind: Kind, gain: np.ndarray, level: np.ndarray) -> np.ndarray:
        """[device, period]: what a level can gain in any event, if it has fallen behind the plan.

        A store can take the slow units' least output, though load may have to be shed for it. A reservoir at
        the end of its river can hold back some of the water that the plan releases.
        """
        window = self._window
        dt = self._window.period_hours

        if kind is STORES:
            is_slow = ~window.column("thermal", "quick_start").astype(bool)
            certain = (
                window.column("thermal", "p_min")[is_slow] @ self.commitment[is_slow] / len(window.storage)
            )
            rate = otherwise(
                window.column("storage", "charge_max"), window.column("storage", "discharge_max")
            )
            charged = window.column("storage", "charge_efficiency")[:, None] * np.minimum(
                0.5 * rate[:, None], certain
            )
            return np.asarray(dt * (charged - window.column("storage", "loss")[:, None] * level))
        released = sum(
            self._fine("hydro", "reservoir", "reservoirs", name) for name in ("discharge", "spill")
        )
        least = np.fmax(*(window.column("reservoirs", name) for name in ("discharge_min", "release_min")))
        is_last = (window.reservoirs["downstream"] == "").to_numpy()[:, None]
        return np.asarray(gain + is_last * 0.5 * HM3_PER_HOUR * dt * (released - least[:, None]).clip(0))


class PlanPacer(Pacer):
    """Paces each budget as the day-ahead plan does, from period `now` of that plan, counted from 0."""

    def __init__(self, guidance: Guidance, now: int, clock: Clock) -> None:
        super().__init__(clock)
        self._guidance = guidance
        self._now = now

    def _plan(self, rest: Case, name: str, span: Span) -> tuple[np.ndarray, float]:
        count = span.last - span.first + 1
        amounts = self._guidance.amounts.get(name, np.zeros(1))
        known = amounts[self._now + span.first - 1 :][:count]
        return np.pad(known, (0, count - len(known)), constant_values=amounts.mean()), 0.0
