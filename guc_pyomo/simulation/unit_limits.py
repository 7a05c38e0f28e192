"""Keep each thermal unit able to meet its own outages, deratings and fixed commitment after the window.

Nothing here reads load, renewable output or prices: a unit is held back by its own limits alone.
"""

from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, RangeSet

from guc_pyomo.case import Case
from guc_pyomo.components.rules import drop_rules, otherwise
from guc_pyomo.components.thermal.block import add_units
from guc_pyomo.components.thermal.continuation import can_continue
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.results import Result
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.long import wide_array

_CYCLES = 3
"""A unit's limits are followed for this many of its slowest cycles, since one limit can lead to the next."""


class Stranded(NamedTuple):
    """A unit that a schedule leaves unable to meet a later limit."""

    unit: Unit
    """Its data for `periods` periods from the start of the window."""
    periods: int


class UnitLimits:
    """Finds the units that a window's decisions would strand."""

    def __init__(self, case: Case) -> None:
        self._periods = case.n_periods
        p_min, p_max, commitment = (case.values("thermal", name) for name in ("p_min", "p_max", "commitment"))
        available = case.available("thermal")
        p_max = np.minimum(p_max, available)
        changes = np.zeros((len(p_min), case.n_periods - 1), dtype=bool)
        for limit in (p_min, p_max, available == 0, commitment == 0, commitment == 1):
            changes |= limit[:, 1:] != limit[:, :-1]
        self._unit, period = np.nonzero(changes)
        self._period = period + 2
        """With `_unit`: each period of the case in which a unit's limits differ from the period before."""
        self._reach = _CYCLES * _cycle_periods(case, p_min, p_max)

    def stranded(self, rest: Case, result: Result, kept: int, length: int) -> list[Stranded]:
        """`result` is of the first `length` periods of `rest`, and the first `kept` of them are decided."""
        period = self._period - (self._periods - rest.n_periods)
        is_unseen = (period > length) & (period <= kept + self._reach[self._unit])
        if not is_unseen.any():
            return []
        rows = np.unique(self._unit[is_unseen])
        periods = int(period[is_unseen].max())
        every_unit = units_of(rest.window(1, periods))
        units = [every_unit[i] for i in rows]
        names = rest.thermal.index[rows]
        on, power, reserve_up = (
            wide_array(result.thermal, "unit", names, column, kept)
            for column in ("on", "power", "reserve_up")
        )
        is_safe = can_continue(units, periods, on, on * power, reserve_up)
        return [Stranded(unit, periods) for unit, safe in zip(units, is_safe, strict=True) if not safe]


def refuse_unseen_trajectories(case: Case, step: int, lookahead: int) -> None:
    """A window has to see a start that the case forces, if that start's trajectory begins in its own
    periods.
    """
    if step + lookahead >= case.n_periods or not case.has_built_in("trajectories"):
        return
    for unit in (unit for unit in units_of(case) if len(unit.start_power) > lookahead):
        is_forced = np.array([unit.series(name, case.n_periods) for name in ("held_on", "must_run")]).max(
            axis=0
        )
        if (is_forced[1:] & ~is_forced[:-1])[step + lookahead - 1 :].any():
            raise CaseError(
                f"lookahead: the case forces a start of unit {quoted(unit.name)}, whose trajectory a "
                f"window has to see; give at least {len(unit.start_power) * case.period_hours:g} hours"
            )


def _cycle_periods(case: Case, p_min: np.ndarray, p_max: np.ndarray) -> np.ndarray:
    """[unit]: the most periods that it needs to stop, rest, start and cross its whole range both ways."""

    def column(name: str, default: float) -> np.ndarray:
        return otherwise(case.column("thermal", name), default)

    highest = np.maximum(p_max.max(axis=1), column("initial_power", 0))
    hours = [column("min_up", 0), column("min_down", 0)]
    hours += [highest / np.maximum(column(ramp, np.inf), 1e-9) for ramp in ("ramp_up", "ramp_down")]
    periods = np.maximum(np.ceil(np.array(hours) / case.period_hours), 1).sum(axis=0)
    # While p_min is above a start-up or shutdown limit, the unit has to wait for that switch.
    for limit in ("startup_limit", "shutdown_limit", "shutdown_reserve_limit"):
        periods += (p_min > column(limit, np.inf)[:, None]).sum(axis=1)
    return np.asarray(periods)


def add_unit_limits(block: Any, model: Any, stranded: Stranded, kept: int) -> None:
    """State on `block` that the unit's first `kept` periods in `model` can be continued.

    The block gets a copy of the unit that runs past the window's end. The copy has no cost and supplies no
    power. It only has to agree with the unit in the periods that the window decides.
    """
    name = stranded.unit.name
    block.copy = copy = Block(concrete=True)
    copy.periods = RangeSet(stranded.periods)
    add_units(copy, [stranded.unit])
    drop_rules(copy)
    on = model.management[name].on
    copied_on = copy.management[name].on
    output = model.thermal[name]
    copied = copy.thermal[name]
    block.same_state = Constraint(
        range(1, kept + 1), rule={t: on[t] == copied_on[t] for t in range(1, kept + 1)}
    )
    block.same_power = Constraint(expr=output.power[kept] == copied.power[kept])
    block.same_reserve = Constraint(expr=output.reserve_up[kept] <= copied.reserve_up[kept])
