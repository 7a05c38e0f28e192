"""Slips that are easy to make in our own tables, and refusals that stay short."""

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.support.cases import series, tiny, unit

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
BY_SCENARIO = "scenario,period,town\nlow,1,20\nhigh,1,100\n"


@pytest.fixture
def read(tmp_path):
    def read(**files):
        usual = {
            "load": "period,town\n1,50\n",
            "thermal": "name,p_min,p_max,cost_linear\nCoal,0,100,20\nGas,0,100,50\n",
        }
        for name, text in (usual | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return guc.read_case(tmp_path)

    return read


def cost(case):
    return guc.solve(case, gap=1e-7).cost


def test_plants_whose_names_differ_only_in_case_are_one(read):
    case = read(load="period,town\n1,150\n", configurations="plant,unit\nCC 1,Coal\ncc 1,Gas\n")
    assert '"cc 1" is taken as the plant "CC 1"' in case.warnings[0]
    assert guc.solve(case.replace(shed_price=1000)).thermal["on"].sum() == 1


def test_a_category_of_a_constraint_that_is_spelt_in_two_ways_is_warned_of():
    terms = [{"constraint": "Cap", "table": "thermal", "variable": "power", "category": "Coal"}]
    units = unit("A", 0, 9, category="Coal"), unit("B", 0, 9, category="coal")
    case = tiny([5], *units, constraints=[{"name": "Cap", "upper": 9}], constraint_terms=terms)
    assert '"coal" is another category than "Coal"' in case.warnings[0]


def test_scenarios_typed_as_columns_of_load_are_refused(read):
    with pytest.raises(
        guc.CaseError, match=r'load\.csv: the columns "low", "high" are named after scenarios'
    ):
        read(load="period,low,high\n1,20,100\n", scenarios="name\nlow\nhigh\n")


@pytest.mark.parametrize(
    "text",
    [
        "name,probability\nlow,25%\nhigh,75 %\n",
        "name,Probability (%)\nlow,25\nhigh,75\n",
        "name;probability\nlow;25,0%\nhigh;0,75\n",
        "name,probability\nlow,1\nhigh,3\n",
    ],
)
def test_probabilities_may_be_percentages_or_whole_weights(read, text):
    case = read(load=BY_SCENARIO, scenarios=text)
    assert (cost(case), case.warnings) == (pytest.approx(1600), [])


def test_probabilities_with_an_odd_sum_and_scenarios_that_are_all_the_same_are_warned_of(read):
    assert (
        "sum to 7.75"
        in read(load=BY_SCENARIO, scenarios="name,probability\nlow,0.25\nhigh,7.5\n").warnings[0]
    )
    for load in ("period,town\n1,20\n", BY_SCENARIO.replace("100", "20")):
        assert "no series varies by scenario" in read(load=load, scenarios="name\nlow\nhigh\n").warnings[0]


def test_fuel_may_be_counted_in_any_unit_but_not_in_two(read):
    thermal = "name,p_min,p_max,fuel,Heat rate (GJ/MWh)\nCoal,0,100,coal,10\n"
    assert cost(read(thermal=thermal, fuels="name,Price (EUR/GJ),CO2 (t/GJ)\ncoal,2,0.1\n")) == pytest.approx(
        1000
    )
    with pytest.raises(guc.CaseError, match="count the fuel in one unit"):
        read(thermal=thermal, fuels="name,Price (EUR/MMBtu)\ncoal,2\n")
    with pytest.raises(guc.CaseError, match=r'(?s)not "Btu/kWh".*not "kg/Btu"'):
        read(thermal=thermal.replace("GJ/MWh", "Btu/kWh"), fuels="name,CO2 (kg/Btu)\ncoal,2\n")


def test_a_curve_is_in_fuel_for_a_unit_that_names_one_and_its_header_has_to_agree(read):
    def curves(unit):
        return f"unit,power,cost ({unit})\nCoal,0,0\nCoal,100,1000\n"

    tables = {"thermal": "name,p_min,p_max,fuel\nCoal,0,100,coal\n", "fuels": "name,price\ncoal,2\n"}
    assert cost(read(**tables, cost_curves=curves("GJ/h"))) == pytest.approx(1000)
    assert "is read as fuel per hour" in read(**tables, cost_curves=curves("$/h")).warnings[0]
    with pytest.raises(guc.CaseError, match="for a unit that names no fuel"):
        read(cost_curves=curves("GJ/h"))


def test_cuts_may_have_remarks_and_units_in_their_headers(read):
    dam = "name,volume_min,volume_max,volume_initial,discharge_max,productivity,p_max\nDam,0,9,5,10,1,10\n"
    case = read(reservoirs=dam, future_cost="cut,constant,Dam (money/hm³),Remarks\nwet,90,3,from May\n")
    assert case.future_cost.to_dict("list") == {"cut": ["wet"], "constant": [90], "Dam": [3]}
    with pytest.raises(guc.CaseError, match="the unit must be currency/hm3"):
        read(reservoirs=dam, future_cost="cut,constant,Dam (EUR/m3)\nwet,90,3\n")


@pytest.mark.parametrize("order", [1, -1])
def test_a_date_that_reads_in_two_ways_is_settled_by_another_table(read, order):
    iso, doubtful = (
        "2031-02-11 00:00,{0}\n2031-02-11 01:00,{0}\n",
        "02/11/2031 00:00,{0}\n02/11/2031 01:00,{0}\n",
    )[::order]
    most = "period,Wind\n" + doubtful.format(30)
    case = read(load="period,town\n" + iso.format(80), renewables="name\nWind\n", renewable_max=most)
    assert (cost(case), case.timestamps[0], case.warnings) == (
        pytest.approx(2000),
        pd.Timestamp("2031-02-11"),
        [],
    )


def test_a_missing_table_is_one_problem(read):
    lines = "name,from_bus,to_bus,reactance\n" + "".join(f"L{k},N{k},N{k + 1},0.1\n" for k in range(150))
    with pytest.raises(
        guc.CaseError, match='buses: this table is missing, but 150 names lead to it: "N1"'
    ) as refusal:
        read(load="period,N0\n1,50\n", thermal="name,p_min,p_max,bus\nCoal,0,100,N0\n", lines=lines)
    assert len(refusal.value.problems) == 1


def test_many_faults_of_one_kind_are_one_line_and_hide_no_other(read):
    rows = "".join(f"G{k},0,{k} MW\n" for k in range(300))
    with pytest.raises(guc.CaseError) as refusal:
        read(thermal=f"name,p_min,p_max\n{rows}Last,9,5\n")
    _, many, other = str(refusal.value).splitlines()
    assert "row 2 (G0)" in many and "299 more like it, such as row 3 (G1)" in many
    assert "(Last)" in other and len(refusal.value.problems) == 301


def stamped():
    load = pd.DataFrame({"town": [10.0, 20, 30]}, pd.date_range("2031-03-01", periods=3, freq="h"))
    return tiny([1], unit("G", 0, 50)).replace(load=load)


def prices(index):
    case = stamped().add(
        "markets", "Spot", buy_max=1, sell_max=1, price=pd.Series(np.arange(len(index)), index)
    )
    return case.markets_price["Spot"].tolist()


def test_an_added_series_is_aligned_by_its_index():
    hours = pd.date_range("2031-02-28 23:00", periods=5, freq="h")
    assert prices(hours) == prices(hours.astype(str)) == [1, 2, 3]
    assert prices(hours[3:0:-1]) == prices([3, 2, 1]) == prices([2, 1, 0]) == [2, 1, 0]
    with pytest.raises(guc.CaseError, match="has no value for the case's period at 2031-03-01 00:00"):
        prices(hours[1:4] + pd.Timedelta(hours=6))
    with pytest.raises(guc.CaseError, match="has shorter periods"):
        prices(pd.date_range("2031-03-01", periods=6, freq="30min"))
    with pytest.warns(guc.CaseWarning, match="taken in their order"):
        assert prices([24, 25, 26]) == [0, 1, 2]


def test_an_added_series_is_aligned_by_its_scenarios():
    case = guc.example("producer")
    wind = case.renewable_max["Wind farm"]
    larger = case.add("renewables", "Copy", renewable_max=wind.sort_index(ascending=False), cost=wind)
    assert larger.renewable_max["Copy"].equals(wind)
    assert larger.renewables_cost["Copy"].equals(wind)


@pytest.mark.parametrize("hours", [1e-9, 1e-300, 5e-324, 1e300, float("inf")])
def test_periods_far_too_short_or_long_are_refused_at_once(hours):
    with pytest.raises(guc.CaseError, match="past the limit"):
        stamped().resample(hours)


def test_resampling_counts_the_cells_of_every_scenario_before_it_makes_them():
    cases = {f"s{k}": tiny([k] * 24, unit("G", 0, 500)) for k in range(400)}
    with pytest.raises(guc.CaseError, match="cells is past the limit"):
        guc.scenarios.combine(cases).resample(2 / 3600)


def with_stop_trajectory(hours, **columns):
    steps = [{"unit": "G", "kind": "stop", "hours": hours, "power": 10}]
    return tiny([50, 10, 0, 0], unit("G", 20, 60, 3, initial_hours=5, **columns), trajectories=steps)


def test_a_trajectory_of_one_period_fits_in_the_default_minimum_down_time():
    assert cost(with_stop_trajectory(1)) == cost(with_stop_trajectory(1).resample(0.5)) == pytest.approx(150)


def test_a_vast_minimum_down_time_is_solved_and_a_vast_trajectory_refused():
    offline = {"reserve_products": [{"name": "up", "direction": "up", "offline": True, "shortfall_price": 0}]}
    case = with_stop_trajectory(1, min_down=1e9, offline_reserve_max=5)
    assert cost(case.replace(**offline, reserves=series(up=[1] * 4))) == pytest.approx(150)
    with pytest.raises(guc.CaseError, match="1e\\+09 h is past the limit of 110,000 periods"):
        with_stop_trajectory(1e9, min_down=1e9)
