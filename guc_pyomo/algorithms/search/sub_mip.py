"""Small MIPs round a commitment: free some of its decisions, hold the rest, and search within a budget.

Every heuristic that solves a MIP does it through a `MipSearch` of a `Restriction`. They differ only in what
they free.
"""

from collections.abc import Callable, Iterable

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.mip import Effort, MipSearch
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.subproblems.group import FREE

FOR_A_SCHEDULE = {
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""Hints to HiGHS for a search that is only after a schedule, and starts from a good one."""

PLAIN_BRANCHING = FOR_A_SCHEDULE | {
    "mip_max_nodes": 1000,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
}
"""With a few dozen binaries, plain branching is several times faster than HiGHS's own sub-MIPs."""


def search_neighbourhoods(
    run: Run,
    phase: str,
    commitment: np.ndarray,
    neighbourhoods: Iterable[np.ndarray],
    effort: Effort,
    until: Callable[[], object],
) -> None:
    """Search each neighbourhood in turn, until the condition holds.

    Each is [decision, period]: what to free.
    """
    for is_free in neighbourhoods:
        if until():
            return
        MipSearch(run, phase, Restriction(np.where(is_free, FREE, commitment)), effort).solve()


def widened(mask: np.ndarray, periods: int) -> np.ndarray:
    """[decision, period]: the mask, and this many periods on each side of it."""
    padded = np.pad(mask, ((0, 0), (periods, periods)))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * periods + 1, axis=1).any(axis=2))


def switches(commitment: np.ndarray) -> np.ndarray:
    """[decision, period]: whether it differs from the period before."""
    return np.asarray(np.diff(commitment, axis=1, prepend=commitment[:, :1]) != 0)


def least(order: np.ndarray, count: int) -> np.ndarray:
    """Whether each entry is among the `count` least of those that are finite."""
    is_taken = np.zeros(order.size, bool)
    is_taken[np.argsort(order, axis=None, kind="stable")[:count]] = True
    return np.asarray(is_taken.reshape(order.shape) & (order < np.inf))
