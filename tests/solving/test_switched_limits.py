"""The cuts for a unit behind a weak line remove fractional commitments, and no schedule."""

import numpy as np
import pytest

import guc_pyomo as guc
from guc_pyomo.problem.switched_limits import switched_limits
from guc_pyomo.solvers.program import Program, Rows
from tests.solving.test_random_cases import AS_IF_LARGE, assert_sound
from tests.support.cases import tiny, unit
from tests.support.reference import optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def spur(name, capacity, price=None):
    line = {"name": name, "from_bus": name, "to_bus": "Hub", "reactance": 0.1, "capacity": capacity}
    return line | {"overload_price": price}


def test_a_unit_behind_a_weak_line_pays_its_whole_no_load_cost_in_the_bound_before_the_first_dive():
    units = unit("Far", 100, 1000, 10, cost_fixed=5000, bus="A"), unit("Near", 0, 900, 40, bus="Hub")
    case = tiny({"Hub": [600, 600], "A": [0, 0]}, *units, lines=[spur("A", 400)])
    history = guc.solve(case, guc.Auto(lazy_lines=0), gap=1e-6).history
    best = 2 * (5000 + 400 * 10 + 200 * 40)
    assert history["cost"].iloc[-1] == pytest.approx(best)
    assert history[history["cost"].isna()]["lower_bound"].max() == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_spurs_with_several_units_loads_and_prices_keep_their_optimum(seed):
    rng = np.random.default_rng(seed)
    spurs = ["A", "B", "C"]
    units = [
        unit(f"U{k}", rng.uniform(0, 50), rng.uniform(60, 150), rng.uniform(5, 30), bus=rng.choice(spurs))
        | {"cost_fixed": rng.uniform(100, 900), "startup_cost": rng.uniform(0, 500), "must_run": k == 0}
        for k in range(4)
    ]
    load = {"Hub": rng.uniform(100, 200, 3)} | {bus: rng.choice([0, 15]) * rng.random(3) for bus in spurs}
    case = tiny(
        load,
        unit("Near", 0, 300, 45, bus="Hub"),
        *units,
        lines=[spur(bus, rng.uniform(20, 70), rng.choice([None, 12, 500])) for bus in spurs],
        shed_price=rng.choice([None, 60]),
        surplus_price=rng.choice([None, 4]),
    )
    best = optimum(case)
    for method in (AS_IF_LARGE, guc.Mip(lazy_lines=0, head_start_from=0)):
        assert_sound(case, guc.solve(case, method, gap=1e-5), best, within=1e-5)


@pytest.mark.parametrize(("limit", "count"), [(40.0, 1), (-5.0, 0)])
def test_a_limit_that_is_overloaded_even_with_the_unit_off_gives_no_cut(limit, count):
    """Such a cut would be weaker than its row, so giving it the row's price would lower the dual value."""
    power, overload = np.array([0]), np.array([1])
    row = Rows.of([(power, 1.0), (overload, -1.0)], -np.inf, limit)
    program = Program.linear(row, np.zeros(3), np.array([100, np.inf, 1]))
    program.switch[power] = 2
    assert switched_limits(program, np.array([0])).cuts.size == count
