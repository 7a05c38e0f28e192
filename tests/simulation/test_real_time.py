"""Commit on a forecast, then dispatch against actual values."""

import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.case.scenarios import series_of
from guc_pyomo.simulation.real_time import model as dispatch_model
from guc_pyomo.simulation.real_time import step
from guc_pyomo.simulation.saving import Folder
from tests.support.cases import ROOT, random_case, tiny, unit
from tests.support.mixtures import priced
from tests.support.reference import optimum
from tests.support.scenarios import VARIED, shaken, with_quick_units
from tests.support.studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
SLOW_UNIT = ROOT / "tests" / "solving" / "small-3" / "slow-unit-stays-off"


@pytest.fixture(scope="module")
def morning():
    return guc.example("windy-week").window(25, 36), guc.example("windy-week-actual").window(97, 144)


def random_pair(seed):
    """A forecast and an actual case that prices every shortfall. No inflow is lower than forecast."""
    rng = np.random.default_rng([seed, 27])
    with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
        if seed % 3 == 0:
            case = random_study(seed, plants=seed % 2 == 0)
        else:
            case = random_case(
                seed, head=seed % 5 == 0, hourly=seed % 4 == 1, devices=True, secure=seed % 7 == 0
            )
        forecast = with_quick_units(priced(case), rng)
        fine = forecast.resample(forecast.period_hours / (1 + seed % 2))
        return forecast, shaken(fine, rng).replace(inflows=fine.inflows if fine.has("inflows") else None)


def run(forecast, actual, **more):
    dt = forecast.period_hours
    return guc.simulate(
        forecast, 2 * dt, forecast.n_periods * dt, actual=actual, dispatch_lookahead=dt, **more
    )


def test_a_slow_unit_that_was_not_committed_stays_off():
    result = guc.simulate(SLOW_UNIT / "forecast", actual=SLOW_UNIT / "actual")
    assert (result.cost, result.day_ahead.cost) == pytest.approx((6500, 4000))


@pytest.mark.parametrize("seed", range(1000, 1040))
def test_the_result_is_valid_keeps_the_commitment_and_sees_no_later_value(seed):
    forecast, actual = random_pair(seed)
    best = guc.solve(actual, "mip", 0.01)
    for case, result in ((forecast, guc.solve(forecast, "mip", 0.5)), (actual, best)):
        if result.cost is None:
            assert result.status == "infeasible" and optimum(case) is None
            return
    result = run(forecast, actual)
    assert result.cost is not None, result.message
    assert guc.validate(actual, result).ok and result.cost >= best.lower_bound - 1e-3
    assert result.costs["cost"].sum() == pytest.approx(result.cost, rel=1e-7, abs=1e-4)
    held = actual.with_commitment(result.day_ahead).thermal_commitment
    slow = actual.thermal.index[~actual.thermal["quick_start"].astype(bool)]
    assert (result.wide("thermal", "on")[slow].to_numpy() == held[slow].to_numpy()).all()

    known, changes = actual.n_periods // 2 + seed % 2, {}
    for name, frame in series_of(actual).items():
        if name in VARIED and name != "inflows":
            changes[name] = frame.mul(np.where(frame.index > known, 1.2, 1.0), axis=0)
    other = run(forecast, actual.replace(**changes))
    for table in ("thermal", "buses", "storage", "hydro"):
        ours, theirs = (getattr(each, table).query(f"period <= {known}") for each in (result, other))
        pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("few_columns", [0, 10**6], ids=["rounded", "mip"])
def test_a_model_that_serves_many_dispatches_agrees_with_a_model_for_each(morning, monkeypatch, few_columns):
    monkeypatch.setattr(dispatch_model, "FEW_COLUMNS", few_columns)
    forecast, actual = (case.drop("storage", "Battery") for case in morning)  # its timing is not unique
    actual = actual.replace(load=1.12 * actual.load)
    many = guc.simulate(forecast, actual=actual)
    monkeypatch.setattr(step, "DISPATCHES", 1)
    assert many.wide("thermal", "on")["Turbine 1"].any()
    assert many.cost == pytest.approx(guc.simulate(forecast, actual=actual).cost, rel=1e-5)


def test_a_true_forecast_and_a_whole_look_ahead_give_the_optimum(morning):
    case = morning[0]
    result = guc.simulate(case, actual=case, gap=1e-6, dispatch_lookahead=24)
    assert result.cost == pytest.approx(guc.solve(case, gap=1e-6).cost, rel=1e-5)


def test_only_a_quick_start_unit_is_started_and_the_accounts_have_two_settlements(tmp_path):
    units = unit("Base", 0, 100, 10), unit("Slow", 20, 50, 20, cost_fixed=5, initial_hours=-9)
    quick = unit("Quick", 0, 50, 60, cost_fixed=5, initial_hours=-9, quick_start=True)
    result = guc.simulate(tiny([80, 80], *units, quick), actual=tiny([70, 130], *units, quick))
    assert result.wide("thermal", "power").to_numpy().tolist() == [[70, 0, 0], [100, 0, 30]]
    revenue = result.accounts.set_index("device")["energy_revenue"]
    assert revenue["Base"] == pytest.approx(160 * 10 - 10 * 10 + 20 * 60)
    assert (revenue["Quick"], revenue.sum()) == pytest.approx((30 * 60, 0))
    result.write(tmp_path / "out")
    guc.read_result(tmp_path / "out").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "1,905 more than" in page and "1 start" in page
    result.write(tmp_path / "out.xlsx")
    assert guc.read_result(tmp_path / "out.xlsx").day_ahead.cost == pytest.approx(1600)


def test_a_unit_ramps_down_in_time_for_a_stop_that_no_dispatch_sees():
    units = (
        unit("Steam", 40, 100, 10, ramp_down=40, initial_hours=5, initial_power=100),
        unit("Dear", 0, 100, 50),
    )
    forecast = tiny([100, 100, 100, 10], *units)
    result = guc.simulate(forecast, actual=forecast.resample(0.25), dispatch_lookahead=0)
    assert result.wide("thermal", "power")["Steam"].tolist()[6:13] == pytest.approx(
        [100, 90, 80, 70, 60, 50, 0]
    )


def test_a_sudden_outage_is_not_foreseen_unless_the_unit_could_not_meet_it():
    outage = pd.DataFrame({"device": ["Base"], "first": [4], "last": [4], "available": [0]})
    for ramp, is_told in ((np.nan, False), (30, True)):
        base = unit("Base", 0, 100, 10, ramp_down=ramp, initial_hours=5, initial_power=90)
        forecast = tiny([90] * 6, base, unit("Dear", 0, 100, 50, must_run=True))
        result = guc.simulate(forecast, actual=forecast.replace(outages=outage))
        assert result.wide("thermal", "power")["Base"].tolist()[2:4] == pytest.approx(
            [30 if is_told else 90, 0]
        )
        assert any("taken as known" in text for text in result.warnings) == is_told


def test_a_store_keeps_to_the_plan_but_saves_load_from_being_shed():
    store = pd.DataFrame({"name": ["S"], "discharge_max": 20, "energy_max": 40, "energy_initial": 20})
    units = unit("Base", 50, 100, 10, must_run=True), unit("Dear", 0, 10, 30, must_run=True)
    forecast = tiny([80] * 6, *units, storage=store.assign(discharge_cost=1), shed_price=1000)
    actual = forecast.replace(load=forecast.load.mul([1.3, 1.5, 1, 1, 1, 1], axis=0))
    result = guc.simulate(forecast, actual=actual, dispatch_lookahead=0)
    assert result.storage["discharge"].tolist()[:2] == pytest.approx([0, 10])
    assert result.buses["shed"].sum() == 0


def test_a_run_with_no_prices_stops_with_the_time_and_the_cause_and_keeps_what_it_has(morning, tmp_path):
    forecast, actual = (case.replace(shed_price=None) for case in morning)
    actual = actual.replace(load=actual.load.mul(np.where(actual.load.index == 11, 9, 1), axis=0))
    result = guc.simulate(forecast, step=2, actual=actual, out=tmp_path)
    assert result.cost is None and "2031-03-04 02:30" in result.message and "load" in result.message
    assert guc.read_result(tmp_path / "partial").buses["period"].max() == 10


def test_a_slow_unit_that_is_off_still_gives_offline_reserve():
    products = pd.DataFrame({"name": ["Standby"], "direction": "up", "offline": True, "shortfall_price": 100})
    units = unit("Base", 0, 100, 10), unit("Spare", 20, 50, 90, initial_hours=-9, offline_reserve_max=30)
    case = tiny([100, 100], *units, reserve_products=products, reserves={"Standby": [30, 30]})
    result = guc.simulate(case, actual=case.resample(0.5))
    assert result.cost == pytest.approx(2000)
    assert guc.solve(case.with_commitment(result.day_ahead)).cost == pytest.approx(2000)


def test_a_start_up_trajectory_is_followed_from_one_model_to_the_next(monkeypatch):
    monkeypatch.setattr(step, "DISPATCHES", 1)
    steps = pd.DataFrame({"unit": "Steam", "kind": "start", "hours": [2, 1], "power": [10, 30]})
    units = unit("Steam", 50, 100, 10, initial_hours=-9, min_down=2), unit("Dear", 0, 100, 50)
    case = tiny([80] * 4, *units, trajectories=steps)
    result = guc.simulate(case, step=1, lookahead=3, actual=case.resample(0.5), dispatch_lookahead=0)
    assert result.wide("thermal", "power")["Steam"].tolist() == pytest.approx(
        [10, 10, 30, 30, 80, 80, 80, 80]
    )


def test_a_combined_cycle_ramps_in_time_for_its_next_configuration():
    units = (
        unit("Big", 60, 200, 10, initial_hours=9),
        unit("Small", 20, 80, 10, initial_hours=-9),
        unit("Dear", 0, 200, 50),
    )
    plant = pd.DataFrame({"unit": ["Big", "Small"], "plant": "CC", "to_off": False})
    moves = pd.DataFrame({"from_unit": ["Big"], "to_unit": "Small", "ramp": 120})
    case = tiny([170, 50], *units, configurations=plant, transitions=moves, shed_price=500, surplus_price=10)
    case = case.replace(thermal_commitment=pd.DataFrame({"Small": [0, 1]}))
    result = guc.simulate(case, actual=case.resample(0.5), dispatch_lookahead=0)
    assert result.wide("thermal", "power")["Big"].tolist() == pytest.approx([170, 140, 0, 0])


def test_released_reserve_is_not_held(morning):
    result = guc.simulate(morning[0].window(1, 3), actual=morning[1].window(1, 12), release=["spinning"])
    assert result.reserve_awards.empty and not result.day_ahead.reserve_awards.empty


def test_a_killed_run_resumes_to_the_same_result(morning, tmp_path, monkeypatch):
    options, save = {"step": 4, "lookahead": 4, "actual": morning[1]}, Folder.save

    def save_and_die(folder, part):
        save(folder, part)
        if part.windows["first"].iloc[0] > 1:
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Folder, "save", save_and_die)
        guc.simulate(morning[0], out=tmp_path, **options)
    with pytest.raises(guc.CaseError, match="another dispatch_lookahead"):
        guc.simulate(morning[0], out=tmp_path, dispatch_lookahead=2, **options)
    resumed, whole = guc.simulate(morning[0], out=tmp_path, **options), guc.simulate(morning[0], **options)
    pd.testing.assert_frame_equal(resumed.thermal, whole.thermal)
    pd.testing.assert_frame_equal(resumed.accounts, whole.accounts)
    assert guc.read_result(tmp_path / "day-ahead").cost == pytest.approx(whole.day_ahead.cost)


def test_an_edit_holds_in_both_stages_and_its_cost_counts(morning):
    stages = set()

    def edit(model, window):
        stages.add(window.stage)
        coal = model.thermal["Coal"].power
        model.cap = pyo.Constraint(model.periods, rule=lambda _, t: coal[t] <= 190)
        model.cost.expr += 2 * window.period_hours * sum(coal.values())

    result = guc.simulate(morning[0].window(1, 2), actual=morning[1].window(1, 8), edit=edit)
    coal = result.wide("thermal", "power")["Coal"]
    assert stages == {"day-ahead", "real-time"} and coal.max() <= 190 + 1e-6
    assert result.costs.query("kind == 'edit'")["cost"].sum() == pytest.approx(2 * 0.25 * coal.sum())


def test_a_forecast_with_scenarios_commits_for_the_risk():
    units = unit("Base", 0, 100, 10), unit("Slow", 0, 50, 20, cost_fixed=100, initial_hours=-9)
    low, high = (tiny([mw] * 4, *units, shed_price=1000) for mw in (60, 130))
    hedged = guc.simulate(guc.scenarios.combine({"low": low, "high": high}), step=2, lookahead=1, actual=high)
    assert hedged.cost == pytest.approx(4 * (1000 + 600 + 100))
    assert hedged.day_ahead.cost == pytest.approx(4 * ((600 + 1600) / 2 + 100))
    assert guc.simulate(tiny([95] * 4, *units, shed_price=1000), actual=high).buses["shed"].sum() == 120


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: case.window(1, 44), "covers 11 hours, but the forecast covers 12"),
        (lambda case: case.drop("thermal", "Coal"), 'thermal: only the forecast has "Coal"'),
        (lambda case: case.resample(2), "neither the forecast's 1 h nor a whole fraction"),
        (lambda case: guc.example("windy-week-actual").window(1, 48), "starts at 2031-03-03"),
    ],
)
def test_cases_that_do_not_belong_together_are_refused(morning, change, words):
    with pytest.raises(guc.CaseError, match=words):
        guc.simulate(morning[0], actual=change(morning[1]))


def test_resampling_keeps_energy_ramps_and_time_stamps(morning):
    forecast, actual = morning
    hourly, fine = actual.resample(period_hours=1), forecast.resample(period_hours=0.25)
    assert hourly.timestamps.equals(forecast.timestamps) and fine.timestamps.equals(actual.timestamps)
    assert hourly.load.sum().sum() == pytest.approx(0.25 * actual.load.sum().sum())
    assert fine.thermal.equals(forecast.thermal)
    pd.testing.assert_frame_equal(fine.resample(1).renewable_max, forecast.renewable_max)
    with pytest.warns(guc.CaseWarning, match="min_up: is rounded up to whole periods"):
        forecast.resample(3)
    with pytest.raises(guc.CaseError, match="neither a whole multiple nor a whole fraction"):
        forecast.resample(0.4)
