"""The methods that keep a cutting-plane model."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers.held_karp import held_karp
from benchmarks.papers.level_methods import TABLE_1, TABLE_2, count, standard_problem
from benchmarks.papers.problems import maxquad, piecewise_linear
from guc_pyomo.dual import METHODS, Bundle, CuttingPlane, Level, PlainLevel, Problem, maximize
from guc_pyomo.dual.cuts import Cuts
from guc_pyomo.dual.proximal import climb

EXACT = ["cutting-plane", "bundle", "level", "plain-level", "incremental"]


def standard(name, request):
    return standard_problem(name, request.getfixturevalue("data") if name in ("Shor", "TR48") else None)


@pytest.mark.parametrize("method", ["level", "bundle"])
@pytest.mark.parametrize(
    ("name", "minimum"), [("MAXQUAD", -0.8414083), ("Shor", 22.600162), ("TR48", -638565)]
)
def test_the_published_minima_are_reached_to_five_digits(method, name, minimum, request):
    result = standard(name, request).solve(method)
    assert (result.reason, -result.value) == ("converged", pytest.approx(minimum, rel=3e-6))


@pytest.mark.parametrize("name", TABLE_1)
def test_level_needs_at_most_twice_the_papers_iterations(name, request):
    accuracy, ceiling, (_, published, _) = TABLE_1[name]
    case = standard(name, request)
    for method in (Level(), Level(ceiling)):
        assert count(case, method, case.maximum - accuracy) <= 2 * published


@pytest.mark.parametrize(("name", "bound"), [("burma14", 3323), ("bays29", 2013.5), ("kroA100", 20936.5)])
def test_level_finds_held_karp_bounds_in_at_most_twice_the_papers_iterations(name, bound, data):
    accuracy, _, (_, published, _) = TABLE_2[name]
    assert count(held_karp(data / "tsplib" / f"{name}.tsp"), Level(), bound - accuracy) <= 2 * published


@pytest.mark.parametrize(
    "method", [*EXACT, Level(lp=True), Level(controls=False), PlainLevel(ceiling=100)], ids=str
)
@pytest.mark.parametrize(
    "shape",
    [{}, {"size": 20, "lower": -0.05, "upper": 0.1}, {"size": 6, "pieces": 8, "components": 15, "lower": 0}],
)
def test_random_piecewise_linear_functions_agree_with_an_lp(method, shape):
    case = piecewise_linear(1, **shape)
    result = case.solve(method)
    assert (result.reason, result.value) == ("converged", pytest.approx(case.maximum, rel=2e-6))


@pytest.mark.parametrize("method", METHODS)
def test_a_run_does_not_depend_on_the_units_of_value_or_variables(method):
    case = piecewise_linear(2, size=4, pieces=30)
    if method == "radar-gradient":  # it lands exactly on kinks, where rounding picks the subgradient
        case = replace(
            case, oracle=lambda x: (-np.cosh(x - [1, 2, 0, -3]).sum(), -np.sinh(x - [1, 2, 0, -3]))
        )
    expected = case.solve(method, max_iterations=25)
    for height, width in ((1e-3, 1e4), (1e4, 1e-3)):

        def stretched(x, height=height, width=width):
            value, subgradient = case.oracle(x / width)
            return height * value, height * subgradient / width

        result = maximize(stretched, case.start, method, max_iterations=25)
        assert result.value / height == pytest.approx(expected.value, rel=1e-5)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_a_wrong_scale_costs_iterations_but_not_accuracy(method, scale):
    case = piecewise_linear(3, size=4, pieces=30)
    assert case.solve(method, scale=scale).value == pytest.approx(case.maximum, rel=2e-6)


@pytest.mark.parametrize("method", ["level", "bundle"])
def test_a_distant_start_does_not_loosen_the_tolerance(method):
    case = replace(maxquad(), start=np.full(10, 1e3))
    assert case.solve(method).value == pytest.approx(case.maximum, rel=3e-6)


@pytest.mark.parametrize("method", [Level(memory=4), Bundle(memory=4), CuttingPlane(memory=30)], ids=str)
def test_a_small_memory_is_respected_and_still_climbs(method, monkeypatch):
    sizes, add = [], Cuts.add
    monkeypatch.setattr(Cuts, "add", lambda cuts, step: (add(cuts, step), sizes.append(len(cuts))))
    case = maxquad()
    assert case.solve(method, max_iterations=250).value == pytest.approx(case.maximum, abs=0.05)
    assert max(sizes) == method.memory


@pytest.mark.parametrize("components", [1, 3])
def test_merging_cuts_leaves_the_subproblems_solution_where_it_was(components):
    case, steps = piecewise_linear(4, components=components), []
    case.solve("subgradient", scale=0.3, max_iterations=40, callback=steps.append)
    problem = Problem(steps[0], np.full(10, -np.inf), np.full(10, np.inf), 1.0, False, 1e-6)
    cuts = Cuts(problem, split=True)
    for step in steps[1:]:
        cuts.add(step)
    before = climb(problem, cuts, 1.0, 1.0)
    assert (cuts.table["weight"] > 1e-3).sum() > 2 * components
    cuts.make_room(3 * components)
    assert len(cuts) == 2 * components
    assert climb(problem, cuts, 1.0, 1.0).point == pytest.approx(before.point, abs=1e-4)


@pytest.mark.parametrize("kind", [Level, Bundle, CuttingPlane])
def test_a_model_per_component_takes_fewer_iterations(kind):
    case = piecewise_linear(5, size=6, pieces=8, components=20)
    assert case.solve(kind()).iterations < case.solve(kind(split=False)).iterations * 0.7


@pytest.mark.parametrize("method", ["level", "bundle", "radar"])
@pytest.mark.parametrize("lower", [None, -0.2])
def test_far_more_variables_than_cuts_are_handled(method, lower):
    random = np.random.default_rng(0)
    peak, weights = random.standard_normal(1500), random.uniform(1, 2, 1500)

    def bowl(x):
        return 1000 - weights @ (x - peak) ** 2, -2 * weights * (x - peak)

    result = maximize(bowl, np.zeros(1500), method, lower=lower, max_iterations=40)
    assert result.value == pytest.approx(bowl(np.clip(peak, lower, None))[0], rel=1e-5)


@pytest.mark.parametrize("method", EXACT)
def test_a_failing_solver_ends_the_run_with_the_best_value_so_far(method, monkeypatch):
    import highspy
    import piqp

    class Failing(piqp.DenseSolver):
        def solve(self):
            return piqp.PIQP_NUMERICS

    def sabotage(step):
        if step.iteration == 5:
            monkeypatch.setattr(piqp, "DenseSolver", Failing)
            monkeypatch.setattr(highspy.Highs, "run", lambda highs: None)

    result = maxquad().solve(method, callback=sabotage)
    assert result.reason.startswith("subproblem failed")
    assert (result.iterations, result.value) == (5, max(record.value for record in result.history))
