"""All methods side by side, with their defaults."""

import math
from dataclasses import replace
from pathlib import Path

from benchmarks.papers import problems
from benchmarks.papers.level_methods import maximum
from benchmarks.papers.lot_sizing import lot_sizing
from benchmarks.papers.radar_steps import duplicated_units
from benchmarks.papers.tables import iterations_to, table
from guc_pyomo.dual import (
    METHODS,
    Bundle,
    CuttingPlane,
    Incremental,
    Level,
    Method,
    Polyak,
    Radar,
    Subgradient,
)


def digits(data: Path) -> str:
    """Correct digits of the maximum after at most 200 evaluations."""
    found = {"lot sizing": lot_sizing(0, 0.9, 400, items=30, periods=24), "(5.37)": duplicated_units(100)}
    cases = {
        "planes": problems.piecewise_linear(0),
        "MAXQUAD": problems.maxquad(),
        "Shor": problems.shor(data),
        "TR48": problems.tr48(data),
        **{name: replace(case, maximum=maximum(case)) for name, case in found.items()},
    }
    methods: dict[str, str | Method] = {f'"{name}"': name for name in METHODS}
    methods |= {
        'Subgradient("constant-size")': Subgradient("constant-size"),
        'Subgradient("constant-length")': Subgradient("constant-length"),
        'Subgradient("diminishing")': Subgradient("diminishing"),
        'Polyak(relative_to="value")': Polyak(relative_to="value"),
        'Radar("thesis")': Radar("thesis"),
        'Radar("2004")': Radar("2004"),
    }

    def correct(case: problems.Instance, method: str | Method) -> str:
        assert case.maximum is not None
        error = (case.maximum - case.solve(method, max_iterations=200).value) / abs(case.maximum)
        return f"{abs(math.log10(min(max(error, 1e-6), 1))):.1f}"

    rows = [
        [f"`{name}`", *(correct(case, method) for case in cases.values())] for name, method in methods.items()
    ]
    return table(["method", *cases], rows)


def sums(data: Path) -> str:
    """One model per component against one in all, on a lot-sizing dual of 200 items and 24 periods."""
    case = lot_sizing(0, 0.9, 400, items=200, periods=24)
    target = maximum(case) * (1 - 1e-5)
    methods: dict[str, Method] = {}
    for kind in (CuttingPlane, Bundle, Level):
        methods |= {f"{kind.__name__}()": kind(), f"{kind.__name__}(split=False)": kind(split=False)}
    methods |= {f"Incremental(batch={batch})": Incremental(batch) for batch in (0.1, 0.2, 0.5, 1.0)}
    rows: list[list[object]] = []
    for name, method in methods.items():
        result = case.solve(method, max_iterations=500, callback=lambda step: step.best_value >= target)
        passes = result.history[-1].evaluations / len(case.oracle)
        reached = iterations_to(result, target)
        rows.append([f"`{name}`", reached, f"{passes:.1f}" if reached else None])
    return table(["method", "iterations to five digits", "passes over the components"], rows)
