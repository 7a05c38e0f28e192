"""Other solvers: from threads, within the limit, and believed no further than their ending allows."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from math import inf
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

import guc_pyomo as guc
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers import external
from guc_pyomo.solvers.external import solve_with_pyomo
from tests.support.cases import tiny, unit


def small(domain=pyo.Integers, least=2.5):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=domain, bounds=(0, 9))
    model.least = pyo.Constraint(expr=model.x >= least)
    model.cost = pyo.Objective(expr=model.x)
    return model


@pytest.fixture
def says(monkeypatch):
    """Make every solver end so. Returns the options that it is given."""

    def says(ending, bound=None, cost=None, seconds=0.0):
        given, results = {}, SolverResults()
        results.solver.termination_condition = pyo.TerminationCondition[ending]
        results.problem.lower_bound, results.problem.upper_bound = bound, cost

        def solve(model, options, **more):
            given.update(options)
            time.sleep(seconds)
            return results

        solver = SimpleNamespace(available=lambda **_: True, solve=solve)
        monkeypatch.setattr(pyo, "SolverFactory", lambda name: solver)
        return given

    return says


def test_solves_on_several_threads_all_give_results(capfd):
    def cost(load):
        return guc.solve(tiny([load], unit("A", 1, 10, 3)), "mip:appsi_highs").cost

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(cost, range(1, 10))) == pytest.approx(range(3, 30, 3))
    print("still heard")
    assert capfd.readouterr() == ("still heard\n", "")


def test_a_long_solve_on_another_thread_does_not_hold_this_one_up():
    model = small()
    with external._pyomo:
        assert solve_with_pyomo(model, "appsi_highs", 0, Clock(), {}, True) == (True, 3, False)
    assert model.x.value == pytest.approx(3)


def test_a_solver_that_ignores_its_limit_is_ended(monkeypatch):
    monkeypatch.setattr(external, "SMALL", 0)
    monkeypatch.setattr(external, "GRACE", 0)
    monkeypatch.setattr(external, "_solve_for_values", lambda *_: time.sleep(1000))
    with pytest.raises(Stopped), ThreadPoolExecutor(1) as pool:
        pool.submit(solve_with_pyomo, small(), "appsi_highs", 0, Clock(0.5), {}, True).result()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_a_cbc_that_ignores_its_limit_is_ended_and_leaves_no_files(monkeypatch, tmp_path):
    script, factory = tmp_path / "cbc", pyo.SolverFactory
    script.write_text('#!/bin/sh\ncase "$*" in *-import*) exec sleep 1000;; esac\necho Version: 2.10.8\n')
    script.chmod(0o755)
    monkeypatch.setattr(pyo, "SolverFactory", lambda name: factory(name, executable=str(script)))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(external, "GRACE", 1)
    with pytest.raises(Stopped):
        solve_with_pyomo(small(), "cbc", 0, Clock(0.3), {}, True)
    assert list(tmp_path.iterdir()) == [script]


def test_a_model_that_cannot_be_pickled_is_solved_here(monkeypatch):
    monkeypatch.setattr(external, "SMALL", 0)
    model = small()
    model.note = threading.Lock()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(solve_with_pyomo, model, "appsi_highs", 0, Clock(), {}, True).result().has_solution


@pytest.mark.parametrize(
    ("options", "limit", "claimed"),
    [
        ({}, None, True),
        ({"sec": 1000}, 1000, True),
        ({"sec": 0.01}, None, False),
        ({"seconds": "0.01"}, 1000, False),
        ({"maxNodes": 5}, None, False),
        ({"cutoff": 1}, None, False),
    ],
)
def test_infeasible_is_not_passed_on_after_a_limit(says, options, limit, claimed):
    says("infeasible", bound=7.0, seconds=0.02)
    assert solve_with_pyomo(small(), "cbc", 0, Clock(limit), options, True) == (False, -inf, claimed)


def test_cbc_out_of_time_in_preprocessing_gives_no_solution(says):
    says("infeasible", seconds=0.02)
    assert guc.solve(tiny([5], unit("A", 1, 10, 3)), guc.Mip("cbc", {"sec": 0.01})).status == "no_solution"


@pytest.mark.parametrize(
    ("name", "ending", "domain", "reported", "bound"),
    [
        ("appsi_highs", "optimal", pyo.Integers, 10.0, 10),
        ("appsi_highs", "maxTimeLimit", pyo.Integers, 8.0, 8),
        ("appsi_highs", "maxTimeLimit", pyo.Reals, 8.0, -inf),
        ("appsi_highs", "error", pyo.Integers, 8.0, -inf),
        ("appsi_highs", "infeasibleOrUnbounded", pyo.Integers, 8.0, -inf),
        ("cbc", "maxTimeLimit", pyo.Integers, 10.0, -inf),
        ("cbc", "optimal", pyo.Integers, 10.0, 9.01),
        ("cbc", "optimal", pyo.Reals, 10.0, 10),
        ("ipopt", "optimal", pyo.Reals, 10.0, -inf),
    ],
)
def test_a_bound_is_kept_only_where_the_ending_gives_it_a_meaning(
    says, name, ending, domain, reported, bound
):
    says(ending, reported, cost=10.0)
    assert solve_with_pyomo(small(domain), name, 0.1, Clock(), {}, True).bound == pytest.approx(bound)


def test_subproblems_need_no_gap_and_are_quiet(says, caplog):
    given = says("optimal")
    solve_with_pyomo(small(pyo.Reals), "ipopt", 0.1, Clock(100), {}, True)
    solve_with_pyomo(small(pyo.Reals), "unheard_of", None, Clock(), {}, True)
    assert (list(given), caplog.records) == (["max_cpu_time"], [])
    for _ in range(3):
        solve_with_pyomo(small(), "unheard_of", 0.1, Clock(), {}, True)
    assert len(caplog.records) == 1


@pytest.mark.parametrize("name", ["appsi_highs", "highs", "scip_direct", "cbc", "glpk"])
def test_real_solvers_solve_and_claim_infeasibility(name):
    if not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    model = small()
    outcome = solve_with_pyomo(model, name, 1e-3, Clock(100), {}, True)
    assert (outcome.has_solution, model.x.value) == (True, pytest.approx(3))
    assert 2.99 <= outcome.bound <= 3
    assert solve_with_pyomo(small(least=20), name, 1e-3, Clock(100), {}, True) == (False, -inf, True)


LONG_SOLVE = """
import numpy as np, pyomo.environ as pyo
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.external import solve_with_pyomo
m = pyo.ConcreteModel()
m.x, m.rows = pyo.Var(range(40), within=pyo.Binary), pyo.ConstraintList()
m.miss = pyo.Var(bounds=(0, 1e4))
for weights in np.random.default_rng(0).integers(1, 100, (5, 40)).tolist():
    excess = sum(w * x for w, x in zip(weights, m.x.values())) - sum(weights) // 2
    m.rows.add(excess <= m.miss)
    m.rows.add(-excess <= m.miss)
m.cost = pyo.Objective(expr=m.miss)
options = {"display/freq": 1, "limits/totalnodes": 1500}
print(solve_with_pyomo(m, "scip_direct", 0.0, Clock(), options, True).has_solution)
"""


def test_scip_does_not_hang_on_a_solve_whose_log_would_fill_a_pipe():
    pytest.importorskip("pyscipopt")
    done = subprocess.run([sys.executable, "-c", LONG_SOLVE], capture_output=True, text=True, timeout=100)
    assert done.stdout.strip() == "True", done.stderr
