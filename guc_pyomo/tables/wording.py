"""Counts, lists and periods in words."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from math import floor, inf, log10


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def plural(noun: str) -> str:
    if noun.endswith("y") and noun[-2:-1] not in "aeou":
        return noun[:-1] + "ies"
    return noun + ("es" if noun.endswith("s") else "s")


def some(items: Sequence[str], most: int = 6, separator: str = ", ") -> str:
    more = f"{separator}and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def periods_text(periods: Iterable[int]) -> str:
    """Such as "periods 1-3, 7"."""
    ordered = sorted(set(periods))
    runs = [[t for _, t in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    spans = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return f"period{'s' * (len(ordered) > 1)} {some(spans)}"


def estimate_text(mean: float, error: float) -> str:
    """Such as "1,176 ± 31": to two digits of the standard error, or with none to four of the mean."""
    has_error = 0 < error < inf
    size = error if has_error else abs(mean) or 1000.0
    decimals = min(max((1 if has_error else 3) - floor(log10(size)), 0), 12)
    return f"{mean:,.{decimals}f} ± {error:,.{decimals}f}" if has_error else f"{mean:,.{decimals}f}"
