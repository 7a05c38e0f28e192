"""Risk, sizes, sweeps and redispatch, on random cases that mix the other features."""

import numpy as np
import pytest

import guc_pyomo as guc
from tests.solving.test_random_cases import assert_sound
from tests.support.mixtures import case_with, covering_sets
from tests.support.scenarios import expected_optimum, shaken, with_candidates, with_risk

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

MIXTURES = covering_sets(0)


def mixed(seed, *more):
    return case_with({*MIXTURES[seed % len(MIXTURES)], *more}, seed), np.random.default_rng(seed)


@pytest.mark.parametrize("seed", range(2))
def test_sizes_under_a_cvar_agree_with_scip_and_with_the_case_that_has_them_built(seed):
    case, rng = mixed(seed)
    other = shaken(case, rng).replace(inflows=case.inflows)
    case = guc.scenarios.combine({"usual": case, "other": other}, {"usual": 0.7, "other": 0.3})
    case = with_candidates(with_risk(case, rng), rng)
    result = guc.solve(case, guc.Auto(seed_from=0), gap=1e-5)
    assert_sound(case, result, expected_optimum(case), within=1e-5)
    built = guc.solve(case.with_sizes(result), gap=1e-5)
    assert built.cost + result.sizes["cost"].sum() == pytest.approx(result.cost, rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_a_rough_sweep_has_valid_schedules_and_bounds(seed):
    case, _ = mixed(seed)

    def variant(factor):
        return case.replace(load=factor * case.load)

    runs = guc.sweep(variant, {"factor": [0.95, 1, 1.05]}, gap=0.1, jobs=1)
    for factor in runs.table["factor"]:
        result = runs.result(factor=factor)
        assert guc.validate(variant(factor), result).cost == pytest.approx(result.cost)
        assert result.lower_bound <= guc.solve(variant(factor), "mip", gap=1e-6).cost + 1e-3


@pytest.mark.parametrize("seed", range(2))
def test_a_redispatch_is_valid_and_costs_no_less_than_the_nodal_bound(seed):
    case, rng = mixed(seed, "lazy network")
    case = case.replace(buses=[{"name": bus, "zone": rng.choice(["A", "B"])} for bus in case.bus_names])
    market, nodal = guc.solve(case.zonal(), gap=0.01), guc.solve(case, gap=1e-5)
    final = guc.redispatch(case, market, markup=3)
    assert guc.validate(case, final).cost == pytest.approx(final.cost)
    assert final.cost >= nodal.lower_bound - 1e-3
    free = guc.redispatch(case, market, recommit="all", gap=1e-5)
    assert free.cost == pytest.approx(nodal.cost, rel=1e-4)
