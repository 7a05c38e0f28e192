"""A new kind of subproblem is priced and branched on, with no change to any algorithm."""

import numpy as np
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds.master import Master
from tests.components.pumped_stores import Enumerated, Furnaces, PumpedStores
from tests.support.cases import tiny, unit
from tests.support.reference import plain_optimum

AS_IF_LARGE = guc.Auto(seed_from=0, seeds=3, branch_from=0, widen_from=0, cut_rounds=2)
PERIODS = 6


@pytest.fixture(autouse=True)
def registered():
    for component in (PumpedStores, Furnaces):
        guc.register(component)
    yield
    for component in (PumpedStores, Furnaces):
        guc.unregister(component)


def case_with(seed, stores=True, furnaces=False):
    """The stores' minimum rates are more than the cheap unit has to spare, so the master runs them in
    part.
    """
    rng = np.random.default_rng(seed)
    load = np.array([70, 75, 125, 80, 130, 120]) + rng.uniform(-8, 8, PERIODS)
    units = (
        unit("Base", 30, 100, 10, cost_fixed=50),
        unit("Mid", 0, 20, 35),
        unit("Peak", 5, 150, 80, cost_fixed=40),
    )
    store = {"rate_min": 40, "rate_max": 50, "energy_max": 90, "running_cost": 60}
    tables = {"pumped_stores": [{"name": name} | store for name in ("Upper", "Lower")]} if stores else {}
    tables |= {"furnaces": [{"name": "Arc", "power": 45, "runs": 2}]} if furnaces else {}
    return tiny(load, *units, **tables)


def assert_optimal(case, result, best, within=1e-5):
    assert guc.validate(case, result).ok
    assert result.history["lower_bound"].max() <= best + 1e-3
    assert best - 1e-3 <= result.cost <= best * (1 + within)


@pytest.mark.parametrize("seed", [1, 2])
def test_auto_prices_a_store_with_a_minimum_rate_and_branches_on_its_modes(seed, monkeypatch):
    case, counted, add_count = case_with(seed), set(), Master.add_count

    def note_count(master, columns, size):
        counted.update(getattr(master._run.problem.binding.variables[c], "name", "") for c in columns)
        return add_count(master, columns, size)

    monkeypatch.setattr(Master, "add_count", note_count)
    result = guc.solve(case, AS_IF_LARGE, gap=1e-6)
    assert result.status == "optimal"
    assert_optimal(case, result, plain_optimum(guc.build_model(case)))
    assert result.pumped_stores["discharge"].max() >= 40
    assert any(name.startswith("pumped_store[Upper].") for name in counted)


@pytest.mark.parametrize("seed", [1])
@pytest.mark.parametrize("method", [guc.RadarMultiplier(steps=40, sweeps=40), "mip"], ids=["radar", "mip"])
def test_radar_and_mip_reach_the_optimum_with_such_a_store(method, seed):
    case = case_with(seed)
    assert_optimal(case, guc.solve(case, method, gap=1e-6), plain_optimum(guc.build_model(case)))


def test_pricing_the_store_as_a_subproblem_gives_a_better_bound_than_leaving_it_in_the_system(monkeypatch):
    """Pumping for one period stores too little to discharge, which the system's LP relaxation cannot see."""
    store = {"name": "Upper", "rate_min": 48, "rate_max": 50, "energy_max": 90}
    case = tiny([40, 150], unit("Base", 0, 100, 10), unit("Peak", 0, 100, 80), pumped_stores=[store])
    method = guc.RadarMultiplier(dual="level", phases="bound")
    assert guc.solve(case, method).lower_bound == pytest.approx(400 + 1000 + 4000, rel=1e-3)
    monkeypatch.setattr(PumpedStores, "subproblems", lambda *_: ())
    assert guc.solve(case, method).lower_bound < 3000


@pytest.mark.parametrize(
    "method", [AS_IF_LARGE, guc.RadarMultiplier(steps=40, sweeps=40)], ids=["auto", "radar"]
)
def test_a_subproblem_with_a_solver_of_its_own_is_answered_by_it(method):
    case, Enumerated.calls = case_with(0, stores=method is AS_IF_LARGE, furnaces=True), 0
    assert_optimal(case, guc.solve(case, method, gap=1e-6), plain_optimum(guc.build_model(case)))
    assert Enumerated.calls > 10


def test_an_edit_to_such_a_block_is_honoured_by_a_mip_in_place_of_its_solver():
    model, Enumerated.calls = guc.build_model(case_with(1, furnaces=True)), 0
    model.furnace["Arc"].late = pyo.Constraint(expr=model.furnace["Arc"].running[5] == 1)
    model.one_at_a_time = pyo.Constraint(expr=sum(b.charging[1] for b in model.pumped_store.values()) <= 0)
    result = guc.solve(model, AS_IF_LARGE, gap=1e-6)
    assert_optimal(model, result, plain_optimum(model))
    assert Enumerated.calls == 0
    for variable in model.component_data_objects(pyo.Var):
        variable.value = None
    assert guc.validate(model, result).ok


def test_the_cloned_pyomo_models_keep_such_a_store_in_the_system():
    case, seen = case_with(0), []
    method = guc.RadarMultiplier(steps=5, sweeps=5)
    guc.solve(case, method, callback=lambda step: seen.append(step.system.pumped_store["Upper"].name) or True)
    assert seen == ["pumped_store[Upper]"]
    parts = guc.decompose(guc.build_model(case))
    assert guc.solve(parts, gap=1e-6).cost == pytest.approx(plain_optimum(guc.build_model(case)))


def test_a_decision_that_is_no_variable_by_period_is_refused(monkeypatch):
    monkeypatch.setattr(
        Furnaces, "subproblems", lambda _, model, case: [guc.Subproblem(model.furnace["Arc"], ["on"], 1)]
    )
    with pytest.raises(guc.ModelError, match=r"furnace\[Arc\].on is named as a decision"):
        guc.solve(case_with(0, furnaces=True))


def test_an_edit_to_a_param_that_the_block_reads_from_outside_is_honoured(monkeypatch):
    def build(self, model, case, system, build=Furnaces.build):
        build(self, model, case, system)
        model.last_allowed = pyo.Param(initialize=1, mutable=True)
        model.furnace["Arc"].first = pyo.Constraint(
            expr=model.furnace["Arc"].running[1] <= model.last_allowed
        )

    monkeypatch.setattr(Furnaces, "build", build)
    model = guc.build_model(case_with(1, stores=False, furnaces=True))
    assert guc.solve(model).furnaces["power"][0] == 45
    model.last_allowed = 0
    assert_optimal(model, guc.solve(model, AS_IF_LARGE, gap=1e-6), plain_optimum(model))


def test_a_decision_that_can_be_negative_is_refused():
    model = guc.build_model(case_with(0))
    model.pumped_store["Upper"].charging[2].domain = pyo.Integers
    with pytest.raises(guc.ModelError, match=r"charging\[2\] is named as a decision, but its bounds"):
        guc.solve(model)


@pytest.mark.parametrize("wrong", [0, np.nan])
def test_an_answer_that_breaks_the_blocks_own_rows_is_refused(monkeypatch, wrong):
    answer = dict.fromkeys(("running", "power"), np.full(PERIODS, wrong))
    monkeypatch.setattr(Enumerated, "solve", lambda *_: answer)
    with pytest.raises(guc.ModelError, match=r"solver of furnace\[Arc\] gave values that break"):
        guc.solve(case_with(0, stores=False, furnaces=True))
