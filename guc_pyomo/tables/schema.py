"""How a table is declared: each column's kind, unit, default and range."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache, cached_property
from typing import Literal

FORMAT = 4
SYSTEM_BUS = "system"


@dataclass(frozen=True)
class Column:
    """One column of a component's table.

    Attributes:
        name: The column's header.
        default: The value of a blank cell. NaN stays blank, for "no limit" or for a value that follows from
            other columns.
        required: Whether every row needs a value.
        signed: Whether a number may be negative.
        most: The largest number that is allowed.
        kind: What a cell holds.

    Examples:
        >>> column = guc.Column("efficiency", default=1, most=1, by_period=True)
    """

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
    by_period_since: int = 2
    """The format that introduced its table by period."""
    signed_since: int = 1
    """The format that allowed it to be negative."""
    other_unit: str = ""
    """A second unit that a header may state."""
    percent: bool = False
    """Whether it is a share that may be given as a percentage."""
    with_fuels: bool = False
    """Whether it exists only in a case that has fuels. In any other, a column of this name is the user's."""
    word_for_infinity: str = ""
    """A word that a cell may hold in place of a number, and that is read as infinity."""
    for_ac: bool = False
    """Whether only an AC dispatch reads it. A case's table has such a column only if it was given."""


@dataclass(frozen=True)
class Records:
    """The schema of a case's table with fixed columns, of which the first is its key.

    Examples:
        >>> guc.Records((guc.Column("name", kind="text", required=True), guc.Column("size", "MW"))).key
        'name'
    """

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
    labels: tuple[str, ...] = ()
    """Optional columns that have no effect on the model, and are kept as they are given."""
    by_device: Column | None = None
    """Describes any further columns, each of which is headed by a name in the table that it `refers_to`."""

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


@cache
def records_for(schema: Records, has_fuels: bool) -> Records:
    """The table as a case with fuels has it, or as one without them.

    With fuels, a blank `curve_factor` stays blank, because it stands for the price of the unit's fuel.
    """
    if not any(column.with_fuels for column in schema.columns):
        return schema
    if not has_fuels:
        return replace(schema, columns=tuple(column for column in schema.columns if not column.with_fuels))
    columns = (replace(c, default=math.nan) if c.name == "curve_factor" else c for c in schema.columns)
    return replace(schema, columns=tuple(columns))


@dataclass(frozen=True)
class Series:
    """The schema of a case's table with a row for each period.

    `value` describes all its columns but `period`.

    Examples:
        >>> heat_demand = guc.Series(guc.Column("heat", "MW", default=0), of="heaters")
    """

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
    """The schema of a result's table, with the type of each column that it always has.

    Examples:
        >>> heat_prices = guc.Output({"period": int, "heater": str, "price": float})
    """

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
