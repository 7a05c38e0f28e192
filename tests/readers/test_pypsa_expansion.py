"""Extendable assets as candidates, against PyPSA's own expansion."""

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.readers.pypsa_networks import pypsa, pypsas_optimum
from tests.support.cases import shared

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
SIZES = {"generators": "p_nom_opt", "storage_units": "p_nom_opt", "links": "p_nom_opt", "stores": "e_nom_opt"}


def extendable_network(seed):
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(range(6))
    n.snapshot_weightings.loc[:, :] = rng.choice([1.0, 3.0])
    n.snapshot_weightings["objective"] *= rng.choice([1, 20])

    def profile(low, high):
        return pd.Series(rng.uniform(low, high, 6), n.snapshots)

    def offer(most_cost, size="p_nom"):
        own = {f"{size}_extendable": True, "capital_cost": rng.uniform(0.1, 1) * most_cost, size: 7}
        rare = {f"{size}_min": 6, f"{size}_max": 48, f"{size}_mod": 6, "fom_cost": 3.0}
        return own | {name: value for name, value in rare.items() if rng.random() < 0.25}

    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", ["a", "b", "heat"])
    for bus in n.buses.index:
        n.add("Load", bus, bus=bus, p_set=profile(20, 90))
        n.add("Generator", f"backup {bus}", bus=bus, p_nom=500, marginal_cost=profile(80, 200))
    n.add("Generator", "wind", bus="a", p_max_pu=profile(0, 1), **offer(150))
    n.add(
        "Generator",
        "gas",
        bus="b",
        carrier="gas",
        efficiency=0.5,
        marginal_cost=40,
        p_min_pu=0.1,
        **offer(90),
    )
    n.add(
        "Generator",
        "trade",
        bus="a",
        p_min_pu=-0.5,
        marginal_cost=profile(30, 60),
        **offer(400) | {"p_nom_max": 30},
    )
    battery = {"max_hours": 2, "efficiency_store": 0.9, "cyclic_state_of_charge": rng.random() < 0.5}
    battery["state_of_charge_initial"] = rng.choice([0, 25])
    battery["state_of_charge_set"] = profile(5, 9).where(np.arange(6) == rng.integers(12))
    n.add("StorageUnit", "battery", bus="a", inflow=rng.choice([0, 2]), **battery, **offer(40))
    n.add("Store", "tank", bus="heat", standing_loss=0.02, e_cyclic=rng.random() < 0.5, **offer(9, "e_nom"))
    n.add("Link", "cable", bus0="a", bus1="b", p_min_pu=-0.9, marginal_cost=rng.choice([0, 1]), **offer(30))
    n.add("Link", "pump", bus0="b", bus1="heat", bus2="a", efficiency=2.5, efficiency2=-0.05, **offer(60))
    n.add("GlobalConstraint", "co2", sense="<=", constant=rng.choice([60, 1e4]))
    return n


def assert_expands_as_pypsa_does(make):
    ours, theirs = make(), make()
    case = guc.read_case(ours)
    result = guc.solve(case, gap=1e-7)
    assert result.status == "optimal"
    assert guc.validate(case, result).ok
    assert result.cost == pytest.approx(pypsas_optimum(theirs), rel=1e-6)
    for _ in range(2):  # the second time, the network has capacities already
        result.to_pypsa(ours)
        for kind, size in SIZES.items():
            expected = getattr(theirs, kind)[size].to_numpy()
            assert getattr(ours, kind)[size].to_numpy() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_network_gets_pypsas_sizes_and_cost(seed):
    assert_expands_as_pypsa_does(lambda: extendable_network(seed))


def test_storage_hvdc_with_its_lines_fixed_gets_pypsas_sizes_and_cost():
    def make():
        n = pypsa.Network(shared("outside/pypsa/storage-hvdc.nc"))
        n.lines["s_nom"] = n.lines["s_nom"].clip(lower=1000)
        n.lines["s_nom_extendable"] = False
        return n

    assert_expands_as_pypsa_does(make)


def test_what_a_size_would_not_state_exactly_is_refused_by_name():
    n = extendable_network(0)
    n.generators.loc["gas", "ramp_limit_up"] = 0.2
    n.stores.loc["tank", ["e_initial", "e_cyclic"]] = 5, False
    n.add("Line", "new", bus0="a", bus1="b", x=0.1, s_nom_extendable=True)
    n.add(
        "GlobalConstraint", "land", type="tech_capacity_expansion_limit", carrier_attribute="gas", sense="<="
    )
    with pytest.raises(guc.CaseError) as error:
        guc.read_case(n)
    for words in ("ramp limits .*gas", "e_initial .*tank", "a line .*new", "capacity that is built .*land"):
        error.match(words)
