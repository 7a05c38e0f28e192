"""Rivers on a large grid are solved without the small PTDFs. Here small cases are treated in that way."""

import numpy as np
import pytest
from scipy import sparse

import guc_pyomo as guc
from guc_pyomo.algorithms.best_known import BestKnown
from guc_pyomo.problem.merit import MeritOrder
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers import dense_rows
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.program import Program, Rows
from tests.support.cases import random_case
from tests.support.reference import optimum
from tests.support.studies import random_study


@pytest.fixture(autouse=True)
def as_if_dense(monkeypatch):
    for name, value in (("DENSE", 1), ("MANY", 0), ("SMALL", 0.2)):
        monkeypatch.setattr(dense_rows, name, value)


def test_leaving_out_small_entries_at_the_optimum_keeps_the_optimum():
    rng = np.random.default_rng(0)
    rows = Rows(sparse.csr_array(rng.random((8, 30)) ** 3), np.full(8, -np.inf), np.ones(8))
    program = Program.linear(rows, np.zeros(30), np.ones(30)).replace(cost=-rng.random(30))
    exact = solve_convex(program, Clock())
    rough = dense_rows.without_small_entries(program, exact.x, exact.duals)
    assert rough.rows.matrix.nnz < program.rows.matrix.nnz / 2
    assert solve_convex(rough, Clock()).value == pytest.approx(exact.value)


@pytest.mark.parametrize("seed", [201, 709, 206, 211, 213])
def test_the_merit_orders_bound_is_true_and_its_schedule_valid(seed, monkeypatch):
    case = random_case(seed, head=True)
    bounds = []
    raise_bound = BestKnown.raise_bound
    monkeypatch.setattr(
        BestKnown, "raise_bound", lambda *given: bounds.append(given[1]) or raise_bound(*given)
    )
    best = optimum(case)
    method = guc.Auto(lazy_lines=0, interior_rows=0)
    result = guc.solve(case, method, 0.01, callback=lambda step: step.phase == "master")
    assert "merit" in set(result.history["phase"])
    assert max(bounds) <= best + 3e-5 * abs(best) <= result.cost + 6e-5 * abs(best)
    assert guc.validate(case, result).cost == pytest.approx(result.cost)


def test_auto_closes_a_wide_duality_gap_after_the_merit_orders_bound():
    case = random_study(709)
    result = guc.solve(case, guc.Auto(lazy_lines=0, interior_rows=0), 0.01)
    assert result.status == "optimal" and result.lower_bound <= optimum(case) <= result.cost + 0.1


def test_a_rough_merit_order_with_no_solution_does_not_make_a_case_infeasible(monkeypatch):
    def impossible(merit, x, duals):
        tries.append(1)
        return merit.program.with_rows(Rows(sparse.csr_array((1, 0)), np.ones(1), np.ones(1)))

    tries = []
    monkeypatch.setattr(MeritOrder, "roughly", impossible)
    case = random_case(213, head=True)
    case = case.replace(shed_price=900, surplus_price=200, lines=case.lines.assign(overload_price=300.0))
    result = guc.solve(case, guc.Auto(lazy_lines=0), 0.01)
    assert tries
    assert result.status == "optimal"
    assert result.lower_bound <= optimum(case) + 0.1 <= result.cost + 0.2
