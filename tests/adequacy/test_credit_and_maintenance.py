import pickle
from itertools import product

import numpy as np
import pytest

import guc_pyomo as guc
from tests.support.adequacy import eue_of, failing
from tests.support.cases import series, tiny, unit

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
LOAD = 150 + 45 * np.sin(np.arange(48) / 3.8)


def fleet(**tables):
    units = [unit(f"G{k}", 0, mw, category="Gas") for k, mw in enumerate([80, 60, 50])]
    units += [unit("Firm", 0, 15), unit("New", 0, 40)]
    return tiny(LOAD, *units, reliability=failing(5, G0=0.1, G1=0.08, G2=0.05, New=0.2), **tables)


@pytest.mark.parametrize("detail", ["exact", "dispatch"])
def test_a_unit_that_never_fails_has_the_credit_of_its_rating(detail):
    assert guc.capacity_credit(fleet(), "Firm", detail=detail, samples=100) == pytest.approx(15, abs=0.01)


def test_the_credit_restores_the_eue_and_the_sampled_one_is_within_its_error():
    case = fleet()
    credit = guc.capacity_credit(case, "New", detail="exact")
    more = case.replace(load=case.load + credit)
    assert eue_of(more, detail="exact") == pytest.approx(eue_of(case.drop("thermal", "New"), detail="exact"))
    assert 20 < credit < 32 and credit.error == 0 and pickle.loads(pickle.dumps(credit)).rating == 40
    sampled = [guc.capacity_credit(case, "New", samples=250, seed=seed) for seed in range(12)]
    scores = [(own - credit) / own.error for own in sampled]
    assert np.abs(scores).max() < 3.5 and 0.5 < np.std(scores) < 1.6


def test_a_group_is_named_by_a_list_or_by_its_category():
    credits = [guc.capacity_credit(fleet(), own, detail="exact") for own in ("gas", ["G0", "G1", "G2", "G0"])]
    assert credits[0] == credits[1] and credits[0].rating == 190


def test_a_short_battery_has_less_credit_than_a_long_one():
    stores = [
        {"name": name, "discharge_max": 20, "energy_max": mwh} for name, mwh in (("Short", 20), ("Long", 200))
    ]
    short, long = (guc.capacity_credit(fleet(storage=[own]), own["name"], samples=100) for own in stores)
    assert 0 < short < long - 3 * long.error and long <= 20


def test_a_line_has_the_credit_of_what_it_carries():
    """Only the south has load, and the line brings it 60 MW."""
    line = {"name": "L", "from_bus": "north", "to_bus": "south", "reactance": 0.1, "capacity": 60}
    units = unit("N", 0, 500, bus="north"), unit("S", 0, 50, bus="south")
    case = tiny({"north": [0], "south": [70]}, *units, lines=[line])
    assert guc.capacity_credit(case, "L", samples=2) == pytest.approx(60, abs=0.01)


def test_a_credit_that_cannot_be_measured_is_refused():
    with pytest.raises(guc.CaseError, match='"Nwe" is no device or category'):
        guc.capacity_credit(fleet(), "Nwe")
    with pytest.raises(guc.CaseError, match="no load is shed even without"):
        guc.capacity_credit(tiny([10], unit("A", 0, 50), unit("B", 0, 50)), "A", samples=5)


def needing(**hours):
    return [{"device": name, "outage_rate": 0.05, "maintenance_hours": h} for name, h in hours.items()]


def spans(case):
    return case.outages[["device", "first", "last"]].to_numpy().tolist()


def test_maintenance_goes_into_the_valley_and_around_the_outages_that_the_case_has():
    load = [150, 150, 60, 60, 150, 90, 90, 150]
    case = tiny(load, unit("A", 0, 100), unit("B", 0, 100), reliability=needing(A=2, B=0))
    assert spans(guc.plan_maintenance(case)) == [["A", 3, 4]]
    for device in "AB":
        planned = guc.plan_maintenance(case.replace(outages=[{"device": device, "first": 4, "last": 4}]))
        assert spans(planned) == [[device, 4, 4], ["A", 6, 7]] and not planned.outages["forced"].any()
    held = case.replace(thermal_commitment=series(A=[None, None, 1, *[None] * 5]))
    assert spans(guc.plan_maintenance(held)) == [["A", 6, 7]]


def test_a_unit_keeps_its_min_up_before_its_maintenance():
    units = unit("A", 10, 100, min_up=5, initial_hours=1), unit("B", 0, 100)
    case = tiny([150, 20, 150, 150, 80, 150], *units, reliability=needing(A=1))
    planned = guc.plan_maintenance(case)
    assert spans(planned) == [["A", 5, 5]] and guc.solve(planned).status == "optimal"


@pytest.mark.parametrize("seed", range(10))
def test_maintenance_is_nearly_the_best_of_all_plans(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(30, 70, 7)
    load = sizes.sum() * rng.uniform(0.45, 0.75, 6)
    case = tiny(load, *(unit(f"G{k}", 0, mw) for k, mw in enumerate(sizes)))
    case = case.replace(reliability=needing(G0=2, G1=2, G2=1, G3=0, G4=0, G5=0, G6=0))
    states = np.array(list(product([0, 1], repeat=7)))
    chances = np.where(states, 0.95, 0.05).prod(axis=1)

    def eue(starts):
        capacity = np.tile(sizes[:, None], 6)
        for k, (start, hours) in enumerate(zip(starts, (2, 2, 1), strict=True)):
            capacity[k, start : start + hours] = 0
        return chances @ (load - states @ capacity).clip(0).sum(axis=1)

    best = min(map(eue, product(range(5), range(5), range(6))))
    assert eue(guc.plan_maintenance(case).outages["first"] - 1) <= 1.15 * best


def test_the_1979_test_system_is_no_riskier_than_with_its_published_plan():
    """Allan, Billinton and Abdel-Gawad (1986) give an LOLE of 2.66659 days for their levelled plan."""
    planned = guc.plan_maintenance(guc.example("rts79"))
    assert (planned.outages["last"] - planned.outages["first"] + 1).tolist() == planned.reliability[
        "maintenance_hours"
    ].tolist()
    assert 1.37 < guc.adequacy(planned, detail="exact").indices.loc["lole", "mean"] < 2.66659


def test_maintenance_with_no_room_is_refused():
    case = tiny([50] * 3, unit("A", 0, 100), reliability=needing(A=4))
    with pytest.raises(guc.CaseError, match='"A" needs 4 maintenance_hours, but the horizon has only 3'):
        guc.plan_maintenance(case)
    case = case.replace(reliability=needing(A=2), outages=[{"device": "A", "first": 2, "last": 2}])
    with pytest.raises(guc.CaseError, match="never free for that long"):
        guc.plan_maintenance(case)


def test_a_plant_is_rated_by_its_largest_configuration_and_a_line_with_no_limit_is_not_rated():
    plant = [{"plant": "CC", "unit": name} for name in "AB"]
    case = tiny([50], unit("A", 0, 60), unit("B", 0, 100), configurations=plant)
    assert str(guc.capacity_credit(case, "CC", detail="exact")) == "100.0 MW, 100% of 100 MW"
    line = {"name": "L", "from_bus": "a", "to_bus": "b", "reactance": 0.1}
    credit = guc.capacity_credit(
        tiny({"a": [0], "b": [50]}, unit("A", 0, 100, bus="a"), lines=[line]), "L", samples=2
    )
    assert credit == pytest.approx(100, abs=0.01) and "%" not in str(credit)
