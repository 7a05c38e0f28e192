"""Keep each unit to its commitment, and able to meet it after the periods that a dispatch sees."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.rules import otherwise
from guc_pyomo.components.thermal.continuation import nearest_commitment
from guc_pyomo.components.thermal.from_case import units_of


class UnitPlan(NamedTuple):
    """Each array is [unit, period]."""

    held: np.ndarray
    """1 or 0 where the unit has to be on or off, and NaN where a quick-start unit may choose."""
    least: np.ndarray
    most: np.ndarray
    """While it is on, the range of power from which it can ramp to its later limits."""
    with_reserve: np.ndarray
    """The limit on its power and upward reserve, in a period after which it has to stop."""
    may_start: np.ndarray
    may_stop: np.ndarray
    """Whether its minimum times then leave it able to be as it is held later."""

    def part(self, first: int, end: int) -> "UnitPlan":
        return UnitPlan(*(array[:, first:end] for array in self))


def plan_units(case: Case, commitment: np.ndarray) -> UnitPlan:
    """A slow unit follows `commitment` as closely as its own limits in this case let it."""
    held = case.values("thermal", "commitment").astype(float)
    dt = case.period_hours
    units = units_of(case)
    p_min = case.values("thermal", "p_min")
    p_max = np.minimum(case.values("thermal", "p_max"), available := case.available("thermal"))
    is_slow = ~case.column("thermal", "quick_start").astype(bool)
    held[is_slow] = np.where(np.isnan(held), commitment, held)[is_slow]
    held[(available == 0) | (p_max < p_min)] = 0.0
    if len(own := np.flatnonzero(is_slow & np.array([not unit.plant for unit in units], bool))):
        held[own] = nearest_commitment([units[i] for i in own], held[own] == 1)

    def column(name: str, default: np.ndarray | float) -> np.ndarray:
        return otherwise(case.column("thermal", name)[:, None], default)

    up, down = (dt * column(f"ramp_{way}", np.inf) for way in ("up", "down"))
    stops = np.pad(held[:, 1:] == 0, ((0, 0), (0, 1)))
    moves = _moves(case, held)
    for t, listed in moves.items():
        stops[[old for old, _, _ in listed], t - 1] = False
    limit = column("shutdown_limit", p_min + down)
    with_reserve = np.where(stops, column("shutdown_reserve_limit", limit), np.inf)
    least, most = np.where(held == 1, p_min, 0.0), np.where(stops, np.minimum(limit, p_max), p_max)
    most = np.minimum(most, with_reserve)
    for t in range(case.n_periods - 1, 0, -1):
        goes_on = (held[:, t] != 0) & (held[:, t - 1] != 0)
        most[:, t - 1] = np.minimum(most[:, t - 1], np.where(goes_on, most[:, t] + down[:, 0], np.inf))
        least[:, t - 1] = np.maximum(
            least[:, t - 1], np.where(held[:, t - 1] == 1, least[:, t] - up[:, 0], 0)
        )
        for old, new, ramp in moves.get(t, ()):
            most[old, t - 1] = min(most[old, t - 1], most[new, t] + ramp)
            least[old, t - 1] = max(least[old, t - 1], least[new, t] - ramp)
    may_start, may_stop = (
        _periods_until(held == state) * dt >= column(name, 0.0) - 1e-9
        for state, name in ((0, "min_up"), (1, "min_down"))
    )
    return UnitPlan(held, least, most, with_reserve, may_start | ~np.isnan(held), may_stop | ~np.isnan(held))


def _moves(case: Case, held: np.ndarray) -> dict[int, list[tuple[int, int, float]]]:
    """By period: the configuration that a plant may leave, the one that it enters, and the MW that it can
    move.
    """
    moves = defaultdict[int, list[tuple[int, int, float]]](list)
    number = {name: i for i, name in enumerate(case.names("thermal"))}
    listed = (
        case.transitions[["from_unit", "to_unit", "ramp"]].to_numpy()
        if case.has_built_in("transitions")
        else ()
    )
    for old, new, ramp in listed:
        old = number[old]
        new = number[new]
        ramp = case.period_hours * np.nan_to_num(ramp, nan=np.inf)
        is_made = (held[old, :-1] != 0) & (held[old, 1:] == 0) & (held[new, :-1] != 1) & (held[new, 1:] != 0)
        for t in np.flatnonzero(is_made).tolist():
            moves[t + 1].append((old, new, ramp))
    return dict(moves)


def _periods_until(happens: np.ndarray) -> np.ndarray:
    periods = np.arange(happens.shape[1])
    return np.asarray(
        np.minimum.accumulate(np.where(happens, periods, np.inf)[:, ::-1], axis=1)[:, ::-1] - periods
    )
