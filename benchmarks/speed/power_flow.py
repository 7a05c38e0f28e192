"""Run one study of losses or of AC power flow.

Usage: python -m benchmarks.speed.power_flow CASE OUT GAP LIMIT STUDY VARIANT

The study `egret_ac` needs the program `ipopt` on the path. If PANDAPOWER_PYTHON names the Python of an
environment with pandapower and matpowercaseframes, `with_pandapower` checks our voltages by its power flow.
"""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path


def baselines(folder):
    """Return the buses and the AC cost, as it is printed, of each case in pglib-opf's BASELINE.md."""
    rows = ([cell.strip() for cell in line.split("|")] for line in (folder / "BASELINE.md").open())
    return {row[1]: (int(row[2]), row[5]) for row in rows if len(row) > 5 and row[1].startswith("pglib")}


def summary_of(result, message="", **more):
    return {
        "status": result.status,
        "cost": result.cost,
        "lower_bound": result.lower_bound,
        "message": message,
    } | more


def _guc():
    """Import the package only where it is used, so that Egret's time does not include it."""
    import guc_pyomo as guc

    warnings.simplefilter("ignore", guc.CaseWarning)
    return guc


def _day(path, date, losses=False):
    return _guc().read_case(path).window(date, f"{date} 23:00").replace(losses=losses)


def lossless(path, out, gap, limit, date):
    result = _guc().solve(_day(path, date), gap=gap, time_limit=limit)
    return summary_of(result, f"the solve alone takes {result.seconds:.1f} s")


def lossy(path, out, gap, limit, date):
    result = _guc().solve(_day(path, date, losses=True), gap=gap, time_limit=limit)
    lost = result.lines["loss"].sum()
    return summary_of(result, f"the solve alone takes {result.seconds:.1f} s; {lost:,.0f} MWh are lost")


def repair(path, out, gap, limit, date):
    case = _day(path, date)
    result = _guc().solve(case, gap=gap)
    ac = _guc().ac_dispatch(case, result, repair=True, time_limit=limit)
    if ac.cost is None:
        return summary_of(ac, ac.message, timed=ac.seconds)
    return summary_of(
        ac, f"{len(ac.repairs)} unit-periods added; {ac.cost / result.cost - 1:+.1%}", timed=ac.seconds
    )


def ac(path, out, gap, limit, baseline):
    result = _guc().ac_dispatch(_guc().read_matpower(path, [1]), time_limit=limit)
    result.write(out / "result")
    agrees = result.cost is not None and f"{result.cost:.4e}" == baseline
    return summary_of(result, "agrees" if agrees else f"differs from {baseline}")


def with_pandapower(path, out, gap, limit, baseline):
    summary = ac(path, out, gap, limit, baseline)
    script = Path(__file__).with_name("with_pandapower.py")
    command = [os.environ["PANDAPOWER_PYTHON"], "-P", script, path, out / "result"]
    return summary | {
        "message": subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    }


def egret_ac(path, out, gap, limit, baseline):
    import numpy as np

    # Egret 0.6.2 uses these aliases, which NumPy 2 removed.
    for old, new in (("float_", np.float64), ("NaN", np.nan), ("Inf", np.inf)):
        vars(np).setdefault(old, new)
    from egret.models.acopf import create_psv_acopf_model, solve_acopf
    from egret.parsers.matpower_parser import create_ModelData

    solved = solve_acopf(
        create_ModelData(path), "ipopt", acopf_model_generator=create_psv_acopf_model, solver_tee=False
    )
    solved.write(str(out / "result.json"))
    cost = solved.data["system"]["total_cost"]
    return {
        "status": "feasible",
        "cost": cost,
        "message": "agrees" if f"{cost:.4e}" == baseline else f"differs from {baseline}",
    }


def main(path, out, gap, limit, study, variant):
    studies = {each.__name__: each for each in (lossless, lossy, repair, ac, with_pandapower, egret_ac)}
    Path(out).mkdir()
    summary = studies[study](path, Path(out), float(gap), float(limit), variant)
    (Path(out) / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
