"""The AC dispatch: against hand calculations, SCIP and the DC dispatch, and beside the other features."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.nonlinear.bridge import Bridge
from guc_pyomo.studies.ac.network import NetworkSide
from tests.components.electrolysers import Electrolysers
from tests.support.ac import ac_mesh, feeder, on_ideal_lines
from tests.support.cases import random_case, series, unit
from tests.support.reference import plain_optimum
from tests.support.studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def engine(name="Engine", **more):
    return unit(name, 5, 30, 80, **{"bus": "Town", "q_min": -20, "q_max": 40, "startup_cost": 100} | more)


def valley():
    return guc.example("ac-valley").window(5, 10)


def at(table, key, name, column):
    return table.loc[table[key] == name, column].tolist()


def test_a_feeder_has_the_voltage_of_the_textbook_formula():
    """With no resistance and no reactive load, v = cos(a) and sin(2a) = 2 x p."""
    ac = guc.ac_dispatch(feeder())
    angle = np.arcsin(2 * 0.2 * 0.5) / 2
    assert (ac.status, ac.lower_bound, ac.method) == ("feasible", None, "ac")
    assert "local optimum" in ac.message
    assert ac.cost == pytest.approx(500)
    assert ac.buses["voltage"].tolist() == pytest.approx([1, np.cos(angle)])
    assert ac.buses["angle"].tolist() == pytest.approx([0, -np.degrees(angle)])
    assert ac.thermal["reactive"].tolist() == pytest.approx([50 * np.tan(angle)], abs=1e-4)
    assert ac.lines[["p_from", "p_to", "q_to"]].iloc[0].tolist() == pytest.approx([50, -50, 0], abs=1e-4)


def test_the_block_solved_by_scip_has_the_same_global_optimum():
    line = {"resistance": 0.05, "charging": 0.04, "tap": 0.98, "phase_shift": 2, "capacity": 62}
    case = feeder([70], engine(), line=line, town={"reactive_load": 45, "shunt_susceptance": 3})
    model = pyo.ConcreteModel()
    model.periods = pyo.RangeSet(1)
    model.network = net = pyo.Block()
    guc.blocks.add_ac_network(net, model.periods, case)
    net.angle["Town", 1].bounds = (-1, 1)
    net.supply["Plant", 1].bounds = (0, 400)
    net.supply["Town", 1].bounds = (5, 30)
    model.cost = pyo.Objective(expr=100 + 10 * net.supply["Plant", 1] + 80 * net.supply["Town", 1])
    assert guc.ac_dispatch(case).cost == pytest.approx(plain_optimum(model), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_of_the_flows_and_their_limits_match_finite_differences(seed):
    side = NetworkSide(ac_mesh(seed, buses=4, periods=1), None)
    bridge = Bridge(side.program, Clock(), substitutes=True)
    rng = np.random.default_rng(seed)
    x = side.start()[bridge.reduction.kept] + rng.normal(0, 0.05, len(bridge.cost))
    weights = rng.normal(size=bridge.rows.size)

    def dense(values, places, height):
        matrix = np.zeros((height, len(x)))
        matrix[places] = values
        return matrix

    def jacobian(x):
        return dense(bridge.jacobian(x), bridge.jacobianstructure(), len(weights))

    def slopes(f):
        return np.column_stack([(f(x + h) - f(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])

    hessian = dense(bridge.hessian(x, weights, 1.0), bridge.hessianstructure(), len(x))
    assert jacobian(x) == pytest.approx(slopes(bridge.constraints), abs=1e-3)
    assert hessian == pytest.approx(np.tril(slopes(lambda x: weights @ jacobian(x))), abs=1e-2)


def restate_everything(model):
    for constraint in model.component_data_objects(pyo.Constraint):
        lower, body, upper = constraint.to_bounded_expression()
        constraint.set_value((lower, body + 0, upper))


@pytest.mark.parametrize("seed", range(6))
def test_the_blocks_own_equations_give_what_their_batches_do(seed):
    case = ac_mesh(seed)
    result = guc.solve(case, gap=0.01)
    ac = guc.ac_dispatch(case, result)
    restated = guc.ac_dispatch(case, result, edit=restate_everything)
    assert guc.validate(case, ac).ok and guc.validate(case, restated).ok
    assert restated.edited and restated.cost == pytest.approx(ac.cost, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_prices_are_the_costs_of_a_little_more_load_and_capacity(seed):
    case = ac_mesh(seed).replace(storage=None, period_hours=0.5)
    case = case.replace(buses=case.buses.assign(reactive_per_mw=0))
    result = guc.solve(case, gap=0.01)
    ac = guc.ac_dispatch(case, result)
    rows = ac.buses[ac.buses["period"] == 1].set_index("bus")
    bus = rows.index[rows["shed"] < 1e-4][-1]

    def slope(change):
        costs = [guc.ac_dispatch(case.replace(**change(step)), result).cost for step in (-0.02, 0.02)]
        return (costs[1] - costs[0]) / 0.04 / case.period_hours

    load = case.bus_load
    active = slope(lambda mw: {"load": load.assign(**{bus: load[bus] + [mw, 0]})})
    reactive = slope(lambda mvar: {"buses_reactive_load": series(**{bus: [mvar, 0]})})
    assert [active, reactive] == pytest.approx(
        rows.loc[bus, ["price", "reactive_price"]].tolist(), rel=0.01, abs=0.1
    )
    line = [*ac.congestion["line"], case.lines.index[0]][0]
    is_it = case.lines.index == line
    saving = -slope(lambda mva: {"lines": case.lines.assign(capacity=case.lines["capacity"] + mva * is_it)})
    assert saving == pytest.approx(sum(at(ac.congestion, "line", line, "price")), rel=0.01, abs=0.1)


def random_system(seed):
    if seed % 2:
        return random_study(seed, plants=seed % 4 == 1, trips=seed % 3 == 0)
    return random_case(seed, head=seed % 6 == 4, hourly=True, devices=True)


@pytest.mark.parametrize("seed", range(40))
def test_on_ideal_lines_every_feature_costs_what_it_does_in_the_dc_dispatch(seed):
    case = on_ideal_lines(random_system(seed))
    result = guc.solve(case, "mip", gap=0.01)
    if result.cost is None:
        with pytest.raises(guc.CaseError, match="no schedule to dispatch"):
            guc.ac_dispatch(case, result)
        return
    ac = guc.ac_dispatch(case, result)
    assert guc.validate(case, ac).ok, ac.message
    assert ac.cost == pytest.approx(result.cost, rel=1e-4, abs=0.02)
    assert ac.thermal["on"].equals(result.thermal["on"])
    assert ac.storage["energy"].tolist() == pytest.approx(result.storage["energy"].tolist(), abs=1e-6)
    assert ac.hydro["volume"].tolist() == pytest.approx(result.hydro["volume"].tolist(), abs=1e-8)
    assert ac.costs["cost"].sum() == pytest.approx(ac.cost, rel=1e-6, abs=1e-4)


def test_the_units_move_for_the_losses_within_their_ramps():
    case = feeder([40, 70], engine(must_run=True), line={"resistance": 0.1})
    case = case.replace(thermal=case.thermal.assign(ramp_up=[30, None], startup_limit=[400, None]))
    result = guc.solve(case)
    ac = guc.ac_dispatch(case, result)
    first, second = at(ac.thermal, "unit", "Big", "power")
    assert second - first == pytest.approx(30, abs=1e-4)
    assert at(ac.thermal, "unit", "Engine", "power")[1] > 5.5
    assert (ac.redispatch["up"] - ac.redispatch["down"]).sum() == pytest.approx(
        ac.lines["loss"].sum(), abs=1e-3
    )
    assert ac.redispatch["cost"].sum() == pytest.approx(ac.cost - result.cost, abs=0.01)


def test_with_no_result_each_unit_is_on_where_it_can_be_and_a_store_follows_the_dc_dispatch():
    store = {"name": "Cells", "bus": "Town", "discharge_max": 10, "energy_max": 10}
    outages = [{"device": "Engine", "first": 3, "last": 3}]
    case = feeder([20, 20, 60, 60], engine(min_down=2, initial_hours=-1), storage=[store], outages=outages)
    case = case.replace(thermal=case.thermal.assign(cost_quadratic=0.1, min_down=[1, 2]))
    ac = guc.ac_dispatch(case)
    assert at(ac.thermal, "unit", "Engine", "on") in ([0, 1, 0, 0], [0, 0, 0, 1])
    assert ac.storage["energy"].max() == pytest.approx(10, abs=1e-3)
    assert guc.validate(case, ac).ok


# Where there is no solution


def test_a_sagging_bus_is_told_the_reactive_power_that_it_lacks():
    """At 0.9 p.u. and 50 MW, the line delivers (sqrt(0.81 - 0.01) - 0.81) / 0.2 p.u., or 42.21 MVAr."""
    case = feeder([50], town={"reactive_load": 60})
    ac = guc.ac_dispatch(case)
    assert (ac.status, ac.cost) == ("no_solution", None)
    assert ac.ac_violations[["kind", "name", "unit"]].to_numpy().tolist() == [
        ["reactive_shortage", "Town", "MVAr"]
    ]
    assert ac.ac_violations["amount"].item() == pytest.approx(60 - 42.2136, abs=1e-3)
    assert 'period 1: bus "Town" lacks 17.79 MVAr' in ac.message
    assert guc.ac_dispatch(case.replace(buses=case.buses.assign(q_max=[0, 17.8]))).status == "feasible"


@pytest.mark.parametrize(
    ("kind", "case"),
    [
        ("reactive_surplus", lambda: feeder([5], line={"charging": 1.5})),
        ("overload", lambda: feeder([50], line={"capacity": 45})),
        (
            "angle",
            lambda: feeder(
                [50], line={"reactance": 0.5, "angle_max": 14}, town={"v_min": 1, "v_max": 1, "q_max": 99}
            ),
        ),
        ("active_shortage", lambda: feeder([399], line={"reactance": 0.01, "resistance": 0.002})),
        ("active_surplus", lambda: feeder([2], engine())),
    ],
)
def test_each_kind_of_failure_is_named(kind, case):
    ac = guc.ac_dispatch(case())
    assert ac.status == "no_solution"
    assert ac.ac_violations.sort_values("amount")["kind"].iloc[-1] == kind


@pytest.mark.parametrize("repair", [False, True])
def test_a_limit_is_kept_however_much_that_costs(repair):
    units = [engine("Dear", must_run=True, q_min=0, q_max=0) | {"p_min": 0, "cost_linear": 1e5}]
    units += [unit(f"Small {k}", 0, 1, 10, bus="Plant", q_min=0, q_max=0) for k in range(3)]
    case = feeder([50], *units, line={"capacity": 50})
    ac = guc.ac_dispatch(case, guc.solve(case), repair=repair)
    assert ac.status == "feasible" and at(ac.thermal, "unit", "Dear", "power")[0] > 0.2


def test_a_line_with_an_overload_price_is_overloaded_at_that_price():
    case = feeder([50], line={"capacity": 45, "overload_price": 7}, period_hours=2)
    ac = guc.ac_dispatch(case)
    excess = np.hypot(*ac.lines[["p_from", "q_from"]].iloc[0]) - 45
    assert ac.cost == pytest.approx(2 * (500 + 7 * excess))


def test_a_repair_starts_the_unit_nearby_for_its_minimum_time_and_says_what_that_costs():
    far = engine("Far", bus="Plant", startup_cost=0)
    case = feeder([30, 30, 90, 30, 30], engine(min_up=3), far, town={"reactive_per_mw": 0.6})
    result = guc.solve(case)
    assert guc.ac_dispatch(case, result).ac_violations["period"].tolist() == [3]
    ac = guc.ac_dispatch(case, result, repair=True)
    assert guc.validate(case, ac).ok
    assert ac.repairs["unit"].tolist() == ["Engine"] * 3 and 3 in ac.repairs["period"].tolist()
    assert ac.repairs["cost"].sum() == pytest.approx(100 + 3 * 5 * 80, abs=0.01)
    assert '"Engine" for 3 more unit-periods, which cost 1,300.00' in ac.message
    assert ac.cost == pytest.approx(result.cost + 1300 - 3 * 5 * 10, abs=0.01)


def test_a_repair_starts_a_unit_in_place_of_shedding_load():
    case = feeder([90], engine(), town={"reactive_per_mw": 0.6}, shed_price=1000)
    result = guc.solve(case)
    assert guc.ac_dispatch(case, result).buses["shed"].sum() > 1
    assert guc.ac_dispatch(case, result, repair=True).buses["shed"].sum() == pytest.approx(0, abs=1e-4)


def test_a_repair_adds_nothing_where_nothing_fails_and_says_so_where_no_unit_helps():
    case = feeder([50], engine())
    assert guc.ac_dispatch(case, guc.solve(case), repair=True).repairs.empty
    for cannot in ({"bus": "Plant"}, {"min_down": 5, "initial_hours": -1}):
        case = feeder([50], engine(**cannot), town={"reactive_load": 60})
        ac = guc.ac_dispatch(case, guc.solve(case), repair=True)
        assert ac.status == "no_solution" and "no further unit would help" in ac.message
        assert ac.ac_violations["name"].tolist() == ["Town"]


def test_a_repair_takes_the_configuration_of_a_plant_that_helps():
    units = [engine("Small", q_min=0, q_max=0, startup_cost=0), engine("Large")]
    plant = [{"plant": "Block", "unit": name} for name in ("Small", "Large")]
    case = feeder([90], *units, town={"reactive_per_mw": 0.6}, configurations=plant)
    assert guc.ac_dispatch(case, guc.solve(case), repair=True).repairs["unit"].tolist() == ["Large"]


def test_a_repair_prefers_a_near_unit_to_a_distant_one_that_barely_does():
    case = guc.example("ac-valley").window(17, 20)
    assert set(guc.ac_dispatch(case, guc.solve(case), repair=True).repairs["unit"]) == {"Valley engine"}


def test_a_repair_passes_over_a_unit_that_would_break_a_constraint():
    terms = [{"constraint": "Permit", "table": "thermal", "variable": "power", "device": "Engine"}]
    permit = {"constraints": [{"name": "Permit", "upper": 1}], "constraint_terms": terms}
    case = feeder([90], engine(), engine("Dear", startup_cost=900), town={"reactive_per_mw": 0.6}, **permit)
    assert guc.ac_dispatch(case, guc.solve(case), repair=True).repairs["unit"].tolist() == ["Dear"]


@pytest.mark.parametrize("seed", range(20))
def test_a_repair_of_a_random_system_only_adds_units_and_is_valid(seed):
    case = on_ideal_lines(random_system(seed))
    case = case.replace(
        lines=case.lines.assign(resistance=0.03, reactance=0.1),
        buses=case.buses.assign(v_min=0.95, v_max=1.05, q_min=-5, q_max=5, reactive_per_mw=0.4),
        thermal=case.thermal.assign(q_min=-10, q_max=0.3 * case.thermal["p_max"]),
    )
    result = guc.solve(case, "mip", gap=0.01)
    if result.cost is not None:
        ac = guc.ac_dispatch(case, result, repair=True)
        if ac.cost is None:
            assert len(ac.ac_violations), ac.message
        else:
            assert guc.validate(case, ac).ok
            assert (ac.thermal["on"] - result.thermal["on"]).agg(["min", "sum"]).tolist() == [
                0,
                len(ac.repairs),
            ]


# The validator


@pytest.mark.parametrize(
    ("table", "column", "change", "kind"),
    [
        ("buses", "voltage", 1e-4, "reactive_balance"),
        ("buses", "voltage", 0.5, "voltage"),
        ("buses", "angle", 0.01, "balance"),
        ("buses", "angle", 40, "angle"),
        ("buses", "angle", 20, "capacity"),
        ("buses", "compensation", 99, "reactive"),
        ("lines", "q_to", 0.1, "ac_flow"),
        ("thermal", "reactive", 0.1, "reactive_balance"),
        ("thermal", "reactive", 999, "reactive"),
    ],
)
def test_the_validator_works_out_the_flows_from_the_voltages(table, column, change, kind):
    case = feeder([50], line={"capacity": 60, "angle_min": -30, "angle_max": 30, "resistance": 0.02})
    ac = guc.ac_dispatch(case)
    getattr(ac, table).loc[0, column] += change
    assert kind in {violation.kind for violation in guc.validate(case, ac).violations}


# Edits


def test_an_edit_adds_a_compensator_with_a_cost():
    def edit(model):
        model.compensator = pyo.Var(bounds=(0, 50))
        model.network.reactive_injection["Town", 1] += model.compensator
        model.network.cost += 2 * model.compensator

    ac = guc.ac_dispatch(feeder([50], town={"reactive_load": 60}), edit=edit)
    assert ac.variables["value"].tolist() == pytest.approx([17.7864], abs=1e-3)
    assert ac.cost == pytest.approx(500 + 2 * 17.7864, abs=0.01)
    assert at(ac.buses, "bus", "Town", "reactive_price") == pytest.approx([2], abs=1e-3)


def test_an_edit_adds_active_power_and_its_constraint_has_a_dual():
    def edit(model):
        model.network.injection["Town", 1] += 10
        model.cap = pyo.Constraint(expr=model.network.p_from["Tie", 1] <= 30)

    ac = guc.ac_dispatch(feeder([50], engine()), edit=edit)
    assert ac.thermal["power"].tolist() == pytest.approx([30, 10], abs=1e-4)
    assert ac.constraints["dual"].tolist() == pytest.approx([10 - 80], abs=1e-3)


def test_an_edit_may_fix_a_units_power_change_a_load_and_drop_a_limit():
    def edit(model):
        model.network.power["Engine", 1].fix(12)
        model.network.load["Town", 1] = 80
        model.network.within_capacity.deactivate()

    ac = guc.ac_dispatch(feeder([50], engine(), line={"capacity": 30}), edit=edit)
    assert ac.thermal["power"].tolist() == pytest.approx([68, 12], abs=1e-4)
    assert ac.buses["load"].tolist() == [0, 80]


@pytest.mark.parametrize(
    ("edit", "text"),
    [
        (lambda m: m.add_component("taps", pyo.Var(within=pyo.Integers)), "variable taps"),
        (
            lambda m: m.add_component("goal", pyo.Objective(expr=m.network.voltage["Town", 1])),
            "objective goal",
        ),
        (lambda m: m.network.del_component("shed"), "network.shed was removed"),
        (lambda m: setattr(m.network, "v_min", 0.8), "network.v_min was set as a plain attribute"),
        (
            lambda m: m.add_component("c", pyo.Constraint(expr=abs(m.network.angle["Town", 1]) <= 1)),
            "constraint c",
        ),
    ],
)
def test_an_edit_that_cannot_be_taken_is_refused_by_name(edit, text):
    with pytest.raises(guc.ModelError, match=text):
        guc.ac_dispatch(feeder(), edit=edit)


# Input and output


def test_a_case_without_the_data_is_refused_with_the_missing_columns():
    with pytest.raises(guc.CaseError) as refusal:
        guc.ac_dispatch(guc.example("three-bus"))
    assert all(f"column {name}" in str(refusal.value) for name in ("v_min", "v_max", "q_min", "q_max"))
    with pytest.raises(guc.CaseError, match="needs a network"):
        guc.ac_dispatch(guc.example("thesis70"))
    with pytest.raises(guc.CaseError, match=r'column q_max: .* blank for "Engine"'):
        guc.ac_dispatch(feeder([50], engine(q_max=None)))


def test_wrong_ac_data_stops_an_ac_dispatch_and_no_dc_solve():
    case = feeder(town={"v_min": 1.2}, line={"tap": 0})
    assert guc.solve(case).cost == 500
    with pytest.raises(guc.CaseError, match=r'(?s)row "Town", column v_min: 1.2 is above v_max.*column tap'):
        guc.ac_dispatch(case)


def test_a_schedule_of_another_case_or_one_that_breaks_its_units_limits_is_refused():
    case = feeder([50, 50], engine(must_run=True))
    with pytest.raises(guc.CaseError, match="not of this case's devices"):
        guc.ac_dispatch(case, guc.solve(feeder([50, 50])))
    with pytest.raises(guc.CaseError, match='commitment of "Engine"'):
        guc.ac_dispatch(case, guc.solve(feeder([50, 50], engine())))


def test_doubtful_input_is_pointed_out():
    case = valley()
    other_hours = guc.solve(guc.example("ac-valley").window(1, 6))
    assert "the schedule begins at" in guc.ac_dispatch(case, other_hours).warnings[0]
    store = {
        "name": "Cells",
        "bus": "Town",
        "discharge_max": 10,
        "energy_max": 10,
        "energy_initial": 10,
        "energy_final": 0,
    }
    emptied = guc.solve(feeder(storage=[store]))
    assert "Cells" in guc.ac_dispatch(feeder(storage=[store | {"discharge_max": 1}]), emptied).message
    assert "shunt_in_load" in guc.ac_dispatch(feeder([0], town={"shunt_conductance": 2})).warnings[0]
    with pytest.raises(guc.CaseError, match="give it per unit"):
        guc.ac_dispatch(feeder(town={"v_min": 209, "v_max": 231}))
    assert "no line has a resistance" in feeder(losses=True).warnings[0]


def test_only_a_case_that_gives_the_columns_has_them(tmp_path):
    assert "q_max" not in guc.example("three-bus").thermal
    case = valley().replace(buses_reactive_load=series(Valley=range(6)))
    case.write(tmp_path / "case")
    assert "format = 4" in (tmp_path / "case/case.toml").read_text()
    again = guc.read_case(tmp_path / "case")
    assert again.buses.equals(case.buses) and again.lines.equals(case.lines)
    assert again.window(3, 4).resample(2).values("buses", "reactive_load")[-1].tolist() == [2.5]
    assert guc.solve(case.replace(buses=case.buses.assign(zone="Land")).zonal(), gap=0.1).cost > 0


def test_an_older_case_keeps_its_own_column_of_such_a_name(tmp_path):
    case = guc.example("three-bus")
    case = case.replace(format=3, lines=case.lines.assign(tap="none", taps=3))
    assert case.column("lines", "tap").tolist() == [1, 1, 1]
    case.write(tmp_path / "case")
    assert guc.read_case(tmp_path / "case").lines["tap"].tolist() == ["none"] * 3


@pytest.mark.parametrize("name", ["ac", "ac.xlsx"])
def test_a_stored_result_is_still_valid(name, tmp_path):
    case = valley()
    guc.ac_dispatch(case, guc.solve(case), repair=True).write(tmp_path / name)
    stored = guc.read_result(tmp_path / name)
    assert guc.validate(case, stored).ok and len(stored.repairs)


def test_the_report_has_the_voltages_the_repairs_and_what_fails(tmp_path):
    case = valley()
    result = guc.solve(case)
    guc.ac_dispatch(case, result, repair=True).report(tmp_path / "ac.html")
    assert all(
        text in (tmp_path / "ac.html").read_text()
        for text in ("Voltages (per unit)", "Repairs", "What moved")
    )
    guc.ac_dispatch(case, result).report(tmp_path / "failed.html")
    assert "Valley: reactive shortage" in (tmp_path / "failed.html").read_text()
    assert "has no voltages" in result.plot.voltages().axes[0].texts[0].get_text()


@pytest.mark.parametrize(("periods", "label"), [(1, "Voltage"), (2, "Range of 12 buses")])
def test_the_voltages_of_many_buses_or_of_one_period_are_drawn(periods, label):
    ax = guc.ac_dispatch(ac_mesh(1, 12, 2).window(1, periods)).plot.voltages().axes[0]
    assert {label, "Limits"} <= set(ax.get_legend_handles_labels()[1])


# Beside the other features


def test_scenarios_are_dispatched_apart_and_a_repair_keeps_what_they_share():
    def two_loads(**more):
        days = {
            name: feeder([mw], engine(**more), town={"reactive_per_mw": 0.6})
            for name, mw in [("low", 30), ("high", 90)]
        }
        return guc.scenarios.combine(days)

    case = two_loads()
    failed = guc.ac_dispatch(case, guc.solve(case), repair=True)
    assert failed.ac_violations["scenario"].tolist() == ["high"] and "quick_start" in failed.message
    case = two_loads(quick_start=True)
    ac = guc.ac_dispatch(case, guc.solve(case), repair=True)
    assert guc.validate(case, ac).ok
    assert ac.repairs["scenario"].tolist() == ["high"] and "Engine" in ac.message
    assert ac.cost == pytest.approx((300 + 850 + 500) / 2, abs=0.01)


def test_an_interface_limits_the_mean_of_a_lines_two_ends():
    terms = [{"constraint": "Import", "table": "lines", "variable": "flow", "device": "Tie"}]
    limits = {"constraints": [{"name": "Import", "upper": 40}], "constraint_terms": terms}
    ac = guc.ac_dispatch(feeder([50], engine(), line={"resistance": 0.1}, **limits))
    assert (ac.lines["p_from"] - ac.lines["p_to"]).item() == pytest.approx(80, abs=1e-4)
    assert ac.congestion["line"].tolist() == ["Import"]


def test_a_line_that_is_out_leaves_an_island_with_its_own_reference():
    case = feeder([20, 20], engine(), outages=[{"table": "lines", "device": "Tie", "first": 2, "last": 2}])
    ac = guc.ac_dispatch(case)
    assert ac.thermal["power"].tolist() == pytest.approx([15, 5, 0, 20], abs=1e-4)
    assert ac.buses["angle"].tolist()[2:] == [0, 0]


def test_a_registered_device_is_dispatched_again():
    guc.register(Electrolysers)
    try:
        order = {"name": "H2", "bus": "Town", "power_max": 30, "energy": 30}
        case = feeder([20, 40], line={"resistance": 0.1}, electrolysers=[order])
        ac = guc.ac_dispatch(case, guc.solve(case))
        assert ac.electrolysers["power"].tolist() == pytest.approx([25, 5], abs=0.01)
    finally:
        guc.unregister("electrolysers")


def test_what_an_ac_dispatch_does_not_know_is_said():
    case = ac_mesh(0).replace(n_minus_1=True)
    model = guc.build_model(case)
    model.network.shed[case.bus_names[0], 1].setub(1000)
    assert len(guc.ac_dispatch(case, guc.solve(model, gap=0.05)).warnings) >= 2
    with pytest.raises(guc.CaseError, match="with_sizes"):
        guc.ac_dispatch(valley().replace(candidates=[{"device": "City battery", "cost": 1, "most": 2}]))
    assert "time" in guc.ac_dispatch(valley(), time_limit=1e-6).message


def test_a_candidates_size_scales_its_reactive_range():
    case = valley().replace(candidates=[{"device": "City battery", "cost": 1, "most": 2}])
    assert case.with_sizes({"City battery": 2}).storage["q_max"].tolist() == [20]
