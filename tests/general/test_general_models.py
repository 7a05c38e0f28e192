"""What a modeler meets with a model of their own: its structure, its functions, and its faults."""

import runpy
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.knapsack import Knapsack
from models import assignment, lot_sizing
from tests.support.cases import ROOT
from tests.support.reference import plain_optimum

DATA = assignment.random_instance(3, 12)
each_method = pytest.mark.parametrize("method", ["auto", "radar", "mip"])


def two_shops():
    """Each shop earns 5 or 4 for each item if it opens. They share 6 items."""
    model = pyo.ConcreteModel()
    model.shop = pyo.Block([1, 2])
    for shop in model.shop.values():
        shop.opens = pyo.Var(within=pyo.Binary)
        shop.sells = pyo.Var(within=pyo.NonNegativeReals)
        shop.room = pyo.Constraint(expr=shop.sells <= 4 * shop.opens)
    model.items_left = pyo.Constraint(expr=model.shop[1].sells + model.shop[2].sells <= 6)
    income = 5 * model.shop[1].sells + 4 * model.shop[2].sells
    model.profit = pyo.Objective(
        expr=income - sum(3 * s.opens for s in model.shop.values()), sense=pyo.maximize
    )
    return model


def test_the_knapsack_dp_agrees_with_trying_every_choice():
    rng = np.random.default_rng(0)
    choices = np.array(list(product((0, 1), repeat=7)))
    for _ in range(200):
        knapsack = Knapsack(rng.integers(-4, 12, 7), int(rng.integers(-3, 25)))
        cost, lower, upper = rng.normal(size=7), 1.0 * (rng.random(7) < 0.1), 1.0 * (rng.random(7) < 0.9)
        is_allowed = ((lower <= choices) & (choices <= upper)).all(axis=1)
        allowed = choices[is_allowed & (choices @ knapsack.weights <= knapsack.capacity)]
        x = knapsack.solve(cost, lower, upper)
        assert (x is None) == (len(allowed) == 0)
        assert x is None or (
            x.tolist() in allowed.tolist() and cost @ x == pytest.approx(min(allowed @ cost))
        )


@pytest.mark.parametrize("name", ["assignment", "lot_sizing"])
def test_each_example_runs_to_its_optimum(name):
    found = runpy.run_path(str(ROOT / "models" / f"{name}.py"), run_name="__main__")
    assert found["result"].objective == pytest.approx(plain_optimum(found["model"]), rel=1e-3)


@each_method
@pytest.mark.parametrize("split", [lambda model: model, guc.decompose], ids=["whole", "parts"])
def test_a_maximised_model_has_an_upper_bound_and_duals_of_its_own_sign(method, split):
    model = two_shops()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = guc.solve(split(model), method)
    assert result.objective == pytest.approx(22)
    assert result.bound >= 22 - 1e-9
    assert model.dual[model.items_left] == pytest.approx(4)
    assert model.dual[model.shop[1].room] == pytest.approx(1)
    assert result.variables.set_index("variable")["value"]["shop[2].sells"] == pytest.approx(2)


def test_another_solver_takes_any_model():
    assert guc.solve(two_shops(), "mip:scip_direct").objective == pytest.approx(22)


def test_a_model_that_does_not_fall_apart_goes_to_the_mip_with_a_warning():
    model = assignment.build(DATA)
    with pytest.warns(guc.CaseWarning, match="does not fall apart"):
        result = guc.solve(model)
    assert (result.method, result.objective) == ("mip", plain_optimum(model))
    assert "does not fall apart" in result.warnings[0]


@each_method
def test_a_subproblem_that_is_bounded_only_by_the_linking_rows(method):
    model = two_shops()
    model.shop[1].room.set_value(model.shop[1].sells >= 2 * model.shop[1].opens + model.shop[1].sells / 2)
    model.shop[2].ships = pyo.Var()
    model.shop[2].shipped = pyo.Constraint(expr=model.shop[2].ships >= model.shop[2].sells)
    model.port = pyo.Constraint(expr=model.shop[2].ships - model.shop[1].opens <= 9)
    model.profit.expr += model.shop[2].ships
    result = guc.solve(model, method)
    assert result.objective == pytest.approx(plain_optimum(model))
    assert result.bound >= result.objective


@each_method
def test_an_unbounded_and_an_infeasible_model_are_told_apart(method):
    model = two_shops()
    model.gift = pyo.Var(within=pyo.NonNegativeReals)
    model.profit.expr += model.gift
    assert guc.solve(model, method).status == "unbounded"
    model.demand = pyo.Constraint(expr=model.shop[1].sells + 2 * model.shop[2].sells >= 11)
    for _ in range(2):
        result = guc.solve(model, method, time_limit=20)
        assert (result.status, result.objective) == ("infeasible", None)
        assert "demand" in result.message or "items_left" in result.message
        model.gift.fix(0)


def test_a_model_without_linking_rows_is_solved_block_by_block():
    model = two_shops()
    model.items_left.deactivate()
    assert guc.solve(model).objective == pytest.approx(17 + 13)


@pytest.mark.filterwarnings("ignore:the model does not fall apart")
def test_a_failed_solve_leaves_no_old_duals():
    for model in (two_shops(), guc.build_model(guc.example("three-bus").window(1, 2))):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        guc.solve(model)
        assert len(model.dual)
        model.y = pyo.Var(bounds=(0, 1))
        model.impossible = pyo.Constraint(expr=model.y >= 2)
        assert guc.solve(model).status == "infeasible"
        assert not len(model.dual)


def test_a_result_without_prices_says_why(monkeypatch):
    def fail(*_, **__):
        raise SolverError("the LP is too hard")

    monkeypatch.setattr("guc_pyomo.running.outcome.dispatch", fail)
    result = guc.solve(guc.example("three-bus").window(1, 2), "mip")
    assert result.buses["price"].isna().all()
    assert "has no prices" in result.warnings[0] and "the LP is too hard" in result.warnings[0]


def test_a_nonlinear_model_is_refused_by_name():
    model = two_shops()
    model.both = pyo.Constraint(expr=model.shop[1].sells * model.shop[2].sells <= 3)
    with pytest.raises(guc.ModelError, match="constraint both is nonlinear"):
        guc.solve(model)


@pytest.mark.parametrize("value", [0.5, 2, None])
def test_a_variable_that_is_fixed_outside_its_domain_is_refused_by_name(value):
    model = two_shops()
    model.shop[1].opens.fix(value, skip_validation=True)
    with pytest.raises(guc.ModelError, match=r"shop\[1\].opens is fixed"):
        guc.solve(model)


def test_validate_says_that_it_is_for_power_systems():
    model = two_shops()
    with pytest.raises(TypeError, match="of a power system"):
        guc.validate(model, guc.solve(model))


def greedy(agent):
    def solve(costs):
        room, chosen = DATA.room[agent], {}
        for index, cost in sorted(costs["x"].items(), key=lambda item: item[1]):
            if cost < 0 and DATA.size[agent][index[1]] <= room:
                chosen[index], room = 1, room - DATA.size[agent][index[1]]
        return {"x": chosen}

    return solve


@pytest.mark.parametrize("check_solvers", [False, True])
def test_a_function_that_is_not_exact_is_found_out(check_solvers):
    solvers = {agent: greedy(agent) for agent in range(3)}
    with pytest.raises(guc.ModelError, match=r"the solver of subproblem \d is not exact"):
        guc.solve(assignment.build(DATA), linking="assign", solvers=solvers, check_solvers=check_solvers)


@pytest.mark.parametrize(
    ("solvers", "message"),
    [
        ({0: lambda costs: {"x": dict.fromkeys(costs["x"], 1)}}, r"break the constraint fit\[0\]"),
        ({0: lambda costs: {"x": {(0, 0): 0.5}}}, r"0.5 for x\[0,0\]"),
        ({0: lambda costs: {"y": {0: 1}}}, "not among its costs"),
        ({0: lambda costs: {"x": {(0, 0): "yes"}}}, "which is no number"),
        ({0: lambda costs: [1, 0]}, "by name and index"),
        ({7: greedy(0)}, "the subproblems are 0, 1"),
    ],
)
def test_a_faulty_function_is_refused_with_the_cause(solvers, message):
    with pytest.raises(guc.ModelError, match=message):
        guc.solve(assignment.build(DATA), linking="assign", solvers=solvers)


def test_a_function_that_passes_leaves_the_question_to_the_mip():
    assert guc.solve(two_shops(), solvers=lambda _: None).objective == pytest.approx(22)


def test_an_edit_to_a_part_is_honoured_and_one_to_the_model_after_it_is_refused():
    model = two_shops()
    parts = guc.decompose(model)
    shop = parts.subproblems["shop[1]"]
    shop.small = pyo.Constraint(expr=shop.shop[1].sells <= 1)
    assert guc.solve(parts).objective == pytest.approx(5 + 16 - 6)
    assert model.shop[2].sells.value == pytest.approx(4)
    model.shop[2].opens.fix(0)
    with pytest.raises(guc.ModelError, match="decompose it again"):
        guc.solve(parts)


def test_a_solve_starts_from_an_earlier_solution():
    model = assignment.build(DATA)
    first = guc.solve(model, gap=0, linking="assign")
    again = guc.solve(model, gap=0, linking="assign", start=first)
    assert again.history.iloc[0][["phase", "objective"]].tolist() == ["start", first.objective]


def test_explain_shows_each_subproblem_with_its_solver_and_solves_nothing():
    model = assignment.build(DATA)
    explanation = guc.explain(model, linking="assign", solvers={1: assignment.solvers(DATA)[1]})
    table = explanation.subproblems
    assert table["solver"].tolist() == ["knapsack DP", "function knapsack", "knapsack DP"]
    assert table[["variables", "integers", "constraints"]].to_numpy().tolist() == [[12, 12, 1]] * 3
    assert explanation.linking.to_numpy().tolist() == [["assign", 12, 3]]
    assert "3 subproblems, joined by 12 linking constraints" in repr(explanation)
    assert "data:image/png" in explanation._repr_html_()
    assert model.x[0, 0].value is None
    assert "does not fall apart" in repr(guc.explain(model))


@pytest.mark.parametrize("jobs", [1, 2])
def test_compare_takes_any_model_and_plots_by_iteration(jobs):
    model = lot_sizing.build()
    options = {"linking": model.capacity, "solvers": lot_sizing.solvers(), "threads": 1}
    comparison = guc.compare(model, ["auto", "mip"], 1e-6, jobs=jobs, **options)
    assert comparison.table["objective"].tolist() == pytest.approx([plain_optimum(model)] * 2)
    assert (comparison.table["cpu_seconds"] > 0).all()
    assert comparison.plot(by="iteration").axes[0].get_xlabel().lower().startswith("iteration")
    assert model.made["nuts", 1].value is None


def test_compare_takes_parts():
    table = guc.compare(guc.decompose(two_shops()), jobs=1).table
    assert table["objective"].tolist() == pytest.approx([22] * 3)


def test_the_usual_update_as_a_function_gives_the_usual_iterates():
    case, sweeps = guc.example("three-bus").window(1, 6), []

    def update(multiplier, mismatch, penalty, sweep):
        sweeps.append(sweep)
        return multiplier + penalty * mismatch

    own, usual = (
        guc.solve(case, guc.RadarMultiplier(update=rule, safeguards=False), gap=0).history
        for rule in (update, "multiplier")
    )
    assert sweeps[:2] == [0, 1]
    assert own["infeasibility"].tolist() == pytest.approx(usual["infeasibility"].tolist(), nan_ok=True)
    with pytest.raises(ValueError, match="finite multipliers"):
        guc.solve(case, guc.RadarMultiplier(update=lambda *_: [0.0]), gap=0)
