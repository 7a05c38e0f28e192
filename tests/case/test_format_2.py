import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.case import CaseError, CaseWarning, read_case
from guc_pyomo.results.collect import completed
from tests.support.cases import random_case, series, shared, tiny, unit
from tests.support.reference import optimal_result, optimum

STORE = "name,bus,discharge_max,energy_max"
LINK = "name,from_bus,to_bus,flow_max"
PRODUCT = "name,direction,counts_toward\n"
STAMPED = {"load.csv": "period,North,Süd\n2030-01-31 23:00,1,2\n2030-02-01 00:00,1,2\n2030-02-01 01:00,1,2\n"}


@pytest.mark.parametrize(
    ("seed", "target"), [(0, "folder"), (1, "folder"), (2, "case.xlsx"), (3, "case.xlsx")]
)
def test_every_table_survives_writing_and_reading(tmp_path, assert_same, seed, target):
    case = random_case(seed, hourly=True, devices=True, secure=True)
    case.write(tmp_path / target)
    assert_same(read_case(tmp_path / target), case)


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"thermal.ramp_up.csv": "period,001\n1,1\n2,1\n"}, "ramp_up cannot change by period"),
        ({"thermal.p_mxa.csv": "period,001\n1,1\n2,1\n"}, 'did you mean "thermal.p_max"'),
        ({"thermal.p_max.csv": "period,002\n1,1\n2,1\n"}, '"002" is not a name in thermal'),
        ({"thermal.commitment.csv": "period,001\n1,2\n2,\n"}, 'row 2, column 001: "2" is neither yes nor no'),
        ({"storage.csv": f"{STORE},charge_efficiency\nB,North,5,9,90\n"}, "90 is above 1"),
        ({"storage.csv": f"{STORE},loss (%)\nB,North,5,9,1\n"}, 'the unit must be 1/h, not "%"'),
        (
            {"storage.csv": f"{STORE}\nB,North,5,9\n", "storage.energy_min.csv": "period,B\n1,\n2,10\n"},
            "storage.energy_min.csv, row 3, column B: energy_min 10 is above energy_max 9",
        ),
        ({"links.csv": f"{LINK},flow_min,cost\nD,North,Süd,5,-5,1\n"}, "runs one way"),
        ({"outages.csv": "device,first,last\n001,2,1\n"}, "row 2 (001), column last: is before first"),
        ({"outages.csv": "device,first,last\n001,2030-01-01,2\n"}, "but the load has none"),
        (STAMPED | {"outages.csv": "device,first,last\n001,01/02/2030 00:00,3\n"}, "is ambiguous"),
        (
            {"outages.csv": "device,first,last\nNA,1,1\n", "links.csv": f"{LINK}\nNA,North,Süd,5\n"},
            "say which",
        ),
        (STAMPED | {"outages.csv": "device,first,last\n001,1,47515\n"}, "number for a date"),
        ({"contingencies.csv": "name,line\nK,NB\n"}, '"NB" is not a known line'),
        ({"reserve_products.csv": PRODUCT + "a,up,b\nb,up,a\n"}, "has a loop: a -> b -> a"),
        ({"reserve_products.csv": PRODUCT + "a,up,down\n"}, "of the other direction"),
        ({"reserve_products.csv": PRODUCT + "Up,down,\n"}, "is always up"),
        ({"reserve_providers.csv": "product,device\nup,NA\n"}, '"NA" is not a name in thermal'),
        ({"reserves.csv": "period,spin\n1,1\n2,1\n"}, "is not up or down or a name in reserve_products"),
        ({"case.toml": "format = 1\nn_minus_1 = true"}, "needs format = 2"),
        ({"load.csv": "period,North,Süd\n,MW,kW\n1,1,2\n"}, 'column Süd: the unit must be MW, not "kW"'),
        ({"load.csv": "period,North,Süd\n1,1,n/a\n"}, '"n/a" is not a number'),
    ],
)
def test_a_fault_is_refused_with_its_place_and_cause(refusal, files, said):
    assert said in refusal(files)


def test_outages_take_time_stamps_and_the_lowest_holds(folder):
    rows = "001,2030-01-20,2030-02-01,150\n001,2030-02-01 00:30,2,20\n"
    case = read_case(folder(STAMPED | {"outages.csv": "device,first,last,available\n" + rows}))
    assert case.available("thermal").tolist() == [[np.inf] * 3, [150, 20, 150]]
    part = case.window("2030-02-01", "2030-02-01 01:00")
    assert (part.available("thermal")[1].tolist(), part.timestamps[0].hour) == ([20, 150], 0)


def test_format_1_keeps_its_own_files_and_columns(folder, small, tmp_path):
    thermal = small["thermal.csv"].replace("cost_linear", "curve_factor").replace("must_run", "categories")
    with pytest.warns(CaseWarning) as heard:
        case = read_case(folder({"case.toml": "format = 1", "thermal.csv": thermal, "storage.csv": "a\n1\n"}))
    assert sum("format = 2 reads it" in str(warning.message) for warning in heard) == 2
    case = case.replace(n_minus_1=True)
    assert (case.values("thermal", "curve_factor") == 1).all() and not case.has("storage")
    with pytest.raises(CaseError, match="curve_factor: is yours"):
        case.write(tmp_path)
    switched = case.replace(format=2, thermal=case.thermal.drop(columns="categories"))
    assert switched.column("thermal", "curve_factor").tolist() == [8.44, 50]


@pytest.mark.parametrize("form", ["folder", "workbook", "frames"])
def test_remarks_and_a_row_of_units_are_read_with_a_warning(folder, small, assert_same, tmp_path, form):
    files = {
        "load.csv": "period,North,Süd,Remarks\n,MW,[MW],\n1,1100.5,40,cold day\n2,1200,35.25,3 pm peak\n",
        "thermal.csv": small["thermal.csv"].replace("must_run\n", "must_run\n-,,MW,MW,€/MWh,yes/no\n"),
        "lines.csv": small["lines.csv"],
    }
    frames = {
        name[:-4]: pd.read_csv(io.StringIO(text), dtype=str, na_filter=False) for name, text in files.items()
    }
    book = openpyxl.Workbook()
    for name, frame in frames.items():
        sheet = book.create_sheet(name)
        for row in [list(frame), *frame.to_numpy().tolist()]:
            sheet.append(row)
    book.save(tmp_path / "case.xlsx")
    with pytest.warns(CaseWarning):
        path = folder(files) if form == "folder" else tmp_path / "case.xlsx"
        case = guc.Case(**frames) if form == "frames" else read_case(path)
    assert len(case.warnings) == 3
    assert_same(case, read_case(folder()))


def test_a_row_of_units_may_be_only_dashes(folder):
    with pytest.warns(CaseWarning, match="row 2: is taken as a row of units"):
        assert len(read_case(folder({"storage.csv": f"{STORE}\n,,-,-\nB,North,5,9\n"})).storage) == 1


def test_a_curve_that_is_not_convex_needs_convexify():
    curve = [{"unit": "A", "power": power, "cost": cost} for power, cost in ((0, 0), (50, 900), (100, 1000))]
    with pytest.warns(CaseWarning, match="lower convex hull, which is up to 400"):
        assert (
            tiny([1], unit("A", 0, 100), cost_curves=curve, convexify=True).cost_curves.at[1, "cost"] == 500
        )


@pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
def test_matpower_dc_lines_and_phase_shifts_are_kept(tmp_path):
    text = Path(__file__).with_name("three_buses.m").read_text()
    (tmp_path / "dc.m").write_text(text + "\nmpc.dcline = [1 7 1 0 0 0 0 1 1 -30 40 0 0 0 0 2 0.05];")
    case = guc.read_matpower(tmp_path / "dc.m", [1])
    assert case.links[["from_bus", "flow_min", "flow_max", "efficiency"]].to_numpy().tolist() == [
        ["1", 0, 40, 0.95],
        ["7", 0, 30, 0.95],
    ]
    assert case.load.at[1, "7"] == 52 and case.lines["phase_shift"].any()


@pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
def test_other_tools_files_give_their_right_values():
    for name in "ab":
        assert optimum(read_case(shared(f"faults/pglib-reserve-before-stop-{name}.json"))) == pytest.approx(
            700
        )
    assert optimum(guc.read_matpower(shared("faults/dc-link.m"), [1])) == pytest.approx(2300)
    rts = guc.read_matpower(shared("outside/rts-gmlc/RTS_GMLC.m"), [1])
    assert len(rts.links) == 1
    assert guc.solve(rts.replace(links=None), gap=1e-7).cost == pytest.approx(215_768.77, abs=0.02)


def test_a_window_goes_its_share_of_the_way_to_a_final_level():
    store = {"name": "B", "discharge_max": 9, "energy_max": 40, "energy_initial": 8, "energy_final": 24}
    case = tiny([1] * 4, unit("A", 0, 50), storage=[store])
    assert [case.window(*ends).storage.at["B", "energy_final"] for ends in ((1, 1), (1, 3), (2, 4))] == [
        12,
        20,
        24,
    ]


def test_a_planned_outage_just_after_a_cut_is_no_trip():
    outages = [{"device": "A", "first": 2, "last": 2}]
    case = tiny([40, 40], unit("A", 0, 50, 1, min_up=2), unit("B", 0, 50, 9), outages=outages)
    with pytest.raises(CaseError, match='"A" is held off in period 2, but the schedule leaves it within'):
        case.after(optimal_result(case.window(1, 1)), 1)


def test_the_reserve_that_a_stop_must_respect_is_carried():
    units = unit("A", 10, 50, 1, cost_fixed=99, shutdown_limit=20), unit("B", 0, 5, 9)
    case = tiny([10, 0], *units, reserves=series(up=[30, 0]))
    assert optimum(case) is None
    assert optimum(case.after(optimal_result(case.window(1, 1)), 1)) is None


@pytest.mark.parametrize(
    ("name", "said"),
    [("pump-and-turbine", "set simultaneous to no"), ("dry-lake-reserve", "set reserve_hours")],
)
def test_a_reserve_that_is_not_real_is_warned_of(name, said):
    case = read_case(Path(__file__).parents[1] / "solving" / "small-2" / name)
    assert not completed(case, optimal_result(case)).warnings
    lax = case.replace(reservoirs=case.reservoirs.assign(simultaneous=True), reserve_hours=None)
    assert [said in text for text in completed(lax, optimal_result(lax)).warnings] == [True]
