import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import guc_pyomo as guc
from guc_pyomo.cli.commands import app
from tests.support.cases import shared

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def generator(name, bus, kind, p_max, **more):
    zeros = ["PMin MW", "VOM", "Pump Load MW", "Storage Roundtrip Efficiency", "Non Fuel Start Cost $"]
    row = {"GEN UID": name, "Bus ID": bus, "Unit Type": kind, "Category": kind, "Fuel": kind.title()}
    return dict.fromkeys(zeros, 0) | row | {"PMax MW": p_max} | more


STEAM = {"PMin MW": 30, "Min Up Time Hr": 2, "Min Down Time Hr": 3, "Ramp Rate MW/Min": 1, "VOM": 1}
STEAM |= {"Output_pct_0": 0.3333, "Output_pct_1": 1, "Output_pct_2": None, "Fuel Price $/MMBTU": 2}
STEAM |= {"HR_avg_0": 12000, "HR_incr_1": 9000, "HR_incr_2": None}
STEAM |= {"Non Fuel Start Cost $": 5, "Non Fuel Shutdown Cost $": 0, "Emissions CO2 Lbs/MMBTU": 200}
for state, hours, heat in (("Hot", 1, 10), ("Warm", 2, 20), ("Cold", 8, 40)):
    STEAM |= {f"Start Time {state} Hr": hours, f"Start Heat {state} MBTU": heat}
GENERATORS = [
    generator("Steam", 1, "STEAM", 90, **STEAM),
    generator("Wind", 3, "WIND", 50),
    generator("Tower", 2, "CSP", 20, **{"PMin MW": 5}),
    generator("Cells", 2, "STORAGE", 10, **{"Pump Load MW": 8, "Storage Roundtrip Efficiency": 80}),
    generator("Condenser", 2, "SYNC_COND", 0),
]
FILES = {
    "SourceData/gen.csv": pd.DataFrame(GENERATORS).to_csv(index=False),
    "SourceData/bus.csv": "Bus ID,MW Load,Area\n1,10,1\n2,30,1\n3,5,2",
    "SourceData/branch.csv": "UID,From Bus,To Bus,R,X,Cont Rating,STE Rating,Tr Ratio\nA,1,2,0,0.1,70,90,1.5",
    "SourceData/dc_branch.csv": "UID,From Bus,To Bus,MW Load\nDC,2,3,25",
    "SourceData/storage.csv": """GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position
Tower,Salt,0.1,0,head
Cells,Low,9,9,tail
Cells,High,0.04,0.02,head""",
    "SourceData/reserves.csv": "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,"
    """Eligible Device SubCategories,Direction
Spin_Up_R1,600,4,1,"(STEAM,WIND,CSP)",Up
Reg_Down,300,9,"(1,2)","(STEAM,WIND)",Down""",
    "SourceData/simulation_objects.csv": """Simulation_Parameters,DAY_AHEAD
Period_Resolution,43200
Reserve_Products,"(Spin_Up, Reg_Down)"
""",
    "SourceData/timeseries_pointers.csv": """Simulation,Category,Object,Parameter,Data File
DAY_AHEAD,Area,1,MW Load,../SERIES/Hourly.csv
DAY_AHEAD,Generator,Wind,PMax MW,../series/hourly.csv
DAY_AHEAD,Generator,Salt,Natural_Inflow,../series/hourly.csv
DAY_AHEAD,Reserve,Reg_Down,Requirement,../series/daily.csv
REAL_TIME,Area,1,MW Load,../series/absent.csv""",
    "series/hourly.csv": """Year,Month,Day,Period,1,Wind,Tower
2031,3,1,1,60,10,0
2031,3,1,2,80,20,7
2031,3,2,1,64,30,0
2031,3,2,2,88,40,9""",
    "series/daily.csv": "Year,Month,Day,1,2\n2031,3,1,1,2\n2031,3,2,3,4",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (path := tmp_path / "rts" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return tmp_path / "rts"


def test_the_load_of_an_area_is_shared_among_its_buses(folder):
    case = guc.read_case(folder)
    assert case.load.loc[2].tolist() == [20, 60, 5]
    assert (case.period_hours, case.timestamps[-1]) == (12, pd.Timestamp("2031-03-02 12:00"))
    assert case.load.equals(guc.read_case(folder / "SourceData").load)
    assert case.lines.at["A", "reactance"] == pytest.approx(0.15)
    assert case.links.at["DC", "flow_max"] == 25


def test_heat_rates_become_a_fuel_curve_and_start_up_heat_becomes_tiers(folder):
    case = guc.read_case(folder)
    assert case.thermal[["fuel", "ramp_up", "category"]].to_numpy().tolist() == [["Steam", 60, "Steam"]]
    assert case.cost_curves[["power", "cost"]].to_numpy().tolist() == [[30, 360], [90, 900]]
    assert case.startup_costs[["hours_off", "cost", "fuel"]].to_numpy().tolist() == [[3, 5, 20], [8, 5, 40]]


def test_fuels_have_their_co2_in_tonnes_and_areas_become_zones(folder):
    case = guc.read_case(folder)
    assert case.fuels.loc["Steam", ["price", "co2"]].tolist() == pytest.approx([2, 0.0907185], rel=1e-6)
    assert case.buses["zone"].tolist() == [1, 1, 2]


def test_csp_is_a_store_that_the_sun_fills(folder):
    case = guc.read_case(folder)
    stores = case.storage[["charge_max", "energy_max", "energy_initial", "charge_efficiency"]]
    assert stores.to_numpy().tolist() == [[0, 100, 0, 1], [8, 40, 20, 0.8]]
    assert case.storage_inflow["Tower"].tolist() == [0, 7, 0, 9]
    assert len(case.warnings) == 1 and "(Tower)" in case.warnings[0]


def test_reserves_keep_their_regions_categories_and_response_times(folder):
    case = guc.read_case(folder)
    providers = case.reserve_providers.groupby("product")["device"].agg(list).to_dict()
    assert providers == {"Spin_Up_R1": ["Steam", "Tower"], "Reg_Down": ["Steam", "Wind"]}
    assert case.reserve_products["minutes"].tolist() == [10, 5]
    assert case.reserves[["Spin_Up_R1", "Reg_Down"]].T.to_numpy().tolist() == [[4] * 4, [1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("SourceData/bus.csv", "2,30", "2,much", 'bus.csv, row 3, column MW Load: "much" is not a number'),
        ("SourceData/gen.csv", "HR_avg_0", "HR", 'gen.csv: the column "HR_avg_0" is missing'),
        ("SourceData/branch.csv", "A,1,2", "A,1,7", r"branch.csv, row 2 \(A\), column to_bus"),
        ("SourceData/storage.csv", "Tower", "Towel", r"no head row in storage.csv \(Tower\)"),
        ("SourceData/timeseries_pointers.csv", "daily", "weekly", "weekly.csv: no such file"),
        ("SourceData/timeseries_pointers.csv", "DAY_AHEAD,Res", "DAYHEAD,Res", "row 5, column Simulation"),
        ("SourceData/bus.csv", "3,5,2", "3,5,2\nTotal,45,2", "row 5: is a total"),
        ("series/daily.csv", "2031,3,2", "2031,3,3", "daily.csv: its periods are not those of"),
        ("series/hourly.csv", "2031,3,2,1", "2031,13,2,1", "row 4: Year, Month and Day are not a date"),
        ("series/hourly.csv", "80,20", "80,", "row 3, column Wind: is blank"),
    ],
)
def test_a_fault_is_told_by_file_row_and_column(folder, name, old, new, message):
    (folder / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(guc.CaseError, match=message):
        guc.read_case(folder)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (
            "SourceData/timeseries_pointers.csv",
            "DAY_AHEAD,Generator,Wind,PMax",
            "Day_Ahead,generator,WIND,Pmax",
        ),
        ("SourceData/gen.csv", ",WIND,WIND,", ",Wind,wind,"),
        ("SourceData/bus.csv", ",", ";"),
        ("SourceData/branch.csv", "A,1,2", "A,1.0,2.0"),
        ("series/hourly.csv", ",", "\t"),
        ("series/daily.csv", "2031,3,1,1,2\n2031,3,2,3,4", "2031,3,2,3,4\n2031,3,1,1,2"),
        ("series/hourly.csv", "1,60,10,0\n2031,3,1,2,80,20,7", "2,80,20,7\n2031,3,1,1,60,10,0"),
    ],
)
def test_the_case_is_the_same_however_its_files_are_spelt_and_sorted(folder, assert_same, name, old, new):
    clean = guc.read_case(folder)
    assert old in FILES[name]
    (folder / name).write_text(FILES[name].replace(old, new))
    assert_same(case := guc.read_case(folder), clean)
    assert case.warnings == clean.warnings


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        (
            "SourceData/timeseries_pointers.csv",
            "DAY_AHEAD,Generator,Wind",
            "REAL_TIME,Generator,Wind",
            '"Wind"',
        ),
        ("SourceData/timeseries_pointers.csv", "Wind,PMax", "Wnd,PMax", "PMax MW of Wnd"),
        ("SourceData/bus.csv", "Area\n", "Area,MW Shunt\n", 'did you mean "MW Shunt G"'),
        ("SourceData/reserves.csv", "WIND,CSP", "WIND,CPS", "no bus or generator belongs to CPS"),
        ("SourceData/simulation_objects.csv", "Reg_Down", "Reg_Down, Flex_Up", "(Flex_Up)"),
        ("SourceData/simulation_objects.csv", "Reserve_P", "Date_To,3/1/31 0:00\nReserve_P", "Date_To"),
        ("SourceData/dc_branches.csv", "", "UID", "dc_branches.csv: is not part of RTS-GMLC"),
    ],
)
def test_what_is_not_used_is_warned_of(folder, name, old, new, said):
    (folder / name).write_text(FILES.get(name, "").replace(old, new))
    assert any(said in text for text in guc.read_case(folder).warnings)


def test_convert_and_solve_take_the_same_window(folder, tmp_path):
    def run(*arguments):
        return subprocess.run([sys.executable, "-m", "guc_pyomo", *arguments], capture_output=True, text=True)

    assert run("convert", folder, tmp_path / "day", "--first", "2031-03-02", "--last", "4").returncode == 0
    day = guc.read_case(tmp_path / "day")
    assert day.load["2"].tolist() == [48, 66]
    solved = run("solve", folder, "--first", "3", "--last", "2031-03-02", "--out", tmp_path / "result")
    assert solved.returncode == 0, solved.stderr
    assert guc.read_result(tmp_path / "result").cost == pytest.approx(guc.solve(day).cost, rel=2e-3)
    outside = run("convert", folder, tmp_path / "none", "--first", "2040-01-01")
    assert outside.returncode == 2 and "outside the case" in outside.stderr


def test_the_published_year_has_the_costs_of_the_published_matpower_file():
    folder = shared("outside/rts-gmlc")
    case, snapshot = guc.read_case(folder), guc.read_case(folder / "RTS_GMLC.m")
    assert (case.n_periods, len(case.thermal), len(case.reserve_products)) == (8784, 73, 7)
    costs = case.cost_curves["cost"] * case.cost_curves["unit"].map(
        case.thermal["fuel"].map(case.fuels["price"])
    )
    assert costs[:288].tolist() == pytest.approx(snapshot.cost_curves["cost"][:288].tolist(), rel=1e-4)
    assert case.lines["reactance"].tolist() == pytest.approx(snapshot.lines["reactance"].tolist())


def test_the_same_folder_twice_is_simulated_against_its_real_time_series(folder, tmp_path):
    (folder / "SourceData/simulation_objects.csv").write_text(
        "Simulation_Parameters,DAY_AHEAD,REAL_TIME\nPeriod_Resolution,43200,21600\n"
        'Reserve_Products,"(Spin_Up, Reg_Down)",(Spin_Up)\n'
    )
    rows = [f"2031,3,{1 + k // 4},{1 + k % 4},{60 + 4 * k}" for k in range(8)]
    (folder / "series/absent.csv").write_text("\n".join(["Year,Month,Day,Period,1", *rows]))
    out, days = tmp_path / "out", ["--first", "2031-03-02", "--last", "2031-03-02"]
    for arguments in (["simulate", folder, "--actual", folder, "--out", out, *days], ["check", folder, out]):
        assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0
    result = guc.read_result(out)
    assert result.buses.groupby("period")["load"].sum().tolist() == [81, 85, 89, 93]
    assert "Reg_Down" in result.day_ahead.reserve_prices and "Reg_Down" not in result.reserve_prices


def test_combustion_turbines_are_quick_start(folder):
    turbine = generator("Turbine", 1, "CT", 90, **STEAM)
    pd.DataFrame([*GENERATORS, turbine]).to_csv(folder / "SourceData/gen.csv", index=False)
    assert guc.read_case(folder).thermal["quick_start"].to_dict() == {"Steam": False, "Turbine": True}


def test_outage_rates_and_maintenance_fill_the_table_of_reliability(folder):
    def add(file, **columns):
        path = folder / "SourceData" / file
        pd.read_csv(path).assign(**columns).to_csv(path, index=False)

    assert not guc.read_case(folder).has("reliability")
    times = {"MTTF Hr": [960, 0, 570, 0, 9], "MTTR Hr": [40, 0, 30, 0, 1]}
    add("gen.csv", FOR=[0.04, 0, None, 0, 0.1], **times, **{"Scheduled Maint Weeks": [2, 0, 0, 0, 0]})
    add("branch.csv", **{"Perm OutRate": 0.5, "Duration": 10})
    states = {"Prob 0": 0.02, "Dur 0": 30, "Prob 1": 0.08, "Dur 1": 12, "Loading 1": 50}
    add("dc_branch.csv", **{f"Line Outage {name}": value for name, value in states.items()})
    rows = guc.read_case(folder).reliability.set_index("device")
    assert rows["table"].to_dict() == {"Steam": "thermal", "Tower": "storage", "A": "lines", "DC": "links"}
    assert rows["outage_rate"].tolist() == pytest.approx([0.04, 0.05, 5 / 8765, 0.06])
    assert rows["repair_hours"].tolist() == pytest.approx([40, 30, 10, 18])
    assert rows["maintenance_hours"].tolist() == [336, 0, 0, 0]
    add("gen.csv", FOR=4)
    with pytest.raises(guc.CaseError, match=r"gen\.csv, row 2, column FOR: 4 is above 1"):
        guc.read_case(folder)


def test_the_data_of_an_ac_network_is_kept(folder):
    assert "v_min" not in guc.read_case(folder).buses
    buses = "Bus ID,MW Load,MVAR Load,MVAR Shunt B,Area\n1,10,2,0,1\n2,30,9,-4,1\n3,0,1,0,2"
    (folder / "SourceData/bus.csv").write_text(buses)
    units = pd.DataFrame(GENERATORS).assign(
        **{"QMin MVAR": [-9, 0, 0, 0, -50], "QMax MVAR": [40, 3, 0, 0, 70]}
    )
    units.to_csv(folder / "SourceData/gen.csv", index=False)
    case = guc.read_case(folder)
    columns = ["v_min", "reactive_per_mw", "reactive_load", "shunt_susceptance", "q_max"]
    assert case.buses[columns].to_numpy().tolist() == [
        [0.95, 0.2, 0, 0, 0],
        [0.95, 0.3, 0, -4, 70],
        [0.95, 0, 1, 0, 0],
    ]
    assert (case.thermal.at["Steam", "q_min"], case.renewables.at["Wind", "q_max"]) == (-9, 3)
    assert case.lines.at["A", "tap"] == 1.5
