"""Egret's files, against Egret's own model."""

import json

import numpy as np
import pytest

import guc_pyomo as guc
from tests.readers.egret_files import egrets_optimum
from tests.support.cases import shared

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
PERIODS = 6


def instance(seed):
    rng, minutes = np.random.default_rng(seed), [60, 30][seed % 2]

    def series(low, high):
        return {"data_type": "time_series", "values": rng.uniform(low, high, PERIODS).tolist()}

    def unit(bus, on, **more):
        times = {
            "min_up_time": int(rng.integers(1, 3)),
            "min_down_time": 2,
            "initial_status": 1 if on else -3,
        }
        limits = {
            "p_min": 30,
            "p_max": 100,
            "ramp_up_60min": 60,
            "ramp_down_60min": 70,
            "initial_p_output": 50 * on,
        }
        return (
            {"generator_type": "thermal", "bus": bus, "in_service": True, "shutdown_cost": 20}
            | times
            | limits
            | more
        )

    def curve(kind, values, shape="piecewise"):
        return {"data_type": f"{kind}_curve", f"{kind}_curve_type": shape, "values": values}

    def branch(start, end, **more):
        ratings = {
            "rating_long_term": rng.uniform(60, 90),
            "rating_emergency": 200,
            "angle_diff_min": -90,
            "angle_diff_max": 90,
            "charging_susceptance": 0,
        }
        return (
            {"from_bus": start, "to_bus": end, "reactance": 0.1, "resistance": 0, "branch_type": "line"}
            | ratings
            | more
        )

    gas = {
        "p_fuel": curve("fuel", [[40, 300], [70, 520], [90, 700]]),
        "fuel_cost": 3.0,
        "fuel_supply": "pipe",
    }
    gas |= {"startup_fuel": [[2, 20], [4, 50]], "non_fuel_startup_cost": 15, "non_fuel_no_load_cost": 25}
    slow = {"startup_curve": [12], "shutdown_curve": [9], "initial_status": -minutes / 60}
    forced = {"data_type": "time_series", "values": [None, None, None, 1, None, None]}
    generators = {
        "coal": unit(
            "a", True, p_cost=curve("cost", {0: 90, 1: 15, 2: 0.05}, "polynomial"), startup_cost=[[2, 200]]
        ),
        "gas": unit("b", seed % 3 == 0, **gas),
        "steam": unit("c", False, p_cost=curve("cost", [[30, 700], [100, 2500]]), startup_cost=80, **slow),
        "oil": unit(
            "c",
            False,
            p_cost=curve("cost", [[30, 1500], [100, 6000]]),
            startup_capacity=80,
            shutdown_capacity=90,
            fixed_commitment=forced,
        ),
        "gone": unit("a", False, in_service=False),
        "wind": {"generator_type": "renewable", "bus": "a", "p_min": 0, "p_max": series(0, 60), "p_cost": -5},
        "trader": {
            "generator_type": "virtual",
            "bus": "b",
            "p_min": -10,
            "p_max": 5,
            "p_cost": series(10, 60),
        },
    }
    store = {
        "bus": "c",
        "energy_capacity": 40,
        "max_charge_rate": 15,
        "max_discharge_rate": 20,
        "charge_cost": 1,
    }
    store |= {"charge_efficiency": 0.9, "discharge_efficienty": 0.95, "retention_rate_60min": 0.98}
    store |= {f"ramp_{way}_{side}_60min": 99 for way in ("up", "down") for side in ("input", "output")}
    shares = {"data_type": "load_distribution_factor", "values": {"b": 0.4, "c": 0.6}}
    coefficients = {
        "data_type": "coefs",
        "values": {"generator": {"coal": 1, "wind": 0.5}, "storage": {"battery": -1}},
    }
    tap = {"branch_type": "transformer", "transformer_tap_ratio": 1.1, "transformer_phase_shift": 2.0}
    elements = {
        "bus": {name: {"base_kv": 230} for name in "abc"},
        "load": {
            "town": {"bus": shares, "p_load": series(120, 230)},
            "mill": {"bus": "a", "p_load": 20, "p_price": series(10, 50)},
        },
        "generator": generators,
        "storage": {"battery": store},
        "branch": {
            "ab": branch("a", "b"),
            "bc": branch("b", "c", **tap),
            "ac": branch("a", "c", violation_penalty=12),
        },
        "dc_branch": {"cable": {"from_bus": "a", "to_bus": "c", "rating_long_term": 5}},
        "interface": {
            "export": {
                "lines": ["ab", "ac"],
                "line_orientation": [1, 1],
                "minimum_limit": -50,
                "maximum_limit": 100,
                "violation_penalty": 7,
            }
        },
        "fuel_supply": {
            "pipe": {"fuel_supply_type": "instantaneous", "fuel_available": series(7 * minutes, 12 * minutes)}
        },
        "security_constraint": {
            "north": {"security_constraint_type": "pg", "upper_bound": series(90, 130), "coefs": coefficients}
        },
    }
    system = {
        "time_keys": [str(t) for t in range(PERIODS)],
        "time_period_length_minutes": minutes,
        "baseMVA": 100,
    }
    system |= {
        "reference_bus": "a",
        "reference_bus_angle": 0,
        "load_mismatch_cost": 900,
        "reserve_requirement": series(5, 30),
    }
    return {"elements": elements, "system": system}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (path := tmp_path / "case.json").write_text(json.dumps(data))
        return guc.read_case(path)

    return read


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_is_egrets(seed, read):
    data = instance(seed)
    if seed % 3 == 2:
        del data["elements"]["load"]["mill"]["p_price"]
    if seed % 4 == 0:  # Egret asks for more reserve while a unit is on a curve
        del data["system"]["reserve_requirement"]
    else:
        data["elements"]["generator"]["steam"] |= {"startup_curve": [], "shutdown_curve": []}
    case = read(data)
    assert not case.warnings
    assert guc.solve(case, gap=1e-7).cost == pytest.approx(egrets_optimum(data), rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_spinning_and_offline_reserve_agree_where_the_rules_do(seed, read):
    data = instance(seed)
    del data["system"]["reserve_requirement"]
    data["system"] |= {"spinning_reserve_requirement": 8, "non_spinning_reserve_requirement": 15}
    for unit in (data["elements"]["generator"][name] for name in ("coal", "gas", "steam", "oil")):
        unit |= {"spinning_cost": 2, "startup_capacity": 200, "shutdown_capacity": 200}
    data["elements"]["generator"]["oil"] |= {
        "fast_start": True,
        "non_spinning_capacity": 30,
        "non_spinning_cost": 3,
    }
    result = guc.solve(read(data), gap=1e-7)
    assert result.cost == pytest.approx(egrets_optimum(data), rel=1e-6)
    assert result.reserve_awards.query("product == 'non-spinning'")["reserve"].sum() > 1


@pytest.mark.parametrize(
    ("path", "value", "said"),
    [
        (("elements", "generator", "gas", "aux_fuel_capable"), True, r"dual fuel.*\(gas\)"),
        (("elements", "storage", "battery", "min_charge_rate"), 2, r"min_charge_rate.*\(battery\)"),
        (("elements", "storage", "battery", "ramp_up_input_60min"), 2, "ramp_up_input_60min"),
        (("elements", "generator", "coal", "p_cost"), 12, r'"p_cost" must be a curve.*\(coal\)'),
        (("elements", "generator", "coal", "p_max"), [1, 2], r"time series of 6 values \(coal\)"),
        (("elements", "load", "mill", "bus"), "z", r"must be a bus.*\(mill\)"),
        (("elements", "security_constraint", "north", "coefs"), {}, r"coefs.*\(north\)"),
        (("system", "time_keys"), None, "time_keys"),
    ],
)
def test_what_cannot_be_modelled_or_read_is_refused_by_name(read, path, value, said):
    data = place = instance(0)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    with pytest.raises(guc.CaseError, match=said):
        read(data)


def test_time_stamps_outages_contingencies_and_unknown_keys_carry_over(read):
    data = instance(0)
    data["system"]["time_keys"] = [f"2031-03-01 0{hour}:00" for hour in range(PERIODS)]
    data["elements"]["contingency"] = {"storm": {"branch_contingency": "ab"}}
    data["elements"]["branch"]["bc"]["planned_outage"] = {
        "data_type": "time_series",
        "values": [0, 1, 0, 0, 0, 0],
    }
    data["elements"]["generator"]["coal"]["min_uptime"] = 3
    case = read(data)
    assert str(case.timestamps[1]) == "2031-03-01 01:00:00"
    assert case.contingencies.to_numpy().tolist() == [["storm", "ab"]]
    assert case.available("lines")[1].tolist().index(0) == 1
    assert 'did you mean "min_up_time"' in " ".join(case.warnings)


@pytest.mark.parametrize(
    ("name", "slacks", "optimum"),
    [
        ("test_case_1", "none", 4_201_915.02),
        ("test_case_2", "none", 5_454_367.77),
        ("tiny_uc_9", "buses", 52_800.00),
        ("tiny_uc_12", "buses", 44_002_633.13),
        ("tiny_uc_2", "buses", 158_980.27),
        ("tiny_uc_tc_4", "lines", 486_110.33),
        ("tiny_uc_tc_10", "lines", -1_568_449.66),
        ("tiny_uc_tc_3", "lines", 486_110.33),
        ("tiny_uc_tc_5", "lines", 490_366.25),
    ],
)
def test_egrets_own_instances_give_their_recorded_optima(name, slacks, optimum):
    result = guc.solve(guc.read_egret(shared(f"outside/egret/{name}.json"), slacks), gap=1e-4)
    assert result.lower_bound - 0.02 <= optimum <= result.cost + 0.02
