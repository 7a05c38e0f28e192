"""Cases, results and simulations exactly as release 3 wrote them. make_release_3_files.py says how."""

import json
import pkgutil
import shutil

import pytest

import guc_pyomo as guc
from guc_pyomo.case.schema import schemas
from tests.compatibility.make_release_3_files import RUN, STUDIES, edited
from tests.compatibility.test_release_2_files import assert_opens_whole, files
from tests.support.cases import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

STORED = ROOT / "tests" / "release3"
CASES = (*(f"study-{seed}" for seed in STUDIES), "scenarios", "scenarios.xlsx", "actual")
RESULTS = ("study-result", "result", "edited", "real-time", "real-time/day-ahead", "unfinished")


@pytest.fixture(scope="module")
def case():
    return guc.read_case(STORED / "scenarios")


@pytest.mark.parametrize("name", CASES)
def test_a_stored_case_opens_whole_and_is_written_again_as_it_was(name, tmp_path):
    guc.read_case(STORED / name).write(tmp_path)
    assert files(tmp_path) == files(STORED / name.removesuffix(".xlsx"))


def test_the_stored_cases_have_the_tables_of_format_3():
    stored = {path.stem for name in CASES for path in (STORED / name).glob("*.csv")}
    new = {name for name, schema in schemas().items() if schema.since == 3 and "." not in name}
    assert new - stored == {"price_divisors", "term_weights"}


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_opens_whole_and_can_be_written_over_itself(name, tmp_path):
    assert_opens_whole(STORED / name)
    folder = shutil.copytree(STORED / name, tmp_path / "out")
    guc.read_result(folder).write(folder)
    assert files(folder) == files(STORED / name)


@pytest.mark.parametrize(
    ("case_name", "name"), [("study-709", "study-result"), ("scenarios", "result"), ("actual", "real-time")]
)
def test_a_stored_schedule_is_valid_at_its_stored_cost_and_can_be_reported(case_name, name, tmp_path):
    result = guc.read_result(STORED / name)
    check = guc.validate(guc.read_case(STORED / case_name), result)
    assert check.cost == pytest.approx(result.cost)
    # Release 3 bought offline reserve from units that could not deliver it.
    assert {v.kind for v in check.violations} == (
        {"awards_offline", "standby"} if name == "study-result" else set()
    )
    result.report(tmp_path / "report.html")


def test_the_stored_scenarios_have_the_optimum_that_they_had_with_an_edit_and_without(case):
    for problem, name in ((case, "result"), (edited(case), "edited")):
        then = guc.read_result(STORED / name)
        both = then.markets[["bought", "sold"]].min(axis=1)  # release 3 did not net these under an edit
        then.markets = then.markets.assign(
            bought=then.markets["bought"] - both, sold=then.markets["sold"] - both
        )
        assert guc.validate(problem, then).violations == []
        assert guc.solve(problem, start=then).cost == pytest.approx(then.cost, rel=1e-3)


def test_an_unfinished_simulation_resumes_after_its_saved_window(case, tmp_path):
    out = shutil.copytree(STORED / "unfinished", tmp_path / "out")
    result = guc.simulate(case, **RUN, actual=STORED / "actual", out=out)
    assert result.windows["seconds"][0] == guc.read_result(STORED / "unfinished").windows["seconds"][0]
    assert result.cost == pytest.approx(guc.read_result(STORED / "real-time").cost, rel=0.01)


def test_every_class_that_a_pickle_of_release_3_names_can_be_found():
    """The pickles themselves hold DataFrames, and so depend on the version of pandas."""
    names = json.loads((STORED / "classes.json").read_bytes())
    assert [pkgutil.resolve_name(name).__name__ for name in names] == [n.partition(":")[2] for n in names]
