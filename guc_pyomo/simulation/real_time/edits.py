"""A modeler's edit of a real-time model, and whether that model can still serve many dispatches."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Constraint, Expression, Param, Var
from pyomo.core.base.param import ParamData
from pyomo.core.expr import SumExpression, identify_variables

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


@dataclass
class _Uses:
    """What an edit has done with the series, and with the Params that they feed."""

    has_read: bool = False
    written: list[Any] = field(default_factory=list)
    """The members of those Params that it has set, even if to the values that they had."""


_USES: ContextVar[_Uses | None] = ContextVar("uses", default=None)
_COPYING = ("window", "replace", "after", "resample", "write")


def _note_read() -> None:
    if (uses := _USES.get()) is not None:
        uses.has_read = True


class WatchedWindow(Window):
    """Notes when an edit reads a series. Those numbers would be out of date in the next dispatch."""

    __slots__ = ()

    def __getattribute__(self, name: str) -> Any:
        if name in _COPYING or isinstance(schemas().get(attributes().get(attribute(name), "")), Series):
            _note_read()
        return super().__getattribute__(name)

    @property
    def n_periods(self) -> int:
        return len(vars(self)["load"])


class _WatchedParam(ParamData):
    """Likewise for a Param's value. An expression that holds the Param itself stays up to date."""

    __slots__ = ()

    def __call__(self, exception: bool = True) -> Any:
        _note_read()
        return super().__call__(exception)

    def set_value(self, *arguments: Any, **options: Any) -> None:
        if (uses := _USES.get()) is not None:
            uses.written.append(self)
        super().set_value(*arguments, **options)


@contextmanager
def _watching(model: Any) -> Iterator[_Uses]:
    case = model.origin.case
    params = [
        parameter.param for c in present(case) for parameter in c.parameters(model, case) if parameter.series
    ]
    members = [member for param in params for member in param.values() if type(member) is ParamData]
    uses = _Uses()
    token = _USES.set(uses)
    try:
        for member in members:
            member.__class__ = _WatchedParam
        yield uses
    finally:
        _USES.reset(token)
        for member in members:
            member.__class__ = ParamData


class RealTimeEdit:
    """The edit, for one model. Call it on that model before it is compiled."""

    def __init__(self, edit: Edit, window: WatchedWindow) -> None:
        self._edit = edit
        self.window = window
        self._uses = _Uses()

    def __call__(self, model: Any) -> None:
        window = self.window
        self.costs = EditCosts(model, window.whole, window.first, window.kept)
        with _watching(model) as self._uses:
            self._edit(model, window)
        self.costs.note_edit()

    @property
    def reads_series(self) -> bool:
        return self._uses.has_read

    def has_set(self, param: Any) -> bool:
        """Return whether the edit has set any member of a Param, so that no series may overwrite it."""
        block = param.parent_block()
        is_written = any(member.parent_component() is param for member in self._uses.written)
        return is_written or param.local_name in block.model().origin.edits(block, (Param,))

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
        periods = set(map(self._periods, variables))
        periods |= {_period_of_built(member) for member in self._uses.written}
        for block in model.block_data_objects():
            for name, change in model.origin.edits(block, (Var, Param, Expression, Constraint)).items():
                periods |= self._periods_changed(block.component(name), change)
        return periods - {None} == {1}

    def _periods_changed(self, component: Any, change: Change) -> set[int | None]:
        """Return the periods in which the edit has changed a built component."""
        if change is Change.REMOVED:
            return set()
        origin = component.model().origin
        if component.ctype is Var:
            return {self._periods(variable) for variable, _ in origin.rebounded(component)}
        periods = set()
        for member, before in origin.changed_members(component):
            periods.add(period := _period_of_built(member))
            if period is None and component.ctype is Expression:  # such as a device's cost
                known = set(map(id, _terms_of(before)))
                added = [term for term in _terms_of(member.expr) if id(term) not in known]
                periods |= {self._periods(v) for term in added for v in identify_variables(term)}
        return periods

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


def _period_of_built(member: Any) -> int | None:
    """Return the period of a built Param, Expression or Constraint, which is the last part of its index."""
    component = member.parent_component() if hasattr(member, "parent_component") else None
    if component is None or not component.is_indexed():
        return None
    if list(component.index_set().subsets())[-1] is not component.model().periods:
        return None
    index = member.index()
    return int(index[-1] if isinstance(index, tuple) else index)


def _terms_of(expression: Any) -> list[Any]:
    if not isinstance(expression, SumExpression):
        return [expression]
    return [term for part in expression.args for term in _terms_of(part)]
