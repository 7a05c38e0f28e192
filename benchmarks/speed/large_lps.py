"""Time the solvers of large LPs against each other: `python -m benchmarks.speed.large_lps CASE...`.

The LP is the case's whole relaxation, with a congested network stated by loops. HiPO runs only where
`highspy[extras]` is installed.
"""

import sys
import time
import warnings
from contextlib import suppress
from importlib.util import find_spec

import guc_pyomo as guc
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.bounds.relaxation import WholeLp
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers.convex import simplex
from guc_pyomo.solvers.interior import solve_interior

LIMIT = 60
"""Seconds for each solver."""


def by_sifting(run: Run, clock: Clock) -> float:
    """From the merit order on, with only the doubtful decisions free."""
    run = Run(run.problem, clock, RunSettings(1e-5))
    WholeLp(run, merit_prices(run)).converge()
    return run.best.bound


def main(paths: list[str]) -> None:
    warnings.simplefilter("ignore", guc.CaseWarning)
    for path in paths:
        run = Run(compile_case(guc.read_case(path), Clock(), guc.Auto()), Clock())
        merit_prices(run)
        lp = run.envelope.relax(Restriction().program(run))
        solvers = {
            "simplex": lambda clock, lp=lp: simplex(lp).solve(clock).value,
            "PIQP": lambda clock, lp=lp: getattr(solve_interior(lp, clock, 1e-7), "value", None),
        }
        if find_spec("highspy_extras"):
            options = {"solver": "hipo", "run_crossover": "off", "ipm_optimality_tolerance": 1e-6}
            solvers["HiPO"] = lambda clock, lp=lp, o=options: simplex(lp, **o).solve(clock).value
        if run.problem.is_by_loops:
            solvers["sifting"] = lambda clock, run=run: by_sifting(run, clock)
        for name, solve in solvers.items():
            began = time.perf_counter()
            value = None
            with suppress(Stopped):
                value = solve(Clock(LIMIT))
            print(
                f"{path}, {lp.rows.size:,} rows: {name} {time.perf_counter() - began:.1f} s, {value}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
