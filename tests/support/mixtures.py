"""Random cases that have a chosen set of features, and the sets that cover every pair of features."""

import warnings
from itertools import combinations, count

import numpy as np

import guc_pyomo as guc
from tests.support.cases import random_case
from tests.support.features import with_forced_outages
from tests.support.plants import with_plant_detail
from tests.support.scenarios import with_quick_units

IN_THE_CASE = {
    "offline reserve": lambda case: (case.column("thermal", "offline_reserve_max") > 0).any(),
    "combined cycles": lambda case: case.has("configurations"),
    "trajectories": lambda case: case.has("trajectories"),
    "trips": lambda case: case.column("outages", "forced").any(),
    "stores": lambda case: case.has("storage"),
    "hydro": lambda case: case.has("reservoirs"),
    "lazy network": lambda case: np.isfinite(case.column("lines", "capacity")).any(),
}
"""How to tell that a random case has the feature."""
FEATURES = ("scenarios", "real time", "rolling windows", "edits", "budgets", *IN_THE_CASE)
WITH_LOSSES = [
    ("losses", "real time", "edits", "stores", "lazy network"),
    ("losses", "rolling windows", "budgets", "hydro", "trips"),
    ("losses", "scenarios", "offline reserve", "combined cycles", "trajectories"),
]
"""Losses beside each of those. They make a case slow to prove, and so have fewer sets."""
MOST_AT_ONCE = 6
"""With fewer features in a case, a fault is less easily hidden behind another."""


def covering_sets(seed):
    """Sets of features in which every pair occurs. Each new set has the most pairs that are lacking."""
    rng = np.random.default_rng(seed)
    lacking = set(combinations(FEATURES, 2))
    candidates = list(combinations(FEATURES, MOST_AT_ONCE))
    sets = []
    while lacking:
        gains = np.array([len(lacking.intersection(combinations(each, 2))) for each in candidates])
        sets.append(candidates[rng.choice(np.flatnonzero(gains == gains.max()))])
        lacking -= set(combinations(sets[-1], 2))
    return sets


def case_with(features, seed):
    """The first random case from this seed on that has the features and a schedule."""
    for number in count(1000 * seed):
        with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
            case = _mixed(features, number)
            if case is not None and (usual := guc.solve(case, "mip", gap=0.05)).cost is not None:
                return _with_budget(case, usual) if "budgets" in features else case


def _mixed(features, number):
    rng = np.random.default_rng([number, 32])
    case = random_case(number)
    wanted = [name for name in features if name in IN_THE_CASE]
    if case.n_periods < 4 or not all(IN_THE_CASE[n](case) for n in wanted if n in ("hydro", "lazy network")):
        return None
    if "losses" in features and not case.has("lines"):
        return None
    case = with_plant_detail(random_case(number, devices="stores" in features), rng)
    case = with_forced_outages(case, rng) if "trips" in features else case
    if not all(IN_THE_CASE[name](case) for name in wanted):
        return None
    if case.has("storage"):  # a rolling horizon has to guess a cyclic store's level, and so may lose
        case = case.replace(storage=case.storage.assign(cyclic=False))
    return with_quick_units(priced(case.replace(loss_price=0, losses="losses" in features)), rng)


def priced(case):
    """The case with a price on every shortfall."""
    products = case.reserve_products.reindex(case.reserve_products.index.union(["up", "down"], sort=False))
    products["direction"] = products["direction"].fillna(products.index.to_series())
    changes = {"reserve_products": products.fillna({"shortfall_price": 400}).rename_axis("name")}
    if case.has_constraints:
        changes["constraints"] = case.constraints.fillna({"price": 150})
    return case.replace(shed_price=900, surplus_price=200, **changes)


def _with_budget(case, usual):
    """The case with a limit on the energy of its busiest unit, which a cheap schedule would exceed."""
    energy = usual.thermal.groupby("unit")["power"].sum() * case.period_hours
    budget = {"name": "Budget", "hours": "all", "upper": 0.8 * energy.max(), "price": 60}
    term = {"constraint": "Budget", "table": "thermal", "device": energy.idxmax(), "variable": "power"}
    return case.replace(constraints=[budget], constraint_terms=[term])
