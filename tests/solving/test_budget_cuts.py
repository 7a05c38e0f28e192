import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds.budget_cuts import BudgetCuts
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.binding import Source
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import Highs
from tests.support.cases import tiny, unit


def test_a_cut_makes_a_unit_with_a_budget_pay_for_a_whole_start():
    """Cheap has 200 MWh, so the optimum is 1000 + 10 x 200 + 50 x 400. The dual pays for a third of a
    start.
    """
    cheap = unit("Cheap", 0, 100, 10, startup_cost=1000, initial_hours=-1)
    model = guc.build_model(tiny([100] * 6, cheap, unit("Dear", 0, 100, 50)))
    model.budget = pyo.Constraint(expr=sum(model.thermal["Cheap"].power.values()) <= 200)
    histories = [guc.solve(model, guc.Auto(cut_rounds=rounds), gap=1e-6).history for rounds in (0, 3)]
    bounds = [history.query("phase == 'master'")["lower_bound"].max() for history in histories]
    assert bounds == pytest.approx([22_000 + 1000 / 3, 23_000], rel=1e-4)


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
        model.budget = pyo.Constraint(expr=use <= rng.uniform(100, 250))
        problem = compile_model(Source(model, model.origin), Clock(), LazyThresholds())
        program = assemble(problem, Clock()).without_cost()
        for _ in range(3):
            scale = np.where(problem.system.integer, 0.2, 80)
            cut = BudgetCuts(problem).separate(scale * rng.random(problem.system.width))
            if cut.size:
                entries = np.pad(cut.matrix.toarray()[0], (0, program.width - cut.matrix.shape[1]))
                assert -Highs(program.replace(cost=-entries), mixed=True).solve(Clock()).bound <= 1e-4
                checked += 1
    assert checked > 15
