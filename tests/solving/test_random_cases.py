"""Every method against SCIP's optimum of an independent statement of the same case."""

import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms import lazy_lines
from tests.support.cases import random_case
from tests.support.reference import optimum, plain_optimum

QUICK_RADAR = guc.RadarMultiplier(steps=25, sweeps=30)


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
    assert best - noise <= result.cost <= best + within * abs(best) + noise


@pytest.mark.parametrize("seed", range(40))
def test_auto_and_mip_reach_the_optimum_and_radar_a_valid_schedule(seed):
    case = random_case(seed)
    best = optimum(case)
    for method in ("auto", "mip"):
        result = guc.solve(case, method, gap=1e-5)
        assert_sound(case, result, best, within=1e-5)
        assert result.status in ("optimal", "infeasible")
    assert_sound(case, guc.solve(case, QUICK_RADAR), best, within=10)


@pytest.mark.parametrize("seed", range(100, 113))
def test_the_built_model_has_the_optimum_for_a_plain_pyomo_solver_and_for_ours(seed):
    case = random_case(seed)
    model, best = guc.build_model(case), optimum(case)
    assert plain_optimum(model) == (None if best is None else pytest.approx(best, rel=3e-5))
    assert_sound(case, guc.solve(model, gap=1e-5), best, within=1e-5)


@pytest.mark.parametrize("seed", range(200, 212))
def test_head_dependent_cases_are_within_a_fifth_of_a_percent_of_the_global_optimum(seed):
    case = random_case(seed, head=True)
    best = optimum(case)
    assert_sound(case, guc.solve(case, "auto", nonlinear="linearise", callback=few_splits), best, within=2e-3)
    assert_sound(case, guc.solve(case, "mip", nonlinear="ipopt", callback=few_splits), best, within=2e-3)
    assert_sound(case, guc.solve(case, QUICK_RADAR), best, within=10)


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


@pytest.mark.parametrize("seed", range(300, 315))
def test_bringing_line_limits_in_lazily_gives_the_same_optimum_and_prices(seed, monkeypatch):
    case = random_case(seed)
    if not case.has_network:
        case = random_case(
            next(other for other in range(1000 * seed, 1001 * seed) if random_case(other).has_network)
        )
    case = case.replace(loss_price=0, shed_price=None)
    whole = guc.solve(case, gap=1e-6)
    monkeypatch.setattr(lazy_lines, "LARGE", 0)
    lazy = guc.solve(case, gap=1e-6)
    assert_sound(case, lazy, optimum(case), within=1e-5)
    if lazy.cost is not None and lazy.thermal["on"].equals(whole.thermal["on"]):
        assert lazy.buses["price"].tolist() == pytest.approx(whole.buses["price"].tolist(), abs=0.05)
