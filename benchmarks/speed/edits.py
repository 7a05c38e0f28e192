"""Solve a case, or a model of it with one ordinary edit. Only the solve is timed, not the building.

Usage: python -m benchmarks.speed.edits CASE OUT GAP SECONDS METHOD EDIT

An edit from `research_edits.py` is followed by its number, as in "hours_on 14".
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import guc_pyomo as guc
from benchmarks.speed.research_edits import RESEARCH_EDITS
from guc_pyomo.components.thermal.dp.compiler import compiled


def _flexible(case):
    """The units that may switch within a day, cheapest first."""
    units = case.thermal[(case.thermal["min_up"] < 24) & ~case.thermal["must_run"].astype(bool)]
    ends = case.cost_curves.groupby("unit")["cost"].max().reindex(units.index).fillna(0.0)
    return (units["cost_linear"] + ends / units["p_max"]).sort_values(kind="stable").index.tolist()


def _days(model):
    periods = list(model.periods)
    return [periods[first : first + 24] for first in range(0, len(periods), 24)]


def unedited(model, case):
    """The built model as it is."""


def outages(model, case):
    """Ten units are each out for 13 hours."""
    for k, name in enumerate(_flexible(case)[:50:5]):
        for t in range(4 + 3 * k, 17 + 3 * k):
            model.management[name].on[t].fix(0)


def idle_bounds(model, case):
    """A bound on every unit that cannot bind."""
    for name, block in model.thermal.items():
        block.power[1].setub(case.thermal.loc[name, "p_max"] + 1)


def derating(model, case):
    """Every unit loses up to 6% in the heat of the day, but keeps its minimum."""
    heat = np.sin((np.array(model.periods) % 24 - 6) * np.pi / 14).clip(0)
    for unit in case.thermal.itertuples():
        for power, share in zip(model.thermal[unit.Index].power.values(), 1 - 0.06 * heat, strict=True):
            power.setub(max(share * unit.p_max, unit.p_min))


def daily_starts(model, case):
    """No unit starts twice in a day."""
    model.daily_starts = pyo.ConstraintList()
    for block in model.management.values():
        for day in _days(model):
            model.daily_starts.add(sum(block.start[t] for t in day) <= 1)


def daily_fuel(model, case):
    """The twenty cheapest flexible units have fuel for half a day at full power."""
    model.daily_fuel = pyo.ConstraintList()
    for name in _flexible(case)[:20]:
        for day in _days(model):
            energy = sum(model.thermal[name].power[t] for t in day)
            model.daily_fuel.add(energy <= 12 * case.thermal.loc[name, "p_max"])


def largest_unit_reserve(model, case):
    """The reserve covers 60% of the largest unit's loss."""
    model.largest = pyo.Var(model.periods, within=pyo.NonNegativeReals)
    model.largest_unit = pyo.ConstraintList()
    for t in model.periods:
        for block in model.thermal.values():
            model.largest_unit.add(block.power[t] + block.reserve_up[t] <= model.largest[t])
        reserve = sum(block.reserve_up[t] for block in model.thermal.values())
        model.largest_unit.add(0.6 * model.largest[t] <= reserve)


def fixed_commitment(model, case):
    """Every unit is held as a solve of the case has it."""
    for name, t, on in guc.solve(case, gap=0.0025).thermal[["unit", "period", "on"]].to_numpy():
        model.management[name].on[t].fix(on)


def three_mip_blocks(model, case):
    _add_wear(model, _flexible(case)[:3])


def thirty_mip_blocks(model, case):
    _add_wear(model, _flexible(case)[:30])


def _add_wear(model, names):
    """These units get a variable of their own, which pays for each rise of power over two periods."""
    for name in names:
        block = model.thermal[name]
        block.wear = pyo.Var(list(model.periods)[2:], within=pyo.NonNegativeReals)
        block.wears = pyo.ConstraintList()
        for t, wear in block.wear.items():
            block.wears.add(pyo.inequality(0, wear - block.power[t] + block.power[t - 2], None))
        model.cost.expr += 1e-3 * sum(block.wear.values())


EDITS = {
    edit.__name__: edit
    for edit in (
        *(unedited, outages, idle_bounds, derating, daily_starts),
        *(daily_fuel, largest_unit_reserve, fixed_commitment, three_mip_blocks, thirty_mip_blocks),
    )
}


def main(path, out, gap, seconds, method, edit):
    problem = case = guc.read_case(path)
    if edit != "case":
        name, *numbers = edit.split()
        (EDITS | RESEARCH_EDITS)[name](problem := guc.build_model(case), case, *map(float, numbers))
    compiled(wait=None)
    began = time.perf_counter()
    result = guc.solve(problem, method, float(gap), float(seconds))
    summary = {"timed": time.perf_counter() - began}
    summary |= {name: getattr(result, name) for name in ("status", "cost", "lower_bound")}
    Path(out).mkdir(parents=True, exist_ok=True)
    (Path(out) / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
