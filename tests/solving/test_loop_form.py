"""The network by loops, and the sifting that solves it, against SCIP and against the whole LP."""

import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.bounds.relaxation import WholeLp
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.algorithms.search import first_schedule
from guc_pyomo.algorithms.search.restriction import Restriction, with_segments
from guc_pyomo.components.network.lines import Lines
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers import sifting
from guc_pyomo.solvers.condensed import can_condense
from guc_pyomo.solvers.convex import simplex, solve_convex
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Status
from guc_pyomo.solvers.sifting import Sifting
from guc_pyomo.subproblems.group import FREE
from tests.solving.test_random_cases import EVERYTHING, RADAR_WITHIN, assert_sound
from tests.support.cases import meshed, random_case, tiny, unit
from tests.support.reference import optimum

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")

AT_ONCE = {"lazy_lines": 0, "congested_limits": 0, "dense_entries": 0}
MIDWAY = AT_ONCE | {"dense_entries": 1}
"""The form changes before the first LP, or once the first limit has been violated."""


@pytest.fixture
def few_columns(monkeypatch):
    """A working set so small that even a small grid takes many rounds."""
    monkeypatch.setattr(sifting, "FEWEST_COLUMNS", 1)
    monkeypatch.setattr(sifting, "COLUMNS_PER_LIMIT", 0)
    monkeypatch.setattr(sifting, "NEW_LIMITS", 1)


def by_loops(case):
    return compile_case(case, Clock(), LazyThresholds(lazy_lines=0)).with_network_by_loops()


def is_by_loops(result):
    return result.multipliers["constraint"].str.startswith("balance").any()


@pytest.mark.parametrize("seed", range(30))
def test_sifting_has_the_optimum_and_the_bound_of_the_whole_program(seed, few_columns):
    program = assemble(by_loops(meshed(seed, quadratic=seed % 3 == 0)), Clock())
    whole = solve_convex(program.replace(elimination=None), Clock())
    solution = Sifting(pickle.loads(pickle.dumps(program))).solve(Clock())
    assert solution.status is whole.status
    if whole.x is not None:
        assert solution.value == pytest.approx(whole.value, rel=1e-6)
        assert solution.bound == pytest.approx(whole.value, rel=1e-6)
        assert program.rows.excess(solution.x).max() < 1e-5


def test_a_program_whose_equations_have_changed_is_not_condensed():
    program = by_loops(meshed(0)).system
    assert can_condense(program)
    assert not can_condense(program.replace(rows=program.rows.emptied(program.elimination.rows[:1])))
    assert not can_condense(program.replace(rows=program.rows.take(np.arange(program.rows.size)[::-1])))


def test_a_grid_that_cannot_serve_its_load_is_proved_infeasible_by_sifting():
    case = meshed(1).replace(shed_price=None)
    program = assemble(by_loops(case.replace(lines=case.lines.assign(capacity=1.0))), Clock())
    assert Sifting(program).solve(Clock()).status is Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(24))
def test_every_method_agrees_with_the_optimum_of_a_congested_grid(seed, few_columns):
    case = meshed(seed, buses=8, periods=3, quadratic=seed % 4 == 0)
    best = optimum(case)
    form = MIDWAY if seed % 2 else AT_ONCE
    result = guc.solve(case, guc.Auto(**form), gap=1e-5)
    assert_sound(case, result, best, within=1e-5)
    assert best is None or is_by_loops(result)
    assert_sound(case, guc.solve(case, guc.Mip(head_start_from=0, **form), gap=1e-5), best, within=1e-5)
    radar = guc.RadarMultiplier(steps=10, sweeps=10, **form)
    assert_sound(case, guc.solve(case, radar, gap=0.02), best, within=RADAR_WITHIN)


@pytest.mark.parametrize("seed", range(24))
def test_the_loop_form_has_the_optimum_with_every_feature_mixed(seed):
    others = (random_case(k, **EVERYTHING) for k in range(50 * seed, 50 * seed + 50))
    case = next(case for case in others if case.has_network)
    result = guc.solve(case, guc.Auto(**(MIDWAY if seed % 2 else AT_ONCE)), gap=1e-5)
    assert_sound(case, result, optimum(case), within=2e-4 if case.loss_price else 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_both_forms_give_the_same_prices_and_congestion(seed):
    case = meshed(seed).replace(shed_price=900, surplus_price=200)
    on = guc.solve(case, gap=0.01).thermal.pivot(index="period", columns="unit", values="on")
    case = case.replace(thermal_commitment=on.astype(float), storage=None)
    shifts, loops = (guc.solve(case, guc.Auto(**form), gap=1e-7) for form in ({"lazy_lines": 0}, MIDWAY))
    assert len(shifts.congestion)
    assert loops.cost == pytest.approx(shifts.cost)
    assert loops.buses["price"].tolist() == pytest.approx(shifts.buses["price"].tolist(), abs=1e-3)
    tables = (
        result.congestion.sort_values(["period", "line"], ignore_index=True) for result in (loops, shifts)
    )
    pd.testing.assert_frame_equal(*tables, atol=1e-3)


def test_a_schedule_from_before_the_change_of_form_keeps_its_shed_load():
    case = meshed(2).replace(shed_price=900, surplus_price=200)
    case = case.replace(load=3 * case.load)
    run = Run(compile_case(case, Clock(), LazyThresholds(lazy_lines=0)), Clock(), RunSettings(1.0))
    guc.Auto().run(run)
    x = run.best.incumbent.x
    before = run.problem.grid
    after = run.problem.with_network_by_loops()
    assert before.form.relief(x, 1).sum() > 100
    assert after.grid.form.relief(after.padded(x), 1) == pytest.approx(before.form.relief(x, 1))
    assert after.grid.flows(after.padded(x)) == pytest.approx(before.flows(x))


def test_a_solve_starts_from_a_result_of_any_form():
    case = meshed(4, buses=8, periods=3).replace(shed_price=900, surplus_price=200)
    methods = [guc.Auto(**form) for form in ({}, {"lazy_lines": 0}, MIDWAY)]
    for first, second in permutations(methods, 2):
        start = guc.solve(case, first, gap=1e-5)
        again = guc.solve(case, second, gap=1e-5, start=start)
        assert again.cost == pytest.approx(start.cost, rel=2e-5)
        assert again.history["phase"].iloc[0] == "start"


@pytest.mark.parametrize("seed", range(20))
def test_no_flow_passes_the_limit_that_a_line_with_no_rating_is_given(seed):
    rng = np.random.default_rng(seed)
    case = meshed(seed)
    signs = np.where(rng.random(len(case.lines)) < 0.15, -0.7, 1.0)
    shifts = np.where(rng.random(len(case.lines)) < 0.15, 20.0, 0.0)
    lines = Lines(
        case.replace(lines=case.lines.assign(reactance=signs * case.lines["reactance"], phase_shift=shifts))
    )
    topology = lines.topology_in(0)
    one_bus = np.eye(len(case.bus_names))
    transfers = 100 * (one_bus[:, :, None] - one_bus[:, None, :]).reshape(len(one_bus), -1)
    assert np.abs(topology.flows(transfers)).max() <= topology.largest_flows(np.array([100.0]))[0] + 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_segments_overstate_a_dispatch_by_less_than_the_gap(seed):
    case = meshed(seed, quadratic=True).replace(shed_price=900, surplus_price=200)
    run = Run(by_loops(case), Clock(), RunSettings(1e-3))
    program = Restriction(np.ones_like(run.problem.subproblems.free_states())).program(run)
    exact = solve_convex(program, Clock()).value
    segmented = with_segments(run, program)
    solution = simplex(segmented.program).solve(Clock())
    x = segmented.restore(solution.x)
    assert program.rows.excess(x).max() < 1e-6
    assert exact - 1e-4 <= program.value(x) <= solution.value + 1e-4 <= exact * (1 + 1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_form_changes_in_the_master_if_that_is_what_finds_the_limits(seed, monkeypatch):
    calls = []

    def without_the_first_merit_order(run):
        calls.append(run)
        return merit_prices(run) if len(calls) > 1 else np.zeros(len(run.problem.linking))

    monkeypatch.setattr(first_schedule, "merit_prices", without_the_first_merit_order)
    case = meshed(seed, buses=8, periods=3).replace(shed_price=900, surplus_price=200)
    result = guc.solve(case, guc.Auto(**MIDWAY), gap=1e-5)
    assert result.history["phase"].drop_duplicates().tolist()[:2] == ["master", "merit"]
    assert_sound(case, result, optimum(case), within=1e-5)


@pytest.mark.parametrize("form", [{}, {"lazy_lines": 0}, AT_ONCE])
def test_a_line_with_no_capacity_is_congested_at_what_a_first_mw_would_save(form):
    lines = [
        {"name": ends, "from_bus": ends[0], "to_bus": ends[1], "reactance": 0.1, "capacity": capacity}
        for ends, capacity in (("AB", 0), ("BC", 500), ("AC", 500))
    ]
    units = unit("Cheap", 0, 200, 10, bus="A"), unit("Dear", 0, 200, 30, bus="B")
    result = guc.solve(tiny({"A": [0], "B": [0], "C": [90]}, *units, lines=lines), guc.Auto(**form))
    assert result.congestion["line"].tolist() == ["AB"]
    assert result.congestion["price"].item() == pytest.approx(30)


@pytest.mark.parametrize("seed", range(15))
def test_no_schedule_violates_a_limit_on_what_a_unit_can_export(seed):
    case = meshed(seed, buses=8, periods=3).replace(shed_price=900, surplus_price=200 if seed % 2 else None)
    if seed % 3 == 0:
        case = case.replace(lines=case.lines.assign(overload_price=20.0))
    run = Run(by_loops(case.replace(thermal=case.thermal.eval("p_max = 3 * p_max"))), Clock())
    relaxation = WholeLp(run, merit_prices(run))
    relaxation.converge()
    assert relaxation.add_cuts()
    whole = assemble(run.problem, Clock()).without_cost()
    highs = Highs(whole, mixed=True)
    for cut in run.cuts.matrix[:4].toarray():
        highs.set_costs(np.pad(cut, (0, whole.width - len(cut))))
        assert highs.solve(Clock()).value > -1e-4


def test_held_decisions_that_break_a_limit_of_their_own_unit_do_not_make_a_case_infeasible():
    """The cheap unit would run all day, so it is held on, although an edit allows it only one hour."""
    units = unit("Cheap", 10, 50, 5, bus="A"), unit("Dear", 0, 200, 50, bus="B")
    line = {"name": "L", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 500}
    model = guc.build_model(tiny({"A": [0] * 3, "B": [100] * 3}, *units, lines=[line]))
    model.hours = pyo.Constraint(expr=sum(model.management["Cheap"].on.values()) <= 1)
    result = guc.solve(model, guc.Auto(**AT_ONCE), gap=1e-6)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(50 * 5 + 250 * 50)


def test_only_the_unit_whose_own_limit_is_broken_has_its_held_decisions_freed():
    units = unit("Cheap", 10, 50, 5, bus="A"), unit("Dear", 0, 200, 50, bus="B")
    idle = unit("Idle", 10, 50, 5000, cost_fixed=1e6, bus="B")
    line = {"name": "L", "from_bus": "A", "to_bus": "B", "reactance": 0.1, "capacity": 500}
    model = guc.build_model(tiny({"A": [0] * 3, "B": [100] * 3}, *units, idle, lines=[line]))
    model.hours = pyo.Constraint(expr=sum(model.management["Cheap"].on.values()) <= 1)
    method = guc.Auto(**AT_ONCE)
    run = Run(compile_model(Source(model, model.origin), Clock(), method), Clock(), RunSettings(1e-6, method))
    relaxation = WholeLp(run, merit_prices(run))
    relaxation.states[:] = [[1], [1], [0]]
    relaxation.converge()
    assert run.best.bound == pytest.approx(50 * 5 + 250 * 50)
    assert (relaxation.states[0] == FREE).all()
    assert (relaxation.states[2] == 0).all()


@pytest.mark.parametrize("form", [{}, {"lazy_lines": 0}, AT_ONCE])
def test_a_bus_that_is_cut_off_has_the_price_of_shed_load(form):
    case = tiny(
        {"A": [30, 30], "B": [20, 20]},
        unit("G", 0, 100, 20, cost_quadratic=0.01, bus="A"),
        lines=[{"name": "L", "from_bus": "A", "to_bus": "B", "reactance": 0.1}],
        outages=[{"device": "L", "first": 1, "last": 1}],
        shed_price=1000,
    )
    prices = guc.solve(case, guc.Auto(**form)).prices["price"]
    assert prices.tolist() == pytest.approx([20.6, 1000, 21, 21], rel=1e-4)
