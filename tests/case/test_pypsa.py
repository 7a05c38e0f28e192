import sys

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.support.cases import shared
from tests.support.reference import optimum

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning", "ignore::FutureWarning")


def network(seed=0):
    """Every kind of component that is read, with seeded values."""
    rng, n, count = np.random.default_rng(seed), pypsa.Network(), 6
    hours = [1.0, 2.0, 0.5][seed % 3]
    n.set_snapshots(pd.date_range("2031-03-01", periods=count, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings = pd.Series(hours, n.snapshots)

    def series(low, high):
        return pd.Series(rng.uniform(low, high, count), n.snapshots)

    if seed % 2:
        n.snapshot_weightings["objective"] = series(1, 3)
    n.add("Bus", ["a", "b", "c", "d"], v_nom=[220, 220, 110, 110])
    n.add("Line", "1", bus0="a", bus1="b", x=20, r=1, s_nom=60, s_max_pu=series(0.6, 1))
    n.add("Transformer", "1", bus0="b", bus1="c", x=0.1, s_nom=90, tap_ratio=1.05, phase_shift=seed % 4)
    n.add("Transformer", "2", bus0="a", bus1="c", x=0.1, s_nom=90, v_ang_max=3)
    n.add("Link", "lossy", bus0="c", bus1="d", p_nom=30, efficiency=0.9, marginal_cost=series(0, 2))
    n.add("Link", "two-way", bus0="d", bus1="a", p_nom=15, p_min_pu=-1, marginal_cost=1)
    for bus in "bcd":
        n.add("Load", bus, bus=bus, p_set=series(25, 75))
        n.add("Generator", f"shed {bus}", bus=bus, p_nom=2e5, sign=1e-3, marginal_cost=0.4)
    for k, bus in enumerate("abc"):
        on, ramp = rng.random() < 0.5, rng.choice([np.nan, 0.3, 0.6])
        unit = {"p_min_pu": 0.3, "p_max_pu": series(0.7, 1), "marginal_cost": series(15, 60)}
        unit |= {"stand_by_cost": 80, "start_up_cost": series(0, 300), "shut_down_cost": 40}
        unit |= {"min_up_time": rng.integers(4), "min_down_time": rng.integers(4)}
        unit |= {"up_time_before": on * rng.integers(1, 3), "down_time_before": (not on) * rng.integers(3)}
        unit |= {"ramp_limit_up": ramp, "ramp_limit_down": ramp, "p_init": rng.choice([np.nan, 45])}
        switch = ramp + rng.choice([0.1, 0.25])
        unit |= {"ramp_limit_start_up": switch, "ramp_limit_shut_down": switch}
        n.add("Generator", f"unit {k}", bus=bus, p_nom=80, committable=True, carrier="gas", **unit)
    n.add("Generator", "slow", bus="a", p_nom=30, marginal_cost=35, ramp_limit_up=0.2, start_up_cost=999)
    n.add("Generator", "wind", bus="a", p_nom=70, p_max_pu=series(0, 1), carrier="wind")
    n.add("Generator", "market", bus="b", p_nom=10, p_min_pu=-1, marginal_cost=series(10, 70))
    n.add("Generator", "retired", bus="b", p_nom=500, active=False)
    store = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "standing_loss": 0.05, "marginal_cost": 2}
    store |= {"state_of_charge_initial": 30, "inflow": series(0, 4), "max_hours": 2}
    n.add("StorageUnit", "pump", bus="c", p_nom=15, **store)
    n.add(
        "Store", "tank", bus="d", e_nom=40, e_initial=5, e_min_pu=series(0, 0.3), marginal_cost=series(0, 5)
    )
    return n


def own_cost(n, **more):
    options = {"mip_rel_gap": 0, "output_flag": False, "threads": 0}
    assert n.optimize(solver_options=options, include_objective_constant=False, **more)[1] == "optimal"
    return n.objective


@pytest.mark.parametrize("seed", range(4))
def test_committable_networks_agree_with_pypsas_own_solve(seed):
    n = network(seed)
    case, cost = guc.read_case(n), own_cost(n)
    assert not case.warnings
    assert optimum(case) == pytest.approx(cost, rel=1e-6)
    assert guc.solve(case, gap=1e-6).cost == pytest.approx(cost, rel=1e-5)


def test_units_that_can_never_start_or_stop_or_are_held_off_agree_too():
    n = network(1)
    n.generators.loc["unit 0", ["up_time_before", "down_time_before", "ramp_limit_start_up"]] = 0, 0, 0.1
    n.generators.loc["unit 1", ["up_time_before", "down_time_before", "ramp_limit_shut_down"]] = 1, 0, 0.1
    n.generators_t.p_max_pu.loc[n.snapshots[4], "unit 2"] = 0
    assert optimum(guc.read_case(n)) == pytest.approx(own_cost(n), rel=1e-6)


def test_a_network_its_netcdf_file_and_its_csv_folder_are_one_case(tmp_path):
    n = network()
    n.export_to_netcdf(tmp_path / "grid.nc")
    n.export_to_csv_folder(tmp_path / "grid")
    case = guc.read_case(n)
    assert case.timestamps[0] == n.snapshots[0] and case.renewables.at["wind", "category"] == "wind"
    for path in ("grid.nc", "grid"):
        assert optimum(guc.read_case(tmp_path / path)) == pytest.approx(optimum(case))


def test_a_network_of_one_bus_and_one_snapshot_is_read():
    n = pypsa.Network()
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=10)
    n.add("Generator", "gas", bus="a", p_nom=20, marginal_cost=3, marginal_cost_quadratic=1)
    assert optimum(guc.read_case(n)) == pytest.approx(130, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "attributes", "message"),
    [
        (
            "Generator",
            {"bus": "a", "p_nom_extendable": True, "committable": True},
            "p_nom_extendable: a committable",
        ),
        ("Generator", {"bus": "a", "p_nom": 9, "marginal_cost": {0: 0, 0.5: 1, 1: 2}}, "piecewise"),
        ("Generator", {"bus": "a", "p_nom": 9, "maintainable": True}, "maintainable"),
        ("Store", {"bus": "a", "e_nom": 9, "marginal_cost_storage": 1}, "marginal_cost_storage"),
        ("Link", {"bus0": "a", "bus1": "b", "p_nom": 9, "delay": 1}, "delay"),
        ("Link", {"bus0": "a", "bus1": "b", "p_nom": 9, "bus2": "c", "delay2": 1}, "delay2"),
        ("Link", {"bus0": "a", "bus1": "b", "bus2": "nowhere"}, "bus2 is not in the network"),
        ("GlobalConstraint", {"carrier_attribute": "soot"}, "carrier_attribute"),
        ("Load", {"bus": "nowhere"}, "not in the network"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(kind, attributes, message):
    n = network()
    n.add(kind, "odd", **attributes)
    with pytest.raises(guc.CaseError, match=rf"{message}.*\(odd\)"):
        guc.read_case(n)


def test_uneven_snapshots_with_storage_are_refused():
    n = network()
    n.snapshot_weightings.iloc[0] = 5
    with pytest.raises(guc.CaseError, match="unequal length"):
        guc.read_case(n)


def test_a_damaged_file_and_a_missing_pypsa_are_told(tmp_path, monkeypatch):
    (path := tmp_path / "grid.nc").write_text("not netCDF")
    with pytest.raises(guc.CaseError, match="pypsa cannot read it"):
        guc.read_case(path)
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(guc.CaseError, match=r"guc-pyomo\[pypsa\]"):
        guc.read_case(path)


def test_pypsas_own_examples():
    assert len(guc.read_case(shared("outside/pypsa/scigrid-de.nc")).lines) == 948
    with pytest.raises(guc.CaseError, match="a line or a transformer cannot be sized"):
        guc.read_case(shared("outside/pypsa/storage-hvdc.nc"))


def test_an_expanded_network_has_the_dispatch_cost_that_pypsa_found():
    n = pypsa.Network(shared("outside/pypsa/storage-hvdc.nc"))
    own_cost(n)
    case, dispatch_cost = guc.read_case(n), n.statistics.opex().sum()
    assert "fixed at p_nom_opt" in " ".join(case.warnings)
    assert guc.solve(case, gap=1e-7).cost == pytest.approx(dispatch_cost, rel=1e-5)
