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
