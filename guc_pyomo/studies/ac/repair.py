"""Choose the units to commit where an AC dispatch fails.

The duals of the buses' balances say by how much a MW or a MVAr at each bus would lower the penalties. They
are high near a bus that lacks reactive power, and behind an overloaded line. Each unit that is off is offered
that relief, and its own DP finds the cheapest way to give it within its minimum times. The units are then
taken in the order of their relief per cost, as in the greedy method for set covering (Chvátal, 1979).
"""

from collections.abc import Callable

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.rules import otherwise
from guc_pyomo.problem.network.data import unit_buses
from guc_pyomo.studies.ac.devices import DeviceSide
from guc_pyomo.studies.ac.network import BALANCES, NetworkSide
from guc_pyomo.studies.ac.optimal_flow import FlowSolution
from guc_pyomo.subproblems.group import FREE

LEAST_RELIEF = 0.01
"""A unit counts as too far away if it would relieve less than this share of a period's penalties."""
DEAREST_ENERGY = 20
"""In typical prices. A higher price of energy is taken for that of a shortage."""
MARGIN = 1.2
"""The duals overstate a large relief, so a round asks for this multiple of the penalties."""


def with_more_units(
    devices: DeviceSide,
    on: np.ndarray,
    relief: np.ndarray,
    penalties: np.ndarray,
    accepts: Callable[[np.ndarray], bool] = lambda on: True,
) -> np.ndarray:
    """Return the commitment with further units on, which are expected to remove the `penalties` by period.

    A unit is added only if the commitment is then one that `accepts` passes. It is unchanged if none helps.
    """
    relief = np.where(on, 0.0, relief)
    relief[(relief < LEAST_RELIEF * penalties) | (penalties <= 0)] = 0.0
    problem = devices.problem
    owners = problem.owner[devices.on_columns[:, 0]]
    price = problem.system.price
    before = devices.cheapest(on)
    states = np.where(on, 1, FREE)
    states[~on & ~relief.any(axis=1, keepdims=True)] = 0
    left = MARGIN * penalties
    nearness = _nearness(devices, relief)
    while (useful := np.minimum(relief, left)).any():
        # Of a plant's configurations, the one that helps most is wanted most.
        shares = np.where(useful > 0, 1 + relief / relief.max(axis=0).clip(1e-9), 0.0)
        answers = devices.cheapest(states, devices.large_reward * shares)
        is_on = answers.x[devices.on_columns] > 0.5
        energy = (devices.fleet.output(answers.x) - devices.fleet.output(before.x)).sum(axis=1)
        gross = (answers.costs - before.costs)[owners]
        # The unit's energy displaces that of others, which makes up for a part of its cost.
        costs = np.maximum(gross - price * energy, 0.2 * np.abs(gross)) + price
        gains = (nearness * useful * is_on).sum(axis=1)
        if not gains.any():
            break
        members = owners == owners[np.argmax(gains / costs)]  # a plant's configurations change together
        if accepts(more := np.where(members[:, None], is_on, on)):
            on = more
            left = (left - (useful * is_on)[members].sum(axis=0)).clip(0)
        relief[members] = 0.0
    return on


def _nearness(devices: DeviceSide, relief: np.ndarray) -> np.ndarray:
    """Return [unit, period]: its relief for each MVA of its size, as a share of the best unit's.

    The duals overstate what a distant unit can do, since the voltages on the way reach their limits.
    """
    reactive = np.abs([devices.problem.case.column("thermal", end) for end in ("q_min", "q_max")]).max(axis=0)
    per_mva = relief / np.hypot(devices.fleet.table("p_max"), reactive[:, None]).clip(1e-3)
    return np.asarray(per_mva / per_mva.max(axis=0).clip(1e-9))


def relief_by_unit(
    case: Case, devices: DeviceSide, network: NetworkSide, on: np.ndarray, solution: FlowSolution
) -> np.ndarray:
    """Return [unit, period]: by how much the unit would lower the penalties if it were on, to first order."""
    buses = unit_buses(case, devices.fleet)
    active, reactive = (network.bus_duals(name, solution.network_duals)[buses] for name in BALANCES)
    p_min = devices.fleet.table("p_min")
    p_max = devices.fleet.table("p_max")
    at_start = np.clip(otherwise(case.values("thermal", "startup_limit"), np.inf), p_min, p_max)
    follows_on = np.pad(on, ((0, 0), (1, 0)))[:, :-1]
    most = np.where(follows_on, p_max, at_start)
    q_min, q_max = (case.column("thermal", end)[:, None] for end in ("q_min", "q_max"))
    # The ordinary price of energy is no relief.
    highest = min(
        DEAREST_ENERGY * devices.problem.system.price, case.period_hours * (case.shed_price or np.inf) / 2
    )
    active = np.nan_to_num(active)
    active -= np.median(active, axis=0).clip(0, highest)
    reactive = np.nan_to_num(reactive)
    return np.maximum(active * p_min, active * most) + np.maximum(reactive * q_min, reactive * q_max)
