"""The one type that every method returns."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .display import result_html, result_repr
from .tables import Tables, empty, outputs

if TYPE_CHECKING:
    from .plots import Plots


@dataclass(init=False, kw_only=True, eq=False, repr=False)
class Result:
    """A schedule, its true cost, a lower bound on any schedule's cost, and how they were reached.

    `status` is "optimal" (the gap was reached), "feasible", "infeasible" (proved) or "no_solution". Each
    table has the columns of its file, and no rows where there is nothing to tell. `edited` says that the
    Pyomo model was changed, so that the case alone cannot judge the schedule.
    """

    status: str
    cost: float | None = None
    lower_bound: float | None = None
    method: str = ""
    seconds: float = 0.0
    message: str = ""
    name: str = ""
    currency: str = ""
    period_hours: float = 1.0
    edited: bool = False
    warnings: list[str] = field(default_factory=list)
    tables: Tables = field(default_factory=Tables)
    """The tables that were given or asked for. Each is an attribute too."""

    def __init__(
        self, *, status: str, tables: Mapping[str, pd.DataFrame] | None = None, **given: Any
    ) -> None:
        vars(self).update(
            status=status, warnings=list(given.pop("warnings", ())), tables=Tables(tables or {})
        )
        for name, value in given.items():
            if name not in Result.__annotations__ and name not in outputs():
                raise TypeError(f"a result has no table or field {name!r}")
            setattr(self, name, value)
        self.cost, self.lower_bound = finite(self.cost), finite(self.lower_bound)

    def __getattr__(self, name: str) -> pd.DataFrame:
        """A table that was not given is made when it is first asked for."""
        if name not in vars(self).get("tables", ()):
            if name not in outputs():
                raise AttributeError(f"a result has no table or field {name!r}")
            setattr(self, name, None)
        return self.tables[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.tables or name in outputs():
            frame = empty(name) if value is None or not len(value.columns) else value
            name, value = "tables", Tables({**self.tables, name: frame})  # a copy of the result keeps its own
        vars(self)[name] = value

    def __setstate__(self, state: dict[str, Any]) -> None:
        Result.__init__(self, status=state["status"])
        for name, value in state.items():
            setattr(self, name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *outputs()})

    def has(self, table: str) -> bool:
        """Whether a table has rows."""
        return len(self.tables.get(table, ())) > 0

    @property
    def gap(self) -> float | None:
        """(cost - lower_bound) / |cost|: 0 where they are equal, and None where it has no finite value."""
        cost, bound = finite(self.cost), finite(self.lower_bound)
        if cost is None or bound is None:
            return None
        if cost == bound:
            return 0.0
        return finite((cost - bound) / abs(cost)) if cost else None

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the result's files, in place of an earlier result's. No other file is touched."""
        from .files import write_result

        write_result(self, Path(folder))

    @property
    def plot(self) -> "Plots":
        """Pictures of the result: `result.plot.dispatch()` and so on, each a matplotlib Figure."""
        from .plots import Plots

        return Plots(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page. It may replace an earlier report, but no other file."""
        from .report import write_report

        write_report(self, Path(path))

    def __repr__(self) -> str:
        return result_repr(self)

    def _repr_html_(self) -> str:
        return result_html(self)


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
