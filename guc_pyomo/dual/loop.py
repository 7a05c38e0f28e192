"""The one loop that every method runs in."""

import time
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from guc_pyomo.dual.bounds import read_bounds, read_start
from guc_pyomo.dual.checks import check_count, check_positive
from guc_pyomo.dual.methods import read_method
from guc_pyomo.dual.oracle import Indices, Oracle, SumOracle, Vector, as_sum, evaluate
from guc_pyomo.dual.protocol import CONVERGED, Method, Partial, Problem, Step, SubproblemError, norm
from guc_pyomo.dual.result import DualResult, Record
from guc_pyomo.dual.scale import guess_scale
from guc_pyomo.dual.stopping import StoppingRule

_FAR = 1e15  # scales from the start; beyond it, the start is lost in rounding


def maximize(
    oracle: Oracle | Iterable[Oracle] | SumOracle,
    start: ArrayLike,
    method: str | Method = "level",
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    bounds: Any = None,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    stop: StoppingRule | None = None,
    scale: float | None = None,
    callback: Callable[[Step], object] | None = None,
) -> DualResult:
    """Maximise a concave function, known by its values and subgradients, within bounds.

    Args:
        oracle: `oracle(x) -> (value, subgradient)`; a sequence of such, to be summed; or a `SumOracle`.
        start: The first point. It is moved within the bounds, and always evaluated in full.
        method: A name in `METHODS`, or a `Method`.
        lower: One bound for all variables, or one each. None is no bound.
        upper: Likewise.
        bounds: In place of those two: `(lower, upper)`, a list of `(low, high)` pairs, or SciPy's `Bounds`.
        max_iterations: The most evaluations, full or partial. The last one allowed is always full.
        tolerance: The relative accuracy of the value at which a method may stop.
        time_limit: Seconds after which no further evaluation is begun.
        stop: A further rule: it is given the history after each full evaluation, and a true return stops.
        scale: A typical Euclidean distance from `start` to a maximiser. None derives one.
        callback: It is given the `Step` after every evaluation, and a true return stops.

    Returns:
        The best full evaluation, with the history and the reason for stopping.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> guc.dual.maximize(peak, [0.0]).point.round(3)
        array([3.])
    """
    chosen = read_method(method)
    check_count(1, max_iterations=max_iterations)
    check_positive(scale=scale)
    if not 0 <= tolerance < 1:
        raise ValueError(f"tolerance must be at least 0 and less than 1, not {tolerance!r}")
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit must be at least 0, not {time_limit!r}")
    origin = read_start(start)
    low, high = read_bounds(len(origin), lower, upper, bounds)

    run = _Run(as_sum(oracle), np.clip(origin, low, high))
    step = run.evaluate(run.best_point, run.everything)
    problem = Problem(step, low, high, scale or guess_scale(step, low, high), scale is None, tolerance)

    def reason_to_stop(step: Step) -> str | None:
        if callback is not None and callback(step):
            return "callback"
        if step.value is not None:
            if not problem.feasible_direction(step.point, step.subgradient).any():
                return CONVERGED
            if stop is not None and stop(run.history):
                return "stopping rule"
        if step.iteration == max_iterations:
            return "iteration limit"
        if time_limit is not None and run.seconds() >= time_limit:
            return "time limit"
        return None

    with closing(chosen.search(problem)) as search:
        while (reason := reason_to_stop(step)) is None:
            try:
                request = next(search) if step.iteration == 1 else search.send(step)
            except StopIteration as end:
                return run.result(end.value or "method ended")
            except SubproblemError as error:
                return run.result(f"subproblem failed: {error}")
            point, indices = run.read(request)
            point = problem.project(point)
            if not norm(point - problem.first.point) < _FAR * problem.scale:
                return run.result("diverged")
            step = run.evaluate(point, run.everything if step.iteration + 1 == max_iterations else indices)
    return run.result(reason)


class _Run:
    """Evaluates points, and keeps the best one and the history."""

    def __init__(self, oracle: SumOracle, start: Vector) -> None:
        self.oracle = oracle
        self.everything = np.arange(len(oracle))
        self.history: list[Record] = []
        self.best_value = -np.inf
        self.best_point = self.last_point = start
        self.evaluations = 0
        self.began = time.perf_counter()

    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def read(self, request: Vector | Partial) -> tuple[Vector, Indices]:
        """The point and the components that a method asks for."""
        indices = self.everything
        if isinstance(request, Partial):
            indices = np.unique(request.indices).astype(np.intp)
            if indices.size == 0 or indices[0] < 0 or indices[-1] >= len(self.everything):
                raise ValueError(f"asked for components {indices}, of a sum of {len(self.everything)}")
        point = np.asarray(request.point if isinstance(request, Partial) else request, dtype=float)
        if point.shape != self.best_point.shape:
            raise ValueError(f"the method gave a point of shape {point.shape}, not {self.best_point.shape}")
        return point, indices

    def evaluate(self, point: Vector, indices: Indices) -> Step:
        values, subgradients = evaluate(self.oracle, point, indices)
        subgradient = subgradients.sum(axis=0)
        point.flags.writeable = subgradient.flags.writeable = False
        value = float(values.sum()) if len(indices) == len(self.everything) else None
        if value is not None and value > self.best_value:
            self.best_value = value
            self.best_point = point
        move = float(np.abs(point - self.last_point).max())
        self.last_point = point
        self.evaluations += len(indices)
        iteration = len(self.history) + 1
        self.history.append(Record(iteration, value, self.best_value, move, self.evaluations, self.seconds()))
        return Step(iteration, point, value, self.best_value, subgradient, indices, values, subgradients)

    def result(self, reason: str) -> DualResult:
        history = tuple(self.history)
        return DualResult(self.best_value, self.best_point.copy(), len(history), reason, history)
