"""The limits and costs of thermal units."""

from __future__ import annotations

import numpy as np

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.audit import Audit, otherwise, parameter, previous
from guc_pyomo.validator.fuels import unit_use
from guc_pyomo.validator.plants import check_plants, check_trajectories, restart_periods, standby_room
from guc_pyomo.validator.reserves import is_timed

_ROUNDING = 1e-9  # of durations


def check_thermal(case: CaseData, audit: Audit) -> float:
    state, power, up, down = audit.read("on", "power", "reserve_up", "reserve_down")
    if not len(audit.names):
        return 0.0
    audit.inject(power)
    audit.offer_reserve("up", up)
    audit.offer_reserve("down", down)
    audit.limit("on", np.minimum(np.abs(state), np.abs(state - 1)), "on misses 0 or 1", "")
    on = state > 0.5
    was_on = previous(on, parameter(case.thermal, "initial_hours") > 0)
    # For each period, the period (from 0) in which the unit took the state it had just before; -1 if earlier.
    changes = np.where(on != was_on, np.arange(case.n_periods), -1)
    since = previous(np.maximum.accumulate(changes, axis=1), np.full((len(on), 1), -1))

    p_min, p_max = audit.values("p_min"), np.minimum(audit.values("p_max"), audit.available)
    commitment = audit.values("commitment")
    is_out = (audit.available == 0) | (p_max < p_min)
    restarts = restart_periods(case, audit)
    held_off = np.broadcast_to(is_out | restarts | (commitment == 0), on.shape)
    audit.limit(
        "held_off", 1.0 * (on & held_off), "the unit is on, and so misses its outage or commitment", "periods"
    )
    is_committed = (commitment == 1) & ~restarts & ~_rests_after_trip(case, audit)
    missed = 1.0 * (~on & is_committed)
    audit.limit("commitment", missed, "the unit is off, and so misses its commitment", "periods")
    planned_stop = was_on & ~on & ~audit.trips
    planned_stop[:, 0] &= ~held_off[:, 0]  # that is a trip too

    plants = check_plants(case, audit, on, was_on, power, planned_stop)
    starts, stops = on & ~was_on & ~plants.arrivals, was_on & ~on & ~plants.departures
    on_trajectory = check_trajectories(case, audit, starts, stops, is_committed)
    hours_in_state = _hours_in_state(case, audit, changes)
    reach = _offline_reach(audit, is_out, p_max, hours_in_state)
    is_idle = ~on & np.isnan(on_trajectory)
    room = np.where(is_idle, np.minimum(audit.column("offline_reserve_max", 0), reach), 0.0)
    may_leave = on & was_on & (hours_in_state >= audit.column("min_up", 0) - _ROUNDING)
    if room.any():
        room = np.minimum(room, standby_room(case, audit, on, may_leave, reach, p_max, power + up))
    audit.ledger.offline_room = room
    audit.ledger.is_off = ~on

    _check_output(audit, on, power - otherwise(on_trajectory, 0), up, down, p_min, p_max)
    _check_ramps(case, audit, on & was_on, power, up, down)
    _check_switching(case, audit, starts, stops & planned_stop, power, up)
    _check_times(case, audit, on, on & ~was_on, planned_stop, since, held_off)
    use = audit.ledger.unit_use = unit_use(case, audit, on, power, plants)
    audit.ledger.unit_costs = np.sum([amounts.sum(axis=1) for amounts in use.costs.values()], axis=0)
    cost = sum(audit.charge(kind, amounts) for kind, amounts in use.costs.items())
    return np.nan if np.isnan(state).any() else cost


def _hours_in_state(case: CaseData, audit: Audit, changes: np.ndarray) -> np.ndarray:
    """Return for how long each unit has had a period's state when that period begins."""
    period = np.arange(case.n_periods)
    since = np.maximum.accumulate(changes, axis=1)
    before = otherwise(np.abs(audit.column("initial_hours")), np.inf)
    return np.where(since < 0, before + period * case.period_hours, (period - since) * case.period_hours)


def _offline_reach(audit: Audit, is_out: np.ndarray, p_max: np.ndarray, hours_off: np.ndarray) -> np.ndarray:
    """Return the power that each unit could reach if it were called on while off."""
    is_barred = (audit.values("commitment") == 0) & (audit.values("standby", 0) == 0)
    is_barred = is_barred | (hours_off < audit.column("min_down", 0) - _ROUNDING)
    reach = np.where(audit.column("offline_reserve_always", 0) == 1, np.inf, p_max * ~is_barred)
    return np.where(is_out, 0.0, reach)


def _rests_after_trip(case: CaseData, audit: Audit) -> np.ndarray:
    """Return where a commitment gives way: in a forced outage, and for min_down from that outage's start."""
    trips = audit.trips
    period = np.arange(case.n_periods)
    begins = np.where(trips & ~previous(trips, np.zeros((len(trips), 1), bool)), period, -np.inf)
    initial = otherwise(audit.column("initial_hours"), -np.inf)
    begins[:, :1] += np.minimum(initial, 0) / case.period_hours  # a unit that was off has rested already
    hours_since = (period - np.maximum.accumulate(begins, axis=1)) * case.period_hours
    return np.asarray(trips | (hours_since < audit.column("min_down", 0) - _ROUNDING))


def _check_output(
    audit: Audit,
    on: np.ndarray,
    power: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
    p_min: np.ndarray,
    p_max: np.ndarray,
) -> None:
    largest = np.maximum(np.abs(power), np.maximum(np.abs(up), np.abs(down)))
    audit.limit("off", ~on * largest, "the unit is off, but its power or reserve differs from 0")
    audit.limit("p_min", on * (p_min - power), "power is below p_min")
    audit.limit("p_max", on * (power - p_max), "power exceeds p_max")
    audit.limit("reserve_up", on * -up, "reserve_up is below 0")
    audit.limit("reserve_down", on * -down, "reserve_down is below 0")
    audit.limit("reserve_up", (on & (up > 0)) * (power + up - p_max), "power + reserve_up exceeds p_max")
    audit.limit(
        "reserve_down", (on & (down > 0)) * (p_min - power + down), "power - reserve_down is below p_min"
    )
    for name, reserve in (("reserve_up", up), ("reserve_down", down)):
        audit.limit(f"{name}_max", reserve - audit.column(f"{name}_max"), f"{name} exceeds {name}_max")


def _check_ramps(
    case: CaseData, audit: Audit, stays_on: np.ndarray, power: np.ndarray, up: np.ndarray, down: np.ndarray
) -> None:
    rise = np.where(stays_on, power - previous(power, audit.column("initial_power")), np.nan)
    for way, move, reserve, word in (("up", rise, up, "rise"), ("down", -rise, down, "fall")):
        # A reserve with no cap and no response time has to fit in what is left of the ramp.
        in_ramp = np.isnan(audit.column(f"reserve_{way}_max")) & ~is_timed(case, audit.names, way)
        excess = move + in_ramp * np.maximum(reserve, 0) - audit.column(f"ramp_{way}") * case.period_hours
        if way == "down":  # a forced derating takes the unit down to what it leaves, whatever the ramp
            excess = np.minimum(excess, audit.left_by_forced - power + in_ramp * np.maximum(reserve, 0))
        audit.limit(f"ramp_{way}", excess, f"the {word} in power, with its reserve, exceeds ramp_{way}")


def _check_switching(
    case: CaseData, audit: Audit, starts: np.ndarray, stops: np.ndarray, power: np.ndarray, up: np.ndarray
) -> None:
    """A limit that is NaN leaves only p_max."""
    p_min = np.broadcast_to(audit.values("p_min"), power.shape)
    dt = case.period_hours
    startup = otherwise(audit.values("startup_limit"), p_min + audit.column("ramp_up") * dt)
    audit.limit("startup_limit", starts * (power + up - startup), "power + reserve_up exceeds startup_limit")

    p_min_before = previous(p_min, otherwise(audit.column("initial_p_min"), p_min[:, :1]))
    stated = np.broadcast_to(audit.values("shutdown_limit"), power.shape)
    stated = previous(stated, otherwise(audit.column("initial_shutdown_limit"), stated[:, :1]))
    shutdown = otherwise(stated, p_min_before + audit.column("ramp_down") * dt)
    initial = audit.column("initial_power")
    own = audit.column("shutdown_reserve_limit")
    alone = previous(power, initial)
    with_reserve = previous(power + up, initial)
    for name, excess, what in (
        ("shutdown_limit", np.where(np.isnan(own), with_reserve - shutdown, np.nan), "power + reserve_up"),
        ("shutdown_limit", np.where(np.isnan(own), np.nan, alone - shutdown), "power"),
        ("shutdown_reserve_limit", with_reserve - own, "power + reserve_up"),
    ):
        audit.limit(name, stops * excess, f"the unit stops, but {what} just before exceeds {name}")


def _check_times(
    case: CaseData,
    audit: Audit,
    on: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    since: np.ndarray,
    held_off: np.ndarray,
) -> None:
    units = case.thermal
    period = np.arange(case.n_periods)
    initial_hours = parameter(units, "initial_hours")
    hours_so_far = otherwise(np.abs(initial_hours), np.inf)

    def in_periods(hours: np.ndarray) -> np.ndarray:
        return np.maximum(np.ceil(otherwise(hours, 0) / case.period_hours - _ROUNDING), 0)

    def owed_at_first(name: str) -> np.ndarray:
        return in_periods(parameter(units, name) - hours_so_far)

    for name, ends, verb in (("min_up", stops, "stops"), ("min_down", starts, "starts")):
        free_from = np.where(since < 0, owed_at_first(name), since + in_periods(parameter(units, name)))
        audit.limit(name, ends * (free_from - period), f"the unit {verb} short of {name}", "periods")

    may_run = (initial_hours > 0) | (period >= owed_at_first("min_down"))
    if held_off.any():
        begins = held_off & ~previous(held_off, np.zeros((len(on), 1), dtype=bool))
        began = np.maximum.accumulate(np.where(begins, period, -np.inf), axis=1)
        may_run = may_run & ~held_off & (period >= began + in_periods(parameter(units, "min_down")))
    idle = parameter(units, "must_run") * (may_run & ~on)
    audit.limit("must_run", idle, "the unit is off, and so misses must_run", "periods")
