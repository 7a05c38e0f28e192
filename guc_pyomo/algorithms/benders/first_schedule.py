"""A schedule for all the scenarios before any bound, from the commitment of one of them."""

from contextlib import suppress

import numpy as np

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.scenarios.judge import unit_states

MARKUPS = (1.3, 3.0)
"""Factors on one scenario's prices. Each commits more units than that scenario needs, to suit the others."""


def schedule_early(run: TwoStageRun) -> None:
    """Try the commitments that the units would choose at high prices, until one suits every scenario."""
    whole = run.whole
    side = run.side_run(whole.usual_problem)
    with suppress(SolverError):
        prices = merit_prices(side)
        multiplier = side.problem.multiplier(prices)
        for markup in MARKUPS:
            states = unit_states(side.problem, side.pricer.solve(-markup * multiplier).x)
            shared = np.zeros(whole.shared_count)
            shared[whole.layout.numbers[:, 0]] = states[whole.layout.units].round()
            run.try_first_stage(shared)
            if run.best.incumbent is not None:
                run.record("first")
                return
