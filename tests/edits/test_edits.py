"""Each kind of edit, against a plain Pyomo solve of the edited model."""

import logging
import pickle

import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.support.cases import series, tiny, unit
from tests.support.reference import plain_optimum

QUICK_RADAR = guc.RadarMultiplier(steps=15, sweeps=30)
LAZY_ROWS = guc.Auto(lazy_rows=0, seed_from=0, branch_from=0, widen_from=0)


def built():
    units = [
        unit("Coal", 40, 120, 15, cost_fixed=200, min_up=2, ramp_up=50, ramp_down=50, initial_hours=3),
        unit("Gas", 20, 90, 30, cost_fixed=100, cost_quadratic=0.05, min_down=2),
        unit("Oil", 5, 80, 20, cost_fixed=40, startup_cost=50),
    ]
    lake = {
        "name": "Lake",
        "volume_max": 1,
        "volume_initial": 0.5,
        "discharge_max": 30,
        "p_max": 30,
        "productivity": 1,
    }
    case = tiny(
        [90, 190, 100, 200],
        *units,
        cost_curves=[{"unit": "Oil", "power": p, "cost": c} for p, c in ((5, 100), (30, 700), (80, 3200))],
        startup_costs=[{"unit": "Gas", "hours_off": h, "cost": c} for h, c in ((1, 100), (3, 400))],
        reserves=series(up=[15] * 4),
        reservoirs=[lake],
        inflows=series(Lake=[8] * 4),
    )
    return guc.build_model(case)


def total(m, name):
    return sum(m.thermal[name].power.values())


def add(m, expression, block=None):
    (m if block is None else block).mine = pyo.Constraint(expr=expression)


def add_cost(m, expression):
    m.cost.expr += expression


def battery(m):
    m.battery = pyo.Block()
    b = m.battery
    b.out, b.used = pyo.Var(m.periods, bounds=(-25, 25)), pyo.Var(within=pyo.Binary)
    b.level = pyo.Constraint(m.periods, rule=lambda b, t: sum(b.out[k] for k in range(1, t + 1)) <= 0)
    b.rented = pyo.Constraint(m.periods, rule=lambda b, t: b.out[t] <= 25 * b.used)
    for t in m.periods:
        m.network.injection["system", t] += b.out[t]
    m.cost.expr += 30 * b.used


def new_objective(m):
    m.cost.deactivate()
    m.carbon = pyo.Objective(expr=2 * m.cost.expr + 25 * total(m, "Coal"))


def variable_in_a_unit(m):
    b = m.thermal["Coal"]
    b.peak = pyo.Var(bounds=(0, 500))
    b.under_peak = pyo.Constraint(m.periods, rule=lambda b, t: b.power[t] <= b.peak)
    m.cost.expr += 60 * b.peak


def capped_reserves(m):
    m.reserves.required_up[1] = 60
    m.thermal["Coal"].reserve_up[1].setub(4)


def cheap_oil_is_scarce(m):
    add_cost(m, -70 * total(m, "Oil"))
    add(m, sum(m.thermal["Oil"].fuel_cost.values()) <= 5000)


def largest_unit_reserve(m):
    m.largest = pyo.Var(m.periods, within=pyo.NonNegativeReals)
    m.is_largest = pyo.Constraint(
        list(m.thermal), m.periods, rule=lambda m, u, t: m.largest[t] >= m.thermal[u].power[t]
    )
    m.covered = pyo.Constraint(
        m.periods, rule=lambda m, t: sum(b.reserve_up[t] for b in m.thermal.values()) >= 0.6 * m.largest[t]
    )


def set_param(param, value):
    param.set_value(value)


# Each edit, and the units that it takes off the DP.
EDITS = {
    "power across units": (lambda m: add(m, total(m, "Coal") + 0.5 * total(m, "Gas") <= 380), []),
    "reserves across units": (
        lambda m: add(m, sum(m.thermal[u].reserve_down[1] for u in ("Gas", "Oil")) >= 12),
        [],
    ),
    "commitment across units": (
        lambda m: add(m, m.management["Gas"].on[2] + m.management["Coal"].on[2] <= 1),
        [],
    ),
    "starts across units": (lambda m: add(m, sum(m.management[u].start[3] for u in ("Gas", "Oil")) >= 1), []),
    "cost term": (lambda m: add_cost(m, 30 * total(m, "Coal") + 500 * m.management["Gas"].start[2]), []),
    "square on power": (lambda m: add_cost(m, 0.3 * (m.thermal["Coal"].power[2] - 50) ** 2), []),
    "square across units": (
        lambda m: add_cost(m, 0.2 * (m.thermal["Coal"].power[2] - m.thermal["Oil"].power[2]) ** 2),
        [],
    ),
    "new device": (battery, []),
    "load Param": (lambda m: set_param(m.network.load["system", 3], 150), []),
    "reserve Param": (lambda m: set_param(m.reserves.required_down[1], 60), []),
    "inflow Param": (lambda m: set_param(m.hydro["Lake"].inflow[1], 40), []),
    "fuel price Param": (lambda m: set_param(m.thermal["Coal"].cost_linear, 45), []),
    "hydro bound": (lambda m: m.hydro["Lake"].discharge[4].setub(2), []),
    "system constraint off": (lambda m: m.hydro["Lake"].final_volume.deactivate(), []),
    "exp": (lambda m: add_cost(m, 5 * pyo.exp(m.thermal["Coal"].power[2] / 20)), []),
    "sqrt and log": (
        lambda m: add(m, pyo.sqrt(m.thermal["Oil"].power[1]) + pyo.log(1 + m.thermal["Gas"].power[1]) >= 5),
        [],
    ),
    "product": (lambda m: add(m, m.thermal["Coal"].power[4] * m.thermal["Gas"].power[4] <= 4000), []),
    "quartic": (lambda m: add_cost(m, 1e-5 * m.thermal["Coal"].power[2] ** 4), []),
    "quotient": (lambda m: add(m, m.thermal["Coal"].power[2] / (10 + m.thermal["Oil"].power[2]) <= 2), []),
    "new objective": (new_objective, []),
    "fixed state": (lambda m: m.management["Coal"].on[3].fix(0), []),
    "fixed start": (lambda m: m.management["Oil"].start[3].fix(1), []),
    "fixed stop": (lambda m: m.management["Coal"].stop[3].fix(1), []),
    "no start": (lambda m: [m.management["Gas"].start[t].fix(0) for t in (1, 2)], []),
    "fixed power": (lambda m: m.thermal["Gas"].power[2].fix(25), []),
    "bound": (lambda m: m.thermal["Coal"].power[4].setub(70), []),
    "floor on power": (lambda m: m.thermal["Oil"].power[1].setlb(33), []),
    "floor on reserve": (lambda m: m.thermal["Coal"].reserve_up[2].setlb(25), []),
    "caps on reserve": (capped_reserves, []),
    "weight on fuel": (lambda m: add_cost(m, -0.9 * m.thermal["Oil"].fuel_cost[2]), []),
    "fuel restated": (
        lambda m: m.thermal["Oil"].fuel_cost[4].set_value(0.1 * m.thermal["Oil"].fuel_cost[4].expr),
        [],
    ),
    "limit on fuel": (cheap_oil_is_scarce, []),
    "limit on start-up costs": (lambda m: add(m, m.management["Gas"].cost <= 650), []),
    "constraint in a unit": (
        lambda m: add(m, sum(m.management["Gas"].on.values()) <= 1, m.management["Gas"]),
        [],
    ),
    "constraint on one unit": (lambda m: add(m, total(m, "Coal") <= 300), []),
    "largest unit's reserve": (largest_unit_reserve, []),
    "unit constraint off": (lambda m: m.thermal["Gas"].above_minimum.deactivate(), ["Gas"]),
    "variable in a unit": (variable_in_a_unit, ["Coal"]),
    "floor on fuel": (
        lambda m: add(m, m.thermal["Oil"].fuel_cost[1] - 5 * m.thermal["Gas"].power[1] >= 300),
        ["Oil"],
    ),
    "square on reserve": (lambda m: add_cost(m, 2 * (m.thermal["Coal"].reserve_up[2] - 30) ** 2), ["Coal"]),
}


@pytest.fixture(scope="module")
def unedited():
    return plain_optimum(built())


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_honoured_by_every_method(name, unedited, caplog):
    edit, off_the_dp = EDITS[name]
    model = built()
    edit(model)
    best = plain_optimum(model)
    assert best != pytest.approx(unedited, rel=1e-5), "the edit does not bind"
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    for method in ("mip", "auto", LAZY_ROWS, QUICK_RADAR):
        caplog.clear()
        with caplog.at_level(logging.INFO, "guc_pyomo"):
            result = guc.solve(model, method, gap=1e-5)
        assert result.edited
        assert result.lower_bound <= best + 1e-2
        assert result.cost >= best - 1e-2
        assert result.cost == pytest.approx(best, rel=0.05 if method is QUICK_RADAR else 2e-5)
        assert guc.validate(model, result).ok
        assert pyo.value(objective) == pytest.approx(result.cost)
        assert (
            min(
                min(c.lslack(), c.uslack()) for c in model.component_data_objects(pyo.Constraint, active=True)
            )
            > -1e-4
        )
    assert [u for u in model.thermal if f"Unit {u} is solved as a MIP block" in caplog.text] == off_the_dp


def test_a_solve_loads_the_schedule_and_changes_nothing_else():
    model = built()
    add(model, total(model, "Coal") <= 300)
    before = [
        (c.name, c.active, str(getattr(c, "expr", "")))
        for c in model.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Block))
    ]
    attributes = set(vars(model))
    result = guc.solve(model)
    assert before == [
        (c.name, c.active, str(getattr(c, "expr", "")))
        for c in model.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Block))
    ]
    assert attributes == set(vars(model))
    assert not any(v.fixed or v.value is None for v in model.component_data_objects(pyo.Var))
    assert [v.value for v in model.thermal["Gas"].power.values()] == pytest.approx(
        result.thermal.query("unit == 'Gas'")["power"].tolist()
    )


def test_an_edit_can_be_made_solved_and_undone(unedited):
    model = built()
    model.management["Coal"].on[3].fix(0)
    assert guc.solve(model, gap=1e-5).cost > unedited + 1
    model.management["Coal"].on[3].unfix()
    result = guc.solve(model, gap=1e-5)
    assert (result.cost, result.edited) == (pytest.approx(unedited, rel=2e-5), False)


@pytest.mark.parametrize(
    "copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))], ids=["clone", "pickle"]
)
def test_a_copy_of_a_model_still_knows_what_was_edited(copy):
    model = built()
    assert not guc.solve(copy(model)).edited
    model.thermal["Coal"].power[4].setub(70)
    assert guc.solve(copy(model)).thermal.query("unit == 'Coal' and period == 4")["power"].item() <= 70 + 1e-6


def second_objective(m):
    m.mine = pyo.Objective(expr=total(m, "Coal"))


def special_ordered_set(m):
    m.mine = pyo.SOSConstraint(var=m.thermal["Oil"].power, sos=1)


def maximised(m):
    m.cost.deactivate()
    m.mine = pyo.Objective(expr=total(m, "Coal"), sense=pyo.maximize)


def variable_exponent(m):
    add(m, m.thermal["Oil"].power[1] ** m.thermal["Gas"].reserve_up[1] <= 9)


def tiny_coefficient(m):
    m.huge = pyo.Var(bounds=(0, 1e12), within=pyo.Integers)
    add(m, m.thermal["Oil"].power[1] + 1e-12 * m.huge >= 20)


def unset_param(m):
    m.limit = pyo.Param(mutable=True)
    add(m, total(m, "Coal") <= m.limit)


@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
@pytest.mark.parametrize(
    "edit",
    [
        second_objective,
        special_ordered_set,
        maximised,
        unset_param,
        variable_exponent,
        tiny_coefficient,
        lambda m: add(m, pyo.sin(total(m, "Oil")) <= 0),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(edit, method):
    model = built()
    edit(model)
    with pytest.raises(guc.ModelError, match="mine"):
        guc.solve(model, method)


@pytest.mark.parametrize(
    ("edit", "name"),
    [
        (lambda m: m.del_component("reserves"), "reserves"),
        (lambda m: m.hydro["Lake"].del_component("spill"), r"hydro\[Lake\].spill"),
        (
            lambda m: m.hydro["Lake"].discharge[1].fix(31, skip_validation=True),
            r"discharge\[1\] is fixed at 31",
        ),
    ],
)
def test_a_removed_part_or_an_impossible_value_is_refused_by_name(edit, name):
    model = built()
    edit(model)
    with pytest.raises(guc.ModelError, match=name):
        guc.solve(model)


def test_a_tiny_coefficient_on_a_high_power_is_not_lost():
    model = built()
    add(model, 1e-10 * model.thermal["Gas"].power[1] ** 4 >= 1e-10 * 50**4)
    assert guc.solve(model).cost is not None
    assert model.thermal["Gas"].power[1].value == pytest.approx(50, abs=0.5)


def test_a_variable_that_a_zero_param_leaves_unused_does_not_spoil_the_solve(unedited):
    model = built()
    model.price, model.bought = pyo.Param(initialize=0, mutable=True), pyo.Var(bounds=(1, 5))
    add_cost(model, model.price * model.bought)
    assert guc.solve(model, gap=1e-5).cost == pytest.approx(unedited, rel=2e-5)


def test_thesis70_with_a_binding_emission_cap_keeps_every_unit_on_the_dp(caplog):
    case = guc.example("thesis70")
    rates = case.thermal["cost_quadratic"].gt(0).map({True: 0.9, False: 0.0})
    free = guc.solve(case, gap=5e-3)
    cap = 0.9 * free.thermal["power"] @ free.thermal["unit"].map(rates)
    model = guc.build_model(case)
    add(model, sum(rate * total(model, name) for name, rate in rates.items() if rate) <= cap)
    with caplog.at_level(logging.INFO, "guc_pyomo"):
        result = guc.solve(model, gap=1e-3)
    assert "70 of 70 units are solved by the DP" in caplog.text
    assert result.status == "optimal"
    assert pyo.value(model.mine.body) == pytest.approx(cap, rel=1e-3)


@pytest.mark.parametrize("edited", [False, True])
def test_a_callback_sees_live_subproblems_whose_optima_are_what_the_coordinator_used(edited):
    model, seen = built(), []
    if edited:
        add(model, total(model, "Gas") <= 150)
    model.reserves.up.deactivate()

    def watch(step):
        if step.phase == "augmented":
            for subproblem in (step.system, step.unit("Gas")):
                block = subproblem.duplication
                assert plain_optimum(subproblem) == pytest.approx(pyo.value(block.objective), rel=1e-3, abs=1)
            seen.append(dict(block.multiplier.extract_values()))
            assert min(block.penalty.extract_values().values()) > 0
        return len(seen) == 3

    result = guc.solve(model, QUICK_RADAR, callback=watch)
    assert "stopped by the callback" in result.message
    assert len(seen) == 3
    assert seen[0] != seen[2]


def test_a_callbacks_edit_to_a_param_is_refused_rather_than_ignored():
    def meddle(step):
        next(iter(step.system.duplication.multiplier.values())).set_value(123.0)

    with pytest.raises(guc.ModelError, match=r"duplication\.multiplier"):
        guc.solve(built(), "radar", callback=meddle)


def test_a_unit_relaxed_to_a_share_is_on_in_the_table_wherever_it_gives_power():
    model = guc.build_model(tiny([30], unit("A", 50, 100, 10, cost_fixed=100)))
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    result = guc.solve(model)
    assert model.management["A"].on[1].value == pytest.approx(0.3)
    assert result.thermal[["on", "power"]].to_numpy().tolist() == [[1, 30]]
