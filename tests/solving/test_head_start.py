"""The MIP's head start, on cases small enough for an independent optimum."""

import pytest

import guc_pyomo as guc
from guc_pyomo.methods import read_method
from guc_pyomo.solvers import convex
from tests.support.cases import random_case
from tests.support.reference import optimum


@pytest.mark.parametrize("seed", range(300, 312))
def test_the_head_start_never_passes_the_optimum_on_either_lp_solver(seed, monkeypatch):
    monkeypatch.setattr(convex, "INTERIOR_COLUMNS", 0 if seed % 2 else convex.INTERIOR_COLUMNS)
    case = random_case(seed)
    if seed % 2:
        case = case.replace(thermal=case.thermal.assign(cost_quadratic=0.0), loss_price=0.0)
    best, result = optimum(case), guc.solve(case, guc.Mip(head_start_from=0), gap=1e-5)
    if best is None:
        assert result.status == "infeasible"
        return
    assert result.history["phase"].iloc[0] == "relaxation"
    assert result.lower_bound <= best + 3e-5 * abs(best) + 1e-3
    assert result.cost == pytest.approx(best, rel=5e-5, abs=1e-3)


def test_the_head_start_alone_proves_a_quarter_of_a_percent_on_thesis70():
    result = guc.solve(guc.example("thesis70"), "mip", gap=2.5e-3)
    assert result.status == "optimal"
    assert "mip" not in set(result.history["phase"])


def test_the_head_start_can_be_turned_off():
    method = read_method("mip", {"head_start": False, "presolve": "off", "head_start_from": 0})
    assert method == guc.Mip(options={"presolve": "off"}, head_start=False, head_start_from=0)
    assert guc.solve(random_case(0), method).history["phase"].iloc[0] == "mip"
    with pytest.raises(ValueError, match="head_start"):
        read_method("mip", {"head_start": "no"})
