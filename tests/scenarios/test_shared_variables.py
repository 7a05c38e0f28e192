"""What scenarios share besides the commitment, by hand and against a plain Pyomo solve."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.benders.recourse import RecourseSolver
from guc_pyomo.algorithms.benders.stages import Recourse
from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.program import Program, Rows
from tests.support.cases import random_case, series, tiny, unit
from tests.support.mixtures import priced
from tests.support.reference import plain_optimum
from tests.support.scenarios import shaken, with_quick_units

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

BY_CUTS = guc.Auto(seed_from=0)
every_method = pytest.mark.parametrize(
    "method",
    ["auto", BY_CUTS, "mip", "radar", "mip:scip_direct"],
    ids=["auto", "cuts", "mip", "radar", "scip"],
)


def two_loads(low=20, high=100, units=None):
    units = units or [unit("G", 0, 200, 50)]
    return guc.build_model(guc.scenarios.combine({"low": tiny([low], *units), "high": tiny([high], *units)}))


def assert_optimum(model, method, right):
    result = guc.solve(model, method, gap=1e-7)
    assert (result.status, result.cost) == ("optimal", pytest.approx(right))
    assert not (result.history["lower_bound"] > right + 1e-3).any()
    assert pyo.value(model.cost) == pytest.approx(right)
    assert guc.validate(model, result).violations == []
    return result


@every_method
def test_a_variable_in_every_scenarios_balance_has_one_value(method):
    model = two_loads()
    model.bought = pyo.Var(bounds=(0, 80))
    for block in model.scenario.values():
        block.network.injection["system", 1] += model.bought
    model.cost.expr += 10 * model.bought
    result = assert_optimum(model, method, 2200)
    assert result.variables.to_numpy().tolist() == [["", "bought", "", pytest.approx(20)]]
    assert result.scenarios["cost"].tolist() == pytest.approx([0, 4000])
    result.variables["value"] = 80.0
    assert not guc.validate(model, result).ok


@every_method
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers], ids=["real", "integer"])
def test_a_capacity_that_the_scenarios_blocks_use_is_bought_once(method, domain):
    model = two_loads()
    model.modules = pyo.Var(within=domain)
    for block in model.scenario.values():
        block.use = pyo.Var(bounds=(0, 80))
        block.within = pyo.Constraint(expr=block.use <= 15 * model.modules)
        block.network.injection["system", 1] += block.use
    model.cost.expr += 450 * model.modules
    # 20 MW would be best. Two modules give 30 MW for 900, and leave half of 70 MWh at 50.
    assert_optimum(model, method, 2600 if domain is pyo.NonNegativeReals else 2650)


@every_method
def test_variables_outside_the_scenarios_are_in_the_result_even_if_each_has_its_own(method):
    model = two_loads()
    model.bought = pyo.Var(model.scenarios, bounds=(0, 80))
    for name in model.scenarios:
        model.scenario[name].network.injection["system", 1] += model.bought[name]
        model.cost.expr += 5 * model.bought[name]
    result = assert_optimum(model, method, 1000)
    assert result.variables.set_index("index")["value"].to_dict() == pytest.approx({"low": 20, "high": 80})


@every_method
@pytest.mark.parametrize("is_inside", [False, True], ids=["outside", "inside"])
def test_prices_under_a_cvar_are_each_scenarios_own(method, is_inside):
    model = two_loads(60, 140, (unit("A", 0, 100, 10), unit("B", 0, 100, 50)))
    model.threshold = pyo.Var()
    model.excess = pyo.Var(model.scenarios, within=pyo.NonNegativeReals)
    for name, block in model.scenario.items():
        row = pyo.Constraint(expr=model.excess[name] >= block.cost - model.threshold)
        (block if is_inside else model).add_component(f"tail_{name}", row)
    model.cost.expr += (
        model.threshold + sum(model.probability[s] * model.excess[s] for s in model.scenarios) / 0.5
    )
    result = assert_optimum(model, method, 1800 + 3000)
    assert result.prices["price"].tolist() == pytest.approx([10, 50])


@every_method
def test_a_constraint_across_scenarios_has_its_dual_in_the_result_and_in_the_suffix(method):
    model = two_loads(60, 80, (unit("A", 0, 100, 10), unit("B", 0, 100, 50)))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.cap = pyo.Constraint(expr=sum(0.5 * b.thermal["A"].power[1] for b in model.scenario.values()) <= 50)
    result = assert_optimum(model, method, 500 + 20 * 50)
    assert result.constraints.to_numpy().tolist() == [["", "cap", "", pytest.approx(-40)]]
    assert model.dual[model.cap] == pytest.approx(-40)
    assert result.prices["price"].tolist() == pytest.approx([50, 50])


@every_method
def test_one_scenario_may_use_a_variable_of_another(method):
    model = two_loads(60, 140, (unit("A", 0, 200, 10), unit("B", 0, 100, 50)))
    low, high = (block.thermal["A"].power[1] for block in model.scenario.values())
    model.scenario["high"].near = pyo.Constraint(expr=high <= low + 30)
    assert_optimum(model, method, (600 + 900 + 50 * 50) / 2)


@every_method
def test_one_scenario_may_use_an_integer_of_another(method):
    model = two_loads(60, 140, (unit("A", 0, 100, 10), unit("B", 0, 100, 50)))
    low, high = model.scenario.values()
    low.trucks = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 9))
    low.cost.expr += 300 * low.trucks
    high.network.injection["system", 1] += 13 * low.trucks
    assert_optimum(model, method, (600 + 3 * 300 + 1000 + 50) / 2)


@every_method
def test_a_unit_that_switches_freely_in_one_scenario_pays_no_start_there(method):
    model = two_loads(50, 60, (unit("G", 0, 100, 10, startup_cost=1000),))
    model.scenario["high"].management["G"].switching.deactivate()
    assert guc.solve(model, method, gap=1e-7).cost == pytest.approx(1050)


@pytest.mark.parametrize("start", ["merit", "lp", "zero"])
def test_radars_bound_holds_where_only_one_scenario_needs_reserve_and_follows_its_start(start):
    def needing(mw):
        return tiny(
            [130, 140],
            unit("A", 0, 100, 10, cost_fixed=100),
            unit("B", 20, 100, 30),
            reserves=series(fast=[mw, mw]),
            reserve_products=[{"name": "fast", "direction": "up", "minutes": 10}],
            reserve_providers=[{"product": "fast", "device": name, "price": 1} for name in "AB"],
        )

    case = guc.scenarios.combine({"tense": needing(40), "calm": needing(0)})
    result = guc.solve(case, guc.RadarMultiplier(phases="bound", steps=60, start=start))
    assert 4000 < result.lower_bound <= 4340 + 1e-3
    assert (result.history["value"].iloc[0] == pytest.approx(0, abs=1e-6)) == (start == "zero")


def test_another_solvers_bound_is_not_used_where_the_units_are_too_far_apart(caplog):
    model = two_loads()
    model.watts = pyo.Var(bounds=(0, 8e10))
    for block in model.scenario.values():
        block.network.injection["system", 1] += 1e-8 * model.watts
    model.cost.expr += 1e-7 * model.watts
    result = guc.solve(model, "mip:scip_direct")
    assert result.lower_bound is None and "too far apart" in caplog.text


def test_a_cut_is_never_made_from_a_reduced_cost_that_points_to_an_infinite_bound():
    """Minimise x with x >= 5 and no other bound. A multiplier of 1.5 would give the false bound 7.5."""
    rows = Rows.of([(np.array([0]), 1.0)], 5.0, np.inf)
    program = Program.linear(rows, np.zeros(1), np.full(1, np.inf)).replace(cost=np.ones(1))
    no, zero = np.zeros(1, bool), np.zeros(1, int)
    solver = RecourseSolver(Recourse(program, 0 * rows.matrix, no, no, zero, zero, zero, np.zeros(1)), 1, 1.0)
    assert solver._cuts_of(np.array([1.5])).constant.sum() == pytest.approx(5)
    solver.recourse = solver.recourse._replace(program=program.replace(cost=-np.ones(1)))
    with pytest.raises(SolverError):
        solver._cuts_of(np.zeros(1))


def test_the_users_model_is_left_as_it_was():
    model = two_loads()
    model.cap = pyo.Constraint(expr=sum(b.thermal["G"].power[1] for b in model.scenario.values()) <= 500)
    before = [component.name for component in model.component_objects(active=True)]
    during = []
    guc.solve(
        model, callback=lambda step: during.append([c.name for c in model.component_objects(active=True)])
    )
    assert during[0] == before


def contract(model, case, rng):
    model.bought = pyo.Var(model.periods, bounds=(0, 25))
    for block in model.scenario.values():
        for t in model.periods:
            block.network.injection[case.bus_names[0], t] += model.bought[t]
    model.cost.expr += sum(rng.uniform(5, 60) * mw + 0.2 * mw**2 for mw in model.bought.values())


def new_plant(model, case, rng):
    model.modules = pyo.Var(within=pyo.NonNegativeIntegers)
    model.is_open = pyo.Var(within=pyo.Binary)
    model.site = pyo.Constraint(expr=model.modules <= 4 * model.is_open)
    for block in model.scenario.values():
        block.made = pyo.Var(model.periods, within=pyo.NonNegativeReals)
        block.size = pyo.Constraint(model.periods, rule=lambda b, t: b.made[t] <= 9 * model.modules)
        block.cost.expr += 4 * sum(block.made.values())
        for t in model.periods:
            block.network.injection[case.bus_names[-1], t] += block.made[t]
    model.cost.expr += rng.uniform(100, 600) * model.modules + 150 * model.is_open


def cvar(model, case, rng):
    model.threshold = pyo.Var()
    model.excess = pyo.Var(model.scenarios, within=pyo.NonNegativeReals)
    model.tail = pyo.Constraint(
        model.scenarios, rule=lambda m, s: m.excess[s] >= m.scenario[s].cost - m.threshold
    )
    tail = sum(model.probability[s] * model.excess[s] for s in model.scenarios) / 0.4
    model.cost.expr = 0.5 * model.cost.expr + 0.5 * (model.threshold + tail)


def expected_energy(model, case, rng):
    name = case.thermal.index[0]
    model.over = pyo.Var(within=pyo.NonNegativeReals)
    energy = sum(
        model.probability[s] * sum(b.thermal[name].power.values()) for s, b in model.scenario.items()
    )
    model.cap = pyo.Constraint(
        expr=energy <= 0.3 * case.n_periods * case.thermal["p_max"].iloc[0] + model.over
    )
    model.cost.expr += 200 * model.over


def same_power_at_first(model, case, rng):
    first, *others = model.scenario.values()
    for block in others:
        block.same = pyo.Constraint(
            case.names("thermal")[:2],
            rule=lambda b, name: b.thermal[name].power[1] == first.thermal[name].power[1],
        )


EDITS = (contract, new_plant, cvar, expected_energy, same_power_at_first)


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("seed", range(40, 46))
def test_edits_across_random_scenarios_agree_with_a_plain_pyomo_solve(seed, edit):
    rng = np.random.default_rng(seed)
    base = with_quick_units(priced(random_case(seed, devices=seed % 2 == 0).replace(loss_price=0)), rng)
    if edit is cvar:  # a square in a constraint is a nonlinear term, whose gap closes only slowly
        base = base.replace(thermal=base.thermal.assign(cost_quadratic=0))
    case = guc.scenarios.combine({name: shaken(base, rng).replace(inflows=base.inflows) for name in "abc"})
    model = guc.build_model(case)
    edit(model, case, rng)
    best = plain_optimum(model)
    lazy = {"lazy_lines": 0 if seed % 2 else 1500}
    for method in (guc.Auto(seed_from=0, **lazy), guc.Mip(**lazy), guc.RadarMultiplier(steps=8, **lazy)):
        result = guc.solve(model, method, gap=1e-5)
        if best is None:
            assert result.status == "infeasible"
            continue
        noise = 3e-5 * abs(best)
        assert (result.status, result.cost) == ("optimal", pytest.approx(best, abs=noise))
        assert not (result.history["lower_bound"] > best + noise).any()
        assert guc.validate(model, result).violations == []
        assert result.prices["price"].notna().all()


@pytest.mark.parametrize("edit", [None, *EDITS], ids=lambda edit: getattr(edit, "__name__", "unedited"))
def test_benders_cuts_alone_close_the_gap(edit, caplog):
    units = (
        unit("Base", 30, 120, 12, cost_fixed=200, startup_cost=300),
        unit("Mid", 10, 80, 35, cost_fixed=90),
    )
    base = tiny([70, 130, 150, 90], *units, shed_price=500, surplus_price=100)
    rng = np.random.default_rng(3)
    case = guc.scenarios.combine({name: shaken(base, rng, 0.25) for name in "abcd"})
    model = guc.build_model(case)
    if edit is not None:
        edit(model, case, rng)
    best = plain_optimum(model)
    result = guc.solve(model, BY_CUTS, gap=5e-3)
    assert result.status == "optimal" and "mip" not in set(result.history["phase"]) and not caplog.text
    assert result.lower_bound - 1e-3 <= best <= result.cost + 1e-3
