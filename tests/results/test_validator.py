import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from guc_pyomo.case import Case
from guc_pyomo.results import Result, validate


def found(case, result):
    check = validate(case, replace(result, cost=None, lower_bound=None))
    return {(v.kind, v.name, v.period): v.amount for v in check.violations}


def edit(frame, name, period, **values):
    rows = (frame.iloc[:, 1] == name) & (frame["period"] == period)
    for column, value in values.items():
        frame[column] = frame[column].astype(float).mask(rows, value)


def test_a_valid_schedule_passes_at_the_cost_worked_out_on_paper(case, result):
    check = validate(case, result)
    assert check.ok, str(check)
    assert check.cost == pytest.approx(result.cost, rel=1e-12)


def test_the_order_of_rows_does_not_matter(case, result):
    for table in ("thermal", "hydro", "lines", "buses"):
        setattr(result, table, getattr(result, table).sample(frac=1, random_state=1))
    assert validate(case, result).ok


@pytest.mark.parametrize(
    ("table", "name", "changes", "kind", "period", "amount"),
    [
        ("thermal", "Base", {"p_min": 61}, "p_min", 1, 1),
        ("thermal", "Base", {"p_max": 79}, "p_max", 3, 1),
        ("thermal", "Base", {"p_max": 88}, "reserve_up", 3, 2),
        ("thermal", "Base", {"p_min": 58}, "reserve_down", 1, 3),
        ("thermal", "Base", {"reserve_up_max": 9}, "reserve_up_max", 2, 1),
        ("thermal", "Base", {"reserve_down_max": 3}, "reserve_down_max", 2, 2),
        ("thermal", "Base", {"ramp_up": 30}, "ramp_up", 2, 5),
        ("thermal", "Base", {"ramp_up": 18, "reserve_up_max": 10}, "ramp_up", 2, 1),
        ("thermal", "Base", {"ramp_down": 20}, "ramp_down", 4, 5),
        ("thermal", "Base", {"ramp_down": 18, "reserve_down_max": 5}, "ramp_down", 4, 1),
        ("thermal", "Base", {"initial_power": 20}, "ramp_up", 1, 10),
        ("thermal", "Base", {"initial_power": 120}, "ramp_down", 1, 25),
        ("thermal", "Peak", {"startup_limit": 15}, "startup_limit", 2, 5),
        ("thermal", "Peak", {"ramp_up": 12}, "startup_limit", 2, 4),
        ("thermal", "Peak", {"shutdown_limit": 30}, "shutdown_limit", 4, 10),
        ("thermal", "Peak", {"ramp_down": 40}, "shutdown_limit", 4, 10),
        (
            "thermal",
            "Peak",
            {"initial_hours": 1, "initial_power": 48, "shutdown_limit": 45},
            "shutdown_limit",
            1,
            3,
        ),
        ("thermal", "Peak", {"min_up": 1.1}, "min_up", 4, 1),
        ("thermal", "Peak", {"initial_hours": 0.2, "min_up": 1}, "min_up", 1, 2),
        ("thermal", "Peak", {"min_down": 2.5}, "min_down", 2, 2),
        ("thermal", "Peak", {"initial_hours": 1, "min_down": 1}, "min_down", 2, 1),
        ("thermal", "Peak", {"must_run": True}, "must_run", 1, 1),
        ("lines", "AB", {"capacity": 95}, "capacity", 3, 5),
        ("lines", "AB", {"reactance": 0.2}, "kirchhoff", 1, 15),
        ("reservoirs", "Upper", {"volume_min": 0.88}, "volume_min", 4, 0.006),
        ("reservoirs", "Lower", {"volume_max": 1.1}, "volume_max", 4, 0.008),
        ("reservoirs", "Upper", {"volume_final": 0.9}, "volume_final", 4, 0.026),
        ("reservoirs", "Upper", {"water_value": np.nan}, "volume_final", 4, 0.126),
        ("reservoirs", "Upper", {"discharge_min": 12}, "discharge_min", 4, 2),
        ("reservoirs", "Upper", {"discharge_max": 19}, "discharge_max", 1, 1),
        ("reservoirs", "Upper", {"p_max": 18}, "p_max", 1, 2),
        ("reservoirs", "Upper", {"productivity": 1.1}, "production", 1, 2),
    ],
)
def test_a_limit_tightened_past_the_schedule_is_named(
    case, result, table, name, changes, kind, period, amount
):
    for column, value in changes.items():
        getattr(case, table).loc[name, column] = value
    assert found(case, result)[kind, name, period] == pytest.approx(amount)


@pytest.mark.parametrize(
    ("table", "name", "changes", "kind", "amount"),
    [
        ("thermal", "Peak", {"power": 3}, "off", 3),
        ("thermal", "Peak", {"reserve_up": 2}, "off", 2),
        ("thermal", "Base", {"on": 0.75}, "on", 0.25),
        ("thermal", "Base", {"reserve_up": -1}, "reserve_up", 1),
        ("thermal", "Base", {"reserve_down": -1}, "reserve_down", 1),
        ("renewables", "Wind", {"power": 21}, "renewable_max", 1),
        ("renewables", "Wind", {"power": -1}, "renewable_min", 1),
        ("hydro", "Upper", {"volume": 0.965}, "water_balance", 0.001),
        ("hydro", "Upper", {"spill": -1}, "spill", 1),
        ("hydro", "Upper", {"pump": -1}, "pump", 1),
        ("hydro", "Upper", {"pump": 1}, "pump_max", 1),
        ("hydro", "Lower", {"power": -1}, "p_min", 1),
        ("lines", "AB", {"flow": -125}, "capacity", 5),
        ("buses", "B", {"load": 80}, "load", 10),
        ("buses", "B", {"shed": 4}, "shed", 4),
        ("buses", "B", {"shed": -4}, "shed", 4),
        ("buses", "B", {"shed": 4}, "balance", 4),
        ("buses", "B", {"shed": -4}, "balance", 4),
    ],
)
def test_a_wrong_value_in_the_schedule_is_named(case, result, table, name, changes, kind, amount):
    edit(getattr(result, table), name, 1, **changes)
    assert found(case, result)[kind, name, 1] == pytest.approx(amount)


@pytest.mark.parametrize(
    "changes",
    [
        {"min_up": 1.0},
        {"min_down": 1.5},
        {"initial_hours": np.nan, "min_down": 1000},
        {"initial_power": 500},
        {"initial_hours": 0.1, "shutdown_limit": 40},
    ],
)
def test_limits_that_are_just_kept_or_do_not_apply_pass(case, result, changes):
    for column, value in changes.items():
        case.thermal.loc["Peak", column] = value
    assert not found(case, result)


def test_must_run_waits_for_the_minimum_down_time(case, result):
    case.thermal.loc["Peak", ["must_run", "min_down"]] = [True, 1.5]
    assert set(found(case, result)) == {("must_run", "Peak", 4)}


def test_hydro_counts_in_both_reserves(case, result):
    case.reserves.loc[1] = [71, 27]
    assert found(case, result) == {("system_reserve_up", "", 1): 1, ("system_reserve_down", "", 1): 2}


def test_spill_is_held_to_its_limit(case, result):
    case.reservoirs.loc["Lower", "spill_max"] = 4
    edit(result.hydro, "Lower", 4, spill=10, volume=1.09)
    assert found(case, result) == {("spill_max", "Lower", 4): 6}


def test_a_flow_round_a_loop_breaks_only_kirchhoffs_law(case, result):
    for line, flow in (("AB", 61), ("AC", 29), ("CB", 29)):
        edit(result.lines, line, 1, flow=flow)
    assert found(case, result) == pytest.approx({("kirchhoff", line, 1): 1 for line in ("AB", "AC", "CB")})


def test_a_negative_reactance_and_an_island_are_ordinary(case, result):
    case.lines["reactance"] = [0.1, 0.3, -0.1]
    case = case.replace(buses=pd.DataFrame({"name": ["C", "Far"]}))
    result.buses = pd.concat([result.buses, result.buses[result.buses["bus"] == "C"].assign(bus="Far")])
    assert not found(case, result)


@pytest.mark.parametrize(("error", "ok"), [(0.0009, True), (0.0011, False)])
def test_power_is_held_to_a_kilowatt(case, result, error, ok):
    edit(result.renewables, "Wind", 1, power=10 + error)
    assert (not found(case, result)) == ok


def test_shed_load_is_priced_and_held_to_the_load(case, result):
    case = case.replace(shed_price=100)
    edit(result.buses, "B", 1, shed=4)
    edit(result.buses, "A", 1, shed=2)
    assert validate(case, result).cost == pytest.approx(result.cost + 0.5 * 100 * 6)
    assert [key for key in found(case, result) if key[0] == "shed"] == [("shed", "A", 1)]


@pytest.mark.parametrize(
    ("initial_hours", "price"), [(-0.1, 20), (-0.9, 20), (-1, 50), (-1.5, 90), (np.nan, 90), (3, 27)]
)
def test_a_start_pays_the_last_tier_reached_and_a_stop_in_period_one_pays_too(
    case, result, initial_hours, price
):
    case.thermal.loc["Peak", "initial_hours"] = initial_hours
    assert validate(case, result).cost == pytest.approx(result.cost - 50 + price)


def test_missing_repeated_unknown_and_blank_rows_are_named(case, result):
    edit(result.lines, "AB", 2, flow=np.nan)
    result.thermal = result.thermal.iloc[1:]
    result.hydro = pd.concat([result.hydro, result.hydro.iloc[:1]])
    result.renewables = pd.concat([result.renewables, result.renewables.iloc[:1].assign(unit="Sun")])
    expected = {
        ("not_finite", "AB", 2),
        ("missing", "Base", 1),
        ("duplicate", "Upper", 1),
        ("unknown", "Sun", None),
    }
    assert expected <= set(found(case, result))
    assert math.isnan(validate(case, result).cost)


def test_a_missing_column_or_schedule_is_a_violation(case, result):
    result.lines = result.lines.drop(columns="flow")
    assert ("missing", "", None) in found(case, result)
    assert set(found(case, Result(status="infeasible"))) == {("no_schedule", "", None)}


def test_a_false_cost_and_a_false_bound_are_caught(case, result):
    check = validate(case, replace(result, cost=result.cost - 1, lower_bound=result.cost + 1))
    assert [(v.kind, round(v.amount, 6)) for v in check.violations] == [("cost", 1), ("lower_bound", 1)]


def test_a_violation_reads_as_a_sentence(case, result):
    case.lines.loc["AB", "capacity"] = 95
    assert str(validate(case, result)) == "1 violation:\n- period 3, AB: flow exceeds capacity by 5 MW"


@pytest.mark.filterwarnings("ignore:.*head curves have no effect")
@pytest.mark.parametrize(
    ("tables", "power"),
    [
        ({}, 0.01 * 100),
        ({"head_curves": [{"curve": "forebay", "c0": 50, "c2": 0.1}]}, 50 + 0.1 * 9.73**2 - 2),
        (
            {"head_curves": [{"curve": "forebay", "c0": 50, "c1": 1}, {"curve": "tailrace", "c4": 1e-8}]},
            59.73 - 1e-8 * 150**4 - 2,
        ),
        (
            {
                "head_curves": [{"curve": "forebay", "c0": 50}],
                "production": [
                    {"coefficient": 0.02, "discharge_exponent": 1, "volume_exponent": 1},
                    {"coefficient": -0.001, "spill_exponent": 2},
                ],
            },
            2 * 9.73 - 2.5,
        ),
    ],
)
def test_hydro_power_follows_the_exact_curve_at_the_mean_volume(long_table, tables, power):
    plant = {"name": "R", "volume_max": 20, "volume_initial": 10, "volume_final": 0, "discharge_max": 100}
    case = Case(
        load=pd.DataFrame({"system": [power]}),
        reservoirs=pd.DataFrame([plant | {"p_max": 99, "productivity": 0.01, "head_loss": 2}]),
        **{table: pd.DataFrame(rows).assign(reservoir="R") for table, rows in tables.items()},
    )
    values = {"volume": 9.46, "discharge": 100, "spill": 50, "pump": 0, "power": power}
    result = Result(
        status="feasible",
        hydro=long_table("reservoir", **{column: {"R": [value]} for column, value in values.items()}),
        buses=long_table("bus", load={"system": [power]}, shed={"system": [0]}),
    )
    assert not found(case, result)
    result.hydro["power"] += 0.002
    assert found(case, result)["production", "R", 1] == pytest.approx(0.002)


def test_a_fractional_delay_is_split_and_starts_from_the_initial_release(case, result):
    case.reservoirs.loc["Upper", ["delay", "initial_release"]] = [0.625, 40]
    lower = result.hydro["reservoir"] == "Lower"
    result.hydro.loc[lower, "volume"] = 1 + 0.0018 * np.cumsum([40, 0.75 * 20 + 0.25 * 40, 20, 20])
    assert not found(case, result)


def test_a_pump_lifts_from_downstream_at_once_and_draws_power(case, result):
    case.reservoirs.loc["Upper", ["pump_max", "pump_power"]] = [5, 2]
    edit(result.hydro, "Upper", 4, pump=5, volume=0.874 + 0.009)
    edit(result.hydro, "Lower", 4, volume=1.108 - 0.009)
    assert found(case, result) == {("balance", "A", 4): 10}
