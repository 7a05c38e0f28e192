"""A part of the model: some decisions held, and the rest free. With none held, it is the whole model."""

from dataclasses import dataclass

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program
from guc_pyomo.solvers.segments import Segmented, segmented
from guc_pyomo.subproblems.group import OutputRange

MOST_TANGENTS = 10
"""For each square, at first. More make the LP larger, and fewer need more rounds of refining."""
SHORTAGE = 1e3
"""The price of missing a linking row, in typical prices. It only has to be above that of any real remedy."""


@dataclass(frozen=True)
class Restriction:
    states: np.ndarray | None = None
    outputs: OutputRange | None = None
    """The range of power of the subproblems that have no free decision."""
    zeros: np.ndarray | None = None
    """Columns that are held at zero."""

    def program(self, run: Run) -> Program:
        """Under the rows that the run has now, with its cuts."""
        program = assemble(run.problem, run.clock, self.states, self.outputs)
        if self.zeros is not None:
            program.upper[self.zeros] = 0.0
        cuts = [run.problem.still_valid(run.cuts)] if run.cuts.size else []
        if run.problem.has_lazy_rows and run.problem.switched_limits.cuts.size:
            cuts.append(run.problem.switched_limits.cuts)
        return program.with_rows(*cuts) if cuts else program


def with_elastic_links(problem: Problem, program: Program) -> Program:
    """Return the program with slacks on the linking rows that several subproblems share."""
    is_shared = problem.row_owner[problem.linking] == SYSTEM
    return program.elastic(problem.linking[is_shared], SHORTAGE * program.price / problem.row_size[is_shared])


def with_tangents(run: Run, highs: Highs, gap: float) -> Highs:
    """HiGHS takes no squares, so give each some tangents, spread over its range while its subproblem is on.

    Their error is at most square x spacing^2 / 4, and there are enough to keep that a small part of the gap.
    """
    lowest, counts = _pieces(run, highs.program, highs.squared, gap)
    highs.spread_tangents(np.clip(counts + 1, 2, MOST_TANGENTS), lowest)
    add_incumbent_tangents(run, highs)
    return highs


def with_segments(run: Run, program: Program) -> Segmented:
    """Return the program with straight segments in place of its squares, as fine as the tangents would be."""
    columns = np.flatnonzero((program.square > 0) & (program.lower < program.upper))
    lowest, counts = _pieces(run, program, columns, run.gap)
    counts[np.isinf(program.upper - program.lower)[columns]] = MOST_TANGENTS
    return segmented(program, columns, np.clip(counts, 1, MOST_TANGENTS), lowest[columns])


def _pieces(run: Run, program: Program, columns: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's least value while its subproblem is on, and how many pieces these columns need."""
    subproblems = run.problem.subproblems
    lower = program.lower.copy()
    outputs = subproblems.outputs
    if len(columns):
        lower[outputs] = subproblems.bounds_in(program, np.ones_like(subproblems.free_states()))[0][outputs]
    width = np.nan_to_num((program.upper - lower)[columns], posinf=0.0).clip(0)
    typical_cost = program.price * np.maximum(np.nan_to_num(np.abs(program.upper[columns]), posinf=0.0), 1e-6)
    counts = np.ceil(width * np.sqrt(program.square[columns] / (gap * typical_cost)))
    return lower, np.minimum(counts, MOST_TANGENTS).astype(int)


def add_incumbent_tangents(run: Run, highs: Highs) -> None:
    """So that the MIP gives the incumbent its true cost."""
    if (incumbent := run.best.incumbent) is not None:
        points = incumbent.x[highs.squared]
        highs.add_tangents(np.flatnonzero(points), points[points != 0])
