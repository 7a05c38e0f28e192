"""What a dispatch expects: the actual values of its own period, and then the forecast plus the present error.

This is the only way by which the actual case's series and outages reach a dispatch.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.schema import schemas
from guc_pyomo.components.levels import overlay
from guc_pyomo.components.registry import present
from guc_pyomo.components.thermal.holds import holds_of
from guc_pyomo.data.case import attribute
from guc_pyomo.simulation.real_time.interpolation import interpolated, moves_in_steps
from guc_pyomo.tables.schema import Series

RULES = (
    *("constraints.lower", "constraints.upper", "price_divisors", "term_weights"),
    *("storage.energy_min", "storage.energy_max", "reservoirs.volume_min", "reservoirs.volume_max"),
)
"""The series that are instructions and not measurements. The actual case's are known in advance."""
PLANNED = "planned outages of "
FORCED = "forced outages of "
"""Before a table's name, these name the MW that such outages leave to its devices."""
PLANNED_LIMITS = ("thermal.p_min", "thermal.p_max", f"{PLANNED}thermal")
UNIT_LIMITS = (*PLANNED_LIMITS, f"{FORCED}thermal")
MEMORY_HOURS = 24
"""How far back a dispatch looks, to tell whether a series moves in steps."""
_ORDERED = (("renewable_min", "renewable_max"), ("reservoirs.discharge_min", "reservoirs.discharge_max"))

Values = dict[str, np.ndarray]
"""[column, period], by the name of a series."""


class _Pair(NamedTuple):
    """One series in both cases. The arrays are [column, period], in the actual case's periods."""

    columns: pd.Index
    forecast: np.ndarray
    actual: np.ndarray
    least: float = 0.0
    most: float = np.inf
    smooth: np.ndarray | None = None
    in_steps: np.ndarray | None = None
    """If the forecast is interpolated: the curve, and where the steps are expected all the same."""

    def expected(self, now: int, end: int, lasts: int) -> np.ndarray:
        """Return the values from `now` up to `end`. The present error is expected to last up to `lasts`."""
        later = self.forecast[:, now:end]
        if self.smooth is not None and self.in_steps is not None:
            later = np.where(self.in_steps[:, now, None], later, self.smooth[:, now:end])
        present = self.actual[:, now, None]
        with np.errstate(invalid="ignore"):
            is_right = (later[:, :1] == present) | (np.isnan(later[:, :1]) & np.isnan(present))
            error = np.where(is_right, 0.0, present - later[:, :1])
            shifted = np.clip(later + error * (np.arange(now, end) < lasts), self.least, self.most)
        # A limit that only one of the two cases has is expected to last.
        values = np.where(np.isfinite(error), shifted, present)
        values[:, :1] = present
        return values

    def expected_outages(self, now: int, end: int) -> np.ndarray:
        """An unforeseen outage is expected to last. One that has not come is taken to be called off."""
        later = self.forecast[:, now:end]
        present = self.actual[:, now, None]
        is_surprise = present != later[:, :1]
        is_same_stretch = np.logical_and.accumulate(later == later[:, :1], axis=1)
        return np.where(is_surprise, np.where(is_same_stretch, present, np.minimum(later, present)), later)


class Expectation:
    """For one step. Its periods are the actual case's, counted from 0 at the step's beginning."""

    def __init__(self, forecast: Case, actual: Case, done: int, periods: int, lasts: int) -> None:
        """The cases are whole, and `done` periods of the actual one are past.

        It covers `periods`. An error is expected to last for the first `lasts` of them.
        """
        ratio = actual.n_periods // forecast.n_periods
        memory = ceil(MEMORY_HOURS / forecast.period_hours)
        # The curve in a period depends on the periods on both sides.
        first = max(0, done // ratio - memory - 1)
        last = min(forecast.n_periods, ceil((done + periods) / ratio) + 1)
        forecast = forecast.window(first + 1, last)
        actual = actual.window(first * ratio + 1, last * ratio)
        self.periods = periods
        self._past = done - first * ratio
        self._lasts = self._past + lasts
        self._pairs = dict(_series(forecast, actual, ratio * memory)) | dict(_outages(forecast, actual))

    @property
    def has_surprises(self) -> bool:
        """Whether the units have limits or planned outages that the forecast lacks."""
        pairs = (self._pairs[name] for name in PLANNED_LIMITS if name in self._pairs)
        return not all(np.array_equal(pair.forecast, pair.actual) for pair in pairs)

    def forced_outages_change(self, now: int) -> bool:
        """Return whether a forced outage begins or ends with this period, which is not the step's first."""
        t = self._past + now
        forced = (pair.actual for name, pair in self._pairs.items() if name.startswith(FORCED))
        return any(not np.array_equal(mw[:, t - 1 : t], mw[:, t : t + 1]) for mw in forced)

    def foresee_planned_limits(self) -> None:
        """Take those as known from now on. A forced outage is never foreseen."""
        for name in PLANNED_LIMITS:
            if name in self._pairs:
                self._pairs[name] = self._pairs[name]._replace(forecast=self._pairs[name].actual)

    def at(self, now: int, end: int, names: Collection[str] | None = None) -> Values:
        """Return what is expected in period `now` of the periods up to `end`."""
        now += self._past
        end += self._past
        expected = {
            name: pair.expected_outages(now, end)
            if name.startswith((PLANNED, FORCED))
            else pair.expected(now, end, self._lasts)
            for name, pair in self._pairs.items()
            if names is None or name in names
        }
        for least, most in _ORDERED:
            if least in expected and most in expected:
                expected[least] = np.fmin(expected[least], expected[most])
        return expected

    def columns(self, name: str) -> pd.Index:
        return self._pairs[name].columns

    def applied(self, window: Case, values: Values) -> Case:
        """Return the window with these values in its series, and with no outages but these."""
        tables = {}
        outages = []
        for name, array in values.items():
            columns = self._pairs[name].columns
            if name.startswith((PLANNED, FORCED)):
                table = name.removeprefix(PLANNED).removeprefix(FORCED)
                outages += [(table, *row, name.startswith(FORCED)) for row in _stretches(columns, array)]
            else:
                tables[name] = _frame(window, name, columns, array)
        case = changed(window, tables)
        if outages or window.has("outages"):
            types = {
                "table": str,
                "device": str,
                "first": int,
                "last": int,
                "available": float,
                "forced": bool,
            }
            case.outages = pd.DataFrame(outages, columns=list(types)).astype(types).assign(scenario="")
            case.own_columns = {name: own for name, own in case.own_columns.items() if name != "outages"}
        return _without_impossible_commitment(case)


def with_forecast_of(tables: Collection[str], forecast: Case, actual: Case) -> Case:
    """Return the actual case with the forecast's measurements and outages for the devices of these tables."""
    ratio = actual.n_periods // forecast.n_periods
    frames = {}
    for name, schema in _measured(forecast, actual):
        if schema.of in tables:
            columns = _columns(actual, name, schema)
            values = _values(forecast, name, schema, columns).repeat(ratio, axis=1)
            frames[name] = _frame(actual, name, columns, values)
    case = changed(actual, frames)
    rows = forecast.outages
    case.outages = rows.assign(first=(rows["first"] - 1) * ratio + 1, last=rows["last"] * ratio)
    return case


def _measured(forecast: Case, actual: Case) -> Iterator[tuple[str, Series]]:
    for name, schema in schemas().items():
        is_number = isinstance(schema, Series) and schema.value.kind == "number"
        if is_number and name not in RULES and (actual.has(name) or forecast.has(name)):
            assert isinstance(schema, Series)
            yield name, schema


def _series(forecast: Case, actual: Case, memory: int) -> Iterator[tuple[str, _Pair]]:
    ratio = actual.n_periods // forecast.n_periods
    for name, schema in _measured(forecast, actual):
        columns = _columns(actual, name, schema)
        old, new = (_values(case, name, schema, columns) for case in (forecast, actual))
        least = -np.inf if schema.value.signed else 1e-3 * name.endswith("efficiency")
        pair = _Pair(columns, old.repeat(ratio, axis=1), new, least, schema.value.most)
        # Power and water flow smoothly. Prices, and the ratings of units and lines, change in steps.
        is_flow = schema.value.unit in ("MW", "m3/s") and schema.of not in ("thermal", "lines")
        if ratio > 1 and is_flow and np.isfinite(old).all() and np.isfinite(new).all():
            smooth = interpolated(old, ratio)
            pair = pair._replace(smooth=smooth, in_steps=moves_in_steps(pair.forecast, smooth, new, memory))
        yield name, pair


def _outages(forecast: Case, actual: Case) -> Iterator[tuple[str, _Pair]]:
    ratio = actual.n_periods // forecast.n_periods
    for table in (c.table for c in present(actual) if c.has_outages and actual.has(c.table)):
        if not any((case.outages["table"] == table).any() for case in (forecast, actual)):
            continue
        columns = getattr(actual, table).index
        rows = getattr(forecast, table).index.get_indexer(columns)
        for kind, is_forced in ((PLANNED, False), (FORCED, True)):
            old = forecast.available(table, is_forced)[rows].repeat(ratio, axis=1)
            yield kind + table, _Pair(columns, old, actual.available(table, is_forced))


def _columns(case: Case, name: str, schema: Series) -> pd.Index:
    if name == "load":
        return pd.Index(case.bus_names)
    columns: pd.Index = (
        getattr(case, schema.of).index if schema.overlays else getattr(case, attribute(name)).columns
    )
    return columns


def _values(case: Case, name: str, schema: Series, columns: pd.Index) -> np.ndarray:
    if schema.overlays:
        rows = getattr(case, schema.of).index.get_indexer(columns)
        values = case.values(schema.of, schema.value.name).astype(float)
        return np.vstack([values, np.full((1, case.n_periods), np.nan)])[rows]
    frame = case.bus_load if name == "load" else getattr(case, attribute(name))
    return np.asarray(frame.reindex(columns=columns, fill_value=0.0).to_numpy(dtype=float).T)


def _frame(case: Case, name: str, columns: pd.Index, values: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame(values.T, case.load.index, columns.rename(None))
    schema = schemas()[name]
    if not (isinstance(schema, Series) and schema.overlays):
        return frame
    own = case.column(schema.of, schema.value.name)[:, None]
    return frame.loc[:, ~((values == own) | (np.isnan(values) & np.isnan(own))).all(axis=1)]


def _stretches(devices: pd.Index, available: np.ndarray) -> Iterator[tuple[object, int, int, float]]:
    """Yield the device, the first and last period, and the MW of each outage in an array [device, period]."""
    for i in np.flatnonzero(np.isfinite(available).any(axis=1)).tolist():
        mw = available[i]
        ends = np.r_[0, np.flatnonzero(mw[1:] != mw[:-1]) + 1, len(mw)].tolist()
        yield from ((devices[i], a + 1, b, mw[a]) for a, b in pairwise(ends) if mw[a] < np.inf)


def _without_impossible_commitment(case: Case) -> Case:
    """An outage that is only expected to last must not contradict an instruction to run afterwards."""
    if not case.has("thermal.commitment"):
        return case
    commitment = case.values("thermal", "commitment")
    is_impossible = (commitment == 1) & holds_of(case).is_out
    is_impossible[:, 0] = False
    commitment[is_impossible] = np.nan
    return changed(case, overlay(case, "thermal", "commitment", is_impossible.any(axis=1), commitment))
