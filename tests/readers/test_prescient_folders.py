"""Folders made for Prescient, against the model that Egret makes of them."""

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.readers.egret_files import egret_modules, egrets_optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning", "ignore::FutureWarning")


def unit(name, bus, price, changes=()):
    """From 20 to 100 MW, at `price` for each MWh. It has only the columns that Prescient reads."""
    row = {
        "GEN UID": name,
        "Bus ID": bus,
        "Unit Type": "STEAM",
        "Fuel": "Coal",
        "PMin MW": 20,
        "PMax MW": 100,
    }
    row |= dict.fromkeys(("MW Inj", "MVAR Inj", "QMin MVAR", "QMax MVAR", "Non Fuel Start Cost $"), 0)
    row |= {"Min Down Time Hr": 2, "Min Up Time Hr": 1, "Ramp Rate MW/Min": 10, "Fuel Price $/MMBTU": price}
    row |= {"Output_pct_0": 0.2, "Output_pct_1": 1, "HR_avg_0": 1000, "HR_incr_1": 1000}
    for state in ("Hot", "Warm", "Cold"):
        row |= {f"Start Time {state} Hr": 2, f"Start Heat {state} MBTU": 0}
    return row | dict(changes)


def wind(changes=()):
    row = {"GEN UID": "Wind", "Bus ID": 2, "Unit Type": "WIND", "Fuel": "W", "Non Fuel Start Cost $": 0}
    return row | dict.fromkeys(("MW Inj", "MVAR Inj"), 0) | dict(changes)


def series(name, *values):
    return f"Year,Month,Day,Period,{name}\n" + "".join(f"2031,3,4,{t},{x}\n" for t, x in enumerate(values, 1))


@pytest.fixture
def folder(tmp_path):
    def write(load=(80, 80), cheap=(), more=(), rating=200, pointers=(), **files):
        """Cheap at 10 is at bus 1, and Dear at 50 is with the load at bus 2."""
        pointers = ["Area,1,MW Load,load.csv", *pointers]
        texts = {
            "gen": pd.DataFrame([unit("Cheap", 1, 10, cheap), unit("Dear", 2, 50), *more]).to_csv(
                index=False
            ),
            "branch": f"UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,STE Rating,Tr Ratio\n"
            f"L,1,2,0,0.1,0,{rating},0,0,0",
            "bus": "Bus ID,Bus Name,BaseKV,Bus Type,MW Load,MVAR Load,V Mag,V Angle,Area,Zone\n"
            "1,one,230,Ref,0,0,1,0,1,1\n2,two,230,PQ,1,0,1,0,1,1",
            "simulation_objects": "Simulation_Parameters,DAY_AHEAD,REAL_TIME\nPeriod_Resolution,3600,3600\n"
            "Date_From,3/4/2031,3/4/2031\nDate_To,3/4/2031,3/4/2031\n"
            "Look_Ahead_Periods_per_Step,0,0\nLook_Ahead_Resolution,3600,3600",
            "timeseries_pointers": "Simulation,Category,Object,Parameter,Data File\n"
            + "".join(f"{stage},{row}\n" for stage in ("DAY_AHEAD", "REAL_TIME") for row in pointers),
            "load": series("1", *load),
        }
        for name, text in (texts | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


def cost(case):
    return guc.solve(case, gap=1e-7, threads=1).cost


def egrets_cost(path, hours):
    egret_modules()
    from egret.parsers.rts_gmlc.parser import create_model_data_dict

    return egrets_optimum(create_model_data_dict(str(path), "2031-03-04", f"2031-03-04 {hours}:00"))


WIND = {"more": [wind()], "pointers": ["Generator,Wind,PMax MW,wind.csv"]}
RUNNING = "Cheap,Dear\n5,5\n80,20\n"
WORKED = {
    "no column of VOM or of shutdown costs": (1600, {}),
    "a rating of 0": (1600, {"rating": 0}),
    "reserves with only a header": (1600, {"reserves": "Reserve Product,Requirement (MW)\n"}),
    "stores with only a header": (1600, {"storage": "GEN UID,Storage,Max Volume GWh\n"}),
    "a curve that begins above the minimum": (600, {"load": (30, 30), "cheap": {"Output_pct_0": 0.4}}),
    "a curve that ends below the maximum": (1600, {"cheap": {"Output_pct_1": 0.5}}),
    "a blank maximum beside a series": (1100, WIND | {"wind": series("Wind", 20, 30)}),
    "a series that is longer than the load": (1100, WIND | {"wind": series("Wind", 20, 30, 40)}),
    "an initial status": (7200, {"initial_status": "Cheap,Dear\n-1,5,\n0,80\n"}),
    "a reserve that is known by its name": (
        2 * (600 + 1000),
        {"reserves": "Reserve Product,Requirement (MW)\nSpin_Up_R1,50\n", "initial_status": RUNNING},
    ),
    "a reserve that only a pointer names": (
        2 * (600 + 1000),
        {"pointers": ["Reserve,Flex_Up,Requirement,flex.csv"], "flex": series("Flex_Up", 30, 30)},
    ),
}


@pytest.mark.parametrize("name", WORKED)
def test_a_folder_worked_by_hand_has_egrets_optimum(name, folder):
    right, changes = WORKED[name]
    path = folder(**changes)
    assert cost(guc.read_case(path)) == pytest.approx(right) == egrets_cost(path, 2)


@pytest.mark.parametrize("seed", range(30))
def test_a_random_folder_has_egrets_optimum(seed, folder):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def changes():
        own = {
            "PMin MW": pick(0, 20, 35),
            "Min Up Time Hr": pick(0, 1, 2.5),
            "Min Down Time Hr": pick(0, 1, 1.5),
        }
        own |= {"Ramp Rate MW/Min": pick(0.6, 5), "Non Fuel Start Cost $": pick(None, 0, 90)}
        own |= {"Output_pct_0": pick(0.2, 0.4), "Output_pct_1": 0.6, "Output_pct_2": pick(None, 0.9, 1)}
        own |= {"HR_avg_0": 1500, "HR_incr_1": 900, "HR_incr_2": 1200}
        own |= {"Start Time Hot Hr": pick(0, 2), "Start Time Warm Hr": pick(None, 3), "Start Time Cold Hr": 5}
        return own | {
            "Start Heat Hot MBTU": 5,
            "Start Heat Warm MBTU": 9,
            "Start Heat Cold MBTU": pick(None, 30),
        }

    more = [
        unit("Mid", pick(1, 2), 25, changes()),
        wind({"PMax MW": pick(None, 60), "PMin MW": pick(None, 0)}),
    ]
    status = f"Cheap,Dear,Mid\n{pick(-4, -1, 2)},9,{pick(-9, -2, 1)}\n40,50,40\n"
    files = {"wind": series("Wind", *rng.integers(0, 40, 6)), "initial_status": status}
    path = folder(rng.integers(100, 125, 6), changes(), more, pick(0, 70), WIND["pointers"], **files)
    ours, theirs = cost(guc.read_case(path)), egrets_cost(path, 6)
    assert ours == pytest.approx(theirs, rel=1e-6) if theirs < 1e5 else ours is None  # Egret sheds load


def test_doubling_the_price_of_a_fuel_doubles_its_cost(folder):
    case = guc.read_case(folder())
    dearer = case.replace(fuels=case.fuels.assign(price=2 * case.fuels["price"]))
    assert (cost(dearer), dearer.warnings) == (pytest.approx(3200), [])


def test_a_folder_is_simulated_against_its_real_time_series(folder):
    path = folder(initial_status=RUNNING)
    assert guc.simulate(path, step=1, lookahead=1, actual=path).cost == pytest.approx(1600)


def test_one_refusal_has_the_faults_of_every_file_and_column(folder):
    faults = {"PMax MW": "big", "Min Up Time Hr": None, "HR_avg_0": None}
    path = folder(
        cheap=faults, rating="much", wind=series("Wind", 1, "calm"), initial_status="Dear\n0\n", **WIND
    )
    with pytest.raises(guc.CaseError) as refusal:
        guc.read_case(path)
    for place in (
        "PMax MW",
        "Min Up Time Hr",
        "HR_avg_0",
        "Cont Rating",
        "column Wind",
        "neither on nor off",
    ):
        assert place in str(refusal.value)
    assert len(refusal.value.problems) == 6


def test_the_faults_of_cells_and_those_between_cells_are_told_together_by_the_files_rows(folder):
    path = folder(cheap={"Ramp Rate MW/Min": "fast"}, more=[unit("Lost", 7, 9)], wind=series("Wind", 1, 2))
    with pytest.raises(guc.CaseError) as refusal:
        guc.read_case(path)
    first, second = refusal.value.problems
    assert first.startswith("gen.csv, row 2, column Ramp") and second.startswith("gen.csv, row 4 (Lost)")


def test_percentages_for_shares_and_a_gap_in_a_series_are_named(folder):
    assert "far above 1" in guc.read_case(folder(cheap={"Output_pct_1": 100})).warnings[0]
    (path := folder()).joinpath("load.csv").write_text(series("1", 1, 2, 3).replace("4,3,3", "4,5,3"))
    with pytest.raises(
        guc.CaseError, match="followed by one at 2031-03-04 04:00:00, but the Period_Resolution"
    ):
        guc.read_case(path)
