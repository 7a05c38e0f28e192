"""Local processes, and a real Dask scheduler with its workers on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor
from importlib import import_module

import pyomo.environ as pyo
import pytest
from distributed import Client

import guc_pyomo as guc
from guc_pyomo.processes.executors import LocalProcess
from guc_pyomo.running import batch
from guc_pyomo.subproblems import workers as unit_blocks
from tests.support.cases import ROOT, tiny, unit

SMALL = ROOT / "tests/solving/small"


@pytest.fixture
def cluster(tmp_path):
    file = tmp_path / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path]
    commands = [["scheduler", "--port", "0"], worker, worker]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *command, *common], **quiet) for command in commands
    ]
    try:
        with Client(scheduler_file=str(file), timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield client, json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def edited_model():
    units = [unit(f"U{i}", 20, 60, 10 + 4 * i, cost_fixed=50, startup_cost=100) for i in range(4)]
    model = guc.build_model(tiny([70, 150, 60, 170, 90], *units))
    for block in model.thermal.values():
        block.fuel_left = pyo.Var(bounds=(0, 170))
        block.fuel_limit = pyo.Constraint(expr=sum(block.power.values()) + block.fuel_left == 170)
    return model


def states_held(client):
    return client.run(lambda: len(import_module("guc_pyomo.processes.worker").held)).values()


def test_dask_workers_keep_their_blocks_and_a_killed_one_changes_nothing(cluster):
    client, _, workers = cluster
    kept = []

    def kill_one(step):
        if step.iteration == 3:
            kept.extend(states_held(client))
            workers[0].kill()

    method = guc.RadarMultiplier("bundle", phases="bound")
    result = guc.solve(edited_model(), method, executor=client.get_executor(pure=False), callback=kill_one)
    assert sum(kept) >= 4
    assert len(result.history) > 3
    assert result.lower_bound == pytest.approx(guc.solve(edited_model(), method).lower_bound, rel=1e-4)


def test_scenarios_stay_on_their_workers_and_survive_the_loss_of_one(cluster):
    client, _, workers = cluster
    case, method, held = guc.example("producer").window(15, 20), guc.Auto(seed_from=0), []

    def kill_a_worker(step):
        if not held:
            held.extend(states_held(client))
            workers[0].kill()

    result = guc.solve(case, method, executor=client, callback=kill_a_worker)
    here = guc.solve(case, method, threads=1)
    assert held == [2, 2]
    assert (result.cost, result.lower_bound) == (here.cost, here.lower_bound)


def test_cases_on_a_scheduler_survive_a_bad_case_and_a_killed_worker(cluster, tmp_path):
    client, address, workers = cluster
    names = ["hot-start", "line-to-unknown-bus", "quadratic-cost", "real-duality-gap", "water-travel-time"]
    command = [
        sys.executable,
        "-m",
        "guc_pyomo",
        "solve",
        *[SMALL / name for name in names],
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen([*command, "--scheduler", address], stdout=subprocess.DEVNULL) as process:
        while sum(map(bool, client.processing().values())) < 2:
            assert process.poll() is None
            time.sleep(0.02)
        workers[0].kill()
        assert process.wait() == 2
    costs = [guc.read_result(tmp_path / "out" / name).cost for name in names if name != "line-to-unknown-bus"]
    assert costs == pytest.approx([900, 3200, 1800, 500])


def test_slow_blocks_move_to_local_processes(monkeypatch):
    used = []
    monkeypatch.setattr(unit_blocks, "PATIENCE", 0.0)
    monkeypatch.setattr(unit_blocks, "can_start_processes", lambda: True)
    borrow = LocalProcess.borrow
    monkeypatch.setattr(LocalProcess, "borrow", lambda: used.append(borrow()) or used[-1])
    result = guc.solve(edited_model(), gap=1e-6, threads=2)
    assert used
    assert result.cost == pytest.approx(guc.solve(edited_model(), "mip", gap=1e-6).cost)


def test_a_broken_executor_leaves_the_work_to_this_process(caplog):
    class Broken(Executor):
        def submit(self, *arguments):
            raise ConnectionError("gone")

    assert guc.solve(edited_model(), executor=Broken()).status == "optimal"
    assert "The executor failed" in caplog.text


def test_a_task_that_kills_its_local_worker_does_not_lose_the_others():
    deadly = {"problem": SMALL / "hot-start", "callback": lambda step: os.kill(os.getpid(), signal.SIGKILL)}
    tasks = [{"problem": SMALL / "hot-start"}, deadly, {"problem": SMALL / "real-duality-gap"}]
    outcomes = dict(batch.solve_all(tasks, jobs=2))
    assert (outcomes[0].cost, outcomes[2].cost) == (900, 1800)
    assert isinstance(outcomes[1], Exception)


def test_an_adequacy_study_on_a_scheduler_has_the_answer_of_one_core(cluster, run, tmp_path):
    _, address, _ = cluster
    guc.example("rts79").window(8000, 8736).write(tmp_path / "case")
    for name, where in (("here", ["--jobs", 1]), ("there", ["--scheduler", address])):
        code, text = run("adequacy", tmp_path / "case", "--samples", 1100, "--out", tmp_path / name, *where)
        assert code == 0 and "failed" not in text
    for table in ("indices.csv", "events.csv"):
        assert (tmp_path / "here" / table).read_text() == (tmp_path / "there" / table).read_text()
