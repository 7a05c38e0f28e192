import copy
import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.case import Case, CaseError, CaseWarning, limits, read_case

UNIT = {"name": "Alder", "p_min": 50, "p_max": 100}
PLANT = {"name": "Lake", "volume_max": 100, "volume_initial": 50, "discharge_max": 200, "p_max": 300}
LINE = {"name": "L", "from_bus": "A", "to_bus": "B", "reactance": 0.1}


def build(**tables):
    given = {"load": {"A": [60, 70], "B": [1, 2]}, "thermal": [UNIT]} | tables
    return Case(**{key: pd.DataFrame(v) if isinstance(v, dict | list) else v for key, v in given.items()})


def curve(*points):
    return [{"unit": "Alder", "power": power, "cost": cost} for power, cost in points]


def test_constant_defaults_are_filled_and_derived_ones_stay_blank():
    case = build(reservoirs=[PLANT])
    unit = case.thermal.loc["Alder"]
    assert (unit["bus"], unit["cost_linear"], unit["must_run"]) == ("", 0, False)
    assert unit[["min_up", "initial_hours", "ramp_up", "startup_limit"]].isna().all()
    assert case.reserves.to_dict("list") == {"up": [0, 0], "down": [0, 0]}
    assert case.inflows.to_dict() == {"Lake": {1: 0, 2: 0}}
    assert list(case.lines.columns)[:5] == ["from_bus", "to_bus", "reactance", "resistance", "capacity"]


def test_without_lines_the_loads_are_summed_and_with_none_listed_each_bus_is_an_island():
    assert build().bus_load.to_dict("list") == {"system": [61, 72]}
    case = build(thermal=[UNIT | {"bus": "C"}], buses={"name": ["C", "A"]}, lines=[])
    assert case.bus_load.to_dict("list") == {"A": [60, 70], "B": [1, 2], "C": [0, 0]}
    assert case.replace().has_network
    assert not case.replace(lines=None).has_network


def test_a_key_may_be_a_column_or_the_index(assert_same):
    load = pd.DataFrame({"period": [1, 2], "A": [60, 70], "B": [1, 2]})
    by_index = build(
        load=load.set_index("period"), thermal=pd.DataFrame([UNIT]).set_index("name").rename_axis(None)
    )
    assert_same(by_index, build(load=load))
    assert_same(by_index, build())


def test_a_case_shares_no_memory_with_the_users_frames():
    load = pd.DataFrame({"A": [60.0, 70.0]})
    curves = pd.DataFrame(curve((100.0, 9.0), (50.0, 1.0))).assign(unit="ALDER")
    before = load.copy(), curves.copy()
    case = build(load=load, cost_curves=curves)
    assert case.cost_curves.to_numpy().tolist() == [["Alder", 50, 1], ["Alder", 100, 9]]
    case.load.loc[1, "A"] = 0
    assert load.equals(before[0])
    assert curves.equals(before[1])


def test_replace_leaves_the_original_and_checks_edits_made_in_place():
    case = build()
    assert (case.replace(shed_price=5).shed_price, case.shed_price) == (5, None)
    assert case.replace(load=case.load.iloc[:1]).n_periods == 1
    case.thermal.loc["Alder", "p_min"] = 500
    with pytest.raises(CaseError, match="500 is above p_max 100"):
        case.replace()
    with pytest.raises(TypeError, match='did you mean "thermal"'):
        case.replace(termal=None)


def test_replace_keeps_time_stamps_until_new_ones_are_given():
    def load(step):
        return pd.DataFrame(
            {"A": [60, 70]}, index=pd.date_range("2030-01-01", periods=2, freq=step, tz="UTC")
        )

    case = build(load=load("30min"))
    scaled = case.replace(load=2 * case.load)
    assert (scaled.period_hours, list(scaled.timestamps)) == (0.5, list(load("30min").index))
    assert case.replace(load=load("2h")).period_hours == 2


def test_a_case_and_its_error_can_be_copied_and_pickled(assert_same):
    assert_same(pickle.loads(pickle.dumps(copy.deepcopy(build()))), build())
    assert str(pickle.loads(pickle.dumps(CaseError(["a", "b"])))) == "2 problems:\n- a\n- b"


def test_every_problem_is_listed_at_once_by_file_row_and_column(refusal):
    files = {
        "thermal.csv": "name,bus,p_min,p_max\n\nA,North,9,5\nB,Nort,0,x\n",
        "case.toml": "loss_price = -1",
    }
    lines = refusal(files | {"reserves.csv": "period,up\n1,0\n2,-3\n"}).splitlines()
    assert sorted(line.split(":")[0] for line in lines[1:]) == [
        "- case.toml, loss_price",
        "- reserves.csv, row 3, column up",
        "- thermal.csv, row 3 (A), column p_min",
        "- thermal.csv, row 4 (B), column bus",
        "- thermal.csv, row 4 (B), column p_max",
    ]


ON_A = {"thermal": [UNIT | {"bus": "A"}]}
WIND = {"renewables": {"name": ["Wind"]}}


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"thermal": [UNIT | {"startup_limit": 30}]}, "30 is below p_min 50, so the unit could never start"),
        ({"thermal": [UNIT | {"shutdown_limit": 30}]}, "could never stop"),
        ({"thermal": [UNIT | {"initial_hours": 0}]}, "neither on nor off"),
        ({"thermal": [UNIT | {"cost_quadratic": -1}]}, "cost_quadratic: -1 is negative"),
        ({"thermal": [UNIT | {"ramp_up": np.inf}]}, "inf is not a finite number"),
        ({"thermal": "thermal.csv"}, "expected a DataFrame"),
        ({"period_hours": 0}, "period_hours: 0 is outside"),
        ({"cost_curves": curve((50, 0), (75, 900), (100, 1000)), "format": 2}, "not convex: at 75 MW"),
        ({"cost_curves": curve((60, 0), (100, 1))}, "must cover p_min 50"),
        ({"cost_curves": curve((50, 0))}, "must cover p_max 100"),
        ({"cost_curves": curve((50, 0), (50, 1), (100, 9))}, "two points at 50"),
        ({"startup_costs": {"unit": "Alder", "hours_off": [5, 1], "cost": [1, 2]}}, "falls from 2 to 1"),
        ({"startup_costs": {"unit": "Aldr", "hours_off": [1], "cost": [1]}}, 'did you mean "Alder"'),
        (
            {"thermal": [UNIT | {"name": "G11"}], "cost_curves": [{"unit": "G1_1", "power": 1, "cost": 1}]},
            "not a known",
        ),
        (WIND, "needs the table renewable_max"),
        (WIND | {"renewable_max": {"Wnd": [1, 1]}}, 'did you mean "Wind"'),
        (
            WIND | {"renewable_max": {"Wind": [1, 1]}, "renewable_min": {"Wind": [0, 2]}},
            "2 is above renewable_max 1",
        ),
        ({"lines": [LINE]}, "required since the case has lines"),
        (ON_A | {"lines": [LINE | {"to_bus": "A"}]}, "starts and ends at"),
        (ON_A | {"lines": [LINE | {"reactance": 0}]}, "reactance: is 0"),
        ({"reservoirs": [PLANT | {"volume_initial": 101}]}, "101 is above volume_max"),
        ({"reservoirs": [PLANT | {"volume_min": 60}]}, "50 is below volume_min"),
        ({"reservoirs": [PLANT | {"volume_final": 101}]}, "volume_final: 101"),
        ({"reservoirs": [PLANT | {"discharge_min": 201}]}, "discharge_min: 201"),
        ({"reservoirs": [PLANT | {"downstream": "Sea"}]}, '"Sea" is not a known reservoir'),
        (
            {"reservoirs": [PLANT | {"downstream": "Pond"}, PLANT | {"name": "Pond", "downstream": "Lake"}]},
            "loop: Lake -> Pond -> Lake",
        ),
        (
            {"reservoirs": [PLANT], "head_curves": {"reservoir": "Lake", "curve": ["forebay"] * 2}},
            "two forebay",
        ),
        (
            {
                "reservoirs": [PLANT],
                "production": [{"reservoir": "Lake", "coefficient": 1, "spill_exponent": 0.5}],
            },
            "whole number",
        ),
        (
            {
                "reservoirs": [PLANT],
                "production": [{"reservoir": "Lake", "coefficient": 1, "spill_exponent": 99}],
            },
            "degree 99 is past the limit of 12",
        ),
        ({"load": {"A": np.ones(limits.PERIODS + 1)}}, "110,001 periods is past the limit"),
        ({"buses": {"name": np.arange(limits.NAMES + 1)}}, "200,001 rows is past the limit"),
        ({"load": {"A": [1e20]}}, "past the limit of 1e+15"),
    ],
)
def test_a_contradiction_is_refused_with_its_cause(tables, said):
    with pytest.raises(CaseError) as error:
        build(**tables)
    assert said in str(error.value)


@pytest.mark.filterwarnings("error")
def test_negative_costs_loads_and_inflows_and_rounded_curves_are_kept_as_given():
    points = curve((50, -10), (75, 15 + 1e-10), (100 - 1e-13, 40))
    case = build(
        load={"A": [-5, 5]},
        thermal=[UNIT | {"cost_linear": -3, "initial_hours": 2, "initial_power": 140}],
        cost_curves=points,
        reservoirs=[PLANT | {"water_value": -1}],
        inflows={"Lake": [-2, None]},
    )
    assert case.cost_curves.to_dict("records") == points
    assert case.inflows["Lake"].tolist() == [-2, 0]


def heads(forebay, tailrace):
    rows = [{"curve": "forebay", **forebay}, {"curve": "tailrace", **tailrace}]
    return {"head_curves": [row | {"reservoir": "Lake"} for row in rows]}


def terms(*rows):
    columns = ["coefficient", "discharge_exponent", "volume_exponent", "spill_exponent"]
    return {"production": pd.DataFrame(rows, columns=columns).assign(reservoir="Lake")}


TURNS_AT_1000 = heads({"c0": 90, "c1": 0.1}, {"c1": 0.01, "c2": -5e-6})


@pytest.mark.parametrize(
    ("spill_max", "tables", "said"),
    [
        (1800, TURNS_AT_1000, "tailrace level falls by 5 m as the release rises from 1000 to 2000"),
        (None, TURNS_AT_1000, "tailrace level falls"),
        (0, heads({"c0": 90, "c1": 1, "c2": -0.01}, {}), "forebay level falls by 25 m"),
        (0, heads({"c0": 10}, {"c1": 0.1}), "head falls to -10 m"),
        (100, terms((1, 1, 0, 0), (1e-3, 1, 0, 1)), "rises with the spill"),
        (0, terms((1, 1, 0, 0), (-1e-3, 1, 1, 0)), "falls as the volume rises"),
        (0, terms((1, 1, 0, 0), (-4e-3, 2, 0, 0)), "falls as the discharge rises"),
        (0, terms((1, 1, 0, 0), (5, 0, 0, 0)), "above 0 with no discharge"),
        (0, terms((1, 1, 0, 0), (-5, 0, 0, 0)), "falls below 0"),
    ],
)
def test_an_unphysical_curve_is_warned_of_once_by_the_plants_name(tmp_path, spill_max, tables, said):
    with pytest.warns(CaseWarning, match=f'"Lake".*{said}'):
        build(reservoirs=[PLANT | {"productivity": 0.009, "spill_max": spill_max}], **tables).write(tmp_path)
    with pytest.warns(CaseWarning) as heard:
        case = read_case(tmp_path).replace().replace(shed_price=1)
    assert [str(warning.message) for warning in heard] == case.warnings


def test_a_curve_that_turns_only_outside_the_allowed_range_is_no_concern():
    assert not build(reservoirs=[PLANT | {"productivity": 0.009, "spill_max": 800}], **TURNS_AT_1000).warnings


def test_an_initial_power_of_a_unit_that_is_off_is_warned_of():
    with pytest.warns(CaseWarning, match='"Alder": initial_power has no effect'):
        build(thermal=[UNIT | {"initial_power": 60}])


def test_a_case_displays_briefly_with_its_names_as_text():
    case = build(thermal=[UNIT | {"name": "<b>x"}], name="<i>")
    assert repr(case) == "<Case '<i>': 2 periods of 1 h, 1 thermal unit>"
    assert "&lt;b&gt;x" in case._repr_html_()
    assert "<i>" not in case._repr_html_()


def test_the_reference_cases_are_accepted_or_refused_as_their_answers_say(shared_cases, refusal):
    for name, answer in json.loads((shared_cases / "small" / "answers.json").read_text()).items():
        if words := answer.get("refused_naming"):
            assert all(word in refusal(shared_cases / "small" / name) for word in words)
        else:
            assert not read_case(shared_cases / "small" / name).warnings
    with warnings.catch_warnings(action="ignore"):
        assert len(read_case(shared_cases / "brazil").reservoirs) == 161


def test_reading_a_case_imports_no_heavy_library(folder):
    code = (
        "import sys, guc_pyomo.case, guc_pyomo.results; guc_pyomo.case.read_case(sys.argv[1]);"
        "print(*{'pyomo', 'openpyxl', 'matplotlib', 'jinja2', 'scipy', 'networkx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, folder()], text=True).strip() == ""


def test_a_misspelt_setting_cannot_be_assigned():
    case = guc.example("three-bus")
    case.shed_price = 10
    with pytest.raises(AttributeError, match="shed_price"):
        case.shedprice = 10


def test_a_plant_that_would_make_energy_from_nothing_is_warned_of():
    lake = {"name": "Lake", "volume_initial": 1, "volume_max": 2, "discharge_max": 10, "p_max": 8}
    lake |= {"productivity": 0.8}
    given = {"load": pd.DataFrame({"Town": [5]}), "thermal": []}
    forebay = {"reservoir": "Lake", "curve": "forebay", "c0": 90}
    with pytest.warns(guc.CaseWarning, match="pump_power is below productivity"):
        guc.Case(**given, reservoirs=[lake | {"pump_max": 5, "pump_power": 0.75}])
    with pytest.warns(guc.CaseWarning, match="per metre of head"):
        guc.Case(**given, reservoirs=[lake], head_curves=[forebay])
    assert not guc.Case(**given, reservoirs=[lake | {"pump_max": 5, "pump_power": 1}]).warnings
