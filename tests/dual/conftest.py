from pathlib import Path

import pytest

from guc_pyomo.dual import maximize


@pytest.fixture
def data():
    folder = Path(__file__).resolve().parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the published test problems are absent")
    return folder


@pytest.fixture
def path():
    """The points that a run in one variable visits."""

    def run(oracle, start, method, count, **options):
        points = []
        maximize(
            oracle,
            [start],
            method,
            max_iterations=count,
            callback=lambda s: points.append(s.point[0]),
            **options,
        )
        return points

    return run
