"""What `diff` says of the inputs, of curtailment and of zones."""

import pytest

import guc_pyomo as guc
from tests.scenarios.test_risk_and_sizes import solar_on_offer, usual_and_rare
from tests.studies.test_redispatch import north_and_south
from tests.support.cases import series


def test_a_diff_names_the_inputs_that_changed_also_of_stored_results(tmp_path):
    base = north_and_south(
        ("N", "S"), renewables=[{"name": "Wind", "bus": "north"}], renewable_max=series(Wind=[90, 0])
    )
    variant = base.replace(
        shed_price=500,
        load=base.load[::-1].set_axis(base.load.index),
        thermal=base.thermal.assign(must_run=[True, False], cost_linear=[10, 55]),
    ).add("storage", "New", bus="south", discharge_max=0, energy_max=0)
    guc.solve(base).write(tmp_path / "base.xlsx")
    guc.solve(variant).write(tmp_path / "variant")
    difference = guc.diff(tmp_path / "base.xlsx", tmp_path / "variant")
    assert sorted(difference.inputs.to_numpy().tolist()) == [
        ["case", "", "shed_price", None, 500, "changed"],
        ["load", "south", "mean", 75, 75, "changed"],
        ["storage", "New", "", None, None, "added"],
        ["thermal", "Cheap", "must_run", False, True, "changed"],
        ["thermal", "Dear", "cost_linear", 50, 55, "changed"],
    ]
    assert "thermal, Dear, cost_linear: from 50 to 55" in str(difference)
    assert difference.curtailment.loc["Wind"].tolist() == [30, 40, 10]
    assert difference.zone_prices.loc["S", "base"] == pytest.approx((100 * 50 + 50 * 10) / 150)
    difference.write(tmp_path / "difference.xlsx")
    assert guc.diff(tmp_path / "base.xlsx", guc.solve(base)).inputs.empty


def test_a_diff_names_the_cell_of_a_candidate():
    base, variant = (guc.solve(solar_on_offer(most=most)) for most in (2, 3))
    assert guc.diff(base, variant).inputs.to_numpy().tolist() == [
        ["candidates", "Solar", "most", 2, 3, "changed"]
    ]


def test_a_risk_neutral_result_gets_a_cvar_beside_a_risk_averse_one():
    neutral, averse = (guc.solve(usual_and_rare(risk_weight=weight), gap=0) for weight in (0, 1))
    assert guc.diff(neutral, averse).totals.loc["CVaR"].tolist() == pytest.approx([10_000, 4000, -6000])
