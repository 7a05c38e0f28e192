import runpy
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import guc_pyomo as guc
from models import lot_sizing
from tests.support.cases import ROOT
from tests.support.reference import plain_optimum


def maximum(dual):
    return guc.dual.maximize(dual, dual.start, "bundle", lower=dual.lower, upper=dual.upper, time_limit=60)


def value_at(dual, multipliers):
    values, slopes = dual.evaluate(np.array(multipliers, dtype=float), np.arange(len(dual)))
    return values.sum(), slopes.sum(axis=0)


def two_items():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 4))
    model.total = pyo.Constraint(expr=model.x[0] + model.x[1] >= 5)
    model.cost = pyo.Objective(expr=7 + model.x[0] + 3 * model.x[1])
    return model


def best_mix_of_plans():
    """The lot-sizing dual's optimum by an LP over every item's plans that make whole periods' demands."""
    costs, made, owner = [], [], []
    for item, (demand, setup_cost, holding_cost, _) in lot_sizing.ITEMS.items():
        for later in product([False, True], repeat=len(demand) - 1):
            lots = np.zeros(len(demand))
            opened = np.flatnonzero([True, *later])
            lots[opened] = np.add.reduceat(demand, opened)
            held = np.cumsum(lots - demand).sum()
            costs.append(setup_cost * (lots > 0).sum() + holding_cost * held)
            made.append(lots)
            owner.append([item == other for other in lot_sizing.ITEMS])
    return linprog(costs, np.transpose(made), [lot_sizing.CAPACITY] * 6, np.transpose(owner), [1] * 3).fun


def test_the_lot_sizing_bound_is_that_of_the_best_mix_of_plans():
    bound = runpy.run_path(str(ROOT / "models" / "lot_sizing.py"), run_name="__main__")["bound"]
    assert bound == pytest.approx(best_mix_of_plans(), rel=1e-5)
    fractional = lot_sizing.build()
    fractional.setup.domain = pyo.UnitInterval
    assert 1.2 * plain_optimum(fractional) < bound < plain_optimum(lot_sizing.build())


def test_lot_sizing_falls_apart_by_item_and_its_capacity_binds():
    dual = guc.relax(lot_sizing.build(), "capacity")
    assert len(dual) == 1 + len(lot_sizing.ITEMS)
    assert dual.names == [f"capacity[{t}]" for t in range(1, 7)]
    assert value_at(dual, dual.start)[0] < best_mix_of_plans() - 1


@pytest.mark.parametrize(
    ("row", "optimum", "multiplier"),
    [
        (lambda total: total >= 5, 14, 3),
        (lambda total: -total <= -5, 14, -3),
        (lambda total: total == 3, 10, 1),
        (lambda total: (5, total, 6), 14, 3),
        (lambda total: (-6, -total, -5), 14, -3),
        (lambda total: total <= 5, 7, 0),
    ],
)
def test_a_multiplier_is_the_cost_of_raising_its_limit(row, optimum, multiplier):
    model = two_items()
    model.total.set_value(row(model.x[0] + model.x[1]))
    best = maximum(guc.relax(model, model.total))
    assert (best.value, *best.point) == pytest.approx((optimum, multiplier), abs=1e-4)


def test_a_convex_quadratic_model_has_no_duality_gap():
    model = two_items()
    model.cost.expr = model.x[0] ** 2 + 2 * model.x[1] ** 2
    assert 50 / 3 - 1e-3 < maximum(guc.relax(model, "total")).value <= 50 / 3 + 1e-9


def test_fixed_variables_count_as_constants():
    model = two_items()
    model.x[0].fix(2)
    assert maximum(guc.relax(model, "total")).value == pytest.approx(18)


def test_the_model_is_left_alone_until_a_solution_is_loaded():
    model = two_items()
    dual = guc.relax(model, "total")
    maximum(dual)
    assert model.total.active
    assert model.x[0].value is None
    dual.load([2.0])
    assert [x.value for x in model.x.values()] == [4, 0]


def test_constraints_may_come_in_any_collection():
    model = lot_sizing.build()
    early = ["capacity[1]", "capacity[2]"]
    assert guc.relax(model, (model.capacity[t] for t in (1, 2))).names == early
    assert guc.relax(model, [*early, model.capacity[1]]).names == early


def test_a_multiplier_of_the_wrong_sign_gives_no_bound():
    with pytest.raises(ValueError, match="total"):
        value_at(guc.relax(two_items(), "total"), [-1])


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.total.deactivate(), "no active constraint"),
        (lambda m: m.del_component("total"), "total is not a constraint"),
        (lambda m: m.add_component("bent", pyo.Constraint(expr=m.x[0] * m.x[1] <= 9)), "bent is nonlinear"),
        (lambda m: m.cost.set_value(m.x[0] * m.x[1]), "cost"),
        (lambda m: m.cost.set_value(-(m.x[0] ** 2)), "cost"),
        (lambda m: m.cost.set_sense(pyo.maximize), "cost"),
        (lambda m: m.x[0].setlb(None), r"x\[0\] has no optimum"),
        (lambda m: m.add_component("far", pyo.Constraint(expr=m.x[1] >= 9)), r"x\[1\] is infeasible"),
    ],
)
def test_what_cannot_be_relaxed_is_refused_by_name(edit, words):
    model = two_items()
    edit(model)
    with pytest.raises(guc.ModelError, match=words):
        maximum(guc.relax(model, "total"))


def test_another_models_constraint_is_refused():
    other = two_items()
    with pytest.raises(guc.ModelError, match="not a constraint of this model"):
        guc.relax(two_items(), other.total)


def test_a_relaxation_follows_a_changed_parameter():
    model = two_items()
    model.needed = pyo.Param(initialize=5, mutable=True)
    model.total.set_value(model.x[0] + model.x[1] >= model.needed)
    dual = guc.relax(model, "total")
    assert maximum(dual).value == pytest.approx(7 + 4 + 3, abs=1e-3)
    model.needed = 2
    assert maximum(dual).value == pytest.approx(7 + 2, abs=1e-3)
