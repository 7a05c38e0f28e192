"""What carries from one window to the next, and what a window has to see."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.simulation.warm import warm_start
from tests.support.cases import random_case, series, tiny, unit
from tests.support.reference import optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
DEAR = unit("Dear", 0, 200, 100)


def mixed(seed):
    return random_case(seed, hourly=True, devices=True, secure=True)


def valid(case, result):
    check = guc.validate(case, result)
    assert check.ok, f"{result.message}\n{check}"
    assert result.cost == pytest.approx(check.cost)
    assert result.windows["cost"].sum() == pytest.approx(check.cost)
    assert result.costs["cost"].sum() == pytest.approx(check.cost)
    return result


@pytest.mark.parametrize("seed", range(5))
def test_a_look_ahead_that_sees_the_whole_horizon_gives_the_optimum(seed):
    case = mixed(seed)
    best, result = optimum(case), guc.simulate(case, case.period_hours, 24, 1e-5)
    if best is None:
        assert result.status == "infeasible"
    else:
        assert valid(case, result).status == "optimal"
        assert result.cost == pytest.approx(best, rel=2e-5, abs=1e-3)
        assert result.lower_bound <= best + 1e-6 * abs(best)


@pytest.mark.parametrize("seed", [*range(8, 14), 52])
def test_a_short_look_ahead_gives_a_valid_schedule_or_a_named_cause(seed):
    case = mixed(seed)
    best, result = optimum(case), guc.simulate(case, case.period_hours, case.period_hours * (seed % 2))
    if result.cost is None:
        assert best is None or result.status == "no_solution"
        assert "The window from period" in result.message
        assert "period" in result.message.splitlines()[1]
    else:
        assert valid(case, result).cost >= best - 1e-5 * abs(best)
        assert result.lower_bound is None or result.lower_bound <= best + 1e-6 * abs(best)


@pytest.mark.parametrize(
    ("limits", "available"),
    [
        ({"min_up": 6, "initial_hours": -9}, 0),
        ({"ramp_down": 20, "initial_hours": 9, "initial_power": 100}, 0),
        ({"ramp_down": 20, "initial_hours": 9, "initial_power": 100}, 15),
    ],
)
def test_a_unit_is_left_able_to_meet_an_outage_after_the_window(limits, available):
    outage = {"device": "Cheap", "first": 6, "last": 6, "available": available}
    case = tiny([100] * 8, unit("Cheap", 10, 100, 1, **limits), DEAR, outages=[outage])
    result = valid(case, guc.simulate(case, 2, 0))
    assert (result.status, result.lower_bound) == ("feasible", None)


def test_a_unit_is_left_able_to_meet_a_commitment_within_its_minimum_down_time():
    idle = unit("Idle", 10, 100, 500, min_down=5, initial_hours=9)
    case = tiny([100] * 7, idle, DEAR, thermal_commitment=series(Idle=[np.nan] * 4 + [1, np.nan, np.nan]))
    valid(case, guc.simulate(case, 1, 0))


def seasons(**tables):
    """Four wet days of low load, then four dry ones of high load, in periods of 6 hours."""
    load = np.repeat([60, 140], 16) + np.tile([-10, 10, 10, -10], 8)
    return tiny(load, unit("Base", 0, 100, 10), DEAR, period_hours=6, **tables)


LAKE = {"name": "Lake", "volume_max": 30, "volume_initial": 10, "discharge_max": 80, "p_max": 80}
LAKE |= {"productivity": 1}
POND = LAKE | {"name": "Pond", "volume_max": 0.5, "volume_initial": 0.2, "productivity": 0.2}
RAIN = series(Lake=np.repeat([30, 0], 16))
STORE = {"name": "Cavern", "discharge_max": 40, "energy_max": 4000, "energy_initial": 1000, "loss": 1e-4}


@pytest.mark.parametrize(
    "tables",
    [
        {"reservoirs": [LAKE], "inflows": RAIN},
        {"reservoirs": [LAKE | {"downstream": "Pond", "delay": 9}, POND], "inflows": RAIN},
        {"reservoirs": [LAKE | {"water_value": 1000}], "inflows": RAIN, "count_transit": True},
        {"storage": [STORE | {"charge_efficiency": 0.8}]},
    ],
    ids=["lake", "cascade", "valued", "store"],
)
def test_what_outlasts_a_window_is_kept_for_the_dear_season(tables):
    case = seasons(**tables)
    assert valid(case, guc.simulate(case, 24, 0, 1e-4)).cost <= 1.02 * optimum(case)


@pytest.mark.parametrize("shed_price", [None, 5000])
def test_water_is_used_early_where_the_network_needs_it(shed_price):
    """A plan with no network would keep all the water for the dear second half."""
    case = tiny(
        {"A": [0] * 4 + [150] * 4, "B": [50] * 4 + [0] * 4},
        unit("Base", 0, 100, 10, bus="A"),
        DEAR | {"bus": "A"},
        reservoirs=[LAKE | {"bus": "B", "volume_initial": 0.5, "volume_final": 0}],
        lines=[{"name": "L", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 40}],
        shed_price=shed_price,
    )
    result = valid(case, guc.simulate(case, 2, 0, 1e-4))
    assert result.cost == pytest.approx(optimum(case), rel=1e-3)
    assert not result.edited
    assert result.variables.empty


def test_an_edit_keeps_a_budget_over_all_the_windows():
    case, seen = tiny([100] * 6, unit("Coal", 0, 100, 10), DEAR), []

    def budget(model, window):
        assert isinstance(window, guc.Case)
        seen.append((window.first, window.last, window.n_periods, window.whole.n_periods))
        left = 330 - window.so_far.thermal.query("unit == 'Coal'")["power"].sum()
        model.cap = pyo.Constraint(expr=sum(model.thermal["Coal"].power.values()) <= left)

    result = valid(case, guc.simulate(case, 2, 1, 1e-6, budget))
    assert seen == [(1, 2, 3, 6), (3, 4, 3, 6), (5, 6, 2, 6)]
    assert result.thermal.query("unit == 'Coal'")["power"].sum() == pytest.approx(330)
    assert result.edited
    assert result.constraints["first"].tolist() == [1, 3, 5]


def test_a_start_shifts_the_look_ahead_back_and_repeats_the_day_before():
    periods = [1, 2, 3, 4]
    names = [*(f"limit[A,,1,{t}]" for t in periods), "cap"]
    earlier = guc.Result(
        status="optimal",
        period_hours=12,
        buses=pd.DataFrame({"period": periods}),
        multipliers=pd.DataFrame({"constraint": names, "multiplier": [*periods, 9.0]}),
        congestion=pd.DataFrame({"period": [1, 4], "line": ["A", "B"]}),
    )
    start = warm_start(earlier, 2, 4)
    assert start.multipliers.to_numpy().tolist() == [
        list(row) for row in zip(names, [3, 4, 3, 4, 9], strict=True)
    ]
    assert start.congestion.to_numpy().tolist() == [[2, "B"], [4, "B"]]


@pytest.mark.parametrize("bad", [{"step": 0}, {"step": np.nan}, {"lookahead": -1}, {"gap": -1}])
def test_bad_settings_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        guc.simulate(tiny([1], DEAR), **bad)
