"""What an edit adds to the objective is in the result, with each period counted once."""

import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.simulation import saving
from tests.support.cases import tiny, unit

LOAD = [10, 20, 30, 40, 50, 60, 70]
ENERGY, BASE = sum(LOAD), 10 * sum(LOAD) + 7 * 4
CASE = tiny(LOAD, unit("G", 0, 100, 10, cost_fixed=4))


def carbon_price(model, window):
    model.cost.expr += 3 * sum(model.thermal["G"].power.values())


def dearer_fuel(model, window):
    model.thermal["G"].cost_linear = 13


def doubled(model, window):
    model.cost.deactivate()
    model.twice = pyo.Objective(expr=2 * model.cost.expr)


def own_variable(model, window):
    model.tonnes = pyo.Var(model.periods, ["CO2"], bounds=(0, 999))
    model.emitted = pyo.Constraint(
        model.periods, rule=lambda m, t: m.tonnes[t, "CO2"] >= m.thermal["G"].power[t]
    )
    model.cost.expr += 3 * sum(model.tonnes.values())


def fixed_variable(model, window):
    model.fee = pyo.Var(range(1, window.n_periods + 1))
    for t, fee in model.fee.items():
        fee.fix(window.first + t - 1)
    model.cost.expr += sum(model.fee.values())


def squares(model, window):
    model.cost.expr += sum(power**2 for power in model.thermal["G"].power.values())


def off_target(model, window):
    power = model.thermal["G"].power
    model.cost.expr += 2 * sum((power[t] - window.first - t + 1) ** 2 for t in model.periods)
    model.cost.expr += sum(3 * (window.first + t - 1 - power[t]) for t in model.periods)


def exponentials(model, window):
    model.cost.expr += 2 * sum(pyo.exp(power / 50) for power in model.thermal["G"].power.values())


@pytest.mark.parametrize(
    ("edit", "added"),
    [
        (carbon_price, 3 * ENERGY),
        (dearer_fuel, 3 * ENERGY),
        (doubled, BASE),
        (own_variable, 3 * ENERGY),
        (fixed_variable, sum(range(1, 8))),
        (squares, sum(mw**2 for mw in LOAD)),
        (off_target, sum(2 * (mw - t) ** 2 + 3 * (t - mw) for t, mw in enumerate(LOAD, start=1))),
        (exponentials, 2 * sum(pyo.exp(mw / 50) for mw in LOAD)),
    ],
)
def test_each_period_of_an_added_cost_counts_once(edit, added):
    result = guc.simulate(CASE, 2, 3, 1e-6, edit)
    assert result.cost == pytest.approx(BASE + added)
    assert result.windows["cost"].sum() == pytest.approx(BASE + added)
    assert result.costs.groupby("category")["cost"].sum()["Added by the edit"] == pytest.approx(added)
    assert not result.warnings


def peak_charge(model, window):
    model.peak = pyo.Var(bounds=(0, 100))
    model.above = pyo.Constraint(model.periods, rule=lambda m, t: m.peak >= m.thermal["G"].power[t])
    model.cost.expr += 2 * model.peak


def test_a_cost_of_no_one_period_is_shared_out_and_named_in_a_warning():
    result = guc.simulate(CASE, 3, 1, 1e-6, peak_charge)
    assert result.cost == pytest.approx(BASE + 2 * (40 * 3 / 4 + 70 * 3 / 4 + 70))
    (warning,) = result.warnings
    assert "on peak belongs to no one period" in warning


def test_a_water_value_from_an_edit_is_charged_on_the_water_used_and_targets_cost_nothing():
    lake = {"name": "Lake", "volume_max": 9, "volume_initial": 5, "volume_final": 4.8, "discharge_max": 10}
    case = tiny(LOAD, unit("G", 0, 100, 10), reservoirs=[lake | {"p_max": 10, "productivity": 1}])

    def valued(model, window):
        model.hydro["Lake"].water_value = 100

    for edit, price in ((valued, 100), (lambda model, window: None, 0)):
        result = guc.simulate(case, 2, 2, 1e-6, edit)
        used = 5 - result.hydro["volume"].iloc[-1]
        assert used == pytest.approx(0.2)
        assert result.cost == pytest.approx(10 * result.thermal["power"].sum() + price * used)


@pytest.mark.parametrize("saved_by_release_2", [False, True])
def test_a_resumed_run_keeps_the_added_costs_or_says_that_it_lacks_them(
    saved_by_release_2, tmp_path, monkeypatch
):
    save = saving.Folder.save

    def save_and_fail(folder, part):
        if saved_by_release_2:
            part.windows = part.windows.drop(columns="edit_cost")
        save(folder, part)
        raise RuntimeError("power cut")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="power cut"):
        patch.setattr(saving.Folder, "save", save_and_fail)
        guc.simulate(CASE, 2, 1, 1e-6, carbon_price, out=tmp_path)
    result = guc.simulate(CASE, 2, 1, 1e-6, carbon_price, out=tmp_path)
    assert result.cost == pytest.approx(BASE + 3 * (ENERGY - 30 * saved_by_release_2))
    assert any("up to period 2 is left out" in text for text in result.warnings) == saved_by_release_2


def test_a_fractional_commitment_is_refused_unless_it_lies_in_the_look_ahead():
    case = tiny([30] * 4, unit("Big", 60, 90, 10, cost_fixed=90), unit("Small", 0, 50, 70))

    def relaxed_from(first):
        def edit(model, window):
            block = model.management["Big"]
            for t in range(first, window.n_periods + 1):
                block.on[t].domain = block.start[t].domain = block.stop[t].domain = pyo.UnitInterval

        return edit

    with pytest.raises(guc.ModelError, match=r'commitment of unit "Big".* in period 1'):
        guc.simulate(case, 1, 1, 0, relaxed_from(1))
    assert guc.simulate(case, 1, 1, 0, relaxed_from(2)).cost == pytest.approx(4 * 30 * 70)
