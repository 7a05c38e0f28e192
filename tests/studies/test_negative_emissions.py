"""Fuels that take CO2 out of the air, whose credit can be above their price."""

import pytest

import guc_pyomo as guc
from tests.support.cases import tiny, unit
from tests.support.reference import optimum
from tests.support.studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def capture(co2_price, **tables):
    wood = [{"name": "wood", "price": 3, "co2": -0.1}]
    return tiny(
        [50], unit("Capture", 0, 100, fuel="wood", heat_rate=10), fuels=wood, co2_price=co2_price, **tables
    )


def test_a_credit_lowers_the_cost_and_needs_format_4(tmp_path):
    result = guc.solve(case := capture(20))
    assert (result.cost, result.fuel_use["co2"].sum()) == pytest.approx((500, -50))
    case.write(tmp_path / "case")
    assert "format = 4" in (tmp_path / "case/case.toml").read_text()
    result.report(tmp_path / "report.html")


@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
def test_a_credit_above_the_price_is_earned_only_on_the_fuel_that_the_curve_burns(method):
    points = [{"unit": "Capture", "power": mw, "cost": fuel} for mw, fuel in ((0, 0), (60, 60), (100, 400))]
    result = guc.solve(capture(50, cost_curves=points), method, gap=1e-6)
    assert result.cost == pytest.approx((3 - 5) * 550)


@pytest.mark.parametrize("seed", range(24))
def test_random_studies_with_negative_emissions_have_the_independent_optimum(seed):
    case = random_study(seed, plants=seed % 3 == 0)
    case = case.replace(fuels=case.fuels.assign(co2=[-0.09, 0.05]), co2_price=[5, 15, 40][seed % 3 - 1])
    best = optimum(case)
    for result in (guc.solve(case, gap=1e-5), guc.solve(guc.build_model(case), "mip", gap=1e-5)):
        if best is None:
            assert result.status == "infeasible"
        else:
            assert result.cost == pytest.approx(best, rel=1e-4, abs=0.01)
            assert result.lower_bound <= best + 1e-6 * abs(best) + 1e-3
