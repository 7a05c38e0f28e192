"""The thesis's chapter 5: the radar gradient example, and Table 5.5."""

from fractions import Fraction
from pathlib import Path

import numpy as np

from benchmarks.papers.problems import Instance
from benchmarks.papers.tables import beside, table
from guc_pyomo.dual import DualResult, PointStall, Radar, RadarGradient, Subgradient, maximize

# Units: iterations of the subgradient and radar methods, then their bounds.
TABLE_5_5 = {
    10: (141, 28, 84.6, 84.9),
    20: (154, 28, 170.3, 169.8),
    30: (179, 38, 255.6, 256.2),
    40: (189, 31, 341.0, 340.8),
    50: (178, 34, 426.3, 427.1),
    60: (190, 32, 511.7, 512.0),
    70: (198, 36, 597.3, 597.7),
    80: (198, 33, 682.3, 682.6),
    90: (198, 32, 767.6, 767.9),
    100: (201, 42, 853.4, 854.1),
}


def duplicated_units(units: int) -> Instance:
    """The dual (5.37): `units` units meet a load of `units` in one period, and each output has a copy."""
    start_costs = np.linspace(10, 20, units)

    def oracle(prices: np.ndarray) -> tuple[float, np.ndarray]:
        output = 1 + (prices.mean() - prices) / 2
        copy = np.clip(prices / 2, 1, units)
        running = copy**2 + start_costs - prices * copy
        value = output @ (output + prices) + np.minimum(running, 0).sum()
        return value, output - np.where(running < 0, copy, 0)

    return Instance(oracle, np.zeros(units))


def radar_gradient(data: Path) -> str:
    """Thesis 5.2.2: the radar gradient method on -x^2/2."""
    points: list[float] = []
    maximize(
        lambda x: (-(x[0] ** 2) / 2, -x),
        [-1.0],
        RadarGradient(step=3),
        max_iterations=12,
        callback=lambda step: points.append(step.point[0]),
    )
    published = [-1, 2, *(-(Fraction(-1, 2) ** n) for n in range(1, 11))]
    ours = [Fraction(point).limit_denominator(10**6) for point in points]
    return table(["n", *map(str, range(12))], [["ours", *ours], ["published", *published]])


def thesis_runs(units: int, normalize: bool) -> tuple[DualResult, DualResult]:
    """The subgradient run and the radar run, with the parameters of section 5.3.2."""
    dual = duplicated_units(units)
    return (
        dual.solve(Subgradient(step=5, normalize=normalize), stop=PointStall(0.1), max_iterations=301),
        dual.solve(Radar("thesis", step=5, normalize=normalize), stop=PointStall(0.01), max_iterations=301),
    )


def table_5_5(data: Path) -> str:
    """Thesis Table 5.5: subgradient (SG) against radar (RS) steps."""
    rows = []
    for units, published in TABLE_5_5.items():
        plain, radar = thesis_runs(units, normalize=False)
        # The thesis counts updates, and so not the evaluation at the start.
        ours = plain.iterations - 1, radar.iterations - 1, f"{plain.value:.1f}", f"{radar.value:.1f}"
        as_printed = ", ".join(f"{run.value:.1f}" for run in thesis_runs(units, normalize=True))
        optimum = duplicated_units(units).solve("level").value
        rows.append([units, *map(beside, ours, published), as_printed, f"{optimum:.1f}"])
    header = ["units", "SG steps", "RS steps", "SG bound", "RS bound", "SG, RS normalised", "dual optimum"]
    return table(header, rows)
