"""Real runs, stopped in every way, lose nothing."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.interior import Quadratic
from tests.support.cases import ROOT, tiny, unit

THESIS70 = ROOT / "data/thesis70"
GAP = ROOT / "tests/solving/small/real-duality-gap"


@contextmanager
def endless_run(out, *more):
    """No solve proves a gap of zero on this case for many minutes."""
    command = [sys.executable, "-m", "guc_pyomo", "solve", THESIS70, "--gap", "0", "--out", out, *more]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_line(process, wanted):
    assert any(wanted(line) for line in process.stderr), "the run ended first"


@pytest.mark.parametrize("method", ["auto", "radar"])
def test_ctrl_c_writes_the_best_schedule_so_far(tmp_path, method):
    with endless_run(tmp_path, "--method", method) as process:
        wait_for_line(process, lambda line: "%" in line)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
        assert "Traceback" not in process.stderr.read()
    result = guc.read_result(tmp_path)
    assert (result.status, "interrupted" in result.message) == ("feasible", True)
    assert guc.validate(guc.read_case(THESIS70), result).ok
    assert result.buses["price"].notna().all()


def test_ctrl_c_inside_highs_keeps_the_mips_incumbent():
    def interrupt(step):
        if np.isfinite(step.cost):
            signal.raise_signal(signal.SIGINT)

    case = guc.example("three-bus")
    result = guc.solve(case, "mip", gap=0, callback=interrupt)
    assert result.message.endswith("interrupted")
    assert guc.validate(case, result).ok


def test_a_killed_run_leaves_the_earlier_result_whole(tmp_path):
    guc.solve(GAP).write(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with endless_run(tmp_path) as process:
        wait_for_line(process, lambda line: "bound" in line)
    assert guc.read_result(tmp_path).cost == 1800
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_killed_run_leaves_a_checkpoint_that_the_next_one_starts_from(tmp_path):
    with endless_run(tmp_path, "--checkpoint", "--quiet") as process:
        while not (
            (tmp_path / "summary.json").exists() and '"feasible"' in (tmp_path / "summary.json").read_text()
        ):
            assert process.poll() is None
            time.sleep(0.1)
    saved = guc.read_result(tmp_path)
    resumed = guc.solve(THESIS70, "radar", gap=0, start=tmp_path, callback=lambda step: step.phase == "dual")
    assert resumed.cost <= saved.cost * (1 + 1e-7)
    assert resumed.lower_bound == pytest.approx(saved.lower_bound, rel=1e-6)


def test_a_start_from_another_case_is_refused():
    with pytest.raises(guc.ModelError, match="other units"):
        guc.solve(tiny([5], unit("Z", 0, 9)), start=guc.solve(GAP))


def test_a_time_limit_ends_a_solve_with_a_valid_bound():
    result = guc.solve(THESIS70, gap=0, time_limit=4)
    assert "time limit" in result.message
    assert (result.lower_bound or 0) <= 5_526_031.24


def fail(*arguments, **more):
    raise SolverError("planted failure")


def test_a_broken_master_falls_back_on_the_mip(monkeypatch):
    monkeypatch.setattr(Master, "_solve_lp", fail)
    assert guc.solve(GAP).cost == 1800


def test_a_qp_that_does_not_converge_falls_back_on_tangents(monkeypatch):
    monkeypatch.setattr(Quadratic, "solve", lambda *arguments: None)
    assert guc.solve(GAP.parent / "quadratic-cost").cost == pytest.approx(3200, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
def test_a_solver_that_always_fails_ends_in_a_message(monkeypatch, method):
    monkeypatch.setattr(Highs, "solve", fail)
    result = guc.solve(GAP, method)
    assert (result.status, "planted failure" in result.message) == ("no_solution", True)


def test_a_breakdown_after_the_first_schedule_keeps_that_schedule(monkeypatch):
    def break_down(step):
        if np.isfinite(step.cost):
            monkeypatch.setattr(Highs, "solve", fail)

    result = guc.solve(GAP, callback=break_down)
    assert (result.status, result.cost) == ("feasible", 1800)


def test_a_worker_that_is_killed_leaks_no_semaphore():
    code = (
        "from guc_pyomo.processes.executors import LocalProcess, end_local_processes\n"
        "LocalProcess.borrow().submit(exec, 'import pyomo.environ').result()\n"
        "end_local_processes()"
    )
    ended = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
