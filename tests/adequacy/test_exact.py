from itertools import product

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.studies.adequacy import exact
from tests.support.adequacy import failing, risky_case
from tests.support.cases import series, tiny, unit


def exact_indices(case):
    return guc.adequacy(case, detail="exact").indices["mean"][["lolh", "lole", "eue"]].tolist()


def test_two_units_by_hand():
    """At 150 MW, 18% are short by 50 and 1% by 150. At 50 MW, 1% are short by 50."""
    case = tiny([150, 50], unit("A", 0, 100), unit("B", 0, 100), reliability=failing(A=0.1, B=0.1))
    study = guc.adequacy(case, detail="exact")
    assert exact_indices(case) == pytest.approx([0.2, 0.19, 11])
    assert study.by_period["lolp"].tolist() == pytest.approx([0.19, 0.01])
    assert (study.indices["error"] == 0).all()
    with pytest.raises(ValueError, match="has no samples"):
        study.sample(0)


def test_the_1979_test_system_has_its_published_indices_alone_and_three_times_over():
    case = guc.example("rts79")
    assert exact_indices(case) == pytest.approx([9.394175, 1.368863, 1176.3], rel=2e-6)
    thrice = case.replace(
        load=3 * case.load,
        thermal=pd.concat([case.thermal.rename(index=lambda name, k=k: name + k) for k in "abc"]),
        reliability=pd.concat(
            [case.reliability.assign(device=case.reliability["device"] + k) for k in "abc"]
        ),
    )
    assert exact_indices(thrice) == pytest.approx([0.138914, 0.037999, 24.26], rel=2e-4, abs=5e-7)
    assert exact_indices(thrice)[:2] == pytest.approx([0.138914, 0.037999], abs=5e-7)


@pytest.mark.parametrize("seed", range(10))
def test_convolution_agrees_with_listing_every_state(seed):
    case = risky_case(seed, network=False)
    full = np.vstack(
        [np.minimum(case.values("thermal", "p_max"), case.available("thermal")), case.renewable_max.T]
    )
    rows = case.reliability
    load = case.load.sum(axis=1).to_numpy() - case.markets["buy_max"].sum()
    lolp, mw = np.zeros((2, case.n_periods))
    for is_out in map(np.array, product([False, True], repeat=len(rows))):
        chance = np.where(is_out, rows["outage_rate"], 1 - rows["outage_rate"]).prod()
        short = load - np.minimum(full, np.where(is_out, rows["available"], np.inf)[:, None]).sum(axis=0)
        lolp += chance * (short > 1e-6)
        mw += chance * short.clip(0)
    study = guc.adequacy(case, detail="exact")
    assert study.by_period["lolp"].to_numpy() == pytest.approx(lolp)
    assert study.by_period["eue"].to_numpy() == pytest.approx(case.period_hours * mw)
    for table in (study.by_zone, study.by_month, study.by_hour):
        assert table["eue"].sum() == pytest.approx(study.indices.loc["eue", "mean"])


def test_a_combined_cycle_gives_its_largest_configuration_that_is_left():
    """The plant gives 100 MW half the time, 60 MW for 40% of it, and else nothing."""
    plant = [{"plant": "CC", "unit": name} for name in ("Small", "Large")]
    units = unit("Small", 0, 60), unit("Large", 0, 100)
    case = tiny([110], *units, configurations=plant, reliability=failing(Small=0.2, Large=0.5))
    assert exact_indices(case)[2] == pytest.approx(0.5 * 10 + 0.4 * 50 + 0.1 * 110)
    mean, error = guc.adequacy(case, samples=2000).indices.loc["eue"]
    assert abs(mean - 36) < 4 * error < 4


def test_merged_states_are_warned_of_and_change_little(monkeypatch):
    rng = np.random.default_rng(0)
    units = [unit(f"G{k}", 0, rng.uniform(20, 60)) for k in range(14)]
    case = tiny([400, 450], *units, reliability=failing(**{row["name"]: 0.1 for row in units}))
    right = exact_indices(case)
    monkeypatch.setattr(exact, "MOST_STEADY_STATES", 2000)
    assert "were merged" in guc.adequacy(case, detail="exact").warnings[0]
    assert exact_indices(case) == pytest.approx(right, rel=0.02)


def test_weather_years_count_by_their_probabilities():
    years = {
        name: tiny([mw], unit("G", 0, 100), reliability=failing(G=0.1))
        for name, mw in {"mild": 50, "cold": 120}.items()
    }
    case = guc.scenarios.combine(years, {"mild": 0.75, "cold": 0.25})
    assert exact_indices(case)[2] == pytest.approx(0.75 * 5 + 0.25 * (0.9 * 20 + 12))
    study = guc.adequacy(case, samples=3000)
    assert abs(study.indices.loc["eue", "mean"] - 11.25) < 4 * study.indices.loc["eue", "error"]
    number = int(study.by_sample.query("scenario == 'cold'").index[0])
    assert study.sample(number).load.to_numpy().tolist() == [[120]]


def test_stores_are_refused_and_a_network_is_warned_of():
    with pytest.raises(guc.CaseError, match=r'storage: detail "exact" cannot model stored energy \("S0"\)'):
        guc.adequacy(risky_case(0, network=False, stores=1), detail="exact")
    line = {"name": "L", "from_bus": "a", "to_bus": "b", "reactance": 0.1, "capacity": 1}
    case = tiny(
        {"a": [0], "b": [50]}, unit("G", 0, 100, bus="a"), lines=[line], reliability=failing(G=0.1, L=0.5)
    )
    with pytest.warns(guc.CaseWarning, match="lines and links are left out"):
        assert exact_indices(case)[2] == pytest.approx(5)


def test_a_unit_that_is_held_off_gives_nothing():
    case = tiny([50, 50], unit("G", 0, 100), thermal_commitment=series(G=[0, 1]), reliability=failing(G=0))
    assert exact_indices(case) == [1, 1, 50]
