"""A compiled Problem never changes, says what its columns are, and takes new values of its parameters."""

import numpy as np
import pytest

import guc_pyomo as guc
from guc_pyomo.case.scenarios import each_scenario, series_of, varying_tables
from guc_pyomo.dispatch.dispatcher import Dispatcher
from guc_pyomo.problem.columns import Stage
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.template import CaseCompiler, WindowCompiler
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.joining import joined_program
from guc_pyomo.subproblems.group import Role
from tests.support.studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")


def test_lazy_rows_leave_the_problem_that_they_grew_from_as_it_was():
    problem = compile_case(guc.example("three-bus").window(1, 4), Clock(), LazyThresholds(lazy_lines=0))
    x = np.zeros(problem.system.width)
    x[problem.subproblems.outputs[:4]] = 1e4
    first, second = problem.tightened(x), problem.tightened(x)
    assert not problem.grid.watched and first.grid.watched == second.grid.watched != {}
    assert first.system.rows.size == second.system.rows.size > problem.system.rows.size
    with pytest.raises(ValueError, match="read-only"):
        problem.system.upper[0] = 0


def test_each_column_has_its_period_role_and_stage():
    case = guc.example("producer").window(1, 4)
    problem = TwoStageProblem(case, Clock(), LazyThresholds()).usual_problem
    period, role, stage = problem.columns
    on = problem.binding.fleet.columns_of("on")
    is_slow = ~case.thermal["quick_start"].to_numpy(bool)
    assert (period[on] == np.arange(4)).all() and (role[on] == Role.DECISION).all()
    assert (stage[on[is_slow]] == Stage.FIRST).all() and (stage[on[~is_slow]] == Stage.SECOND).all()
    sold = problem.binding.column_of[id(problem.binding.model.market["Exchange"].sold[3])]
    assert (period[sold], role[sold], stage[sold]) == (2, Role.OTHER, Stage.SECOND)


def with_other_parameters(case, rng):
    """Some of the values become zero or negative, which may drop rows and change the model's shape."""
    changes = {}
    for name, frame in series_of(case).items():
        if name in ("load", "reserves", "markets.price"):
            changes[name] = frame * rng.choice([0, 0.7, 1.3], frame.shape) * rng.choice([0, 1, 1, 1])
        elif name == "renewable_max":
            changes[name] = frame * rng.choice([1, 1.5], frame.shape)
        elif name == "renewable_min":
            changes[name] = frame * rng.choice([0, 0.5], frame.shape)
    changes["load"] = changes["load"] - rng.choice([0, 3])
    return case.replace(**changes)


@pytest.mark.parametrize("seed", range(800, 824))
def test_a_model_with_new_parameters_is_the_model_that_a_fresh_compilation_gives(seed):
    rng = np.random.default_rng(seed)
    base = random_study(seed, plants=seed % 2 == 0)
    case = guc.scenarios.combine({str(k): with_other_parameters(base, rng) for k in range(5)})
    thresholds = LazyThresholds(lazy_lines=0 if seed % 3 else 1500)
    compiler = CaseCompiler(thresholds, varying_tables(case))
    reused = [compiler.compile(own, Clock()) for own in each_scenario(case)]
    assert len({id(problem.binding.model) for problem in reused}) < len(reused)
    for problem in reused:
        assert_as_if_fresh(problem, thresholds)


def assert_as_if_fresh(problem, thresholds):
    ours, fresh = in_order(problem), in_order(compile_case(problem.case, Clock(), thresholds))
    for name in ("lower", "upper", "integer", "cost", "square", "offset", "price", "implied"):
        np.testing.assert_allclose(getattr(ours, name), getattr(fresh, name), rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(ours.rows[1:], fresh.rows[1:], rtol=1e-12, atol=1e-12)
    assert (ours.rows.matrix != fresh.rows.matrix).nnz == 0


def in_order(problem):
    """The system with its columns sorted by their variables' names."""
    names = [getattr(variable, "name", "") for variable in problem.binding.variables]
    order = np.argsort(names + [""] * (problem.system.width - len(names)), kind="stable")
    return joined_program([problem.system], [1.0], [np.argsort(order)], len(order))


def test_a_dispatcher_starts_from_its_basis_when_only_the_parameters_have_changed(monkeypatch):
    day = guc.example("windy-week").window(1, 12)
    day = day.replace(thermal=day.thermal.assign(cost_quadratic=0))
    compiler = CaseCompiler(LazyThresholds(), ["load"])
    problems = [compiler.compile(day.replace(load=share * day.load), Clock()) for share in (1, 1.02)]
    x = np.zeros(problems[0].system.width)
    x[problems[0].binding.fleet.columns_of("on")] = guc.solve(day).wide("thermal", "on").to_numpy().T
    resumed = []
    resume = Highs.resume
    monkeypatch.setattr(Highs, "resume", lambda *given: resumed.append(resume(*given)))
    dispatcher = Dispatcher()
    warm = [dispatcher.solve(dispatcher.program(problem, x, Clock()), Clock()) for problem in problems]
    cold = Dispatcher().solve(dispatcher.program(problems[1], x, Clock()), Clock())
    assert len(resumed) == 1 and warm[0].value < warm[1].value == pytest.approx(cold.value)


@pytest.mark.filterwarnings("ignore::guc_pyomo.CaseWarning")
@pytest.mark.parametrize("seed", range(830, 836))
def test_a_later_window_that_reuses_a_model_is_what_a_fresh_compilation_gives(seed):
    rng = np.random.default_rng(seed)
    week = guc.example("windy-week").window(1, 30)
    term = {"constraint": "Cap", "table": "thermal", "variable": "power", "device": "Coal"}
    cap = {"name": "Cap", "hours": "all", "upper": rng.uniform(2e3, 6e3), "price": 30}
    week = week.replace(load=rng.uniform(0.7, 1.2) * week.load, constraints=[cap], constraint_terms=[term])
    schedule = guc.solve(week, gap=0.05)
    thresholds = LazyThresholds(lazy_lines=0 if seed % 2 else 1500)
    compiler = WindowCompiler(thresholds)
    windows = [week.after(schedule, int(done)).window(1, 6) for done in rng.integers(1, 20, 4)]
    reused = [compiler.compile(window, Clock()) for window in windows]
    assert len({id(problem.binding.model) for problem in reused}) == 1
    for problem in reused:
        assert_as_if_fresh(problem, thresholds)
    weaker = windows[0].replace(storage=windows[0].storage.assign(discharge_max=1))
    assert compiler.compile(weaker, Clock()).binding.model is not reused[0].binding.model
