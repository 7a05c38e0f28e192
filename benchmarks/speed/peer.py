"""Egret's tight model on HiGHS, from reading the case to the written result.

Usage: python -m benchmarks.speed.peer CASE OUT GAP SECONDS [FIRST LAST]

CASE is a pglib-uc .json file, or an RTS-GMLC folder with the time stamps of the first and last hour. A date
alone as LAST is that whole day. summary.json has the time that Egret's parser took, as parse_seconds.
"""

import csv
import json
import shutil
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any


def mended_copy(folder: Path, copy: Path) -> None:
    """SourceData with day-ahead pointers only, to the files as they are really spelt."""
    places = (folder, folder / "SourceData", folder / "RTS_Data" / "SourceData")
    source = next((place.resolve() for place in places if (place / "gen.csv").exists()), None)
    if source is None:
        sys.exit(f"{folder}: is not an RTS-GMLC folder")
    for table in source.glob("*.csv"):
        shutil.copyfile(table, copy / table.name)
    files = {str(file).lower(): file for file in source.parent.rglob("*.csv")}
    with (source / "timeseries_pointers.csv").open(newline="") as pointers:
        rows = [row for row in csv.DictReader(pointers) if row["Simulation"] == "DAY_AHEAD"]
    for row in rows:
        stated = (source / row["Data File"]).resolve()
        row["Data File"] = files.get(str(stated).lower(), stated)
    with (copy / "timeseries_pointers.csv").open("w", newline="") as pointers:
        writer = csv.DictWriter(pointers, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def parse_rts_gmlc(folder: Path, first: str, last: str) -> Any:
    import pandas as pd
    from egret.parsers.rts_gmlc.parser import create_ModelData

    end = pd.Timestamp(last) + pd.Timedelta(hours=1 if ":" in last else 24)  # Egret's end is not included
    with TemporaryDirectory() as copy:
        mended_copy(folder, Path(copy))
        return create_ModelData(copy, str(pd.Timestamp(first)), str(end))


def main(case: str, out: str, gap: str, seconds: str, first: str = "", last: str = "") -> None:
    if Path(case).is_dir() != bool(first and last):
        sys.exit("FIRST and LAST go with an RTS-GMLC folder, which needs both")
    began = time.perf_counter()
    import numpy as np

    # Egret 0.6.2 uses these aliases, which NumPy 2 removed.
    for old, new in (("float_", np.float64), ("NaN", np.nan), ("Inf", np.inf)):
        vars(np).setdefault(old, new)
    import pyomo.environ as pyo
    from egret.models.unit_commitment import _save_uc_results, create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData

    parsing = time.perf_counter()
    data = parse_rts_gmlc(Path(case), first, last) if last else create_ModelData(case)
    parse_seconds = time.perf_counter() - parsing
    # Egret's default, PTDF rows added lazily, needs its own solve loop; without it no line is limited.
    network = {"network_constraints": "btheta_power_flow"} if last else {}
    model = create_tight_unit_commitment_model(data, **network)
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
        "parse_seconds": parse_seconds,
    }
    (folder / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
