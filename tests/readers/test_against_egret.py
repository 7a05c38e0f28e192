"""Egret's files give Egret's optimum, or say what differs."""

import json
import re
from functools import cache

import pytest

import guc_pyomo as guc
from tests.readers.egret_files import RandomFile, curve, egrets_optimum, series
from tests.support.cases import shared

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
SEEDS = range(200)


@pytest.fixture
def read(tmp_path):
    def read(data, slacks="buses"):
        (path := tmp_path / "case.json").write_text(json.dumps(data))
        return guc.read_egret(path, slacks)

    return read


def differences(case):
    """The warnings that may explain another optimum. The others say that Egret does the same."""
    return [
        text for text in case.warnings if not re.search("as in Egret|has Egret's cost|limits nothing", text)
    ]


def cost(case):
    return guc.solve(case, gap=1e-7, threads=1).cost


@cache
def random_file(seed):
    return RandomFile(seed).data()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_egret_file_has_egrets_optimum_or_names_what_differs(seed, read):
    try:
        case = read(random_file(seed))
    except guc.CaseError as error:
        assert "cannot be modelled" in str(error)
    else:
        assert differences(case) or cost(case) == pytest.approx(egrets_optimum(random_file(seed)), 2e-6, 1e-3)


def test_nearly_all_random_files_are_read_and_most_of_them_exactly(read):
    outcomes = []
    for seed in SEEDS:
        try:
            outcomes.append("named" if differences(read(random_file(seed))) else "exact")
        except guc.CaseError:
            outcomes.append("refused")
    assert outcomes.count("refused") <= 0.05 * len(SEEDS)
    assert outcomes.count("exact") >= 0.5 * len(SEEDS)


def unit(price=10, **more):
    """From 0 to 100 MW, on for a long time, with no limit that binds."""
    limits = {"p_min": 0, "p_max": 100, "ramp_up_60min": 500, "ramp_down_60min": 500}
    state = {"min_up_time": 1, "min_down_time": 1, "initial_status": 9, "initial_p_output": 50}
    costs = {"p_cost": curve("cost", [[0, 0], [100, 100 * price]])}
    return {"generator_type": "thermal", "bus": "a"} | limits | state | costs | more


def off(hours, price=10, **more):
    return unit(price, initial_status=-hours, initial_p_output=0, **more)


def regulating(price=10, **more):
    return unit(price, agc_capable=True, ramp_agc=2, p_min_agc=0, p_max_agc=100) | more


def file(demand, g, backup=None, system=(), **elements):
    """One bus, a backup at 100 and the generator g."""
    usual = {"bus": {"a": {}}, "generator": {"g": g, "backup": backup or unit(100)}}
    usual["load"] = {"town": {"bus": "a", "p_load": series(demand)}}
    basis = {"time_keys": [str(t) for t in range(len(demand))], "time_period_length_minutes": 60}
    basis |= {"baseMVA": 100, "reference_bus": "a", "reference_bus_angle": 0}
    return {"system": basis | dict(system), "elements": usual | elements}


SHUNT = {"coil": {"bus": "a", "shunt_type": "fixed", "gs": 10, "bs": 0}}
SLOW = {"ramp_up_60min": 60, "ramp_down_60min": 60}
WORKED = {
    "hours off that round up": (1400, file([50], off(2.6, startup_cost=[[1, 100], [3, 900]]))),
    "hours off that round down": (600, file([50], off(2.4, startup_cost=[[1, 100], [3, 900]]))),
    "no minimum down time": (500, file([50], off(0.5, min_down_time=0))),
    "in service by period": (1000, file([50, 50], unit(in_service=series([True, True])))),
    "in service null": (5000, file([50], unit(in_service=None))),
    "a shunt counts as reserve": (
        900,
        file([80], unit(), off(9, 100, p_min=10), {"reserve_requirement": 20}, shunt=SHUNT),
    ),
    "a minimum by period": (1000, file([50, 50], unit(p_min=series([20, 40]), **SLOW))),
    "a start-up limit by period": (
        800 + 3000,
        file(
            [0, 110],
            off(
                9, startup_capacity=series([0, 80]), p_min=series([0, 5]), fixed_commitment=series([0, None])
            ),
        ),
    ),
    "a curve that fits once the minimum down time is rounded up": (
        460 + 500,
        file([50, 50], off(1.4, min_down_time=2.2, shutdown_curve=[9, 6, 4], ramp_up_60min=900), unit(10)),
    ),
    "a start after the horizon": (
        4000,
        file([50], off(9, startup_curve=[10], future_status=1, fixed_commitment=0)),
    ),
    "costs by period": (
        1500,
        file([50, 50], unit(p_cost=series([curve("cost", [[0, 0], [100, 1000 * k]]) for k in (1, 2)]))),
    ),
    "regulation keeps room in the cheap unit": (
        920 + 800 + 24,
        file([100], regulating(agc_marginal_cost=3), None, {"regulation_up_requirement": 8}),
    ),
    "regulation down keeps the dear unit up": (
        440 + 600,
        file([50], unit(), regulating(100), {"regulation_down_requirement": 6}),
    ),
    "flexible ramping is twenty minutes of ramp": (
        950 + 500,
        file([100], unit(), unit(100, ramp_up_60min=60), {"flexible_ramp_up_requirement": 25}),
    ),
    "a starting unit gives reserve above its start-up limit": (
        800 + 2000,
        file([100], unit(), off(9, 100, p_min=20, startup_capacity=20), {"spinning_reserve_requirement": 60}),
    ),
}


@pytest.mark.parametrize("name", WORKED)
def test_a_case_worked_by_hand_has_egrets_optimum(name, read):
    right, data = WORKED[name]
    case = read(data)
    assert not differences(case)
    assert cost(case) == pytest.approx(right) == egrets_optimum(data)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (file([50], unit(in_service=series([False]))), "keeps the element in every period"),
        (file([50], off(1, min_down_time=2, fixed_commitment=1)), '"fixed_commitment" gives way'),
        (
            file(
                [50],
                {"generator_type": "renewable", "bus": "a"},
                generator={"Period": unit(generator_type="virtual", p_cost=1)},
            ),
            '" 2" is added',
        ),
        (file([50], unit(generator_type="nuclear")), "is left out, as in Egret (g)"),
        (
            file([50], regulating(p_max_agc=90), None, {"regulation_up_requirement": 1}),
            '"p_max_agc" needs a status',
        ),
        (
            file(
                [50], unit(), None, {"spinning_reserve_requirement": 1, "reserve_ramping_constraints": True}
            ),
            "reserve_ramping_constraints",
        ),
        (file([50], off(9, min_down_time=3, startup_curve=[5, 5, 2])), "a power that it repeats is dropped"),
    ],
)
def test_what_may_surprise_is_named(data, said, read):
    assert said in " ".join(read(data).warnings)


def test_curves_that_overlap_in_egret_lengthen_the_minimum_down_time(read):
    g = unit(p_min=40, min_down_time=2, startup_curve=[25, 5], shutdown_curve=[20, 10])
    case = read(data := file([50, 20, 10, 0], g))
    assert cost(case) == pytest.approx(500) == egrets_optimum(data)
    assert case.thermal.at["g", "min_down"] == 4
    assert "lets them overlap (g)" in case.warnings[0]


def test_other_kinds_of_slack_say_where_egret_differs(read):
    data = file([50, 50], unit(), None, {"reserve_requirement": 5})
    assert "only the reference bus does, at 2 times the price" in read(data, "lines").warnings[0]
    assert "Egret prices a shortfall" in read(data, "none").warnings[0]


def test_a_fuel_has_its_price_so_that_a_what_if_changes_the_cost(read):
    g = unit(p_cost=None, p_fuel=curve("fuel", [[0, 0], [100, 500]]), fuel_cost=2, fuel="gas")
    case = read(file([50], g))
    assert (cost(case), cost(case.replace(fuels=case.fuels.assign(price=4)))) == pytest.approx((500, 1000))


@pytest.mark.parametrize(
    ("name", "slacks", "optimum"),
    [
        ("tiny_uc_1", "buses", 487_389.24),
        ("tiny_uc_tc", "lines", 490_825.58),
        ("tiny_uc_11", "buses", 481_071.67),
    ],
)
def test_egrets_instances_with_every_service_come_near_their_optima_and_say_why_not_nearer(
    name, slacks, optimum
):
    case = guc.read_egret(shared(f"outside/egret/{name}.json"), slacks)
    assert "reserve_ramping_constraints" in " ".join(case.warnings)
    assert guc.solve(case, gap=0.005).cost == pytest.approx(optimum, rel=0.02)
