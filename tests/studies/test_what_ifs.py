"""Adding and dropping devices, comparing results, and results as workbooks."""

import openpyxl
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.tables import limits
from tests.command.conftest import run  # noqa: F401
from tests.support.cases import ROOT, tiny, unit

SMALL = ROOT / "tests/solving/small-3"


def test_a_dropped_device_takes_every_reference_with_it():
    case = guc.example("coast-and-city")
    for table in ("thermal", "renewables", "storage", "links", "demands"):
        name = case.names(table)[0]
        smaller = case.drop(table, name)
        assert name not in smaller.names(table)
        assert name not in {*smaller.outages["device"], *smaller.reserve_providers["device"]}
        assert name in case.names(table)


def test_a_constraint_goes_with_its_last_device_and_says_so():
    with pytest.warns(guc.CaseWarning, match='"Limit" had no term left'):
        case = guc.read_case(SMALL / "limit-on-starts").drop("thermal", "Alder")
    assert guc.solve(case).cost == pytest.approx(240 * 50)


def test_an_added_store_is_used():
    case = tiny([50, 150], unit("Cheap", 0, 100, 10), unit("Dear", 0, 100, 50))
    larger = case.add("storage", "B1", discharge_max=30, energy_max=100)
    assert guc.solve(larger).cost == pytest.approx(180 * 10 + 20 * 50)
    windy = case.add("renewables", "Wind", renewable_max=[0, 50])
    assert guc.solve(windy).cost == pytest.approx(150 * 10)


def test_an_added_device_that_no_product_lists_gives_a_warning():
    case = guc.example("coast-and-city")
    with pytest.warns(guc.CaseWarning, match='"B9" gives no reserve'):
        case.add("storage", "B9", bus=case.bus_names[0], discharge_max=30, energy_max=100)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: case.drop("thermal", "Gsa"), 'has no "Gsa"'),
        (lambda case: case.drop("units", "Gas"), "is not a table of devices"),
        (lambda case: case.drop("fuels", "gas"), "would be left with no fuel"),
        (lambda case: case.add("thermal", "Gas", p_min=0, p_max=1), "already has"),
        (lambda case: case.add("thermal", "New", p_min=0, p_max=[1, 2]), "has 2 values"),
    ],
)
def test_a_bad_change_is_refused(change, words):
    with pytest.raises(guc.CaseError, match=words):
        change(guc.read_case(SMALL / "co2-price"))


def test_a_diff_gives_the_changes_and_the_range_that_the_gaps_leave(run, tmp_path):  # noqa: F811
    case = guc.read_case(SMALL / "co2-price")
    base, variant = guc.solve(case.replace(co2_price=0)), guc.solve(case)
    difference = guc.diff(base, variant)
    assert difference.totals.loc["Cost"].tolist() == pytest.approx([2700, 5550, 2850])
    assert difference.emissions["change"].to_dict() == pytest.approx({"coal": -80, "gas": 28})
    assert difference.profits.loc["Coal (thermal)", "change"] == pytest.approx(-1500)
    assert difference.is_significant

    variant.lower_bound = 2600
    assert guc.diff(base, variant).cost_range == pytest.approx((-100, 2850))
    assert "includes 0" in guc.diff(base, variant)._repr_html_()
    base.write(tmp_path / "a")
    variant.write(tmp_path / "b.xlsx")
    code, text = run("diff", tmp_path / "a", tmp_path / "b.xlsx", "--out", tmp_path / "diff.html")
    assert (code, "+2,850.00" in text) == (0, True)
    assert "Profits" in (tmp_path / "diff.html").read_text()


def test_a_workbook_keeps_names_as_text_and_opens_whole(tmp_path):
    case = tiny([50, 150], unit("007", 0, 100, 10), unit("=A1", 0, 100, 50), unit("1-Mar", 0, 10, 90))
    result, path = guc.solve(case), tmp_path / "result.xlsx"
    result.write(path)
    header = next(openpyxl.load_workbook(path)["thermal power"].iter_rows())
    assert [(cell.value, cell.data_type) for cell in header[1:]] == [
        ("007", "s"),
        ("=A1", "s"),
        ("1-Mar", "s"),
    ]
    opened = guc.read_result(path)
    for name, table in result.tables.items():
        if len(table):
            pd.testing.assert_frame_equal(opened.tables[name], table, obj=name)
    assert guc.validate(case, opened).ok


def test_a_workbook_that_someone_has_changed_is_not_replaced(tmp_path):
    result, path = guc.solve(SMALL / "co2-price"), tmp_path / "result.xlsx"
    result.write(path)
    result.write(path)
    book = openpyxl.load_workbook(path)
    book["summary"]["D1"] = "my note"
    book.save(path)
    with pytest.raises(guc.CaseError, match="has been changed since"):
        result.write(path)
    assert openpyxl.load_workbook(path)["summary"]["D1"].value == "my note"


def test_a_result_too_large_for_a_workbook_is_refused_before_the_solve(run, monkeypatch, tmp_path):  # noqa: F811
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 5)
    monkeypatch.setattr(guc, "solve", lambda *_, **__: pytest.fail("the solve began"))
    code, text = run("solve", SMALL / "co2-price", "--out", tmp_path / "result.xlsx")
    assert (code, "write the result to a folder" in text) == (2, True)


def test_the_report_has_costs_emissions_accounts_and_binding_constraints(tmp_path):
    guc.solve(SMALL / "co2-cap-on-a-curve").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(
        title in page for title in ("Costs by category and kind", "Fuel and CO2", "Accounts", "Constraints")
    )
