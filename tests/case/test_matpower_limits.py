from pathlib import Path

import pytest

import guc_pyomo as guc

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
TEXT = Path(__file__).with_name("three_buses.m").read_text()


def warnings_of(text, tmp_path):
    (path := tmp_path / "grid.m").write_text(text)
    return " ".join(guc.read_case(path).warnings)


@pytest.mark.parametrize(
    ("angles", "warned"), [("-10 10", True), ("-360 13", True), ("-14 14", False), ("0 0", False)]
)
def test_an_angle_limit_is_warned_of_if_it_could_bind(tmp_path, angles, warned):
    """At its rating, the line has 13.75 degrees across it."""
    text = TEXT.replace("120 0 0 0 0 1;", f"120 0 0 0 0 1 {angles};")
    assert ("angle limits" in warnings_of(text, tmp_path)) == warned


def test_an_extension_that_is_left_out_is_named(tmp_path):
    assert "interface limits (if)" in warnings_of(TEXT + "mpc.if.map = [1 1];", tmp_path)


@pytest.mark.parametrize("cell", ["50*2", "100 * 1", "sqrt(3)^2*100/3", "120 - 20", "-(-10)^2*-1", "( 100 )"])
def test_arithmetic_in_a_cell_is_worked_out(tmp_path, cell):
    (path := tmp_path / "case.m").write_text(TEXT.replace("2 1 100 0 2 0;", f"2 1 {cell} 0 2 0;"))
    with pytest.warns(guc.CaseWarning):
        assert guc.read_matpower(path, [1.0]).load.at[1, "2"] == pytest.approx(102 + 10)


@pytest.mark.parametrize("cell", ["load(1)", "1/0", "2^3^2", "sqrt(-1)", "9^999", "__import__"])
def test_anything_else_in_a_cell_is_refused(tmp_path, cell):
    (path := tmp_path / "case.m").write_text(TEXT.replace("2 1 100 0 2 0;", f"2 1 {cell} 0 2 0;"))
    with pytest.raises(guc.CaseError, match=r"bus, row 2: .* is not a number"):
        guc.read_case(path)


def test_a_case_with_no_costs_is_told_what_to_add(tmp_path):
    (path := tmp_path / "case.m").write_text(TEXT.partition("mpc.gencost")[0])
    with pytest.raises(guc.CaseError, match="Add that matrix, with a row for each generator"):
        guc.read_case(path)
