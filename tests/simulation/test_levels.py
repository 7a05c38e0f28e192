"""Reservoirs and stores reach their final levels, and "infeasible" is said only of the case itself."""

import numpy as np
import pandas as pd
import pytest

import guc_pyomo as guc
from guc_pyomo.components.store_levels import STORES
from guc_pyomo.processes.clock import Clock
from guc_pyomo.simulation.steering import coarse, recovery
from guc_pyomo.simulation.steering.plan import make_plan
from tests.simulation.generators import every_feature, hard_to_refill
from tests.support.cases import series, tiny, unit
from tests.support.reference import optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
TIE = {"name": "Tie", "from_bus": "city", "to_bus": "hill"}


def assert_valid(case, result):
    assert result.cost is not None, result.message
    assert guc.validate(case, result).ok


@pytest.mark.parametrize(
    ("make", "seed"),
    [(every_feature, 45), *((make, seed) for seed in range(6) for make in (hard_to_refill, every_feature))],
)
def test_a_case_that_prices_shedding_and_surplus_is_simulated_whenever_one_solve_can(make, seed):
    case = make(seed)
    step = 3 if make is hard_to_refill else 1
    result = guc.simulate(case, step * case.period_hours, seed % 2 * case.period_hours, method="mip")
    assert guc.validate(case, result).ok == (optimum(case) is not None), result.message


def remote_store(periods=24, **tables):
    """Early on the hill sheds load unless the store runs. Afterwards only the tie can refill the store."""
    early = np.arange(periods) < periods // 3
    store = {"name": "B", "bus": "hill", "discharge_max": 40, "energy_max": 40 * periods}
    load = {"city": [50] * periods, "hill": 40 * early}
    store["energy_initial"] = store["energy_max"]
    return tiny(load, unit("G", 0, 200, 20, bus="city"), storage=[store], shed_price=900, **tables)


@pytest.mark.parametrize(
    "tables",
    [
        {"lines": [TIE | {"reactance": 0.1, "capacity": 5}]},
        {"links": [TIE | {"flow_max": 6, "efficiency": 0.9}]},
        {
            "lines": [TIE | {"name": name, "reactance": 0.1, "capacity": 6} for name in ("One", "Two")],
            "n_minus_1": True,
        },
        {
            "lines": [TIE | {"reactance": 0.1, "capacity": 20}],
            "outages": [{"device": "Tie", "first": 13, "last": 24}],
        },
    ],
    ids=["line", "link", "contingency", "outage"],
)
def test_a_store_gives_only_what_the_network_can_put_back(tables):
    case = remote_store(**tables)
    result = guc.simulate(case, 4, 2, gap=1e-6)
    assert_valid(case, result)
    assert result.cost == pytest.approx(optimum(case), rel=1e-3)


def test_a_horizon_too_long_to_model_in_full_is_planned_with_longer_periods(monkeypatch):
    monkeypatch.setattr(coarse, "_USUAL_SIZE", 0)
    monkeypatch.setattr(coarse, "_ENOUGH_PERIODS", 24)
    monkeypatch.setattr(recovery, "_QUICK_SIZE", 0)
    case = remote_store(144, lines=[TIE | {"reactance": 0.1, "capacity": 5}])
    assert coarse.for_planning(case).case.period_hours == 6
    result = guc.simulate(case, 12, 0, gap=1e-6)
    assert_valid(case, result)
    assert result.cost == pytest.approx(optimum(case), rel=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_a_case_that_is_too_large_for_its_network_is_planned_on_one_node(seed, monkeypatch):
    for name, size in (("_USUAL_SIZE", 0), ("_LARGEST_SIZE", 0), ("_FEWEST_PERIODS", 8)):
        monkeypatch.setattr(coarse, name, size)
    case = hard_to_refill(seed)
    plan = make_plan(case, Clock())
    assert not coarse.for_planning(case).case.has_network
    assert not plan.is_exact
    assert (plan.levels[STORES][:, -1] >= STORES.ends(case)[1] - 1e-4).all()


def test_longer_periods_keep_the_totals_of_the_case(monkeypatch):
    monkeypatch.setattr(coarse, "_USUAL_SIZE", 0)
    rng = np.random.default_rng(0)
    lake = {"name": "Lake", "volume_max": 9, "volume_initial": 1, "discharge_max": 9, "p_max": 9}
    inflows = series(Lake=rng.uniform(0, 9, 365))
    case = tiny(
        rng.uniform(0, 99, 365), unit("G", 0, 99), reservoirs=[lake | {"productivity": 1}], inflows=inflows
    )
    small = coarse.for_planning(case).case
    assert small.n_periods == 104
    for table in ("load", "inflows"):
        total = small.period_hours * getattr(small, table).to_numpy().sum()
        assert total == pytest.approx(getattr(case, table).to_numpy().sum())


def test_a_store_is_refilled_before_the_only_unit_that_can_do_so_stops_for_good():
    only = unit("G", 10, 50, 20, cost_fixed=500, min_down=24, initial_hours=5)
    store = {"name": "B", "discharge_max": 20, "energy_max": 100, "energy_final": 80}
    case = tiny([0] * 10, only, storage=[store], shed_price=900, surplus_price=1)
    assert_valid(case, guc.simulate(case, 1, 0))


def test_a_store_that_must_be_empty_later_still_gives_its_reserve():
    store = {"name": "B", "discharge_max": 5, "charge_max": 60, "energy_max": 80}
    case = tiny(
        [30] * 5,
        unit("G", 0, 90, 10, reserve_down_max=0),
        storage=[store | {"energy_initial": 15, "energy_final": 0}],
        reserves=series(down=[50, 50, 0, 0, 0]),
        storage_energy_max=series(B=[80, 80, 80, 80, 0]),
    )
    assert_valid(case, guc.simulate(case, 1, 1))


def test_a_store_starts_to_empty_while_there_is_load_to_take_its_energy():
    store = {"name": "B", "discharge_max": 50, "energy_max": 100, "energy_initial": 90, "energy_final": 0}
    case = tiny(
        [30] * 4 + [0] * 4,
        unit("G", 0, 90, 1),
        storage=[store | {"discharge_cost": 9, "charge_efficiency": 0.5}],
        storage_energy_max=series(B=[100] * 7 + [0]),
    )
    assert_valid(case, guc.simulate(case, 1, 0))


def test_a_dead_end_of_earlier_windows_is_not_called_infeasible():
    slow = unit("Slow", 0, 100, 10, ramp_up=20, initial_hours=9, initial_power=10)
    store = {"name": "B", "discharge_max": 1, "energy_max": 1}
    wind = {"renewables": pd.DataFrame({"name": ["Wind"]}), "renewable_max": series(Wind=[90, 90, 90, 0])}
    case = tiny([80] * 4, slow, storage=[store], **wind)
    result = guc.simulate(case, 1, 0)
    assert optimum(case) is not None
    assert (result.status, result.cost, result.thermal["period"].max()) == ("no_solution", None, 3)
    assert "the case itself may still have a schedule" in result.message
