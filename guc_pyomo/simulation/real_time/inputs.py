"""Give a compiled model the values that a later dispatch expects, so that it need not be built again."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.registry import outside_components, present
from guc_pyomo.problem.compile.parameters import ParameterPlaces
from guc_pyomo.problem.problem import Problem
from guc_pyomo.simulation.real_time.edits import RealTimeEdit
from guc_pyomo.simulation.real_time.expectation import Expectation, Values


class _Feed(NamedTuple):
    """How one series feeds the parameters. The arrays have a row for each device or bus."""

    members: np.ndarray
    """By period, its places among all the parameters' members."""
    ceilings: np.ndarray
    rows: np.ndarray
    """Its row in the series."""


class Inputs:
    """The series of one model. Those that feed its parameters can change, and the others cannot."""

    def __init__(
        self,
        problem: Problem,
        places: ParameterPlaces | None,
        expectation: Expectation,
        values: Values,
        edit: RealTimeEdit | None,
    ) -> None:
        """`values` are those with which the model was built."""
        self.values = {name: array.copy() for name, array in values.items()}
        """What was last expected of each period. For a period that is past, that is what happened."""
        model = problem.binding.model
        parameters = [p for c in present(problem.case) for p in c.parameters(model, problem.case)]
        self._parameters = parameters
        self._places = places or ParameterPlaces(problem, parameters)
        self._movable = ({p.series for p in parameters} | ({"load"} if problem.grid else set())) & set(values)
        # An outside component may have built any series into its rows.
        has_outsiders = any(problem.case.has(c.table) for c in outside_components())
        is_rigid = edit is not None and edit.reads_series
        if is_rigid or has_outsiders or problem.system.terms or not self._places.is_complete:
            self._movable.clear()
        self._unedited: list[Any] = []
        """The Params that an edit, if there is one, has left as they were built."""
        for parameter in parameters:
            if edit is not None and edit.has_set(parameter.param):
                self._movable.discard(parameter.series)
            elif edit is not None:
                self._unedited.append(parameter.param)
        # The Params are read, and not the case, since an edit may have changed them.
        self._flat = np.array([member.value for p in parameters for member in p.param.values()], float)
        self._ends = np.cumsum([p.values.size for p in parameters], dtype=int)
        self._feeds = {name: self._feed(name, expectation, problem.periods) for name in self._movable}

    def _feed(self, series: str, expectation: Expectation, periods: int) -> _Feed:
        members = [np.zeros((0, periods), int)]
        ceilings = [np.zeros((0, periods))]
        columns: list[str] = []
        for parameter, end in zip(self._parameters, self._ends, strict=True):
            if parameter.series == series:
                members.append(np.arange(end - parameter.values.size, end).reshape(-1, periods))
                ceilings.append(np.broadcast_to(parameter.ceiling, members[-1].shape))
                columns += parameter.columns
        rows = expectation.columns(series).get_indexer(pd.Index(columns))
        return _Feed(np.vstack(members), np.vstack(ceilings), rows)

    def moved(self, problem: Problem, now: int, values: Values) -> Problem | None:
        """Return the problem with these values from period `now` on, or None if it has to be built again."""
        periods = slice(now, now + values["load"].shape[1])
        new = {
            n: v
            for n, v in values.items()
            if not np.array_equal(v, self.values[n][:, periods], equal_nan=True)
        }
        if not new:
            return problem
        if not new.keys() <= self._movable:
            return None
        flat = self._flat.copy()
        for name, array in new.items():
            members, ceilings, rows = self._feeds[name]
            flat[members[:, periods]] = np.minimum(array[rows], ceilings[:, periods])
        if (system := self._places.system(problem.system, flat)) is None:
            return None
        lazy = problem.lazy
        if (grid := problem.grid) is not None and "load" in new:
            if (moved := grid.with_load(now, new["load"] - self.values["load"][:, periods], system)) is None:
                return None
            lazy = tuple(moved[0] if family is grid else family for family in lazy)
            system = moved[1]
        self._flat = flat
        for name, array in new.items():
            self.values[name][:, periods] = array
        return replace(problem, system=system, lazy=lazy)

    def as_it_happened(self, problem: Problem, case: Case) -> Problem:
        """Return the problem of `case`, which has the latest values. The model's Params get them too."""
        latest = zip(self._parameters, np.split(self._flat, self._ends), strict=False)
        parameters = tuple(parameter._replace(values=values) for parameter, values in latest)
        for parameter in parameters:
            parameter.store()
        for param in self._unedited:  # the new values are the case's, and must not count as the edit's
            problem.binding.model.origin.accept(param)
        return replace(problem, case=case, parameters=parameters)
