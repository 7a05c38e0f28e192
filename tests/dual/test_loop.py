import subprocess
import sys
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds

from benchmarks.papers.lot_sizing import lot_sizing
from guc_pyomo import dual
from guc_pyomo.dual import METHODS, Partial, PointStall, ValueStall, maximize


def pyramid(x):
    offset = x - np.array([1.0, -2.0, 3.0])[: len(x)]
    return 10 - np.abs(offset).sum(), -np.where(offset >= 0, 1.0, -1.0)


@dataclass(frozen=True)
class Visit:
    """A user's own method."""

    requests: tuple

    def search(self, problem):
        for request in self.requests:  # noqa: UP028 (a tuple's iterator cannot be sent a step)
            yield request
        return "toured"


def test_a_users_method_runs_in_the_loop_and_the_best_point_is_kept():
    result = maximize(pyramid, [0], Visit(([5], [1.5], [-3])), upper=4)
    assert (result.value, list(result.point), result.iterations, result.reason) == (9.5, [1.5], 4, "toured")
    assert [record.value for record in result.history] == [9, 7, 9.5, 6]
    assert [record.move for record in result.history] == [0, 4, 2.5, 4.5]


def test_a_partial_evaluation_is_never_the_result():
    parts = [lambda x: (100 + x[0], [1]), lambda x: (-2 * x[0], [-2])]
    result = maximize(parts, [0], Visit((Partial(np.array([50.0]), [0]),)))
    assert result.value == 100
    assert [(record.value, record.evaluations) for record in result.history] == [(100, 2), (None, 3)]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_stays_within_bounds_and_reports_a_value_it_saw(method):
    steps = []
    result = maximize(
        pyramid, [9, 9, -9], method, lower=0, upper=[5, 5, 2], max_iterations=80, callback=steps.append
    )
    points = np.array([step.point for step in steps])
    assert (points >= 0).all() and (points <= [5, 5, 2]).all()
    assert result.value == pyramid(result.point)[0] == pytest.approx(7, abs=0.1)
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))
    assert [step.best_value for step in steps] == list(accumulate((step.value for step in steps), max))


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_is_optimal_on_its_bound_ends_at_once(method):
    result = maximize(pyramid, [2], method, lower=2)
    assert (result.iterations, result.reason) == (1, "converged")


@pytest.mark.parametrize("method", METHODS)
def test_an_unbounded_function_is_never_called_converged(method):
    result = maximize(lambda x: (x[0] - abs(x[1]), [1, -np.sign(x[1])]), [1, 1], method, max_iterations=120)
    assert result.reason in ("diverged", "iteration limit")


@pytest.mark.parametrize("method", ["bundle", "incremental", "cutting-plane"])
def test_dense_sparse_and_separate_components_give_the_same_run(method):
    case = lot_sizing(1, 0.9, 300)

    class Sparse:
        def __len__(self):
            return len(case.oracle)

        def evaluate(self, x, indices):
            values, subgradients = case.oracle.evaluate(x, indices)
            return values, sparse.coo_matrix(subgradients)

    parts = [lambda x, i=i: case.oracle.evaluate(x, np.array([i])) for i in range(len(case.oracle))]
    expected = case.solve(method)
    for oracle in (Sparse(), parts):
        result = maximize(oracle, case.start, method, lower=0)
        assert (result.value, result.iterations) == (pytest.approx(expected.value), expected.iterations)


def test_an_oracle_may_overwrite_its_argument_and_reuse_its_buffer():
    buffer = np.zeros(3)

    def careless(x):
        value, buffer[:] = pyramid(x)
        x[:] = 99
        return value, buffer

    assert maximize(careless, np.zeros(3)).point == pytest.approx([1, -2, 3], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "reason", "iterations"),
    [
        ({"max_iterations": 7}, "iteration limit", 7),
        ({"time_limit": 0}, "time limit", 1),
        ({"callback": lambda step: step.iteration == 3}, "callback", 3),
        ({"stop": lambda history: len(history) == 4}, "stopping rule", 4),
    ],
)
def test_each_limit_stops_the_run_and_is_named(options, reason, iterations):
    result = maximize(pyramid, np.zeros(3), "subgradient", **options)
    assert (result.reason, result.iterations) == (reason, iterations)


def test_value_stall_compares_with_the_mean_of_the_three_values_before():
    points = ([-8], [-6], [-4], [-2], [-4], [0])  # values 1, 3, 5, 7, 5, 9 after a first of 0
    assert maximize(pyramid, [-9], Visit(points), stop=ValueStall()).iterations == 6


def test_point_stall_averages_the_last_five_moves():
    points = [[x] for x in (8, 8.4, 8.4, 8.4, 8.4, 8.4, 8.4, 8.4)]
    assert maximize(pyramid, [0], Visit(points), stop=PointStall(0.1)).iterations == 7
    assert maximize(pyramid, [0], Visit(points), stop=PointStall(0.05)).iterations == 8


@pytest.mark.parametrize("error", [KeyError, StopIteration, ArithmeticError, KeyboardInterrupt])
def test_errors_of_the_oracle_and_the_callback_propagate(error):
    def fail_away_from_start(x):
        if x.any():
            raise error
        return pyramid(x)

    with pytest.raises(error):
        maximize(fail_away_from_start, np.zeros(3))
    with pytest.raises(error):
        maximize(pyramid, np.zeros(3), callback=lambda step: not fail_away_from_start(step.point))


@pytest.mark.parametrize(
    ("bounds", "point"),
    [
        ((0, None), [1, 0, 3]),
        (([2, 0, 0], [9, 9, 1]), [2, 0, 1]),
        ([(2, None), (None, None), (0, 1)], [2, -2, 1]),
        (np.array([[2, 9], [0, 9], [0, 1]]), [2, 0, 1]),
        (Bounds(0, 2), [1, 0, 2]),
        ([(2, 3), (4, 5)], [2, 4]),
        (([2, 3], [4, 5]), [2, 3]),
        ([[2, 5], [-1, 0]], [2, -1]),
        ([(2, 3)], [2]),
    ],
)
def test_bounds_are_read_in_the_forms_that_scipy_takes(bounds, point):
    assert maximize(pyramid, np.zeros(len(point)), bounds=bounds).point == pytest.approx(point, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "newton"}, "choose from subgradient"),
        ({"method": dual.Level}, "must be an instance"),
        ({"method": dual.Level(ceiling=0)}, "below the value at the start"),
        ({"method": 3}, "search"),
        ({"start": [[0, 0]]}, "must be a vector"),
        ({"start": [0, np.nan]}, "finite"),
        ({"lower": [0, 3], "upper": 1}, "variable 1 has no value"),
        ({"lower": [0, 0, 0]}, "one number or 2"),
        ({"lower": np.nan}, "NaN"),
        ({"bounds": [[2, 3], [4, 5]]}, "could be"),
        ({"bounds": (0, 1), "lower": 0}, "either"),
        ({"bounds": [0, 1, 2]}, "bounds must be"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"tolerance": -1}, "tolerance"),
        ({"scale": 0}, "scale"),
        ({"time_limit": -1}, "time_limit"),
        ({"oracle": []}, "no components"),
        ({"oracle": 5}, "oracle must be"),
        ({"oracle": lambda x: 1.0}, r"\(value, subgradient\)"),
        ({"oracle": lambda x: (1.0, [1.0])}, "1 entries, but x has 2"),
        ({"oracle": lambda x: (-np.inf, x)}, "not finite"),
        ({"method": dual.Incremental(schedule=[[0, 1]])}, "schedule"),
    ],
)
def test_bad_input_is_refused_with_its_name(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        maximize(**{"oracle": pyramid, "start": [0, 0], **change})


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (dual.Subgradient, "rule", "fast"),
        (dual.Polyak, "margin", (0.5, 0.1)),
        (dual.Radar, "form", "1999"),
        (dual.RadarGradient, "step", -1),
        (dual.CuttingPlane, "memory", 1),
        (dual.Bundle, "ascent", 1),
        (dual.Level, "ceiling", np.nan),
        (dual.PlainLevel, "level", 0),
        (dual.Incremental, "batch", 20),
        (ValueStall, "window", 0),
    ],
)
def test_a_bad_parameter_is_refused_with_its_name(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


def test_the_package_imports_no_solver_and_nothing_else_of_ours():
    code = "import sys, guc_pyomo.dual; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"highspy", "piqp", "scipy", "pyomo"} & set(modules)
    ours = {name.split(".")[1] for name in modules if name.startswith("guc_pyomo.")}
    assert ours == {
        "dual",
        "extensions",
        "moved",
        "startup",
    }  # the package itself imports the last two, which are tiny
