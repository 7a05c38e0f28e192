"""Zonal cases, and the redispatch of their markets."""

import warnings

import numpy as np
import pytest

import guc_pyomo as guc
from tests.support.cases import meshed, shared, tiny, unit
from tests.support.reference import optimum


def north_and_south(zones=("land", "land"), load=100, quick=True, **more):
    line = {"name": "L", "from_bus": "north", "to_bus": "south", "reactance": 0.1, "capacity": 60}
    units = unit("Cheap", 0, 200, 10, bus="north"), unit("Dear", 5, 200, 50, bus="south", quick_start=quick)
    buses = [{"name": bus, "zone": zone} for bus, zone in zip(("north", "south"), zones, strict=True)]
    return tiny({"north": [0, 0], "south": [load, 50]}, *units, lines=[line], buses=buses, **more)


def test_what_the_market_did_not_see_is_moved_and_settled_at_cost_plus_markup(tmp_path):
    case = north_and_south()
    market = guc.solve(case.zonal())
    guc.redispatch(case, market, markup=2).write(tmp_path)
    final = guc.read_result(tmp_path)
    assert (market.cost, final.cost, final.lower_bound) == (1500, 3100, None)
    assert guc.validate(case, final).ok
    assert final.redispatch.to_numpy().tolist() == [
        [1, "thermal", "Cheap", 0, 40, -400, -320],
        [1, "thermal", "Dear", 40, 0, 2000, 2080],
    ]
    assert final.settlement["profit"].tolist() == [80, 80]
    assert final.costs["cost"].sum() == final.accounts["cost"].sum() == 3100
    assert final.constraint_values.empty
    assert "40 MWh" in final.plot.redispatch().axes[0].get_title(loc="left")


def test_only_the_units_that_are_freed_may_start():
    case = north_and_south(quick=False)
    market = guc.solve(case.zonal())
    held = guc.redispatch(case, market)
    assert held.status == "infeasible"
    assert "recommit" in held.message
    assert guc.redispatch(case, market, recommit=["Dear"]).cost == 3100
    assert guc.redispatch(case, market, recommit="all").lower_bound == pytest.approx(3100)
    with pytest.raises(guc.CaseError, match="not of this case's devices"):
        guc.redispatch(case.drop("thermal", "Dear"), market)


def test_a_markup_keeps_a_move_that_saves_less_from_being_made():
    case = north_and_south()
    market = guc.solve(north_and_south(("N", "S")).zonal({("N", "S"): 50}))
    assert guc.redispatch(case, market, markup=19).cost == 3100
    assert guc.redispatch(case, market, markup=21).cost == market.cost == 3500


def test_a_border_has_its_lines_ratings_in_each_period_or_the_given_limits():
    outage = {"device": "L", "first": 2, "last": 2, "available": 20}
    interface = {"constraint": "Cut", "table": "lines", "variable": "flow"}
    case = north_and_south(
        ("N", "S"), outages=[outage], constraints=[{"name": "Cut", "upper": 9}], constraint_terms=[interface]
    )
    with pytest.warns(guc.CaseWarning, match='leaves out "Cut"'):
        assert case.zonal().values("links", "flow_max").tolist() == [[60, 20]]
    plain = case.drop("constraints", "Cut")
    given = plain.zonal({("S", "N"): 7, ("N", "S"): [30, 40]})
    assert given.values("links", "flow_min").tolist() == [[-7, -7]]
    assert given.values("links", "flow_max").tolist() == [[30, 40]]
    with pytest.raises(guc.CaseError, match='no zone "West"'):
        plain.zonal({("N", "West"): 1})
    with pytest.raises(guc.CaseError, match='blank for "south"'):
        north_and_south(("N", "")).zonal()


def test_each_scenario_is_redispatched():
    cases = {"busy": north_and_south(), "calm": north_and_south(load=40)}
    case = guc.scenarios.combine(cases).replace(risk_weight=1, risk_share=0.5)
    final = guc.redispatch(case, guc.solve(case.zonal()), markup=1)
    assert final.cost == guc.validate(case, final).cost == 3100
    assert guc.validate(case, final).ok
    assert set(final.redispatch["scenario"]) == {"busy"}


@pytest.mark.parametrize("seed", range(4))
def test_a_random_redispatch_is_the_optimum_under_the_markets_commitment(seed):
    case = meshed(seed, buses=8, periods=3)
    zones = np.random.default_rng(seed).choice(["A", "B", "C"], len(case.bus_names))
    case = case.replace(buses={"name": case.bus_names, "zone": zones}, shed_price=900, surplus_price=200)
    market = guc.solve(case.zonal(), gap=0)
    final = guc.redispatch(case, market, gap=0)
    assert market.cost <= optimum(case) * (1 + 1e-5)
    assert final.cost == pytest.approx(optimum(case.with_commitment(market)), rel=1e-5)
    assert final.redispatch["up"].sum() == pytest.approx(final.redispatch["down"].sum(), abs=0.01)


def test_scigrid_with_no_markup_costs_what_pypsas_nodal_solve_does():
    pytest.importorskip("pypsa")
    with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
        case = guc.read_case(shared("outside/pypsa/scigrid-de.nc"))
        case = case.replace(buses={"name": case.bus_names, "zone": ["DE"] * len(case.bus_names)})
        final = guc.redispatch(case, guc.solve(case.zonal()), gap=1e-7)
    assert final.cost == pytest.approx(6_684_817.32, rel=1e-6)


def test_water_that_is_saved_is_settled_at_its_future_cost():
    lake = {"volume_initial": 1, "volume_max": 2, "discharge_max": 100, "p_max": 100, "productivity": 1}
    case = north_and_south().add("reservoirs", "Lake", bus="north", **lake)
    case = case.replace(future_cost=[{"cut": 1, "constant": 9000, "Lake": 1000}])
    final = guc.redispatch(case, market := guc.solve(case.zonal()))
    costs = final.redispatch.groupby("device")["cost"].sum()
    assert costs["Lake"] == pytest.approx(-40 * 0.0036 * 1000)
    assert costs.sum() == pytest.approx(final.cost - market.cost)


def test_a_diff_with_a_redispatch_has_the_profits_that_are_paid():
    market = guc.solve(north_and_south().zonal())
    final = guc.redispatch(north_and_south(), market, markup=2)
    assert guc.diff(market, final).profits["change"].tolist() == [80, 80]
