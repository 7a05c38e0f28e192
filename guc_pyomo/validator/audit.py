"""The record of broken limits, and a result's long tables as arrays of device by period."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.errors import printable

TOLERANCE = {"MW": 1e-3, "MWh": 1e-3, "m3/s": 1e-3, "hm3": 1e-5, "periods": 0.0, "": 1e-6}
TOLERANCE |= {"MVAr": 1e-3, "MVA": 1e-3, "p.u.": 1e-6, "deg": 1e-4}
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Violation:
    """One broken limit. `name` is "" and `period` is None where it concerns no one device or period.

    Attributes:
        kind: The limit, such as "ramp_up".
        name: The device.
        period: The period, counted from 1.
        amount: By how much the limit is broken.
        cause: The same in a sentence.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case)
        >>> result.cost += 100
        >>> guc.validate(case, result).violations[0].kind
        'cost'
    """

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
    """The schedule's cost under the exact model (NaN if it is incomplete), and every limit that it breaks.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> check = guc.validate(case, guc.solve(case))
        >>> check.ok, check.violations
        (True, [])
    """

    cost: float
    violations: list[Violation]

    @property
    def ok(self) -> bool:
        """Whether the schedule breaks no limit."""
        return not self.violations

    def __str__(self) -> str:
        if self.ok:
            return f"The schedule keeps every limit, and costs {self.cost:,.10g}."
        count = len(self.violations)
        lines = [f"{count} violation{'s' * (count > 1)}:", *(f"- {v}" for v in self.violations[:_MOST_SHOWN])]
        if count > _MOST_SHOWN:
            lines.append(f"- and {count - _MOST_SHOWN} more")
        return "\n".join(lines)


class Charge(NamedTuple):
    """One kind of cost of the devices of one table."""

    table: str
    kind: str
    amounts: np.ndarray
    """[device, period]"""


class Injection(NamedTuple):
    table: str
    buses: np.ndarray
    """[device]: the number of its bus."""
    power: np.ndarray


class UnitUse(NamedTuple):
    starts: np.ndarray
    stops: np.ndarray
    fuel: np.ndarray
    """The amount burnt in the period, starts included. It is 0 for a unit that names no fuel."""
    co2: np.ndarray
    costs: dict[str, np.ndarray]
    """By kind."""


class Ledger:
    """What the devices checked so far bring to the system, and the limits that they break."""

    def __init__(
        self, case: CaseData, result: Any, only_costs: bool = False, is_unfinished: bool = False
    ) -> None:
        """`only_costs` skips the slow checks.

        `is_unfinished` says that the horizon goes on after the case's.
        """
        self.case = case
        self.result = result
        self.only_costs = only_costs
        self.is_unfinished = is_unfinished
        self.charges: list[Charge] = []
        self.injections: list[Injection] = []
        self.unit_use: UnitUse | None = None
        self.violations: list[Violation] = []
        self.buses = pd.Index(case.bus_names, dtype=object)
        self.supply = np.zeros((len(self.buses), case.n_periods))
        self.unit_costs = self.final_volumes = self.hydro_power = np.zeros(0)
        self.curtailed = np.zeros((0, case.n_periods))
        """[renewable, period]: the MW that it could have given, and did not."""
        self.offline_room = np.zeros((1, 1))
        """[unit, period]: the reserve that each thermal unit can give because it is off."""
        self.is_off = np.zeros((1, 1), bool)
        """[unit, period]"""
        self.headroom: dict[tuple[str, str], np.ndarray] = {}
        """By table and direction: the most reserve that each device can give."""


class Audit:
    """Checks on one kind of device. Arrays have a row for each name and a column for each period."""

    def __init__(
        self, ledger: Ledger, table: str = "", output: str = "", key: str = "", names: Any = None
    ) -> None:
        """The devices are those of the case's `table`. The result's `output` names them under `key`."""
        self.ledger = ledger
        self._table = table
        self._output = output
        self._key = key
        self.names: pd.Index = pd.Index(ledger.case.names(table) if names is None else names, dtype=object)
        self.n_periods = ledger.case.n_periods
        self.violations = ledger.violations

    def column(self, name: str, default: float = np.nan) -> np.ndarray:
        """[device, 1]: a column of the case's table."""
        case = self.ledger.case
        frame = getattr(case, self._table)
        if name not in frame or name in case.own_columns.get(self._table, ()):
            return np.full((len(self.names), 1), default)
        return otherwise(parameter(frame, name), default)

    def values(self, name: str, default: float = np.nan) -> np.ndarray:
        """A column with its changes by period; [device, 1] if it has none."""
        case = self.ledger.case
        usual = self.column(name, default)
        if not case.has(f"{self._table}.{name}"):
            return usual
        return otherwise(self.series(getattr(case, f"{self._table}.{name}")), usual)

    def series(self, frame: pd.DataFrame) -> np.ndarray:
        """A table by period of the case, with NaN for the devices that it lacks."""
        columns = pd.Index(frame.columns, dtype=object).get_indexer(self.names)
        return np.vstack([frame.to_numpy(dtype=float).T, np.full(len(frame), np.nan)])[columns]

    @cached_property
    def available(self) -> np.ndarray:
        """The MW that outages leave, inf if there is none; [device, 1] if the case has no outages."""
        return self._left_by_outages(only_forced=False)

    @cached_property
    def left_by_forced(self) -> np.ndarray:
        """As `available`, for the forced outages alone."""
        return self._left_by_outages(only_forced=True)

    def _left_by_outages(self, only_forced: bool) -> np.ndarray:
        case = self.ledger.case
        if not case.has("outages"):
            return np.full((len(self.names), 1), np.inf)
        left = np.full((len(self.names), self.n_periods), np.inf)
        counts = case.outages["table"].to_numpy() == self._table
        if only_forced:
            has_column = "forced" in case.outages and "forced" not in case.own_columns.get("outages", ())
            counts &= case.outages["forced"].to_numpy(dtype=bool) if has_column else False
        ours = case.outages[counts].sort_values("available", ascending=False)
        for device, first, last, mw in ours[["device", "first", "last", "available"]].to_numpy():
            left[self.names.get_loc(device), first - 1 : last] = mw
        return left

    @cached_property
    def trips(self) -> np.ndarray:
        """[unit, period]: whether a forced outage leaves a thermal unit too little to run."""
        trips = (self.left_by_forced == 0) | (self.left_by_forced < self.values("p_min"))
        return np.broadcast_to(trips, (len(self.names), self.n_periods))

    def inject(self, power: np.ndarray, bus: str = "bus") -> None:
        """Add these MW to the balance of each device's bus, which is in that column of its table."""
        case = self.ledger.case
        supply = self.ledger.supply
        buses = self.buses(bus) if case.has_network and len(power) else np.zeros(len(power), int)
        self.ledger.injections.append(Injection(self._table, buses, power))
        if not case.has_network:
            supply += power.sum(axis=0)
        else:
            np.add.at(supply, buses, power)

    def charge(self, kind: str, amounts: np.ndarray) -> float:
        """Record a cost [device, period] of this kind, such as "variable", for the accounts.

        Returns its sum.
        """
        self.ledger.charges.append(Charge(self._table or self._output, kind, amounts))
        return float(amounts.sum())

    def buses(self, column: str) -> np.ndarray:
        return positions(self.ledger.buses, getattr(self.ledger.case, self._table)[column])

    def offer_reserve(self, direction: str, *limits: np.ndarray) -> None:
        """Each device's awards in this direction have to keep within all of `limits`. NaN is no limit."""
        most = np.maximum(reduce(np.fmin, limits), 0)
        self.ledger.headroom[self._table, direction] = np.broadcast_to(
            most, (len(self.names), self.n_periods)
        )

    def within(self, name: str, values: np.ndarray, lower: Any, upper: Any, unit: str = "MW") -> None:
        """Record values outside the columns `name`_min and `name`_max."""
        self.limit(f"{name}_min", lower - values, f"{name} is below {name}_min", unit)
        self.limit(f"{name}_max", values - upper, f"{name} exceeds {name}_max", unit)

    def final_level(self, level: str, shortfall: np.ndarray, unit: str) -> float:
        """Record a shortfall [device, 1] below `level`_final, as a cost if it has a price. Returns that."""
        price = self.column(f"{level}_final_price")
        name = f"{level}_final"
        self.limit(name, np.isnan(price) * shortfall, f"{level} is below {name}", unit, self.n_periods)
        if np.isnan(price).all() or self.ledger.is_unfinished:
            return 0.0
        amounts = np.zeros((len(self.names), self.n_periods))
        amounts[:, -1:] = otherwise(price, 0) * np.maximum(shortfall, 0)
        return self.charge("penalty", amounts)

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

    def read(self, *columns: str) -> list[np.ndarray]:
        """Columns of the result's table, with NaN (and a violation) wherever it gives no number."""
        frame = getattr(self.ledger.result, self._output)
        table = self._output
        key = self._key
        shape = (len(self.names), self.n_periods)
        arrays = [np.full(shape, np.nan) for _ in columns]
        if missing := [name for name in ("period", key, *columns) if name not in frame]:
            self.note("missing", "", None, f"the table {table} has no column {', '.join(missing)}")
            return arrays
        if frame.empty and not len(self.names):
            return arrays
        rows = positions(self.names, frame[key])
        periods = floats(frame["period"])
        known = (rows >= 0) & (periods >= 1) & (periods <= self.n_periods) & (periods == np.round(periods))
        for i in np.flatnonzero(~known).tolist():
            cause = f"the table {table} has a row for period {periods[i]:g}, but the case has no such "
            self.note("unknown", str(frame[key].iloc[i]), None, cause + (key if rows[i] < 0 else "period"))
        cells = rows[known] * self.n_periods + periods[known].astype(int) - 1
        counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        self.note_all("missing", counts == 0, f"the table {table} has no row")
        self.note_all("duplicate", counts > 1, f"the table {table} has more than one row")
        for name, array in zip(columns, arrays, strict=True):
            array.ravel()[cells] = floats(frame[name])[known]
            unusable = ~np.isfinite(array)
            self.note_all("not_finite", unusable & (counts > 0), f"{name} in {table} is not a finite number")
            array[unusable] = np.nan
        return arrays

    def note(self, kind: str, name: str, period: int | None, cause: str) -> None:
        self.violations.append(Violation(kind, name, period, np.nan, cause))

    def note_all(self, kind: str, where: np.ndarray, cause: str) -> None:
        if where.any():
            for row, column in np.argwhere(where).tolist():
                self.note(kind, self.names[row], column + 1, cause)


def positions(names: pd.Index, column: pd.Series) -> np.ndarray:
    """Where each cell is among `names`, or -1. A column that runs through them in order needs no look-up."""
    cells = np.asarray(column, dtype=object)
    count = len(names)
    if count and not len(cells) % count and (cells.reshape(-1, count) == names.to_numpy()).all():
        return np.tile(np.arange(count), len(cells) // count)
    return names.get_indexer(pd.Index(cells, dtype=object))


def floats(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float)
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def parameter(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column of a case's table, shaped to broadcast over periods."""
    return table[name].to_numpy(dtype=float)[:, None]


def otherwise(values: np.ndarray, default: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), default, values)


def previous(values: np.ndarray, initial: np.ndarray) -> np.ndarray:
    """Each period's value in the period before."""
    return np.hstack([initial, values[:, :-1]])
