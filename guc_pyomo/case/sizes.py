"""A case in which the candidates have been built, at given sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.schema import is_built_in, schemas
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.data.case import AnyCase, CaseData, attribute
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.schema import Records, Series
from guc_pyomo.tables.spelling import Names
from guc_pyomo.validator.candidates import stated_sizes

_SIZED_UNITS = ("MW", "MWh", "MVAr")
_NO_LIMITS = ("storage.inflow",)
"""The series in those units that a size leaves as they are."""
_LIMITS_ELSEWHERE = {"outages": "available", "reliability": "available", "reserve_providers": "reserve_max"}
"""The further limits of a device, in the tables that name it by `table` and `device`."""


def refuse_candidates(case: CaseData, study: str) -> None:
    """Raise a CaseError if the case still has sizes to choose."""
    if has_candidates(case):
        raise CaseError(
            f"candidates: {study} cannot choose sizes. Solve a case for them, and then give it "
            "case.with_sizes(result)"
        )


def as_sized_in(case: AnyCase, result: ResultData) -> AnyCase:
    """Return the case with each candidate's limits at its size in a result, against which that is checked.

    It keeps the table of candidates, for their costs. A size that the result lacks counts as 1.
    """
    if not has_candidates(case):
        return case
    sizes = np.nan_to_num(stated_sizes(case.candidates, result.sizes), nan=1.0)
    sized = object.__new__(type(case))
    vars(sized).update(vars(case) | _tables_at(case, sizes))
    return sized


def with_sizes(case: AnyCase, sizes: Any) -> AnyCase:
    """Return the ordinary case that has these sizes: those of a result, or a mapping from the names."""
    if not has_candidates(case):
        raise CaseError("candidates: the case has none, so there is nothing to size")
    rows = case.candidates
    table = (
        _table_of(case, sizes) if isinstance(sizes, Mapping | pd.Series) else getattr(sizes, "sizes", None)
    )
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"with_sizes takes a result, or sizes by name, not {type(sizes).__name__}")
    numbers = stated_sizes(rows, table)
    is_part_of_unit = (rows["table"] == "thermal").to_numpy() & (numbers != 0) & (numbers != 1)
    if (is_wrong := ~(numbers >= 0) | is_part_of_unit).any():
        raise CaseError(
            f"candidates: {quoted(name)} needs a size of {'0 or 1' if kind == 'thermal' else '0 or more'}"
            for kind, name in rows.loc[is_wrong, ["table", "device"]].to_numpy()
        )
    return case.replace(candidates=None, **_tables_at(case, numbers))


def _table_of(case: CaseData, sizes: Mapping[str, float] | pd.Series) -> pd.DataFrame:
    known = Names(case.candidates["device"])
    given = dict(sizes)
    if unknown := [str(name) for name in given if not known.find(str(name))]:
        raise CaseError(f"candidates: has no {quoted(name)}{known.hint(name)}" for name in unknown)
    return pd.DataFrame({"device": [known.find(str(name)) for name in given], "size": list(given.values())})


def _tables_at(case: CaseData, sizes: np.ndarray) -> dict[str, pd.DataFrame]:
    """Return the tables that these sizes change, by attribute. A unit of size 0 is out for good."""
    rows = case.candidates
    changed = dict[str, pd.DataFrame]()
    is_unit = (rows["table"] == "thermal").to_numpy()
    for table in rows["table"][~is_unit].unique():
        is_own = (rows["table"] == table).to_numpy()
        factors = pd.Series(sizes[is_own], rows["device"][is_own].to_numpy())
        changed |= _own_tables_at(case, table, factors)
        for name, column in _LIMITS_ELSEWHERE.items():
            if case.has(name) and is_built_in(name) and column not in case.own_columns.get(name, ()):
                frame = changed.get(name, getattr(case, name))
                own = frame["device"].map(factors).where(frame["table"] == table).astype(float).fillna(1.0)
                changed[name] = frame.assign(**{column: frame[column] * own})
    if len(unbuilt := rows["device"][is_unit & (sizes < 0.5)]):
        whole_horizon = {"first": 1, "last": case.n_periods, "available": 0.0, "table": "thermal"}
        more = pd.DataFrame({"device": unbuilt, **whole_horizon, "scenario": "", "forced": False})
        earlier = [changed.get("outages", case.outages)] if case.has("outages") else []
        changed["outages"] = pd.concat([*earlier, more], ignore_index=True)
    return changed


def _own_tables_at(case: CaseData, table: str, factors: pd.Series) -> dict[str, pd.DataFrame]:
    """Return a table of devices and its series, with the limits multiplied by the devices' factors."""
    schema = case.schema(table)
    assert isinstance(schema, Records)
    devices = getattr(case, table)
    by_row = factors.reindex(devices.index, fill_value=1.0)
    limits = [column.name for column in schema.columns if column.unit in _SIZED_UNITS]
    limits = [name for name in limits if name in devices and name not in case.own_columns.get(table, ())]
    changed = {table: devices.assign(**{name: devices[name] * by_row for name in limits})}
    for name, series in schemas().items():
        is_limit = isinstance(series, Series) and series.of == table and series.value.unit in _SIZED_UNITS
        if is_limit and name not in _NO_LIMITS and case.has(name):
            frame = getattr(case, name)
            changed[attribute(name)] = frame * factors.reindex(frame.columns, fill_value=1.0).to_numpy()
    return changed
