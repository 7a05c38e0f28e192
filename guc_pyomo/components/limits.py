"""The limits of a model in words, sorted into the kinds that a user would recognise."""

from collections.abc import Iterator
from typing import Any, NamedTuple

EDITS, CONSTRAINTS, LINES, WATER, STORAGE, RESERVES, RAMPS, TIMES, RENEWABLES, LOAD = FAMILIES = range(10)
"""In the order of blame."""


class Limit(NamedTuple):
    family: int
    below: str
    above: str
    """What to say if the limit is missed on each side; if one is empty, the other. {} is the amount."""
    period: int | None


class Row(NamedTuple):
    constraint: Any
    limit: Limit


class Bound(NamedTuple):
    variable: Any
    limit: Limit
    soft: tuple[float | None, float | None]
    """The bounds that may be to blame."""
    hard: tuple[float | None, float | None]
    """How far they can give way."""


def literal(name: object) -> str:
    """A name that `str.format` leaves alone."""
    return str(name).replace("{", "{{").replace("}", "}}")


def members(block: Any, name: str) -> list[tuple[Any, Any]]:
    """The index and member of each row of a component, or none if the block lacks it."""
    component = block.component(name)
    return list(component.items()) if component is not None and component.is_indexed() else []


def rows(block: Any, name: str, family: int, below: str, above: str = "") -> Iterator[Row]:
    """The rows of a constraint whose last index is the period."""
    for index, row in members(block, name):
        yield Row(row, Limit(family, below, above, index[-1] if isinstance(index, tuple) else index))


def bounds(
    variable: Any, family: int, below: str, above: str, hard: tuple[float | None, float | None] = (None, None)
) -> Iterator[Bound]:
    """The bounds of a variable by period. A side with nothing to say does not give way."""
    for t, member in variable.items():
        reach = (hard[0] if below else member.lb, hard[1] if above else member.ub)
        yield Bound(member, Limit(family, below, above, t), member.bounds, reach)
