"""A part of the model: some decisions held, and the rest free. With none held, it is the whole model."""

from dataclasses import dataclass

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import OutputRange

MOST_TANGENTS = 10
"""For each square, at first. More make the LP larger, and fewer need more rounds of refining."""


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
        return program.with_rows(run.problem.still_valid(run.cuts)) if run.cuts.size else program


def with_tangents(run: Run, highs: Highs, gap: float) -> Highs:
    """HiGHS takes no squares, so give each some tangents, spread over its range while its subproblem is on.

    Their error is at most square x spacing^2 / 4, and there are enough to keep that a small part of the gap.
    """
    program = highs.program
    columns = highs.squared
    subproblems = run.problem.subproblems
    lower = program.lower.copy()
    outputs = subproblems.outputs
    if len(columns):
        lower[outputs] = subproblems.bounds_in(program, np.ones_like(subproblems.free_states()))[0][outputs]
    width = np.nan_to_num((program.upper - lower)[columns], posinf=0.0).clip(0)
    typical_cost = program.price * np.maximum(np.nan_to_num(np.abs(program.upper[columns]), posinf=0.0), 1e-6)
    counts = 1 + np.ceil(width * np.sqrt(program.square[columns] / (gap * typical_cost)))
    highs.spread_tangents(np.clip(counts, 2, MOST_TANGENTS).astype(int), lower)
    add_incumbent_tangents(run, highs)
    return highs


def add_incumbent_tangents(run: Run, highs: Highs) -> None:
    """So that the MIP gives the incumbent its true cost."""
    if (incumbent := run.best.incumbent) is not None:
        points = incumbent.x[highs.squared]
        highs.add_tangents(np.flatnonzero(points), points[points != 0])
