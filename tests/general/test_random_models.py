"""Models that are no power systems, against SCIP."""

from functools import cache

import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from models import assignment, lot_sizing
from tests.support.block_models import random_model
from tests.support.reference import plain_optimum

METHODS = {
    "auto": "auto",
    "mip": "mip",
    "radar": guc.RadarMultiplier(steps=10, sweeps=3),
    "pyomo": guc.RadarMultiplier(steps=3, sweeps=2, engine="pyomo"),
}
"""The radar multiplier method is cut short, since each of its steps takes a MIP for each block."""


@cache
def optimum_of(seed):
    return plain_optimum(random_model(seed).model)


def assert_agrees(result, model, optimum):
    """The solution is in the model and keeps it, and no bound in the history passes the optimum."""
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    sense = int(objective.sense)
    slack = 2e-6 * abs(optimum) + 1e-7
    assert result.objective == pytest.approx(pyo.value(objective), rel=1e-9, abs=1e-9)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        assert min(constraint.lslack(), constraint.uslack()) > -1e-5
    for variable in model.component_data_objects(pyo.Var):
        assert not (variable.is_integer() and variable.value is not None and variable.value % 1)
    assert (sense * result.history["bound"].dropna() <= sense * optimum + slack).all()
    assert sense * result.bound <= sense * optimum + slack
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, abs=slack)


@pytest.mark.parametrize("has_functions", [False, True])
@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
@pytest.mark.parametrize("seed", range(30))
def test_a_random_model_of_blocks_agrees_with_scip(seed, method, has_functions):
    model, linking, solvers = random_model(seed)
    result = guc.solve(
        model, METHODS[method], 1e-6, 60, linking=linking, solvers=solvers if has_functions else None
    )
    assert_agrees(result, model, optimum_of(seed))


@pytest.mark.parametrize("method", ["pyomo", "auto", "mip"])
@pytest.mark.parametrize("seed", range(32, 38))
def test_the_parts_of_a_random_model_agree_with_scip(seed, method):
    model, linking, solvers = random_model(seed)
    parts = guc.decompose(model, linking)
    assert list(parts.subproblems) == list(solvers)
    first = next(iter(solvers))
    parts.solvers[first] = solvers[first]
    result = guc.solve(parts, METHODS[method], 1e-6, 60, check_solvers=True)
    assert_agrees(result, model, optimum_of(seed))


@pytest.mark.parametrize("has_functions", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_assignment_agrees_with_scip(seed, has_functions):
    data = assignment.random_instance(3 + seed % 3, 12 + seed, seed)
    model = assignment.build(data)
    solvers = assignment.solvers(data) if has_functions else None
    result = guc.solve(model, gap=0, linking="assign", solvers=solvers)
    assert_agrees(result, model, plain_optimum(model))
    assert "master" in set(result.history["phase"])


@pytest.mark.parametrize("method", ["auto", "radar"])
@pytest.mark.parametrize("seed", range(6))
def test_lot_sizing_agrees_with_scip_and_its_dp_with_the_mip(seed, method):
    items, capacity = lot_sizing.random_instance(3, 5, seed)
    model = lot_sizing.build(items, 1.1 * capacity)
    solvers = lot_sizing.solvers(items)
    result = guc.solve(
        model, METHODS[method], 1e-6, linking="capacity", solvers=solvers, check_solvers=seed == 1
    )
    if (optimum := plain_optimum(model)) is None:
        assert result.status == "infeasible"
    else:
        assert_agrees(result, model, optimum)
