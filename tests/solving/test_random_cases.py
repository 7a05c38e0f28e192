"""Every method against SCIP's optimum of an independent statement of the same case."""

from dataclasses import replace

import numpy as np
import pytest

import guc_pyomo as guc
from tests.support.cases import random_case, series, tiny, unit
from tests.support.reference import optimum, plain_optimum

QUICK_RADAR = guc.RadarMultiplier(steps=25, sweeps=30)
RADAR_WITHIN = 0.1
"""Of the optimum. `radar` never branches, and these few units have wide duality gaps."""

AS_IF_LARGE = guc.Auto(seed_from=0, seeds=3, groups=2, branch_from=0, widen_from=0, lazy_lines=0)
"""Takes the path of the headline figures: radar steps, a seeded master with groups, the tree, lazy lines."""
EVERYTHING = {"hourly": True, "devices": True, "secure": True}


def few_splits(step):
    return step.phase == "branching" and step.iteration % 12 == 0


def assert_sound(case, result, best, within):
    if best is None:
        assert result.status == "infeasible"
        assert "not found" not in result.message
        return
    noise = 3e-5 * abs(best) + 1e-3
    verdict = guc.validate(case, result)
    assert verdict.ok, verdict.violations
    assert result.lower_bound <= best + noise
    assert not (result.history["lower_bound"] > best + noise).any()
    assert best - noise <= result.cost <= best + within * abs(best) + noise


@pytest.mark.parametrize("seed", range(20))
def test_auto_and_mip_reach_the_optimum_and_radar_a_valid_schedule(seed):
    case = random_case(seed)
    best = optimum(case)
    for method in ("auto", "mip"):
        result = guc.solve(case, method, gap=1e-5)
        assert_sound(case, result, best, within=1e-5)
        assert result.status in ("optimal", "infeasible")
    assert_sound(case, guc.solve(case, QUICK_RADAR), best, within=RADAR_WITHIN)


@pytest.mark.parametrize("seed", range(20))
def test_the_path_that_large_cases_take_reaches_the_optimum(seed):
    case = random_case(seed, hourly=seed % 2 == 1)
    method = replace(AS_IF_LARGE, interior_rows=0 if seed % 4 == 3 else 1500)
    result = guc.solve(case, method, gap=1e-5)
    assert_sound(case, result, optimum(case), within=2e-4 if case.loss_price else 1e-5)


def test_that_path_has_every_step_on_a_case_with_a_duality_gap():
    big = [
        unit(f"B{i}", 60, 100, 20 + i / 5, cost_fixed=300, startup_cost=2500, min_up=3, bus="A")
        for i in range(4)
    ]
    small = [unit(f"S{i}", 5, 40, 45 + i, cost_fixed=60, startup_cost=100, bus="B") for i in range(4)]
    load = 220 + 110 * np.sin(np.arange(8))
    line = {"name": "Tie", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 130}
    case = tiny({"A": load / 2, "B": load / 2}, *big, *small, lines=[line], reserves=series(up=0.1 * load))
    result = guc.solve(case, AS_IF_LARGE, gap=1e-6)
    assert {"dual", "master", "diving", "recovery", "tree"} <= set(result.history["phase"])
    assert result.multipliers["constraint"].str.startswith("limit[Tie").any()
    assert_sound(case, result, optimum(case), within=1e-6)


@pytest.mark.parametrize("seed", range(400, 420))
def test_every_method_agrees_with_the_optimum_with_every_feature_mixed(seed):
    case, lazy = random_case(seed, **EVERYTHING), {"lazy_lines": 0 if seed % 2 else 1500}
    best, within = optimum(case), 2e-4 if case.loss_price and seed % 2 else 1e-5
    for method in (AS_IF_LARGE if seed % 4 == 1 else guc.Auto(**lazy), guc.Mip(**lazy)):
        assert_sound(case, guc.solve(case, method, gap=1e-5), best, within)
    assert_sound(case, guc.solve(case, replace(QUICK_RADAR, **lazy)), best, RADAR_WITHIN)


@pytest.mark.parametrize("seed", range(104, 116))
def test_the_built_model_has_the_optimum_for_a_plain_pyomo_solver_and_for_ours(seed):
    case = random_case(seed, **EVERYTHING) if seed > 107 else random_case(seed)
    model, best = guc.build_model(case), optimum(case)
    assert plain_optimum(model) == (None if best is None else pytest.approx(best, rel=3e-5))
    method = guc.Auto(lazy_lines=0 if seed % 2 and not case.loss_price else 1500)
    assert_sound(case, guc.solve(model, method, gap=1e-5), best, within=1e-5)


@pytest.mark.parametrize("seed", range(200, 204))
def test_head_dependent_cases_are_within_a_fifth_of_a_percent_of_the_global_optimum(seed):
    case = random_case(seed, head=True)
    best = optimum(case)
    assert_sound(case, guc.solve(case, "auto", nonlinear="linearise", callback=few_splits), best, within=2e-3)
    assert_sound(case, guc.solve(case, "mip", nonlinear="ipopt", callback=few_splits), best, within=2e-3)
    assert_sound(case, guc.solve(case, QUICK_RADAR), best, within=RADAR_WITHIN)


@pytest.mark.parametrize("method", ["auto", "mip", "radar"])
@pytest.mark.parametrize("change", [1e-3, 1e4, "reorder"])
def test_neither_the_currency_nor_the_order_of_units_changes_the_result(method, change):
    case = guc.example("three-bus")
    case = case.replace(
        **{
            name: getattr(case, name).head(8)
            for name in ("load", "reserves", "inflows", "renewable_max", "renewable_min")
        }
    )
    if change == "reorder":
        factor, other = 1, case.replace(thermal=case.thermal.iloc[::-1])
    else:
        factor, thermal = change, case.thermal.copy()
        thermal[["cost_fixed", "cost_linear", "cost_quadratic", "startup_cost", "shutdown_cost"]] *= factor
        tables = {
            name: getattr(case, name).eval(f"cost = cost * {factor}")
            for name in ("cost_curves", "startup_costs")
        }
        other = case.replace(thermal=thermal, loss_price=factor * case.loss_price, **tables)
    first, second = guc.solve(case, method), guc.solve(other, method)
    assert second.status == first.status
    assert second.cost / factor == pytest.approx(first.cost, rel=1e-3)
    assert second.lower_bound / factor == pytest.approx(first.lower_bound, rel=1e-3)


@pytest.mark.parametrize("seed", range(300, 308))
def test_bringing_line_limits_in_lazily_gives_the_same_optimum_and_prices(seed):
    case = random_case(seed)
    if not case.has_network:
        case = random_case(
            next(other for other in range(1000 * seed, 1001 * seed) if random_case(other).has_network)
        )
    case = case.replace(loss_price=0)
    whole = guc.solve(case, gap=1e-6)
    lazy = guc.solve(case, guc.Auto(lazy_lines=0), gap=1e-6)
    assert_sound(case, lazy, optimum(case), within=1e-5)
    if lazy.cost is not None and lazy.thermal["on"].equals(whole.thermal["on"]):
        assert lazy.buses["price"].tolist() == pytest.approx(whole.buses["price"].tolist(), abs=0.05)
