"""What differs between the cases of two results, from their tables `case_values`."""

from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.schema import schemas
from guc_pyomo.case.settings import SETTINGS
from guc_pyomo.results.case_values import MEAN, NAME, OF_SETTINGS, ROWS, default_of
from guc_pyomo.tables.schema import Records

KEYS = ["table", "device", "column"]
COLUMNS = [*KEYS, "base", "variant", "change"]
_MOST_ALIKE = 3
"""A summary gives one line to more devices than this, if the same column has changed for them."""


def input_changes(base: pd.DataFrame, variant: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each setting, cell and series that differs, and for each device that only one has."""
    first, second = (table.fillna({"device": "", "text": ""}).set_index(KEYS) for table in (base, variant))
    both = first.add_suffix("_base").join(second.add_suffix("_variant"), how="outer", sort=False)
    both = both.reindex(first.index.append(second.index.difference(first.index, sort=False)))
    is_same = (both["text_base"] == both["text_variant"]) & (
        np.isclose(both["value_base"], both["value_variant"], rtol=1e-12, atol=0, equal_nan=True)
    )
    changed = both[~is_same].reset_index()
    named = changed[changed["column"] == NAME]
    in_one_only = set(zip(named["table"], named["device"], strict=True))
    rows = []
    for table, device, column, *cells in changed.to_numpy().tolist():
        before, after = (_shown(table, column, *cell) for cell in (cells[:2], cells[2:]))
        change = "added" if pd.isna(cells[1]) else "removed" if pd.isna(cells[3]) else "changed"
        if column == NAME:
            rows.append((table, device, "", None, None, change))
        elif (_table_of_devices(table), device) not in in_one_only:
            rows.append(
                (table, device, column, before, after, change if column in (MEAN, ROWS) else "changed")
            )
    return pd.DataFrame(rows, columns=COLUMNS, dtype=object)


def _table_of_devices(table: str) -> str:
    """Return the table whose devices a series or a table of rows belongs to."""
    schema = schemas().get(table)
    if isinstance(schema, Records):
        return schema.columns[0].refers_to or table
    return table if schema is None else schema.of


def _shown(table: str, column: str, value: float, text: Any) -> Any:
    """Return a cell as a person would read it. One that the record lacks has its default, or is None."""
    schema = schemas().get(table)
    setting = SETTINGS.get(column) if table == OF_SETTINGS else None
    if pd.isna(text):
        if setting is not None:
            return setting.default
        value = default_of(schema, column) if isinstance(schema, Records) else np.nan
    elif np.isnan(value):
        return text
    ours = schema.by_name.get(column) if isinstance(schema, Records) else None
    is_flag = (ours is not None and ours.kind == "flag") or (
        setting is not None and isinstance(setting.default, bool)
    )
    return None if np.isnan(value) else bool(value) if is_flag else value


def in_words(changes: pd.DataFrame) -> list[str]:
    """Return a line for each change, or for each group of like changes."""
    lines = []
    for (table, column, change), rows in changes.groupby(["table", "column", "change"], sort=False):
        if len(rows) > _MOST_ALIKE:
            what = f"{column} {change} for" if column and column not in (MEAN, ROWS) else f"{change}"
            lines.append(f"{table}: {what} {len(rows):,} of them{_range_of_factors(rows)}")
            continue
        for device, before, after in rows[["device", "base", "variant"]].to_numpy():
            place = ", ".join(filter(None, ["" if table == OF_SETTINGS else str(table), device, str(column)]))
            if not column:
                lines.append(f"{place}: {change}")
            elif _text(before) == _text(after):
                lines.append(f"{place}: still {_text(before)}, but with other values")
            else:
                lines.append(f"{place}: from {_text(before)} to {_text(after)}")
    return lines


def _range_of_factors(rows: pd.DataFrame) -> str:
    before, after = (pd.to_numeric(rows[side], errors="coerce").astype(float) for side in ("base", "variant"))
    shares = after / before - 1
    if not np.isfinite(shares).all() or (rows["column"] == ROWS).any():
        return ""
    least, most = (f"{share:+.1%}" for share in (shares.min(), shares.max()))
    return f", by {least}" if least == most else f", by {least} to {most}"


def _text(cell: Any) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return "none" if cell is None or cell == "" else f"{cell:,.6g}" if isinstance(cell, float) else str(cell)
