"""The duplicated subproblems as Pyomo models."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.edits.test_edits import EDITS, add, built, total
from tests.support.cases import n_units, random_case, series, tiny, unit
from tests.support.reference import optimum, plain_optimum

RADAR = guc.RadarMultiplier(steps=30, sweeps=40)


def quadratic_case():
    units = [
        unit("A", 20, 100, 10, cost_quadratic=0.05, cost_fixed=200, min_up=2),
        unit("B", 10, 80, 18, cost_quadratic=0.08, cost_fixed=90, startup_cost=150, reserve_up_max=25),
        unit("C", 5, 50, 31, cost_quadratic=0.11, cost_fixed=20, reserve_up_max=15),
    ]
    return tiny([70, 160, 110], *units, reserves=series(up=[10, 20, 15]))


@pytest.mark.parametrize(
    "choice", [{}, {"sweep": "app"}, {"relaxation": "duplication", "alpha": 0.5}, {"alpha": 0.4}], ids=str
)
@pytest.mark.parametrize("case", [quadratic_case(), n_units(6)], ids=["three units", "six alike"])
def test_the_two_engines_give_the_same_iterates(case, choice):
    arrays, pyomo = (
        guc.solve(
            case, guc.RadarMultiplier(steps=12, sweeps=12, safeguards=False, engine=engine, **choice), gap=0
        ).history
        for engine in ("arrays", "pyomo")
    )
    assert list(pyomo["phase"]) == list(arrays["phase"])
    assert {"dual", "augmented"} <= set(arrays["phase"])
    assert pyomo["value"].to_numpy() == pytest.approx(arrays["value"].to_numpy(), rel=1e-4, nan_ok=True)


def test_the_coordinator_sets_the_params_of_these_very_models_and_they_hold_their_optima():
    parts, seen = guc.decompose(guc.build_model(quadratic_case())), []

    def watch(step):
        assert step.system is parts.system
        if step.phase == "augmented":
            for model in (parts.system, parts.units["B"]):
                assert plain_optimum(model) == pytest.approx(pyo.value(model.duplication.objective), rel=1e-4)
            seen.append(parts.units["B"].duplication.multiplier["thermal[B].power[2]"].value)
        return len(seen) == 3

    guc.solve(parts, RADAR, gap=0, callback=watch)
    assert len(set(seen)) == 3


def cap(m):
    add(m, total(m, "Coal") + 0.5 * total(m, "Gas") <= 380)


def with_cost(m, expression):
    next(m.component_data_objects(pyo.Objective, active=True)).expr += expression


# The unit whose subproblem is edited, or None for the system's; and an edit that suits the whole model too.
OF_PARTS = {
    "cap": (None, cap),
    "cap on a variable with no copy yet": (
        None,
        lambda m: add(m, m.management["Gas"].on[2] + m.management["Coal"].on[2] <= 1),
    ),
    "load": (None, lambda m: m.network.load["system", 3].set_value(150)),
    "fixed copy": (None, lambda m: m.management["Coal"].on[3].fix(0)),
    "cost on a copy": (
        None,
        lambda m: with_cost(m, 30 * total(m, "Coal") + 0.1 * m.thermal["Gas"].power[2] ** 2),
    ),
    "hydro bound": (None, lambda m: m.hydro["Lake"].discharge[4].setub(2)),
    "energy limit": ("Coal", lambda m: add(m, total(m, "Coal") <= 300)),
    "fixed state": ("Coal", lambda m: m.management["Coal"].on[3].fix(0)),
    "bound": ("Coal", lambda m: m.thermal["Coal"].power[4].setub(70)),
    "fuel price": ("Coal", lambda m: m.thermal["Coal"].cost_linear.set_value(45)),
    "cost term": ("Gas", lambda m: with_cost(m, 500 * m.management["Gas"].on[2] + 77)),
    "row off": ("Gas", lambda m: m.thermal["Gas"].above_minimum.deactivate()),
}


@pytest.mark.parametrize("name", OF_PARTS)
def test_an_edit_to_a_subproblem_gives_the_optimum_of_the_same_edit_to_the_whole_model(name):
    (which, edit), whole, parts = OF_PARTS[name], built(), guc.decompose(built())
    edit(whole)
    edit(parts.system if which is None else parts.units[which])
    best = plain_optimum(whole)
    for method in (guc.RadarMultiplier(steps=12, sweeps=12), "auto"):
        result = guc.solve(parts, method, gap=1e-5)
        assert result.cost == pytest.approx(best, rel=2e-5)
        assert result.history["lower_bound"].max() <= best + 1e-2


@pytest.mark.parametrize("name", list(EDITS)[::3])
def test_an_edited_model_is_decomposed_with_its_edit_and_gets_the_schedule(name):
    model = built()
    EDITS[name][0](model)
    best, result = (
        plain_optimum(model),
        guc.solve(model, guc.RadarMultiplier(steps=8, sweeps=8, engine="pyomo")),
    )
    assert result.history["lower_bound"].max() <= best + 1e-2
    assert best - 1e-2 <= result.cost <= 1.15 * best
    assert pyo.value(next(model.component_data_objects(pyo.Objective, active=True))) == pytest.approx(
        result.cost
    )


def test_any_pyomo_solver_can_be_named_for_either_side(monkeypatch):
    from guc_pyomo.algorithms.engines import pyomo_models as pyomo_engine

    solved, solve = [], pyomo_engine.solve_with_pyomo
    monkeypatch.setattr(
        pyomo_engine,
        "solve_with_pyomo",
        lambda model, name, *more: solved.append((model, name)) or solve(model, name, *more),
    )
    case = quadratic_case()
    parts = guc.decompose(guc.build_model(case))
    method = guc.RadarMultiplier(steps=8, sweeps=8, system_solver="highs", unit_solver="scip_direct")
    result = guc.solve(parts, method)
    assert {(id(model), name) for model, name in solved} == {(id(parts.system), "highs")} | {
        (id(m), "scip_direct") for m in parts.units.values()
    }
    assert result.lower_bound <= optimum(case) + 1e-3 <= result.cost + 2e-3


def test_ipopt_solves_a_head_dependent_system(monkeypatch):
    from guc_pyomo.solvers.nonlinear import local

    pytest.importorskip("cyipopt")
    priced, solve = [], local.NONLINEAR["ipopt"]
    monkeypatch.setitem(
        local.NONLINEAR, "ipopt", lambda *given: priced.append(found := solve(*given)) or found
    )
    case = random_case(201, head=True)
    result, best = (
        guc.solve(case, guc.RadarMultiplier(steps=15, sweeps=15, engine="pyomo"), gap=0),
        optimum(case),
    )
    assert (
        sum(found.duals is not None for found in priced) >= (result.history["phase"] == "augmented").sum() > 0
    )
    assert guc.validate(case, result).ok
    assert result.lower_bound <= best + 1e-2 <= result.cost + 0.1


def test_a_coordinator_of_ones_own_finds_the_dual_bound():
    case = quadratic_case()
    parts = guc.decompose(guc.build_model(case))
    system, units = parts.system.duplication, [model.duplication for model in parts.units.values()]
    names = list(system.copy)

    def oracle(point):
        for block in (system, *units):
            block.multiplier.store_values({name: point[names.index(name)] for name in block.copy})
        value = sum(parts.solve_one(model) for model in (parts.system, *parts.units.values()))
        theirs = {name: copy.value for block in units for name, copy in block.copy.items()}
        return value, [system.copy[name].value - theirs[name] for name in names]

    found = guc.dual.maximize(oracle, np.full(len(names), 10.0), "level", max_iterations=120, tolerance=1e-3)
    ours = guc.solve(case, guc.RadarMultiplier(dual="bundle", phases="bound"), gap=1e-6).lower_bound
    assert found.value == pytest.approx(ours, rel=5e-3)


@pytest.mark.parametrize("engine", ["arrays", "pyomo"])
@pytest.mark.parametrize(
    ("edit", "name"),
    [
        (lambda step: add(step.system, total(step.system, "Coal") <= 300), "mine"),
        (lambda step: add(step.unit("Coal"), total(step.unit("Coal"), "Coal") <= 300), "mine"),
        (lambda step: step.unit("Coal").management["Coal"].on[2].fix(0), r"management\[Coal\].on"),
        (lambda step: step.system.network.load["system", 1].set_value(5), "network.load"),
    ],
)
def test_an_edit_in_a_callback_is_refused_by_name(edit, name, engine):
    with pytest.raises(guc.ModelError, match=name):
        guc.solve(built(), guc.RadarMultiplier(engine=engine), callback=lambda step: edit(step) and False)


def test_an_objective_without_the_coupling_or_a_nonlinear_row_in_a_unit_is_refused():
    parts = guc.decompose(built())
    coal = parts.units["Coal"]
    add(coal, coal.thermal["Coal"].power[1] * coal.thermal["Coal"].power[2] <= 4000)
    with pytest.raises(guc.ModelError, match="mine"):
        guc.solve(parts, RADAR)
    coal.del_component("mine")
    coal.duplication.objective.set_value(coal.thermal["Coal"].cost)
    with pytest.raises(guc.ModelError, match=r"duplication\.coupling"):
        guc.solve(parts, RADAR)


def test_the_parts_print_and_leave_the_model_alone(capsys):
    model = built()
    parts = guc.decompose(model)
    parts.units["Gas"].pprint()
    assert "stays_off" in capsys.readouterr().out
    assert parts.system.thermal["Gas"].component("below_maximum") is None
    assert not guc.solve(model).edited
