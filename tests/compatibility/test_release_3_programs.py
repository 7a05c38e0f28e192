"""Short programs as a user of release 3 wrote them. This file passes on that release too."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc


def with_load(load):
    units = {"name": ["Coal", "Gas"], "p_min": [40, 0], "p_max": 100, "cost_linear": [10, 40]}
    return guc.Case(
        load=pd.DataFrame({"town": load}),
        thermal=pd.DataFrame(units | {"quick_start": [False, True]}),
        markets=pd.DataFrame({"name": ["Spot"], "buy_max": 10, "sell_max": 0, "price": 25}),
        shed_price=1000,
    )


@pytest.fixture(scope="module")
def case():
    """`low` costs 1100. `high` costs 1800 for coal, 250 for 10 MWh bought, and 800 for 20 MWh of gas."""
    return guc.scenarios.combine({"low": with_load([50, 60]), "high": with_load([80, 130])})


@pytest.mark.parametrize("method", ["auto", "mip", "radar", guc.Auto(seed_from=0)], ids=lambda m: str(m)[:5])
def test_scenarios_are_solved_on_an_executor_and_taken_apart(case, method):
    with ThreadPoolExecutor(2) as executor:
        result = guc.solve(case, method, executor=executor, start=guc.solve(case.scenario("low")))
    assert result.scenarios["cost"].tolist() == pytest.approx([1100, 2850])
    assert guc.validate(case.scenario("high"), result.scenario("high")).ok
    assert guc.solve(case.with_commitment(result)).cost == pytest.approx(1975)


def test_a_model_with_scenarios_is_edited_copied_and_pickled(case):
    model = guc.build_model(case)
    gas = sum(model.probability[s] * model.scenario[s].thermal["Gas"].power[2] for s in model.scenarios)
    model.least = pyo.Constraint(expr=gas >= 15)
    model.scenario["low"].market["Spot"].cost.expr += 100
    for own in (model, model.clone(), pickle.loads(pickle.dumps(model))):
        assert guc.solve(own).cost == pytest.approx(1975 + 50 + 5 * 15)
    assert len(model.same_commitment) == 2


def test_the_worth_of_scenarios_and_a_simulation_against_them(case):
    assert guc.scenarios.worth(case, jobs=1).perfect_information == pytest.approx(0, abs=1e-6)
    result = guc.simulate(case, step=1, lookahead=1, actual=case.scenario("high"))
    assert (result.cost, result.day_ahead.cost) == pytest.approx((2850, 1975))
