"""No run destroys an earlier one's work, and no broken pipe or full disk loses its own in silence."""

import errno
import os
import signal
import subprocess
import sys

import pytest

import guc_pyomo as guc
from guc_pyomo.results import store
from tests.support.cases import tiny, unit

pytestmark = pytest.mark.filterwarnings("default::guc_pyomo.CaseWarning")


def town(load=(40, 90, 120, 60)):
    return tiny(list(load), unit("Coal", 0, 100, 10), unit("Gas", 0, 100, 40))


COST = 290 * 10 + 20 * 40


@pytest.fixture
def source(tmp_path):
    town().write(tmp_path / "case")
    return tmp_path / "case"


@pytest.fixture
def out(tmp_path):
    """A folder that holds a schedule."""
    guc.solve(town()).write(tmp_path / "out")
    return tmp_path / "out"


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_results_with_no_schedule_keep_each_earlier_schedule(out):
    before = files(out)
    with pytest.warns(guc.CaseWarning, match="has no schedule, so the earlier one is kept in"):
        guc.solve(town(), time_limit=0).write(out)
    guc.solve(town([500])).write(out)  # over no schedule, so there is nothing more to keep
    assert guc.read_result(out).status == "infeasible"
    guc.solve(town([7])).write(out)
    with pytest.warns(guc.CaseWarning, match="earlier-2"):
        guc.solve(town([500])).write(out)
    assert (files(out / "earlier"), guc.read_result(out / "earlier-2").cost) == (before, 70)


@pytest.mark.parametrize("more", [[], ["--checkpoint"]])
def test_the_command_says_where_the_earlier_schedule_is(run, source, out, more):
    before = files(out)
    code, printed = run("solve", source, "--out", out, "--start", out, "--time-limit", 0, *more)
    assert (code, str(out / "earlier") in printed, files(out / "earlier")) == (1, True, before)


def test_a_solve_is_refused_the_folder_of_a_simulation_before_it_starts(run, source, tmp_path):
    guc.simulate(source, 2, 0, out=(out := tmp_path / "out"))
    before = files(out)
    code, printed = run("solve", source, "--out", out)
    assert (code, f"{out}: holds a simulation" in printed) == (2, True)
    with pytest.raises(guc.CaseError, match="holds a simulation"):
        guc.solve(source, checkpoint=out)
    assert files(out) == before


def test_a_solve_and_a_simulation_that_are_written_over_each_other_are_both_kept(out):
    with pytest.warns(guc.CaseWarning, match="is a simulation's"):
        guc.simulate(town(), 2, 0, out=out)
    with pytest.warns(guc.CaseWarning, match="is not a simulation's"):
        guc.solve(town()).write(out)
    kept = [guc.read_result(out / name) for name in ("earlier", "earlier-2")]
    assert [(result.cost, len(result.windows)) for result in kept] == [(COST, 0), (COST, 2)]


def test_ctrl_c_in_the_first_window_leaves_the_earlier_result_in_place(out):
    before = files(out)
    with pytest.warns(guc.CaseWarning, match="still holds the earlier result"):
        stopped = guc.simulate(town(), 2, 0, edit=lambda *_: signal.raise_signal(signal.SIGINT), out=out)
    assert (stopped.cost, files(out)) == (None, before)


def test_a_simulation_that_stops_later_keeps_the_earlier_result(out):
    before = files(out)
    with pytest.warns(guc.CaseWarning, match="kept in"):
        guc.simulate(town([40, 90, 500, 60]), 2, 0, out=out)
    assert files(out / "earlier") == before


def test_a_run_that_dies_after_a_checkpoint_has_kept_the_earlier_schedule(out):
    def die(step):
        if guc.read_result(out).cost != COST:
            raise SystemExit

    before = files(out)
    with pytest.raises(SystemExit):
        guc.solve(guc.example("three-bus"), "radar", gap=0, checkpoint=out, callback=die)
    assert (files(out / "earlier"), guc.read_result(out).status) == (before, "feasible")


def test_a_checkpoint_of_multipliers_alone_leaves_a_schedule_in_place(out, monkeypatch):
    monkeypatch.setattr("guc_pyomo.running.case_driver.CHECKPOINT_EVERY", -1)
    costs, method = [], guc.RadarMultiplier(phases="bound", steps=5)
    with pytest.warns(guc.CaseWarning, match="kept in"):
        guc.solve(
            town(), method, 0, checkpoint=out, callback=lambda _: costs.append(guc.read_result(out).cost)
        )
    assert (set(costs), guc.read_result(out / "earlier").cost) == ({COST}, COST)


def test_a_solve_with_checkpoints_that_reaches_its_gap_leaves_only_its_own_result(out):
    guc.solve(town([200]), checkpoint=out)
    assert (guc.read_result(out).cost, (out / "earlier").exists()) == (5000, False)


@pytest.mark.parametrize("command", [["solve"], ["simulate", "--step=2"]])
def test_the_result_is_written_when_nobody_reads_what_is_printed(source, tmp_path, command):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [sys.executable, "-m", "guc_pyomo", *command, source, "--out", tmp_path / "out"]
    code = subprocess.run(arguments, stdout=writer, stderr=writer).returncode
    os.close(writer)
    assert (code, guc.read_result(tmp_path / "out").cost) == (0, COST)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("export {case} {path}", "model.lp"),
        ("export {case} {path}", "model.mps"),
        ("convert {case} {path}", "copy"),
        ("solve {case} --quiet --out {path}", "new"),
        ("simulate {case} --quiet --out {path}", "new"),
        ("compare {case} --method auto --jobs 1 --out {path}", "new"),
        ("report {out} --out {path}", "page.html"),
    ],
)
def test_a_write_that_runs_out_of_room_names_the_path_and_leaves_no_half_file(
    run, source, out, tmp_path, command, name
):
    import resource

    path, usual = tmp_path / name, resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, usual[1]))
    try:
        code, printed = run(*(word.format(case=source, out=out, path=path) for word in command.split()))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (code, f"Error: {path}" in printed, "too large" in printed) == (2, True, True)
    assert not path.is_file() and not list(path.glob("*.csv"))


def test_a_full_disk_leaves_the_earlier_result_and_a_failed_checkpoint_ends_no_solve(out, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, stage = files(out), store._stage
    monkeypatch.setattr(store, "_stage", full)
    with pytest.raises(guc.CaseError, match="No space left"):
        guc.solve(town([500])).write(out)
    assert files(out) == before
    monkeypatch.setattr(store, "_stage", lambda *_: (setattr(store, "_stage", stage), full()))
    with pytest.warns(guc.CaseWarning, match="checkpoint was not saved"):
        assert guc.solve(town([7]), checkpoint=out).cost == guc.read_result(out).cost == 70
