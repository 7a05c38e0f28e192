"""What a dispatch expects: the actual values of its own period, and then the forecast plus the present error.

This is the only way by which the actual case's series reach a dispatch.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.schema import schemas
from guc_pyomo.components.registry import present
from guc_pyomo.data.case import attribute
from guc_pyomo.tables.schema import Series

RULES = (
    *("thermal.commitment", "constraints.lower", "constraints.upper", "price_divisors", "term_weights"),
    *("storage.energy_min", "storage.energy_max", "reservoirs.volume_min", "reservoirs.volume_max"),
)
"""The series that are instructions and not measurements. The actual case's are known in advance."""
OUTAGES = "outages of "
"""Before a table's name, this names the MW that outages leave to its devices."""
UNIT_LIMITS = ("thermal.p_min", "thermal.p_max", f"{OUTAGES}thermal")
_ORDERED = (("renewable_min", "renewable_max"), ("reservoirs.discharge_min", "reservoirs.discharge_max"))

Values = dict[str, np.ndarray]
"""[column, period], by the name of a series."""


class _Pair(NamedTuple):
    columns: pd.Index
    forecast: np.ndarray
    actual: np.ndarray
    least: float
    most: float


class Expectation:
    def __init__(self, forecast: Case, actual: Case, foresees_units: bool = False) -> None:
        """The two cases cover the same hours. With `foresees_units`, the units' actual limits are known."""
        self._pairs: dict[str, _Pair] = {}
        ratio = actual.n_periods // forecast.n_periods
        for name, schema in schemas().items():
            is_given = actual.has(name) or forecast.has(name) or name in UNIT_LIMITS
            if (
                isinstance(schema, Series)
                and name not in RULES
                and schema.value.kind == "number"
                and is_given
            ):
                columns = _columns(actual, name, schema)
                old, new = (_values(case, name, schema, columns) for case in (forecast, actual))
                least = -np.inf if schema.value.signed else 1e-3 * name.endswith("efficiency")
                most = np.inf if schema.value.most is None else schema.value.most
                self._pairs[name] = _Pair(columns, old.repeat(ratio, axis=1), new, least, most)
        for table in (c.table for c in present(actual) if c.has_outages):
            columns = getattr(actual, table).index
            old = forecast.available(table)[getattr(forecast, table).index.get_indexer(columns)]
            self._pairs[OUTAGES + table] = _Pair(
                columns, old.repeat(ratio, axis=1), actual.available(table), 0, np.inf
            )
        self.has_surprises = not all(np.array_equal(*self._pairs[name][1:3]) for name in UNIT_LIMITS)
        """Whether the units' limits differ from the forecast's. It is asked only after a dispatch has
        failed."""
        for name in UNIT_LIMITS if foresees_units else ():
            self._pairs[name] = self._pairs[name]._replace(forecast=self._pairs[name].actual)

    def at(self, now: int, end: int, names: tuple[str, ...] | None = None) -> Values:
        """For the periods from `now` up to `end`, counted from 0."""
        expected = {}
        for name in self._pairs if names is None else names:
            pair = self._pairs[name]
            later = pair.forecast[:, now:end]
            present_ = pair.actual[:, now, None]
            with np.errstate(invalid="ignore"):
                is_right = (later[:, :1] == present_) | (np.isnan(later[:, :1]) & np.isnan(present_))
                error = np.where(is_right, 0.0, present_ - later[:, :1])
                # An outage, or a limit that only one of the two has, is expected to last.
                values = np.where(np.isfinite(error), np.clip(later + error, pair.least, pair.most), present_)
            values[:, :1] = present_
            expected[name] = values
        for least, most in _ORDERED:
            if least in expected and most in expected:
                expected[least] = np.fmin(expected[least], expected[most])
        return expected

    def happened(self, first: int, end: int) -> Values:
        return {name: pair.actual[:, first:end] for name, pair in self._pairs.items()}

    def columns(self, name: str) -> pd.Index:
        return self._pairs[name].columns

    def applied(self, window: Case, values: Values) -> Case:
        """The window with these values in its series."""
        tables = {}
        outages = []
        for name, array in values.items():
            columns = self._pairs[name].columns
            if name.startswith(OUTAGES):
                outages += _outage_rows(name.removeprefix(OUTAGES), columns, array)
                continue
            frame = pd.DataFrame(array.T, window.load.index, columns.rename(None))
            schema = schemas()[name]
            if isinstance(schema, Series) and schema.overlays:  # only the devices whose values change
                own = window.column(schema.of, schema.value.name)[:, None]
                frame = frame.loc[:, ~((array == own) | (np.isnan(array) & np.isnan(own))).all(axis=1)]
            tables[name] = frame
        case = changed(window, tables)
        if outages or window.has("outages"):
            rows = pd.DataFrame(outages, columns=["table", "device", "first", "last", "available"])
            case.outages = rows.astype({"first": int, "last": int, "available": float})
        return case


def _columns(case: Case, name: str, schema: Series) -> pd.Index:
    columns: pd.Index = (
        getattr(case, schema.of).index if schema.overlays else getattr(case, attribute(name)).columns
    )
    return columns


def _values(case: Case, name: str, schema: Series, columns: pd.Index) -> np.ndarray:
    if schema.overlays:
        rows = getattr(case, schema.of).index.get_indexer(columns)
        values = case.values(schema.of, schema.value.name).astype(float)
        return np.vstack([values, np.full((1, case.n_periods), np.nan)])[rows]
    frame = getattr(case, attribute(name))
    if name == "load" and not case.has_network:  # the two cases may head their one column differently
        return np.asarray(
            frame.to_numpy(dtype=float).sum(axis=1)[None] * (np.arange(len(columns)) == 0)[:, None]
        )
    return np.asarray(frame.reindex(columns=columns, fill_value=0.0).to_numpy(dtype=float).T)


def _outage_rows(table: str, devices: pd.Index, available: np.ndarray) -> list[tuple[object, ...]]:
    rows = []
    for i in np.flatnonzero(np.isfinite(available).any(axis=1)).tolist():
        mw = available[i]
        ends = np.r_[0, np.flatnonzero(mw[1:] != mw[:-1]) + 1, len(mw)].tolist()
        rows += [(table, devices[i], a + 1, b, mw[a]) for a, b in pairwise(ends) if mw[a] < np.inf]
    return list(rows)
