"""Expressions, prices and awards mean what their names say."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo import blocks
from guc_pyomo.reporting.plots.services import contributions, requirements
from tests.support.cases import random_case, series, tiny, unit

CURVE = [{"unit": "Coal", "power": p, "cost": c} for p, c in ((40, 900), (70, 1200), (100, 1800))]


def coal_and_gas(load, **tables):
    coal = unit("Coal", 40, 100, cost_fixed=7, curve_factor=2)
    return tiny(load, coal, unit("Gas", 0, 100, 70), cost_curves=CURVE, **tables)


def test_fuel_cost_is_the_curve_with_its_intercept_and_nothing_while_off():
    model = guc.build_model(coal_and_gas([85, 10], period_hours=0.5))
    result = guc.solve(model, gap=1e-7)
    assert [pyo.value(cost) for cost in model.thermal["Coal"].fuel_cost.values()] == pytest.approx([1500, 0])
    assert pyo.value(model.management["Coal"].cost) == pytest.approx(3.5)
    assert result.cost == pytest.approx(1500 + 3.5 + 350)


@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
def test_a_cap_on_fuel_cost_caps_the_fuel_that_the_curve_says_is_burnt(method):
    model = guc.build_model(coal_and_gas([100, 100]))
    model.cap = pyo.Constraint(expr=sum(model.thermal["Coal"].fuel_cost.values()) <= 6000)
    coal = guc.solve(model, method, gap=1e-7).thermal.query("unit == 'Coal'")["power"]
    assert 2 * np.interp(coal, [40, 70, 100], [900, 1200, 1800]).sum() == pytest.approx(6000)


@pytest.mark.parametrize("joined", [False, True])
def test_blocks_used_alone_pay_the_intercept_once(joined):
    coal, model = blocks.units_of(coal_and_gas([60]))[0], pyo.ConcreteModel()
    model.periods, model.management, model.thermal = pyo.RangeSet(1), pyo.Block(), pyo.Block()
    blocks.add_management(model.management, model.periods, coal)
    blocks.add_thermal(model.thermal, model.periods, coal, model.management if joined else None)
    for variable in model.component_data_objects(pyo.Var):
        variable.value = 0
    model.management.on[1].value, model.thermal.power[1].value = 1, 60
    assert pyo.value(model.management.cost + model.thermal.cost) == pytest.approx(7 + 2 * 1100)


def test_a_floor_on_fuel_that_is_met_on_paper_is_warned_of():
    model = guc.build_model(coal_and_gas([60]))
    model.floor = pyo.Constraint(expr=model.thermal["Coal"].fuel_cost[1] >= 2600)
    result = guc.solve(model)
    assert [text.split()[:2] for text in result.warnings] == [["thermal[Coal].above_kink", "overstates"]]
    assert guc.validate(model, result).ok


def nested_products(fast=10):
    """fast counts toward spinning, which counts toward slow. Each has one provider."""
    chain = {"fast": "spinning", "spinning": "slow", "slow": ""}
    return tiny(
        [310],
        *(unit(name, 0, 100, price) for name, price in (("A", 10), ("B", 20), ("C", 30))),
        unit("D", 0, 200, 45),
        reserves=series(fast=[fast], spinning=[30], slow=[60]),
        reserve_products=[
            {"name": p, "direction": "up", "counts_toward": above} for p, above in chain.items()
        ],
        reserve_providers=[{"product": p, "device": device} for p, device in zip(chain, "ABC", strict=True)],
    )


def test_a_products_price_is_what_its_provider_gives_up():
    prices = guc.solve(nested_products(), gap=1e-7).reserve_prices
    assert prices.loc[0, ["fast", "spinning", "slow"]].tolist() == pytest.approx([45 - 10, 45 - 20, 45 - 30])


@pytest.mark.parametrize("seed", range(600, 612))
def test_no_award_could_be_smaller(seed):
    case = random_case(seed, devices=seed % 3 > 0)
    result = guc.solve(case, gap=0.05)
    if result.cost is None:
        assert result.status == "infeasible"
        return
    assert guc.validate(case, result).ok
    awards = result.reserve_awards
    for _, rows in awards[awards["reserve"] > 0.02].groupby(["period", "product"]):
        result.tables["reserve_awards"] = awards.assign(
            reserve=awards["reserve"] - 0.01 * (awards.index == rows.index[0])
        )
        assert not guc.validate(case, result).ok


def test_a_dry_reservoirs_reserve_is_the_first_to_be_left_unbought():
    lake = {
        "name": "Dry",
        "volume_max": 1,
        "volume_initial": 0,
        "discharge_max": 50,
        "p_max": 50,
        "productivity": 1,
    }
    case = tiny([40], unit("A", 0, 100, 10), reservoirs=[lake], reserves=series(up=[20]))
    model = guc.build_model(case)
    model.thermal["A"].power[1].setub(90)
    model.thermal["A"].reserve_up[1].setub(60)
    for result in (guc.solve(case), guc.solve(model)):
        dry = result.reserve_awards.query("device == 'Dry'")["reserve"].sum()
        assert dry == pytest.approx(max(0, 20 - result.thermal["reserve_up"].item()), abs=1e-6)
        assert result.reserve_awards["reserve"].sum() == pytest.approx(20)


def test_reserve_that_an_edit_adds_is_in_the_awards_and_the_plot():
    model = guc.build_model(tiny([90], unit("A", 0, 100, 10), reserves=series(up=[25])))
    model.reserves.required_up[1] = 43
    model.interruptible = pyo.Var(bounds=(0, 50))
    model.reserves.extra_up[1] += model.interruptible
    model.cost.expr += model.interruptible
    result = guc.solve(model, gap=1e-7)
    assert result.reserve_awards[["table", "device", "reserve"]].to_numpy().tolist() == [
        ["thermal", "A", pytest.approx(10)],
        ["edit", "interruptible", pytest.approx(33)],
    ]
    required = requirements(result)
    assert contributions(result, "up", required.index).sum(axis=1).item() == pytest.approx(43)
    assert required["up"].item() == 43
    assert "Added by an edit" in [text.get_text() for text in result.plot.reserves().legends[0].get_texts()]
    assert guc.validate(model, result).ok


def test_awards_that_an_edit_asks_for_are_kept():
    model = guc.build_model(nested_products())
    model.more = pyo.Constraint(expr=model.thermal["C"].award["slow", 1] >= 70)
    result = guc.solve(model, gap=1e-7)
    assert result.reserve_awards.query("product == 'slow'")["reserve"].item() == pytest.approx(70)
    assert guc.validate(model, result).ok


def test_a_requirement_for_a_product_that_was_built_with_no_awards_is_refused():
    model = guc.build_model(nested_products())
    model.reserves.required_down[1] = 5
    with pytest.raises(guc.ModelError, match=r"required_down\[1\] was raised"):
        guc.solve(model)


@pytest.mark.parametrize(("loop", "load"), [(["AB", "BA"], 42), (["AB", "BC", "CA"], 42), (["AB", "BA"], 60)])
def test_lossy_links_that_carry_power_round_a_loop_are_warned_of(loop, load):
    links = [{"name": a + b, "from_bus": a, "to_bus": b, "flow_max": 200, "efficiency": 0.9} for a, b in loop]
    base = unit("Base", 50, 100, 10, bus="A", must_run=True)
    case = tiny({"A": [load / 2], "B": [load / 2]}, base, links=links, buses=[{"name": b} for b in "ABC"])
    warnings = guc.solve(case).warnings
    assert [all(name in text for name in loop) for text in warnings] == [True] * (load < 50)


@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
def test_an_edit_that_gains_more_from_a_shortage_than_the_merit_order_charges_is_solved(method):
    model = guc.build_model(tiny([50], unit("A", 0, 100, 10)))
    model.cost.expr += 1000 * pyo.exp(-model.thermal["A"].reserve_up[1] / 10)
    assert guc.solve(model, method, gap=1e-6).cost == pytest.approx(500 + 1000 * np.exp(-5))


def test_a_stores_mode_that_only_a_lazy_networks_injection_uses_stays_an_integer():
    line = {"name": "L", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 99}
    store = {
        "name": "S",
        "bus": "A",
        "discharge_max": 20,
        "energy_max": 50,
        "energy_initial": 20,
        "energy_final": 0,
    }
    model = guc.build_model(
        tiny({"A": [0], "B": [50]}, unit("G", 0, 99, 10, bus="A"), lines=[line], storage=[store])
    )
    model.network.injection["B", 1] += 24 * model.storage["S"].charging[1]
    model.storage["S"].charge[1].setub(15)
    result = guc.solve(model, guc.Auto(lazy_lines=0), gap=1e-7)
    assert (result.cost, result.lower_bound) == pytest.approx((260, 260), rel=1e-6)


def test_a_unit_that_is_off_gives_exactly_nothing():
    """The MIP that closes this gap leaves three millionths of a MW on Gas in period 7."""
    load = [210, 200, 190, 190, 200, 240, 310, 380, 420, 430, 420, 400]
    load += [390, 380, 390, 420, 470, 530, 550, 510, 440, 350, 280, 230]
    coal = unit("Coal", 100, 300, 25, cost_fixed=500, startup_cost=8000, min_up=8, initial_hours=24)
    gas = unit("Gas", 60, 200, 45, cost_fixed=300, startup_cost=2000, min_up=4, initial_hours=-8)
    peaker = unit("Peaker", 10, 80, 90, cost_fixed=50, startup_cost=100, initial_hours=-8)
    result = guc.solve(tiny(load, coal, gas, peaker), gap=0)
    assert (result.status, result.thermal.query("on == 0")["power"].max()) == ("optimal", 0)
