"""A component's tables in a result, and its independent check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from guc_pyomo.components.base.tables import ComponentTables, Frames
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.long import long_table, rounded
from guc_pyomo.tables.schema import Output
from guc_pyomo.validator.audit import Audit


class SolvedModel(Protocol):
    """A solved model's numbers, whichever method found them."""

    @property
    def model(self) -> Any: ...

    @property
    def edits_use_awards(self) -> bool:
        """Whether a modeler's constraint, cost or bound depends on the reserve awards."""

    @property
    def is_edited(self) -> bool:
        """Whether the model differs from its case in any way."""

    def values(self, family: str, name: str) -> np.ndarray:
        """[device, period] of the Var or linear Expression `model.<family>[device].<name>[t]`.

        "thermal" has on, power, reserve_up and reserve_down. "network" has flow and overload by line, and
        load, shed and surplus by bus.
        """

    def awards(self, product: str) -> np.ndarray:
        """[unit, period]: what the thermal units give to a reserve product."""

    def bus_prices(self) -> np.ndarray:
        """[bus, period], per MWh."""

    def evaluate(self, component: Any) -> np.ndarray:
        """The members of an indexed Var, Param or linear Expression, in order."""

    def duals(self, constraints: Sequence[Any]) -> np.ndarray:
        """NaN where there is no dual, and for None in place of a constraint."""


class ComponentResults(ComponentTables):
    """How a kind of device reports its schedule and its prices, and how that schedule is checked."""

    def outputs(self) -> dict[str, Output]:
        columns = {"period": int, self.key: str} | dict.fromkeys(self.variables, float)
        return {self.output: Output(columns, is_schedule=True, since=self.since)}

    def schedule(self, case: CaseData, solution: SolvedModel) -> Frames:
        if not case.has(self.table):
            return {}
        values = {name: rounded(solution.values(self.family, name)) for name in self.variables}
        return {self.output: self.long(case, **values)}

    def long(self, case: CaseData, /, **columns: np.ndarray) -> pd.DataFrame:
        """A result's table from arrays [device, period]."""
        return long_table(case.n_periods, self.key, getattr(case, self.table).index, **columns)

    def prices(self, case: CaseData, solution: SolvedModel) -> Frames:
        return {}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        """Test the schedule against the case, without the model. Returns its cost."""
        raise NotImplementedError

    def warnings(self, case: CaseData, result: ResultData) -> list[str]:
        return []
