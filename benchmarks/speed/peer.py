"""Egret's tight model of a pglib-uc case on HiGHS, from reading the file to the written result.

Usage: python -m benchmarks.speed.peer CASE.json OUT GAP SECONDS
"""

import json
import sys
import time
from pathlib import Path


def main(case: str, out: str, gap: str, seconds: str) -> None:
    began = time.perf_counter()
    import numpy as np

    # Egret 0.6.2 uses these aliases, which NumPy 2 removed.
    for old, new in (("float_", np.float64), ("NaN", np.nan), ("Inf", np.inf)):
        vars(np).setdefault(old, new)
    import pyomo.environ as pyo
    from egret.models.unit_commitment import _save_uc_results, create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData

    model = create_tight_unit_commitment_model(create_ModelData(case))
    solver = pyo.SolverFactory("appsi_highs")
    solver.set_instance(model)
    # Egret drops its own gap and time limit for this solver, so they go to HiGHS directly.
    left = max(1.0, float(seconds) - (time.perf_counter() - began))
    for name in vars(solver.update_config).get("_data", {}):
        if name.startswith(("check_", "update_")):
            setattr(solver.update_config, name, False)  # nothing has changed since set_instance
    results = solver.solve(
        model, load_solutions=False, options={"mip_rel_gap": float(gap), "time_limit": left}
    )
    cost, bound = results.problem.upper_bound, results.problem.lower_bound
    found = cost is not None and np.isfinite(cost)
    reached = results.solver.termination_condition == pyo.TerminationCondition.optimal
    folder = Path(out)
    folder.mkdir(parents=True, exist_ok=True)
    if found:
        solver.load_vars()
        _save_uc_results(model, relaxed=False).write(str(folder / "schedule.json"))
    summary = {
        "status": "optimal" if reached else "feasible" if found else "no_solution",
        "cost": cost if found else None,
        "lower_bound": bound if bound is not None and np.isfinite(bound) else None,
    }
    (folder / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
