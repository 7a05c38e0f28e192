"""The fields of a result, and the bookkeeping of its tables."""

import math
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, fields
from functools import partial
from typing import Any, Self, TypeVar

import pandas as pd

from guc_pyomo.results.keywords import ResultKeywords
from guc_pyomo.results.tables import Tables, empty, outputs


class _Base(ResultKeywords):
    __slots__ = ("_stated",)
    _stated: dict[str, pd.DataFrame]
    """The tables that were given, as against left at their default. A slot keeps this out of `vars`."""


@dataclass(init=False, kw_only=True, eq=False, repr=False)
class ResultRecord(_Base):
    """The summary and the tables of a result. `Result` adds the methods that write and show them."""

    status: str
    """"optimal" if the gap was reached, "feasible" if there is a schedule short of the gap, "infeasible" if
    there is provably none, and "no_solution" if the solve stopped without one."""
    cost: float | None = None
    """The schedule's cost under the exact model."""
    lower_bound: float | None = None
    """No schedule of that model costs less."""
    method: str = ""
    """The name of the method that ran."""
    seconds: float = 0.0
    """How long the solve took."""
    message: str = ""
    """Why it stopped."""
    name: str = ""
    currency: str = ""
    period_hours: float = 1.0
    edited: bool = False
    """Whether the Pyomo model was changed, so that the case alone cannot judge the schedule."""

    thermal: pd.DataFrame = field(default_factory=partial(empty, "thermal"))
    renewables: pd.DataFrame = field(default_factory=partial(empty, "renewables"))
    hydro: pd.DataFrame = field(default_factory=partial(empty, "hydro"))
    lines: pd.DataFrame = field(default_factory=partial(empty, "lines"))
    buses: pd.DataFrame = field(default_factory=partial(empty, "buses"))
    history: pd.DataFrame = field(default_factory=partial(empty, "history"))
    prices: pd.DataFrame = field(default_factory=partial(empty, "prices"))
    reserve_prices: pd.DataFrame = field(default_factory=partial(empty, "reserve_prices"))
    uplift: pd.DataFrame = field(default_factory=partial(empty, "uplift"))
    water_values: pd.DataFrame = field(default_factory=partial(empty, "water_values"))
    limits: pd.DataFrame = field(default_factory=partial(empty, "limits"))
    multipliers: pd.DataFrame = field(default_factory=partial(empty, "multipliers"))
    storage: pd.DataFrame = field(default_factory=partial(empty, "storage"))
    links: pd.DataFrame = field(default_factory=partial(empty, "links"))
    demands: pd.DataFrame = field(default_factory=partial(empty, "demands"))
    reserve_awards: pd.DataFrame = field(default_factory=partial(empty, "reserve_awards"))
    shortfalls: pd.DataFrame = field(default_factory=partial(empty, "shortfalls"))
    congestion: pd.DataFrame = field(default_factory=partial(empty, "congestion"))
    storage_values: pd.DataFrame = field(default_factory=partial(empty, "storage_values"))
    link_prices: pd.DataFrame = field(default_factory=partial(empty, "link_prices"))
    period_limits: pd.DataFrame = field(default_factory=partial(empty, "period_limits"))
    variables: pd.DataFrame = field(default_factory=partial(empty, "variables"))
    constraints: pd.DataFrame = field(default_factory=partial(empty, "constraints"))
    injections: pd.DataFrame = field(default_factory=partial(empty, "injections"))
    costs: pd.DataFrame = field(default_factory=partial(empty, "costs"))
    windows: pd.DataFrame = field(default_factory=partial(empty, "windows"))
    accounts: pd.DataFrame = field(default_factory=partial(empty, "accounts"))
    fuel_use: pd.DataFrame = field(default_factory=partial(empty, "fuel_use"))
    constraint_values: pd.DataFrame = field(default_factory=partial(empty, "constraint_values"))
    zones: pd.DataFrame = field(default_factory=partial(empty, "zones"))
    markets: pd.DataFrame = field(default_factory=partial(empty, "markets"))
    scenarios: pd.DataFrame = field(default_factory=partial(empty, "scenarios"))
    added_costs: pd.DataFrame = field(default_factory=partial(empty, "added_costs"))
    risk: pd.DataFrame = field(default_factory=partial(empty, "risk"))
    sizes: pd.DataFrame = field(default_factory=partial(empty, "sizes"))
    redispatch: pd.DataFrame = field(default_factory=partial(empty, "redispatch"))
    settlement: pd.DataFrame = field(default_factory=partial(empty, "settlement"))
    ac_violations: pd.DataFrame = field(default_factory=partial(empty, "ac_violations"))
    repairs: pd.DataFrame = field(default_factory=partial(empty, "repairs"))
    case_values: pd.DataFrame = field(default_factory=partial(empty, "case_values"))

    tables: Tables = field(default_factory=Tables)
    """The tables that were given or have rows, by name. Those of a registered component are here too."""
    warnings: list[str] = field(default_factory=list)
    """What is doubtful about the schedule."""
    day_ahead: Self | None = None
    """The day-ahead schedules and prices, if this is a simulation against actual values."""
    _original: InitVar[Any] = property(lambda self: self)  # noqa: RUF009
    """Through this, `dataclasses.replace` hands over the result that it copies."""

    def _read(self, *, status: str, tables: Mapping[str, pd.DataFrame] | None = None, **given: Any) -> None:
        known = outputs()
        if (original := given.pop("_original", None)) is not None:
            # `replace` passes each table twice: by name, and in `tables`. A name counts only if it changed.
            same = [name for name in known if name in given and given[name] is vars(original).get(name)]
            given = {name: value for name, value in given.items() if name not in same}
        if unknown := [name for name in given if name not in SUMMARY_DEFAULTS and name not in known]:
            raise TypeError(f"a result has no table or field {unknown[0]!r}")
        vars(self).update(SUMMARY_DEFAULTS, status=status, warnings=list(given.pop("warnings", ())))
        for name, value in {**(tables or {}), **given}.items():
            if name in SUMMARY_DEFAULTS:
                vars(self)[name] = value
            else:
                self._set_table(name, value)
        self._fill_in_tables()
        self.cost = finite(self.cost)
        self.lower_bound = finite(self.lower_bound)

    def _set_table(self, name: str, frame: pd.DataFrame | None) -> None:
        if frame is None or (name in outputs() and not len(frame.columns)):
            frame = empty(name)
        vars(self)[name] = self._stated[name] = frame

    def _remove_table(self, name: str) -> None:
        self._stated.pop(name, None)
        vars(self).pop(name, None)
        self._fill_in_tables()

    def _fill_in_tables(self) -> None:
        vars(self).update({name: empty(name) for name in _TABLES if vars(self).get(name) is None})

    def _table_named(self, name: str) -> pd.DataFrame | None:
        """The table, unless it is still the empty default."""
        value = vars(self).get(name)
        stated = self._stated.get(name)
        if value is stated or not self._is_table(name, value):
            return stated
        return value if stated is not None or len(value) else None  # type: ignore[arg-type]

    def _is_table(self, name: str, value: Any) -> bool:
        """Whether an attribute's value is the table of that name, and not a program's own note.

        Programs keep their own figures on a result, as in `result.costs = {"fuel": 1200}`, under names that
        a later release may give to a table. Such a value hides the table, but does not replace it.
        """
        if not isinstance(value, pd.DataFrame):
            return False
        if name not in outputs():
            return name in self._stated
        columns = set(value.columns)
        stated = self._stated.get(name, ())
        is_trimmed = len(stated) > 0 and columns <= set(self._stated[name].columns)
        return name in _FIRST_TABLES or not columns or is_trimmed or columns >= set(outputs()[name].columns)

    def __getattr__(self, name: str) -> pd.DataFrame:
        """`tables` is gathered on demand, and a registered component's table is empty until it is given."""
        if name == "_stated":  # a subclass's own constructor does not make it
            object.__setattr__(self, name, {})
            return self._stated  # type: ignore[return-value]
        if name == "tables":
            found = {name: self._table_named(name) for name in (*self._stated, *outputs())}
            tables = {name: frame for name, frame in found.items() if frame is not None}
            return Tables(tables, owner=self)  # type: ignore[return-value]
        if name not in outputs():
            raise AttributeError(f"a result has no table or field {name!r}")
        self._set_table(name, None)
        return self._stated[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "tables":
            if "warnings" in vars(self):
                for table in self.tables:
                    self._remove_table(table)
            for table, frame in value.items():
                # A dataclass that extends this one sets the fields in order, so its tables are there already.
                if not self.has(table):
                    self._set_table(table, frame)
        elif self._is_table(name, value) or (value is None and name in outputs()):
            self._set_table(name, value)
        else:
            object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        rest = {name: value for name, value in vars(self).items() if not self._is_table(name, value)}
        return {"tables": dict(self.tables)} | rest

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._read(status=state["status"])
        for name, value in state.items():
            setattr(self, name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), "tables", *outputs()})

    def has(self, table: str) -> bool:
        """Whether a table has rows."""
        frame = self._table_named(table)
        return frame is not None and len(frame) > 0

    @property
    def gap(self) -> float | None:
        """(cost - lower_bound) / |cost|: 0 where they are equal, and None where it has no finite value."""
        cost = finite(self.cost)
        bound = finite(self.lower_bound)
        if cost is None or bound is None:
            return None
        if cost == bound:
            return 0.0
        return finite((cost - bound) / abs(cost)) if cost else None


_TABLES = [entry.name for entry in fields(ResultRecord) if entry.type is pd.DataFrame]
_FIRST_TABLES = _TABLES[: _TABLES.index("storage")]
"""The tables that every release has had, so that no program uses their names for anything else."""
SUMMARY_DEFAULTS = {
    entry.name: entry.default for entry in fields(ResultRecord) if entry.name not in (*_TABLES, "tables")
}
"""Of the summary's fields."""


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


AnyResult = TypeVar("AnyResult", bound=ResultRecord)
"""For a function that returns a result of the class that it was given."""
