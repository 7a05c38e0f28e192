"""Run a maximiser on a dual function, and keep the run's bound and history up to date."""

import logging
from collections.abc import Callable

import numpy as np

from guc_pyomo import dual
from guc_pyomo.algorithms.bounds.lagrangian import Duplication, RowPrices
from guc_pyomo.algorithms.run import Run
from guc_pyomo.dual.stopping import StoppingRule

log = logging.getLogger("guc_pyomo")

FIRST_ERROR = 0.1
"""About how far merit-order prices are from the best ones, as a share of their size."""


def ascend(
    run: Run,
    oracle: RowPrices | Duplication,
    method: str | dual.Method,
    steps: int,
    stop: StoppingRule | None = None,
    enough: Callable[[], object] = lambda: False,
) -> np.ndarray:
    """Returns the best point. `enough` is called after each evaluation, and a true return stops."""

    def report(step: dual.Step) -> bool:
        if step.value is None:
            run.record("dual", penalty=0.0)
        else:
            if step.value >= step.best_value:
                oracle.keep(step.point, step.value)
                run.raise_bound(step.value)
            run.record("dual", step.value, float(np.abs(step.subgradient).max()), 0.0)
        return bool(enough()) or run.reached

    typical = run.problem.system.price * np.sqrt(len(oracle.start))
    size = float(np.linalg.norm(oracle.start))
    result = dual.maximize(
        oracle,
        oracle.start,
        method,
        lower=oracle.lower,
        upper=oracle.upper,
        max_iterations=steps,
        tolerance=min(run.gap / 20, 1e-4),
        stop=stop,
        scale=FIRST_ERROR * max(size, 0.1 * typical) if size else typical,
        callback=report,
    )
    log.info("Phase 1 ended after %d steps: %s", result.iterations, result.reason)
    return result.point


def stalled(run: Run, steps: int, share: float) -> bool:
    """Whether the last steps have raised the bound by less than this share of the gap."""
    if len(run.history) <= steps:
        return False
    return run.bound - run.history[-steps - 1].lower_bound < share * run.allowed(run.bound)
