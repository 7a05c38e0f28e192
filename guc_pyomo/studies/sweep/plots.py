"""The pictures that a sweep offers. `reporting/` draws them, and only then is matplotlib imported."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from guc_pyomo.extensions import provider
from guc_pyomo.studies.sweep.variants import title_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {
    "co2": "CO2 (t)",
    "shed": "Shed load (MWh)",
    "curtailed": "Curtailed (MWh)",
    "mean_price": "Load-weighted price",
}


@dataclass(frozen=True)
class SweepPlots:
    """The pictures of one sweep. Each has a line for each combination of the parameters that are not `x`.

    By default `x` is the parameter with the most values.
    """

    study: Any

    def cost(self, x: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """The cost, above a band that reaches down to the lower bound. The optimum lies in that band."""
        table = self.study.table
        figures = {"y": table["cost"], "low": table["lower_bound"], "high": table["cost"]}
        return self._lines(
            x, figures, "The cost, with the band that the gaps leave", self._in_money("Cost"), ax
        )

    def differences(self, x: str | None = None, ax: "Axes | None" = None, **base: Any) -> "Figure":
        """The change in cost from the base, as in `Sweep.differences`, with the band that the gaps leave."""
        table = self.study.differences(**base).iloc[:, len(self.study.parameters) :]
        figures = {"y": table["change"], "low": table["low"], "high": table["high"]}
        title = f"The change from {title_of(base) or 'the first variant'}, with the band that the gaps leave"
        return self._lines(x or next(iter(base), None), figures, title, self._in_money("Change in cost"), ax)

    def column(self, name: str, x: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """Any other column of the table, such as "co2". The gaps put no band on these."""
        known = [each for each in self.study.table.select_dtypes(float) if each not in self.study.parameters]
        if name not in known:
            raise ValueError(f"the column must be one of {', '.join(known)}, not {name!r}")
        return self._lines(x, {"y": self.study.table[name]}, "", _LABELS.get(name, name), ax)

    def frontier(self, x: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """The expected cost against the CVaR, for variants with scenarios. Each point is labelled by `x`."""
        table = self.study.table.reindex(columns=["expected_cost", "cvar"])
        x = x or ("risk_weight" if "risk_weight" in self.study.parameters else None)
        lines = self._split(self._parameter(x), dict(table.items()))
        figure: Figure = provider("pictures").frontier(lines, self.study.currency, ax)
        return figure

    def _in_money(self, label: str) -> str:
        return f"{label} ({self.study.currency})" if self.study.currency else label

    def _parameter(self, x: str | None) -> str:
        parameters = self.study.parameters
        if x is not None and x not in parameters:
            raise ValueError(f"x must be one of {', '.join(parameters)}, not {x!r}")
        return x or str(self.study.table[parameters].nunique().idxmax())

    def _split(self, x: str, figures: dict[Any, pd.Series]) -> dict[str, pd.DataFrame]:
        """Return the points of each line, by its label."""
        table = self.study.table
        others = [name for name in self.study.parameters if name != x]
        labels = [title_of(row) for row in table[others].to_dict("records")] or [""] * len(table)
        points = pd.DataFrame({"x": table[x], **figures, "line": labels})
        if points["x"].dtype.kind in "fiu":
            points = points.sort_values("x", kind="stable")
        return {str(label): line for label, line in points.groupby("line", sort=False)}

    def _lines(
        self, x: str | None, figures: dict[str, pd.Series], title: str, label: str, ax: "Axes | None"
    ) -> "Figure":
        x = self._parameter(x)
        figure: Figure = provider("pictures").sweep_lines(self._split(x, figures), title, (x, label), ax)
        return figure
