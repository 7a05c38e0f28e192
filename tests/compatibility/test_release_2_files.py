"""Cases, results and simulations exactly as release 2 wrote them. make_release_2_files.py says how."""

import csv
import json
import shutil

import pandas as pd
import pytest

import guc_pyomo as guc
from tests.compatibility.make_release_2_files import edited
from tests.support.cases import ROOT

STORED = ROOT / "tests" / "release2"
RESULTS = ("result", "edited", "window", "simulation", "unfinished", "unfinished/partial")
RUN = {"step": 2, "lookahead": 2}


@pytest.fixture(scope="module")
def case():
    return guc.read_case(STORED / "case")


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_a_stored_case_opens_whole_and_is_written_again_as_it_was(name, tmp_path):
    case, tables = guc.read_case(STORED / name), [path.stem for path in (STORED / "case").glob("*.csv")]
    assert len(tables) == 53  # every table of format 2
    assert [table for table in tables if not case.has(table)] == []
    case.write(tmp_path)
    assert files(tmp_path) == files(STORED / "case")


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_opens_with_every_cell_and_every_figure_of_its_summary(name):
    assert_opens_whole(STORED / name)


def assert_opens_whole(folder):
    result = guc.read_result(folder)
    summary = json.loads((folder / "summary.json").read_bytes())
    for key in summary.keys() - {"format", "written_by", "files", "day_ahead"}:
        assert getattr(result, key) == summary[key]
    for file in summary["files"]:
        header, *rows = csv.reader((folder / file).read_text("utf-8-sig").splitlines())
        frame = getattr(result, file.removesuffix(".csv"))
        assert list(frame.columns) == header
        for row, values in zip(rows, frame.itertuples(index=False), strict=True):
            for cell, value in zip(row, values, strict=True):
                assert (cell == "") if pd.isna(value) else (type(value)(cell) == value)


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_can_be_written_over_itself(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "out")
    guc.read_result(folder).write(folder)
    assert files(folder) == files(STORED / name)


@pytest.mark.parametrize("name", ["result", "simulation"])
def test_a_stored_schedule_is_valid_at_its_stored_cost_and_can_be_reported(case, name, tmp_path):
    result = guc.read_result(STORED / name)
    check = guc.validate(case, result)
    assert (check.violations, check.cost) == ([], pytest.approx(result.cost))
    result.report(tmp_path / "report.html")
    assert "Every table" in (tmp_path / "report.html").read_text("utf-8")


def test_a_stored_schedule_of_a_window_is_valid(case):
    assert guc.validate(case.window(3, 5), guc.read_result(STORED / "window")).violations == []


def test_a_stored_result_of_an_edited_model_is_valid_for_that_model_alone(case):
    result = guc.read_result(STORED / "edited")
    assert guc.validate(edited(case), result).violations == []
    assert not guc.validate(case, result).ok


def test_the_stored_case_has_the_optimum_that_it_had(case):
    then, now = guc.read_result(STORED / "result"), guc.solve(case, gap=0.01, start=STORED / "result")
    assert then.lower_bound <= now.cost <= then.cost * (1 + 1e-6)
    assert now.lower_bound <= then.cost


def test_a_finished_simulation_is_returned_without_being_solved_again(case, tmp_path):
    out = shutil.copytree(STORED / "simulation", tmp_path / "out")
    assert guc.simulate(case, **RUN, out=out).seconds == guc.read_result(STORED / "simulation").seconds
    assert files(out) == files(STORED / "simulation")


def test_an_unfinished_simulation_resumes_after_its_saved_window(case, tmp_path):
    out, before = shutil.copytree(STORED / "unfinished", tmp_path / "out"), STORED / "unfinished"
    result = guc.simulate(case, **RUN, out=out)
    assert guc.validate(case, result).violations == []
    assert result.windows["seconds"][0] == guc.read_result(before).windows["seconds"][0]
    assert result.cost == pytest.approx(guc.read_result(STORED / "simulation").cost, rel=0.03)
