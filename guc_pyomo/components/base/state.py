"""A component's state at the ends of a part of the horizon."""

from __future__ import annotations

from guc_pyomo.components.base.tables import ComponentTables, Frames
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData


class ComponentState(ComponentTables):
    """How a kind of device is cut to a window, and carried on from a schedule.

    Both methods return the tables that change, with periods numbered as in `case`.
    """

    def window(self, case: CaseData, first: int, last: int) -> Frames:
        return {}

    def after(self, case: CaseData, result: ResultData, period: int) -> Frames:
        """Its tables with the initial state that `result` has at the end of `period`."""
        return {}
