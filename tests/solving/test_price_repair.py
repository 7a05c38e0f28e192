import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.price_repair import repair_by_prices
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock


def patched(load, on, hours_of_small=None):
    thermal = pd.DataFrame(
        {
            "name": ["base", "large", "small"],
            "p_min": [50, 40, 5],
            "p_max": [100, 100, 30],
            "cost_linear": [10, 20, 30],
            "cost_fixed": [0, 900, 50],
        }
    )
    case = guc.Case(load=pd.DataFrame({"period": [1, 2, 3], "town": load}), thermal=thermal)
    clock = Clock(None)
    if hours_of_small is None:
        problem = compile_case(case, clock, LazyThresholds())
    else:
        model = guc.build_model(case)
        model.hours = pyo.Constraint(expr=sum(model.management["small"].on.values()) <= hours_of_small)
        problem = compile_model(Source(model, model.origin), clock, LazyThresholds())
    run = Run(problem, clock)
    repair_by_prices(run, np.array(on, np.int8), np.full(3, 10.0))
    return run


def test_a_short_commitment_gains_the_unit_that_loses_least_at_the_prices():
    run = patched([80, 115, 80], [[1, 1, 1], [0, 0, 0], [0, 0, 0]])
    assert run.problem.commitment(run.best.incumbent.x).tolist() == [[1, 1, 1], [0, 0, 0], [0, 1, 0]]
    assert run.best.cost == pytest.approx(2600 + 15 * 30 + 50)


def test_a_unit_that_has_used_its_running_hours_is_not_asked_for_more():
    run = patched([115, 115, 80], [[1, 1, 1], [0, 0, 0], [1, 0, 0]], hours_of_small=1)
    assert run.problem.commitment(run.best.incumbent.x).sum(axis=1).tolist() == [3, 1, 1]
    assert run.best.cost == pytest.approx(2550 + (15 * 30 + 50) + (40 * 20 + 900))


def test_a_commitment_whose_minimum_exceeds_the_load_loses_a_unit():
    run = patched([150, 70, 150], [[1, 1, 1], [1, 1, 1], [0, 0, 0]])
    assert run.problem.commitment(run.best.incumbent.x).tolist() == [[1, 1, 1], [1, 0, 1], [0, 0, 0]]


def test_a_load_that_no_commitment_meets_gives_no_schedule():
    assert patched([80, 250, 80], [[1, 1, 1], [0, 0, 0], [0, 0, 0]]).best.incumbent is None
