"""The last step of a risk-averse solve that has ended in the extensive form: each scenario at least cost."""

import numpy as np

from guc_pyomo.algorithms.benders.scenario import Scenario
from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun, joined_duals
from guc_pyomo.algorithms.best_known import Schedule
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.judge import judge
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.joined import join
from guc_pyomo.problem.scenarios.two_stage import ScenarioSource


def schedule_each_at_least_cost(run: TwoStageRun) -> None:
    """Keep the incumbent's first stage, and solve each scenario under it for its own cost and prices.

    A pure CVaR gives no weight to the scenarios outside its tail, so a MIP may leave those at any cost.
    """
    whole = run.whole
    assert run.best.incumbent is not None
    stage = run.problem.first_stage
    shared = np.zeros(whole.shared_count)
    shared[stage.numbers] = run.best.incumbent.x[stage.columns] * stage.scales
    problems = list[Problem]()
    schedules = list[Schedule]()
    parts = run.with_incumbent(lambda problem, schedule: (problem, schedule.x))
    for name, weight, (problem, x) in zip(whole.names, whole.weights.tolist(), parts, strict=True):
        scenario = Scenario(ScenarioSource.of(name, weight, problem), run.scenario_settings, run.clock)
        scenario.schedule(shared, 0, False, run.dispatcher, run.clock, start=x)
        if not scenario.schedules:
            raise SolverError(f"scenario {name} lost its schedule")
        problems.append(scenario.problem)
        schedules.append(scenario.schedules[0])

    joined = join(whole, problems)
    x = joined.merged([schedule.x for schedule in schedules])
    if not (verdict := judge(joined, x)).ok:
        raise SolverError(str(verdict.violations[0]))
    has_duals = all(schedule.duals is not None for schedule in schedules)
    run.problem = joined
    run.best.incumbent = Schedule(x, verdict.cost, joined_duals(joined, schedules) if has_duals else None)
