"""All the tables that a case may have: those of each component, their by-period tables, and outages."""

from dataclasses import replace
from functools import lru_cache
from math import nan

import numpy as np
import pandas as pd

from guc_pyomo.case.outages import OUTAGES
from guc_pyomo.case.reliability import RELIABILITY
from guc_pyomo.components.component import Component
from guc_pyomo.components.registry import outside_components, registered
from guc_pyomo.data.case import attribute
from guc_pyomo.tables.schema import NAME, Column, Records, Schema, Series
from guc_pyomo.tables.spelling import Names

PRICE_DIVISORS = Series(Column("divisor", default=1), always=("divisor",), since=3)
"""For a case whose costs include a weight for each period: what a result's prices are divided by."""


SCENARIOS = Records((NAME, Column("probability", percent=True)), noun="scenario", since=3)


def schemas() -> dict[str, Schema]:
    """By name, the load first."""
    return _schemas(registered())


@lru_cache(maxsize=4)
def _schemas(components: tuple[Component, ...]) -> dict[str, Schema]:
    tables = {name: schema for component in components for name, schema in component.tables().items()}
    by_period = {
        f"{name}.{column.name}": Series(
            replace(column, default=nan, required=False),
            of=name,
            overlays=True,
            since=max(column.by_period_since, column.since, schema.since),
        )
        for name, schema in tables.items()
        if isinstance(schema, Records)
        for column in schema.by_period
    }
    return {
        "load": tables["load"],
        **tables,
        "outages": OUTAGES,
        "reliability": tables.get("reliability", RELIABILITY),
        "price_divisors": PRICE_DIVISORS,
        "scenarios": tables.get("scenarios", SCENARIOS),
        **by_period,
    }


def is_built_in(table: str) -> bool:
    """False for a table whose name an outside component has taken, as it could in an earlier release."""
    return not any(table in component.tables() for component in outside_components()) and table in schemas()


def attributes() -> dict[str, str]:
    """The table that each attribute holds."""
    return _attributes(registered())


@lru_cache(maxsize=4)
def _attributes(components: tuple[Component, ...]) -> dict[str, str]:
    return {attribute(table): table for table in _schemas(components)}


def table_named(typed: str) -> str | None:
    """The table that a file or worksheet of this name holds."""
    return attributes().get(Names(attributes()).find(attribute(typed)) or "")


def stated_columns(schema: Series, frame: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that hold only their default."""
    if schema.value.required:
        return frame
    says = (frame.notna() if schema.overlays else frame != schema.value.default).to_numpy().any(axis=0)
    return frame if says.all() else frame.iloc[:, np.flatnonzero(says)]
