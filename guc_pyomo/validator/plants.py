"""The trajectories of thermal units, and the transitions of combined cycles. Arrays are [unit, period]."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.audit import Audit, previous


class Transitions(NamedTuple):
    arrivals: np.ndarray
    departures: np.ndarray
    """Whether the unit starts, or stops, because its plant moves from one configuration to another."""
    costs: np.ndarray
    """Of the transitions, each at the configuration that it enters."""


def _moves(case: CaseData) -> dict[tuple[str, str], list[float]]:
    return {
        (a, b): rest for a, b, *rest in case.transitions[["from_unit", "to_unit", "cost", "ramp"]].to_numpy()
    }


def _pairs(case: CaseData, audit: Audit, on: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each two configurations of a plant, and the periods in which it moves from the first to the second."""
    was_on = previous(on, audit.column("initial_hours") > 0)
    number = {n: i for i, n in enumerate(audit.names)}
    for _, names in case.configurations.groupby("plant")["unit"]:
        for a, b in permutations(map(number.__getitem__, names), 2):
            yield a, b, was_on[a] & ~on[a] & on[b] & ~was_on[b]


def transitions_of(case: CaseData, audit: Audit, on: np.ndarray) -> Transitions:
    found = Transitions(np.zeros(on.shape, bool), np.zeros(on.shape, bool), np.zeros(on.shape))
    if case.has_built_in("configurations"):
        moves = _moves(case)
        for a, b, is_made in _pairs(case, audit, on):
            found.departures[a] |= is_made
            found.arrivals[b] |= is_made
            found.costs[b] += moves.get((audit.names[a], audit.names[b]), [0.0])[0] * is_made
    return found


def check_plants(
    case: CaseData,
    audit: Audit,
    on: np.ndarray,
    was_on: np.ndarray,
    power: np.ndarray,
    planned_stops: np.ndarray,
) -> Transitions:
    found = transitions_of(case, audit, on)
    if not case.has_built_in("configurations"):
        return found
    table = case.configurations
    moves = _moves(case)
    before = previous(power, audit.column("initial_power"))
    others_on, unlisted, too_fast = np.zeros((3, *on.shape))
    for a, b, is_made in _pairs(case, audit, on):
        others_on[b] += on[a] & on[b]
        if (move := moves.get((audit.names[a], audit.names[b]))) is None:
            unlisted[b] += is_made
        else:
            too_fast[b, is_made] = (np.abs(power[b] - before[a]) - move[1] * case.period_hours)[is_made]
    audit.note_all("configuration", others_on > 0, "another configuration of its plant is on too")
    audit.note_all("transition", unlisted > 0, "its plant moves to it by a transition that it does not have")
    audit.limit("transition_ramp", too_fast, "the change in its plant's power exceeds the transition's ramp")
    own_stops = planned_stops & ~found.departures
    for flag, switches, deed in (
        ("from_off", on & ~was_on & ~found.arrivals, "starts in"),
        ("to_off", own_stops, "stops from"),
    ):
        is_barred = audit.names.isin(table["unit"][~table[flag]])[:, None]
        audit.note_all(flag, switches & is_barred, f"its plant {deed} it, against {flag}")
    return found


def check_trajectories(
    case: CaseData, audit: Audit, starts: np.ndarray, stops: np.ndarray, is_committed: np.ndarray
) -> np.ndarray:
    """Returns the power that the trajectories ask for. It is NaN where the unit is on none."""
    expected = np.full(starts.shape, np.nan)
    dt = case.period_hours
    if not case.has_built_in("trajectories"):
        return expected
    t = np.arange(case.n_periods)
    too_early = np.zeros(starts.shape, bool)
    next_start = np.minimum.accumulate(np.where(starts, t, np.inf)[:, ::-1], axis=1)[:, ::-1]
    last_stop = np.maximum.accumulate(np.where(stops, t, -np.inf), axis=1)
    initial = audit.column("initial_hours")
    last_stop = np.where(np.isinf(last_stop) & (initial < 0), initial / dt, last_stop)
    distance = {"start": np.where(starts, np.inf, dt * (next_start - t)), "stop": dt * (t + 1 - last_stop)}
    longest_first = case.trajectories.sort_values("hours", ascending=False)
    left = np.where(audit.trips, 0.0, audit.left_by_forced)
    most = {
        "start": left,
        "stop": _least_since_stop(left, stops, audit.column("initial_trajectory_max", np.inf)),
    }
    for unit, kind, hours, power in longest_first[["unit", "kind", "hours", "power"]].to_numpy():
        i = audit.names.get_loc(unit)
        is_on_step = distance[kind][i] <= hours + 1e-9
        expected[i, is_on_step] = np.minimum(power, most[kind][i, is_on_step])
        too_early[i] |= (kind == "start") & (dt * (t + 1) <= hours + 1e-9)
    cause = "the unit starts, but its trajectory would begin before the horizon"
    audit.note_all("trajectory", starts & too_early & ~is_committed, cause)
    return expected


def _least_since_stop(left: np.ndarray, stops: np.ndarray, initial: np.ndarray) -> np.ndarray:
    """Return the least that forced outages have left to each unit since its last stop."""
    least = np.empty(left.shape)
    so_far = initial[:, 0]
    for t in range(left.shape[1]):
        so_far = least[:, t] = np.minimum(left[:, t], np.where(stops[:, t], np.inf, so_far))
    return least


def restart_periods(case: CaseData, audit: Audit) -> np.ndarray:
    """Return where a unit cannot be on, because its start-up trajectory would lie in a forced outage."""
    barred = audit.trips.copy()
    if not (case.has_built_in("trajectories") and barred.any()):
        return barred
    steps = case.trajectories[case.trajectories["kind"] == "start"]
    for unit, hours in steps.groupby("unit")["hours"].max().items():
        i = audit.names.get_loc(unit)
        for lag in range(1, min(int(hours / case.period_hours + 1e-9), case.n_periods) + 1):
            barred[i, lag:] |= audit.trips[i, :-lag]
    return barred


def standby_room(
    case: CaseData,
    audit: Audit,
    on: np.ndarray,
    may_leave: np.ndarray,
    reach: np.ndarray,
    p_max: np.ndarray,
    in_use: np.ndarray,
) -> np.ndarray:
    """Return the most offline reserve that each unit's plant lets it give. It is inf for a unit of no plant.

    `reach` is the power that a unit could reach from off, and `in_use` is its power with its up reserve.
    """
    room = np.full(on.shape, np.inf)
    if not case.has_built_in("configurations"):
        return room
    number = {name: i for i, name in enumerate(audit.names)}
    for _, plant in case.configurations.groupby("plant"):
        members = [number[name] for name in plant["unit"]]
        can_start = plant["from_off"].to_numpy(dtype=bool)[:, None] & ~on[members].any(axis=0)
        room[members] = np.where(can_start, np.inf, 0.0)
    for (left, entered), (_, ramp) in _moves(case).items():
        a = number[left]
        b = number[entered]
        gain = np.fmin(reach[b] - in_use[a], ramp * case.period_hours).clip(0)
        room[b] = np.where(may_leave[a] & (p_max[a] <= reach[b]), gain, room[b])
    return room


def check_one_standby(case: CaseData, audit: Audit, offline: np.ndarray) -> None:
    """Check that no plant gives offline reserve from two configurations at once."""
    if not case.has_built_in("configurations"):
        return
    excess = np.zeros(offline.shape)
    for _, names in case.configurations.groupby("plant")["unit"]:
        members = audit.names.get_indexer(pd.Index(names))
        largest = offline[members].argmax(axis=0)
        excess[members] = offline[members] * (np.arange(len(members))[:, None] != largest)
    audit.limit("standby", excess, "another configuration of its plant gives offline reserve too,")
