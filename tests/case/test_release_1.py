"""Files as release 1 wrote them."""

import shutil

import pytest

import guc_pyomo as guc
from tests.support.cases import ROOT
from tests.support.reference import optimum

STORED = ROOT / "tests" / "release1"
pytestmark = pytest.mark.filterwarnings("ignore:.*category")


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_a_stored_case_opens_whole_and_is_written_again_as_it_was(name, tmp_path):
    with pytest.warns(guc.CaseWarning, match="format = 2 reads it as category"):
        case = guc.read_case(STORED / name)
    assert set(case.thermal["category"]) == {"coal"}
    assert set(case.column("thermal", "category")) == {""}
    case.write(tmp_path)
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == {
        p.name: p.read_bytes() for p in (STORED / "case").iterdir()
    }


def test_a_stored_result_validates_and_can_be_drawn_and_replaced(tmp_path):
    case, result = (
        guc.read_case(STORED / "case"),
        guc.read_result(shutil.copytree(STORED / "result", tmp_path / "out")),
    )
    assert all(result.has(path.stem) for path in (STORED / "result").glob("*.csv"))
    assert guc.validate(case, result).ok
    assert result.cost == pytest.approx(optimum(case), rel=1e-3)
    result.report(tmp_path / "report.html")
    result.write(tmp_path / "out")
    assert guc.read_result(tmp_path / "out").tables == result.tables
