"""The methods that solve no subproblem."""

import numpy as np
import pytest

from benchmarks.papers.lot_sizing import lot_sizing
from benchmarks.papers.radar_steps import TABLE_5_5, thesis_runs
from guc_pyomo.dual import Polyak, Radar, RadarGradient, Subgradient, maximize


def parabola(x):
    return -x @ x / 2, -x


def ramp(x):
    return 100 + 2 * x[0], [2]


def test_radar_gradient_visits_the_points_of_the_thesis(path):
    expected = [-1, 2, 1 / 2, -1 / 4, 1 / 8, -1 / 16, 1 / 32, -1 / 64, 1 / 128, -1 / 256, 1 / 512, -1 / 1024]
    assert path(parabola, -1, RadarGradient(step=3), 12) == pytest.approx(expected)


def test_radar_gradient_converges_on_a_smooth_function():
    weights = np.array([1, 2, 5])
    result = maximize(
        lambda x: (7 - weights @ (x - 1) ** 2, -2 * weights * (x - 1)), [0, 0, 0], "radar-gradient"
    )
    assert result.reason == "converged"
    assert result.value == pytest.approx(7)


def test_only_the_gradient_form_stops_at_a_plane_that_rises():
    def roof(x):
        return min((x[0], [1.0, 0.0]), (2 + x[0] / 2 + x[1], [0.5, 1.0]))

    def third_point(method):
        steps = []
        maximize(roof, [0, 0], method, max_iterations=3, callback=steps.append)
        return steps[2].point

    # At (7, 0) the first plane is 1.5 above the second, and along (0.5, 1) it climbs by 0.5 against 1.25.
    assert third_point(RadarGradient(step=7)) == pytest.approx([8, 2])
    assert third_point(Radar("thesis", step=7, normalize=False)) == pytest.approx([7 + 3.5 / 2, 3.5])


def test_the_thesis_form_takes_a_radar_step_as_soon_as_a_plane_opposes(path):
    assert path(parabola, -1, Radar("thesis", step=3), 4) == pytest.approx([-1, 2, 0.5, -0.25])


def test_the_2004_form_takes_ten_plain_steps_first(path):
    points = path(lambda x: (-abs(x[0]), -np.sign(x)), -0.7, Radar("2004", step=1), 12)
    assert np.abs(np.diff(points[:11])) == pytest.approx(1 / np.arange(1, 11))
    assert points[11] == pytest.approx(0, abs=1e-12)


def test_a_memory_of_one_plane_leaves_only_plain_steps(path):
    assert path(parabola, -1, Radar("thesis", step=3, memory=1), 4) == pytest.approx([-1, 2, 0.5, -0.5])


@pytest.mark.parametrize("units", TABLE_5_5)
def test_the_bounds_of_table_5_5_are_met_to_one_percent(units):
    plain, radar = thesis_runs(units, normalize=False)
    assert (plain.value, radar.value) == pytest.approx(TABLE_5_5[units][2:], rel=0.01)
    assert radar.iterations < plain.iterations / 3


@pytest.mark.parametrize(
    ("method", "moves"),
    [
        (Subgradient("constant-size", 3), [6, 6, 6]),
        (Subgradient("constant-length", 3), [3, 3, 3]),
        (Subgradient("square-summable", 3), [3, 3 / 2, 1]),
        (Subgradient("square-summable", 3, normalize=False), [6, 3, 2]),
        (Subgradient("diminishing", 3, normalize=False), [6, 6 / 2**0.5, 6 / 3**0.5]),
    ],
)
def test_each_step_rule_moves_as_its_formula_says(path, method, moves):
    assert np.diff(path(ramp, 0, method, 4)) == pytest.approx(moves)


def test_polyaks_margin_shrinks_after_a_fall(path):
    def tent(x):
        return 10 - abs(x[0]), -np.sign(x)

    # The target is 9 * 1.5 at first. After the fall to -11.5 it is 9 * (1 + 0.5 / 1.5).
    expected = [-1, -1 + 5 * 4.5, 21.5 - 5 / 2 * (12 + 11.5)]
    assert path(tent, -1, Polyak(relative_to="value"), 3) == pytest.approx(expected)


def test_polyak_converges_when_told_the_maximum():
    result = maximize(lambda x: (5 - np.abs(x) @ [1, 3], -np.sign(x) * [1, 3]), [4, 1], Polyak(optimum=5))
    assert (result.reason, result.value) == ("converged", pytest.approx(5, rel=1e-6))


@pytest.mark.parametrize("seed", range(3))
def test_deflected_radar_gets_past_where_the_published_form_stalls(seed):
    case = lot_sizing(seed, 0.9, 400, items=20, periods=12)
    best = case.solve("bundle").value
    deflected, published = (
        best - case.solve(Radar(form), max_iterations=150).value for form in ("deflected", "thesis")
    )
    assert deflected < 1e-3 * best
    assert deflected < published / 10


@pytest.mark.parametrize("method", ["subgradient", "polyak", "radar"])
@pytest.mark.parametrize("distance", [1e-4, 1e5])
def test_a_start_that_gives_no_hint_of_scale_is_surveyed(method, distance):
    peak = distance * np.array([1.0, 2.0])

    def cone(x):
        return np.abs(peak).sum() - np.abs(x - peak).sum(), -np.sign(x - peak)

    assert maximize(cone, [0, 0], method, max_iterations=300).value == pytest.approx(3 * distance, rel=0.02)
