import gc
import subprocess
import sys

import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import guc_pyomo as guc
from guc_pyomo.algorithms import history
from guc_pyomo.algorithms.run import Run
from tests.support.cases import n_units, tiny, unit

METHODS = {
    "auto": guc.Auto(seed_from=0, branch_from=0, work=5),
    "radar": guc.RadarMultiplier(steps=30, sweeps=40),
    "mip": guc.Mip(head_start_from=0),
}


@pytest.mark.parametrize("name", METHODS)
def test_a_solve_beside_a_busy_process_gives_the_same_schedule_and_history(name):
    case = guc.example("three-bus")
    first = guc.solve(case, METHODS[name], gap=5e-4)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            second = guc.solve(case, METHODS[name], gap=5e-4)
        finally:
            busy.kill()
    assert len(first.history) > 3
    assert_frame_equal(first.thermal, second.thermal, check_exact=True)
    assert_frame_equal(
        *(result.history.drop(columns="seconds") for result in (first, second)), check_exact=True
    )


@pytest.mark.parametrize(("limit", "is_said"), [(None, True), (200, False)])
def test_a_solve_with_no_time_limit_says_when_it_has_stopped_gaining(limit, is_said, monkeypatch, caplog):
    monkeypatch.setattr(history, "STALL", 0.0)
    guc.solve(n_units(10), guc.RadarMultiplier(steps=20, sweeps=20), gap=1e-7, time_limit=limit)
    assert ("Ctrl-C ends the solve" in caplog.text and "ask for a gap of" in caplog.text) == is_said


def test_a_loop_of_solves_does_not_keep_the_earlier_ones():
    case, thresholds = tiny([50, 60], unit("A", 10, 100, 20)), gc.get_threshold()
    gc.collect()
    before = sum(type(thing) is Run for thing in gc.get_objects())
    for _ in range(6):
        guc.solve(case)
    assert sum(type(thing) is Run for thing in gc.get_objects()) <= before + 1
    assert gc.get_threshold() == thresholds


def test_blas_has_one_thread_during_a_solve_and_its_own_number_afterwards():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    during = set()
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        guc.solve(tiny([50], unit("A", 10, 100, 20)), callback=lambda step: during.update(blas_threads()))
        assert (during, blas_threads()) == ({1} if before else set(), before)
