"""The first schedule from the master's mix.

Each way is tried only if the cheaper ones before it have failed.
"""

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.diving import dive
from guc_pyomo.algorithms.search.neighbourhoods import Neighbourhoods
from guc_pyomo.algorithms.search.own_rows import with_runs_held, with_some_runs_as_incumbent
from guc_pyomo.algorithms.search.price_repair import repair_by_prices
from guc_pyomo.algorithms.search.repair import repair_by_mip, try_commitment
from guc_pyomo.algorithms.search.rounding import roundings

WIDER_DIVE = 400
"""How many more decisions are free in a second dive, if the first has led to no schedule."""
PATIENCE = 4
"""The search among runs ends after this many dives in a row that have gained little."""


def schedule_from_master(run: Run, master: Master) -> None:
    """Dive, round, repair by prices, or search ever more of the MIP, until there is a schedule."""
    master = with_runs_held(run, master)
    mix = master.mix()
    prices = master.linking_prices(master.prices)
    if master.can_dive:
        x = dive(run, (neighbourhoods := Neighbourhoods(run, master)).with_rounding(mix))
        if run.best.is_rough and x is not None:
            repair_by_prices(run, run.problem.commitment(x), prices)
        if run.best.is_rough and not run.is_done:
            dive(run, neighbourhoods.with_cheapest(mix, WIDER_DIVE))
        if run.best.incumbent is not None:
            return
    round_mix(run, master, mix)
    if run.best.incumbent is None:
        repair_by_prices(run, mix.heaviest.astype(np.int8), prices)
    if run.best.incumbent is None:
        repair_by_mip(run, mix.rounded, mix.fractional)


def search_among_runs(run: Run, master: Master) -> None:
    """Choose some of the runs of the subproblems with budgets afresh, for as long as that gains."""
    best = run.best
    random = np.random.default_rng(0)
    failures = 0
    while failures < PATIENCE and best.incumbent is not None and not run.is_done:
        cost = best.cost
        held = with_some_runs_as_incumbent(run, master, random)
        if held is not None and held.value < cost - 0.1 * best.allowance(cost):
            dive(run, Neighbourhoods(run, held).with_rounding(held.mix()))
        failures = 0 if best.cost < cost - 0.05 * best.allowance(cost) else failures + 1


def round_mix(run: Run, master: Master, mix: Mix) -> None:
    """Offer the first of the roundings that has a dispatch."""
    for answers in roundings(run, mix, master.multiplier(mix.prices)):
        if np.isfinite(answers.bounds).all() and try_commitment(run, answers.x, "rounding"):
            run.record("rounding")
            return
