"""What a sweep found."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.results import Result
from guc_pyomo.studies.sweep.outcomes import FIGURES, VariantOutcome
from guc_pyomo.studies.sweep.plots import SweepPlots
from guc_pyomo.studies.sweep.variants import Variants, title_of
from guc_pyomo.tables.display import card
from guc_pyomo.tables.errors import printable
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import counted

_LAST_COLUMNS = ("gap", "seconds", "message")
_MOST_NOTES = 5


class Sweep:
    """What `sweep` returns.

    Examples:
        >>> case = guc.example("carbon-market").window(1, 4)
        >>> runs = guc.sweep(case.replace, {"co2_price": [0, 50]}, jobs=1)
        >>> runs.differences(co2_price=0)["is_significant"].tolist()
        [False, True]
    """

    def __init__(
        self, variants: Variants, outcomes: list[VariantOutcome], currency: str, seconds: float
    ) -> None:
        self._variants = variants
        self._outcomes = outcomes
        figures = pd.DataFrame([outcome.row for outcome in outcomes])
        more = [name for name in figures if name not in (*FIGURES, *_LAST_COLUMNS)]
        columns = [*FIGURES, *more, *_LAST_COLUMNS]
        numbers = {name: float for name in columns if name not in ("status", "message")}
        self.parameters = variants.parameters
        """The names of the values that make a variant."""
        self.table = pd.concat([variants.table, figures.reindex(columns=columns).astype(numbers)], axis=1)
        """A row for each variant, in the given order. After its values come `status`, `cost`, `lower_bound`,
        `co2` (t), `shed` and `curtailed` (MWh), the load-weighted `mean_price`, `gap`, `seconds` and
        `message`. Scenarios add `expected_cost` and `cvar`, and each candidate adds its size."""
        self.currency = currency
        """The label of the cases' money."""
        self.seconds = seconds
        """How long the call took."""

    def result(self, **values: Any) -> Result:
        """Return the result of the one variant that has these values, as in `runs.result(gas=1.5)`."""
        rows = np.flatnonzero(self._has(values))
        if len(rows) != 1:
            raise ValueError(
                f"{counted(len(rows), 'variant')} have {title_of(values)}; give more of the values"
            )
        if (result := self._outcomes[rows[0]].result()) is None:
            raise ValueError(
                f"{self._variants.title(rows[0])} has no result: {self.table['message'].iloc[rows[0]]}"
            )
        return result

    def differences(self, **base: Any) -> pd.DataFrame:
        """Compare each variant's cost with that of its base, which has these values and otherwise its own.

        With no values, the base is the first variant. The column `change` is the difference in cost. Given
        the gaps, the optimal cost changes by between `low` and `high`. If that range leaves out 0, the change
        `is_significant`.
        """
        table = self.table
        bases = np.zeros(len(table), int)
        if base:
            others = [k for k, name in enumerate(self.parameters) if name not in base]
            keys = [tuple(ranks) for ranks in self._variants.ranks[:, others].tolist()]
            base_of = {keys[k]: k for k in np.flatnonzero(self._has(base))}
            bases = np.array([base_of.get(key, -1) for key in keys])
        cost, bound = (np.append(table[name], np.nan) for name in ("cost", "lower_bound"))
        is_base = bases == np.arange(len(table))
        change = cost[:-1] - cost[bases]
        low = np.where(is_base, change, bound[:-1] - cost[bases])
        high = np.where(is_base, change, cost[:-1] - bound[bases])
        noise = 1e-7 * np.abs(cost[:-1])
        figures = {
            "change": change,
            "low": low,
            "high": high,
            "is_significant": (low > noise) | (high < -noise),
        }
        return pd.concat([table[self.parameters], pd.DataFrame(figures)], axis=1)

    def _has(self, values: dict[str, Any]) -> np.ndarray:
        """Return for each variant whether it has these values. Raises ValueError if none has."""
        has = np.ones(len(self.table), bool)
        for name, value in values.items():
            if name not in self.parameters:
                raise ValueError(f"the sweep has no parameter {name!r}{Names(self.parameters).hint(name)}")
            shown = zip(self._variants.arguments, self._variants.table[name].tolist(), strict=True)
            has &= [own[name] is value or _is_same(label, value) for own, label in shown]
        if not has.any():
            raise ValueError(f"no variant has {title_of(values)}")
        return has

    @property
    def plot(self) -> SweepPlots:
        """The pictures: `cost()`, `differences()`, `column(name)` and `frontier()`."""
        return SweepPlots(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write an Excel workbook: the table, and for each parameter the differences from its first value.

        It replaces only such a workbook, and only if that has not been changed.
        """
        from guc_pyomo.results.workbook import write_tables  # openpyxl is slow to import

        sheets = {"variants": self.table}
        for k, name in enumerate(self.parameters, start=1):
            title = (
                f"change by {name}" if name.isidentifier() and len(name) <= 21 else f"change by parameter {k}"
            )
            sheets[title] = self.differences(**{name: self._variants.arguments[0][name]})
        write_tables(sheets, Path(path))

    def notes(self) -> list[str]:
        """Return a line for each of the first few variants that failed, and say if some were not run."""
        status = self.table["status"]
        failed = np.flatnonzero(status == "error").tolist()
        notes = [
            f"the variant {self._variants.title(k)} failed: {self.table['message'].iloc[k]}" for k in failed
        ]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [
                f"{len(notes) - _MOST_NOTES:,} more variants failed; see the table's messages"
            ]
        if left := int((status == "not_run").sum()):
            notes.append(f"the sweep was interrupted, with {counted(left, 'variant')} not run")
        return notes

    def __repr__(self) -> str:
        shown = self.table.drop(columns=list(_LAST_COLUMNS))
        figures: dict[Any, Any] = {
            name: "{:z,.2f}".format for name in shown.select_dtypes(float) if name not in self.parameters
        }
        text = shown.to_string(index=False, formatters=figures, na_rep="-", max_rows=60)
        return "\n".join(map(printable, [*text.splitlines(), *self.notes()]))

    def _repr_html_(self) -> str:
        counts = ", ".join(f"{n:,} {status}" for status, n in self.table["status"].value_counts().items())
        facts = {"Variants": counts, "Time": f"{self.seconds:,.1f} s"}
        return card("Sweep", facts, {"table": self.table}, self.notes())


def _is_same(label: Any, value: Any) -> bool:
    if isinstance(label, float) and isinstance(value, float | int):
        return bool(np.isclose(label, value, rtol=1e-12, atol=0))
    return bool(label == (str(value) if isinstance(label, str) else value))
