import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from tests.support.cases import series, shared, tiny, unit

RUNNING = {"initial_hours": 5}
LAKE = {
    "name": "Lake",
    "volume_max": 1,
    "volume_initial": 0.5,
    "discharge_max": 50,
    "p_max": 50,
    "productivity": 1,
}
LINE = {"name": "Tie", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 30}

PLANTED = {
    "period 2: load exceeds available capacity by 20 MW": lambda: tiny([80, 120], unit("Alder", 50, 100)),
    "period 1: minimum generation exceeds load by 20 MW (held on by must_run": lambda: tiny(
        [30], unit("Alder", 50, 100, must_run=True)
    ),
    "by 80 MW (held off by minimum down time: Alder)": lambda: tiny(
        [80], unit("Alder", 50, 100, initial_hours=-1, min_down=3)
    ),
    "period 1: up reserve is short by 10 MW": lambda: tiny(
        [80], unit("Alder", 0, 100), reserves=series(up=[30])
    ),
    "period 1: down reserve is short by 10 MW": lambda: tiny(
        [60], unit("Alder", 50, 100), reserves=series(down=[20])
    ),
    "period 2: unit Alder would have to exceed its ramp-up limit by 15 MW": lambda: tiny(
        [20, 45], unit("Alder", 10, 100, ramp_up=10, **RUNNING)
    ),
    "period 2: unit Alder would have to exceed its ramp-down limit by 30 MW": lambda: tiny(
        [90, 50], unit("Alder", 10, 100, ramp_down=10, **RUNNING)
    ),
    "period 1: unit Alder would have to exceed its start-up or shutdown limit by 20 MW": lambda: tiny(
        [60], unit("Alder", 10, 100, startup_limit=40)
    ),
    "period 2: unit Alder would have to be off within its minimum up time": lambda: tiny(
        [60, 0], unit("Alder", 50, 100, min_up=2)
    ),
    "period 3: unit Alder would have to be on within its minimum down time": lambda: tiny(
        [60, 0, 60], unit("Alder", 50, 100, min_down=2, **RUNNING)
    ),
    "periods 1-2: line Tie would have to exceed its capacity by up to 20 MW": lambda: tiny(
        {"A": [0, 0], "B": [40, 50]}, unit("Alder", 0, 100, bus="A"), lines=[LINE]
    ),
    "period 1: reservoir Lake would end 0.072 hm3 below its final volume": lambda: tiny(
        [120], unit("Alder", 0, 100), reservoirs=[LAKE]
    ),
    "period 1: reservoir Lake would": lambda: tiny(
        [60], unit("Alder", 0, 100), reservoirs=[LAKE | {"spill_max": 0}], inflows=series(Lake=[500])
    ),
    "period 1: reservoir Lake would end 0.07": lambda: tiny(
        [120],
        unit("Alder", 0, 100),
        reservoirs=[LAKE | {"productivity": 0.01}],
        head_curves=[{"reservoir": "Lake", "curve": "forebay", "c0": 95, "c1": 10}],
    ),
    "period 1: 10 MW of load cannot be served": lambda: tiny([10], unit("Alder", 50, 100)),
}


@pytest.mark.parametrize("method", ["auto", "radar", "mip"])
@pytest.mark.parametrize("cause", PLANTED)
def test_a_planted_infeasibility_is_named(cause, method):
    result = guc.solve(PLANTED[cause](), method)
    assert (result.status, result.cost, result.lower_bound) == ("infeasible", None, None)
    assert cause in result.message


def test_a_modelers_constraint_is_named():
    model = guc.build_model(tiny([80], unit("Alder", 0, 100), unit("Birch", 0, 100)))
    model.cap = pyo.Constraint(expr=model.thermal["Alder"].power[1] + model.thermal["Birch"].power[1] <= 55)
    assert guc.solve(model).message.startswith("constraint cap is missed by 25")


def test_a_fixed_variable_is_named_and_stays_fixed():
    model = guc.build_model(tiny([80], unit("Alder", 0, 100)))
    model.management["Alder"].on[1].fix(0)
    assert "the fixed value of management[Alder].on[1]" in guc.solve(model).message
    assert model.management["Alder"].on[1].fixed


def test_causes_that_only_suffice_together_are_all_named():
    units = [unit("Alder", 0, 100, bus="A")]
    case = tiny({"A": [0], "B": [40]}, *units, lines=[LINE], reserves=series(down=[45]))
    message = guc.solve(case).message
    assert "line Tie" in message
    assert "down reserve is short by 5 MW" in message


def test_a_real_day_names_the_reservoir_that_can_neither_hold_nor_release_its_water():
    result = guc.solve(shared("cases/brazil-day5-infeasible"))
    assert result.status == "infeasible"
    assert "CASTRO ALVES" in result.message


@pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
def test_a_real_grid_with_hard_limits_names_its_first_period_and_the_overload():
    """The figure is that of faults/README.md, beside the case."""
    case = guc.read_case(shared("outside/ucjl/case1888rte.json.gz")).window(1, 1)
    hard = case.replace(lines=case.lines.assign(overload_price=None), contingencies=None, n_minus_1=False)
    result = guc.solve(hard)
    assert result.status == "infeasible"
    assert result.message.startswith("period 1: line l2425 would have to exceed its capacity by 33.57")
