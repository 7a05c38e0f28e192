"""Joining the scenarios of another tool, each of which has been read as an ordinary case."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from guc_pyomo.case.horizon import changed
from guc_pyomo.case.model import Case
from guc_pyomo.case.scenarios import combined
from guc_pyomo.case.schema import schemas
from guc_pyomo.components.levels import overlay
from guc_pyomo.tables.schema import Records


def as_scenarios(cases: Mapping[str, Case], weights: Mapping[str, float]) -> Case:
    """Return one case with these scenarios, and with the warnings of all of them.

    Scenarios share their tables of devices. So a value that differs there, and that may change by period,
    moves into the table by period.
    """
    own = list(cases.values())
    for table, schema in schemas().items():
        is_shared = all(case.names(table) == own[0].names(table) for case in own)
        if isinstance(schema, Records) and schema.is_named and own[0].has(table) and is_shared:
            for column in (
                column for column in schema.columns if column.by_period and column.kind == "number"
            ):
                own = _with_common_column(own, table, column.name)
    warnings = list(dict.fromkeys(warning for case in own for warning in case.warnings))
    own[0] = changed(own[0], {})
    own[0].warnings = warnings
    case = combined(dict(zip(cases, own, strict=True)), weights)
    case.warnings = list(dict.fromkeys([*warnings, *case.warnings]))
    return case


def _with_common_column(cases: list[Case], table: str, column: str) -> list[Case]:
    """Give a column the same values in every case, and keep each case's own in its table by period."""
    stated = np.array([case.column(table, column) for case in cases])
    differs = ((stated != stated[0]) & ~(np.isnan(stated) & np.isnan(stated[0]))).any(axis=0)
    if not differs.any():
        return cases
    # The table keeps the widest limits. A blank by period falls back on the table, so a blank there wins.
    common = stated.min(axis=0) if column.endswith(("_min", "lower")) else stated.max(axis=0)
    made = []
    for case in cases:
        devices: pd.DataFrame = getattr(case, table).assign(**{column: common})
        made.append(
            changed(
                case, {table: devices} | overlay(case, table, column, differs, case.values(table, column))
            )
        )
    return made
