"""The dispatch of a commitment while limits come in lazily."""

import numpy as np
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.processes.clock import Clock
from tests.support.cases import random_case, series, tiny, unit


@pytest.mark.parametrize("method", [guc.Auto, guc.Mip])
@pytest.mark.parametrize("seed", [2, 15, 20])
def test_a_gap_that_is_reached_before_the_last_limit_is_in_still_gives_prices(seed, method):
    case = random_case(seed, secure=True)
    case = case.replace(lines=case.lines.assign(overload_price=20.0), loss_price=50.0)
    result = guc.solve(case, method(lazy_lines=0), gap=0.02)
    assert result.status == "optimal"
    assert result.buses["price"].notna().all()


def test_finding_the_lines_of_a_river_case_leaves_a_store_free_to_charge():
    lake = {"name": "R", "bus": "B", "volume_max": 0.3, "volume_initial": 0.2, "discharge_max": 40}
    store = {"name": "S", "bus": "A", "discharge_max": 15, "energy_max": 30, "energy_initial": 5}
    term = {"reservoir": "R", "volume_exponent": 0, "spill_exponent": 0}
    case = tiny(
        {"A": [50, 50], "B": [10, 10]},
        unit("G", 0, 200, 20, bus="A", must_run=True),
        lines=[{"name": "L", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 500}],
        reservoirs=[lake | {"p_max": 30, "spill_max": 60}],
        inflows=series(R=[5, 5]),
        production=[term | {"coefficient": k, "discharge_exponent": e} for k, e in ((0.6, 1), (-0.003, 2))],
        storage=[store | {"energy_final": 25, "charge_cost": -15, "charge_efficiency": 0.9}],
    )
    run = Run(compile_case(case, Clock(), LazyThresholds(lazy_lines=0)), Clock(), RunSettings(1e-3))
    dispatch(run, run.pricer.solve(np.zeros(len(run.problem.owner))).x)
    assert run.best.cost == pytest.approx(guc.solve(case, "mip", gap=1e-5).cost, rel=1e-4)
