"""Plant detail: its refusals, what the validator finds, and its state between windows."""

import pytest

import guc_pyomo as guc
from tests.support.cases import ROOT, series, tiny, unit
from tests.support.reference import optimum

SMALL = ROOT / "tests/solving/small-3"


def changed(name, table, **columns):
    case = guc.read_case(SMALL / name)
    return case.replace(**{table: getattr(case, table).assign(**columns)})


@pytest.mark.parametrize(
    ("name", "table", "columns", "words"),
    [
        ("start-trajectory", "thermal", {"min_down": 1}, "trajectories, row 1.*within its min_down of 1 h"),
        ("start-trajectory", "trajectories", {"kind": "begin"}, 'row 1.*"begin" is not a known kind'),
        ("start-trajectory", "trajectories", {"hours": 1}, "row 2.*two start rows at 1 h"),
        ("start-trajectory", "trajectories", {"power": 101}, "above the unit's p_max"),
        ("combined-cycle", "transitions", {"to_unit": "Peaker"}, "not two configurations of one plant"),
        ("combined-cycle", "configurations", {"unit": "GT"}, "row 2.*already a configuration"),
        ("combined-cycle", "thermal", {"initial_hours": 1}, r'row 3 \(Full\).*so is "GT"'),
        ("offline-reserve", "reserve_products", {"direction": "down"}, "no down reserve"),
        ("reserve-offers", "reserve_providers", {"device": "Alder"}, "row 2.*two offers for up"),
        ("forbidden-zones", "turbines", {"count": 1.5}, "row 1.*count: is not a whole number"),
        ("forbidden-zones", "turbines", {"p_min": 60}, "60 is above p_max 50"),
        ("future-cost", "future_cost", {"Dma": 1}, 'column Dma: "Dma" is not a known reservoir'),
        ("future-cost", "future_cost", {"Dam": "high"}, 'row 1.*Dam: "high" is not a number'),
    ],
)
def test_bad_data_is_refused_by_row_and_cause(name, table, columns, words):
    with pytest.raises(guc.CaseError, match=words):
        changed(name, table, **columns)


@pytest.mark.parametrize(
    ("name", "table", "columns", "kind"),
    [
        ("start-trajectory", "trajectories", {"power": 5}, "off"),
        ("combined-cycle", "transitions", {"from_unit": "Full", "to_unit": "GT"}, "transition"),
        ("combined-cycle", "transitions", {"ramp": 10}, "transition_ramp"),
        ("combined-cycle", "configurations", {"from_off": False}, "from_off"),
        ("offline-reserve", "thermal", {"offline_reserve_max": 20}, "awards_offline"),
        ("reserve-offers", "reserve_providers", {"reserve_max": 15}, "reserve_max"),
        ("forbidden-zones", "turbines", {"p_min": 49}, "forbidden_zone"),
    ],
)
def test_the_validator_finds_a_schedule_that_breaks_a_detail(name, table, columns, kind):
    check = guc.validate(changed(name, table, **columns), guc.solve(SMALL / name))
    assert {violation.kind for violation in check.violations} - {"cost", "lower_bound"} == {kind}


@pytest.mark.parametrize(
    ("name", "load", "words"),
    [
        ("start-trajectory", [280] * 4, "Alder would have to start before its start-up trajectory fits"),
        ("combined-cycle", [300] * 3, "unit Full would have to start while its plant is off"),
        ("forbidden-zones", [30] * 3, "Dam would have to run 10 MW outside the ranges of its turbines"),
    ],
)
def test_an_infeasibility_message_names_the_detail(name, load, words):
    case = guc.read_case(SMALL / name).replace(load=series(system=load))
    if name == "forbidden-zones":
        case = case.replace(thermal=case.thermal.assign(p_max=0))
    assert words in guc.solve(case).message


@pytest.mark.parametrize(("step", "lookahead"), [(1, 3), (2, 2), (3, 1)])
def test_a_window_may_end_in_the_middle_of_a_trajectory(step, lookahead):
    case = guc.read_case(SMALL / "start-trajectory").replace(load=series(system=[40, 40, 80, 80, 80, 80]))
    run = guc.simulate(case, step=step, lookahead=lookahead)
    assert run.wide("thermal", "power")["Alder"].tolist() == pytest.approx([10, 30, 80, 80, 80, 80])


def test_the_power_so_far_tells_how_far_a_trajectory_has_come():
    case = guc.read_case(SMALL / "start-trajectory")
    first_period = guc.results.periods.between(guc.solve(case), 1, 1)
    assert guc.solve(case.after(first_period, 1)).cost == pytest.approx(3600 - 30 * 50)


def test_a_look_ahead_too_short_for_a_forced_start_is_refused():
    case = guc.read_case(SMALL / "start-trajectory").replace(thermal_commitment=series(Alder=[0, 0, 0, 1]))
    with pytest.raises(guc.CaseError, match="give at least 2 hours"):
        guc.simulate(case, step=1, lookahead=1)
    assert guc.simulate(case, step=1, lookahead=2).cost == pytest.approx(optimum(case))


def test_a_simulation_closes_a_stores_cycle_and_charges_the_future_cost_once():
    case = guc.example("plant-detail")
    run = guc.simulate(case, step=8, lookahead=4)
    assert guc.validate(case, run).ok
    assert run.costs.query("category == 'Future cost'")["period"].tolist() == [17]
    assert run.costs["cost"].sum() == pytest.approx(run.cost)


def test_a_lossy_link_carries_power_both_ways_and_needs_format_3(tmp_path):
    units = unit("A", 0, 200, 10, bus="N"), unit("B", 0, 200, 10, bus="S")
    link = {"name": "L", "from_bus": "N", "to_bus": "S", "flow_max": 100, "flow_min": -100, "efficiency": 0.8}
    case = tiny(
        {"N": [0, 40], "S": [40, 0]}, *units, links=[link], thermal_cost_linear=series(A=[10, 90], B=[90, 10])
    )
    assert guc.solve(case).links["flow"].tolist() == pytest.approx([50, -50])
    case.write(tmp_path)
    assert "format = 3" in (tmp_path / "case.toml").read_text()


@pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
def test_a_case_of_format_2_keeps_its_own_column_named_cyclic(tmp_path):
    guc.read_case(SMALL / "cyclic-store").write(tmp_path / "case")
    (tmp_path / "case/case.toml").write_text("format = 2")
    case = guc.read_case(tmp_path / "case")
    case.write(tmp_path / "copy")
    assert guc.solve(case).cost == guc.solve(tmp_path / "copy").cost == pytest.approx(600 + 1500 + 200)


def test_the_bundled_case_is_written_read_solved_and_drawn(tmp_path):
    guc.example("plant-detail").write(tmp_path / "case.xlsx")
    case = guc.read_case(tmp_path / "case.xlsx")
    result = guc.solve(case, gap=0.01)
    assert guc.validate(guc.example("plant-detail"), result).ok
    assert result.plot.commitment().axes
    assert "Gorge" not in case.drop("reservoirs", "Gorge").future_cost
