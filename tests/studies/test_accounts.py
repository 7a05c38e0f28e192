"""The accounts follow edits, plants, markets and contracts, and the reports say what they show."""

import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.support.cases import series, tiny, unit


def accounts_of(problem):
    return guc.solve(problem, gap=1e-7).accounts.set_index("device")


def floor_on(table, device, variable, **row):
    term = {"constraint": "Contract", "table": table, "device": device, "variable": variable}
    return {"constraints": [{"name": "Contract", **row}], "constraint_terms": [term]}


def test_a_plant_that_makes_a_profit_gets_no_make_whole_payment():
    units = unit("Small", 10, 50, 20, cost_fixed=100), unit("Large", 60, 100, 20), unit("Peaker", 0, 100, 80)
    plant = [{"plant": "Plant", "unit": name} for name in ("Small", "Large")]
    case = tiny(
        [30, 150], *units, configurations=plant, transitions=[{"from_unit": "Small", "to_unit": "Large"}]
    )
    accounts = accounts_of(case)
    assert accounts.at["Small", "profit"] == pytest.approx(-100)
    assert accounts["make_whole"].sum() == 0


def test_the_accounts_follow_a_changed_cost_and_list_an_added_device():
    model = guc.build_model(tiny([100], unit("G", 0, 200, 50)))
    model.thermal["G"].cost_linear = 10
    model.solar = pyo.Var(model.periods, bounds=(0, 30))
    model.network.injection["system", 1] += model.solar[1]
    model.cost.expr += 4 * model.solar[1]
    accounts = accounts_of(model)[["energy", "cost", "profit", "make_whole"]]
    assert accounts.loc["G"].tolist() == pytest.approx([70, 700, 0, 0])
    assert accounts.loc["solar"].tolist() == pytest.approx([30, 120, 180, 0])


def test_there_are_no_payments_under_an_objective_in_tonnes(tmp_path):
    model = guc.build_model(tiny([100], unit("G", 0, 200, 50)))
    model.cost.deactivate()
    model.co2 = pyo.Objective(expr=0.4 * model.thermal["G"].power[1])
    result = guc.solve(model)
    assert not result.accounts[["energy_revenue", "make_whole"]].to_numpy().any()
    assert result.accounts["profit"].isna().all()
    result.report(tmp_path / "report.html")
    assert "the loads pay" not in (tmp_path / "report.html").read_text()


def test_a_price_taker_keeps_its_profit_when_the_markets_limit_binds():
    case = tiny(
        [0], unit("G", 0, 100, 20), markets=[{"name": "Spot", "buy_max": 0, "sell_max": 60, "price": 50}]
    )
    assert accounts_of(case)["profit"][["G", "Spot"]].tolist() == pytest.approx([60 * 30, 0])


def test_a_market_is_not_bought_from_and_sold_to_at_once():
    market = {"name": "Spot", "buy_max": 100, "sell_max": 100, "price": 50}
    case = tiny(
        [50], unit("G", 0, 50, 10), markets=[market], **floor_on("markets", "Spot", "bought", lower=30)
    )
    assert guc.solve(case, gap=1e-7).cost == pytest.approx(30 * 50 + 20 * 10)


@pytest.mark.parametrize("price", [1, 2, 5])
def test_take_or_pay_on_a_curved_heat_rate_pays_for_the_fuel_that_is_not_burnt(price):
    curve = [{"unit": "G", "power": mw, "cost": fuel} for mw, fuel in ((0, 0), (50, 400), (100, 1000))]
    contract = floor_on("fuels", "gas", "fuel", lower=800, hours="all", price=price)
    case = tiny(
        [50],
        unit("G", 0, 100, fuel="gas"),
        cost_curves=curve,
        fuels=[{"name": "gas", "price": 2}],
        **contract,
    )
    assert accounts_of(case)["cost"][["G", "Contract"]].tolist() == pytest.approx([800, 400 * price])


@pytest.fixture(scope="module")
def windy_and_short():
    """Wind is curtailed at first. Then Gas starts, and in the last hour load is shed."""
    gas = unit("Gas", 0, 100, fuel="gas", heat_rate=10, startup_fuel=30, startup_cost=7, fuel_fixed=1)
    wind = {"renewables": [{"name": "Wind"}], "renewable_max": series(Wind=[90] + [0] * 7)}
    case = tiny([50] * 7 + [120], gas, fuels=[{"name": "gas", "price": 3}], shed_price=1e4, **wind)
    return guc.solve(case, gap=1e-7)


def test_curtailment_and_the_cost_of_starts_are_stated(windy_and_short, tmp_path):
    windy_and_short.write(tmp_path / "result.xlsx")
    result = guc.read_result(tmp_path / "result.xlsx")
    accounts = result.accounts.set_index("device")
    assert result.renewables["curtailed"].sum() == accounts.at["Wind", "curtailed"] == pytest.approx(40)
    costs = result.costs.groupby("kind")["cost"].sum()
    assert costs["startup"] == accounts.at["Gas", "startup_cost"] == pytest.approx(7 + 90)
    assert costs["fuel"] == pytest.approx(3 * (4000 + 7))
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Curtailed (%)" in page and "Of which start-ups" in page and "time-weighted mean" in page


def test_a_spike_leaves_the_ordinary_prices_a_good_part_of_the_plot(windy_and_short):
    (ax,) = windy_and_short.plot.prices().axes
    heights = (ax.transScale + ax.transLimits).transform([(1, 0), (1, 30)])[:, 1]
    assert heights[1] - heights[0] > 0.1
    assert "logarithmic" in ax.get_title(loc="left")
