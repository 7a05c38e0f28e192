"""Results as workbooks, beside the cases and the earlier results that are already there."""

import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import guc_pyomo as guc
from guc_pyomo.cli.commands import app
from tests.support.cases import tiny, unit

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def study(tmp_path):
    tiny([30, 50], unit("G", 0, 60, 2)).write(tmp_path / "study")
    return tmp_path / "study"


def test_a_simulations_workbook_may_be_named_after_its_case(study):
    files = sorted(study.iterdir())
    for _ in range(2):
        assert run("simulate", study, "--out", study.with_suffix(".xlsx"), "--quiet").exit_code == 0
    assert guc.read_result(study.with_suffix(".xlsx")).cost == pytest.approx(160)
    assert sorted(study.iterdir()) == files


def test_a_solve_does_not_replace_a_simulations_workbook(study, tmp_path):
    guc.simulate(study, actual=study, out=(book := tmp_path / "w.xlsx"))
    refusal = run("solve", study, "--out", book)
    assert (refusal.exit_code, "holds a simulation" in refusal.output) == (2, True)
    with pytest.warns(guc.CaseWarning, match="kept in .*w-earlier.xlsx"):
        guc.solve(study).write(book)
    assert guc.read_result(tmp_path / "w-earlier.xlsx").day_ahead.cost == pytest.approx(160)
    assert not (tmp_path / "w-day-ahead.xlsx").exists()


def test_a_simulation_without_real_time_leaves_no_stale_day_ahead_workbook(study, tmp_path):
    guc.simulate(study, actual=study).write(tmp_path / "w.xlsx")
    guc.simulate(study).write(tmp_path / "w.xlsx")
    assert [path.name for path in tmp_path.glob("*.xlsx")] == ["w.xlsx"]


def test_a_full_disk_is_told_with_the_workbooks_path(study, tmp_path):
    resource = pytest.importorskip("resource")

    def little_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    command = [sys.executable, "-m", "guc_pyomo", "solve", study, "--out", tmp_path / "w.xlsx", "--quiet"]
    ended = subprocess.run(command, capture_output=True, text=True, preexec_fn=little_room)
    assert (ended.returncode, "w.xlsx: cannot be written" in ended.stderr) == (2, True)
    assert "Traceback" not in ended.stderr and not list(tmp_path.glob("*.xlsx"))
