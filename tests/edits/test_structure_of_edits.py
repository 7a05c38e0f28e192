"""The subproblems that are found in edits, and the convex constraints, against SCIP."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.support.cases import random_units, tiny, unit
from tests.support.reference import plain_optimum
from tests.support.studies import random_study

PERIODS = 8
OTHER_METHODS = (
    guc.RadarMultiplier(steps=30, sweeps=3),
    "mip",
    guc.RadarMultiplier(steps=30, phases="bound", engine="pyomo"),
)


def small_model(seed):
    """Three random units, beside a dear one that can serve any load."""
    rng = np.random.default_rng(seed)
    units, curves, tiers = random_units(rng, 3, PERIODS, quadratic=seed % 3 == 0)
    load = rng.uniform(0.2, 0.9, PERIODS) * sum(row["p_max"] for row in units)
    tables = {name: rows for name, rows in (("cost_curves", curves), ("startup_costs", tiers)) if rows}
    case = tiny(load, *units, unit("Dear", 0, 500, 90), surplus_price=30, **tables)
    return guc.build_model(case), rng


def each_unit(model):
    for name in ("U0", "U1", "U2"):
        block = model.thermal[name]
        yield block, model.management[name], model.origin.case.thermal.loc[name, "p_max"]


def energy(model, rng):
    for block, _, size in each_unit(model):
        model.added.add(sum(block.power.values()) <= rng.uniform(2, 6) * size)


def hours_and_starts(model, rng):
    for _, states, _ in each_unit(model):
        model.added.add(sum(states.on.values()) <= int(rng.integers(3, 7)))
        if rng.random() < 0.5:
            model.added.add(sum(states.start.values()) <= 1)


def overlapping_budgets(model, rng):
    for block, states, size in each_unit(model):
        for first in (1, 3):
            periods = range(first, first + 5)
            use = sum(rng.uniform(0.5, 2) * block.power[t] + 5 * states.on[t] for t in periods)
            model.added.add(-use - 20 * states.start[first] >= -rng.uniform(2, 5) * size - 25)


def wear(model, rng):
    """A price on each change beyond a dead band. A start may be exempt."""
    for block, states, size in each_unit(model):
        block.moved = pyo.Var(range(2, PERIODS + 1), within=pyo.NonNegativeReals)
        band, exempt = rng.choice([0, 5]), rng.choice([0, size])
        for t, moved in block.moved.items():
            change = block.power[t] - block.power[t - 1]
            model.added.add(moved >= change - band - exempt * states.start[t])
            model.added.add(moved >= -0.5 * change - band)
        model.cost.expr += rng.uniform(2, 25) * sum(block.moved.values())


def quadratic_wear(model, rng):
    """On one unit, since SCIP takes a minute with more."""
    power = model.thermal[f"U{rng.integers(3)}"].power
    weight = rng.uniform(0.05, 0.5)
    model.cost.expr += sum(weight * (power[t] - power[t - 1]) ** 2 for t in range(2, PERIODS + 1))


def wear_and_energy(model, rng):
    wear(model, rng)
    energy(model, rng)


def electrolyser(model, rng):
    block = model.electrolyser = pyo.Block()
    block.power = pyo.Var(model.periods, bounds=(0, 40))
    block.on = pyo.Var(model.periods, within=pyo.Binary)
    block.rules = pyo.ConstraintList()
    for t in model.periods:
        block.rules.add(block.power[t] <= 40 * block.on[t])
        block.rules.add(block.power[t] >= 25 * block.on[t])
        model.network.injection["system", t] -= block.power[t]
    block.order = pyo.Constraint(expr=sum(block.power.values()) >= rng.uniform(60, 200))
    model.cost.expr += 100 * sum(block.on.values())


def forbidden_zone(model, rng):
    """Binaries at the top of the model, which touch one unit."""
    block, _, size = next(each_unit(model))
    model.is_high = pyo.Var(model.periods, within=pyo.Binary)
    for t, is_high in model.is_high.items():
        model.added.add(block.power[t] <= size * (0.6 + 0.4 * is_high))
        model.added.add(block.power[t] >= 0.9 * size * is_high)


def nadir(model, rng):
    model.inertia = pyo.Var(model.periods, bounds=(0, 10))
    for t, inertia in model.inertia.items():
        model.added.add(inertia == 2 + sum(2 * states.on[t] for _, states, _ in each_unit(model)))
        model.added.add(inertia * model.thermal["Dear"].power[t] >= rng.uniform(20, 150))


def quadratic_form(model, rng):
    for t in model.periods:
        a, b = model.thermal["U0"].power[t], model.thermal["U1"].power[t]
        model.added.add(
            a * a + a * b + 2 * b**2 <= rng.uniform(2000, 5000) + 30 * model.thermal["Dear"].power[t]
        )


ON_THE_DP = [energy, hours_and_starts, overlapping_budgets, wear, quadratic_wear, wear_and_energy]
EDITS = [*ON_THE_DP, electrolyser, forbidden_zone, nadir, quadratic_form]


def edited(edit, seed):
    model, rng = small_model(seed)
    model.added = pyo.ConstraintList()
    edit(model, rng)
    return model


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("seed", range(6))
def test_an_edit_with_structure_agrees_with_scip(seed, edit):
    model = edited(edit, seed)
    optimum = plain_optimum(model)
    for method in ("auto", OTHER_METHODS[seed % 3]):
        result = guc.solve(model, method, 1e-5, 60)
        if optimum is None:
            assert result.cost is None
            continue
        assert result.history["lower_bound"].max() <= optimum + 1e-5 * abs(optimum)
        assert result.lower_bound is not None
        if method is OTHER_METHODS[-1]:
            continue
        assert result.cost == pytest.approx(pyo.value(model.cost))
        assert result.cost >= optimum - 1e-5 * abs(optimum)
        assert not isinstance(method, str) or result.status == "optimal"


@pytest.mark.parametrize("seed", range(12))
def test_ramp_costs_and_budgets_agree_with_scip_beside_every_feature(seed):
    case = random_study(seed, plants=seed % 2 == 0, trips=seed % 3 == 0)
    model, rng = guc.build_model(case), np.random.default_rng(seed)
    model.added, model.moved = pyo.ConstraintList(), pyo.VarList(within=pyo.NonNegativeReals)
    for name, block in model.thermal.items():
        size, states = case.thermal.loc[name, "p_max"], model.management[name]
        for t in model.periods:
            moved, change = model.moved.add(), block.power[t] - (block.power[t - 1] if t > 1 else size / 2)
            model.added.add(moved >= change + 3 * states.start[t])
            model.added.add(moved >= -change - 2 * states.stop[t])
            model.cost.expr += rng.uniform(0, 8) * moved
        if rng.random() < 0.5:
            model.added.add(sum(block.power.values()) <= rng.uniform(0.6, 0.9) * size * case.n_periods)
    optimum, result = plain_optimum(model), guc.solve(model, gap=1e-5, time_limit=60)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert optimum is None or result.cost == pytest.approx(optimum, rel=3e-5)
    assert optimum is None or result.lower_bound <= optimum + 1e-5 * abs(optimum)


@pytest.mark.parametrize("edit", [*ON_THE_DP, nadir, quadratic_form])
def test_the_common_edits_stay_on_the_dp(edit):
    explanation = guc.explain(edited(edit, 1))
    assert set(explanation.subproblems["solver"]) == {"unit DP"}
    assert ("tangent cuts" in repr(explanation)) == (edit in (nadir, quadratic_form))


def test_an_added_block_becomes_a_subproblem_and_binaries_on_one_unit_join_it():
    explanation = guc.explain(edited(electrolyser, 1))
    assert explanation.subproblems["solver"].tolist() == [*["unit DP"] * 4, "HiGHS"]
    assert explanation.subproblems["integers"].iloc[-1] == PERIODS
    assert explanation.system["integers"] == 0
    explanation = guc.explain(edited(forbidden_zone, 1))
    assert explanation.subproblems["solver"].tolist() == ["HiGHS", *["unit DP"] * 3]
    assert explanation.system["integers"] == 0


def test_a_function_solves_an_added_block():
    model, calls = edited(electrolyser, 1), []
    model.electrolyser.order.deactivate()
    model.cost.expr -= 45 * sum(model.electrolyser.power.values())

    def period_by_period(costs):
        calls.append(costs)
        best = {
            t: min((0, 25, 40), key=lambda mw: mw * cost + (mw > 0) * costs["on"][t])
            for t, cost in costs["power"].items()
        }
        return {"power": best, "on": {t: mw > 0 for t, mw in best.items()}}

    result = guc.solve(model, gap=1e-6, solvers={model.electrolyser: period_by_period}, check_solvers=True)
    assert calls
    assert result.cost == pytest.approx(plain_optimum(model), rel=1e-5)


def test_a_function_is_asked_in_place_of_a_units_dp():
    model, names = edited(energy, 1), set()
    result = guc.solve(model, gap=1e-6, solvers={"U0": names.update})
    assert {"thermal[U0].power", "management[U0].on"} <= names
    assert result.cost == pytest.approx(plain_optimum(model), rel=1e-5)


def test_a_function_that_would_never_be_called_is_refused():
    model = guc.build_model(guc.example("three-bus").window(1, 4))
    with pytest.raises(guc.ModelError, match="unit Coal has a quadratic cost"):
        guc.solve(model, solvers={"Coal": print})
    with pytest.raises(guc.ModelError, match="there is none"):
        guc.solve(model, solvers=print)
    model = edited(electrolyser, 1)
    model.cost.expr += model.electrolyser.power[1] ** 2
    with pytest.raises(guc.ModelError, match="electrolyser has a quadratic cost"):
        guc.solve(model, solvers=print)
