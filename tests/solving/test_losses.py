"""Losses as withdrawals: against SCIP, in every form of the network, and beside the other features."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.solving.test_random_cases import EVERYTHING, assert_sound
from tests.support.cases import lossy, random_case, series, tiny, unit
from tests.support.reference import optimum
from tests.support.scenarios import expected_optimum, shaken

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

FORMS = {
    "whole": {},
    "shift factors": {"lazy_lines": 0},
    "loops": {"lazy_lines": 0, "congested_limits": 0, "dense_entries": 0},
}
in_every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def north_and_south(load=(100,), **more):
    """The flow f that serves 100 MW solves f - 0.0005 f² = 100, so it is 105.573 MW."""
    line = {"name": "Tie", "from_bus": "N", "to_bus": "S", "reactance": 0.1, "resistance": 0.1}
    units = [unit("Cheap", 0, 400, 10, bus="N"), unit("Dear", 0, 400, 50, bus="S")]
    return tiny({"S": load, "N": [0] * len(load)}, *units, lines=[line], losses=True, **more)


@in_every_form
@pytest.mark.parametrize("method", [guc.Auto, guc.Mip, guc.RadarMultiplier])
def test_the_sender_generates_the_loss_and_the_receiver_pays_for_it(method, form):
    result = guc.solve(north_and_south(), method(**form), gap=1e-7)
    assert result.cost == pytest.approx(1111.456, abs=1e-3)
    assert result.lines.loc[0, ["flow", "loss"]].tolist() == pytest.approx([105.5728, 11.1456], abs=1e-3)
    prices = result.prices.set_index("bus")
    assert prices["price"].to_dict() == pytest.approx({"S": 12.3607, "N": 10}, abs=1e-3)
    assert prices.loc["N", "loss_price"] == pytest.approx(-2.3607, abs=1e-3)
    assert prices["congestion_price"].abs().max() < 1e-4


@in_every_form
def test_no_power_is_burnt_in_a_line_at_a_negative_price(form):
    wind = {"renewables": [{"name": "Wind", "bus": "N", "cost": -20}], "renewable_max": series(Wind=[300])}
    result = guc.solve(north_and_south(**wind), guc.Auto(**form), gap=1e-6)
    assert result.renewables["power"].item() == pytest.approx(111.1456, abs=1e-3)
    assert result.buses.set_index("bus")["price"].to_dict() == pytest.approx(
        {"N": -20, "S": -24.72}, abs=0.01
    )
    assert result.lower_bound <= result.cost
    assert result.status == "optimal" if not form else "burn power" in result.message


@in_every_form
def test_a_unit_whose_minimum_could_only_be_burnt_stays_off(form):
    case = north_and_south()
    case = case.replace(thermal=case.thermal.assign(p_min=[150, 0]))
    result = guc.solve(case, guc.Auto(**form))
    assert result.cost == pytest.approx(5000)


@pytest.mark.parametrize("has_negative_prices", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_small_mesh_with_losses_has_scips_optimum(seed, has_negative_prices):
    case = lossy(seed, has_negative_prices)
    best = optimum(case)
    for method in ("auto", "mip"):
        assert_sound(case, guc.solve(case, method, gap=1e-4), best, within=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_lazy_network_with_losses_has_that_optimum_or_at_negative_prices_a_valid_bound(seed):
    case = lossy(seed, has_negative_prices=seed % 2 == 1)
    best = optimum(case)
    within = 0.25 if seed % 2 else 2e-4
    for method in (guc.Auto(**FORMS["shift factors"]), guc.Mip(**FORMS["loops"])):
        result = guc.solve(case, method, gap=1e-4)
        assert_sound(case, result, best, within)
        assert best is None or result.buses["price"].notna().all()
    radar = guc.RadarMultiplier(steps=25, sweeps=30, lazy_lines=0)
    assert_sound(
        case, guc.solve(case, radar), best, within=np.inf
    )  # it never branches, and these units are few


def on_a_network(seed, **features):
    return next(
        case.replace(losses=True, lines=case.lines.assign(resistance=0.1))
        for case in (random_case(1000 * seed + k, **features) for k in range(50))
        if case.has("lines")
    )


@pytest.mark.parametrize("seed", range(20))
def test_losses_work_beside_every_feature(seed):
    case = on_a_network(seed, head=True) if seed % 5 == 4 else on_a_network(seed, **EVERYTHING)
    best = optimum(case)
    for form in FORMS.values():
        assert_sound(case, guc.solve(case, guc.Auto(**form), gap=1e-3), best, within=0.03)


@in_every_form
@pytest.mark.parametrize("seed", range(10))
def test_an_lmp_is_the_cost_of_a_little_more_load_and_its_parts_add_up(seed, form):
    case = lossy(3 * seed, periods=2).replace(storage=None, shed_price=900, surplus_price=200)
    result = guc.solve(case, guc.Auto(**form), gap=1e-4)
    prices = result.prices
    parts = prices[["energy_price", "congestion_price", "loss_price"]].sum(axis=1)
    assert parts.tolist() == pytest.approx(prices["price"].tolist(), abs=1e-5)
    held = case.with_commitment(result)
    for bus in ("B0", "B2"):
        costs = []
        for change in (-0.05, 0, 0.05):
            load = held.load.copy()
            load.loc[1, bus] += change
            costs.append(guc.solve(held.replace(load=load), gap=1e-7).cost)
        below, above = np.diff(costs) / 0.05
        assert below - 0.03 <= result.wide("prices", "price").loc[1, bus] <= above + 0.03


def test_the_validator_works_the_losses_out_for_itself():
    case = north_and_south()
    result = guc.solve(case)
    assert {v.kind for v in guc.validate(case, guc.solve(case.replace(losses=False))).violations} == {
        "balance"
    }
    result.lines["loss"] += 1
    assert [v.kind for v in guc.validate(case, result).violations] == ["loss"]


def test_a_case_and_a_result_with_losses_are_read_as_they_were_written(tmp_path):
    north_and_south().write(tmp_path / "case")
    case = guc.read_case(tmp_path / "case")
    guc.solve(case).write(tmp_path / "result")
    result = guc.read_result(tmp_path / "result")
    assert result.lines["loss"].item() == pytest.approx(11.1456, abs=1e-3)
    assert result.prices["loss_price"].dtype == float
    assert guc.validate(case, result).ok


@in_every_form
def test_an_edit_may_limit_a_loss_or_a_flow(form):
    for limit in (
        lambda network: network.loss["Tie", 1] <= 2.5,
        lambda network: network.flow["Tie", 1] <= 50,
    ):
        model = guc.build_model(north_and_south())
        model.limit = pyo.Constraint(expr=limit(model.network))
        result = guc.solve(model, guc.Auto(**form), gap=1e-6)
        assert result.cost == pytest.approx(10 * 51.25 + 50 * 51.25, rel=1e-5)
        assert model.network.loss["Tie", 1].value == pytest.approx(2.5, abs=1e-3)


def test_a_restated_loss_is_honoured():
    model = guc.build_model(north_and_south())
    model.network.line_loss["Tie", 1].set_value(model.network.loss["Tie", 1] == 3)
    result = guc.solve(model, guc.Auto(lazy_lines=0))
    assert (result.cost, result.lines["loss"].item()) == pytest.approx((1030, 3))


def test_a_decomposed_model_has_the_losses():
    assert guc.solve(guc.decompose(guc.build_model(north_and_south()))).cost == pytest.approx(
        1111.456, abs=0.01
    )


@pytest.mark.parametrize("seed", range(10))
def test_scenarios_with_losses_have_the_optimum_of_the_extensive_form(seed):
    rng = np.random.default_rng(seed)
    case = lossy(seed, periods=2).replace(shed_price=900, surplus_price=200)
    case = guc.scenarios.combine({name: shaken(case, rng) for name in "ab"})
    best = expected_optimum(case)
    for method in (guc.Auto(), guc.Auto(lazy_lines=0, seed_from=0), guc.Mip(lazy_lines=0)):
        result = guc.solve(case, method, gap=1e-3)
        assert_sound(case, result, best, within=0.01)
        assert result.prices["loss_price"].notna().all()


@pytest.mark.parametrize("buses", [3, 14])
@pytest.mark.parametrize("seed", range(4))
def test_a_simulation_and_its_real_time_have_exact_losses(seed, buses):
    case = lossy(seed, seed % 2 == 1, buses + 1, periods=6).replace(shed_price=900, surplus_price=200)
    actual = shaken(case, np.random.default_rng(seed))
    result = guc.simulate(case, step=3, lookahead=1, actual=actual, gap=0.02)
    assert guc.validate(actual, result).ok
    assert guc.validate(case, guc.simulate(case, step=3, lookahead=1, gap=0.02)).ok
    assert result.lines["loss"].sum() > 0
    assert result.prices["loss_price"].notna().all()


def test_the_cause_of_infeasibility_counts_the_losses():
    case = north_and_south(load=[395]).drop("thermal", "Dear")
    for form in FORMS.values():
        result = guc.solve(case, guc.Auto(**form))
        assert result.status == "infeasible"
        assert "cannot be served" in result.message
