"""Random cases with scenarios, and their extensive form, stated independently for SCIP."""

import warnings

import numpy as np
import pandas as pd
from pyscipopt import quicksum

import guc_pyomo as guc
from guc_pyomo.case.scenarios import series_of
from guc_pyomo.components.thermal.from_case import units_of
from tests.support.cases import random_case
from tests.support.reference import Statement, state_case
from tests.support.studies import random_study

VARIED = (
    "load",
    "reserves",
    "renewable_max",
    "inflows",
    "markets.price",
    "fuels.price",
    "thermal.cost_linear",
)


def shaken(case, rng, spread=0.15):
    """The case with other values in its series."""
    changes = {}
    for name, frame in series_of(case).items():
        if name in VARIED:
            low = 0 if name == "renewable_max" else -spread  # a renewable's minimum stays as it is
            changes[name] = frame * (1 + rng.uniform(low, spread, frame.shape))
    with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
        return case.replace(**changes)


def with_quick_units(case, rng):
    quick = (rng.random(len(case.thermal)) < 0.3) & (np.array([not unit.plant for unit in units_of(case)]))
    return case.replace(thermal=case.thermal.assign(quick_start=quick))


def random_scenarios(seed):
    """A third of the cases price no shedding, so that some have no commitment which suits every scenario."""
    rng = np.random.default_rng([seed, 28])
    with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
        case = random_case(seed) if seed % 3 == 0 else random_study(seed, plants=seed % 6 == 1)
        case = with_quick_units(case.replace(loss_price=0), rng)
        cases = {name: shaken(case, rng) for name in ("low", "1", "high")[: 2 + seed % 2]}
        return guc.scenarios.combine(cases, pd.Series(rng.uniform(1, 4, len(cases)), list(cases)).to_dict())


def expected_optimum(case):
    """None if the case is infeasible."""
    weights, first, costs = case.scenarios["probability"].fillna(1), None, []
    for name, weight in (weights / weights.sum()).items():
        s = state_case(Statement(case.scenario(name), first and first.m))
        first = first or s
        costs.append(weight * quicksum(s.costs))
        for unit in case.thermal.index[~case.thermal["quick_start"].astype(bool)] if s is not first else ():
            for t in s.periods:
                s.m.addCons(s.on[unit][t] == first.on[unit][t])
    first.m.setObjective(quicksum(costs))
    first.m.optimize()
    if first.m.getStatus() == "infeasible":
        return None
    assert first.m.getGap() < 2e-5, "SCIP has not proved its own answer"
    return first.m.getObjVal()
