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
    bounds = guc.solve(days, guc.Auto(seed_from=0), gap=0).history.groupby("phase")["lower_bound"].max()
    assert bounds["benders"] + 1 < bounds["dual"] <= expected_optimum(days) * (1 + 1e-5)
