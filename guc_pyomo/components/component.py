"""What every kind of device offers, so that the case, the model and the result can loop over them.

Reading a case does not import Pyomo, so the built-in components import it where they build.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from guc_pyomo.components.base.model import ComponentModel
from guc_pyomo.components.base.pictures import ComponentPictures, Layer
from guc_pyomo.components.base.results import ComponentResults, SolvedModel
from guc_pyomo.components.base.state import ComponentState
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.connections import Connections
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.schema import Output
from guc_pyomo.validator.audit import Audit


class Component(ComponentModel, ComponentResults, ComponentPictures, ComponentState):
    """One kind of device. Subclass it, and `register` the subclass, to add a kind of your own.

    A simple one sets `name`, `device`, `columns`, `variables` and `injection`, and writes `build` and
    `check`.

    Examples:
        >>> class Heaters(guc.Component):
        ...     name, device = "heaters", "heater"
        ...     columns = (guc.Column("power_max", "MW", required=True),)
        ...     def build(self, model, case, system): ...  # add a Pyomo block for each heater
        ...     def check(self, case, result, audit): ...  # test a schedule, and return its cost
    """


class Detail(Component):
    """A table that adds detail to other components' devices, and so has no schedule or picture of its own."""

    def describe(self, case: CaseData) -> list[str]:
        return []

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        return

    def outputs(self) -> dict[str, Output]:
        return {}

    def schedule(self, case: CaseData, solution: SolvedModel) -> Frames:
        return {}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return 0.0

    def categories(self, case: CaseData) -> pd.Series:
        return pd.Series(dtype=str)

    def layers(self, result: ResultData) -> list[Layer]:
        return []
