"""Every pair of features together, against the independent reference.

`make test` takes one covering of the pairs, and `make test-all` takes three more.
"""

import os
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from pyscipopt import quicksum

import guc_pyomo as guc
from tests.solving.test_random_cases import assert_sound
from tests.support.mixtures import FEATURES, WITH_LOSSES, case_with, covering_sets
from tests.support.scenarios import expected_optimum, shaken

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

COVERINGS = range(4 if os.environ.get("ALL_TESTS") else 1)
MIXTURES = [features for covering in COVERINGS for features in covering_sets(covering)]
MIXTURES += WITH_LOSSES if len(COVERINGS) > 1 else WITH_LOSSES[:1]
TOLL = 7.0
"""The edit charges this for each MWh of the first unit. It also limits the first two units together."""


def most_together(case):
    two = case.thermal.iloc[:2]
    return 0.2 * two["p_min"].sum() + 0.8 * two["p_max"].sum()


def edit_model(model, case):
    first, second = case.thermal.index[:2]
    for block in model.scenario.values() if hasattr(model, "scenario") else [model]:
        power = block.thermal[first].power
        block.cost.expr += TOLL * case.period_hours * sum(power.values())
        block.together = pyo.Constraint(block.periods)
        for t in block.periods:
            block.together[t] = power[t] + block.thermal[second].power[t] <= most_together(case)
    return model


def reference_optimum(case, is_edited):
    def edit(s):
        first, second = (s.power[name] for name in case.thermal.index[:2])
        s.costs.append(TOLL * s.dt * quicksum(first[t] for t in s.periods))
        for t in s.periods:
            s.m.addCons(first[t] + second[t] <= most_together(case))

    whole = case if case.has_scenarios else guc.scenarios.combine({"only": case})
    return expected_optimum(whole, edit) if is_edited else expected_optimum(whole)


def test_one_covering_has_every_pair_of_features():
    covered = {pair for features in covering_sets(0) for pair in combinations(features, 2)}
    assert covered == set(combinations(FEATURES, 2))


@pytest.mark.parametrize("number", range(len(MIXTURES)), ids=[", ".join(each) for each in MIXTURES])
def test_features_together_agree_with_the_reference(number):
    features = MIXTURES[number]
    is_edited = "edits" in features
    case = actual = case_with(features, number)
    if "scenarios" in features:
        other = shaken(actual, np.random.default_rng(number)).replace(inflows=actual.inflows)
        case = guc.scenarios.combine({"as it came": actual, "other": other}, {"as it came": 2, "other": 1})
    lazy = {"lazy_lines": 0} if "lazy network" in features else {}
    if lazy and number % 2:  # by loops, once a limit has been violated
        lazy |= {"congested_limits": 0, "dense_entries": 1}
    best = reference_optimum(case, is_edited)
    assert best is not None

    for method in (guc.Auto(seed_from=0, **lazy), guc.Mip(**lazy)):
        problem = edit_model(guc.build_model(case), case) if is_edited else case
        assert_sound(problem, guc.solve(problem, method, gap=1e-5), best, within=1e-5)
    if {"real time", "rolling windows"}.isdisjoint(features):
        return

    # Each window sees to the end of the horizon, so that rolling loses nothing.
    hours = case.n_periods * case.period_hours
    is_real = "real time" in features or "scenarios" in features  # scenarios can only be a forecast
    run = guc.simulate(
        case,
        step=2 * case.period_hours if "rolling windows" in features else hours,
        lookahead=hours,
        gap=1e-6,
        edit=(lambda model, window: edit_model(model, case)) if is_edited else None,
        method=guc.Auto(**lazy),
        **({"actual": actual, "dispatch_lookahead": hours} if is_real else {}),
    )
    assert run.cost is not None, run.message
    verdict = guc.validate(edit_model(guc.build_model(actual), case) if is_edited else actual, run)
    assert verdict.ok, verdict.violations
    noise = 3e-5 * abs(best) + 1e-3
    if not is_real:
        assert run.cost == pytest.approx(best, abs=noise)
        return
    assert run.cost >= reference_optimum(actual, is_edited) - noise
    if "rolling windows" not in features:
        assert run.day_ahead.cost == pytest.approx(best, abs=noise)
