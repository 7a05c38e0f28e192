"""No bound is above the independent optimum, even when no good schedule is there to clip it.

A result's bound is never above its own cost, so a heuristic that finds the optimum hides a false proof.
These tests watch every bound as it is raised, while schedules are turned away.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.best_known import BestKnown
from guc_pyomo.algorithms.branching.branch_and_price import Tree
from guc_pyomo.algorithms.search.adaptive import Search
from tests.support.cases import random_case, series, tiny, unit
from tests.support.reference import optimum, plain_optimum

AS_IF_LARGE = guc.Auto(seed_from=0, seeds=3, groups=3, branch_from=0, widen_from=0, lazy_lines=0, lazy_rows=0)
MOST_NODES = 5


@pytest.fixture
def watched(monkeypatch):
    """Solve with no heuristic and no schedule but `start`. Gives the highest bound, and the phases."""
    raise_bound, offer, search = BestKnown.raise_bound, BestKnown.offer, Tree.search

    def solve(problem, method, start=None):
        bounds, phases = [-np.inf], set()

        def raise_and_note(best, bound):
            bounds.append(bound)
            raise_bound(best, bound)

        def offer_start_only(best, *schedule):
            return offer(best, *schedule) if start is not None and not phases else True

        def search_and_note(tree, *arguments):
            search(tree, *arguments)
            bounds.append(tree.least_leaf)

        with monkeypatch.context() as patch:
            patch.setattr("guc_pyomo.algorithms.branching.branch_and_price.PATIENCE", MOST_NODES)
            patch.setattr(BestKnown, "raise_bound", raise_and_note)
            patch.setattr(BestKnown, "offer", offer_start_only)
            patch.setattr(Tree, "search", search_and_note)
            patch.setattr(Tree, "plunge", lambda *_: None)
            patch.setattr("guc_pyomo.methods.auto.schedule_from_master", lambda *_: None)
            patch.setattr("guc_pyomo.methods.auto.round_mix", lambda *_: None)
            for heuristic in ("dive", "recombine", "search_fractional", "improve", "beside_tree"):
                patch.setattr(Search, heuristic, lambda *_, **__: None)
            result = guc.solve(
                problem, method, 1e-5, start=start, callback=lambda step: phases.add(step.phase)
            )
        assert result.status != "infeasible"
        return max(bounds), phases

    return solve


def poor_schedule(model, seed):
    """The best schedule at other costs. It gives pruning and reduced-cost fixing an incumbent."""
    other, rng = model.clone(), np.random.default_rng(seed)
    other.cost.expr += sum(
        rng.uniform(-500, 500) * on for b in other.management.values() for on in b.on.values()
    )
    result = guc.solve(other, "mip", gap=0.05)
    return guc.Result(status="feasible", thermal=result.thermal)


def wide_gap(seed):
    """A few large units with dear starts, so that the dual bound is well under the optimum."""
    rng = np.random.default_rng(seed)
    large = [
        unit(f"L{i}", 70, 100, 20 + rng.uniform(0, 3), cost_fixed=300, startup_cost=2500, min_up=3, bus="A")
        for i in range(3)
    ]
    small = [
        unit(
            f"S{i}", 20, 40, rng.uniform(35, 45), cost_fixed=rng.uniform(100, 400), startup_cost=300, bus="B"
        )
        | {"min_up": 2, "ramp_up": rng.choice([np.nan, 12]), "ramp_down": rng.choice([np.nan, 15])}
        for i in range(3)
    ]
    load = 210 + 100 * np.sin(np.arange(5) + rng.uniform(0, 6)) + rng.uniform(-20, 20, 5)
    tie = {"name": "Tie", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": rng.uniform(110, 170)}
    spare = unit("Spare", 150, 150, 36, cost_fixed=100, bus="B")
    tables = {"lines": [tie], "reserves": series(up=0.08 * load), "shed_price": 2000, "surplus_price": 500}
    return tiny({"A": load / 2, "B": load / 2}, *large, *small, spare, **tables)


def relax_commitment(model, rng):
    block = model.management["Spare"]
    for variable in (block.on, block.start, block.stop):
        variable.domain = pyo.UnitInterval


def relax_one_period(model, rng):
    block, t = model.management[str(rng.choice(["Spare", "L0"]))], int(rng.integers(1, 6))
    block.on[t].domain = block.start.domain = block.stop.domain = pyo.UnitInterval


def inject_reserve(model, rng):
    for t in model.periods:
        model.network.injection["B", t] += 0.5 * model.thermal["L1"].reserve_down[t]


def limit_energy(model, rng):
    model.mine = pyo.Constraint(expr=sum(model.thermal["L0"].power.values()) <= rng.uniform(100, 350))


def rent_a_supply(model, rng):
    model.rented, model.bought = pyo.Var(within=pyo.Binary), pyo.Var(model.periods, bounds=(0, 45))
    model.mine = pyo.Constraint(model.periods, rule=lambda m, t: m.bought[t] <= 45 * m.rented)
    model.cost.expr += rng.uniform(500, 3000) * model.rented + 25 * sum(model.bought.values())
    for t in model.periods:
        model.network.injection["B", t] += model.bought[t]


def noise(cost):
    return 3e-5 * abs(cost) + 1e-3


@pytest.mark.parametrize(
    "edit", [None, relax_commitment, relax_one_period, inject_reserve, limit_energy, rent_a_supply]
)
def test_no_phase_of_auto_proves_too_much_where_the_duality_gap_is_wide(watched, edit):
    reached = Counter()
    for seed in range(4):
        model = guc.build_model(wide_gap(seed))
        if edit is not None:
            edit(model, np.random.default_rng(seed))
        best = plain_optimum(model)
        highest, phases = watched(model, AS_IF_LARGE, poor_schedule(model, seed) if seed % 2 else None)
        assert highest <= best + noise(best), seed
        assert highest >= best - 1e-3 * best, "the last MIP has to close the gap"
        reached.update(phases)
    assert min(reached[phase] for phase in ("dual", "master", "tree", "mip")) >= 2, reached


@pytest.mark.parametrize("first", range(500, 524, 8))
def test_no_method_proves_too_much_with_every_feature_mixed(watched, first):
    reached = Counter()
    for seed in range(first, first + 8):
        case = random_case(seed, hourly=seed % 2 == 0, devices=seed % 3 != 0, secure=seed % 4 < 2)
        if (best := optimum(case)) is None:
            continue
        start = poor_schedule(guc.build_model(case), seed) if seed % 4 in (1, 2) else None
        radar = guc.RadarMultiplier(steps=25, phases="bound", lazy_lines=0)
        auto = replace(AS_IF_LARGE, interior_rows=0 if seed % 8 == 7 else 1500)
        for method in (auto, guc.Mip(lazy_lines=0, head_start_from=0) if seed % 2 else radar):
            highest, phases = watched(case, method, start)
            assert highest <= best + noise(best), (seed, method)
            reached.update(phases)
    assert min(reached[phase] for phase in ("dual", "master", "tree", "relaxation", "mip")) >= 1, reached


@pytest.mark.parametrize("seed", [200, 201])
def test_splitting_the_boxes_of_head_curves_proves_no_more_than_the_global_optimum(
    watched, monkeypatch, seed
):
    monkeypatch.setattr("guc_pyomo.algorithms.branching.spatial.NODES", 12)
    case = random_case(seed, head=True)
    best = optimum(case)
    highest, phases = watched(case, guc.Auto(), poor_schedule(guc.build_model(case), seed))
    assert highest <= best + noise(best)
    assert "branching" in phases
