"""Edits that once gave a wrong or a misleading result, and what a modeler gets back."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.support.cases import random_case, tiny, unit
from tests.support.reference import plain_optimum

UNITS = unit("Coal", 40, 100, 20, cost_fixed=100), unit("Gas", 10, 100, 45, cost_fixed=50)
METHODS = ["auto", "radar", "mip"]


def built(**more):
    return guc.build_model(tiny([80, 90], *(row | more for row in UNITS)))


def with_allowances(case, variable, row, price):
    """Emissions that are not used can be sold, and more can be bought, in the given units."""
    m = guc.build_model(case)
    m.sold, m.bought = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    tonnes = sum(0.2 * (i + 1) * b.power[t] for i, b in enumerate(m.thermal.values()) for t in m.periods)
    m.cap = pyo.Constraint(expr=row * (tonnes + (m.sold - m.bought) / variable) <= row * 150)
    m.cost.expr += price * (9 * m.bought - 0.5 * m.sold) / variable
    return m


@pytest.mark.parametrize("seed", range(24))
def test_no_bound_passes_the_optimum_in_whatever_units_a_modeler_counts(seed):
    rng, case = np.random.default_rng(seed), random_case(seed)
    variable, row, cost = 10 ** rng.uniform(-6, 9, 3)
    price = 10 ** rng.uniform(-6, 2)
    best = plain_optimum(with_allowances(case, 1, 1, price))
    for method in (
        guc.Auto(interior_rows=0 if seed % 2 else 1500),
        guc.Mip(),
        guc.RadarMultiplier(steps=10, sweeps=10, interior_rows=0 if seed % 2 else 1500),
    ):
        model = with_allowances(case, variable, row, price)
        model.cost.expr *= cost
        result = guc.solve(model, method, gap=1e-5)
        if best is None:
            assert result.status == "infeasible"
            continue
        noise = 2e-6 * abs(best) + 1e-4
        assert not (result.history["lower_bound"] / cost > best + noise).any()
        assert result.lower_bound / cost <= best + noise
        assert result.cost / cost >= best - noise
        assert isinstance(method, guc.RadarMultiplier) or result.cost / cost == pytest.approx(best, rel=3e-5)


@pytest.mark.parametrize("blocks", [("thermal",), ("thermal", "management")])
def test_a_deactivated_unit_is_refused_rather_than_left_to_give_power_while_off(blocks):
    model = built()
    for name in blocks:
        model.component(name)["Coal"].deactivate()
    with pytest.raises(guc.ModelError, match=r"thermal\[Coal\] was deactivated"):
        guc.solve(model)


def test_a_unit_is_retired_by_fixing_it_off():
    model = built()
    model.management["Coal"].on.fix(0)
    assert guc.solve(model).cost == pytest.approx(7750)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1, 1e6])
def test_the_dual_of_a_modelers_cap_comes_back(method, scale):
    m = built()
    tonnes = sum(m.thermal["Coal"].power[t] + 0.4 * m.thermal["Gas"].power[t] for t in m.periods)
    m.cap, m.dual = (
        pyo.Constraint(expr=scale * tonnes <= scale * 140),
        pyo.Suffix(direction=pyo.Suffix.IMPORT),
    )
    result = guc.solve(m, method, gap=1e-6)
    # A tonne less takes 1 / 0.6 MWh from Coal to Gas, at 25 more each.
    assert m.dual[m.cap] * scale == pytest.approx(-25 / 0.6)
    assert result.constraints.to_numpy().tolist() == [["cap", "", pytest.approx(-25 / 0.6 / scale)]]


def test_a_constraint_in_a_mip_block_has_its_dual_too():
    m = built()
    coal = m.thermal["Coal"]
    coal.peak = pyo.Var(bounds=(0, 60))
    coal.under = pyo.Constraint(m.periods, rule=lambda b, t: b.power[t] <= b.peak)
    assert guc.solve(m, gap=1e-6).constraints["dual"].tolist() == pytest.approx([-25, -25])


@pytest.mark.parametrize("method", METHODS)
def test_a_modelers_variables_and_injections_come_back_and_are_judged(method, tmp_path):
    m = built()
    m.imports = pyo.Var(m.periods, bounds=(0, 30))
    for t in m.periods:
        m.network.injection["system", t] += m.imports[t]
    m.cost.expr += 5 * sum(m.imports.values())
    guc.solve(m, method).write(tmp_path)
    result = guc.read_result(tmp_path)
    assert result.variables.to_numpy().tolist() == [["imports", str(t), pytest.approx(30)] for t in (1, 2)]
    assert result.injections.to_numpy().tolist() == [
        [t, "imports", pytest.approx(30), "system"] for t in (1, 2)
    ]
    assert "imports" in [text.get_text() for text in result.plot.dispatch().axes[0].get_legend().get_texts()]
    assert guc.validate(m, result).cost == pytest.approx(200 + 110 * 20 + 300)
    assert guc.validate(m, result).ok
    m.imports[2].setub(20)
    assert [violation.name for violation in guc.validate(m, result).violations] == ["imports[2]"]
    assert m.imports[2].value == pytest.approx(30)


def test_prices_are_blank_where_the_balance_is_the_modelers_own():
    m = built()
    m.network.balance.deactivate()
    m.mine = pyo.Constraint(
        m.periods,
        rule=lambda m, t: 0.97 * sum(b.power[t] for b in m.thermal.values()) == m.network.load["system", t],
    )
    result = guc.solve(m)
    assert result.prices["price"].isna().all()
    assert result.constraints["dual"].tolist() == pytest.approx([20 / 0.97] * 2)


def test_a_unit_that_a_modelers_rule_keeps_on_has_that_loss_as_its_uplift():
    m = built()
    m.online = pyo.Constraint(m.periods, rule=lambda m, t: sum(b.on[t] for b in m.management.values()) >= 2)
    result = guc.solve(m, exact_prices=True)
    assert result.prices["convex_hull_price"].tolist() == pytest.approx([20, 20])
    assert result.uplift.set_index("unit")["convex_hull"]["Gas"] == pytest.approx(2 * (50 + 10 * 25))


def test_a_second_set_of_ramps_on_one_block_is_refused_and_the_first_is_kept():
    m = built(ramp_up=10)
    coal, first = guc.blocks.units_of(m.origin.case)[0], m.management["Coal"].ramp_up[2]
    m.other = pyo.Block()
    guc.blocks.add_thermal(m.other, m.periods, coal, m.management["Coal"])
    with pytest.raises(guc.ModelError, match=r"management\[Coal\]"):
        guc.blocks.add_ramps(m.management["Coal"], m.periods, coal, m.other)
    assert m.management["Coal"].ramp_up[2] is first


@pytest.mark.parametrize(
    ("target", "name"),
    [
        (lambda m: m.thermal["Coal"], "p_max"),
        (lambda m: m.management["Coal"], "min_up"),
        (lambda m: m.thermal, "p_max"),
        (lambda m: m.thermal["Coal"].power, "ub"),
        (lambda m: m, "shed_price"),
    ],
)
def test_a_plain_attribute_that_looks_like_data_is_refused(target, name):
    m = built()
    setattr(target(m), name, 40)
    with pytest.raises(guc.ModelError, match=f"{name} was set as a plain attribute"):
        guc.solve(m)


def test_a_modelers_own_label_on_a_block_is_left_alone():
    m = built()
    m.thermal["Coal"].owner = "the town"
    assert guc.solve(m).cost == 3600


def test_a_pickled_model_has_the_same_cost():
    assert guc.solve(pickle.loads(pickle.dumps(built()))).cost == 3600


def test_an_objective_that_rewards_a_cost_curve_is_refused_by_name():
    curve = [{"unit": "Coal", "power": p, "cost": c} for p, c in ((40, 0), (60, 100), (100, 900))]
    m = guc.build_model(tiny([80], *UNITS, cost_curves=curve))
    m.cost.expr -= 2 * m.thermal["Coal"].fuel_cost[1]
    with pytest.raises(guc.ModelError, match=r"thermal\[Coal\].above_kink"):
        guc.solve(m)


def test_with_every_state_fixed_the_solve_is_one_dispatch():
    m = built()
    for block in m.management.values():
        block.on.fix(1)
    result = guc.solve(m)
    assert (result.status, result.cost, list(result.history["phase"])) == ("optimal", 4200, ["dispatch"])


def test_a_second_solve_starts_from_the_first_only_if_the_model_has_changed():
    m = built()
    first, same = guc.solve(m), guc.solve(m)
    m.network.load["system", 2] = 95
    changed = guc.solve(m)
    assert list(same.history["phase"]) == list(first.history["phase"])
    assert (changed.history["phase"][0], changed.cost) == ("start", 3700)
