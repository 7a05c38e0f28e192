"""Say why a case or a model with scenarios has no schedule."""

from contextlib import suppress

from guc_pyomo.algorithms.benders import batches
from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.joined import join
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.program import Status
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.wording import some

SUSPECTS = 3
"""How many of the scenarios that were seen to fall short are tried alone first."""


def cause_in_suspects(run: TwoStageRun) -> str:
    """Return why a scenario that fell short has no schedule even alone, or "" if those tried have one."""
    return _cause_alone(run, run.suspects[:SUSPECTS]) if run.suspects else ""


def _cause_alone(run: TwoStageRun, names: list[str] | None) -> str:
    found = run.scenarios.call_all(batches.thorough_cause, run.clock, names, is_repeated=False)
    return next(filter(None, found), "")


def explain_scenarios(run: TwoStageRun, clock: Clock) -> str:
    """Return the cause of a proved infeasibility: one scenario, the first that clashes, or an outer edit."""
    run.clock = clock
    outer = run.whole.outer
    of_edits = ""
    if outer is not None and outer.rows:
        names = some([row.constraint.name for row in outer.rows])
        of_edits = f"the constraints outside the scenarios: {names}"
    with suppress(Stopped, SolverError, Infeasible):
        if cause := cause_in_suspects(run) or _cause_alone(run, None):
            return f"{cause}. Or else, it cannot keep {of_edits}" if of_edits else cause
        if run.whole.is_linked:
            cause = "Each scenario has a schedule alone, but they cannot agree on what they share"
            return f"{cause} and also keep {of_edits}" if of_edits else cause
        if cause := _first_clash(run):
            return cause
    return "No one commitment gives every scenario a schedule"


def _first_clash(run: TwoStageRun) -> str:
    """Name the first scenario that has no commitment in common with those before it."""
    names = run.whole.names
    parts = run.extensive_form().parts
    for count in range(2, len(names) + 1):
        joined = join(run.whole, parts[:count])
        if not _is_feasible(run, joined):
            others = some([quoted(name) for name in names[: count - 1]])
            return (
                f"Scenario {quoted(names[count - 1])} has a schedule alone, but none with a commitment that "
                f"also suits {others}. Price shed load and surplus, or mark some units quick_start"
            )
    return ""


def _is_feasible(run: TwoStageRun, problem: Problem) -> bool:
    """Return whether the Problem's MIP has a solution, under the lazy rows that its solutions bring in."""
    while True:
        program = Envelope(problem.system).relax(assemble(problem, run.clock)).without_cost()
        solution = Highs(program, mixed=True).solve(run.clock)
        if solution.x is None:
            return solution.status is not Status.INFEASIBLE
        tighter = problem.tightened(solution.x[: problem.system.width], is_schedule=True)
        if tighter is problem:
            return True
        problem = tighter
