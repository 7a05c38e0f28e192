"""What plots and reports show of a component."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.components.base.tables import ComponentTables
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData


class Layer(NamedTuple):
    """A band of the dispatch plot.

    Examples:
        >>> import pandas as pd
        >>> layer = guc.Layer("Heaters", pd.Series({1: -20.0, 2: -35.0}), colour="red")
    """

    label: str
    power: pd.Series
    """MW by period; negative where it is drawn from the system."""
    colour: str | None = None


class ComponentPictures(ComponentTables):
    """How a kind of device appears in plots: its categories, its limits and its bands of power."""

    def categories(self, case: CaseData) -> pd.Series:
        """Each device's category, by name."""
        return pd.Series(case.column(self.table, "category"), getattr(case, self.table).index)

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        """The lower and upper limits that pictures show: numbers, or arrays [device, period]."""
        return np.nan, np.nan

    def layers(self, result: ResultData) -> list[Layer]:
        """One for each category and each variable of `injection`."""
        frame = getattr(result, self.output)
        layers = []
        for category, rows in frame.groupby(self.categories_in(result, frame[self.key]), sort=False):
            for variable, sign in self.injection.items():
                label = (category or self.title) + f", {variable}" * (len(self.injection) > 1)
                power = sign * rows.groupby("period")[variable].sum()
                layers.append(Layer(label, power, None if category else self.colour))
        return layers

    def categories_in(self, result: ResultData, names: pd.Series) -> pd.Series:
        """The category that a result records for each of `names`; "" if it has none."""
        rows = result.limits[result.limits["kind"] == self.kind].drop_duplicates("name").set_index("name")
        return names.map(rows["category"].to_dict() if "category" in rows else {}).astype(object).fillna("")
