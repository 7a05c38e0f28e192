import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds.budget_cuts import BudgetCuts
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import Highs
from tests.support.cases import tiny, unit


@pytest.mark.parametrize(
    ("cheap", "budget", "best"),
    [
        # Without cuts, the master would pay for a third of the start,
        (unit("A", 0, 100, 10, startup_cost=1000, initial_hours=-1), 200, 1000 + 10 * 200 + 50 * 400),
        # for a part of the stop,
        (unit("A", 100, 100, 10, shutdown_cost=1000, initial_hours=1), 500, 1000 + 10 * 500 + 50 * 100),
        # and for 3.6 hours on.
        (unit("A", 0, 100, 10, cost_fixed=1000), 360, 4 * 1000 + 10 * 360 + 50 * 240),
    ],
)
def test_cuts_make_a_unit_with_a_budget_pay_for_whole_runs_breaks_and_periods(cheap, budget, best):
    term = {"constraint": "Fuel", "table": "thermal", "variable": "power", "device": "A"}
    limit = {"name": "Fuel", "upper": budget, "hours": "all"}
    case = tiny([100] * 6, cheap, unit("B", 0, 100, 50), constraints=[limit], constraint_terms=[term])
    history = guc.solve(case, gap=1e-6).history
    assert history.query("phase == 'master'")["lower_bound"].max() == pytest.approx(best, rel=1e-4)


def test_no_budget_cut_removes_a_schedule():
    """Against the most that the whole MIP can make of the left side of a cut for a random point."""
    rng, checked = np.random.default_rng(0), 0
    for _ in range(12):
        limited = unit(
            "A", 20, 100, 10, min_up=int(rng.integers(1, 3)), initial_hours=int(rng.choice([-2, 2]))
        )
        model = guc.build_model(tiny([100] * 6, limited, unit("B", 0, 100, 50)))
        block, periods = model.thermal["A"], range(int(rng.integers(1, 3)), int(rng.integers(5, 8)))
        use = sum(rng.uniform(0.5, 2) * block.power[t] + 5 * model.management["A"].on[t] for t in periods)
        model.budget = pyo.Constraint(expr=use <= rng.uniform(100, 450))
        problem = compile_model(Source(model, model.origin), Clock(), LazyThresholds())
        program = assemble(problem, Clock()).without_cost()
        for _ in range(3):
            scale = np.where(problem.system.integer, rng.choice([0.2, 1]), 150)
            cuts = BudgetCuts(problem).separate(scale * rng.random(problem.system.width))
            for entries, limit in zip(cuts.matrix.toarray(), cuts.upper, strict=True):
                cost = -np.pad(entries, (0, program.width - len(entries)))
                assert -Highs(program.replace(cost=cost), mixed=True).solve(Clock()).bound <= limit + 0.1
                checked += 1
    assert checked > 50
