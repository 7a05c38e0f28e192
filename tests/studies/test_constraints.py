"""Constraints as data: their meaning in numbers, their refusals, and their budgets in a simulation."""

import pytest

import guc_pyomo as guc
from tests.support.cases import ROOT, series, tiny, unit
from tests.support.reference import optimum

SMALL = ROOT / "tests/solving/small-3"
CHEAP, DEAR = unit("Cheap", 0, 100, 10), unit("Dear", 0, 200, 50)
ON_CHEAP = {"constraint": "Limit", "table": "thermal", "variable": "power", "device": "Cheap"}


def limited(load, term=ON_CHEAP, settings=None, **limit):
    constraints = [{"name": "Limit", **limit}]
    return tiny(load, CHEAP, DEAR, constraints=constraints, constraint_terms=[term], **settings or {})


@pytest.mark.parametrize(
    ("limit", "cheap_mwh", "penalty"),
    [
        ({"upper": 60}, 5 * 30, 0),  # on MW, in each of five half hours
        ({"upper": 60, "hours": 1}, 60 + 60 + 50, 0),  # the last block is short, and keeps its whole limit
        ({"upper": 60, "hours": "all"}, 60, 0),
        ({"upper": 60, "price": 15}, 250, 15 * 5 * 20),  # 40 MW too many, for half an hour
        ({"upper": 60, "hours": "all", "price": 15}, 250, 15 * 190),
    ],
)
def test_a_limit_is_on_rates_by_period_and_on_totals_by_block(limit, cheap_mwh, penalty):
    result = guc.solve(limited([100] * 5, settings={"period_hours": 0.5}, **limit), gap=1e-7)
    assert result.cost == pytest.approx(10 * cheap_mwh + 50 * (250 - cheap_mwh) + penalty)
    assert result.costs.query("kind == 'penalty'")["cost"].sum() == pytest.approx(penalty)


def test_a_short_last_block_keeps_its_share_of_a_lower_limit():
    result = guc.solve(limited([100] * 3, ON_CHEAP | {"device": "Dear"}, lower=80, hours=2), gap=1e-7)
    assert result.constraint_values["value"].tolist() == pytest.approx([80, 40])
    assert result.constraint_values["price"].tolist() == pytest.approx([-40, -40])


def test_a_binding_interface_is_priced_and_shows_in_the_congestion_table():
    result = guc.solve(SMALL / "interface")
    assert result.constraint_values[["value", "price"]].to_numpy().tolist() == [pytest.approx([60, 40])]
    assert result.congestion["line"].tolist() == ["Limit"]
    assert result.prices["congestion_price"].tolist() == pytest.approx([-40, 0])
    assert -result.accounts["energy_revenue"].sum() == pytest.approx(60 * 40)


def test_the_validator_names_a_constraint_that_a_schedule_breaks():
    free = guc.solve(tiny([100], CHEAP, DEAR))
    (violation,) = guc.validate(limited([100], upper=60), free).violations
    assert "Limit" in str(violation)
    assert "40" in str(violation)


@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
def test_an_infeasibility_message_names_the_constraint(method):
    result = guc.solve(limited([250, 250], upper=70, hours="all"), method)
    assert result.status == "infeasible"
    assert "constraint Limit would have to exceed its upper limit by 30" in result.message


@pytest.mark.parametrize(
    ("term", "limit", "words"),
    [
        ({"variable": "flow"}, {"upper": 1}, 'row 1.*"flow" is not a variable of thermal'),
        ({"device": "Chaep"}, {"upper": 1}, '"Chaep" is not a name in thermal'),
        ({"device": "", "category": "Coal"}, {"upper": 1}, 'no row of thermal has the category "Coal"'),
        ({"table": "storage", "variable": "energy"}, {"upper": 1}, "the case has no storage"),
        ({"variable": "co2"}, {"upper": 1}, "co2 needs the table fuels"),
        ({}, {}, "neither a lower nor an upper limit"),
        ({}, {"lower": 2, "upper": 1}, "2 is above upper 1"),
        ({}, {"upper": 1, "hours": 1.5}, "not a whole number of periods"),
    ],
)
def test_a_bad_constraint_is_refused_with_its_cause(term, limit, words):
    with pytest.raises(guc.CaseError, match=words):
        limited([100], ON_CHEAP | term, **limit)


def test_a_floor_on_fuel_is_honoured_on_a_straight_curve_and_on_a_bent_one():
    case = guc.read_case(SMALL / "co2-cap-on-a-curve")
    floor = [{"name": "Limit", "lower": 100}]
    dear_coal = case.replace(constraints=floor, fuels=case.fuels.assign(price=20))
    assert guc.solve(dear_coal).fuel_use["co2"].sum() == pytest.approx(100)
    bent = [{"unit": "Alder", "power": p, "cost": fuel} for p, fuel in ((50, 800), (75, 900), (100, 1200))]
    curved = dear_coal.replace(cost_curves=bent)
    assert guc.solve(curved, gap=1e-7).cost == pytest.approx(optimum(curved))


def test_a_simulation_saves_a_budget_for_the_periods_that_need_it_most():
    dearer = series(Dear=[20] * 8 + [90] * 4)
    case = limited([100] * 12, upper=400, hours="all").replace(thermal_cost_linear=dearer)
    run = guc.simulate(case, step=2, lookahead=1, gap=1e-6)
    assert run.cost == pytest.approx(400 * 10 + 800 * 20)
    assert run.constraint_values[["first", "last", "value"]].to_numpy().tolist() == [
        pytest.approx([1, 12, 400])
    ]


def test_a_simulation_meets_a_floor_that_outlasts_its_windows():
    case = limited([100] * 8, ON_CHEAP | {"device": "Dear"}, lower=600, hours="all")
    assert guc.simulate(case, step=2, lookahead=0, gap=1e-6).cost == pytest.approx(600 * 50 + 200 * 10)


def test_the_rest_of_a_case_has_what_is_left_of_a_budget():
    case = limited([100, 30, 100], upper=180, hours="all").replace(
        thermal_cost_linear=series(Dear=[60, 60, 50])
    )
    rest = case.after(guc.solve(case), 2)
    assert guc.solve(rest).cost == pytest.approx(50 * 10 + 50 * 50)
