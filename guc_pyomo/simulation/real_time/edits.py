"""A modeler's edit of a real-time model, and whether that model can still serve many dispatches."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Var
from pyomo.core.base.param import ParamData
from pyomo.core.expr import identify_variables

from guc_pyomo.case.schema import attributes, schemas
from guc_pyomo.components.registry import present
from guc_pyomo.components.snapshot import Change
from guc_pyomo.data.case import attribute
from guc_pyomo.problem.additions import added_rows, added_variables
from guc_pyomo.problem.dating import PeriodFinder, is_added
from guc_pyomo.problem.problem import Problem
from guc_pyomo.simulation.edit_costs import EditCosts
from guc_pyomo.simulation.window import Edit, Window
from guc_pyomo.subproblems.group import NO_PERIOD
from guc_pyomo.tables.schema import Series

_READS: ContextVar[list[str] | None] = ContextVar("reads", default=None)
_COPYING = ("window", "replace", "after", "resample", "write")


def _note_read(name: str) -> None:
    if (reads := _READS.get()) is not None:
        reads.append(name)


class WatchedWindow(Window):
    """Notes when an edit reads a series. Those numbers would be out of date in the next dispatch."""

    __slots__ = ()

    def __getattribute__(self, name: str) -> Any:
        if name in _COPYING or isinstance(schemas().get(attributes().get(attribute(name), "")), Series):
            _note_read(name)
        return super().__getattribute__(name)

    @property
    def n_periods(self) -> int:
        return len(vars(self)["load"])


class _WatchedParam(ParamData):
    """Likewise for a Param's value. An expression that holds the Param itself stays up to date."""

    __slots__ = ()

    def __call__(self, exception: bool = True) -> Any:
        _note_read("a Param")
        return super().__call__(exception)


@contextmanager
def _watching(model: Any) -> Iterator[list[str]]:
    case = model.origin.case
    params = [
        parameter.param for c in present(case) for parameter in c.parameters(model, case) if parameter.series
    ]
    members = [member for param in params for member in param.values() if type(member) is ParamData]
    reads: list[str] = []
    token = _READS.set(reads)
    try:
        for member in members:
            member.__class__ = _WatchedParam
        yield reads
    finally:
        _READS.reset(token)
        for member in members:
            member.__class__ = ParamData


class RealTimeEdit:
    """The edit, for one model. Call it on that model before it is compiled."""

    def __init__(self, edit: Edit, window: WatchedWindow) -> None:
        self._edit = edit
        self.window = window
        self.reads_series = False

    def __call__(self, model: Any) -> None:
        window = self.window
        self.costs = EditCosts(model, window.whole, window.first, window.kept)
        with _watching(model) as reads:
            self._edit(model, window)
        self.reads_series = bool(reads)
        self.costs.note_edit()

    @property
    def _periods(self) -> PeriodFinder:
        return self.costs.added.periods

    def date_columns(self, problem: Problem, periods: np.ndarray) -> np.ndarray:
        """Give the modeler's columns their periods, in place. Returns a mask of those that have none."""
        binding = problem.binding
        assert binding.source is not None
        has_none = np.zeros(len(periods), bool)
        for column, variable in enumerate(binding.variables[binding.fleet.width :], binding.fleet.width):
            if variable is not None and is_added(binding.source, variable.parent_component()):
                period = self._periods(variable)
                periods[column] = NO_PERIOD if period is None else period - 1
                has_none[column] = period is None
        return has_none

    def is_for_one_dispatch(self, problem: Problem) -> bool:
        """Return whether the edit touches the first period alone, and so expects a model for each."""
        model = problem.binding.model
        rows = added_rows(problem)
        variables = [*self.costs.added.variables, *(v for row in rows for v in identify_variables(row.expr))]
        if any((self._periods(variable) or 1) > 1 for variable in variables):
            return False
        for block in model.block_data_objects():
            for name, change in model.origin.edits(block, (Var,)).items():
                if change is Change.BOUNDED:
                    variables += [variable for variable, _ in model.origin.rebounded(block.component(name))]
        return set(map(self._periods, variables)) - {None} == {1}

    def tables(self, problem: Problem, duals: dict[int, float], decided: int) -> dict[str, pd.DataFrame]:
        """Return the tables `variables` and `constraints` for the first periods, from the model's values.

        An index that is a period is that of the whole case, so its row's `first` is 1.
        """
        variables = [(variable, variable.value) for _, variable in added_variables(problem.binding)]
        constraints = [(row, duals[id(row)]) for row in added_rows(problem) if id(row) in duals]
        return {
            "variables": self._table(variables, "value", decided),
            "constraints": self._table(constraints, "dual", decided),
        }

    def _table(self, pairs: list[tuple[Any, float]], column: str, decided: int) -> pd.DataFrame:
        first = self.window.first
        rows = []
        for member, number in pairs:
            period = self._periods(member)
            if period is None or period <= decided:
                key = self._periods.path(member).shifted(first - 1).name_and_index()
                rows.append((*key, number, first if period is None else 1))
        table = pd.DataFrame(rows, columns=["name", "index", column, "first"])
        return table.astype({column: float, "first": int})
