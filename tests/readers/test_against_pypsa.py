"""PyPSA's networks give PyPSA's optimum, or say what differs."""

import os
import re

import openpyxl
import pandas as pd
import pytest

import guc_pyomo as guc
from tests.readers.pypsa_networks import RandomNetwork, pypsa, pypsas_optimum

pytestmark = pytest.mark.filterwarnings(
    "ignore::guc_pyomo.CaseWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
)

SEEDS = range(int(os.environ.get("PYPSA_SEEDS", "60")))
"""PyPSA takes about three seconds to build and solve each network, so the full 200 run on request."""


def cost(case):
    return guc.solve(case, gap=1e-7, threads=1).cost


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_pypsa_network_has_pypsas_optimum_or_names_what_differs(seed):
    network = RandomNetwork(seed).network()
    try:
        case = guc.read_case(network)
    except guc.CaseError as error:
        assert "cannot be modelled" in str(error) or pypsas_optimum(network) is None
        return
    if any(re.search("which is left out|is left out where", text) for text in case.warnings):
        return
    result, optimum = guc.solve(case, gap=1e-7, threads=1), pypsas_optimum(network)
    if optimum is None:
        assert result.status == "infeasible"
    else:
        assert result.cost == pytest.approx(optimum, 2e-6, 1e-3)


def town(load=(30, 80, 50), **generator):
    """One bus, a backup at 100 and the generator g at 10."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2031-03-14", periods=len(load), freq="h"))
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=list(map(float, load)))
    n.add("Generator", "backup", bus="a", p_nom=1000, marginal_cost=100)
    n.add("Generator", "g", **{"bus": "a", "p_nom": 100, "marginal_cost": 10} | generator)
    return n


def with_scenarios(**generator):
    n = town(**generator)
    n.set_scenarios({"whole": 0.5, "half": 0.5})
    n.generators.loc[("half", "g"), "p_nom"] = 50
    return n


def test_scenarios_may_differ_in_a_size_and_are_read_from_netcdf_too(tmp_path):
    (n := with_scenarios()).export_to_netcdf(tmp_path / "grid.nc")
    for source in (n, tmp_path / "grid.nc"):
        case = guc.read_case(source)
        assert case.scenarios["probability"].to_dict() == {"whole": 0.5, "half": 0.5}
        assert cost(case) == pytest.approx(2950)


def test_each_scenario_has_its_own_commitment_and_is_written_back():
    def network():
        n = with_scenarios(committable=True, p_min_pu=0.5, start_up_cost=40)
        n.loads_t.p_set["half", "town"] = [30.0, 10.0, 60.0]
        return n

    ours, theirs = network(), network()
    guc.solve(guc.read_case(ours), gap=1e-7).to_pypsa(ours)
    assert ours.objective == pytest.approx(pypsas_optimum(theirs))
    for output in ("p", "status"):
        expected = theirs.generators_t[output].xs("g", axis=1, level="name")
        written = ours.generators_t[output].xs("g", axis=1, level="name")
        assert written[expected.columns].to_numpy() == pytest.approx(expected.to_numpy())
    assert cost(guc.read_case(theirs)) == pytest.approx(theirs.objective)  # it now holds its solver's model


def test_the_prices_that_are_written_back_are_weighted_by_scenario_as_pypsas_are():
    ours, theirs = with_scenarios(p_max_pu=0.9), with_scenarios(p_max_pu=0.9)
    guc.solve(guc.read_case(ours), gap=1e-7).to_pypsa(ours)
    pypsas_optimum(theirs)
    expected = theirs.buses_t.marginal_price
    assert ours.buses_t.marginal_price[expected.columns].to_numpy() == pytest.approx(expected.to_numpy())


def test_what_scenarios_cannot_differ_in_is_refused():
    with pytest.raises(guc.CaseError, match='column ramp_up: differs between "whole" and "half"'):
        guc.read_case(with_scenarios(ramp_limit_up=0.1))


def test_a_risk_preference_gives_pypsas_objective():
    (n := with_scenarios()).set_risk_preference(alpha=0.6, omega=0.5)
    case = guc.read_case(n)
    assert (case.risk_weight, case.risk_share) == (0.5, 0.4)
    assert guc.solve(case, gap=0).cost == pytest.approx(pypsas_optimum(n))


@pytest.mark.parametrize("seed", range(12))
def test_a_workbook_and_a_folder_are_the_case_of_their_network(seed, tmp_path):
    random = RandomNetwork(seed)
    random.add_scenarios = lambda: None  # PyPSA keeps scenarios only in netCDF
    network = random.network()
    network.export_to_excel(tmp_path / "grid.xlsx")
    network.export_to_csv_folder(tmp_path / "grid")
    right = cost(guc.read_case(network))
    assert [cost(guc.read_case(tmp_path / name)) for name in ("grid.xlsx", "grid")] == pytest.approx(
        [right] * 2
    )


def test_a_slip_in_a_workbook_is_told_by_sheet_and_row(tmp_path):
    town().export_to_excel(path := tmp_path / "grid.xlsx")
    book = openpyxl.load_workbook(path)
    book["loads-p_set"]["B3"] = "much"
    book["generators"]["C2"] = "large"
    book.save(path)
    with pytest.raises(guc.CaseError) as refusal:
        guc.read_case(path)
    assert 'grid.xlsx, sheet loads-p_set, row 3, column town: "much"' in str(refusal.value)
    assert "grid.xlsx, sheet generators, row 2" in str(refusal.value)


def test_a_column_that_names_no_generator_is_passed_over(tmp_path):
    town(p_max_pu=[0.9, 0.8, 0.7]).export_to_csv_folder(tmp_path)
    table = tmp_path / "generators-p_max_pu.csv"
    pd.read_csv(table, index_col=0).assign(retired=0.5).to_csv(table)
    case = guc.read_case(tmp_path)
    assert (cost(case), '"retired"' in case.warnings[0]) == (pytest.approx(1600), True)


def test_a_window_asks_for_no_final_level():
    n = town([60] * 4)
    n.add("StorageUnit", "store", bus="a", p_nom=50, max_hours=2, state_of_charge_initial=100)
    assert cost(guc.read_case(n).window(1, 2)) == pytest.approx(200)


def test_negative_emissions_are_in_the_result():
    n = town(carrier="wood", efficiency=0.5)
    n.add("Carrier", "wood", co2_emissions=-0.1)
    assert guc.solve(guc.read_case(n)).fuel_use["co2"].sum() == pytest.approx(-32)


def test_an_old_pypsa_is_refused_by_its_version(monkeypatch):
    n = town()
    monkeypatch.setattr(pypsa, "__version__", "1.0.7")
    with pytest.raises(guc.CaseError, match=r"PyPSA 1\.0\.7 is installed, .* from PyPSA 1\.4 on"):
        guc.read_case(n)
