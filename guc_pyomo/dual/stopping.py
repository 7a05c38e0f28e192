"""The thesis's two stopping rules (Beltran 2001, section 6.2.3). Neither proves optimality."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from guc_pyomo.dual.checks import check_count, check_positive
from guc_pyomo.dual.result import Record

StoppingRule: TypeAlias = Callable[[Sequence[Record]], bool]


@dataclass(frozen=True)
class ValueStall:
    """Stop when the value q is within `tolerance * (1 + |q|)` of the mean of the `window` before it.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], "subgradient", stop=guc.dual.ValueStall(1e-2))
    """

    tolerance: float = 1e-4
    window: int = 3

    def __post_init__(self) -> None:
        check_positive(tolerance=self.tolerance)
        check_count(1, window=self.window)

    def __call__(self, history: Sequence[Record]) -> bool:
        values = (record.value for record in reversed(history) if record.value is not None)
        latest, *earlier = islice(values, self.window + 1)
        if len(earlier) < self.window:
            return False
        return abs(latest - sum(earlier) / self.window) < self.tolerance * (1 + abs(latest))


@dataclass(frozen=True)
class PointStall:
    """Stop when the last `window` moves, in the maximum norm, average less than `tolerance`.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], "subgradient", stop=guc.dual.PointStall(1e-2))
    """

    tolerance: float = 1e-5
    window: int = 5

    def __post_init__(self) -> None:
        check_positive(tolerance=self.tolerance)
        check_count(1, window=self.window)

    def __call__(self, history: Sequence[Record]) -> bool:
        if len(history) <= self.window:
            return False
        return sum(record.move for record in history[-self.window :]) < self.tolerance * self.window
