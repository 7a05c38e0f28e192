"""The trajectories of thermal units, and the transitions of combined cycles. Arrays are [unit, period]."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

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
    case: CaseData, audit: Audit, on: np.ndarray, was_on: np.ndarray, power: np.ndarray, held_off: np.ndarray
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
    own_stops = was_on & ~on & ~found.departures
    own_stops[:, 0] &= ~held_off[:, 0]  # that is a trip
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
    for unit, kind, hours, power in longest_first[["unit", "kind", "hours", "power"]].to_numpy():
        i = audit.names.get_loc(unit)
        expected[i, distance[kind][i] <= hours + 1e-9] = power
        too_early[i] |= (kind == "start") & (dt * (t + 1) <= hours + 1e-9)
    cause = "the unit starts, but its trajectory would begin before the horizon"
    audit.note_all("trajectory", starts & too_early & ~is_committed, cause)
    return expected
