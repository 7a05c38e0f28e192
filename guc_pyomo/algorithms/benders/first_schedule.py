"""A schedule for all the scenarios before any bound, from the commitment of one of them."""

from contextlib import suppress
from math import inf

import numpy as np

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.scenarios.judge import unit_states
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem

MARKUPS = (1.3, 1.0, 3.0)
"""Factors on one scenario's prices. Above 1, they commit more units than it needs, to suit the others."""


def schedule_early(run: TwoStageRun) -> None:
    """Try the commitments that the units would choose at some prices, until one suits every scenario.

    If the case fixes the whole commitment, that is the whole solve.
    """
    whole = run.whole
    side = run.side_run(whole.usual_problem)
    is_fixed = _is_commitment_fixed(whole)
    if not whole.shared_count and run.clock.remaining < inf:  # so that a time limit finds some schedule
        run.best.raise_bound(run.try_first_stage(np.zeros(0), is_rough=True).bound)
        run.record("first")
        return
    with suppress(SolverError):
        prices = merit_prices(side)
        multiplier = side.problem.multiplier(prices)
        for markup in MARKUPS:
            states = unit_states(side.problem, side.pricer.solve(-markup * multiplier).x)
            shared = np.zeros(whole.shared_count)
            shared[whole.layout.numbers[:, 0]] = states[whole.layout.units].round()
            outcome = run.try_first_stage(shared, is_rough=whole.has_quick_start and not is_fixed)
            if is_fixed:
                run.best.raise_bound(outcome.bound)
            if run.best.incumbent is not None:
                run.record("first")
                return


def _is_commitment_fixed(whole: TwoStageProblem) -> bool:
    """Return whether the bounds of one scenario fix every state that the scenarios share."""
    stage = whole.usual_problem.first_stage
    system = whole.usual_problem.system
    is_fixed = system.lower[stage.columns] == system.upper[stage.columns]
    return bool(np.isin(whole.layout.numbers[:, 0], stage.numbers[is_fixed]).all())
