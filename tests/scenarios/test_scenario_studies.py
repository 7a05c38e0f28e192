"""Scenarios as data: reading, making and reducing them, their results' files, and what they are worth."""

import json

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.scenarios.test_solving_scenarios import two_loads
from tests.support.cases import ROOT, tiny, unit


@pytest.fixture(scope="module")
def solved():
    case = guc.example("producer").window(15, 20)
    return case, guc.solve(case)


@pytest.mark.parametrize("name", ["out", "out.xlsx"])
def test_a_case_and_its_result_are_written_and_read_back(solved, tmp_path, name):
    case, result = solved
    case.write(tmp_path / f"case-{name}")
    result.write(tmp_path / name)
    again, stored = guc.read_case(tmp_path / f"case-{name}"), guc.read_result(tmp_path / name)
    pd.testing.assert_frame_equal(again.renewable_max, case.renewable_max)
    assert guc.validate(again, stored).cost == pytest.approx(result.cost)
    assert guc.validate(again.scenario("tight"), stored.scenario("tight")).ok
    assert stored.wide("thermal", "power").loc["tight"].shape == (6, 2)


def test_accounts_are_expected_values_and_the_report_shows_the_spread(solved, tmp_path):
    result = solved[1]
    energy = result.thermal.query("unit == 'Engine'").groupby("scenario")["power"].sum()
    mean = energy @ result.scenarios.set_index("scenario")["probability"]
    assert result.accounts.set_index("device").at["Engine", "energy"] == pytest.approx(mean)
    assert result.accounts["cost"].sum() == pytest.approx(result.cost)
    assert guc.diff(result, result).totals["change"].abs().max() == 0
    result.report(tmp_path / "report.html")
    assert all(
        title in (tmp_path / "report.html").read_text() for title in ("Risk of shedding", "Spread of prices")
    )


def test_the_risk_of_shedding_is_the_probability_of_the_scenarios_that_shed():
    figure = guc.solve(two_loads([100, 100], [100, 200], shed_price=500)).plot.shedding_risk()
    assert figure.axes[0].patches[0].get_data().values.tolist() == [0, 50]
    assert "10.0 MWh" in figure.axes[0].get_title("left")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,1,5\nc,1,6\n", 'row 3, column scenario: "c" is not a name in scenarios'),
        ("a,1,5\n", 'has no rows for the scenarios "b"'),
        ("a,1,5\na,2,5\nb,1,5\nb,2,x\n", 'scenario "b", row 5'),
    ],
)
def test_bad_scenario_data_is_refused_by_row(tmp_path, rows, words):
    tiny([5], unit("U", 0, 10)).write(tmp_path / "case")
    (tmp_path / "case" / "case.toml").write_text("format = 3\n")
    (tmp_path / "case" / "scenarios.csv").write_text("name\na\nb\n")
    (tmp_path / "case" / "load.csv").write_text("scenario,period,load\n" + rows)
    with pytest.raises(guc.CaseError) as error:
        guc.read_case(tmp_path / "case")
    assert words in str(error.value)


def test_the_values_of_the_stochastic_solution_and_of_information_are_those_worked_by_hand():
    # Loads of 0 and 100. Big costs 3000 to start, so the mean's 50 MW go to Dear, at 50 each, and 40 are
    # shed.
    units = unit("Big", 0, 100, 10, startup_cost=3000, initial_hours=-9), unit("Dear", 0, 60, 50)
    case = guc.scenarios.combine({str(mw): tiny([mw], *units, shed_price=200) for mw in (0, 100)})
    worth = guc.scenarios.worth(case, jobs=1, gap=0)
    assert worth.stochastic.cost == pytest.approx(3500)
    assert worth.stochastic_solution == pytest.approx((3000 + 8000) / 2 - 3500)
    assert worth.perfect_information == pytest.approx(3500 - 4000 / 2)
    unseen = guc.scenarios.combine({str(mw): tiny([mw], *units, shed_price=200) for mw in (50, 70)})
    assert guc.solve(unseen.with_commitment(worth.stochastic)).cost == pytest.approx(3600)


def test_scenarios_from_errors_keep_each_past_days_pattern_within_the_range_seen():
    forecast, actual = guc.example("windy-week"), guc.example("windy-week-actual")
    day, errors = forecast.window(145, 168), actual.resample(1).renewable_max - forecast.renewable_max
    case = guc.scenarios.from_errors(
        day, forecast.window(1, 144), actual.window(1, 576), series=["renewable_max"]
    )
    assert len(case.scenarios) == 6 and case.load.equals(day.load)
    made, wanted = (
        case.scenario("2").renewable_max.to_numpy(),
        day.renewable_max.to_numpy() + errors[24:48].to_numpy(),
    )
    assert made.min() >= 0 and np.allclose(made[wanted > 0], wanted[wanted > 0])
    with pytest.raises(guc.CaseError, match="has 7 of the 9 stretches"):
        guc.scenarios.from_errors(day, {"load": forecast.load}, {"load": 1.1 * forecast.load}, 9)


def test_reduction_keeps_one_scenario_of_each_cluster_with_its_probability():
    case = guc.scenarios.combine({str(mw): tiny([mw], unit("U", 0, 200)) for mw in (10, 11, 12, 100, 100.5)})
    few = guc.scenarios.reduce(case, 2)
    assert few.load.sum(axis=1).tolist() == [12, 100]
    assert few.scenarios["probability"].tolist() == pytest.approx([0.6, 0.4])


def test_cases_that_differ_in_more_than_series_are_not_combined():
    with pytest.raises(guc.CaseError, match='thermal, column p_max: differs between "a" and "b"'):
        guc.scenarios.combine({"a": tiny([5], unit("U", 0, 10)), "b": tiny([5], unit("U", 0, 20))})


def test_unit_commitment_jl_files_are_read_together(tmp_path):
    for name, weight, load in (("calm", 3, 50), ("cold", 1, 90)):
        parameters = {
            "Version": "0.4",
            "Time horizon (h)": 2,
            "Scenario name": name,
            "Scenario weight": weight,
        }
        curve = {"Production cost curve (MW)": [0, 100], "Production cost curve ($)": [0, 1000]}
        state = {"Bus": "b1", "Type": "Thermal", "Initial status (h)": 5, "Initial power (MW)": 50}
        data = {
            "Parameters": parameters,
            "Buses": {"b1": {"Load (MW)": load}},
            "Generators": {"g1": curve | state},
        }
        (tmp_path / f"{load}.json").write_text(json.dumps(data))
    for given in (tmp_path, sorted(tmp_path.glob("*.json"))):
        result = guc.solve(guc.read_case(given))
        assert result.scenarios["scenario"].tolist() == ["calm", "cold"]
        assert result.cost == pytest.approx(2 * 10 * (0.75 * 50 + 0.25 * 90))
    with pytest.raises(guc.CaseError, match=r"only UnitCommitment\.jl's files"):
        guc.read_case([ROOT / "tests" / "case" / "two_units.json"])
