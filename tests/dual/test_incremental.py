from collections import Counter

import numpy as np
import pytest

from benchmarks.papers.lot_sizing import lot_sizing
from benchmarks.papers.problems import piecewise_linear
from guc_pyomo.dual import Incremental, maximize


def steps_of(case, method, count):
    steps = []
    case.solve(method, max_iterations=count, callback=steps.append)
    return steps


@pytest.fixture(scope="module")
def case():
    return piecewise_linear(0, size=8, pieces=10, components=10)


def test_batches_are_of_one_size_and_visit_the_components_equally(case):
    steps = steps_of(case, Incremental(batch=0.3, step=0.01, check_every=None), 12)
    assert [len(step.indices) for step in steps] == [10, *[3] * 10, 10]
    assert Counter(np.concatenate([step.indices for step in steps[1:-1]])) == dict.fromkeys(range(10), 3)


@pytest.mark.parametrize("schedule", ["cyclic", [range(5), range(5, 10)]])
def test_a_fixed_schedule_is_followed(case, schedule):
    steps = steps_of(case, Incremental(batch=0.5, schedule=schedule), 5)
    assert [step.indices[0] for step in steps[1:4]] == [0, 5, 0]


def test_only_full_evaluations_have_values_and_they_come_at_the_set_interval(case):
    steps = steps_of(case, Incremental(batch=0.5, step=0.01, check_every=1), 9)
    full = [step for step in steps if step.value is not None]
    assert [step.iteration for step in full] == [1, 4, 7, 9]
    for step in full:
        assert step.value == pytest.approx(sum(part(step.point)[0] for part in case.oracle))
    assert steps[-1].best_value == max(step.value for step in full)


@pytest.mark.parametrize("batch", [0.25, 0.5, 1])
def test_on_planes_a_pass_moves_by_the_adjusted_step_whatever_the_batch(path, batch):
    planes = [lambda x: (x[0], [1])] * 4
    passes = path(planes, 0, Incremental(batch, step=0.5, check_every=None), 1 + round(1 / batch))
    assert passes[-1] == pytest.approx(0.5 * 4)


def test_a_memory_of_one_full_step_is_the_subgradient_method(path):
    points = path(
        lambda x: (-abs(x[0]), -np.sign(x)), -0.7, Incremental(1, step=lambda k: 1 / k, memory=1), 4
    )
    assert points == pytest.approx([-0.7, 0.3, -0.2, -0.2 + 1 / 3])


def test_a_component_whose_cuts_have_expired_counts_as_zero(path):
    planes = [lambda x: (x[0], [1]), lambda x: (10 * x[0], [10])]
    method = Incremental(0.5, step=2, memory=1, schedule="cyclic", check_every=None)
    assert np.diff(path(planes, 0, method, 4)) == pytest.approx([11, 1, 10])


def test_the_full_step_keeps_its_centre_after_a_fall(path):
    points = path(
        lambda x: (-abs(x[0]), -np.sign(x)), -1, Incremental(1, step=lambda k: 10 if k == 1 else 0.5), 3
    )
    assert points == pytest.approx([-1, 9, -0.5])


def test_limited_memory_converges_with_diminishing_steps(case):
    result = case.solve(Incremental(0.5, step=lambda k: 2 / k, memory=12), max_iterations=200)
    assert result.value == pytest.approx(case.maximum, rel=1e-3)


def test_a_warm_start_saves_component_evaluations():
    lots = lot_sizing(0, 0.9, 400, items=30, periods=12)
    cold = lots.solve("incremental")
    warm = maximize(lots.oracle, 1.01 * cold.point, "incremental", lower=0)
    assert warm.value == pytest.approx(cold.value, rel=2e-6)
    assert warm.history[-1].evaluations < cold.history[-1].evaluations
