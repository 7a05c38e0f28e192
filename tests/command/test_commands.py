import json
import subprocess
import sys

import highspy
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.support.cases import ROOT, tiny, unit

SMALL = ROOT / "tests/solving/small"


def test_a_case_is_written_out_solved_checked_and_reported(run, tmp_path):
    case, out = tmp_path / "case.xlsx", tmp_path / "out"
    assert run("example", "three-bus", case)[0] == 0
    code, text = run("solve", case, "--out", out, "--gap", 0.02)
    assert code == 0
    assert "optimal" in text
    assert "bound" in text
    summary = json.loads((out / "summary.json").read_text())
    assert {"format", "status", "cost", "lower_bound", "gap", "method", "seconds", "message"} <= set(summary)
    assert run("check", case, out)[0] == 0
    assert run("report", out)[0] == 0
    assert "<html" in (out / "report.html").read_text()

    thermal = pd.read_csv(out / "thermal.csv")
    thermal.loc[0, "power"] += 5
    thermal.to_csv(out / "thermal.csv", index=False)
    code, text = run("check", case, out)
    assert code == 1
    assert "period 1" in text


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ([SMALL / "load-above-capacity"], 1, "period 2: load exceeds available capacity by 20 MW"),
        ([SMALL / "line-to-unknown-bus"], 2, "Suoth"),
        ([SMALL / "nowhere"], 2, "nowhere"),
        ([SMALL / "hot-start", "--method", "rader"], 2, "did you mean 'radar'"),
        ([SMALL / "hot-start", "--method", "mip:nonesuch"], 2, "nonesuch"),
        ([SMALL / "hot-start", "--gap", "nan"], 2, "gap must be"),
        ([SMALL / "hot-start", "--time-limit", "0"], 1, "time limit"),
        ([SMALL / "hot-start", "--method", "radar", "--option", "alfa=0.5"], 2, "did you mean 'alpha'"),
        ([SMALL / "hot-start", "--method", "radar", "--option", "alpha=half"], 2, "alpha"),
        ([SMALL / "hot-start", "--method", "mip", "--option", "presolve=maybe"], 2, "presolve"),
        (
            [
                SMALL / "hot-start",
                "--method",
                "radar",
                "--option",
                "dual.form=2004",
                "--option",
                "stop=value",
            ],
            0,
            "900.00",
        ),
        ([SMALL / "hot-start", "--method", "mip:appsi_highs"], 0, "900.00"),
        ([SMALL / "quadratic-cost", "--method", "mip:scip_direct"], 0, "3,200.00"),
        ([SMALL / "quadratic-cost", "--method", "mip:appsi_highs"], 1, "appsi_highs failed"),
    ],
)
def test_each_ending_has_its_exit_status_and_its_words(run, arguments, code, words):
    found, text = run("solve", *arguments)
    assert (found, words in text, "Traceback" in text) == (code, True, False), text


def test_a_cases_own_folder_is_refused_as_the_output_and_left_whole(run, tmp_path):
    guc.example("three-bus").write(tmp_path / "case")
    before = {file.name: file.read_bytes() for file in (tmp_path / "case").iterdir()}
    assert run("solve", tmp_path / "case", "--out", tmp_path / "case")[0] == 2
    assert before == {file.name: file.read_bytes() for file in (tmp_path / "case").iterdir()}


def test_names_reach_the_terminal_as_text(run, tmp_path):
    tiny([30], unit("[red]<b>=1+1", 50, 100, must_run=True)).write(tmp_path / "case")
    text = run("solve", tmp_path / "case")[1]
    assert "[red]<b>=1+1" in text


def test_one_bad_case_among_several_does_not_lose_the_others(run, tmp_path):
    names = ["hot-start", "line-to-unknown-bus", "load-above-capacity", "quadratic-cost"]
    code, text = run("solve", *[SMALL / name for name in names], "--out", tmp_path, "--jobs", 2)
    assert code == 2
    assert "Suoth" in text
    results = [guc.read_result(tmp_path / name) for name in names if name != "line-to-unknown-bus"]
    assert [result.cost for result in results] == [900, None, pytest.approx(3200)]


def test_compare_writes_a_table_and_a_plot_and_overwrites_neither(run, tmp_path):
    arguments = ["compare", SMALL / "hot-start", SMALL / "real-duality-gap", "--out", tmp_path, "--jobs", 1]
    assert run(*arguments)[0] == 0
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert table["method"].tolist() == ["auto", "radar", "mip"] * 2
    assert table["cost"].tolist() == [900] * 3 + [1800] * 3
    assert table["seconds_to_gap"].notna().tolist() == [True, False, True] * 2
    assert (tmp_path / "bounds.png").read_bytes().startswith(b"\x89PNG")
    assert run(*arguments)[0] == 2


def test_compare_takes_an_edited_model_and_leaves_it_unsolved():
    model = guc.build_model(tiny([80], unit("A", 0, 100, 10), unit("B", 0, 100, 50)))
    model.thermal["A"].power[1].setub(60)
    table = guc.compare(model, {"ours": "auto", "scip": guc.Mip("scip_direct")}, jobs=2).table
    assert table["cost"].tolist() == pytest.approx([1600, 1600])
    assert model.thermal["A"].power[1].value is None


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_model_has_the_same_optimum(run, tmp_path, suffix):
    tiny([80, 30], unit("Iguaçu 1", 50, 100, 10), unit("Iguacu-1", 0, 100, 50)).write(tmp_path / "case")
    file = tmp_path / f"model.{suffix}"
    assert run("export", tmp_path / "case", file)[0] == 0
    highs = highspy.Highs()
    highs.readModel(str(file))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(2300)
    assert run("export", tmp_path / "case", file)[0] == 2


@pytest.mark.parametrize("arguments", [["solve", "--gap", "0.02", "--quiet"], ["export", "model.LP"]])
def test_a_fresh_process_prints_no_warning(tmp_path, arguments):
    command = [sys.executable, "-m", "guc_pyomo", arguments[0], ROOT / "data/three-bus", *arguments[1:]]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "warning" not in (done.stdout + done.stderr).lower()


def test_a_gap_meant_as_a_percentage_and_an_outdated_report_are_pointed_out(run, tmp_path):
    case, out = tmp_path / "case", tmp_path / "out"
    tiny([80], unit("A", 0, 100, 10)).write(case)
    assert "for 5%, give 0.05" in run("solve", case, "--out", out, "--gap", 5)[1]
    run("report", out)
    assert "report.html is older" in run("solve", case, "--out", out)[1]


def test_adequacy_plans_maintenance_and_finds_a_credit(run):
    code, text = run("adequacy", ROOT / "data/rts79", "--detail", "exact", "--credit", "U400-1")
    assert code == 0 and "9.394 h" in text and "Capacity credit of U400-1: 2" in text
    code, text = run("adequacy", ROOT / "data/rts79", "--detail", "exact", "--maintenance")
    assert code == 0 and "9.394 h" not in text
    assert run("adequacy", ROOT / "data/rts79", "--samples", 10**12)[0] == 2


def test_a_schedule_is_dispatched_on_the_ac_network_and_repaired(run, tmp_path):
    case, dc, out = (tmp_path / name for name in ("case", "dc", "ac"))
    guc.example("ac-valley").write(case)
    hours = ("--first", 6, "--last", 10)
    assert run("solve", case, "--out", dc, *hours)[0] == 0
    code, text = run("ac", case, dc, *hours)
    assert code == 1 and 'bus "Valley" lacks' in text
    code, text = run("ac", case, dc, "--repair", "--out", out)
    assert code == 0 and "local optimum" in text and "voltages" in text
    assert run("check", case, out)[0] == 0
    code, text = run("ac", case, dc, "--out", dc, *hours)
    assert code == 2 and "would replace" in text
