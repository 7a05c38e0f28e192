"""Networks with all that a dispatch study uses, against PyPSA's own solve; and results written back."""

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.interop.pypsa.attributes import NO_EFFECT, REFUSED

pypsa = pytest.importorskip("pypsa")
from tests.case.test_pypsa import network, own_cost  # noqa: E402

pytestmark = pytest.mark.filterwarnings(
    "ignore::guc_pyomo.CaseWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
)


def study(seed, committable=True):
    n, rng = network(seed), np.random.default_rng(seed + 1000)

    def value(low, high):
        """Constant or by snapshot."""
        return rng.uniform(low, high, len(n.snapshots) if rng.random() < 0.5 else None)

    if seed % 4 == 1:
        n.snapshot_weightings["generators"] = rng.uniform(1, 2, len(n.snapshots))
    hours = n.snapshot_weightings["generators"].sum()
    n.generators["committable"] &= committable
    n.generators.loc[n.generators["carrier"] == "gas", ["efficiency", "p_min_pu"]] = 0.5, 0.3 * committable
    n.add("Carrier", ["gas", "oil", "tank"], co2_emissions=[0.2, 0.3, 0.1])
    n.add("Bus", ["fuel", "heat", "air", "spur"], v_nom=110)
    n.add("Line", "radial", bus0="c", bus1="spur", s_nom=25)
    oil = {"carrier": "oil", "efficiency": value(0.3, 0.4), "marginal_cost": value(10, 20)}
    n.add("Generator", "oil", bus="spur", p_nom=40, e_sum_max=rng.uniform(5, 20) * hours, **oil)
    n.add("Generator", "take", bus="d", p_nom=20, marginal_cost=80, e_sum_min=rng.uniform(0, 4) * hours)
    modules = {"p_min_pu": 0.6 * committable, "stand_by_cost": 20, "start_up_cost": 30, "marginal_cost": 28}
    modules |= {
        "min_up_time": rng.integers(4),
        "min_down_time": 2 * (seed % 5 == 4),
        "up_time_before": seed % 2,
    }
    n.add("Generator", "engines", bus="b", p_nom=30, p_nom_mod=10, committable=committable, **modules)
    n.add("Generator", "well", bus="fuel", p_nom=150, marginal_cost=value(5, 12), carrier="gas")
    n.add("Load", "heat", bus="heat", p_set=value(15, 30))
    n.add("Generator", "boiler", bus="heat", p_nom=50, p_min_pu=-1, marginal_cost=value(20, 40))
    n.add("Link", "heat pump", bus0="b", bus1="heat", p_nom=6, efficiency=value(2, 4), marginal_cost=0.1)
    ports = {"bus2": "heat", "efficiency2": value(0.2, 0.4), "bus3": "air", "efficiency3": 0.2}
    n.add("Link", "chp", bus0="fuel", bus1="c", p_nom=40, efficiency=value(0.3, 0.4), **ports)
    plant = {
        "committable": committable,
        "p_min_pu": 0.4 * committable,
        "start_up_cost": 60,
        "stand_by_cost": 25,
    }
    plant |= {"min_up_time": 2, "ramp_limit_up": rng.choice([np.nan, 0.7]), "marginal_cost": 1}
    plant |= {"ramp_limit_start_up": 0.8, "bus2": "d", "efficiency2": -0.02}
    n.add("Link", "turbine", bus0="fuel", bus1="b", p_nom=60, efficiency=value(0.45, 0.55), **plant)
    n.add("Link", "cable", bus0="a", bus1="d", p_nom=8, p_min_pu=-1, efficiency=value(0.9, 1))
    air = {"e_min_pu": -1, "e_initial": rng.uniform(-20, 0), "standing_loss": rng.choice([0, 0.02])}
    n.add("Store", "air", bus="air", e_nom=30, carrier="tank", **air)
    n.add("Store", "loan", bus="heat", e_nom=20, e_min_pu=-0.5, e_cyclic=True, standing_loss=value(0, 0.05))
    lake = {"efficiency_store": value(0.7, 1.1), "efficiency_dispatch": value(0.8, 1.05), "carrier": "water"}
    lake |= {"inflow": value(5, 25), "spill_cost": value(1, 5), "standing_loss": value(0, 0.05)}
    lake |= {"cyclic_state_of_charge": seed % 2 == 0, "state_of_charge_initial": 15, "marginal_cost": 0.5}
    n.add("StorageUnit", "lake", bus="a", p_nom=12, max_hours=2, **lake)
    n.add(
        "GlobalConstraint",
        "co2",
        carrier_attribute="co2_emissions",
        sense="<=",
        constant=rng.uniform(25, 45) * hours,
    )
    limit = {"carrier_attribute": "oil", "sense": [">=", "==", "<="][seed % 3], "constant": 4 * hours}
    n.add("GlobalConstraint", "oil", type="operational_limit", **limit)
    n.add("GlobalConstraint", "grid", type="transmission_volume_expansion_limit", carrier_attribute="AC")
    return n


def own_value_of(n, written):
    """PyPSA's optimum with its main variables held at what was written: it fails unless that is feasible."""

    def hold(n, snapshots):
        for name in (
            "Generator-p",
            "Generator-status",
            "Link-p",
            "Link-status",
            "Store-e",
            "Line-s",
            "StorageUnit-state_of_charge",
            "StorageUnit-p_store",
            "StorageUnit-spill",
        ):
            if name in n.model.variables:
                kind, output = name.split("-")
                variable = n.model[name]
                frame = written.c[kind].dynamic["p0" if output == "s" else output]
                values = frame[variable.indexes["name"]].stack().to_xarray()
                n.model.add_constraints(variable <= values + 1e-5)
                n.model.add_constraints(variable >= values - 1e-5)

    return own_cost(n, extra_functionality=hold)


@pytest.mark.parametrize("seed", range(8))
def test_a_study_has_pypsas_optimum_and_is_written_back(seed):
    n = study(seed)
    result = guc.solve(guc.read_case(n), gap=1e-7)
    result.to_pypsa(n)
    assert n.objective == result.cost == pytest.approx(own_cost(study(seed)), rel=2e-6)
    assert own_value_of(study(seed), n) == pytest.approx(result.cost, rel=1e-5)
    assert n.statistics.energy_balance(groupby="bus").groupby("bus").sum().abs().max() < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_prices_of_a_linear_study_are_pypsas(seed):
    ours, theirs = study(seed, committable=False), study(seed, committable=False)
    guc.solve(guc.read_case(ours), gap=1e-9).to_pypsa(ours)
    own_cost(theirs)
    assert ours.statistics.opex().sum() == pytest.approx(theirs.statistics.opex().sum(), rel=1e-6)
    buses = ["a", "b", "c", "d", "heat", "fuel"]
    prices = [n.buses_t.marginal_price[buses].to_numpy() for n in (ours, theirs)]
    assert prices[0] == pytest.approx(prices[1], abs=1e-3)
    assert ours.global_constraints["mu"].tolist()[:2] == pytest.approx(
        theirs.global_constraints["mu"].tolist()[:2], abs=1e-3
    )


def test_a_study_is_the_same_case_from_its_files_and_when_written(tmp_path):
    n = study(1)
    n.export_to_netcdf(tmp_path / "grid.nc")
    n.export_to_csv_folder(tmp_path / "grid")
    (case := guc.read_case(n)).write(tmp_path / "case")
    result = guc.solve(case, gap=1e-3)
    for path in ("grid.nc", "grid", "case"):
        assert guc.validate(guc.read_case(tmp_path / path), result).ok


def test_an_expanded_network_is_read_at_its_capacities_from_a_folder_too(tmp_path):
    n = study(0, committable=False)
    n.generators.loc["wind", ["p_nom_extendable", "capital_cost"]] = True, 50
    own_cost(n)
    n.export_to_csv_folder(tmp_path)
    dispatch_cost = n.objective - 50 * n.generators.at["wind", "p_nom_opt"]
    assert guc.solve(guc.read_case(tmp_path), gap=1e-8).cost == pytest.approx(dispatch_cost, rel=1e-6)


def test_emissions_follow_the_carriers():
    n = network()
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.generators["efficiency"] = 0.4
    result = guc.solve(guc.read_case(n))
    result.to_pypsa(n)
    assert result.fuel_use["co2"].sum() == pytest.approx(n.generators_t.p.filter(like="unit").sum().sum() / 2)


def test_a_window_fills_its_own_snapshots_and_a_stranger_changes_nothing():
    n = network()
    case = guc.read_case(n)
    guc.solve(case.window(1, 2)).to_pypsa(n)
    assert n.generators_t.p.notna().all(axis=1).tolist() == [True] * 2 + [False] * 4
    before = n.generators_t.p.copy()
    with pytest.raises(guc.CaseError, match='has no "slow" in thermal'):
        guc.solve(case.drop("thermal", "slow")).to_pypsa(n)
    pd.testing.assert_frame_equal(n.generators_t.p, before)
    with pytest.warns(guc.CaseWarning, match='no place.*"new"'):
        guc.solve(case.add("storage", "new", bus="a", discharge_max=5, energy_max=5)).to_pypsa(n)


# PyPSA itself turns these into impedances, for which the reader asks it. The last are told in other ways.
THROUGH_PYPSA = "type v_nom x r g length num_parallel tap_ratio tap_side tap_position y active co2_emissions"


def test_every_input_attribute_is_honoured_refused_or_without_effect(monkeypatch):
    read = set()
    for method in ("texts", "numbers", "series", "only_default"):
        original = getattr(Assets, method)

        def noting(assets, attribute, *more, original=original):
            read.add((assets.component.list_name, attribute))
            return original(assets, attribute, *more)

        monkeypatch.setattr(Assets, method, noting)
    n = study(0)
    for component in n.components.values():
        for size in (f"{letter}_nom" for letter in "pse" if f"{letter}_nom" in component.static):
            component.static[f"{size}_extendable"] = True
            component.static[f"{size}_set"] = component.static[size]
    guc.read_case(n)
    listed = {*REFUSED, *" ".join([*NO_EFFECT.values(), THROUGH_PYPSA]).split()}
    unused = {
        ("storage_units", "p_nom_mod"),
        ("loads", "carrier"),
        ("shunt_impedances", "bus"),
        ("shunt_impedances", "sign"),
        ("global_constraints", "bus"),
    }
    unknown = [
        (component.list_name, attribute)
        for component in n.components.values()
        if component.list_name not in ("processes", "line_types", "transformer_types")
        for attribute in component.defaults.index[component.defaults["status"].str.startswith("Input")]
        if attribute.rstrip("0123456789") not in listed
        and (component.list_name, attribute) not in read | unused
    ]
    assert not unknown
