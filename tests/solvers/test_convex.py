import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from guc_pyomo.solvers.certificates import proves_infeasible
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.interior import Quadratic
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
