"""Short lists for messages."""

from collections.abc import Iterable, Sequence
from itertools import groupby


def some(items: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    return separator.join([*items[:most], *([f"and {len(items) - most} more"] if len(items) > most else [])])


def periods_text(periods: Iterable[int]) -> str:
    """'period 2', or 'periods 2-4, 7'."""
    ordered = sorted(set(periods))
    runs = [[t for _, t in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    spans = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return f"period{'s' if len(ordered) > 1 else ''} {some(spans, 8)}"
