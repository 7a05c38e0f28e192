"""The dive keeps to rows that rounding cannot see."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.algorithms.search.diving import dive
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock
from tests.support.cases import tiny, unit
from tests.support.reference import plain_optimum


@pytest.mark.parametrize("seed", range(3))
def test_inflexible_units_with_fuel_for_half_the_day_get_a_schedule_from_the_first_dive(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(10, 30, 4).round()
    cheap = [unit(f"C{i}", size, size, 10 + i, startup_cost=20) for i, size in enumerate(sizes)]
    model = guc.build_model(tiny(rng.uniform(150, 200, 12), *cheap, unit("Rest", 0, 300, 30)))
    model.fuel = pyo.Constraint(
        range(4), rule=lambda m, i: sum(m.thermal[f"C{i}"].power.values()) <= 6 * sizes[i]
    )
    best = plain_optimum(model)
    history = guc.solve(model, gap=0.01).history.dropna(subset="cost")
    assert history["phase"].iloc[0] == "diving"
    assert best - 1e-6 <= history["cost"].iloc[0] <= 1.01 * best


def test_a_row_that_presolve_makes_a_bound_still_holds():
    units = unit("A", 50, 100, 10, cost_fixed=10), unit("B", 0, 100, 50, must_run=True)
    model = guc.build_model(tiny([60], *units))
    model.cap = pyo.Constraint(expr=100 * model.management["A"].on[1] <= 45)
    run = Run(
        compile_model(Source(model, model.origin), Clock(), LazyThresholds()), Clock(), RunSettings(1e-3)
    )
    dive(run, Restriction())
    assert run.best.cost == pytest.approx(60 * 50)
