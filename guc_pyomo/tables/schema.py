"""How a table is declared: each column's kind, unit, default and range."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

FORMAT = 3
SYSTEM_BUS = "system"


@dataclass(frozen=True)
class Column:
    """One column. A default of NaN stays blank: it is derived from other columns, or means no limit."""

    name: str
    unit: str = ""
    """"$" stands for the case's currency."""
    default: float = math.nan
    _: KW_ONLY
    required: bool = False
    signed: bool = False
    most: float = math.inf
    kind: Literal["number", "text", "flag", "period"] = "number"
    by_period: bool = False
    """Whether a table TABLE.COLUMN may give it another value in each period."""
    refers_to: str = ""
    """The table whose names it holds."""
    since: int = 1
    """The format that introduced it."""


@dataclass(frozen=True)
class Records:
    """A table with fixed columns, of which the first is its key."""

    columns: tuple[Column, ...]
    _: KW_ONLY
    noun: str = ""
    """What messages call one row."""
    only_by_period: tuple[Column, ...] = ()
    repeats: bool = False
    """Several rows may share a name."""
    has_outages: bool = False
    offers_reserve: bool = False
    since: int = 2

    @property
    def key(self) -> str:
        return self.columns[0].name

    @property
    def is_named(self) -> bool:
        """Each row is one device, as opposed to one of several points or terms of a device."""
        return self.key == "name" and not self.repeats

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in (*self.columns, *self.only_by_period)}

    @property
    def by_period(self) -> list[Column]:
        return [*(column for column in self.columns if column.by_period), *self.only_by_period]


@dataclass(frozen=True)
class Series:
    """A table with a row for each period. `value` describes all its other columns."""

    value: Column
    _: KW_ONLY
    of: str = ""
    """The table whose names head the columns."""
    always: tuple[str, ...] = ()
    """Columns that it has besides."""
    overlays: bool = False
    """It is TABLE.COLUMN: blanks stay, and it has only the columns that were given."""
    since: int = 2

    key = "period"


Schema = Records | Series


@dataclass(frozen=True)
class Output:
    """A table of a result, with the type of each column that it always has."""

    columns: Mapping[str, type]
    _: KW_ONLY
    is_schedule: bool = False
    """Then it is written whenever there is a schedule, even with no rows."""
    since: int = 1
    """The format that a result has if this table has rows."""


def reference(name: str, to: str = "", required: bool = True) -> Column:
    """A column of names."""
    return Column(name, kind="text", required=required, refers_to=to)


NAME = reference("name")
BUS = reference("bus", "buses", required=False)
CATEGORY = Column("category", kind="text", since=2)
