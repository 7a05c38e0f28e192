"""The one type that every method returns."""

import math
import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .display import result_html, result_repr
from .tables import COLUMNS, empty

if TYPE_CHECKING:
    from .plots import Plots


@dataclass(kw_only=True, eq=False, repr=False)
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

    def __post_init__(self) -> None:
        self.cost, self.lower_bound = finite(self.cost), finite(self.lower_bound)
        for table in COLUMNS:
            frame = getattr(self, table)
            if frame is None or not len(frame.columns):
                setattr(self, table, empty(table))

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
