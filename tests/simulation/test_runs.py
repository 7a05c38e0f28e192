"""Saving, stopping and resuming a simulation; several at once; and the report of a long one."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.simulation import saving
from tests.support.cases import tiny, unit

KILLED = """
import os, sys, guc_pyomo as guc
from guc_pyomo.results import store
finish = store._finish
def die_while_saving(folder):
    if folder.name == "000003" and (folder / ".guc-committed").exists():
        os._exit(9)
    finish(folder)
store._finish = die_while_saving
guc.simulate(sys.argv[1], 2, 1, out=sys.argv[2])
"""


def dated(load, start="2031-01-31 21:00", freq="h", **tables):
    units = [
        unit("Coal", 20, 80, 10, min_up=3, min_down=2, ramp_up=30, startup_cost=50),
        unit("Oil", 0, 90, 90),
    ]
    stamps = pd.date_range(start, periods=len(load), freq=freq)
    thermal = pd.DataFrame(units).assign(category=["Coal", "Oil"])
    return guc.Case(load=pd.DataFrame({"system": load}, stamps), thermal=thermal, **tables)


@pytest.fixture
def case():
    store = pd.DataFrame([{"name": "B", "discharge_max": 10, "energy_max": 20}])
    return dated([40, 90, 120, 60, 30, 100, 110, 50], storage=store)


def test_a_killed_run_is_resumed_by_the_command_and_passes_the_validator(case, tmp_path):
    source, out = tmp_path / "case", tmp_path / "out"
    case.write(source)
    assert subprocess.run([sys.executable, "-c", KILLED, source, out]).returncode == 9
    command = [
        sys.executable,
        "-m",
        "guc_pyomo",
        "simulate",
        source,
        "--out",
        out,
        "--step=2",
        "--lookahead=1",
    ]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "50%  2031-02-01 01:00" in ended.stderr.splitlines()[0]
    result = guc.read_result(out)
    assert guc.validate(case, result).ok
    assert result.windows["first"].tolist() == [1, 3, 5, 7]
    assert result.costs["period"].unique().tolist() == [1, 3, 4, 5, 7]  # February begins in period 4
    assert result.thermal["time"].iloc[-1] == case.timestamps[-1]


def test_ctrl_c_keeps_the_windows_and_only_the_same_run_resumes(case, tmp_path, monkeypatch):
    save = saving.Folder.save
    with monkeypatch.context() as patch:
        patch.setattr(
            saving.Folder, "save", lambda *given: (save(*given), signal.raise_signal(signal.SIGINT))
        )
        stopped = guc.simulate(case, 2, 1, out=tmp_path)
    assert (stopped.status, stopped.cost) == ("no_solution", None)
    assert "interrupted at 2031-01-31 23:00" in stopped.message
    assert guc.read_result(tmp_path / "partial").thermal["period"].max() == 2
    same = {"case": case, "step": 2, "lookahead": 1, "out": tmp_path}
    others = {"case": case.replace(shed_price=900), "step": 3, "gap": 0.1, "method": "mip", "edit": print}
    for name, value in others.items():
        with pytest.raises(guc.CaseError, match=f"another {name}"):
            guc.simulate(**same | {name: value})
    result = guc.simulate(**same)
    assert guc.validate(case, result).ok
    assert result.windows["seconds"][0] == stopped.windows["seconds"][0]
    assert not (tmp_path / "partial").exists()
    assert guc.simulate(**same).seconds == result.seconds


def test_a_folder_that_another_run_is_using_is_refused(case, tmp_path):
    with saving.Folder(tmp_path, {}, None).claimed(), pytest.raises(guc.CaseError, match="in use"):
        guc.simulate(case, out=tmp_path)


def test_a_window_with_no_schedule_stops_the_run_with_its_date_and_cause(tmp_path):
    case = dated([50, 50, 50, 50, 500, 50])
    result = guc.simulate(case, 2, 0, out=tmp_path)
    assert result.cost is None
    assert "2031-02-01 01:00" in result.message
    assert "load" in result.message
    assert result.thermal["period"].max() == 4
    assert len(guc.read_result(tmp_path).windows) == 2
    assert guc.validate(case.window(1, 4), guc.read_result(tmp_path / "partial")).ok


def test_cases_run_side_by_side_on_dask_and_a_bad_one_loses_no_other(case, tmp_path):
    from distributed import Client

    cases = {"../one": case, "two": tiny([5, 6], unit("U", 0, 9, 1)), "bad": tmp_path / "missing"}
    cluster = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    cluster |= {"protocol": "tcp://", "scheduler_port": 0}
    with Client(**cluster, dashboard_address=None, set_as_default=False) as client:
        executor = client.get_executor(pure=False)
        results = guc.simulate_all(cases, step=4, lookahead=0, out=tmp_path, executor=executor)
    assert guc.validate(case, results["../one"]).ok
    assert guc.read_result(tmp_path / "two").cost == pytest.approx(11)
    assert "missing" in results["bad"].message
    assert sorted(path.name for path in tmp_path.iterdir()) == ["_one", "two"]


def test_the_report_of_a_long_run_has_months_and_the_hardest_week(tmp_path):
    load = np.full(60, 100.0)
    load[40] = 200
    result = guc.simulate(dated(load, "2031-01-01", "D", shed_price=1000), 30 * 24, 0)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("Cost by month", "2031-03", "periods 38 to 44", "the most shed load", "720,000"):
        assert text in page
