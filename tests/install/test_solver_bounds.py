"""Other solvers get the gap and give a valid bound, and options in money are in the case's money."""

from itertools import product
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

import guc_pyomo as guc
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.external import solve_with_pyomo
from guc_pyomo.solvers.external_bounds import Report, proved_bound
from tests.support.cases import tiny, unit
from tests.support.reference import optimum

GLPK_LOG = """+   200: mip =     not found yet >=              -inf        (1; 0)
+   260: mip =   1.281204109e+05 >=   1.264050507e+05   1.3% (14; 3)
RELATIVE MIP GAP TOLERANCE REACHED; SEARCH TERMINATED
"""
CBC_LOG = "Objective value:                128120.41\nLower bound:                    126307.800\n"


def fleet(money=1.0):
    """Eight units whose MIP no solver closes at once."""
    rng = np.random.default_rng(1)
    load = 300 + 150 * np.sin(np.arange(8)) + rng.uniform(-20, 20, 8)
    draws = rng.uniform([40, 70, 20, 100, 300], [60, 100, 30, 400, 2000], (8, 5)) * [
        1,
        1,
        money,
        money,
        money,
    ]
    units = [
        unit(f"U{i}", *row[:3], cost_fixed=row[3], startup_cost=row[4], min_up=3)
        for i, row in enumerate(draws)
    ]
    return tiny(load, *units)


@pytest.fixture(scope="module")
def best():
    return optimum(fleet())


@pytest.mark.parametrize(("money", "head_start_from"), list(product([1e-3, 1e3], [0, 100])))
def test_highs_takes_its_absolute_gap_and_target_in_the_cases_money(best, money, head_start_from):
    def solve(**options):
        result = guc.solve(fleet(money), guc.Mip(options=options, head_start_from=head_start_from), gap=0)
        assert result.lower_bound <= best * money * (1 + 1e-7)
        return result

    for amount in (100, 3000):
        result = solve(mip_abs_gap=amount * money)
        assert result.cost - result.lower_bound <= amount * money
    assert (result.status, "mip_abs_gap" in result.message) == ("feasible", True)
    assert solve(objective_target=1.001 * best * money).cost <= 1.001 * best * money
    assert "objective_target" in solve(objective_target=1.1 * best * money).message


def test_an_objective_bound_under_the_optimum_is_no_proof_of_infeasibility(best):
    result = guc.solve(fleet(), guc.Mip(options={"objective_bound": 0.9 * best}), gap=0)
    assert result.status != "infeasible" and 0.9 * best <= result.lower_bound <= best
    above = guc.solve(fleet(), guc.Mip(options={"objective_bound": 1.01 * best}), gap=0)
    assert (above.status, above.cost) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("name", ["user_objective_scale", "user_bound_scale"])
def test_an_option_that_rescales_highs_gives_a_warning_and_no_false_proof(best, name, caplog):
    try:
        method = guc.Mip(options={name: 4})
    except ValueError:
        pytest.skip(f"this version of HiGHS has no {name}")
    result = guc.solve(fleet(), method, gap=0)
    assert (result.status, result.lower_bound, name in caplog.text) == ("optimal", pytest.approx(best), True)


@pytest.mark.parametrize(
    ("family", "ending", "reported", "log", "options", "bound"),
    [
        ("glpk", "feasible", {}, GLPK_LOG, {}, 126405.05065),
        ("glpk", "other", {}, GLPK_LOG.splitlines()[0], {}, -inf),
        ("glpk", "error", {}, GLPK_LOG, {}, -inf),
        ("scip", "other", {"dual_bound": 90.0}, "", {}, 90),
        ("scip", "maxTimeLimit", {"dual_bound": -1e20}, "", {}, -inf),
        ("scip", "infeasible", {"dual_bound": 90.0}, "", {}, -inf),
        ("cbc", "maxTimeLimit", {"lower": 126308.0, "upper": 128120.41}, CBC_LOG, {}, 126307.7995),
        ("cbc", "optimal", {"lower": 100.0, "upper": 100.0}, "", {"ratioGap": 0.01, "allow": 20}, 80),
        ("cbc", "optimal", {"lower": 100.0, "upper": 100.0}, "", {"increment": 30}, 70),
        ("cbc", "optimal", {"lower": -90.0, "upper": -90.0}, "", {"ratioGap": 0.1}, -100),
        ("cbc", "maxTimeLimit", {}, "Continuous objective value is 1.25e+06 - 0.1 seconds", {}, 1.245e6),
        ("gurobi", "minFunctionValue", {"lower": 80.1}, "", {"Cutoff": 80}, 80),
        ("gurobi", "unknown", {"lower": 80.0, "upper": 100.0}, "", {"SolutionLimit": 1}, 80),
    ],
)
def test_a_bound_is_read_from_wherever_the_solver_leaves_it(family, ending, reported, log, options, bound):
    results = SolverResults()
    results.solver.termination_condition = pyo.TerminationCondition[ending]
    results.solver.dual_bound = reported.get("dual_bound")
    results.problem.lower_bound, results.problem.upper_bound = reported.get("lower"), reported.get("upper")
    report = Report(family, results, log, options, has_solution=True, late=False)
    assert proved_bound(report, mixed=True, convex=True) == pytest.approx(bound, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "made", "gap", "seconds"),
    [
        ("gurobi_persistent", "gurobi_persistent", "MIPGap", "TimeLimit"),
        ("appsi_cbc", "cbc", "ratioGap", "sec"),
    ],
)
def test_a_solver_gets_the_model_the_gap_and_the_time_limit(monkeypatch, name, made, gap, seconds):
    seen = {}

    class Recorder(PersistentSolver):
        def __init__(self, name):
            seen["name"] = name

        def available(self, exception_flag):
            return True

        def set_instance(self, model):
            seen["model"] = model

        def solve(self, model, options, **more):
            seen.update(options, was_set=seen["model"] is model)
            return SolverResults()

    monkeypatch.setattr(pyo, "SolverFactory", Recorder)
    solve_with_pyomo(pyo.ConcreteModel(), name, 0.05, Clock(100), {}, True)
    assert (seen["name"], seen["was_set"]) == (made, True)
    assert (seen[gap], seen[seconds]) == pytest.approx((0.05, 100), rel=0.05)


@pytest.mark.parametrize("gap", [0.05, 1e-4])
@pytest.mark.parametrize(
    "name",
    [
        *("appsi_highs", "scip", "scip_persistent", "glpk", "cbc", "appsi_cbc"),
        *("gurobi", "gurobi_persistent", "appsi_gurobi", "cplex_persistent"),
    ],
)
def test_a_real_solver_proves_the_gap_with_a_valid_bound(best, name, gap):
    if not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    result = guc.solve(fleet(), f"mip:{name}", gap, time_limit=100)
    assert (result.status, result.gap <= gap) == ("optimal", True)
    assert result.lower_bound <= best * (1 + 1e-7) and guc.validate(fleet(), result).ok
