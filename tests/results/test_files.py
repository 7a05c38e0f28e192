import json
import os
import random
import subprocess
import sys
import warnings
from dataclasses import fields, replace

import pandas as pd
import pytest

from guc_pyomo.case import CaseError, CaseWarning
from guc_pyomo.results import Result, ensure_writable, read_result, validate

FAILED = Result(status="infeasible", method="mip", message="period 2: load exceeds capacity")


def assert_same(a, b):
    for field in fields(Result):
        left, right = getattr(a, field.name), getattr(b, field.name)
        if isinstance(left, pd.DataFrame):
            pd.testing.assert_frame_equal(left, right, check_exact=True)
        else:
            assert left == right


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("cost", "bound", "gap"),
    [
        (100, 99, 0.01),
        (-100, -101, 0.01),
        (0, 0, 0),
        (0, -1, None),
        (1, float("-inf"), None),
        (None, 1, None),
    ],
)
def test_the_gap_is_relative_to_the_cost_and_the_summary_is_strict_json(tmp_path, cost, bound, gap):
    Result(status="feasible", cost=cost, lower_bound=bound).write(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)["gap"] == gap


def test_a_result_reads_back_to_the_last_digit(result, tmp_path):
    result.write(tmp_path / "new" / "out")
    assert_same(read_result(tmp_path / "new" / "out"), result)


@pytest.mark.parametrize(
    "name", ["=1+1", "'=1", "-5", "@x", "+a", "001", "NA", "<b>", 'a,"b"', "Iguaçu", "'x"]
)
def test_a_name_reads_back_unchanged_and_is_no_formula(result, tmp_path, name):
    result.thermal["unit"] = result.thermal["unit"].replace("Base", name)
    result.write(tmp_path)
    assert_same(read_result(tmp_path), result)
    assert pd.read_csv(tmp_path / "thermal.csv", keep_default_na=False)["unit"][0][0] not in "=+-@"


def test_no_schedule_moves_our_tables_and_keeps_the_users_files(result, tmp_path):
    result.write(tmp_path)
    (tmp_path / "notes.csv").write_text("mine")
    with pytest.warns(CaseWarning, match="kept in"):
        FAILED.write(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["earlier", "history.csv", "notes.csv", "summary.json"]
    assert_same(read_result(tmp_path), FAILED)


@pytest.mark.parametrize("name", ["thermal.csv", "Lines.CSV", "summary.json", "prices.csv"])
def test_a_file_that_we_did_not_write_is_never_lost(result, tmp_path, name):
    (tmp_path / name).write_text('{"status": "mine"}')
    before = contents(tmp_path)
    for attempt in (ensure_writable, result.write, FAILED.write):
        with pytest.raises(CaseError, match=name):
            attempt(tmp_path)
    assert contents(tmp_path) == before


def test_a_table_that_the_user_changed_is_never_lost(result, tmp_path):
    result.write(tmp_path)
    (tmp_path / "lines.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(CaseError, match=r"lines\.csv: was changed"):
        FAILED.write(tmp_path)
    assert contents(tmp_path) == before


def test_a_cases_own_folder_is_refused_but_one_inside_it_is_not(case, result, tmp_path):
    case.write(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(CaseError, match="holds a case"):
        result.write(tmp_path)
    ensure_writable(tmp_path / "result")
    assert contents(tmp_path) == before
    assert not (tmp_path / "result").exists()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").write_text("mine")
    for path in (tmp_path / "out", tmp_path / "out" / "deeper"):
        with pytest.raises(CaseError, match="is a file"):
            ensure_writable(path)


def test_a_full_disk_leaves_the_earlier_result(result, tmp_path, monkeypatch):
    result.write(tmp_path)
    before = contents(tmp_path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(CaseError, match="No space left"):
        replace(result, cost=1.0).write(tmp_path)
    assert contents(tmp_path) == before


def test_ctrl_c_while_files_are_moved_completes_the_move(result, tmp_path, monkeypatch):
    FAILED.write(tmp_path / "out")
    result.write(tmp_path / "expected")
    move = os.replace

    def interrupted(*paths):
        move(*paths)
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        result.write(tmp_path / "out")
    assert contents(tmp_path / "out") == contents(tmp_path / "expected")


# Writes the new result over copies of the old one, and is killed one file operation later each time.
KILLED_WRITERS = """
import itertools, os, shutil, signal, sys
from guc_pyomo.results import read_result

new = read_result("new")
for step in itertools.count():
    shutil.copytree("old", f"killed{step}")
    if not os.fork():
        count = itertools.count()
        def hook(event, _):
            if event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir") and next(count) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        new.write(f"killed{step}")
        os._exit(0)
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_step_leaves_one_whole_result_and_a_writable_folder(result, tmp_path):
    new = replace(result, cost=5.0, thermal=result.thermal.assign(power=1.0), uplift=None, prices=None)
    result.write(tmp_path / "old")
    new.write(tmp_path / "new")
    subprocess.run([sys.executable, "-c", KILLED_WRITERS], cwd=tmp_path, check=True)
    costs = set()
    for folder in tmp_path.glob("killed*"):
        left = read_result(folder)
        costs.add(left.cost)
        assert_same(left, new if left.cost == new.cost else result)
        with warnings.catch_warnings(action="ignore"):
            FAILED.write(folder)
        assert set(os.listdir(folder)) - {"earlier"} == {"history.csv", "summary.json"}
    assert costs == {result.cost, new.cost}


def test_a_schedule_saved_again_by_a_spreadsheet_can_be_checked(case, result, tmp_path):
    result.write(tmp_path)
    result.hydro.to_csv(tmp_path / "hydro.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert validate(case, read_result(tmp_path)).ok


def test_what_is_no_result_is_refused_by_name(result, tmp_path):
    with pytest.raises(CaseError, match=r"no summary\.json"):
        read_result(tmp_path)
    result.write(tmp_path)
    (tmp_path / "lines.csv").write_text("period,line,flow\n,AB,1\n")
    with pytest.raises(CaseError, match="column period: every row needs"):
        read_result(tmp_path)
    (tmp_path / "lines.csv").write_text("period,line,flow\n1,AB,much\n")
    (tmp_path / "hydro.csv").unlink()
    with pytest.raises(CaseError, match=r'(?s)hydro\.csv: no such.*row 2, column flow: "much"'):
        read_result(tmp_path)


def test_a_mangled_result_is_refused_or_can_be_checked(case, result, tmp_path):
    result.write(tmp_path)
    files, rng, outcomes = sorted(contents(tmp_path).items()), random.Random(0), set()
    for _ in range(80):
        name, data = rng.choice(files)
        at = rng.randrange(len(data))
        junk = rng.choice([b"", b",", b'"', b"\n", b"\xff", b"\0", b"inf", b"1e999", b"[", b"x"])
        (tmp_path / name).write_bytes(data[:at] + junk + data[at + rng.choice([0, 1, 9, 999]) :])
        try:
            outcomes.add(validate(case, read_result(tmp_path)).ok)
        except CaseError:
            outcomes.add("refused")
        (tmp_path / name).write_bytes(data)
    assert outcomes == {True, False, "refused"}


def test_time_stamps_across_a_clock_change_are_read_back_in_their_zone(tmp_path):
    stamps = pd.date_range("2031-03-30", periods=4, freq="h", tz="Europe/Oslo")
    costs = pd.DataFrame({"period": [1, 2, 3, 4], "category": "Coal", "cost": 1.0, "time": stamps})
    Result(status="feasible", cost=4, costs=costs).write(tmp_path)
    assert read_result(tmp_path).costs["time"].dt.hour.tolist() == [0, 1, 3, 4]
