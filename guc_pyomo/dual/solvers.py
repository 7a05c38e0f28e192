"""The only module here that calls a solver: HiGHS for LPs and PIQP for QPs, each imported on first use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from guc_pyomo.dual.oracle import Matrix, Vector
from guc_pyomo.dual.protocol import SubproblemError

# Values of HiGHS's option simplex_strategy.
DUAL = 1
PRIMAL = 4
BASIC = 1  # HiGHS's status of a row that does not bind


@dataclass(frozen=True, eq=False)
class CuttingPlaneLp:
    """Minimise `cost @ x` subject to `rows @ x <= limits` and `lower <= x <= upper`."""

    cost: Vector
    rows: Matrix
    limits: Vector
    lower: Vector
    upper: Vector


@dataclass(frozen=True, eq=False)
class Vertex:
    """An LP's solution, and the basis from which to solve the next one."""

    x: Vector
    multipliers: Vector
    column_status: list[Any]
    row_status: list[int]


def solve_qp(program: CuttingPlaneLp, curvature: Vector) -> tuple[Vector, Vector]:
    """The solution and the rows' multipliers, with `curvature @ x**2 / 2` added to the cost."""
    import piqp
    from scipy import sparse

    dense = isinstance(program.rows, np.ndarray)
    if dense:
        hessian = np.asfortranarray(np.diag(curvature))
        rows = np.asfortranarray(program.rows)
    else:
        hessian = sparse.csc_matrix(sparse.diags(curvature))
        rows = sparse.csc_matrix(program.rows)
    for accuracy, refine in ((1e-8, False), (1e-6, True), (1e-3, True)):
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = accuracy
        settings.eps_rel = settings.eps_duality_gap_rel = accuracy / 10
        settings.iterative_refinement_always_enabled = refine
        settings.max_iter = 100
        solver.setup(
            hessian, program.cost, None, None, rows, None, program.limits, program.lower, program.upper
        )
        status = solver.solve()
        if status == piqp.PIQP_SOLVED:
            return np.array(solver.result.x), np.maximum(solver.result.z_u, 0.0)
    raise SubproblemError(f"the QP solver ended with {status.name}")


def solve_lp(
    program: CuttingPlaneLp, basis: tuple[list[Any], list[int]] | None = None, is_retry: bool = False
) -> Vertex | None:
    """An optimal vertex of a feasible LP, or None if it is unbounded.

    The dual simplex method sometimes fails on an unbounded one, and the primal method is then tried.
    """
    import highspy
    from scipy import sparse

    rows = sparse.csr_array(program.rows)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_strategy", PRIMAL if is_retry else DUAL)
    highs.addCols(len(program.cost), program.cost, program.lower, program.upper, 0, [], [], [])
    no_limits = np.full(len(program.limits), -np.inf)
    added = highs.addRows(
        len(no_limits), no_limits, program.limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
    )
    if added == highspy.HighsStatus.kError:
        raise SubproblemError("the LP's coefficients are too large")
    if basis is not None:
        statuses = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}
        start = highspy.HighsBasis()
        start.col_status = basis[0]
        start.row_status = [statuses[code] for code in basis[1]]
        highs.setBasis(start)
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kOptimal:
        solution = highs.getSolution()
        end = highs.getBasis()
        multipliers = np.maximum(-np.array(solution.row_dual), 0.0)
        return Vertex(
            np.array(solution.col_value), multipliers, end.col_status, list(map(int, end.row_status))
        )
    if status in (highspy.HighsModelStatus.kUnbounded, highspy.HighsModelStatus.kUnboundedOrInfeasible):
        return None
    if not is_retry:
        return solve_lp(program, is_retry=basis is None)
    raise SubproblemError(f"the LP solver ended with '{highs.modelStatusToString(status)}'")
