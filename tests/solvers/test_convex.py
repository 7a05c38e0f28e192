import os
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers import convex, interior
from guc_pyomo.solvers.certificates import proves_infeasible
from guc_pyomo.solvers.interior import Quadratic
from guc_pyomo.solvers.presolve import presolved
from guc_pyomo.solvers.program import Program, Rows, Status


def random_program(rng):
    matrix, level = rng.normal(size=(6, 10)), rng.normal(scale=2, size=6)
    program = Program.linear(Rows(sparse.csr_array(matrix), level, level), np.zeros(10), np.full(10, 2.0))
    return program, linprog(np.zeros(10), A_eq=matrix, b_eq=level, bounds=(0, 2)).status == 0


def test_the_interior_point_method_calls_only_infeasible_programs_infeasible():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(60):
        program, feasible = random_program(rng)
        solution = Quadratic(program).solve(rng.normal(size=10), np.ones(10), Clock(None))
        verdicts.add((feasible, solution and solution.status))
    assert verdicts - {(False, None)} == {(True, Status.OPTIMAL), (False, Status.INFEASIBLE)}


def test_no_ray_proves_a_feasible_program_infeasible():
    rng = np.random.default_rng(1)
    programs = [program for program, feasible in (random_program(rng) for _ in range(30)) if feasible]
    assert programs
    assert not any(proves_infeasible(p, ray) for p in programs for ray in rng.normal(size=(50, 6)))


def least_cost(program, cost):
    matrix, lower, upper = program.rows
    limits = np.r_[upper, -lower]
    finite = np.isfinite(limits)
    rows = np.vstack([matrix.toarray(), -matrix.toarray()])[finite]
    return linprog(cost, rows, limits[finite], bounds=np.c_[program.lower, program.upper]).fun


def test_presolve_keeps_the_optimum_and_infeasibility():
    rng, dropped, infeasible = np.random.default_rng(2), 0, 0
    for _ in range(200):
        matrix = rng.integers(-2, 3, (6, 8)) * (rng.random((6, 8)) < 0.3)
        low = rng.integers(0, 2, 8).astype(float)
        high = low + rng.integers(0, 3, 8)
        level = matrix @ np.where(rng.random(8) < 0.5, low, high) + (rng.random(6) < 0.1)
        rows = Rows(
            sparse.csr_array(matrix * 1.0), *(level + s * rng.choice([0, 1, np.inf], 6) for s in (-1, 1))
        )
        program, cost = Program.linear(rows, low, high), rng.normal(size=8)
        smaller, best = presolved(program), least_cost(program, cost)
        assert least_cost(smaller, cost) == pytest.approx(best)
        dropped, infeasible = dropped + 6 - smaller.rows.size, infeasible + (best is None)
    assert dropped > 600
    assert infeasible > 5


def test_screening_gives_the_optimum_however_poor_the_point_that_picks_the_rows(monkeypatch):
    rng = np.random.default_rng(4)
    monkeypatch.setattr(convex, "MANY", 3)
    rows = Rows(sparse.csr_array(rng.normal(size=(40, 70))), np.full(40, -np.inf), rng.uniform(2, 9, 40))
    program = Program.linear(rows, np.zeros(70), np.full(70, 5.0)).replace(cost=rng.normal(size=70))
    solution = convex.solve_screened(program, np.zeros(70), Clock())
    assert solution.value == pytest.approx(least_cost(program, program.cost))
    assert (np.abs(solution.duals) > 1e-6).sum() > 3


def test_screening_keeps_a_slack_row_that_alone_bounds_the_cost(monkeypatch):
    monkeypatch.setattr(convex, "MANY", 0)
    rows = Rows(sparse.csr_array(np.ones((1, 70))), np.array([-np.inf]), np.array([1000.0]))
    program = Program.linear(rows, np.zeros(70), np.full(70, np.inf)).replace(cost=-np.ones(70))
    assert convex.solve_screened(program, np.zeros(70), Clock()).value == pytest.approx(-1000)


def test_a_large_program_is_solved_in_a_process_that_a_stop_ends(monkeypatch):
    rng = np.random.default_rng(3)
    program = next(p for p, feasible in (random_program(rng) for _ in range(30)) if feasible)
    program = program.replace(cost=rng.normal(size=10))
    monkeypatch.setattr(interior, "CHILD_PROCESS_NONZEROS", 0)
    assert interior.solve_interior(program, Clock()).value == pytest.approx(least_cost(program, program.cost))
    monkeypatch.setattr(interior, "_solve_here", lambda *_: threading.Event().wait())
    with pytest.raises(Stopped):
        interior.solve_interior(program, Clock(0.2))
    monkeypatch.setattr(interior, "_solve_here", lambda *_: os._exit(1))
    assert interior.solve_interior(program, Clock()) is None
