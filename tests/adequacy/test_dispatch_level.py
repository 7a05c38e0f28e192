import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.support.adequacy import eue_of, failing, least_unserved, risky_case
from tests.support.cases import series, tiny, unit

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
MIXES = [(True, 2, 2), (True, 0, 0), (False, 2, 0), (False, 1, 3), (True, 1, 0), (False, 0, 0), (False, 0, 1)]


def line(name, start, end, capacity, **more):
    return {"name": name, "from_bus": start, "to_bus": end, "reactance": 0.1, "capacity": capacity, **more}


def store(name, power, energy, **more):
    return {"name": name, "discharge_max": power, "energy_max": energy, "energy_initial": energy, **more}


@pytest.mark.parametrize("seed", range(42))
def test_the_screens_change_nothing_against_an_lp_in_every_period(seed):
    case = risky_case(seed, *MIXES[seed % len(MIXES)])
    screened, whole = (guc.adequacy(case, samples=10, seed=seed, screen=screen) for screen in (True, False))
    assert len(whole.events)
    for table in ("events", "by_zone"):
        pd.testing.assert_frame_equal(getattr(screened, table), getattr(whole, table), atol=1e-3, rtol=0)


@pytest.mark.parametrize("seed", range(28))
def test_a_sample_sheds_what_scip_does_or_more_where_foresight_would_help(seed):
    network, stores, reservoirs = MIXES[seed % len(MIXES)]
    stores = stores if network or reservoirs else min(stores, 1)
    study = guc.adequacy(risky_case(seed, network, stores, reservoirs), samples=3, seed=seed)
    ours = study.by_sample["eue"].to_numpy()
    least = np.array([least_unserved(study.sample(k)) for k in range(3)])
    if reservoirs or (stores and network):
        assert (ours >= least - 1e-3).all()
    else:
        assert ours == pytest.approx(least, abs=1e-3)


def test_the_95_percent_intervals_cover_the_exact_value_about_that_often():
    units = [unit(f"G{k}", 0, mw) for k, mw in enumerate([80, 50, 50, 30])]
    load = 130 + 40 * np.sin(np.arange(72) / 4)
    case = tiny(load, *units, reliability=failing(6, G0=0.1, G1=0.08, G2=0.05, G3=0.15))
    right = guc.adequacy(case, detail="exact").indices.loc[["lolh", "eue"], "mean"]
    studies = [guc.adequacy(case, samples=150, seed=seed).indices.loc[right.index] for seed in range(100)]
    scores = np.array([(own["mean"] - right) / own["error"] for own in studies])
    assert (np.abs(scores) < 1.96).mean(axis=0) == pytest.approx([0.95, 0.95], abs=0.045)
    assert np.abs(scores.mean(axis=0)).max() < 0.35


@pytest.mark.parametrize("period_hours", [0.25, 1, 6])
def test_outages_have_their_rate_and_their_length_whatever_the_periods(period_hours):
    periods = int(1200 / period_hours)
    case = tiny([1] * periods, unit("G", 0, 1), reliability=failing(60, G=0.2), period_hours=period_hours)
    study = guc.adequacy(case, samples=250)
    mean, error = study.indices.loc["lolh"]
    assert abs(mean - 240) < 4 * error
    assert study.by_period["lolp"].iloc[0] == pytest.approx(0.2, abs=0.08)
    assert study.indices.loc["events", "mean"] == pytest.approx(0.2 + 240 / 60, rel=0.12)


def test_a_lines_failure_splits_the_network():
    units = unit("N", 0, 200, bus="north"), unit("S", 0, 30, bus="south")
    case = tiny({"north": [50], "south": [100]}, *units, lines=[line("L", "north", "south", 60)])
    assert eue_of(case.replace(reliability=failing(L=0))) == pytest.approx(10)
    study = guc.adequacy(case.replace(reliability=failing(L=1)), samples=2)
    assert study.by_zone["eue"].tolist() == pytest.approx([0, 70])
    assert study.worst_events(1)["out"].tolist() == ["L"]


@pytest.mark.parametrize(("capacity", "shed"), [(500, [10, 20, 30]), (75, [5, 10, 45])])
def test_zones_shed_the_same_share_of_their_load_as_far_as_the_network_allows(capacity, shed):
    lines = [line("ab", "a", "b", 500), line("bc", "b", "c", capacity)]
    case = tiny({"a": [40], "b": [80], "c": [120]}, unit("G", 0, 180, bus="a"), lines=lines)
    assert guc.adequacy(case, samples=2).by_zone["eue"].tolist() == pytest.approx(shed)
    zoned = case.replace(buses=[{"name": "a", "zone": "west"}, {"name": "b", "zone": "west"}])
    by_zone = guc.adequacy(zoned, samples=2).by_zone["eue"].to_dict()
    assert by_zone == pytest.approx({"west": shed[0] + shed[1], "c": shed[2]})


def test_a_store_fills_before_the_peak_and_need_not_end_full():
    battery = store("B", 30, 40, energy_initial=0, energy_final=40)
    assert eue_of(tiny([50, 50, 130, 130], unit("G", 0, 100), storage=[battery])) == pytest.approx(20)


@pytest.mark.parametrize("energies", [(10, 40), (40, 10), (15, 15)])
def test_the_store_with_the_most_hours_left_goes_first(energies):
    stores = [store(name, 10, mwh) for name, mwh in zip("AB", energies, strict=True)]
    assert eue_of(tiny([110, 120], unit("G", 0, 100), storage=stores)) == pytest.approx(0, abs=1e-6)


def test_a_large_lake_fills_a_battery_for_the_peak():
    lake = {"name": "Lake", "volume_initial": 900, "volume_max": 999, "discharge_max": 50, "p_max": 50}
    battery = store("B", 20, 20, energy_initial=0)
    case = tiny([30, 80], unit("G", 0, 10), storage=[battery], reservoirs=[lake | {"productivity": 1}])
    assert eue_of(case) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("delay", "shed"), [(0, [0, 0, 30]), (1, [20, 0, 10])])
def test_water_generates_again_downstream_once_it_arrives(delay, shed):
    """Upper holds 20 m3/s for an hour. Each m3/s gives 1 MW there, and 2 MW at Lower, which holds none."""
    common = {"volume_max": 0.072, "discharge_max": 10, "p_max": 99, "spill_max": 0}
    upper = {
        "name": "Upper",
        "volume_initial": 0.072,
        "productivity": 1,
        "downstream": "Lower",
        "delay": delay,
    }
    lower = {"name": "Lower", "volume_initial": 0, "productivity": 2}
    case = tiny([30, 30, 30], unit("G", 0, 0), reservoirs=[common | upper, common | lower])
    assert guc.adequacy(case, samples=2).by_period["eue"].tolist() == pytest.approx(shed)


def test_a_least_release_drains_a_reservoir():
    lake = {"name": "Lake", "volume_initial": 0.036, "volume_max": 1, "discharge_max": 50, "p_max": 50}
    case = tiny([0, 10], unit("G", 0, 0), reservoirs=[lake | {"productivity": 1, "release_min": 6}])
    assert eue_of(case) == pytest.approx(6)


def test_a_negative_load_a_market_and_a_flexible_demand_all_help():
    demand = {"name": "Electrolyser", "power_max": 50, "value": 1e6, "bus": "b"}
    market = {"name": "Abroad", "buy_max": 10, "sell_max": 99, "bus": "b"}
    case = tiny(
        {"a": [-500], "b": [100]}, unit("G", 0, 20, bus="b"),
        lines=[line("L", "a", "b", 30)], demands=[demand], markets=[market],
    )  # fmt: skip
    assert eue_of(case) == pytest.approx(40)


def test_a_least_flow_holds_unless_nothing_could_keep_it():
    link = {"name": "Export", "from_bus": "a", "to_bus": "b", "flow_max": 50, "flow_min": 30}
    units = unit("A", 0, 60, bus="a"), unit("B", 0, 99, bus="b")
    case = tiny({"a": [50, 50], "b": [40, 40]}, *units, links=[link], thermal_p_max=series(A=[60, 20]))
    assert guc.adequacy(case, samples=2).by_period["eue"].tolist() == pytest.approx([20, 30])


def test_a_phase_shifter_moves_the_flow_that_limits_the_supply():
    lines = [line("L", "a", "b", 50), line("PST", "a", "b", 100, phase_shift=-1.5)]
    case = tiny({"a": [0], "b": [150]}, unit("G", 0, 200, bus="a"), lines=lines, shed_price=1)
    assert 0 < eue_of(case) == pytest.approx(least_unserved(case))


def test_a_budget_is_refused_if_it_is_hard_and_warned_of_if_it_has_a_price():
    term = {"constraint": "Fuel", "table": "thermal", "variable": "power"}
    budget = {"name": "Fuel", "upper": 10, "hours": "all"}
    case = tiny(
        [50], unit("G", 0, 100), constraints=[budget], constraint_terms=[term], reliability=failing(G=0)
    )
    with pytest.raises(guc.CaseError, match='constraints: detail "dispatch" cannot model "Fuel"'):
        guc.adequacy(case)
    assert '"Fuel"' in guc.adequacy(case.replace(constraints=[budget | {"price": 5}]), samples=2).warnings[0]
    assert eue_of(case.replace(constraints=[{"name": "Fuel", "upper": 10}])) == pytest.approx(40)
    soft = case.replace(constraints=[{"name": "Fuel", "upper": 10, "price": 5}])
    assert [eue_of(soft), eue_of(soft.replace(shed_price=2))] == pytest.approx([0, 40])
    assert eue_of(case, detail="commitment", samples=1) == pytest.approx(40)
