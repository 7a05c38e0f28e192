"""Two-stage commitment, against an independent extensive form."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.benders import two_stage_run
from guc_pyomo.processes import worker
from guc_pyomo.processes.executors import LocalProcess
from tests.solving.test_random_cases import assert_sound
from tests.support.cases import random_case, tiny, unit
from tests.support.reference import plain_optimum
from tests.support.scenarios import expected_optimum, random_scenarios, shaken

BY_CUTS = guc.Auto(seed_from=0)


@pytest.fixture(scope="module")
def evening():
    return guc.example("producer").window(15, 20)


def two_loads(low, high, **tables):
    units = unit("Slow", 60, 150, 10), unit("Dear", 0, 30, 50)
    return guc.scenarios.combine({"low": tiny(low, *units, **tables), "high": tiny(high, *units, **tables)})


@pytest.mark.parametrize("seed", range(900, 924))
def test_every_method_agrees_with_an_independent_extensive_form(seed):
    case, lazy = random_scenarios(seed), {"lazy_lines": 0 if seed % 2 else 1500}
    best = expected_optimum(case)
    for method in (guc.Auto(seed_from=0, **lazy), guc.Mip(**lazy), guc.RadarMultiplier(steps=8, **lazy)):
        result = guc.solve(case, method, gap=1e-5)
        assert_sound(case, result, best, within=1e-5)
        if best is not None:
            assert result.status == "optimal"
            assert result.scenarios.eval("probability * cost").sum() == pytest.approx(result.cost)
            assert result.accounts["energy"].sum() == pytest.approx(0, abs=0.02)
            assert result.prices["price"].notna().all()


@pytest.mark.parametrize("seed", [200, 201, 202])
def test_head_curves_get_a_valid_schedule_and_a_true_bound(seed):
    base, rng = (
        random_case(seed, head=True).replace(shed_price=900, surplus_price=200),
        np.random.default_rng(seed),
    )
    case = guc.scenarios.combine({name: shaken(base, rng, 0.05) for name in "ab"})
    by_cuts, whole = (guc.solve(case, method, gap=0.02) for method in (BY_CUTS, "mip"))
    assert guc.validate(case, by_cuts).ok and guc.validate(case, whole).ok
    assert max(by_cuts.lower_bound, whole.lower_bound) <= min(by_cuts.cost, whole.cost) + 1e-3


@pytest.mark.parametrize("method", ["auto", BY_CUTS, "radar", "mip"], ids=["auto", "cuts", "radar", "mip"])
def test_one_scenario_gives_the_deterministic_cost_and_prices(method):
    case = guc.example("windy-week").window(1, 6)
    certain, result = (
        guc.solve(case, gap=1e-7),
        guc.solve(guc.scenarios.combine({"only": case}), method, gap=1e-7),
    )
    assert result.cost == pytest.approx(certain.cost)
    assert np.allclose(result.prices["price"], certain.prices["price"])


@pytest.mark.parametrize("method", [BY_CUTS, "mip"], ids=["cuts", "mip"])
def test_prices_are_not_weighted_by_probability(method):
    result = guc.solve(two_loads([100], [170]), method)
    assert result.prices.set_index("scenario")["price"].to_dict() == pytest.approx({"low": 10, "high": 50})


@pytest.mark.parametrize("method", [BY_CUTS, "mip"], ids=["cuts", "mip"])
def test_an_infeasible_case_names_its_scenario(method):
    alone, together = (guc.solve(two_loads(*loads), method) for loads in (([100], [200]), ([20], [170])))
    assert alone.status == together.status == "infeasible"
    assert alone.message.startswith('Scenario "high": ')
    assert 'Scenario "high" has a schedule alone' in together.message and '"low"' in together.message


def test_the_validator_checks_each_scenario_and_the_shared_commitment():
    case = two_loads([20], [170], surplus_price=100)
    apart = guc.solve(case.replace(thermal=case.thermal.assign(quick_start=True)))
    assert [(v.kind, v.name) for v in guc.validate(case, apart).violations][:1] == [
        ("shared_commitment", "Slow")
    ]
    result = guc.solve(case)
    result.thermal.loc[result.thermal["scenario"] == "high", "power"] += 5
    assert all('scenario "high"' in v.cause for v in guc.validate(case, result).violations if v.period)
    assert not guc.validate(case, result).ok
    assert not guc.validate(case.scenario("low"), result).ok
    assert not guc.validate(case, result.scenario("low")).ok


def in_one_scenario(model):
    model.scenario["tight"].thermal["Combined cycle"].power[4].setub(250)
    model.scenario["usual"].cost.expr += 3 * model.scenario["usual"].thermal["Combined cycle"].power[3]


def in_every_scenario(model):
    model.cap = pyo.Constraint(
        model.scenarios, rule=lambda m, s: m.scenario[s].market["Exchange"].sold[4] <= 300
    )


def on_the_expectation(model):
    energy = {s: sum(model.scenario[s].thermal["Combined cycle"].power.values()) for s in model.scenarios}
    model.fuel = pyo.Constraint(expr=sum(model.probability[s] * energy[s] for s in model.scenarios) <= 900)


def on_the_worst_scenario(model):
    model.worst = pyo.Var(bounds=(-1e6, 1e6))
    model.above = pyo.Constraint(model.scenarios, rule=lambda m, s: m.worst >= m.scenario[s].cost)
    model.cost.expr += 2 * model.worst + 11


@pytest.mark.parametrize(
    "edit", [in_one_scenario, in_every_scenario, on_the_expectation, on_the_worst_scenario]
)
def test_an_edit_may_cover_one_scenario_or_all(evening, edit):
    edit(model := guc.build_model(evening))
    best, result = plain_optimum(model.clone()), guc.solve(model, BY_CUTS, gap=1e-6)
    assert result.edited and result.cost == pytest.approx(best, rel=2e-5)
    assert pyo.value(model.cost) == pytest.approx(result.cost)
    assert guc.validate(model, result).ok
    assert not guc.validate(model, guc.solve(evening)).ok
    assert guc.solve(model, "mip", gap=1e-6).cost == pytest.approx(best, rel=2e-5)


def test_edits_that_cannot_be_honoured_are_refused_by_name(evening):
    model = guc.build_model(evening)
    assert not guc.solve(model).edited
    sold = [model.scenario[s].market["Exchange"].sold[1] for s in ("usual", "tight")]
    model.product = pyo.Constraint(expr=sold[0] * sold[1] <= 5)
    with pytest.raises(guc.ModelError, match="constraint product covers several scenarios"):
        guc.solve(model)
    model.product.deactivate()
    model.same_commitment.deactivate()
    with pytest.raises(guc.ModelError, match="same_commitment was edited"):
        guc.solve(model)
    with pytest.raises(guc.ModelError, match="without scenarios"):
        guc.decompose(model)
    with pytest.raises(guc.ModelError, match="without scenarios"):
        guc.solve(evening, "thesis")


@pytest.mark.parametrize("method", [BY_CUTS, "radar"], ids=["cuts", "radar"])
def test_with_nothing_to_commit_the_scenarios_are_independent(evening, method):
    case = evening.drop("thermal", *evening.names("thermal"))
    alone = [guc.solve(case.scenario(name)).cost for name in case.names("scenarios")]
    assert guc.solve(case, method).scenarios["cost"].tolist() == pytest.approx(alone)


def test_another_solver_takes_the_extensive_form(evening):
    result = guc.solve(evening, "mip:scip_direct", gap=1e-6)
    assert result.cost == pytest.approx(expected_optimum(evening), rel=2e-5)
    assert result.status == "optimal" and guc.validate(evening, result).ok


def test_workers_give_the_same_answer_and_a_lost_one_costs_only_time(evening, monkeypatch):
    here = guc.solve(evening, BY_CUTS, threads=1)
    with ThreadPoolExecutor(2) as executor:
        forgetful = guc.solve(evening, BY_CUTS, executor=executor, callback=lambda step: worker.held.clear())
    monkeypatch.setattr(two_stage_run, "WORTH_A_PROCESS", 0)
    monkeypatch.setattr(two_stage_run, "MOST_KEPT", 0)
    monkeypatch.setattr(two_stage_run, "can_start_processes", lambda: True)
    borrowed = []
    killed = []
    borrow = LocalProcess.borrow
    monkeypatch.setattr(LocalProcess, "borrow", lambda: borrowed.append(borrow()) or borrowed[-1])

    def kill_the_worker(step):
        if not killed:
            killed.extend(borrowed[0]._executor._processes)
            os.kill(killed[0], 9)

    local = guc.solve(evening, BY_CUTS, threads=2, callback=kill_the_worker)
    assert killed
    for other in (forgetful, local):
        assert (other.cost, other.lower_bound) == (here.cost, here.lower_bound)
        pd.testing.assert_frame_equal(other.thermal, here.thermal)
    assert not worker.held


def test_a_solve_that_is_stopped_keeps_its_schedule_and_can_start_another(evening, tmp_path):
    first = guc.solve(
        evening, BY_CUTS, 0, callback=lambda step: step.cost < np.inf, checkpoint=tmp_path / "saved"
    )
    assert guc.validate(evening, guc.read_result(tmp_path / "saved")).ok
    assert guc.solve(evening, BY_CUTS, start=first).cost <= first.cost + 1e-6
    assert guc.solve(evening, time_limit=0).status == "no_solution"
