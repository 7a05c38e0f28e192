"""The monolithic MIP, on HiGHS or on any solver that Pyomo knows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from guc_pyomo.algorithms.bounds.initial_prices import starting_prices
from guc_pyomo.algorithms.branching.mip_search import Search
from guc_pyomo.algorithms.branching.spatial import branch_on_terms
from guc_pyomo.algorithms.primal.dispatch import dispatch
from guc_pyomo.algorithms.primal.neighbourhoods import TINY
from guc_pyomo.algorithms.primal.rens import head_start
from guc_pyomo.algorithms.run import Run
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.judge import values_kept
from guc_pyomo.problem.subproblems import NoSchedule
from guc_pyomo.solvers.external import solve_with_pyomo
from guc_pyomo.solvers.highs import check_options


@dataclass(frozen=True)
class Mip:
    """The whole model at once. On HiGHS, squares and curves are relaxed, and refined to the true gap."""

    solver: str = "highs"
    """Any other name is passed to Pyomo's SolverFactory, with the exact model."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The solver's own options."""
    head_start: bool = True
    """On HiGHS, first try for the gap from the LP relaxation and small MIPs round it."""

    def __post_init__(self) -> None:
        if not isinstance(self.head_start, bool):
            raise ValueError(f"head_start must be true or false, not {self.head_start!r}")
        if self.solver == "highs" and self.options:
            check_options(self.options)

    def run(self, run: Run) -> None:
        if self.solver != "highs":
            self._run_through_pyomo(run)
            return
        if run.envelope.terms:
            starting_prices(run)  # for the narrower boxes and the cuts that it leaves
        program = run.assembler.assemble()
        if self.head_start and len(run.problem.units) * run.problem.periods > TINY:
            with suppress(SolverError):  # the whole MIP may yet succeed
                head_start(run, program, **self.options)
        if not run.reached:
            Search(run, program, "mip", excluded=inf).solve(**self.options)
        branch_on_terms(run)

    def _run_through_pyomo(self, run: Run) -> None:
        problem = run.problem
        with values_kept(problem.model):
            convex = not problem.system.terms
            outcome = solve_with_pyomo(problem.model, self.solver, run.gap, run.clock, self.options, convex)
            x = np.array(
                [0.0 if v is None or v.value is None else v.value for v in problem.variables], dtype=float
            )
        if outcome.infeasible:
            raise NoSchedule
        run.raise_bound(outcome.bound)
        if outcome.has_solution and not run.offer(x):
            dispatch(run, x, near=False)
        run.record("mip")
