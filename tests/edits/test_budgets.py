"""Budgets of energy, hours and starts, which the DP keeps."""

import pytest

import guc_pyomo as guc
from tests.support.cases import tiny, unit


@pytest.mark.parametrize(
    ("cheap", "budget", "best"),
    [
        # With a price alone, the master would pay for a third of the start,
        (unit("A", 0, 100, 10, startup_cost=1000, initial_hours=-1), 200, 1000 + 10 * 200 + 50 * 400),
        # for a part of the stop,
        (unit("A", 100, 100, 10, shutdown_cost=1000, initial_hours=1), 500, 1000 + 10 * 500 + 50 * 100),
        # and for 3.6 hours on.
        (unit("A", 0, 100, 10, cost_fixed=1000, min_down=6), 360, 4 * 1000 + 10 * 360 + 50 * 240),
    ],
)
def test_a_unit_with_a_budget_pays_for_whole_runs_breaks_and_periods(cheap, budget, best):
    term = {"constraint": "Fuel", "table": "thermal", "variable": "power", "device": "A"}
    limit = {"name": "Fuel", "upper": budget, "hours": "all"}
    case = tiny([100] * 6, cheap, unit("B", 0, 100, 50), constraints=[limit], constraint_terms=[term])
    history = guc.solve(case, gap=1e-6).history
    assert history.query("phase == 'master'")["lower_bound"].max() == pytest.approx(best, rel=1e-4)
