"""A valid schedule comes early: before any bound where that is slow, and from a dive with a second try."""

import numpy as np
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds import initial_prices
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.algorithms.search import diving, first_schedule
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.methods import radar
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.processes.clock import Clock
from tests.solving.test_random_cases import assert_sound
from tests.support.cases import meshed, random_case, tiny, unit
from tests.support.reference import optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


@pytest.mark.parametrize("seed", range(6))
def test_a_slow_grid_with_prices_on_overloads_has_a_valid_schedule_before_any_bound(seed, monkeypatch):
    monkeypatch.setattr(first_schedule, "SLOW_ENTRIES", 0)
    case = meshed(seed, buses=8, periods=3).replace(shed_price=900, surplus_price=200)
    case = case.replace(lines=case.lines.assign(overload_price=300.0))
    method = guc.Auto(lazy_lines=0)
    first = guc.solve(case, method, callback=lambda step: True)
    assert first.history["phase"].iloc[0] == "first"
    assert first.lower_bound is None
    assert guc.validate(case, first).cost == pytest.approx(first.cost)
    assert_sound(case, guc.solve(case, method, gap=1e-5), optimum(case), within=1e-5)


def test_a_short_time_limit_brings_a_schedule_before_the_first_bound(monkeypatch):
    monkeypatch.setattr(first_schedule, "TIME_FOR_A_DIVE", 1e9)
    case = guc.example("thesis70").window(1, 24)
    hurried, patient = (guc.solve(case, gap=0.01, time_limit=limit) for limit in (200, None))
    assert hurried.history["phase"].iloc[0] == "first"
    assert np.isfinite(hurried.history["cost"].iloc[0])
    assert hurried.status == "optimal"
    assert patient.history["phase"].iloc[0] == "dual"


def test_a_master_that_has_used_half_of_the_time_stops_for_a_schedule():
    case = guc.example("thesis70").window(1, 24)
    run = Run(compile_case(case, Clock(), LazyThresholds()), Clock(200), RunSettings(0.01))

    def age_the_clock(step):
        if step.phase == "dual" and run.clock.elapsed < 100:
            run.clock._began -= 101

    run.history.callback = age_the_clock
    guc.Auto().run(run)
    first = next(step for step in run.history.steps if np.isfinite(step.cost))
    assert first.phase in ("first", "repair")
    assert run.is_done


def test_phase_2_offers_a_repaired_schedule_before_its_sweeps_end(monkeypatch):
    monkeypatch.setattr(radar, "FIRST_REPAIR", 0)
    case = guc.example("thesis70").window(1, 24)
    history = guc.solve(case, "radar", callback=lambda step: step.phase == "augmented").history
    assert np.isfinite(history[history["phase"] == "augmented"]["cost"].iloc[0])


def test_a_dive_reverses_only_the_roundings_that_leave_load_unserved(monkeypatch):
    """Each town needs a fifth of its own unit. Rounding down is right only where a line can bring it."""
    towns = [f"T{k}" for k in range(30)]
    own = [unit(f"U{town}", 0, 100, 20, cost_fixed=100, bus=town) for town in towns]
    lines = [
        {"name": town, "from_bus": "Hub", "to_bus": town, "reactance": 0.1, "capacity": 5 if k % 3 else 50}
        for k, town in enumerate(towns)
    ]
    case = tiny(
        {"Hub": [1e5], **{town: [20] for town in towns}},
        unit("Big", 0, 1e6, 22, bus="Hub"),
        *own,
        lines=lines,
    )
    run = Run(compile_case(case, Clock(), LazyThresholds()), Clock(), RunSettings(1e-2))
    tries = []
    attempt = diving._Dive._try
    monkeypatch.setattr(diving._Dive, "_try", lambda *arguments: tries.append(1) or attempt(*arguments))
    diving.dive(run, Restriction())
    assert run.best.cost == pytest.approx(1e5 * 22 + 20 * (100 + 20 * 20) + 10 * 20 * 22, rel=1e-3)
    assert len(tries) <= 20 + 10, "one try for each reversal, and a few for the batches"


@pytest.mark.parametrize("seed", [211, 206, 213])
@pytest.mark.parametrize("method", [guc.Auto, guc.RadarMultiplier])
def test_rivers_on_a_grid_with_prices_on_overloads_have_a_schedule_after_one_merit_order(
    seed, method, monkeypatch
):
    case = random_case(seed, head=True).replace(shed_price=900, surplus_price=200)
    case = case.replace(lines=case.lines.assign(overload_price=300.0, capacity=case.lines["capacity"] / 10))
    solves = []
    solve_once = initial_prices._solve_once
    monkeypatch.setattr(initial_prices, "_solve_once", lambda *given: solves.append(1) or solve_once(*given))
    first = guc.solve(case, method(lazy_lines=0), callback=lambda step: True)
    assert len(solves) == 1
    assert guc.validate(case, first).cost == pytest.approx(first.cost)


def test_a_long_horizon_has_a_schedule_before_any_bound(monkeypatch):
    monkeypatch.setattr(first_schedule, "LONG_HORIZON", 3)
    case = tiny([50, 150, 50], unit("Base", 10, 100, 10), unit("Peak", 10, 100, 30, cost_fixed=500))
    first = guc.solve(case, callback=lambda step: True)
    assert first.lower_bound is None
    assert first.cost == pytest.approx(200 * 10 + 50 * 30 + 500)
