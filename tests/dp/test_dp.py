import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from guc_pyomo.blocks import units_of
from guc_pyomo.components.thermal.block import add_units
from guc_pyomo.components.thermal.dp import compiler
from guc_pyomo.components.thermal.dp.solver import DynamicProgram
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import AWARDS, CURVE, ON, POWER, SAVING, START, STOP
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.components.thermal.variables import epigraph_variables, series_variables
from guc_pyomo.subproblems.group import FREE
from tests.support.cases import ROOT, random_case, random_units, tiny
from tests.support.reference import plain_optimum


def random_prices(rng, fleet):
    """What each series earns. Some of the curve and of the savings is weighed otherwise than as built."""
    prices, (n, _, periods) = np.zeros(fleet.shape), fleet.shape
    prices[:, POWER] = rng.uniform(-10, 90, (n, periods))
    prices[:, 1:ON] = rng.uniform(-15, 30, (n, 2, periods))
    prices[:, ON:CURVE] = rng.uniform(-60, 60, (n, 3, periods))
    prices[:, CURVE], prices[:, SAVING] = (
        rng.choice([0, -0.5], (n, periods)),
        rng.choice([0, -0.4, 1], (n, periods)),
    )
    prices[:, AWARDS:] = rng.uniform(-10, 40, prices[:, AWARDS:].shape)
    return prices


def program_of(fleet):
    lower, upper = fleet.bounds()
    fleet.narrow(lower, upper)
    return DynamicProgram(fleet, lower, upper)


def priced_block(fleet, i, prices, penalty):
    unit = fleet.units[i]
    model = pyo.ConcreteModel()
    model.periods = pyo.RangeSet(fleet.periods)
    add_units(model, [unit])
    blocks = model.thermal[unit.name], model.management[unit.name]
    series = dict(series_variables(*blocks, fleet, i))
    income = sum(prices[k, t] * v for k, members in series.items() for t, v in enumerate(members))
    income += sum(
        prices.ravel()[place] * weight * v for v, place, weight in epigraph_variables(*blocks, fleet, i)
    )
    extra = sum(penalty[k] * v**2 for k in range(ON) for v in series[k] if penalty[k])
    model.objective = pyo.Objective(expr=blocks[0].cost + blocks[1].cost - income + extra)
    return model, series


def assert_equals_the_blocks(fleet, rng, penalised):
    prices, (cost, square), penalties = (
        random_prices(rng, fleet),
        fleet.costs(),
        np.zeros((len(fleet.units), 3)),
    )
    if penalised:  # phase 2's penalties, wherever the DP is exact with them
        penalties[:] = [(0.3, not u.up_in_ramp, not u.down_in_ramp) for u in fleet.units]
    square[:, :ON] += penalties[:, :, None]
    states = rng.choice([FREE, 0, 1], (len(fleet.units), fleet.periods), p=[0.9, 0.05, 0.05])
    plans = program_of(fleet).solve(cost - prices, square, states)
    for i in range(len(fleet.units)):
        model, series = priced_block(fleet, i, prices[i], penalties[i])
        model.held = pyo.ConstraintList()
        for t in np.flatnonzero(states[i] != FREE):
            model.held.add(series[ON][t] == int(states[i, t]))
        best = plain_optimum(model)
        assert plans.values[i] == pytest.approx(np.inf if best is None else best, abs=2e-3)
        if best is not None:
            x = plans.series[i]
            assert ((cost - prices)[i] * x + square[i] * x**2).sum() == pytest.approx(best, abs=2e-3)
            for k, members in series.items():
                for t, variable in enumerate(members):
                    variable.fix(x[k, t], skip_validation=True)
            assert plain_optimum(model) == pytest.approx(best, abs=2e-3)


def random_fleet(rng, count, periods):
    rows, curves, tiers = random_units(rng, count, periods)
    return Fleet(units_of(tiny([1] * periods, *rows, cost_curves=curves, startup_costs=tiers)), periods)


@pytest.mark.parametrize("seed", range(12))
def test_the_dp_equals_the_units_mip_block_and_its_schedule_is_feasible_there(seed):
    rng = np.random.default_rng(seed)
    assert_equals_the_blocks(random_fleet(rng, 6, 4 + seed % 6), rng, penalised=seed % 2)


@pytest.mark.parametrize("seed", range(24))
def test_it_does_so_with_values_by_period_outages_and_reserve_products(seed):
    case = random_case(seed, hourly=True, devices=seed % 2 == 1)
    assert_equals_the_blocks(
        Fleet(units_of(case), case.n_periods), np.random.default_rng(seed), penalised=False
    )


def test_the_example_of_the_thesis_section_3_3_costs_8_25():
    fleet = Fleet([Unit(2.5, 4, min_up=2, min_down=2)], 2)
    cost, square = np.zeros((2, *fleet.shape))
    cost[0, POWER], cost[0, START], square[0, POWER] = (-4, -6), 1, 1
    plans = program_of(fleet).solve(cost, square)
    assert plans.values[0] + 2 * 10 == pytest.approx(8.25)
    assert plans.series[0, POWER] == pytest.approx([2.5, 3])
    assert plans.series[0, STOP].sum() == 0


def test_compiled_and_uncompiled_give_the_same_schedules(monkeypatch):
    rng = np.random.default_rng(99)
    fleet = random_fleet(rng, 40, 24)
    cost, square = fleet.costs()
    cost -= random_prices(rng, fleet)
    assert compiler.compiled(wait=None) is not None
    fast = program_of(fleet).solve(cost, square)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    slow = program_of(fleet).solve(cost, square)
    assert np.array_equal(slow.values, fast.values)
    assert np.array_equal(slow.series, fast.series)


def test_a_slow_ramp_over_a_long_horizon_outgrows_the_first_workspace_and_is_still_exact():
    fleet = Fleet(
        [Unit(0, 500, name="Slow", ramp_up=1.0, ramp_down=1.3, initially_on=True, must_run=True)], 150
    )
    prices, square = np.zeros((2, *fleet.shape))
    prices[0, POWER], square[0, POWER] = 5 * np.sin(np.arange(150) ** 1.3) + 2, 0.004
    program = program_of(fleet)
    room = program._pieces
    value = program.solve(-prices, square).values[0]
    assert program._pieces > room
    assert value == pytest.approx(
        plain_optimum(priced_block(fleet, 0, prices[0], (0.004, 0, 0))[0]), rel=1e-5
    )


def test_a_small_case_does_not_load_the_compiler():
    code = (
        "import sys, guc_pyomo as guc; from tests.support.cases import *;"
        "assert guc.solve(tiny([5, 8], unit('A', 1, 10, 3))).cost == 39; assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
