"""Fuel, emissions, accounts and zones, against sums done by hand."""

import pytest

import guc_pyomo as guc
from tests.support.cases import ROOT, series, tiny, unit

SMALL = ROOT / "tests/solving/small-3"


def test_costs_are_split_by_kind_and_each_unit_has_its_account():
    result = guc.solve(SMALL / "co2-price")
    assert result.costs.groupby("kind")["cost"].sum().to_dict() == pytest.approx({"fuel": 3900, "co2": 1650})
    accounts = result.accounts.set_index("device")
    assert accounts["energy"].to_dict() == pytest.approx({"Coal": 20, "Gas": 100, "system": -120})
    assert accounts["co2"].to_dict() == pytest.approx({"Coal": 20, "Gas": 35, "system": 0})
    assert accounts.loc["Gas", "profit"] == pytest.approx(100 * (50 - 45.5))


def test_a_producers_profit_is_the_cost_with_its_sign_changed():
    result = guc.solve(SMALL / "self-scheduling")
    assert result.accounts.set_index("device").loc["Alder", "profit"] == pytest.approx(2250)
    assert result.wide("markets", "sold")["Spot"].tolist() == pytest.approx([0, 100, 50, 0])


def test_a_make_whole_payment_covers_each_days_loss_apart():
    peaker = unit("Peaker", 50, 100, 30, must_run=True, initial_hours=1)
    case = tiny([100, 300], unit("Base", 0, 150, 10), peaker, unit("Dear", 0, 100, 80), period_hours=24)
    account = guc.solve(case).accounts.set_index("device").loc["Peaker"]
    assert account["make_whole"] == pytest.approx(24 * 50 * 20)
    assert account["profit"] == pytest.approx(24 * (100 * 50 - 50 * 20))


def test_reserve_is_paid_at_its_price():
    dear = unit("Dear", 0, 100, 50, reserve_up_max=0)
    result = guc.solve(tiny([100], unit("Cheap", 0, 100, 10), dear, reserves=series(up=[20])))
    assert result.accounts.set_index("device").loc["Cheap", "reserve_revenue"] == pytest.approx(20 * 40)


def test_a_zone_has_its_load_generation_imports_and_price():
    case = guc.read_case(SMALL / "interface")
    zones = guc.solve(case.replace(buses={"name": ["North", "South"], "zone": ["N", "S"]})).zones
    assert zones.set_index("zone").loc["S"].tolist() == pytest.approx([1, 100, 40, 60, 50])


@pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_an_older_case_keeps_its_own_columns_and_files_of_these_names(version, tmp_path):
    files = {
        "case.toml": f"format = {version}\n",
        "load.csv": "period,system\n1,50\n",
        "thermal.csv": "name,p_min,p_max,cost_linear,fuel,co2,heat_rate\nA,0,100,10,lignite,1.1,high\n",
        "fuels.csv": "name,price,co2\nlignite,1000,5\n",
        "constraints.csv": "note\nremember the outage\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    case = guc.read_case(tmp_path)
    case.replace(shed_price=1e4).write(tmp_path / "copy")
    for each in (case, guc.read_case(tmp_path / "copy")):
        assert each.thermal.loc["A", ["fuel", "heat_rate"]].tolist() == ["lignite", "high"]
        assert guc.solve(each).cost == pytest.approx(500)
    assert "format = 3" not in (tmp_path / "copy/case.toml").read_text()


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_a_study_is_written_and_read_back(name, tmp_path):
    case = guc.read_case(SMALL / "co2-cap-on-a-curve")
    case.write(tmp_path / name)
    assert guc.solve(tmp_path / name).cost == pytest.approx(2775)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fuel": ["coal", "gsa"]}, r'row 2 \(Gas\), column fuel: "gsa" is not a known fuel'),
        ({"fuel": ["coal", ""]}, r"row 2 \(Gas\), column heat_rate"),
        ({"heat_rate": [-1, 7]}, r"row 1 \(Coal\), column heat_rate"),
    ],
)
def test_bad_fuel_data_is_refused_by_row_and_column(changes, words):
    case = guc.read_case(SMALL / "co2-price")
    with pytest.raises(guc.CaseError, match=words):
        case.replace(thermal=case.thermal.assign(**changes))


def test_a_co2_price_gives_a_warning_where_nothing_emits():
    with pytest.warns(guc.CaseWarning, match="co2_price: has no effect"):
        tiny([50], unit("A", 0, 100), co2_price=30)
