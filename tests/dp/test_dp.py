import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from guc_pyomo.blocks import units_of
from guc_pyomo.blocks.model import build_units
from guc_pyomo.components.thermal.dp import FREE, ON, POWER, SERIES, START, STOP, Fleet, Unit, compiler
from tests.support.cases import ROOT, random_units, tiny
from tests.support.reference import plain_optimum


def random_fleet(seed, count, periods):
    rng = np.random.default_rng(seed)
    rows, curves, tiers = random_units(rng, count, periods)
    units = units_of(tiny([1] * periods, *rows, cost_curves=curves, startup_costs=tiers))
    prices = np.zeros((count, 6, periods))
    prices[:, POWER] = rng.uniform(-10, 90, (count, periods))
    prices[:, 1:ON] = rng.uniform(-15, 30, (count, 2, periods))
    prices[:, ON:] = rng.uniform(-60, 60, (count, 3, periods))
    cost, square = -prices, np.zeros((count, 3, periods))
    for i, unit in enumerate(units):
        own = [unit.cost_linear + unit.curve_linear, 0, 0, unit.cost_fixed + unit.curve_fixed]
        cost[i] += np.array([*own, unit.startup_cost, unit.shutdown_cost])[:, None]
        square[i, POWER] = unit.cost_quadratic
    return units, prices, cost, square


def priced_block(unit, prices, penalty):
    model = build_units([unit], prices.shape[1])
    thermal, management = model.thermal[unit.name], model.management[unit.name]
    series = [(thermal if k < ON else management).component(name) for k, name in enumerate(SERIES)]
    income = sum(prices[k, t - 1] * v[t] for k, v in enumerate(series) for t in model.periods)
    extra = sum(penalty[k] * series[k][t] ** 2 for k in range(ON) for t in model.periods if penalty[k])
    model.objective = pyo.Objective(expr=thermal.cost + management.cost - income + extra)
    return model, series


@pytest.mark.parametrize("seed", range(12))
def test_the_dp_equals_the_units_mip_block_and_its_schedule_is_feasible_there(seed):
    periods = 4 + seed % 6
    units, prices, cost, square = random_fleet(seed, 6, periods)
    penalties = np.zeros((6, 3))
    if seed % 2:  # phase 2's penalties, wherever the DP is exact with them
        penalties[:] = [(0.3, u.reserve_up_max is not None, u.reserve_down_max is not None) for u in units]
    states = np.random.default_rng(seed).choice([FREE, 0, 1], (6, periods), p=[0.9, 0.05, 0.05])
    plans = Fleet(units, periods).solve(cost, square + penalties[:, :, None], states)
    for i, unit in enumerate(units):
        model, series = priced_block(unit, prices[i], penalties[i])
        model.held = pyo.ConstraintList()
        for t in np.flatnonzero(states[i] != FREE):
            model.held.add(series[ON][t + 1] == int(states[i, t]))
        best = plain_optimum(model)
        assert plans.values[i] == pytest.approx(np.inf if best is None else best, abs=2e-3)
        if best is not None:
            for k, variable in enumerate(series):
                for t in model.periods:
                    variable[t].fix(plans.series[i, k, t - 1], skip_validation=True)
            assert plain_optimum(model) == pytest.approx(best, abs=2e-3)


def test_the_thesis_example_costs_8_25():
    unit = Unit(2.5, 4, min_up=2, min_down=2)
    cost, square = np.zeros((1, 6, 2)), np.zeros((1, 3, 2))
    cost[0, POWER], cost[0, START], square[0, POWER] = (-4, -6), 1, 1
    plans = Fleet([unit], 2).solve(cost, square)
    assert plans.values[0] + 2 * 10 == pytest.approx(8.25)
    assert plans.series[0, POWER] == pytest.approx([2.5, 3])
    assert plans.series[0, STOP].sum() == 0


def test_compiled_and_uncompiled_give_the_same_schedules(monkeypatch):
    units, _, cost, square = random_fleet(99, 40, 24)
    assert compiler.compiled(wait=None) is not None
    fast = Fleet(units, 24).solve(cost, square)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    slow = Fleet(units, 24).solve(cost, square)
    assert slow.values == pytest.approx(fast.values)
    assert slow.series == pytest.approx(fast.series, abs=1e-7)


def test_a_slow_ramp_over_a_long_horizon_outgrows_the_first_workspace_and_is_still_exact():
    unit = Unit(0, 500, name="Slow", ramp_up=1.0, ramp_down=1.3, initially_on=True, must_run=True)
    prices = np.zeros((6, 150))
    prices[POWER] = 5 * np.sin(np.arange(150) ** 1.3) + 2
    square = np.zeros((1, 3, 150))
    square[0, POWER] = 0.004
    fleet = Fleet([unit], 150)
    room = fleet._pieces
    value = fleet.solve(-prices[None], square).values[0]
    assert fleet._pieces > room
    assert value == pytest.approx(plain_optimum(priced_block(unit, prices, (0.004, 0, 0))[0]), rel=1e-5)


def test_a_small_case_does_not_load_the_compiler():
    code = (
        "import sys, guc_pyomo as guc; from tests.support.cases import *;"
        "assert guc.solve(tiny([5, 8], unit('A', 1, 10, 3))).cost == 39; assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
