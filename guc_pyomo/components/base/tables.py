"""A component's names, and its tables in a case."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.errors import Findings
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import BUS, CATEGORY, NAME, Column, Records, Schema
from guc_pyomo.tables.wording import counted

Frames = dict[str, pd.DataFrame]


class ComponentTables:
    """What a kind of device is called, and how its input is read and checked."""

    name: ClassVar[str]
    """Of its table in the case, and of its table in the result."""
    device: ClassVar[str]
    """What one of them is called."""
    columns: ClassVar[tuple[Column, ...]] = ()
    """Of its table, beside name, bus and category."""
    variables: ClassVar[tuple[str, ...]] = ()
    """Of each device's block, by period. They are the columns of its result."""
    injection: ClassVar[Mapping[str, float]] = {}
    """The variables to draw in the dispatch plot: +1 for MW supplied, -1 for MW drawn."""
    has_outages: ClassVar[bool] = False
    offers_reserve: ClassVar[bool] = False
    always: ClassVar[bool] = False
    """Built and checked even if its table has no rows."""
    since: ClassVar[int] = 2
    colour: ClassVar[str | None] = None

    # These follow from `name` and `device`, unless a class sets them.
    table: ClassVar[str]
    """Its devices in the case."""
    output: ClassVar[str]
    """Their schedule in the result."""
    family: ClassVar[str]
    """Their blocks in the model."""
    key: ClassVar[str]
    """The column of their names in the result."""
    kind: ClassVar[str]
    """Their kind in `result.limits`."""
    title: ClassVar[str]

    def __init_subclass__(cls) -> None:
        stated = dict(vars(cls))
        if "name" in stated:
            device = cls.device = getattr(cls, "device", cls.name)
            defaults = {
                "table": cls.name,
                "output": cls.name,
                "title": cls.name.replace("_", " ").capitalize(),
            }
            for name, value in (defaults | dict.fromkeys(("family", "key", "kind"), device)).items():
                setattr(cls, name, stated.get(name, value))

    def tables(self) -> dict[str, Schema]:
        return {self.table: self.records(NAME, BUS, *self.columns)}

    def records(self, *columns: Column, only_by_period: tuple[Column, ...] = ()) -> Records:
        """Its table of devices, with these columns and a category."""
        return Records(
            (*columns, CATEGORY),
            noun=self.device,
            only_by_period=only_by_period,
            has_outages=self.has_outages,
            offers_reserve=self.offers_reserve,
            since=self.since,
        )

    def check_tables(self, reading: Reading) -> None:
        """Refuse cells that contradict each other. Each cell's own range has been checked."""

    def warn_of_case(self, case: CaseData, found: Findings) -> None:
        """Note what is doubtful in a case that has passed its checks."""

    def needs_format_3(self, case: CaseData) -> list[str]:
        """What the case states in the columns of an older format, but that format would have refused."""
        return []

    def describe(self, case: CaseData) -> list[str]:
        return [counted(len(case.names(self.table)), self.device)] if case.has(self.table) else []

    def capacity(self, case: CaseData) -> float:
        """The MW that all its devices can supply, where that is worth showing."""
        return 0.0
