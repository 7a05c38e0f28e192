"""What a run leaves behind."""

from dataclasses import dataclass, field

from .oracle import Vector


@dataclass(frozen=True)
class Record:
    """One evaluation in the history. It holds no vectors: a callback can keep those."""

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
    """The best full evaluation of a run, and how the run went."""

    value: float
    point: Vector
    iterations: int
    """Evaluations, full or partial, the one at the start included."""
    reason: str
    history: tuple[Record, ...] = field(repr=False)
