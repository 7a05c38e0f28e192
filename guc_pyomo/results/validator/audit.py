"""The record of broken limits, and a result's long tables as arrays of device by period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...case.errors import printable

TOLERANCE = {"MW": 1e-3, "m3/s": 1e-3, "hm3": 1e-5, "periods": 0.0, "": 1e-6}
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Violation:
    """One broken limit. `name` is "" and `period` is None where it concerns no one device or period."""

    kind: str
    name: str
    period: int | None
    amount: float
    cause: str

    def __str__(self) -> str:
        place = ", ".join(filter(None, ["" if self.period is None else f"period {self.period}", self.name]))
        return printable(f"{place}: {self.cause}" if place else self.cause)


@dataclass(frozen=True)
class Validation:
    """The schedule's cost under the exact model (NaN if it is incomplete), and every limit that it breaks."""

    cost: float
    violations: list[Violation]

    @property
    def ok(self) -> bool:
        return not self.violations

    def __str__(self) -> str:
        if self.ok:
            return f"The schedule keeps every limit, and costs {self.cost:,.10g}."
        count = len(self.violations)
        lines = [f"{count} violation{'s' * (count > 1)}:", *(f"- {v}" for v in self.violations[:_MOST_SHOWN])]
        if count > _MOST_SHOWN:
            lines.append(f"- and {count - _MOST_SHOWN} more")
        return "\n".join(lines)


class Audit:
    """Checks on one kind of device. Arrays have a row for each name and a column for each period."""

    def __init__(self, names: Sequence[str] | pd.Index, n_periods: int, violations: list[Violation]) -> None:
        self.names: pd.Index = pd.Index(np.asarray(names, dtype=object), dtype=object)
        self.n_periods = n_periods
        self.violations = violations

    def limit(
        self, kind: str, excess: np.ndarray, cause: str, unit: str = "MW", first_period: int = 1
    ) -> None:
        """Record where `excess` is past the tolerance. NaN, which stands for no limit, never is."""
        broken = excess > TOLERANCE[unit] * (1 + 1e-6)
        if broken.any():
            for row, column in np.argwhere(broken).tolist():
                amount = float(excess[row, column])
                text = f"{cause} by {amount:.6g} {unit[:-1] if (amount, unit) == (1, 'periods') else unit}"
                self.violations.append(
                    Violation(kind, self.names[row], column + first_period, amount, text.rstrip())
                )

    def arrays(self, frame: pd.DataFrame, table: str, key: str, columns: Sequence[str]) -> list[np.ndarray]:
        """The columns of a long table, with NaN (and a violation) wherever it gives no number."""
        shape = (len(self.names), self.n_periods)
        arrays = [np.full(shape, np.nan) for _ in columns]
        if missing := [name for name in ("period", key, *columns) if name not in frame]:
            self._note("missing", "", None, f"the table {table} has no column {', '.join(missing)}")
            return arrays
        if frame.empty and not len(self.names):
            return arrays
        rows = self.names.get_indexer(pd.Index(frame[key], dtype=object))
        periods = _floats(frame["period"])
        known = (rows >= 0) & (periods >= 1) & (periods <= self.n_periods) & (periods == np.round(periods))
        for i in np.flatnonzero(~known).tolist():
            cause = f"the table {table} has a row for period {periods[i]:g}, but the case has no such "
            self._note("unknown", str(frame[key].iloc[i]), None, cause + (key if rows[i] < 0 else "period"))
        cells = rows[known] * self.n_periods + periods[known].astype(int) - 1
        counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        self._note_all("missing", counts == 0, f"the table {table} has no row")
        self._note_all("duplicate", counts > 1, f"the table {table} has more than one row")
        for name, array in zip(columns, arrays, strict=True):
            array.ravel()[cells] = _floats(frame[name])[known]
            unusable = ~np.isfinite(array)
            self._note_all("not_finite", unusable & (counts > 0), f"{name} in {table} is not a finite number")
            array[unusable] = np.nan
        return arrays

    def _note(self, kind: str, name: str, period: int | None, cause: str) -> None:
        self.violations.append(Violation(kind, name, period, np.nan, cause))

    def _note_all(self, kind: str, where: np.ndarray, cause: str) -> None:
        if where.any():
            for row, column in np.argwhere(where).tolist():
                self._note(kind, self.names[row], column + 1, cause)


def _floats(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def parameter(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column of a case's table, shaped to broadcast over periods."""
    return table[name].to_numpy(dtype=float)[:, None]


def otherwise(values: np.ndarray, default: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), default, values)


def previous(values: np.ndarray, initial: np.ndarray) -> np.ndarray:
    """Each period's value in the period before."""
    return np.hstack([initial, values[:, :-1]])
