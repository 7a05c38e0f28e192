"""A unit that cannot run in one scenario stays free in the others."""

import numpy as np
import pytest

import guc_pyomo as guc
from tests.solving.test_random_cases import assert_sound
from tests.support.cases import random_case, series, tiny, unit
from tests.support.mixtures import priced
from tests.support.reference import plain_optimum
from tests.support.scenarios import expected_optimum, shaken, with_trips

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

METHODS = ["auto", guc.Auto(seed_from=0), "mip", "radar"]
every_method = pytest.mark.parametrize("method", METHODS, ids=["auto", "cuts", "mip", "radar"])
SCENARIOS = [{"name": "broken", "probability": 0.01}, {"name": "usual", "probability": 0.99}]


@pytest.fixture(scope="module")
def case():
    """Cheap is out in hour 2 of one scenario, and its min_down keeps it off there until hour 5."""
    units = unit("Cheap", 20, 100, 10, min_down=3, initial_hours=9), unit("Dear", 0, 100, 100)
    outage = {"device": "Cheap", "first": 2, "last": 2, "scenario": "broken"}
    return tiny([100] * 5, *units, scenarios=SCENARIOS, outages=[outage])


RIGHT = 5000 + 0.01 * 3 * 9000


@every_method
def test_a_p_max_of_zero_in_an_unlikely_scenario_leaves_the_unit_committed(method):
    units = unit("Cheap", 20, 100, 10), unit("Dear", 0, 100, 100)
    cases = {
        name: tiny([100], *units, thermal_p_max=series(Cheap=[mw])) for name, mw in (("a", 100), ("b", 0))
    }
    assert guc.solve(guc.scenarios.combine(cases, {"a": 99, "b": 1}), method).cost == pytest.approx(1090)


@every_method
def test_a_unit_rejoins_the_shared_commitment_once_its_min_down_has_passed(case, method):
    result = guc.solve(case, method, gap=1e-7)
    assert result.cost == pytest.approx(RIGHT)
    assert result.scenario("broken").wide("thermal", "on")["Cheap"].tolist() == [1, 0, 0, 0, 1]
    assert guc.validate(case, result).violations == []


def test_the_pyomo_model_and_the_validator_release_the_same_periods(case):
    assert plain_optimum(guc.build_model(case)) == pytest.approx(RIGHT)
    result = guc.solve(case)
    table = result.thermal
    is_last = (table["scenario"] == "broken") & (table["period"] == 5)
    table.loc[is_last, ["on", "power"]] = [[0, 0], [1, 100]]
    assert ("shared_commitment", "Cheap", 5) in [
        (v.kind, v.name, v.period) for v in guc.validate(case, result).violations
    ]


@every_method
@pytest.mark.parametrize("scenario", ["low", "high"])
def test_a_unit_that_was_off_gains_no_freedom_from_an_outage(method, scenario):
    """Big could serve the high load of hours 3 and 4, but then has to run in both scenarios."""
    units = unit("Base", 0, 60, 10), unit("Big", 50, 100, 20, min_down=4), unit("Dear", 0, 100, 100)
    loads = {"low": [10, 10, 10, 10], "high": [10, 10, 150, 150]}
    case = guc.scenarios.combine({n: tiny(load, *units, surplus_price=30) for n, load in loads.items()})
    out = case.replace(outages=[{"device": "Big", "first": 2, "last": 2, "scenario": scenario}])
    right = guc.solve(case, gap=1e-7).cost
    result = guc.solve(out, method, gap=1e-7)
    assert result.cost == pytest.approx(right) == plain_optimum(guc.build_model(out))
    assert guc.solve(guc.build_model(out), method, gap=1e-7).cost == pytest.approx(right)
    assert guc.validate(out.with_commitment(result), result).violations == []
    apart = guc.solve(out.replace(thermal=out.thermal.assign(quick_start=True)))
    assert "shared_commitment" in [violation.kind for violation in guc.validate(out, apart).violations]


def test_a_commitment_can_be_kept_beside_the_outage(case):
    held = case.with_commitment(guc.solve(case))
    assert guc.solve(held).cost == pytest.approx(RIGHT)
    assert guc.scenarios.worth(case, jobs=1).stochastic.cost == pytest.approx(RIGHT)


def test_an_outage_keeps_its_scenario_through_every_change_to_the_case(case, tmp_path):
    for name in ("folder", "book.xlsx"):
        case.write(tmp_path / name)
        assert guc.read_case(tmp_path / name).outages["scenario"].tolist() == ["broken"]
    assert "format = 4" in (tmp_path / "folder" / "case.toml").read_text()
    apart = {name: case.scenario(name) for name in case.names("scenarios")}
    assert [len(own.outages) for own in apart.values()] == [1, 0]
    apart["broken"].write(tmp_path / "alone")
    assert "format = 2" in (tmp_path / "alone" / "case.toml").read_text()
    for changed in (guc.scenarios.combine(apart), case.window(2, 4), case.resample(0.5), case.replace()):
        assert changed.outages["scenario"].tolist() == ["broken"]
    assert guc.scenarios.reduce(case, 1).outages.empty
    assert case.drop("scenarios", "broken").outages.empty


def test_an_unknown_scenario_is_refused_by_row(case):
    with pytest.raises(
        guc.CaseError, match=r'outages, row .*scenario.*"brokn" is not in the table scenarios.*broken'
    ):
        case.replace(outages=case.outages.assign(scenario="brokn"))
    with pytest.raises(guc.CaseError, match="is not in the table scenarios"):
        case.scenario("usual").replace(outages=case.outages)


def test_a_column_of_that_name_in_an_older_format_stays_the_users_own(case, tmp_path):
    case.write(tmp_path)
    settings = tmp_path / "case.toml"
    settings.write_text(settings.read_text().replace("format = 4", "format = 3"))
    old = guc.read_case(tmp_path)
    assert guc.solve(old).cost == pytest.approx(5000 + 3 * 9000)
    assert old.window(1, 3).outages["scenario"].tolist() == ["broken"]


@pytest.mark.parametrize("seed", range(60, 74))
def test_random_outages_in_some_scenarios_agree_with_the_reference(seed):
    rng = np.random.default_rng(seed)
    base = priced(random_case(seed, hourly=seed % 2 == 0).replace(loss_price=0))
    cases = {"a": with_trips(base, rng), "b": shaken(base, rng), "c": with_trips(shaken(base, rng), rng)}
    case = guc.scenarios.combine(cases)
    best = expected_optimum(case)
    for method in METHODS[1:3]:
        assert_sound(case, guc.solve(case, method, gap=1e-5), best, within=1e-5)
    assert plain_optimum(guc.build_model(case)) == (best and pytest.approx(best, rel=3e-5))
