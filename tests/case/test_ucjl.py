import contextlib
import gzip
import json

import numpy as np
import pytest

import guc_pyomo as guc
from guc_pyomo.tables import limits
from tests.support.cases import shared
from tests.support.reference import optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
MW, COST = "Production cost curve (MW)", "Production cost curve ($)"


def unit(power=(10, 100), cost=(100, 1000), **more):
    return {"Bus": "a", MW: power, COST: cost, "Initial status (h)": 5, "Initial power (MW)": 50} | more


def document(units=None, parameters=None, **sections):
    return {
        "Parameters": {"Version": "0.4", "Time horizon (h)": 2} | (parameters or {}),
        "Buses": {"a": {"Load (MW)": 50}},
        "Generators": units or {"g": unit()},
    } | sections


@pytest.fixture
def read(tmp_path):
    def read(*arguments, **sections):
        (path := tmp_path / "day.json").write_text(json.dumps(document(*arguments, **sections)))
        return guc.read_case(path)

    return read


def test_costs_and_ramps_are_per_step(read):
    case = read({"g": unit(**{"Ramp up limit (MW)": 20})}, {"Time step (min)": 30})
    assert (case.n_periods, case.shed_price, case.thermal.at["g", "ramp_up"]) == (4, 2000, 40)
    assert optimum(case) == pytest.approx(4 * 500)


def test_a_ramp_holds_across_a_start_and_a_stop_but_the_shutdown_limit_spares_reserve(read):
    limits = {"Ramp up limit (MW)": 20, "Ramp down limit (MW)": 70, "Shutdown limit (MW)": 40}
    row = read({"g": unit(**limits)}, {"Version": None}).thermal.loc["g"]
    assert row[["startup_limit", "shutdown_limit", "shutdown_reserve_limit"]].tolist() == [30, 40, 100]


def test_a_unit_whose_shutdown_limit_is_below_its_minimum_never_stops(read):
    case = read({"dear": unit(**{"Shutdown limit (MW)": 5}), "free": unit((0, 100), (0, 0))})
    assert "stays on to the end (dear)" in case.warnings[0]
    assert optimum(case) == pytest.approx(200)


def test_data_are_repaired_as_it_repairs_them(read):
    tiers = {"Startup delays (h)": [1, 1], "Startup costs ($)": [9, 5]}
    case = read({"g": unit((10, 50, 100), (100, 900, 1000), **tiers)})
    assert case.cost_curves["cost"].tolist() == [100, 900, 1900]
    assert case.startup_costs[["hours_off", "cost"]].to_numpy().tolist() == [[1, 9], [2, 9]]
    assert len(case.warnings) == 2


def test_a_curve_may_change_by_period(read):
    case = read({"g": unit((10, 40, [100, 80]), ([100, 150], [400, 750], [1600, 2350]))})
    assert case.values("thermal", "p_max").tolist() == [[100, 80]]
    assert optimum(case) == pytest.approx(600 + 1150)


def test_the_oldest_files_have_every_unit_provide_reserve_unless_it_says_no(read):
    units = {"g": unit(), "h": unit(**{"Provides spinning reserves?": False})}
    case = read(units, {"Version": None}, Reserves={"Spinning (MW)": [5, 6]})
    assert case.reserves["up"].tolist() == [5, 6]
    np.testing.assert_equal(case.column("thermal", "reserve_up_max"), [np.nan, 0])


@pytest.mark.parametrize(("eligible", "cost"), [(["r"], 1000), ([], 1000 + 2 * 70)])
def test_only_eligible_units_provide_a_named_reserve(read, eligible, cost):
    reserve = {"Type": "Spinning", "Amount (MW)": 10, "Shortfall penalty ($/MW)": 7}
    case = read({"g": unit(**{"Reserve eligibility": eligible})}, Reserves={"r": reserve})
    assert optimum(case) == pytest.approx(cost)


def test_a_missing_emergency_limit_is_no_limit(read):
    line = {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 10, "Normal flow limit (MW)": 20}
    sections = {
        "Buses": {"a": {"Load (MW)": 0}, "b": {"Load (MW)": 40}},
        "Transmission lines": {"l1": line, "l2": line},
        "Contingencies": {"c": {"Affected lines": ["l1"]}},
    }
    assert optimum(read(**sections)) == pytest.approx(800)


def test_profiled_units_storage_and_price_sensitive_loads(read):
    wind = {"Type": "Profiled", "Bus": "a", "Cost ($/MW)": [1, 3], "Maximum power (MW)": [80, 50]}
    store = {"Bus": "a", "Maximum level (MWh)": 30, "Last period maximum level (MWh)": 20}
    for way in ("charge", "discharge"):
        store |= {f"Maximum {way} rate (MW)": 10, f"{way.title()} cost ($/MW)": 0}
    load = {"Bus": "a", "Revenue ($/MW)": 2, "Demand (MW)": 5}
    case = read({"w": wind}, **{"Storage units": {"s": store}, "Price-sensitive loads": {"d": load}})
    assert case.values("storage", "energy_max").tolist() == [[30, 20]]
    assert optimum(case) == pytest.approx(65 + 120 - 10)
    case = read({"w": wind}, **{"Storage units": {"s": store | {"Charge efficiency": [0.9, 0.8]}}})
    assert case.values("storage", "charge_efficiency").tolist() == [[0.9, 0.8]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Reserves": {"r": {"Type": "flexiramp", "Amount (MW)": 1}}}, r"flexiramp .* \(r\)"),
        ({"parameters": {"Version": "0.5"}}, "formats 0.1 to 0.4"),
        ({"parameters": {"Time step (min)": 50}}, "does not divide"),
        ({"parameters": {"Time horizon (h)": 1e9}}, "past the limit"),
        ({"parameters": {"Power balance penalty ($/MW)": [1, 2]}}, "changes by period"),
        ({"Buses": {"a": {"Load (MW)": [1, 2, 3]}}}, r"list of 2.* \(a\)"),
        ({"units": {"g": unit(Bus=None)}}, r'"Bus" is missing \(g\)'),
        ({"units": {"g": unit(cost=[1])}}, "as many costs as powers"),
        ({"units": {"g": unit(**{"Must run?": [True, False]})}}, "Must run"),
        ({"units": {"g": unit((0, [5, 6], 100), (0, 5, 900))}}, "bends move"),
    ],
)
def test_what_cannot_be_read_is_named(read, change, message):
    with pytest.raises(guc.CaseError, match=message):
        read(**change)


@pytest.mark.parametrize("junk", ["text", [], [None], {"x": 1}, [[1]], -1, 0, True, 10**400])
def test_a_wrong_value_anywhere_is_at_worst_a_case_error(tmp_path, junk):
    more = {"Startup costs ($)": [1, 2], "Startup delays (h)": [1, 2], "Commitment status": [None, True]}
    line = {"Source bus": "a", "Target bus": "b", "Susceptance (S)": 1}
    whole = document(
        {"g": unit(**more, **{"Reserve eligibility": ["r"], "Type": "Thermal"})},
        Buses={"a": {"Load (MW)": 1}, "b": {"Load (MW)": 1}},
        Reserves={"r": {"Type": "spinning", "Amount (MW)": 1}},
        Contingencies={"c": {"Affected lines": ["l"]}},
        **{"Transmission lines": {"l": line}},
    )

    def spoil(part):
        for key, value in part.items():
            part[key] = junk
            (path := tmp_path / "day.json").write_text(json.dumps(whole))
            with contextlib.suppress(guc.CaseError):
                guc.read_case(path)
            part[key] = value
            if isinstance(value, dict):
                spoil(value)

    spoil(whole)


def test_a_key_that_another_overrides_is_warned_of(read):
    (warning,) = read(parameters={"Time horizon (min)": 180}).warnings
    assert "Time horizon (h)" in warning and "Time horizon (min)" in warning and "not read" in warning
    assert not read(parameters={"Time horizon (min)": 120}).warnings

    units = {"g": unit(**{"Provides spinning reserves?": False, "Reserve eligibility": ["r"]})}
    (warning,) = read(units, Reserves={"r": {"Type": "spinning", "Amount (MW)": 5}}).warnings
    assert '"Provides spinning reserves?" has no effect on named reserves' in warning


def test_an_unknown_key_is_warned_of(read):
    assert 'did you mean "Minimum uptime (h)"' in read({"g": unit(**{"Minimum up time (h)": 3})}).warnings[0]


def test_a_gzipped_file_is_read_within_the_limit_of_size(tmp_path, monkeypatch):
    packed = gzip.compress((json.dumps(document()) + " " * 5000 + "}").encode())
    (path := tmp_path / "day.json.gz").write_bytes(packed)
    case = guc.read_case(path)
    assert case.name == "day" and "stray closing brace" in case.warnings[0]
    monkeypatch.setattr(limits, "FILE_BYTES", 2000)
    with pytest.raises(guc.CaseError, match="once unpacked"):
        guc.read_case(path)
    path.write_bytes(packed[:40])
    with pytest.raises(guc.CaseError, match="cannot be unpacked"):
        guc.read_case(path)


def test_each_of_its_own_fixtures_is_solved_or_refused_by_name():
    refused = {"case14-flex.json.gz": "flexiramp", "case14-storage.json.gz": "Minimum charge rate"}
    for path in shared("outside/ucjl/fixtures").glob("*.gz"):
        if path.name in refused:
            with pytest.raises(guc.CaseError, match=refused[path.name]):
                guc.read_case(path)
        else:
            case = guc.read_case(path)
            assert guc.solve(case, gap=1e-6).cost == pytest.approx(optimum(case), rel=1e-5), path.name
