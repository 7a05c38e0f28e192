"""The readers keep the data of an AC network. PyPSA's own power flow checks the voltages."""

import json

import numpy as np
import pytest

import guc_pyomo as guc

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

MATPOWER = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 1 3  0  0 0  0 1 1 0 230 1 1.05 0.95;
 2 1 60 20 2 10 1 1 0 230 1 1.06 0.94;
 3 2  0  5 0  0 1 1 0 230 1 1.05 0.95;
];
mpc.gen = [
 1 0 0 Inf -30 1 100 1 200   0;
 3 0 0  15  -5 1 100 1   0   0;
 2 0 0   4   1 1 100 1  10 -10;
];
mpc.branch = [
 1 2  0.02  0.1  0.03 90 0 0 0    0 1 -20 25;
 2 3 -0.001 0.05 0     0 0 0 0.97 2 1   0  0;
 1 3  0.03  0.2  0.02  0 0 0 0    0 1 -360 360;
];
mpc.gencost = [
 2 0 0 2 20 0;
 2 0 0 2  0 0;
 2 0 0 2 15 0;
];
"""


def test_a_matpower_case_balances_on_the_files_own_admittances(tmp_path):
    (tmp_path / "three.m").write_text(MATPOWER)
    case = guc.read_matpower(tmp_path / "three.m", [0.5])
    assert case.lines["angle_max"].tolist() == pytest.approx([25, np.nan, np.nan], nan_ok=True)
    assert case.buses[["v_max", "q_min", "q_max"]].to_numpy().tolist() == [
        [1.05, 0, 0],
        [1.06, 0, 0],
        [1.05, -5, 15],
    ]
    ac = guc.ac_dispatch(case)
    voltage = ac.buses["voltage"].to_numpy() * np.exp(1j * np.radians(ac.buses["angle"].to_numpy()))
    admittance = np.diag([0, 0.02 + 0.1j, 0])
    for i, j, z, b, tap in [
        (0, 1, 0.02 + 0.1j, 0.03, 1),
        (1, 2, -0.001 + 0.05j, 0, 0.97 * np.exp(1j * np.radians(2))),
        (0, 2, 0.03 + 0.2j, 0.02, 1),
    ]:
        own = 1 / z + 0.5j * b
        admittance[np.ix_([i, j], [i, j])] += [
            [own / abs(tap) ** 2, -1 / z / np.conj(tap)],
            [-1 / z / tap, own],
        ]
    units = (ac.thermal["power"] + 1j * ac.thermal["reactive"]).tolist()
    injected = [units[0], units[1] - 10 - 0.5 * (60 + 20j), 1j * (ac.buses["compensation"][2] - 5)]
    assert 100 * voltage * np.conj(admittance @ voltage) == pytest.approx(injected, abs=1e-4)


def test_an_egret_file_gives_its_limits_loads_and_shunts(tmp_path):
    def series(*values):
        return {"data_type": "time_series", "values": values}

    costs = {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": [[0, 0], [99, 990]]}
    unit = {
        "generator_type": "thermal",
        "bus": "A",
        "p_min": 0,
        "p_max": 99,
        "initial_status": 5,
        "p_cost": costs,
    }
    branch = {
        "from_bus": "A",
        "to_bus": "B",
        "reactance": 0.1,
        "resistance": 0.01,
        "charging_susceptance": 0.02,
    }
    branch |= {
        "branch_type": "transformer",
        "transformer_tap_ratio": 0.98,
        "angle_diff_min": -9,
        "angle_diff_max": 9,
    }
    elements = {
        "bus": {name: {"v_min": 0.9, "v_max": 1.1} for name in "AB"},
        "generator": {"G": unit | {"q_min": -1e30, "q_max": series(50, 40)}},
        "load": {"L": {"bus": "B", "p_load": 30, "q_load": series(8, 12)}},
        "shunt": {"S": {"bus": "B", "shunt_type": "fixed", "gs": 1, "bs": 6}},
        "branch": {"T": branch},
    }
    (tmp_path / "grid.json").write_text(json.dumps({"system": {"time_keys": [1, 2]}, "elements": elements}))
    case = guc.read_case(tmp_path / "grid.json")
    assert case.thermal[["q_min", "q_max"]].to_numpy().tolist() == [[-1e6, 40]]
    assert any("tightest" in warning for warning in case.warnings)
    ac = guc.ac_dispatch(case)
    squared = ac.buses["voltage"].to_numpy()[1::2] ** 2
    assert ac.lines["p_to"].to_numpy() == pytest.approx(-30 - squared, abs=1e-4)
    assert ac.lines["q_to"].to_numpy() == pytest.approx(6 * squared - [8, 12], abs=1e-4)
    columns = ["resistance", "charging", "tap", "angle_max", "reactance"]
    assert case.lines.loc["T", columns].tolist() == pytest.approx([0.01, 0.02, 0.98, 9, 0.098])


@pytest.mark.parametrize(("side", "model"), [(0, "pi"), (1, "t")])
def test_pypsas_power_flow_reproduces_the_voltages(side, model):
    pypsa = pytest.importorskip("pypsa")
    n = pypsa.Network()
    n.add("Bus", ["A", "B", "C", "D"], v_nom=[220, 220, 220, 110], v_mag_pu_min=0.9, v_mag_pu_max=1.1)
    ends = {"bus0": ["A", "B", "A"], "bus1": ["B", "C", "C"]}
    n.add("Line", ["AB", "BC", "AC"], **ends, x=[40, 30, 60], r=6, b=1e-4, g=2e-6, s_nom=300)
    pi = {"x": 0.1, "r": 0.01, "b": 0.02, "g": 0.004, "tap_ratio": 1.03, "phase_shift": 3}
    n.add("Transformer", "T", bus0="C", bus1="D", s_nom=150, tap_side=side, model=model, **pi)
    n.add("ShuntImpedance", "S", bus="D", b=6e-4, g=5e-5)
    n.add("Load", "L", bus="D", p_set=80, q_set=25)
    n.add("Generator", "Slack", bus="A", control="Slack", p_nom=200, marginal_cost=20)
    n.add("Generator", "Held", bus="B", control="PV", p_nom=30, marginal_cost=5)
    n.add("Generator", "Fixed", bus="C", control="PQ", p_nom=10, q_set=4)
    ac = guc.ac_dispatch(guc.read_case(n))
    buses = ac.buses.set_index("bus")
    n.generators["p_set"] = ac.thermal.set_index("unit")["power"]
    n.buses["v_mag_pu_set"] = buses["voltage"]
    n.pf(x_tol=1e-10)
    assert n.buses_t.v_mag_pu.iloc[0].tolist() == pytest.approx(buses["voltage"].tolist(), abs=1e-7)
    assert np.degrees(n.buses_t.v_ang.iloc[0]).tolist() == pytest.approx(buses["angle"].tolist(), abs=1e-5)
    solved = [
        n.buses_t.v_mag_pu.copy(),
        n.buses_t.v_ang.copy(),
        n.lines_t.q0.copy(),
        n.transformers_t.q1.copy(),
    ]
    ac.to_pypsa(n)
    written = [n.buses_t.v_mag_pu, n.buses_t.v_ang, n.lines_t.q0, n.transformers_t.q1]
    assert np.hstack(written) == pytest.approx(np.hstack(solved), abs=1e-4)


def test_a_result_with_losses_balances_in_pypsa():
    pypsa = pytest.importorskip("pypsa")
    n = pypsa.Network()
    n.add("Bus", ["A", "B"], v_nom=220)
    n.add("Line", "AB", bus0="A", bus1="B", x=40, r=8, s_nom=300)
    n.add("Load", "L", bus="B", p_set=80)
    n.add("Generator", "G", bus="A", p_nom=200, marginal_cost=20)
    guc.solve(guc.read_case(n).replace(losses=True)).to_pypsa(n)
    assert n.lines_t.p0.iloc[0, 0] == pytest.approx(n.generators_t.p.iloc[0, 0], abs=1e-3)
    assert n.lines_t.p1.iloc[0, 0] == pytest.approx(-80, abs=1e-3)
