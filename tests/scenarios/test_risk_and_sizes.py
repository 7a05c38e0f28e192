"""Risk aversion and candidates, against an independent extensive form and against worked examples."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.solving.test_random_cases import assert_sound
from tests.support.cases import series, tiny, unit
from tests.support.reference import optimum, plain_optimum
from tests.support.scenarios import expected_optimum, random_scenarios, with_candidates, with_risk

BY_CUTS = guc.Auto(seed_from=0)


def usual_and_rare(**settings):
    """With Base off the scenarios cost 1,000 and 10,000. With it on they cost 3,100 and 4,000."""
    units = unit("Base", 0, 100, 10, cost_fixed=3000), unit("Peaker", 0, 100, 100, quick_start=True)
    cases = {"usual": tiny([10], *units), "rare": tiny([100], *units)}
    return guc.scenarios.combine(cases, {"usual": 0.9, "rare": 0.1}).replace(risk_share=0.1, **settings)


def solar_on_offer(load=(100, 100), **offer):
    """Each size of Solar costs 2,000 for these two hours."""
    return tiny(
        list(load),
        unit("Gas", 0, 100, 50),
        renewables=[{"name": "Solar"}],
        renewable_max=series(Solar=[80, 0]),
        candidates=[{"device": "Solar", "cost": 8760 * 1000, "most": 2} | offer],
    )


@pytest.mark.parametrize("seed", range(1, 11))
def test_random_risk_and_candidates_agree_with_an_independent_extensive_form(seed):
    rng = np.random.default_rng(seed)
    case = random_scenarios(seed).replace(shared_commitment=seed % 5 not in (2, 4))
    case = with_risk(case, rng) if seed % 5 != 2 else case
    case = with_candidates(case, rng) if seed % 5 else case
    source, method = [(case, BY_CUTS), (case, "mip"), (guc.build_model(case), BY_CUTS)][seed % 3]
    result = guc.solve(source, method, gap=1e-5)
    assert_sound(case, result, expected_optimum(case), within=1e-5)
    assert result.status in ("optimal", "infeasible")


@pytest.mark.parametrize("seed", range(1, 7))
def test_random_candidates_without_scenarios_agree_with_scip(seed):
    case = with_candidates(random_scenarios(seed).scenario("low"), np.random.default_rng(seed))
    result = guc.solve(case, ["auto", "mip"][seed % 2], gap=1e-5)
    assert_sound(case, result, optimum(case), within=1e-5)
    if result.cost is not None:
        assert result.costs["cost"].sum() == pytest.approx(result.cost)
        assert result.costs.query("kind == 'investment'")["cost"].sum() == pytest.approx(
            result.sizes["cost"].sum()
        )


@pytest.mark.parametrize("method", ["mip", BY_CUTS])
def test_the_objective_mixes_the_expected_cost_with_the_cvar(method):
    results = [guc.solve(usual_and_rare(risk_weight=weight), method, gap=0) for weight in (0, 0.5, 1)]
    assert [result.cost for result in results] == pytest.approx([1900, 3595, 4000])
    assert [result.lower_bound for result in results] == pytest.approx([1900, 3595, 4000])
    pure = results[-1]
    assert pure.risk.iloc[0].tolist() == pytest.approx([1, 0.1, 3190, 4000, 4000])
    # The usual scenario has no weight, but it is still dispatched at least cost, with its own price.
    assert pure.scenarios["cost"].tolist() == pytest.approx([3100, 4000])
    assert pure.scenario("usual").prices["price"].tolist() == pytest.approx([10])


def test_a_risk_averse_model_takes_edits_and_refuses_those_that_would_change_the_measure():
    def edited():
        model = guc.build_model(usual_and_rare(risk_weight=0.5))
        model.contract = pyo.Var(bounds=(0, 8))
        for block in model.scenario.values():
            block.network.injection["system", 1] += model.contract
        model.cost.expr += 5 * model.contract + 7
        return model

    result = guc.solve(model := edited(), gap=0)
    assert result.cost == pytest.approx(plain_optimum(edited())) == pytest.approx(pyo.value(model.cost))
    assert guc.validate(model, result).ok
    model.cost.expr += model.scenario["rare"].thermal["Base"].power[1]
    with pytest.raises(guc.ModelError, match=r"add it to scenario\[rare\].cost"):
        guc.solve(model)
    (model := edited()).risk.value_at_risk.setub(1)
    with pytest.raises(guc.ModelError, match="risk was edited"):
        guc.solve(model)
    model = edited()
    model.limit = pyo.Constraint(expr=model.risk.cvar <= 9)
    with pytest.raises(guc.ModelError, match=r"an edit uses risk\."):
        guc.solve(model)


def test_without_a_shared_commitment_each_scenario_has_its_own():
    case = usual_and_rare(shared_commitment=False)
    result = guc.solve(case, gap=0)
    assert result.scenarios["cost"].tolist() == pytest.approx([1000, 4000])
    assert [v.kind for v in guc.validate(usual_and_rare(), result).violations] == ["shared_commitment"]


def test_a_size_multiplies_the_limits_and_costs_the_horizons_share_of_a_year(tmp_path):
    solar_on_offer().write(tmp_path / "case")
    case = guc.read_case(tmp_path / "case")
    guc.solve(case, gap=0).write(tmp_path / "result")
    result = guc.read_result(tmp_path / "result")
    assert result.sizes.iloc[0].tolist() == ["Solar", 1.25, 2500, "renewables"]
    assert result.cost == guc.validate(case, result).cost == pytest.approx(7500)
    assert guc.solve(case.with_sizes(result)).cost == pytest.approx(5000)
    assert guc.solve(solar_on_offer(whole=True), gap=0).cost == pytest.approx(8000)
    assert guc.solve(solar_on_offer(most="none"), gap=0).lower_bound == pytest.approx(7500)
    for size, kind in ((1.0, "renewable_max"), (2.5, "size"), (np.nan, "missing")):
        result.sizes = result.sizes.assign(size=size)
        assert kind in [violation.kind for violation in guc.validate(case, result).violations]


def test_a_thermal_candidate_is_the_cheaper_of_the_case_with_it_and_without_it():
    units = unit("Old", 0, 100, 50), unit("New", 20, 60, 10, initial_hours=3, startup_cost=90)
    built = tiny([80, 30], *units)
    for yearly in (1e6, 1e8):
        case = built.replace(candidates=[{"device": "New", "cost": yearly}])
        best = min(optimum(built) + yearly * 2 / 8760, optimum(built.drop("thermal", "New")))
        result = guc.solve(case, gap=0)
        assert result.cost == pytest.approx(best)
        assert guc.solve(case.with_sizes(result)).cost == pytest.approx(best - result.sizes["cost"].sum())


def test_a_budget_on_the_sizes_in_one_scenario_holds_in_all():
    case = guc.scenarios.combine({"a": solar_on_offer(), "b": solar_on_offer((90, 50))})
    for method in ("mip", BY_CUTS):
        model = guc.build_model(case)
        model.budget = pyo.Constraint(expr=model.scenario["b"].candidate["renewables", "Solar"].size <= 0.5)
        result = guc.solve(model, method, gap=0)
        assert result.sizes["size"].tolist() == [0.5]
        assert guc.validate(model, result).cost == guc.validate(case, result).cost == pytest.approx(7500)


@pytest.mark.parametrize(
    ("more", "offer", "words"),
    [
        ({}, {"device": "Gaz"}, r'row 1 \(Gaz\), column device: "Gaz" is not a name'),
        ({}, {"most": 2}, "column most: is above 1, but a thermal unit"),
        ({}, {"least": 0.2, "most": 0.8}, "column least: leaves no whole size"),
        ({"must_run": True}, {}, '"Gas" has to run'),
        ({"initial_hours": 1, "min_up": 3}, {}, '"Gas" is on before period 1'),
        ({}, {"device": "Battery", "most": "none"}, "needs a number in the column most"),
    ],
)
def test_a_candidate_that_cannot_be_sized_is_refused_by_name(more, offer, words):
    with pytest.raises(guc.CaseError, match=words):
        tiny(
            [50],
            unit("Gas", 0, 100, 50, **more),
            storage=[{"name": "Battery", "discharge_max": 1, "energy_max": 1}],
            candidates=pd.DataFrame([{"device": "Gas", "cost": 1} | offer]),
        )


@pytest.mark.parametrize("study", [guc.simulate, guc.adequacy])
def test_a_study_that_cannot_choose_sizes_says_how_to_fix_them(study):
    with pytest.raises(guc.CaseError, match=r"case\.with_sizes"):
        study(solar_on_offer())
