"""What a real-time dispatch expects, and what it gives up first."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.series import AWARDS, ON, POWER
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.processes.clock import Clock
from guc_pyomo.simulation.real_time.idle_units import IdleUnits
from guc_pyomo.simulation.real_time.interpolation import interpolated
from tests.support.cases import random_case, series, tiny, unit
from tests.support.features import with_forced_outages
from tests.support.mixtures import priced
from tests.support.reference import optimum
from tests.support.scenarios import with_quick_units
from tests.support.studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def limit(terms, **row):
    """The tables of one constraint on the units' power. `terms` has each unit's coefficient."""
    common = {"constraint": "Cap", "table": "thermal", "variable": "power"}
    rows = [common | {"device": name, "coefficient": factor} for name, factor in terms.items()]
    return {"constraints": [{"name": "Cap", **row}], "constraint_terms": rows}


def one_unit(*load):
    return tiny(load, unit("G", 0, 200, 50))


# The forecast


@pytest.mark.parametrize("ratio", [2, 4, 12])
def test_interpolation_keeps_each_mean_and_the_sign_and_a_straight_line(ratio):
    means = np.random.default_rng(ratio).uniform(-40, 100, (20, 24)).clip(0)
    curves = interpolated(means, ratio)
    assert curves.reshape(20, 24, ratio).mean(axis=2) == pytest.approx(means)
    assert curves.min() >= -1e-9
    line = np.linspace(500, 900, 6 * ratio)[None]
    assert interpolated(line.reshape(1, 6, ratio).mean(axis=2), ratio) == pytest.approx(line)


def test_a_dispatch_does_not_ramp_for_the_steps_of_an_hourly_forecast():
    base = unit("Base", 0, 2000, 20, initial_hours=5, initial_power=1000, ramp_up=180, ramp_down=180)
    units = base, unit("Peaker", 0, 500, 200, quick_start=True)
    actual = tiny(range(1000, 760, -10), *units, period_hours=1 / 12, shed_price=1e4, surplus_price=1e4)
    result = guc.simulate(actual.resample(period_hours=1), actual=actual, gap=0)
    assert (result.cost, result.prices["price"].max()) == pytest.approx((20 * 1770, 20))


@pytest.mark.parametrize("seed", range(3300, 3316))
def test_with_a_true_forecast_and_a_whole_look_ahead_real_time_costs_what_the_plan_does(seed):
    rng = np.random.default_rng(seed)
    case = random_study(seed, plants=seed % 4 == 0) if seed % 2 == 0 else random_case(seed, devices=True)
    case = with_forced_outages(case, rng) if seed % 3 == 0 else case
    case = with_quick_units(priced(case.replace(loss_price=0)), rng)
    if case.has("storage"):  # a simulation has to guess a cyclic store's level
        case = case.replace(storage=case.storage.assign(cyclic=False))
    plan = guc.solve(case, "mip", gap=1e-7)
    hours = case.n_periods * case.period_hours
    step = hours if seed % 4 < 2 else 2 * case.period_hours
    run = guc.simulate(case, step, hours, gap=1e-7, method="mip", actual=case, dispatch_lookahead=hours)
    if plan.cost is None:
        assert run.cost is None and optimum(case) is None
    else:
        assert run.cost == pytest.approx(plan.cost, rel=3e-5, abs=1e-3), run.message


# Stores


def test_a_battery_is_used_before_load_is_shed():
    def at(peak):
        store = {
            "name": "B",
            "discharge_max": 20,
            "energy_max": 20,
            "energy_initial": 20,
            "discharge_cost": 1,
        }
        return tiny([60, peak, 60], unit("G", 50, 100, 30, initial_hours=5), storage=[store], shed_price=1e4)

    assert guc.simulate(at(100), actual=at(120), gap=0).cost == pytest.approx(240 * 30 + 20)


def short_of_power(seed):
    """A forecast with two stores, one of them behind a line, and an actual load that is often too high."""
    rng = np.random.default_rng(seed)
    stores = [
        {"name": bus, "bus": bus, "discharge_max": rng.uniform(5, 30), "energy_max": 60, "energy_initial": 40}
        | {"discharge_efficiency": rng.choice([1, 0.7]), "discharge_cost": rng.choice([0, 8])}
        | {"energy_final_price": 100 if seed % 2 else None, "energy_final": 40 if seed % 2 else 0}
        for bus in ("city", "hill")
    ]
    units = [
        unit("Base", 20, 90, 20, bus="city", initial_hours=5, ramp_up=40),
        unit("Dear", 5, 15, rng.uniform(50, 400), bus="city", quick_start=True),
    ]
    line = {"name": "Tie", "from_bus": "hill", "to_bus": "city", "reactance": 0.1, "capacity": 12}
    load = {"city": rng.uniform(50, 110, 12), "hill": [0] * 12}
    forecast = tiny(load, *units, storage=stores, lines=[line], shed_price=rng.choice([600, 1e4]))
    actual = forecast.replace(surplus_price=100).resample(0.5)
    return forecast, actual.replace(load=actual.load * rng.uniform(0.9, 1.6, actual.load.shape))


@pytest.mark.parametrize("seed", range(10))
def test_no_load_is_shed_while_a_store_has_power_and_energy_and_a_path_to_it(seed):
    forecast, actual = short_of_power(seed)
    run = guc.simulate(forecast, step=4, lookahead=2 * (seed % 3), actual=actual, dispatch_lookahead=seed % 4)
    assert run.cost is not None, run.message
    is_short = run.wide("buses", "shed")["city"] > 1e-3
    output = run.wide("storage", "discharge") - run.wide("storage", "charge")
    has_more = (output < actual.storage["discharge_max"] - 1e-3) & (run.wide("storage", "energy") > 1e-3)
    has_more["hill"] &= run.wide("lines", "flow")["Tie"] < 12 - 1e-3
    assert is_short.any()
    assert not has_more[is_short].any(axis=None)


def test_a_hard_final_level_holds_back_only_the_energy_that_could_not_be_put_back():
    """Two hours of charging at 5 MW put back 10 MWh, so the other 10 MWh of the peak are shed."""

    def at(peak):
        store = {"name": "B", "discharge_max": 20, "charge_max": 5, "energy_max": 20, "energy_initial": 20}
        return tiny([peak, 60, 60], unit("G", 0, 100, 30), storage=[store], shed_price=1e4)

    result = guc.simulate(at(100), actual=at(120), dispatch_lookahead=0)
    assert result.buses["shed"].tolist() == pytest.approx([10, 0, 0], abs=1e-3)


def test_a_dry_spell_stops_the_run_at_the_end_and_names_the_price_that_would_soften_it():
    def at(inflow, price=None):
        lake = {"name": "Lake", "volume_max": 2, "volume_initial": 1, "volume_final": 1.1, "p_max": 10}
        lake |= {"discharge_max": 10, "productivity": 1, "volume_final_price": price}
        return tiny([50] * 4, unit("G", 0, 100, 30), reservoirs=[lake], inflows=series(Lake=[inflow] * 4))

    stopped = guc.simulate(at(10), actual=at(0), dispatch_lookahead=0)
    assert (stopped.cost, stopped.buses["period"].max()) == (None, 3)
    assert "Lake" in stopped.message and "volume_final_price" in stopped.message
    assert guc.simulate(at(10), actual=at(0, price=2e4)).cost == pytest.approx(200 * 30 + 0.1 * 2e4)


# Budgets and later limits


@pytest.mark.parametrize("price", [1000, None])
def test_a_cap_that_the_forecast_left_slack_is_kept(price):
    """An even pace of 92 t is 20 MW of Coal and 80 MW of Gas."""

    def at(load):
        units = unit("Coal", 0, 200, 10, must_run=True), unit("Gas", 0, 200, 50, must_run=True)
        return tiny([load] * 6, *units, **limit({"Coal": 1, "Gas": 0.9}, upper=552, hours=6, price=price))

    assert guc.simulate(at(80), actual=at(100), step=6, lookahead=0, gap=0).cost == pytest.approx(6 * 4200)


@pytest.mark.parametrize("caps", [1, 3])
def test_no_load_is_shed_while_hard_caps_have_room(caps):
    one = limit({"Coal": 1}, upper=400, hours="all")
    tables = {
        "constraints": [one["constraints"][0] | {"name": str(k)} for k in range(caps)],
        "constraint_terms": [one["constraint_terms"][0] | {"constraint": str(k)} for k in range(caps)],
    }
    units = unit("Coal", 0, 100, 10, must_run=True), unit("Gas", 0, 100, 50, quick_start=True)
    forecast = tiny([100] * 8, *units, shed_price=1000, **tables)
    actual = forecast.replace(outages=[{"device": "Gas", "first": 3, "last": 3, "forced": True}])
    assert guc.simulate(forecast, actual=actual, gap=0).cost == pytest.approx(400 * 10 + 400 * 50)


def test_a_unit_does_not_start_if_its_minimum_up_time_would_break_a_hard_cap():
    units = unit("Coal", 80, 100, 10, min_up=4), unit("Gas", 0, 100, 50)
    case = tiny([100] * 6, *units, **limit({"Coal": 1}, upper=300, hours=6))
    assert guc.validate(case, guc.simulate(case, step=1, lookahead=1, gap=0)).ok


def test_real_time_ramps_down_for_a_derating_in_the_forecast():
    cheap = unit("Cheap", 0, 100, 10, ramp_down=20, min_up=9, initial_hours=1, initial_power=100)
    dear = unit("Dear", 0, 100, 50, must_run=True)
    case = tiny([100] * 4, cheap, dear, thermal_p_max=series(Cheap=[100, 100, 100, 40]))
    result = guc.simulate(case, actual=case, step=2, lookahead=0, gap=0)
    assert result.wide("thermal", "power")["Cheap"].tolist() == pytest.approx([100, 80, 60, 40])


def test_a_forecast_of_one_scenario_keeps_a_units_later_limits():
    units = unit("Cheap", 20, 100, 10, min_up=4), unit("Dear", 0, 100, 50)
    case = tiny([50] * 4, *units, outages=[{"device": "Cheap", "first": 4, "last": 4}])
    forecast = guc.scenarios.combine({"only": case})
    assert guc.simulate(forecast, actual=case, step=2, lookahead=0, gap=0).cost == pytest.approx(200 * 50)


# Trips


@pytest.mark.parametrize(
    ("outage", "power"),
    [
        ({"first": 5, "last": 6}, [100, 100, 100, 100, 0, 0]),
        ({"first": 2, "last": 3}, [100, 0, 0, 70, 90, 100]),
        ({"first": 3, "last": 4, "available": 55}, [100, 100, 55, 55, 75, 95]),
    ],
)
def test_a_trip_is_not_foreseen_and_the_unit_rejoins_within_its_limits(outage, power):
    coal = unit("Coal", 50, 100, 20, initial_hours=5, initial_power=100, ramp_up=20, ramp_down=20)
    forecast = tiny([100] * 6, coal, unit("CT", 0, 100, 100, quick_start=True), shed_price=1e4)
    actual = forecast.replace(outages=[outage | {"device": "Coal", "forced": True}])
    result = guc.simulate(forecast, actual=actual, gap=0)
    assert result.wide("thermal", "power")["Coal"].tolist() == pytest.approx(power)
    assert guc.validate(actual, result).ok


def test_a_trip_in_some_scenarios_of_the_forecast_stops_no_healthy_unit():
    coal = unit("Coal", 50, 100, 10, min_down=3, ramp_down=20, initial_hours=5)
    case = tiny([100] * 8, coal, unit("Gas", 0, 100, 50, quick_start=True))
    trips = ({"device": "Coal", "first": t, "last": t, "forced": True} for t in (3, 4))
    scenarios = {"usual": case} | {str(trip["first"]): case.replace(outages=[trip]) for trip in trips}
    assert guc.simulate(guc.scenarios.combine(scenarios), actual=case, gap=0).cost == pytest.approx(8000)


@pytest.mark.parametrize("seed", range(3402, 3414))
def test_random_trips_give_a_valid_result_that_is_the_same_until_the_first_of_them(seed):
    rng = np.random.default_rng(seed)
    case = random_study(seed, plants=True) if seed % 2 else random_case(seed, devices=True, hourly=True)
    forecast = with_quick_units(priced(case.replace(loss_price=0)), rng)
    fine = forecast.resample(forecast.period_hours / (1 + seed % 3 // 2))
    outages = with_forced_outages(fine, rng).outages
    actual = fine.replace(outages=outages)
    dt = forecast.period_hours

    def run(case):
        return guc.simulate(forecast, 2 * dt, case.n_periods * dt, actual=case, dispatch_lookahead=dt)

    usual = run(fine)
    if usual.cost is None:
        assert guc.solve(forecast, "mip", 0.5).cost is None or guc.solve(fine, "mip", 0.5).cost is None
        return
    tripped = run(actual)
    assert guc.validate(actual, tripped).ok, tripped.message
    if not actual.has("trajectories"):  # a start that a trip would cut short is put off
        first = outages["first"][actual.column("outages", "forced").astype(bool)].min()
        pd.testing.assert_frame_equal(*(r.thermal[r.thermal["period"] < first] for r in (usual, tripped)))


# Edits


@pytest.mark.parametrize("has_real_time", [False, True])
@pytest.mark.parametrize("lookahead", [0, 1])
def test_a_cost_that_spans_periods_is_counted_once(has_real_time, lookahead):
    def edit(model, window):
        power = model.thermal["G"].power
        model.cost.expr += sum((power[t] - power[t - 1]) ** 2 for t in model.periods if t > 1)

    case = one_unit(100, 102, 105, 109)
    actual = case if has_real_time else None
    result = guc.simulate(case, step=2, lookahead=lookahead, edit=edit, actual=actual)
    across_steps = 9 if lookahead or has_real_time else 0  # otherwise no model has that term
    assert result.cost == pytest.approx(416 * 50 + 4 + across_steps + 16)


def test_the_dispatched_values_of_an_added_device_are_handed_on_and_settled():
    seen = {}

    def edit(model, window):
        seen[window.stage, window.first] = window.so_far.variables["value"].tolist()
        model.bought = pyo.Var(model.periods, bounds=(0, 30))
        for t in model.periods:
            model.network.injection["system", t] += model.bought[t]
        model.cost.expr += 25 * sum(model.bought.values())

    result = guc.simulate(one_unit(*[100] * 4), 2, 0, edit=edit, actual=one_unit(10, 12, 14, 16))
    assert seen["day-ahead", 3] == pytest.approx([10, 12])
    assert sorted(seen) == [(stage, first) for stage in ("day-ahead", "real-time") for first in (1, 3)]
    assert result.variables["value"].tolist() == pytest.approx([10, 12, 14, 16])
    row = result.accounts.set_index("device").loc["bought"]
    assert (row["energy"], row["cost"]) == pytest.approx((52, 52 * 25))


@pytest.mark.parametrize("reads_series", [False, True])
def test_an_edit_that_uses_a_series_gets_each_periods_actual_value(reads_series):
    def edit(model, window):
        wind = model.renewable["Wind"]
        for t in model.periods:
            most = window.renewable_max["Wind"][t] if reads_series else wind.maximum[t]
            model.add_component(f"half_{t}", pyo.Constraint(expr=wind.power[t] <= 0.5 * most))

    def at(*wind):
        return one_unit(*[100] * 4).replace(renewables=[{"name": "Wind"}], renewable_max=series(Wind=wind))

    result = guc.simulate(at(40, 40, 40, 40), edit=edit, actual=at(20, 60, 10, 80))
    assert result.renewables["power"].tolist() == pytest.approx([10, 30, 5, 40])


@pytest.mark.parametrize("toll", [0, 3])
def test_a_market_price_that_misses_its_forecast_is_no_cost_of_an_edit(toll):
    def edit(model, window):
        model.limit = pyo.Constraint(model.periods, rule=lambda m, t: m.thermal["G"].power[t] <= 150)
        model.market["M"].cost.expr += toll * sum(model.market["M"].bought.values())

    def with_prices(*prices):
        market = {"name": "M", "buy_max": 40, "sell_max": 0}
        return one_unit(100, 100, 100, 100).replace(markets=[market], markets_price=series(M=prices))

    result = guc.simulate(with_prices(20, 20, 20, 20), actual=with_prices(10, 30, 15, 35), edit=edit, gap=0)
    assert result.cost == pytest.approx(4 * 60 * 50 + 40 * (90 + 4 * toll))


def with_market(*prices):
    market = {"name": "M", "buy_max": 10, "sell_max": 0}
    case = tiny([10] * 4, unit("G", 0, 200, 100))
    return case.replace(markets=[market], markets_price=series(M=prices))


def fee(model, window):
    market = model.market["M"]
    model.cost.expr += sum(0.1 * market.price[t] * market.bought[t] for t in model.periods)


def fixed_price(model, window):
    for t in model.periods:
        model.market["M"].price[t] = 20


@pytest.mark.parametrize(("edit", "cost"), [(fee, 2200), (fixed_price, 800)])
def test_an_edit_follows_the_actual_price_unless_it_sets_its_own(edit, cost):
    result = guc.simulate(with_market(20, 20, 20, 20), actual=with_market(20, 40, 60, 80), edit=edit, gap=0)
    assert result.cost == pytest.approx(cost)


def add_to(expression, term):
    expression.expr += term


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.renewable["W"].maximum[1].set_value(10),
        lambda m: m.renewable["W"].power[1].setub(10),
        lambda m: add_to(m.network.injection["system", 1], -20),
        lambda m: add_to(m.thermal["G"].fuel_cost[1], 100 * m.thermal["G"].power[1]),
        lambda m: add_to(m.thermal["G"].cost, 100 * m.thermal["G"].power[1]),
        lambda m: m.thermal["G"].above_minimum[1].set_value(m.thermal["G"].power[1] >= 40),
    ],
)
def test_any_edit_of_period_1_alone_holds_in_every_dispatch(edit):
    case = tiny(
        [50] * 4, unit("G", 0, 200, 100), renewables=[{"name": "W"}], renewable_max=series(W=[30] * 4)
    )
    result = guc.simulate(case, actual=case, edit=lambda model, _: edit(model), gap=0)
    assert result.cost == pytest.approx(16000)


# Quick-start units


@pytest.mark.parametrize("seed", range(20))
def test_a_resting_unit_is_called_in_whenever_its_dp_finds_a_profit(seed):
    rng = np.random.default_rng(seed)
    case = random_case(seed, hourly=seed % 3 == 0, devices=seed % 2 == 0)
    resting = case.thermal.assign(initial_hours=-50.0, initial_power=np.nan, must_run=False)
    case = case.replace(thermal=resting, thermal_commitment=None)
    problem = compile_case(case, Clock(), LazyThresholds())
    fleet = problem.binding.fleet
    pricer = Run(problem, Clock()).pricer
    assembled = assemble(problem, Clock())
    called = 0
    for level in np.geomspace(2, 300, 30):
        earnings = np.zeros(problem.system.width)
        series = fleet.series(earnings)
        series[:] = level * rng.uniform(0, 1, fleet.shape) * rng.choice([0, 0.5, 2], (1, fleet.shape[1], 1))
        series[:, POWER] = level * rng.uniform(-0.2, 1, series[:, POWER].shape)
        series[:, ON:AWARDS] = 0.0
        idle = IdleUnits(problem, assembled)
        called += idle.call_in(earnings - problem.system.cost, slice(None))
        profits = -pricer.solve(-earnings[: len(problem.owner)]).bounds[: len(fleet.units)]
        assert (profits[idle.is_left_out] <= 1e-6).all()
    assert called or not IdleUnits(problem, assembled).is_left_out.any()


@pytest.mark.parametrize(("small", "cost"), [({"cost_fixed": 60}, 4750), ({"cost_linear": 25}, 4510)])
def test_a_unit_starts_if_that_lets_a_dearer_one_stop(small, cost):
    big = unit("Big", 0, 100, 20, cost_fixed=1000, quick_start=True, initial_hours=5)
    small = unit("Small", 0, 10, 25, startup_cost=10, quick_start=True) | small
    case = tiny([105] * 4, unit("Base", 0, 100, 10, initial_hours=5), big, small, shed_price=1000)
    assert guc.simulate(case, actual=case, gap=0).cost == pytest.approx(cost)
