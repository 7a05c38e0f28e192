"""Edits of the kinds that papers make. Each takes one number, which says how hard it bites."""

from itertools import pairwise

import pyomo.environ as pyo


def _ramps(model):
    for block in model.thermal.values():
        yield from (after - before for before, after in pairwise(block.power.values()))


def hours_on(model, case, hours):
    """Each unit that begins off may run for this many hours."""
    model.hours_on = pyo.ConstraintList()
    for name in case.thermal.query("initial_hours < 0").index:
        model.hours_on.add(sum(model.management[name].on.values()) <= hours)


def ramp_cost(model, case, price):
    """Each MW of change in a unit's power has this price."""
    model.change = pyo.VarList(within=pyo.NonNegativeReals)
    model.changes = pyo.ConstraintList()
    for ramp in _ramps(model):
        change = model.change.add()
        model.changes.add(ramp <= change)
        model.changes.add(-ramp <= change)
    model.cost.expr += price * sum(model.change.values())


def squared_ramp_cost(model, case, price):
    model.cost.expr += price * sum(ramp**2 for ramp in _ramps(model))


def electrolyser(model, case, usage):
    """A load of 8% of the fleet, with a minimum and a start-up cost, has to be used to this share."""
    most = 0.08 * case.thermal["p_max"].sum()
    block = model.electrolyser = pyo.Block()
    block.load = pyo.Var(model.periods, within=pyo.NonNegativeReals)
    block.runs = pyo.Var(model.periods, within=pyo.Binary)
    block.starts = pyo.Var(model.periods, within=pyo.Binary)
    block.limits = pyo.ConstraintList()
    ran = 0
    for t, runs in block.runs.items():
        block.limits.add(0.6 * most * runs <= block.load[t])
        block.limits.add(block.load[t] <= most * runs)
        block.limits.add(runs - ran <= block.starts[t])
        model.network.injection["system", t] -= block.load[t]
        ran = runs
    block.limits.add(sum(block.load.values()) >= usage * most * case.n_periods)
    model.cost.expr += 10 * most * sum(block.starts.values())


def nadir(model, case, share):
    """Inertia times headroom has to reach this share of the product of their totals."""
    sizes = case.thermal["p_max"]
    inertias = sizes * [3 + 2 * k % 5 for k in range(len(sizes))]
    model.inertia = pyo.Var(model.periods, bounds=(0, inertias.sum()))
    model.headroom = pyo.Var(model.periods, bounds=(0, sizes.sum()))
    model.nadir = pyo.ConstraintList()
    for t in model.periods:
        spinning = sum(inertia * model.management[name].on[t] for name, inertia in inertias.items())
        model.nadir.add(model.inertia[t] == spinning)
        model.nadir.add(model.headroom[t] <= sum(model.thermal[name].gap_up[t] for name in sizes.index))
        model.nadir.add(model.inertia[t] * model.headroom[t] >= share * inertias.sum() * sizes.sum())


def energy_limits(model, case, hours):
    """The 25 largest units that may run for just four hours have energy for this many at full power."""
    sizes = case.thermal.query("min_up <= 4 and not must_run")["p_max"].nlargest(25)
    model.energy_limits = pyo.ConstraintList()
    for name, size in sizes.items():
        model.energy_limits.add(sum(model.thermal[name].power.values()) <= hours * size)


RESEARCH_EDITS = {
    edit.__name__: edit
    for edit in (hours_on, ramp_cost, squared_ramp_cost, electrolyser, nadir, energy_limits)
}
