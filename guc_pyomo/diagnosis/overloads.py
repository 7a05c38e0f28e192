"""Whether a large network can keep its limits at all, whatever the devices do between periods."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from guc_pyomo.components.thermal.dp.layout import ON, POWER
from guc_pyomo.diagnosis.wording import periods_text, some
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.program import Program

ROUNDS = 30
TOLERANCE = 1e-2
"""MW."""


def overloaded_lines(
    tighten: Callable[[np.ndarray, np.ndarray], bool], current: Callable[[], Problem], clock: Clock
) -> str:
    """The least overloads, if they prove infeasibility. `tighten` brings lazy rows into `current()`."""
    for _ in range(ROUNDS):
        problem = current()
        grid, system, first = problem.grid, problem.system, problem.binding.rows
        if grid is None or not grid.watched:
            break
        upper, rows = system.upper.copy(), np.array(list(grid.watched.values()))
        problem.series(upper)[problem.on_dp, POWER] *= problem.series(upper)[problem.on_dp, ON]
        own = system.rows.take(np.arange(first, system.rows.size))
        unused = np.flatnonzero(np.bincount(own.matrix.indices, minlength=system.width) == 0)
        program = Program.linear(own, system.lower, upper).fixed(unused, 0.0)
        solution = solve_convex(program.elastic(rows - first, np.ones(len(rows))), clock, proof=False)
        if solution.x is None or solution.duals is None:
            break
        if tighten(solution.x[: system.width], np.r_[np.zeros(first), solution.duals] * system.price):
            continue
        if solution.bound <= TOLERANCE:
            break
        totals, lines = defaultdict[int, float](float), defaultdict[int, dict[str, None]](dict)
        for key, excess in zip(grid.watched, solution.x[system.width + len(rows) :].tolist(), strict=True):
            if excess > TOLERANCE / len(rows):
                after = f" after contingency {name}" if (name := grid.contingency(key)) else ""
                totals[key.period + 1] += excess
                lines[key.period + 1][grid.data.lines.names[key.line] + after] = None
        t = min(totals)
        others = f". So would lines in {periods_text(totals.keys() - {t})}" if len(totals) > 1 else ""
        amount = f"{totals[t]:.3g} MW in all (line {some(list(lines[t]))})"
        return f"period {t}: lines would have to exceed their limits by {amount}{others}"
    return ""
