"""Whatever a reader does not use is refused or warned of."""

import json
import time
from pathlib import Path

import openpyxl
import pytest

import guc_pyomo as guc

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
HERE = Path(__file__).parent


@pytest.fixture
def matpower(tmp_path):
    def read(code):
        (path := tmp_path / "grid.m").write_text((HERE / "three_buses.m").read_text() + code)
        return guc.read_matpower(path, [1])

    return read


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus = mpc.bus(1:2, :);",
        "mpc.gencost = [2 0 0 2 1 0] * 2;",
        "mpc.gencost = [2 0 0 2 1 0]';",
        "mpc.('bus')(2, 3) = 5;",
        "if false\nmpc.baseMVA = 10;\nend",
        "return\nmpc.baseMVA = 10;",
        "apply_my_changes",
    ],
)
def test_matlab_code_that_may_change_the_case_is_refused(matpower, code):
    with pytest.raises(guc.CaseError, match="with MATLAB code"):
        matpower(code)


@pytest.mark.parametrize(
    ("code", "said"),
    [("mpc.dcbus = [1 2];", "the field dcbus was not read"), ("old.bus = [1 3 9 0 0];", "was not run")],
)
def test_other_matlab_statements_are_warned_of(matpower, code, said):
    case = matpower(code + "\nmpc.bus_name = {'a; 5%'; 'it''s'};\nend\n")
    assert case.load.equals(matpower("").load)
    assert [said in text for text in set(case.warnings) - set(matpower("").warnings)] == [True]


def test_an_unknown_key_of_a_pglib_point_is_warned_of(tmp_path):
    data = json.loads((HERE / "two_units.json").read_text())
    next(iter(data["thermal_generators"].values()))["startup"][0]["fuel"] = 3
    (path := tmp_path / "day.json").write_text(json.dumps(data))
    assert any('"fuel" is not part of pglib-uc' in text for text in guc.read_case(path).warnings)


def test_a_row_above_the_header_and_a_table_in_another_format_are_warned_of(folder, small):
    header, first, second = small["thermal.csv"].splitlines()
    case = guc.read_case(folder({"thermal.csv": f"{second}\n{header}\n{first}", "outages.json": "[]"}))
    assert [text.split(":")[0] for text in case.warnings] == ["outages.json", "thermal.csv, row 1"]


def test_empty_formatted_cells_in_the_last_column_cost_no_time(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "thermal"
    book.active.append(["name", "p_min", "p_max"])
    load = book.create_sheet("load")
    load.append(["period", "town"])
    for period in range(1, 4001):
        load.cell(period + 1, 1, period), load.cell(period + 1, 2, 5)
        load.cell(period + 1, 16_384).number_format = "0.00"
    book.save(tmp_path / "case.xlsx")
    start = time.process_time()
    assert guc.read_case(tmp_path / "case.xlsx").load["town"].sum() == 20_000
    assert time.process_time() - start < 5
