"""A store may start outside its limits, which hold from the end of period 1."""

import pytest

import guc_pyomo as guc


def with_store(**levels):
    return guc.Case(
        load={"period": [1, 2, 3], "town": [30, 30, 30]},
        thermal=[{"name": "G", "p_min": 0, "p_max": 90, "cost_linear": 4}],
        storage=[{"name": "S", "discharge_max": 10, "energy_min": 20, "energy_max": 50} | levels],
    )


def test_a_store_under_its_minimum_is_filled_in_period_1():
    case = with_store(energy_initial=12)
    for result in (guc.solve(case, gap=1e-7), guc.simulate(case, step=1, lookahead=1)):
        assert result.cost == pytest.approx(4 * (90 + 8))
        assert result.storage["energy"].min() >= 20 - 1e-6
    assert guc.solve(with_store(energy_initial=5)).status == "infeasible"


def test_a_store_over_its_maximum_ends_full():
    with pytest.warns(guc.CaseWarning, match="energy_final is taken as 50"):
        case = with_store(energy_initial=56)
    assert guc.solve(case, gap=1e-7).cost == pytest.approx(4 * (90 - 6))
