"""Checks of parameters, with messages that name them."""

import math
from collections.abc import Collection
from numbers import Integral


def check_positive(**numbers: float | None) -> None:
    """Each is None, or finite and above zero."""
    for name, number in numbers.items():
        if number is not None and not 0 < number < math.inf:
            raise ValueError(f"{name} must be positive and finite, not {number!r}")


def check_finite(**numbers: float | None) -> None:
    """Each is None or finite."""
    for name, number in numbers.items():
        if number is not None and not math.isfinite(number):
            raise ValueError(f"{name} must be finite, not {number!r}")


def check_fraction(**numbers: float) -> None:
    """Each lies strictly between 0 and 1."""
    for name, number in numbers.items():
        if not 0 < number < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {number!r}")


def check_count(least: int, **counts: int | None) -> None:
    """Each is None, or a whole number of at least `least`."""
    for name, count in counts.items():
        if count is not None and not (isinstance(count, Integral) and count >= least):
            raise ValueError(f"{name} must be a whole number of at least {least}, not {count!r}")


def check_choice(name: str, choice: str, choices: Collection[str]) -> None:
    """`choice` is one of `choices`."""
    if choice not in choices:
        raise ValueError(f"unknown {name} {choice!r}; choose from {', '.join(choices)}")
