"""Fuels, markets, constraints and plant detail with every other feature, against an independent optimum."""

from dataclasses import replace

import numpy as np
import pytest

import guc_pyomo as guc
from tests.solving.test_random_cases import AS_IF_LARGE, QUICK_RADAR, assert_sound
from tests.support.reference import optimum, plain_optimum
from tests.support.studies import random_study

KINDS = {"plain": {}, "plants": {"plants": True}, "trips": {"plants": True, "trips": True}}


def two_kinds_of_each(seeds):
    """Each seed is taken with two of the three kinds of study, in turn."""
    names = list(KINDS)
    pairs = [(seed, names[(seed + k) % 3]) for seed in seeds for k in (0, 1)]
    studies = [pytest.param(seed, KINDS[name], id=f"{seed}-{name}") for seed, name in pairs]
    return pytest.mark.parametrize(("seed", "more"), studies)


def assert_balanced(case, result):
    accounts, dt = result.accounts, case.period_hours
    assert result.costs["cost"].sum() == pytest.approx(result.cost, rel=1e-7, abs=1e-5)
    of_no_device = ["Losses and overloads", "Reserve shortfalls", "Future cost"]
    assert accounts["cost"].sum() == pytest.approx(
        result.costs[~result.costs["category"].isin(of_no_device)]["cost"].sum(), abs=1e-4
    )
    assert accounts["energy"].sum() == pytest.approx(0, abs=0.02)
    assert accounts["co2"].sum() == pytest.approx(result.fuel_use["co2"].sum())
    prices, rent = result.wide("prices", "price"), 0.0
    for line in case.lines.itertuples():
        rent += (
            dt
            * (result.wide("lines", "flow")[line.Index] * (prices[line.to_bus] - prices[line.from_bus])).sum()
        )
    assert -accounts["energy_revenue"].sum() == pytest.approx(rent, abs=0.1)
    assert np.allclose(
        result.prices["energy_price"] + result.prices["congestion_price"], result.prices["price"]
    )
    if case.has_network:
        served = result.buses.eval("load - shed + surplus").sum()
        assert result.zones.eval("generation + net_import").sum() == pytest.approx(served, abs=0.02)


@two_kinds_of_each(range(700, 724))
def test_every_method_agrees_with_the_optimum_and_the_accounts_balance(seed, more):
    case, lazy = (
        random_study(seed, **more),
        {"lazy_lines": 0 if seed % 2 else 1500, "lazy_rows": 0 if seed % 3 else 50},
    )
    best, within = optimum(case), 2e-4 if case.loss_price and seed % 2 else 1e-5
    for method in (
        AS_IF_LARGE if seed % 4 == 1 else guc.Auto(**lazy),
        guc.Mip(**lazy),
        replace(QUICK_RADAR, **lazy),
    ):
        result = guc.solve(case, method, gap=1e-3 if isinstance(method, guc.RadarMultiplier) else 1e-5)
        assert_sound(case, result, best, 0.25 if isinstance(method, guc.RadarMultiplier) else within)
        if best is not None:
            assert_balanced(case, result)


@two_kinds_of_each(range(730, 740))
def test_the_built_model_has_that_optimum_too_and_takes_an_edit(seed, more):
    case = random_study(seed, **more).replace(loss_price=0)
    model, method = guc.build_model(case), guc.Auto(lazy_lines=0 if seed % 2 else 1500)
    assert_sound(case, guc.solve(model, method, gap=1e-5), best := optimum(case), within=1e-5)
    model.cost.expr += 40 * sum(model.fuel["Gas"].co2.values()) + 7
    result = guc.solve(guc.decompose(model) if seed % 3 == 0 else model, method, gap=1e-5)
    if best is not None:
        assert result.cost == pytest.approx(plain_optimum(model.clone()), rel=5e-5)
        assert guc.validate(model, result).ok
        emitted = result.fuel_use.query("fuel == 'Gas'")["co2"].sum()
        assert result.costs.query("kind == 'edit'")["cost"].sum() == pytest.approx(40 * emitted + 7, abs=0.05)


@two_kinds_of_each(range(750, 760))
def test_the_rest_of_an_optimal_schedule_is_optimal_after_any_period_and_a_simulation_is_valid(seed, more):
    case = random_study(seed, **more)
    case = case.replace(constraints=case.constraints.fillna({"price": 150})) if case.has_constraints else case
    whole = guc.solve(case, "mip", gap=1e-6)
    if whole.cost is None:
        assert whole.status == "infeasible" and optimum(case) is None
        return
    rest = case.after(whole, 1).replace()
    tail = guc.results.periods.between(whole, 2, case.n_periods, renumber=True)
    check = guc.validate(rest, replace(tail, cost=None, lower_bound=None))
    assert check.ok, check.violations
    assert guc.solve(rest, "mip", gap=1e-6).cost == pytest.approx(check.cost, rel=2e-5, abs=1e-3)
    run = guc.simulate(case, step=case.period_hours, lookahead=case.period_hours)
    if run.cost is None:
        # A short look-ahead may lead to a state with no schedule. The reference has to confirm that it has.
        done = int(run.buses["period"].max()) if len(run.buses) else 0
        assert done and optimum(case.after(run, done).replace()) is None, run.message
        return
    assert run.cost >= whole.lower_bound - 1e-3
    assert run.windows["cost"].sum() == pytest.approx(run.cost, rel=1e-7, abs=1e-4)
    assert_balanced(case, run)
