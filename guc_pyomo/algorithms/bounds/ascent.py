"""Dual ascent: run one of the maximisers in `guc_pyomo.dual` on the Lagrangian dual function.

This is phase 1 of Beltran's radar multiplier method. Every value of the dual function is a lower bound.
"""

import logging
from collections.abc import Callable

import numpy as np

from guc_pyomo import dual
from guc_pyomo.algorithms.bounds.lagrangian import Duplication, RowPrices
from guc_pyomo.algorithms.run import Run
from guc_pyomo.dual.methods import read_method
from guc_pyomo.dual.stopping import StoppingRule

log = logging.getLogger("guc_pyomo")

FIRST_ERROR = 0.1
"""About how far merit-order prices are from the best ones, as a share of their size. It sets the first step:
a step that is too long wastes evaluations on coming back, and one that is too short on getting away."""


def ascend(
    run: Run,
    oracle: RowPrices | Duplication,
    method: str | dual.Method,
    steps: int,
    stop: StoppingRule | None = None,
    should_stop: Callable[[list[float]], object] = lambda values: False,
) -> np.ndarray:
    """Returns the best point. `should_stop` is given the best value after each evaluation so far."""
    values: list[float] = []

    def report(step: dual.Step) -> bool:
        values.append(step.best_value)
        if step.value is None:
            run.record("dual", penalty=0.0)
        else:
            if step.value >= step.best_value:
                oracle.keep(step.point, step.value)
            run.record("dual", step.value, float(np.abs(step.subgradient).max()), 0.0)
        return bool(should_stop(values)) or run.is_done

    typical = run.problem.system.price * np.sqrt(len(oracle.start))
    size = float(np.linalg.norm(oracle.start))
    # The radar step needs only the whole function, which is faster to evaluate than its components.
    function = oracle.__call__ if isinstance(read_method(method), dual.Radar) else oracle
    result = dual.maximize(
        function,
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


def has_stalled(run: Run, values: list[float], steps: int, share: float) -> bool:
    """Whether the last steps have raised the value by less than this share of the asked gap."""
    return len(values) > steps and values[-1] - values[-steps - 1] < share * run.best.allowance(values[-1])
