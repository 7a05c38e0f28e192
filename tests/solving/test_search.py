"""The search for schedules: a schedule comes first, the neighbourhoods adapt, and a second core changes
nothing.
"""

import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from pandas.testing import assert_frame_equal

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.algorithms.search import adaptive, background, from_mix, own_rows
from guc_pyomo.algorithms.search.repair import try_commitment
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.processes.clock import Clock
from tests.support.cases import series, tiny, unit
from tests.support.reference import optimum, plain_optimum


def lumpy(periods=8):
    """Large units with dear starts, so that the tree is needed."""
    large = [
        unit(f"L{i}", 70, 100, 20 + i / 3, cost_fixed=300, startup_cost=2500, min_up=3) for i in range(4)
    ]
    small = [unit(f"S{i}", 15, 40, 40 + i, cost_fixed=90, startup_cost=150, min_up=2) for i in range(4)]
    load = 250 + 120 * np.sin(np.arange(periods) * 0.9)
    return tiny(load, *large, *small, reserves=series(up=0.08 * load))


def test_the_search_beside_the_tree_gives_the_same_result_on_one_thread_as_on_two(monkeypatch):
    started, start = [], background.Background.__init__
    monkeypatch.setattr(background.Background, "__init__", lambda *given: started.append(start(*given)))
    monkeypatch.setattr("guc_pyomo.algorithms.branching.branch_and_price.PATIENCE", 12)
    method = guc.Auto(seed_from=0, branch_from=0, cut_rounds=0)
    one, two = (guc.solve(lumpy(), method, gap=1e-5, threads=threads) for threads in (1, 2))
    assert len(started) >= 4
    assert_frame_equal(one.thermal, two.thermal, check_exact=True)
    assert_frame_equal(*(result.history.drop(columns="seconds") for result in (one, two)), check_exact=True)
    assert one.cost == pytest.approx(optimum(lumpy()), rel=2e-5)


def test_a_stop_in_the_tree_leaves_no_search_running():
    nodes = iter(range(4))
    method = guc.Auto(seed_from=0, branch_from=0, cut_rounds=0)
    result = guc.solve(
        lumpy(), method, 1e-6, threads=2, callback=lambda step: step.phase == "tree" and next(nodes) == 3
    )
    assert "stopped by the callback" in result.message
    assert "guc-search" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("threads", [0, -1, 1.5])
def test_a_number_of_threads_that_makes_no_sense_is_refused(threads):
    with pytest.raises(ValueError, match="threads"):
        guc.solve(lumpy(2), threads=threads)


@pytest.mark.parametrize("rule", ["most_profitable", "window_of_time", "cheapest_to_switch"])
def test_each_neighbourhood_of_the_incumbent_finds_the_unit_that_would_end_the_shedding(rule):
    spares = [unit(f"Spare{i}", 10, 60, 50 + i, cost_fixed=20) for i in range(5)]
    case = tiny([90, 140, 140, 90], unit("Base", 0, 100, 10, must_run=True), *spares, shed_price=5000)
    run = Run(compile_case(case, Clock(), LazyThresholds()), Clock(), RunSettings(1e-4))
    only_base = np.array([[1] * 4] + [[0] * 4] * 5, np.int8)
    assert try_commitment(
        run, run.pricer.solve(np.zeros(len(run.problem.owner)), states=only_base).x, "start"
    )
    master = Master(run, merit_prices(run), 10)
    master.converge(1e-6)
    search = adaptive.Search(run, master, 100)
    adaptive._search(run, getattr(search.neighbourhoods, rule)(search.root, 8), {}, lambda: 100)
    assert run.best.cost == pytest.approx(3800 + 2 * (40 * 50 + 20))


def test_no_capacity_cut_and_no_tree_starts_before_there_is_a_schedule(monkeypatch):
    for failing in ("dive", "round_mix", "repair_by_prices"):
        monkeypatch.setattr(from_mix, failing, lambda *_: None)
    costs, add_cuts = [], Master.add_cuts
    monkeypatch.setattr(
        Master,
        "add_cuts",
        lambda m, accuracy, only_on_single_units=False: (
            add_cuts(m, accuracy, only_on_single_units)
            if only_on_single_units
            else costs.append(m._run.best.cost) or add_cuts(m, accuracy)
        ),
    )
    history = guc.solve(lumpy(5), gap=1e-4).history
    assert history.dropna(subset="cost")["phase"].iloc[0] == "repair"
    assert costs
    assert np.isfinite(costs).all()


def test_a_few_units_over_many_periods_go_to_the_whole_mip_and_still_get_convex_hull_prices():
    units = [
        unit(n, *limits, min_up=2)
        for n, limits in zip("ABC", ((40, 100, 20), (10, 60, 45), (5, 30, 90)), strict=True)
    ]
    case = tiny(
        np.interp(np.linspace(0, 4, 96), range(5), [70, 100, 160, 185, 60]), *units, period_hours=0.25
    )
    result = guc.solve(case, gap=1e-4)
    assert "master" not in set(result.history["phase"])
    assert result.cost == pytest.approx(plain_optimum(guc.build_model(case)), rel=1e-4)
    assert result.prices["convex_hull_price"].notna().all()


def test_units_with_energy_limits_are_held_run_by_run_and_take_over_from_each_other(monkeypatch):
    """Each of four units has fuel for half of the day, and the load takes two of them at a time."""
    monkeypatch.setattr(own_rows, "FEW_FRACTIONAL", 0)
    limited = [unit(f"C{i}", 50, 50, 10, startup_cost=40, initial_hours=1) for i in range(4)]
    model = guc.build_model(tiny([120] * 12, *limited, unit("Rest", 0, 300, 30, cost_quadratic=0.2)))
    model.fuel = pyo.Constraint(range(4), rule=lambda m, i: sum(m.thermal[f"C{i}"].power.values()) <= 6 * 50)
    result = guc.solve(model, gap=0.02)
    assert set(result.history["phase"]) <= {"master", "diving", "dispatch"}
    on = result.wide("thermal", "on").drop(columns="Rest")
    assert on.sum().tolist() == [6] * 4
    assert on.sum(axis=1).tolist() == [2] * 12
    assert result.cost <= 1.02 * plain_optimum(model)


def test_many_inequalities_do_not_send_a_linear_system_to_the_interior_point_method():
    store = {"name": "S", "discharge_max": 20, "energy_max": 40}
    case = tiny(
        [50] * 10, unit("A", 0, 100, 10), storage=[store], reserves=series(up=[5] * 10, down=[5] * 10)
    )
    problem = compile_case(case, Clock(), LazyThresholds())
    assert not Run(
        problem, Clock(), RunSettings(1e-3, guc.Auto(interior_rows=problem.system.rows.size - 1))
    ).has_large_system
    assert Run(problem, Clock(), RunSettings(1e-3, guc.Auto(interior_rows=19))).has_large_system
