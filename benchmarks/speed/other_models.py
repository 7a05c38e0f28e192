"""Solve a model that is no power system. Only the solve is timed, not the building.

Usage: python -m benchmarks.speed.other_models FOLDER OUT GAP SECONDS METHOD MODEL

METHOD is "function", which is `auto` with the model's own DP in plain Python, or a method's name.
MODEL is a file of Yagiura's generalized assignment instances in FOLDER, "assignment AGENTS JOBS SEED", or
"lots ITEMS PERIODS SEED".
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

import guc_pyomo as guc
from models import assignment, lot_sizing


def read_assignment(path):
    agents, jobs, *numbers = map(int, path.read_text().split())
    cost, size = np.reshape(numbers[: 2 * agents * jobs], (2, agents, jobs)).tolist()
    return assignment.Instance(cost, size, numbers[2 * agents * jobs :])


def model_named(name, folder):
    """The model, its linking constraint, and the functions for its subproblems."""
    kind, *sizes = name.split()
    if kind == "lots":
        items, capacity = lot_sizing.random_instance(*map(int, sizes))
        return lot_sizing.build(items, capacity), "capacity", lot_sizing.solvers(items)
    data = assignment.random_instance(*map(int, sizes)) if sizes else read_assignment(folder / name)
    return assignment.build(data), "assign", assignment.solvers(data)


def main(folder, out, gap, seconds, method, name):
    model, linking, solvers = model_named(name, Path(folder))
    options = {"solvers": solvers} if method == "function" else {"method": method}
    if method == "mip":
        options, linking = {"method": guc.Mip(head_start=False)}, None
    began = time.perf_counter()
    result = guc.solve(model, gap=float(gap), time_limit=float(seconds), linking=linking, **options)
    summary = {"status": result.status, "cost": result.objective, "lower_bound": result.bound}
    Path(out).mkdir(parents=True, exist_ok=True)
    (Path(out) / "summary.json").write_text(json.dumps(summary | {"timed": time.perf_counter() - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
