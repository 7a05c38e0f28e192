import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.nonlinear.bridge import Bridge
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.ipopt import solve_by_ipopt
from guc_pyomo.solvers.nonlinear.linearisation import solve_by_linearisation
from guc_pyomo.solvers.nonlinear.terms import Curves, Polynomials
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import with_implied_ranges
from guc_pyomo.solvers.separable import Separable
from tests.support.reference import plain_optimum


def smooth_model():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0.5, 4)), pyo.Var(bounds=(1, 3)), pyo.Var(bounds=(-2, 2))
    m.a = pyo.Constraint(expr=m.x * m.y + m.z**3 >= 3)
    m.b = pyo.Constraint(expr=pyo.log(m.x) + pyo.sqrt(m.y) - m.z / m.y <= 2)
    m.cost = pyo.Objective(expr=pyo.exp(m.x / 2) + m.y**2.5 + 3 * (m.z - 0.5) ** 2 + 2**m.x + 1 / m.y)
    compiler = Compiler()
    compiler.add_constraint(m.a)
    compiler.add_constraint(m.b)
    compiler.add_cost(m.cost.expr, "cost")
    return m, with_implied_ranges(compiler.program())


@pytest.mark.parametrize("solve", [solve_by_ipopt, solve_by_linearisation])
def test_both_nonlinear_solvers_find_scips_optimum_and_the_envelope_stays_below(solve):
    model, program = smooth_model()
    best, envelope = plain_optimum(model), Envelope(program)
    for _ in range(8):
        relaxed = solve_convex(envelope.relax(program), Clock())
        assert relaxed.value <= best + 1e-6
        envelope.separate(relaxed.x)
    assert solve(program, relaxed.x, Clock(), 1e-8).value == pytest.approx(best, rel=1e-4)


def test_the_derivatives_given_to_ipopt_match_finite_differences():
    bridge, rng = Bridge(smooth_model()[1], Clock()), np.random.default_rng(0)
    n = len(bridge.cost)
    x, weights = rng.uniform(1, 2, n), rng.normal(size=bridge.rows.size)

    def jacobian(x):
        return sparse.coo_array(
            (bridge.jacobian(x), bridge.jacobianstructure()), (bridge.rows.size, n)
        ).toarray()

    def slopes(f):
        return np.column_stack([(f(x + h) - f(x - h)) / 2e-6 for h in 1e-6 * np.eye(n)])

    hessian = sparse.coo_array((bridge.hessian(x, weights, 0.7), bridge.hessianstructure()), (n, n)).toarray()
    assert jacobian(x) == pytest.approx(slopes(bridge.constraints), abs=1e-6)
    assert hessian == pytest.approx(
        np.tril(slopes(lambda x: 0.7 * bridge.gradient(x) + weights @ jacobian(x))), abs=1e-6
    )


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    "shape", [(6, 5, 5), (3, 2, 1), (2, 2), (6,), "exp", "log", -2.0, -1.0, 0.5, 2.0, 4.0]
)
def test_planes_and_ranges_hold_over_the_whole_box(shape, side):
    rng, count = np.random.default_rng(1), 30
    n = len(shape) if isinstance(shape, tuple) else 1
    low = rng.uniform(0.01 if shape in ("log", 0.5) else -2, 2, (count, n))
    high = low + rng.choice([0, 0.1, 2], (count, n), p=[0.1, 0.3, 0.6])
    columns = np.arange(count), np.zeros((count, n), int)
    if isinstance(shape, tuple):
        terms = Polynomials(*columns, rng.normal(size=(count, *shape)))
    else:
        terms = Curves(*columns, shape) if isinstance(shape, str) else Curves(*columns, "power", shape)
    slopes, intercepts = terms.planes(np.arange(count), low, high, rng.uniform(low, high), side)
    least, most = terms.image(low, high)
    assert np.isfinite(intercepts).mean() > 0.5
    for _ in range(300):
        points = np.clip(rng.uniform(1.2 * low - 0.2 * high, 1.2 * high - 0.2 * low + 1e-12), low, high)
        values = terms.derivative(points)
        noise = 1e-9 * (1 + np.abs(values))
        assert not (side * (intercepts + (slopes * points).sum(axis=1) - values) < -noise).any()
        assert ((least <= values + noise) & (values <= most + noise)).all()


@pytest.mark.parametrize("seed", range(5))
def test_economic_dispatch_by_newton_equals_the_general_qp(seed):
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_array((rng.choice([1.0, -1.4, 2], 30), (np.arange(30) % 3, np.arange(30))), (3, 32))
    level = matrix @ rng.uniform(0, 10, 32)
    rows = Rows(matrix, np.array([level[0], level[1], -np.inf]), np.array([level[0], np.inf, level[2]]))
    program = Program.linear(rows, np.zeros(32), np.full(32, 10.0))
    program = program.replace(cost=rng.normal(0, 5, 32), square=rng.uniform(0.01, 1, 32))
    found = Separable(program).solve(program.cost, program.square)
    assert found.x == pytest.approx(solve_convex(program, Clock()).x, abs=1e-4)
