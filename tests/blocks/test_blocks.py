"""Each block alone, on a model of the user's own."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo import blocks
from guc_pyomo.components.network.loops import short_loops
from tests.support.cases import tiny, unit
from tests.support.reference import plain_optimum


def empty(periods):
    model = pyo.ConcreteModel()
    model.periods, model.b = pyo.RangeSet(periods), pyo.Block()
    return model


def test_the_thermal_network_alone_shares_its_capacity_between_power_and_reserve():
    m = empty(1)
    blocks.add_thermal(m.b, m.periods, *blocks.units_of(tiny([1], unit("A", 20, 100, 10, reserve_up_max=30))))
    m.profit = pyo.Objective(expr=m.b.cost - 15 * m.b.power[1] - 8 * m.b.reserve_up[1])
    assert plain_optimum(m) == pytest.approx(-(5 * 70 + 8 * 30))


def test_the_management_domain_alone_keeps_a_started_unit_on():
    m = empty(5)
    blocks.add_management(
        m.b, m.periods, *blocks.units_of(tiny([1] * 5, unit("A", 0, 1, cost_fixed=7, min_up=3)))
    )
    m.b.start[2].fix(1)
    m.total = pyo.Objective(expr=m.b.cost)
    assert plain_optimum(m) == pytest.approx(21)


def test_a_cascade_alone_passes_its_water_on_after_the_delay():
    common = {"discharge_max": 10, "p_max": 99, "productivity": 1}
    upper = {
        "name": "Up",
        "volume_max": 0.036,
        "volume_initial": 0.036,
        "volume_final": 0,
        "downstream": "Down",
        "delay": 1.25,
    }
    case = tiny(
        [1, 1], reservoirs=[upper | common, {"name": "Down", "volume_max": 0, "volume_initial": 0} | common]
    )
    m = empty(2)
    blocks.add_hydro(m, m.periods, blocks.plants_of(case))
    m.most = pyo.Objective(expr=-m.hydro["Down"].power[2])
    assert plain_optimum(m) == pytest.approx(-7.5)


def test_the_network_alone_splits_a_flow_by_reactance():
    lines = [
        {"name": name, "from_bus": "A", "to_bus": "B", "reactance": x}
        for name, x in (("Short", 0.1), ("Long", 0.3))
    ]
    m = empty(1)
    blocks.add_network(m.b, m.periods, tiny({"A": [0], "B": [80]}, unit("G", 0, 99, bus="A"), lines=lines))
    m.b.injection["A", 1] += 80
    m.flow = pyo.Objective(expr=m.b.flow["Short", 1])
    assert plain_optimum(m) == pytest.approx(60)


@pytest.mark.parametrize("seed", range(10))
def test_the_loops_are_a_basis_of_the_cycle_space(seed):
    rng = np.random.default_rng(seed)
    ends = [rng.choice(12, 2, replace=False) + 12 * rng.integers(2) for _ in range(40)]
    incidence = np.zeros((24, 40))
    for k, (start, end) in enumerate(ends):
        incidence[start, k], incidence[end, k] = 1, -1
    loops = short_loops([(str(start), str(end)) for start, end in ends])
    matrix = np.zeros((40, len(loops)))
    for k, loop in enumerate(loops):
        for line, sign in loop:
            matrix[line, k] = sign
    assert not (incidence @ matrix).any()
    assert np.linalg.matrix_rank(matrix) == len(loops) == 40 - np.linalg.matrix_rank(incidence)


def test_a_linear_model_is_taken_by_pyomos_own_highs_interface():
    model = guc.build_model(tiny([80, 30], unit("A", 50, 100, 10), unit("B", 0, 100, 50)))
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.cost) == pytest.approx(800 + 1500)
