"""A component's state at the ends of a part of the horizon."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from guc_pyomo.components.base.tables import ComponentTables, Frames
from guc_pyomo.components.levels import LevelKind
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData


class LaterLimit(NamedTuple):
    """A limit on a window's decisions, which keeps one device able to meet its own limits afterwards."""

    device: str
    state: Callable[[Any, Any], None]
    """Called with an empty Pyomo block and the window's model. It states the limit on that block."""


class ComponentState(ComponentTables):
    """How a kind of device is cut to a window, and carried on from a schedule.

    `window` and `after` return the tables that change, with periods numbered as in `case`.
    """

    def window(self, case: CaseData, first: int, last: int) -> Frames:
        return {}

    def after(self, case: CaseData, result: ResultData, period: int) -> Frames:
        """Its tables with the initial state that `result` has at the end of `period`."""
        return {}

    def later_limits(self, case: CaseData, result: ResultData, kept: int, seen: int) -> list[LaterLimit]:
        """Return a limit for each device that a window's schedule leaves unable to meet a later limit.

        `result` is a schedule of the first `seen` periods of the case, of which the first `kept` will stand.
        """
        return []

    def levels(self) -> LevelKind | None:
        """Return the level that its devices hold, such as a volume, if a simulation has to steer one."""
        return None
