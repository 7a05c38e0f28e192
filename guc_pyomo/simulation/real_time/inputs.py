"""Where the series that change in every dispatch enter a compiled model, so that it need not be built
again.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.components.reserves.products import DIRECTIONS, products_of, requirement_row
from guc_pyomo.problem.problem import Problem
from guc_pyomo.simulation.real_time.expectation import OUTAGES, Expectation, Values
from guc_pyomo.simulation.real_time.rolling import RollingProgram

MOVABLE = ("load", "renewable_max", "renewable_min", "reserves", "inflows", "storage.inflow")


class _Entry(NamedTuple):
    """How one series enters. Its values [column, period] are counted row by row."""

    shifts: sparse.csc_array
    """[row, value]: what each adds to the limits of the rows."""
    bounded: np.ndarray
    """[value]: the column whose bound it is, or -1."""
    is_missing: np.ndarray
    """[value]: whether the model has left out its row, which holds only while the value does not rise."""


class Inputs:
    """The model has to be as built, with its network stated in full."""

    def __init__(self, problem: Problem, expectation: Expectation, values: Values) -> None:
        self._problem = problem
        self._expectation = expectation
        self._periods = range(1, problem.periods + 1)
        self._values = {name: array.copy() for name, array in values.items()}
        self._limits = {name: self._limited(name, values) for name in MOVABLE if name in values}
        self._entries = {name: self._entry(name) for name in self._limits}
        if np.any(
            problem.case.values("storage", "spill_cost")
        ):  # that cost is stated only where there is inflow
            self._entries.pop("storage.inflow", None)

    @property
    def movable(self) -> np.ndarray:
        columns = np.concatenate([entry.bounded for entry in self._entries.values()])
        return np.asarray(columns[columns >= 0])

    def _limited(self, name: str, values: Values) -> np.ndarray:
        is_renewable = name.startswith("renewable")
        if not is_renewable:
            return values[name].copy()
        order = self._expectation.columns(OUTAGES + "renewables").get_indexer(self._expectation.columns(name))
        return np.asarray(np.minimum(values[name], values[OUTAGES + "renewables"][order]))

    def _entry(self, name: str) -> _Entry:
        problem = self._problem
        model = self._problem.binding.model
        names = self._expectation.columns(name)
        keys = [(n, t) for n in names for t in self._periods]
        rows = list[Any]()
        variables = list[Any]()
        factor = 1.0
        if name == "load":
            keys = [(n if problem.case.has_network else problem.case.bus_names[0], t) for n, t in keys]
            rows = [model.network.balance[key] for key in keys]
            variables = [model.network.shed[key] for key in keys] if len(model.network.shed) else []
        elif name == "reserves":
            products = {p.name: p for p in products_of(problem.case)}
            short = model.reserves.shortfall
            rows = [requirement_row(model, products[n], t) for n, t in keys]
            variables = [short[key] if key in short else None for key in keys]
        elif name == "inflows":
            rows = [model.hydro[n].water_balance[t] for n, t in keys]
        elif name == "storage.inflow":
            rows = [model.storage[n].energy_balance[t] for n, t in keys]
            factor = problem.case.period_hours
            variables = [model.storage[n].spill[t] for n, t in keys]
        else:
            variables = [model.renewable[n].power[t] for n, t in keys]
        bounded = np.array(
            [problem.binding.column_of.get(id(v), -1) for v in variables or [None] * len(keys)], int
        )
        if not rows:
            return _Entry(
                self._room_shifts(bounded, name == "renewable_max"), bounded, np.zeros(len(keys), bool)
            )
        numbers = problem.rows(rows)
        shape = (problem.system.rows.size, len(keys))
        kept = np.flatnonzero(numbers >= 0)
        return _Entry(
            sparse.csc_array((np.full(len(kept), factor), (numbers[kept], kept)), shape), bounded, numbers < 0
        )

    def _room_shifts(self, columns: np.ndarray, is_maximum: bool) -> sparse.csc_array:
        """A renewable's reserve is its maximum less its power, or its power less its minimum.

        So a row of the reserves holds the maximum where more power takes from its slack, and otherwise the
        minimum.
        """
        problem = self._problem
        rows = self._problem.system.rows
        block = problem.binding.model.reserves
        entries = rows.matrix[:, columns].tocoo()
        is_of_reserves = np.array([label.parent_block() is block for label in problem.labels], bool)
        takes_slack = (entries.data > 0) == np.isfinite(rows.upper)[entries.row]
        entries.data = entries.data * (is_of_reserves[entries.row] & (takes_slack == is_maximum))
        return sparse.csc_array(entries)

    def update(self, program: RollingProgram, now: int, values: Values) -> bool:
        """Take the values from period `now` on. False if the model has to be built again for them."""
        periods = slice(now, now + next(iter(values.values())).shape[1])
        for name, array in values.items():
            if name not in self._entries and not np.array_equal(
                array, self._values[name][:, periods], equal_nan=True
            ):
                return False
        for name, entry in self._entries.items():
            old, new = self._limits[name], self._limits[name].copy()
            new[:, periods] = self._limited(name, values)
            if (entry.is_missing & (new > old).ravel()).any():
                return False
            shift = entry.shifts @ (new - old).ravel()
            moved = (new != old).ravel() & (entry.bounded >= 0)
            program.row_lower[: len(shift)] += shift
            program.row_upper[: len(shift)] += shift
            bounds = program.lower if name == "renewable_min" else program.upper
            bounds[entry.bounded[moved]] = new.ravel()[moved].clip(0) + (name == "reserves")
            self._limits[name] = new
        return True

    def load_params(self) -> None:
        """Give the model's Params the values of the dispatches, since the reserve awards are read from
        them.
        """
        model = self._problem.binding.model
        for name in self._limits.keys() & {"renewable_max", "renewable_min", "reserves"}:
            rows: Sequence[list[float]] = self._limits[name].tolist()
            for device, values in zip(self._expectation.columns(name), rows, strict=True):
                by_period: dict[Any, float] = dict(enumerate(values, 1))
                if name != "reserves":
                    param = model.renewable[device].component(f"{name[-3:]}imum")
                elif device in DIRECTIONS:
                    param = model.reserves.component(f"required_{device}")
                else:
                    param = model.reserves.required
                    by_period = {(device, t): mw for t, mw in by_period.items()}
                param.store_values(by_period, check=False)
