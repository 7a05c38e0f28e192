import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.simulation.saving import case_checksum
from tests.support.adequacy import failing
from tests.support.cases import tiny, unit

UNITS = unit("A", 0, 100, 10), unit("B", 0, 100, 20)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("A,5,", r"row 2, column outage_rate: 5 .*1"),
        ("A,-0.1,", r"row 2, column outage_rate: .*negative"),
        ("A,,", r"row 2, column outage_rate: is blank"),
        ("A,0.1,0", r"row 2, column repair_hours: is 0"),
        ("A,0.1,\na,0.2,", r'row 3, column device: "A" has an earlier row'),
        ("C,0.1,", r'row 2, column device: "C" is not a name in thermal'),
    ],
)
def test_an_impossible_row_is_refused_with_its_place(tmp_path, rows, words):
    tiny([50], *UNITS).write(tmp_path)
    (tmp_path / "case.toml").write_text("format = 4")
    (tmp_path / "reliability.csv").write_text(f"device,outage_rate,repair_hours\n{rows}\n")
    with pytest.raises(guc.CaseError, match="reliability.csv, " + words.replace(",", r" \(.\),", 1)):
        guc.read_case(tmp_path)


@pytest.mark.parametrize("place", ["case", "case.xlsx"])
def test_the_table_is_written_in_format_4_and_changes_no_schedule(tmp_path, place):
    plain = tiny([50], *UNITS)
    case = plain.replace(reliability=[{"device": "A", "outage_rate": "5%"}])
    assert case.reliability.iloc[0].tolist() == ["A", 0.05, 24, 0, 0, "thermal"]
    case.write(tmp_path / place)
    pd.testing.assert_frame_equal(guc.read_case(tmp_path / place).reliability, case.reliability)
    assert guc.solve(case).cost == pytest.approx(500)
    assert case_checksum(case.replace()) == case_checksum(plain.replace())


def test_an_older_case_keeps_a_file_of_that_name_as_its_own(tmp_path):
    tiny([50], *UNITS).write(tmp_path)
    (tmp_path / "reliability.csv").write_text("my,notes\n1,2\n")
    with pytest.warns(guc.CaseWarning, match="format = 4 reads it as the table reliability"):
        assert not guc.read_case(tmp_path).has("reliability")


def test_a_row_goes_with_its_device():
    case = tiny([50], *UNITS, reliability=failing(A=0.1, B=0.2))
    assert case.drop("thermal", "A").reliability["device"].tolist() == ["B"]
    for units in (case.thermal.iloc[1:], [UNITS[1]]):
        with pytest.warns(guc.CaseWarning, match='the rows of "A" went with those devices'):
            assert case.replace(thermal=units).reliability["device"].tolist() == ["B"]
    assert len(case.replace(thermal=case.thermal.assign(p_max=90)).reliability) == 2


def test_an_outside_component_may_keep_the_name():
    class Reliability(guc.Component):
        name, device = "reliability", "contract"
        columns = (guc.Column("size", "MW", required=True),)

        def build(self, model, case, system): ...

        def check(self, case, result, audit): ...

    guc.register(Reliability)
    try:
        case = tiny([50], *UNITS, reliability=[{"name": "Mine", "size": 3}])
        assert case.drop("thermal", "A").names("reliability") == ["Mine"]
    finally:
        guc.unregister(Reliability)
