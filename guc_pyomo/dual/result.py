"""What a run leaves behind."""

from dataclasses import dataclass, field

from guc_pyomo.dual.oracle import Vector


@dataclass(frozen=True)
class Record:
    """One evaluation in the history. It holds no vectors: a callback can keep those.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> guc.dual.maximize(peak, [0.0]).history[0].value
        -3.0
    """

    iteration: int
    value: float | None
    """None when only some components were evaluated."""
    best_value: float
    move: float
    """The largest change of a coordinate since the previous evaluation."""
    evaluations: int
    """Component evaluations so far."""
    seconds: float


@dataclass(frozen=True, eq=False)
class DualResult:
    """The best full evaluation of a run, and how the run went.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> guc.dual.maximize(peak, [0.0]).reason
        'converged'
    """

    value: float
    point: Vector
    iterations: int
    """Evaluations, full or partial, the one at the start included."""
    reason: str
    history: tuple[Record, ...] = field(repr=False)
