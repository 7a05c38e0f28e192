"""The thesis's published figures, through the product's own entry points."""

import pytest

import guc_pyomo as guc
from benchmarks.papers import duplication
from benchmarks.papers.cases import alike_optimum, alike_units
from benchmarks.papers.multiplier_methods import TABLE_8_3, duplication_bound, with_reserves
from benchmarks.papers.radar_steps import TABLE_5_5
from tests.support.cases import n_units
from tests.support.reference import optimum


def test_duplication_raises_the_bound_of_section_3_1_3_from_minus_8_to_minus_6():
    assert duplication.classical_bound() == pytest.approx(-8)
    assert duplication.duplication_bound() == pytest.approx(-6)


@pytest.mark.parametrize("units", TABLE_5_5)
def test_radar_steps_reach_the_bounds_of_table_5_5(units):
    assert duplication_bound(units).lower_bound == pytest.approx(TABLE_5_5[units][3], rel=0.01)


@pytest.mark.parametrize(("units", "reserve", "cap"), TABLE_8_3)
def test_radar_reaches_the_optima_of_table_8_3_with_every_reserve_met(units, reserve, cap):
    result = guc.solve(n_units(units, reserve, cap), "radar", gap=0.005, time_limit=60)
    assert result.cost == pytest.approx(TABLE_8_3[units, reserve, cap][-1], rel=0.01)
    assert result.lower_bound <= alike_optimum(units, reserve, cap) * (1 + 1e-6)
    thermal = result.thermal
    assert thermal["power"].sum() == pytest.approx(units, abs=1e-3)
    assert thermal["reserve_up"].sum() >= reserve - 1e-3
    assert (thermal["reserve_up"] <= cap * thermal["on"] + 1e-3).all()


@pytest.mark.parametrize("size", [(6,), (6, 1, 0.24)])
def test_the_algebraic_optimum_is_the_one_that_scip_finds(size):
    assert alike_optimum(*size) == pytest.approx(optimum(alike_units(*size)), rel=1e-4)


def test_the_thesiss_method_meets_a_binding_reserve_once_that_has_its_own_penalty():
    case = alike_units(60, 6, 0.18)
    assert guc.solve(case, with_reserves(10, 1.5, None)).status == "no_solution"
    assert guc.solve(case, with_reserves(10, 1.5, 2.0)).thermal["reserve_up"].sum() >= 6 - 1e-3
