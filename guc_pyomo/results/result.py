"""The one type that every method returns."""

import math
import os
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .display import result_html, result_repr
from .keywords import ResultKeywords
from .tables import Tables, empty, outputs

if TYPE_CHECKING:
    from .plots import Plots


class _Base(ResultKeywords):
    __slots__ = ("_stated",)
    _stated: dict[str, pd.DataFrame]
    """The tables that were given, as against left at their default. A slot keeps this out of `vars`."""


@dataclass(init=False, kw_only=True, eq=False, repr=False)
class Result(_Base):
    """The output of a solve: a schedule, its cost, a lower bound on the cost of any schedule, and prices.

    Each table is a DataFrame with the columns of its CSV file. It has no rows if there is nothing to tell.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case)
        >>> result.status
        'optimal'
        >>> list(result.thermal.columns)
        ['period', 'unit', 'on', 'power', 'reserve_up', 'reserve_down']
    """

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

    tables: Tables = field(default_factory=Tables)
    """The tables that were given or have rows, by name. Those of a registered component are here too."""
    warnings: list[str] = field(default_factory=list)
    """What is doubtful about the schedule."""
    day_ahead: "Result | None" = None
    """The day-ahead schedules and prices, if this is a simulation against actual values."""
    _original: InitVar[Any] = property(lambda self: self)  # noqa: RUF009
    """Through this, `dataclasses.replace` hands over the result that it copies."""

    def _read(self, *, status: str, tables: Mapping[str, pd.DataFrame] | None = None, **given: Any) -> None:
        known = outputs()
        if (original := given.pop("_original", None)) is not None:
            # `replace` passes each table twice: by name, and in `tables`. A name counts only if it changed.
            same = [name for name in known if name in given and given[name] is vars(original).get(name)]
            given = {name: value for name, value in given.items() if name not in same}
        if unknown := [name for name in given if name not in _DEFAULTS and name not in known]:
            raise TypeError(f"a result has no table or field {unknown[0]!r}")
        vars(self).update(_DEFAULTS, status=status, warnings=list(given.pop("warnings", ())))
        for name, value in {**(tables or {}), **given}.items():
            if name in _DEFAULTS:
                vars(self)[name] = value
            else:
                self._set_table(name, value)
        self._fill_in_tables()
        self.cost, self.lower_bound = finite(self.cost), finite(self.lower_bound)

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
        value, stated = vars(self).get(name), self._stated.get(name)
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
        columns, stated = set(value.columns), self._stated.get(name, ())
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
        cost, bound = finite(self.cost), finite(self.lower_bound)
        if cost is None or bound is None:
            return None
        if cost == bound:
            return 0.0
        return finite((cost - bound) / abs(cost)) if cost else None

    def wide(self, table: str, column: str) -> pd.DataFrame:
        """One column of a table, with a row for each period and a column for each device.

        Args:
            table: A table by period, such as "thermal" or "prices".
            column: One of its columns of numbers, such as "power".

        Returns:
            A DataFrame that is indexed by the period's number, after the scenario if there are any.

        Examples:
            >>> result = guc.solve(guc.example("three-bus").window(1, 4))
            >>> result.wide("thermal", "power").shape
            (4, 4)
        """
        from .totals import wide_table

        return wide_table(without_notes(self), table, column)

    def scenario(self, name: str) -> "Result":
        """Take one scenario's schedule and prices, as an ordinary result.

        Args:
            name: Its name in the table `scenarios`.

        Returns:
            A result of `case.scenario(name)`. It has no bound, and no accounts, which are expected values.

        Examples:
            >>> case = guc.example("producer").window(1, 4)
            >>> guc.solve(case).scenario("tight").has("thermal")
            True
        """
        from .scenarios import one_result

        return one_result(without_notes(self), name)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write a folder of CSV files, or an Excel workbook if the name ends in .xlsx.

        An earlier result there is replaced, and no other file is touched. An earlier schedule is set aside,
        with a warning, if this result has no schedule. In a folder, so is one if only one of the two is a
        simulation.
        """
        from .files import is_workbook, write_result

        if is_workbook(folder):
            from .workbook import write_workbook

            write_workbook(without_notes(self), Path(folder))
        else:
            write_result(without_notes(self), Path(folder))

    def to_pypsa(self, network: Any) -> None:
        """Write the schedule and its prices into the PyPSA network that the case was read from.

        Args:
            network: The network. Its dispatch, status, state of charge, flows and marginal prices are filled
                in, so that PyPSA's statistics and plots work. The result of a window fills its own snapshots.

        Examples:
            >>> guc.solve(guc.read_case(network)).to_pypsa(network)  # doctest: +SKIP
        """
        from ..case.formats.pypsa.write_back import write_to_pypsa

        write_to_pypsa(without_notes(self), network)

    @property
    def plot(self) -> "Plots":
        """Pictures of the result: `result.plot.dispatch()` and so on, each a matplotlib Figure."""
        from .plots import Plots

        return Plots(without_notes(self))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page. It may replace an earlier report, but no other file."""
        from .report import write_report

        write_report(without_notes(self), Path(path))

    def __repr__(self) -> str:
        return result_repr(without_notes(self))

    def _repr_html_(self) -> str:
        return result_html(without_notes(self))


_TABLES = [entry.name for entry in fields(Result) if entry.type is pd.DataFrame]
_FIRST_TABLES = _TABLES[: _TABLES.index("storage")]
"""The tables that every release has had, so that no program uses their names for anything else."""
_DEFAULTS = {entry.name: entry.default for entry in fields(Result) if entry.name not in (*_TABLES, "tables")}
"""Of the summary's fields."""


def without_notes(result: Result) -> Result:
    """The result with no table hidden by a program's own attribute of the same name."""
    if all(result._is_table(name, vars(result)[name]) for name in outputs() if name in vars(result)):
        return result
    return Result(**{name: getattr(result, name) for name in _DEFAULTS}, tables=result.tables)


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
