"""The rows that are written as arrays for the units on the DP are those of their Pyomo blocks."""

import numpy as np
import pyomo.environ as pyo
import pytest

from guc_pyomo.components.thermal.block import add_units
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.free_rows import free_rows
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.variables import epigraph_variables, place_series
from guc_pyomo.solvers.compiler import Compiler
from tests.support.cases import random_case, random_units, tiny
from tests.support.features import with_forced_outages, with_hourly
from tests.support.plants import with_plant_detail

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def of_blocks(fleet, i):
    """Unit i's compiled rows, and the target, weight and upper bound of each of its epigraph columns."""
    unit = fleet.units[i]
    model = pyo.ConcreteModel()
    model.periods = pyo.RangeSet(fleet.periods)
    add_units(model, [unit])
    blocks = thermal, management = model.thermal[unit.name], model.management[unit.name]
    if len(management.switching_limit):  # which implies it
        thermal.below_maximum.deactivate()
    compiler = Compiler(fleet.width)
    place_series(compiler, fleet, [(i, blocks)])
    epigraphs = []
    for variable, place, weight in epigraph_variables(*blocks, fleet, i):
        compiler.column(variable)
        epigraphs.append((fleet.columns[i, 0, 0] + place, weight, variable.ub))
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        compiler.add_constraint(constraint)
    return compiler.program().rows, epigraphs


def inequalities(rows):
    """The rows as a set of `entries <= limit`, so that neither their order nor their sign matters."""
    found = set()
    for entries, lower, upper in zip(rows.matrix.toarray().round(7), rows.lower, rows.upper, strict=True):
        columns = np.flatnonzero(entries)
        for sign, limit in ((1, upper), (-1, -lower)):
            if limit < np.inf and len(columns):
                found.add((*columns.tolist(), *(sign * entries[columns]).tolist(), round(limit, 7)))
    return found


def cases(seed):
    rng = np.random.default_rng(seed)
    case = random_case(seed, hourly=seed % 2, devices=True)
    yield case
    yield with_forced_outages(with_plant_detail(case, rng, blocks=False), rng)
    periods = int(rng.choice([1, 2, 12]))
    units, curves, tiers = random_units(rng, 4, periods)
    longer = tiny([100] * periods, *units, cost_curves=curves, startup_costs=tiers)
    thermal = longer.thermal
    slow = {name: thermal["p_max"] * rng.uniform(0.05, 0.3) for name in ("ramp_up", "ramp_down")}
    longer = longer.replace(thermal=thermal.assign(min_up=rng.integers(1, 9, 4), **slow))
    yield with_forced_outages(with_hourly(longer, rng), rng) if periods > 2 else longer


@pytest.mark.parametrize("seed", range(30))
def test_the_arrays_have_the_rows_of_the_blocks(seed):
    for case in cases(seed):
        fleet = Fleet(units_of(case), case.n_periods)
        on_dp = np.flatnonzero([not unit.block_reason for unit in fleet.units])
        sizes = []
        for i in on_dp:
            theirs, their_epigraphs = of_blocks(fleet, i)
            ours, epigraphs = free_rows(fleet, np.array([i]), fleet.width)
            assert inequalities(ours) == inequalities(theirs)
            assert (
                list(zip(epigraphs.target, epigraphs.weight, epigraphs.upper, strict=True)) == their_epigraphs
            )
            sizes.append((ours.size, ours.matrix.nnz, np.abs(ours.matrix.data).sum()))
        together, _ = free_rows(fleet, on_dp, fleet.width)
        totals = together.size, together.matrix.nnz, np.abs(together.matrix.data).sum()
        assert totals == pytest.approx(np.reshape(sizes, (-1, 3)).sum(axis=0))
