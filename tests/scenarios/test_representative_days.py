"""Weighted days that stand for a long horizon."""

import numpy as np
import pytest

import guc_pyomo as guc
from tests.support.cases import series, tiny, unit
from tests.support.scenarios import expected_optimum

USUAL, WINDY, PEAK = [40, 60], [40, 61], [50, 150]
UNITS = unit("Base", 30, 80, 10, cost_fixed=200), unit("Peaker", 10, 100, 90, cost_fixed=400)


def year(**more):
    """Ten days of two periods: six usual ones, three windy ones, and one with the peak."""
    days = [USUAL, WINDY, USUAL, USUAL, PEAK, WINDY, USUAL, USUAL, WINDY, USUAL]
    wind = np.ravel([[20, 30] if day is WINDY else [2, 0] for day in days])
    tables = {"renewables": [{"name": "Wind"}], "renewable_max": series(Wind=wind), "period_hours": 12}
    return tiny(np.ravel(days), *UNITS, **tables, **more)


def test_days_that_repeat_are_found_with_their_counts_and_give_the_whole_horizons_sizes():
    case = year(candidates=[{"device": "Wind", "cost": 900_000, "most": 3}])
    chosen = guc.scenarios.representative_days(case, 3)
    assert chosen.days["weight"].to_dict() == pytest.approx({"day 1": 6, "day 2": 3, "day 5": 1}, abs=1e-3)
    assert "highest load" in chosen.days.at["day 5", "reason"]
    assert chosen.errors[["mean_error", "peak_error"]].abs().max(axis=None) < 1e-3
    whole, short = guc.solve(case, gap=0), guc.solve(chosen.case, gap=0)
    assert 10 * short.cost == pytest.approx(whole.cost, rel=1e-4)
    assert short.sizes["size"].tolist() == pytest.approx(whole.sizes["size"].tolist())
    assert len(chosen.plot().axes) == len(chosen.errors)


def test_the_errors_are_those_of_the_case_that_is_returned():
    week = guc.example("windy-week")
    chosen = guc.scenarios.representative_days(week, 3)
    daily = [chosen.case.scenario(name).load.sum(axis=1).mean() for name in chosen.days.index]
    mean = np.average(daily, weights=chosen.case.scenarios["probability"])
    assert chosen.errors.at["load", "mean_error"] == pytest.approx(mean / week.load.sum(axis=1).mean() - 1)
    assert chosen.case.storage["cyclic"].all()


def test_a_cap_on_the_whole_horizon_is_shared_out_with_a_warning():
    cap = {"name": "Cap", "upper": 5000, "hours": "all"}
    term = {"constraint": "Cap", "table": "thermal", "variable": "power", "device": "Peaker"}
    with pytest.warns(guc.CaseWarning, match='its own share of "Cap"'):
        chosen = guc.scenarios.representative_days(year(constraints=[cap], constraint_terms=[term]), 3)
    assert chosen.case.constraints.loc["Cap", ["upper", "hours"]].tolist() == [500, np.inf]


@pytest.mark.parametrize("risk_weight", [0, 0.6])
def test_dual_decomposition_raises_the_bound_past_the_lps_and_not_past_the_optimum(risk_weight):
    case = year(candidates=[{"device": "Wind", "cost": 900_000, "most": 3}])
    days = guc.scenarios.representative_days(case, 3).case.replace(risk_weight=risk_weight, risk_share=0.3)
    history = guc.solve(days, guc.Auto(seed_from=0), gap=0).history
    is_dual = history["phase"] == "dual"
    assert history["lower_bound"].diff()[is_dual].max() > 1
    assert history["lower_bound"][is_dual].max() <= expected_optimum(days) * (1 + 1e-5)


def three_like_days(**more):
    return tiny(USUAL * 3, *UNITS, period_hours=12, **more)


def assert_a_day_costs_a_third(case):
    days = guc.scenarios.representative_days(case, 1).case
    assert 3 * guc.solve(days, gap=0).cost == pytest.approx(guc.solve(case, gap=0).cost)


@pytest.mark.parametrize(
    ("water", "cuts"),
    [({"water_value": 100}, []), ({"volume_final": 0.5}, []), ({}, [(9000, 1000), (9500, 4000)])],
)
def test_the_days_share_the_stored_water_and_the_future_cost(water, cuts):
    lake = {"volume_initial": 1, "volume_max": 2, "discharge_max": 10, "p_max": 10, "productivity": 1}
    case = three_like_days().add("reservoirs", "Lake", **lake, **water)
    rows = [{"cut": k, "constant": constant, "Lake": value} for k, (constant, value) in enumerate(cuts)]
    with pytest.warns(guc.CaseWarning, match="an even share of the stored water"):
        assert_a_day_costs_a_third(case.replace(future_cost=rows or None))


@pytest.mark.parametrize(
    "limit",
    [
        {"device": "Base", "upper": 3300, "hours": 8760},
        {"device": "Base", "upper": 4300, "hours": 8760, "hours_elapsed": 240, "used": 1000},
        {"device": "Peaker", "lower": 2400, "hours": 144},
    ],
)
def test_a_block_that_outlasts_the_horizon_gives_the_days_what_it_gives_the_horizon(limit):
    row = {"name": "Cap"} | limit
    term = {"constraint": "Cap", "table": "thermal", "variable": "power", "device": row.pop("device")}
    linear = unit("Base", 0, 80, 10), unit("Peaker", 0, 100, 90)
    case = tiny(USUAL * 3, *linear, period_hours=12, constraints=[row], constraint_terms=[term])
    with pytest.warns(guc.CaseWarning, match="its own share"):
        assert_a_day_costs_a_third(case)


def test_a_days_blocks_begin_afresh_and_its_commitment_is_its_own():
    cap = {"name": "Cap", "upper": 5000, "hours": 24, "hours_elapsed": 12, "used": 4500}
    term = {"constraint": "Cap", "table": "thermal", "variable": "power", "device": "Base"}
    held = series(Base=[None] * 4 + [0, 0])
    case = three_like_days(constraints=[cap], constraint_terms=[term], thermal_commitment=held)
    with pytest.warns(guc.CaseWarning, match="begins a new block"):
        days = guc.scenarios.representative_days(case, 3).case
    assert guc.solve(days, gap=0).scenarios["cost"].tolist() == pytest.approx([16_800, 16_800, 117_600])
    assert len(guc.scenarios.reduce(days, 2).scenarios) == 2
    peaker_alone = guc.solve(days.scenario("day 3"))
    assert guc.solve(days.with_commitment(peaker_alone)).cost == pytest.approx(117_600)
