"""Unusual networks give PyPSA's own optimum and prices, or are refused. So do folders as people save them."""

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc

pypsa = pytest.importorskip("pypsa")
from tests.case.test_pypsa import own_cost  # noqa: E402

pytestmark = pytest.mark.filterwarnings(
    "ignore::guc_pyomo.CaseWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
)


def town(load=(20, 70, 40), **cheap):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2031-03-14", periods=len(load), freq="h"))
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=np.array(load, dtype=float))
    n.add("Generator", "dear", bus="a", p_nom=500, marginal_cost=90)
    n.add("Generator", "cheap", **{"bus": "a", "p_nom": 80, "marginal_cost": 12} | cheap)
    return n


def ring(of_buses="AC", **direct):
    n = town(bus="a", p_nom=0)
    n.add("Bus", ["b", "c"])
    n.buses["carrier"], n.buses["v_nom"] = of_buses, 100.0
    n.add("Generator", "far", bus="b", p_nom=200, marginal_cost=5)
    n.add("Line", "ba", bus0="b", bus1="a", x=10, r=1, s_nom=30, **direct)
    n.add("Line", ["bc", "ca"], bus0=["b", "c"], bus1=["c", "a"], x=5, r=4, s_nom=100)
    return n


def adding(n, kind, **attributes):
    n.add(kind, "odd", **attributes)
    return n


SLOW_TO_STOP = {"committable": True, "p_min_pu": 0.5, "ramp_limit_shut_down": 0.25}
AGREES = {
    "charging with no efficiency": lambda: adding(
        town(marginal_cost=-3), "StorageUnit", bus="a", p_nom=25, efficiency_store=0
    ),
    "an angle limit on an AC line": lambda: ring(v_ang_max=0.5),
    "an angle limit on another carrier": lambda: ring(v_ang_max=0.5, carrier="cable"),
    "buses that are neither AC nor DC": lambda: ring("electricity"),
    "a size that cannot change": lambda: town(p_nom=0, p_nom_extendable=True, p_nom_min=30, p_nom_max=30),
    "a feature of an asset with no size": lambda: adding(town(), "Store", bus="a", marginal_cost_storage=1),
    "a ramp limit that cannot bind": lambda: town(p_min_pu=-0.1, ramp_limit_up=[2, 3, 2]),
    "a generator that has to draw": lambda: town(sign=-1, p_min_pu=0.25, marginal_cost=-20),
    "a set point under commitment": lambda: town(committable=True, p_set=[np.nan, 30, 0], stand_by_cost=9),
    "a set point of storage": lambda: adding(town(), "StorageUnit", bus="a", p_nom=9, p_set=[-4, np.nan, 2]),
    "a store with another sign": lambda: adding(town(), "Store", bus="a", e_nom=30, e_initial=20, sign=0.5),
    "a vast store that may go negative": lambda: adding(town(), "Store", bus="a", e_nom=np.inf, e_min_pu=-1),
    "a vast store": lambda: adding(town(), "Store", bus="a", e_nom=np.inf, e_initial=4e7),
    "ramps under a negative sign": lambda: town(
        sign=-1, p_min_pu=-1, p_max_pu=0, marginal_cost=-12, ramp_limit_down=0.25
    ),
    "a start-up limit with no commitment": lambda: town((0, 150, 150), p_max_pu=2, ramp_limit_start_up=0.5),
    "a stop from a low initial power": lambda: town((0, 70, 70), p_init=15, **SLOW_TO_STOP),
    "a stop with no initial power": lambda: town((0, 70, 70), **SLOW_TO_STOP),
    "no later stop": lambda: town((70, 0, 70), p_init=15, **SLOW_TO_STOP),
}


@pytest.mark.parametrize("name", AGREES)
def test_the_optimum_is_pypsas(name):
    n = AGREES[name]()
    assert guc.solve(guc.read_case(n), gap=1e-7).cost == pytest.approx(own_cost(n), abs=1e-2)


def test_what_would_give_another_optimum_is_refused():
    link = {"bus0": "b", "bus1": "a", "p_nom": 9, "p_min_pu": -1, "ramp_limit_start_up": 0.5}
    for n, said in (
        (town(marginal_cost=[12, np.nan, 12]), r"marginal_cost has a blank.*\(cheap\)"),
        (town(committable=True, p_nom_mod=20, ramp_limit_up=0.1), "that modules share"),
        (town(committable=True, p_nom_mod=30), "not a multiple of p_nom_mod"),
        (adding(ring(), "Link", **link), r"negative power with commitment, ramps.*\(odd\)"),
        (town(bus="nowhere"), r"its bus is not in the network \(cheap\)"),
    ):
        with pytest.raises(guc.CaseError, match=said):
            guc.read_case(n)


def test_prices_are_pypsas_in_solves_windows_simulations_and_written_cases(tmp_path):
    n = ring()
    n.snapshot_weightings["objective"] = [2.0, 5.0, 3.0]
    n.add("Link", "tie", bus0="b", bus1="a", p_nom=2)
    case = guc.read_case(n)
    own_cost(n)
    theirs = n.buses_t.marginal_price[case.bus_names].to_numpy()
    case.write(tmp_path)
    for result, rows in (
        (guc.solve(case, gap=1e-7), slice(3)),
        (guc.solve(guc.read_case(tmp_path).window(2, 3), gap=1e-7), slice(1, 3)),
        (guc.simulate(case, step=1, lookahead=1), slice(3)),
    ):
        for table in (result.buses, result.prices):
            assert table["price"].tolist() == pytest.approx(theirs[rows].ravel())
        assert result.link_prices["price"].tolist() == pytest.approx(theirs[rows, 0] - theirs[rows, 1])
        # Half of what bus b sends to bus a takes the direct line.
        assert result.congestion["price"].abs().tolist() == pytest.approx([2 * (90 - 5)])


def test_pypsas_own_warnings_and_unknown_attributes_reach_the_user(tmp_path):
    n = town(marginal_cots=3)
    n.generators_t.p_max_pu["gone"] = 0.5
    n.export_to_netcdf(tmp_path / "grid.nc")
    heard = " ".join(guc.read_case(tmp_path / "grid.nc").warnings)
    assert "PyPSA warns: Components" in heard and 'did you mean "marginal_cost"' in heard


@pytest.fixture
def saved(tmp_path):
    def read(name="", change=None, to=None):
        town(p_max_pu=[0.5, 0.25, 0.75]).export_to_csv_folder(tmp_path)
        if name:
            text = (tmp_path / name).read_text()
            (tmp_path / name).unlink()
            (tmp_path / (to or name)).write_text(change(text) if change else text)
        return guc.read_case(tmp_path)

    return read


def mirrored(text):
    return "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines())


FORMS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces": lambda text: text.replace(",", " , "),
    "a header in capitals": lambda text: text.replace(first := text.split("\n")[0], first.upper()),
    "columns in reverse": mirrored,
    "a title": lambda text: "Winter study\n\n" + text,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["generators-p_max_pu.csv", "generators.csv", "snapshots.csv"])
def test_a_folder_is_the_same_case_however_it_was_saved(saved, assert_same, name, form):
    case = saved(name, FORMS[form])
    assert_same(case, guc.read_case(town(p_max_pu=[0.5, 0.25, 0.75])))
    assert not case.warnings and case.timestamps[0] == pd.Timestamp("2031-03-14")


def test_the_rows_of_a_series_are_matched_by_their_labels(saved):
    stamped = "snapshot,town\n2031-03-14 02:00,3\n2031-03-14 00:00,1\n2031-03-14 01:00,2\n"
    for text in (stamped, ",town\n2,3\n0,1\n1,2\n"):
        assert saved("loads-p_set.csv", lambda _, text=text: text).load["a"].tolist() == [1, 2, 3]
    assert (
        "taken in their order" in saved("loads-p_set.csv", lambda _: stamped.replace("31", "32")).warnings[0]
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "to", "said"),
    [
        ("loads-p_set.csv", "town", "towm", None, '"towm" is not a name in loads.csv; did you mean "town"'),
        ("loads-p_set.csv", "70.0", "", None, "row 3, column town: is blank"),
        ("loads-p_set.csv", "70.0", "70,5", None, '"5" is in a column with no header'),
        ("loads-p_set.csv", "1,70.0\n", "", None, "has 2 rows"),
        ("loads-p_set.csv", "", "", "load-p_set.csv", 'did you mean "loads-p_set.csv"'),
        ("loads-p_set.csv", "", "", "loads-p_set.tsv", 'did you mean "loads-p_set.csv"'),
        ("generators.csv", "cheap", "dear", None, 'duplicate name "dear"'),
        ("generators.csv", "marginal_cost", "committable", None, '"90.0" is neither yes nor no'),
    ],
)
def test_a_slip_in_a_folder_is_refused_by_name(saved, name, old, new, to, said):
    with pytest.raises(guc.CaseError, match=said):
        saved(name, lambda text: text.replace(old, new), to)
