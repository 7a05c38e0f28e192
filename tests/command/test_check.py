"""`guc check` on a result for a part of the case's horizon."""

import pandas as pd
import pytest

import guc_pyomo as guc
from tests.support.cases import series, tiny, unit

UNITS = unit("Coal", 0, 100, 10), unit("Gas", 0, 100, 40)
LOAD = [40, 90, 120, 60, 40, 90, 120, 70]


def written(case, tmp_path):
    case.write(tmp_path / "case")
    return tmp_path / "case", tmp_path / "out"


def stamped(zone=None):
    stamps = pd.date_range("2031-03-04", periods=8, freq="h", tz=zone)
    return guc.Case(load=pd.DataFrame({"system": 50.0}, stamps), thermal=pd.DataFrame(UNITS))


@pytest.mark.parametrize("case", [tiny(LOAD, *UNITS), stamped(), stamped("Asia/Tokyo")])
@pytest.mark.parametrize("command", [["solve"], ["simulate", "--step=2"]])
def test_the_window_of_a_result_is_found(run, tmp_path, case, command):
    source, out = written(case, tmp_path)
    assert run(*command, source, "--first", 3, "--last", 6, "--out", out)[0] == 0
    code, printed = run("check", source, out)
    assert (code, "periods 3 to 6" in printed, "Valid" in printed) == (0, True, True)
    assert run("check", source, out, "--first", 3, "--last", 6)[0] == 0


def test_where_the_load_repeats_the_window_with_the_right_costs_is_found(run, tmp_path):
    source, out = written(tiny(LOAD, *UNITS, thermal_cost_linear=series(Coal=[10] * 4 + [20] * 4)), tmp_path)
    run("solve", source, "--first", 5, "--last", 7, "--out", out)
    code, printed = run("check", source, out)
    assert (code, "periods 5 to 7" in printed, "5,400.00" in printed) == (0, True, True)
    assert run("check", source, out, "--first", 1, "--last", 3)[0] == 1


def test_a_fault_in_a_window_is_still_found(run, tmp_path):
    source, out = written(case := tiny(LOAD, *UNITS), tmp_path)
    result = guc.solve(case.window(3, 6))
    result.thermal.loc[0, "power"] += 5
    result.write(out)
    code, printed = run("check", source, out)
    assert (code, "periods 3 to 6" in printed, "Not valid" in printed) == (1, True, True)


def test_a_result_that_fits_no_window_is_one_problem(run, tmp_path):
    source, out = written(tiny(LOAD, *UNITS), tmp_path)
    guc.solve(tiny([1, 2], *UNITS)).write(out)
    code, printed = run("check", source, out)
    assert (code, "Problems found: 1\n" in printed, "--first and --last" in printed) == (1, True, True)


def test_validate_names_the_window_that_a_short_result_is_for():
    (violation,) = guc.validate(stamped(), guc.solve(stamped().window(3, 6))).violations
    assert (violation.kind, "case.window(3, 6)" in violation.cause) == ("missing", True)
