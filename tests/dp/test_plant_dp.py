"""The DPs of trajectories, offline reserve, combined cycles and bent curves, against each block's own MIP."""

from dataclasses import replace

import numpy as np
import pytest

from guc_pyomo.components.thermal.plant_pricing import PlantPricing
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.subproblems import Pricer
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.pool import WorkerPool
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.subproblems import mip_blocks
from guc_pyomo.subproblems.group import FREE, PricingOptions, Role
from tests.support.cases import random_units, tiny
from tests.support.plants import with_plant_detail

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
COUNT = 25


def random_problem(rng, blocks):
    units, curves, tiers = random_units(rng, 4, 9, quadratic=False)
    case = with_plant_detail(tiny([50] * 9, *units, cost_curves=curves, startup_costs=tiers), rng, blocks)
    return compile_case(case, Clock(), LazyThresholds())


def random_question(problem, rng):
    """Extra costs by column, and states."""
    role = problem.subproblems.role
    low, high = np.zeros((2, len(role)))
    for roles, ends in (((Role.OUTPUT,), (-70, 0)), ((Role.AWARD,), (-25, 5)), ((Role.DECISION,), (-60, 60))):
        low[np.isin(role, roles)], high[np.isin(role, roles)] = ends
    states = rng.choice([FREE, 0, 1], problem.subproblems.decisions.columns.shape, p=[0.94, 0.04, 0.02])
    return rng.uniform(low, high), states.astype(np.int8)


def optimum_of_blocks(problem, extra, states):
    """Of all the subproblems together, by one MIP with no linking row. It is infinite if there is none."""
    alone = problem.system.replace(cost=(problem.system.cost + extra) * (problem.owner >= 0), offset=0.0)
    program = assemble(
        replace(problem, system=alone.replace(rows=alone.rows.take(np.zeros(0, int)))), Clock()
    )
    columns = problem.subproblems.decisions.columns[states != FREE]
    if (
        (states[states != FREE] < program.lower[columns]) | (states[states != FREE] > program.upper[columns])
    ).any():
        return np.inf
    solution = Highs(program.fixed(columns, states[states != FREE]), mixed=True, mip_rel_gap=1e-9).solve(
        Clock()
    )
    return np.inf if solution.x is None else solution.value


def has_capped_award(problem):
    return any(a.cap < unit.span for unit in problem.binding.fleet.units for a in unit.awards)


@pytest.mark.parametrize("blocks", [False, True], ids=["units", "plants"])
def test_the_answers_to_prices_are_those_of_the_blocks_mips(blocks, monkeypatch):
    rng, left_to_highs, asked = np.random.default_rng(5), [], []
    request, solve = mip_blocks._BlockPricing._request, PlantPricing.solve
    monkeypatch.setattr(
        mip_blocks._BlockPricing, "_request", lambda *a: left_to_highs.append(1) or request(*a)
    )
    monkeypatch.setattr(PlantPricing, "solve", lambda *a: asked.append(len(a[-1])) or solve(*a))
    feasible = 0
    for _ in range(COUNT):
        problem = random_problem(rng, blocks)
        pricer = Pricer(problem.subproblems, problem.system, PricingOptions(Clock, 1e-9, WorkerPool, 1))
        for _ in range(3):
            extra, states = random_question(problem, rng)
            best, answers = optimum_of_blocks(problem, extra, states), pricer.solve(extra, states=states)
            assert answers.bounds.sum() <= best + 1e-3
            if best == np.inf:
                assert answers.bounds.sum() == np.inf
                continue
            feasible, cost = feasible + 1, answers.costs.sum() + extra @ answers.x
            assert cost >= best - 1e-3
            assert has_capped_award(problem) or (answers.bounds.sum(), cost) == pytest.approx(
                (best, best), abs=1e-3
            )
            pricer.may_relax = True
            assert pricer.solve(extra).bounds.sum() <= best + 1e-3
    assert feasible > COUNT
    assert len(left_to_highs) <= 0.4 * sum(asked)
