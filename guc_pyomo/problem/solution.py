"""A schedule's columns and duals, read by the names of the model's variables and constraints.

The components make their result tables from this, and need not know which blocks were solved as arrays.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import value

from guc_pyomo.components.network.lines import Lines, loss_factors
from guc_pyomo.components.rules import rows_of, set_values
from guc_pyomo.components.thermal.variables import load_epigraphs
from guc_pyomo.problem.binding import award_columns
from guc_pyomo.problem.expressions import idle_value
from guc_pyomo.problem.network.data import NETWORK_VARIABLES
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.scaling import TYPICAL

NO_POWER = 1e-4
"""MW. An interior-point solver leaves less than this where the exact value is zero."""


class ModelSolution:
    """One solution of a Problem.

    `duals` are by row of the system, and rows that were added since get zero. `own_duals` are those of the
    subproblems' own rows, by their constraints' ids. Unless it `is_dispatch`, they are a relaxation's duals.
    """

    def __init__(
        self,
        problem: Problem,
        x: np.ndarray,
        duals: np.ndarray | None = None,
        own_duals: dict[int, float] | None = None,
        is_dispatch: bool = True,
    ) -> None:
        self._is_dispatch = is_dispatch
        self.problem = problem
        self.x = problem.padded(x)
        self.row_duals = None if duals is None else np.pad(duals, (0, problem.system.rows.size - len(duals)))
        self._own_duals = own_duals or {}
        self._network: dict[str, np.ndarray] = {}
        self.edits_use_awards = problem.edits.use_awards
        self.is_edited = problem.edits.is_edited

    @property
    def model(self) -> Any:
        """The Pyomo model, with this Problem's values in its parameters."""
        self.problem.store_parameters()
        return self.problem.binding.model

    def evaluate(self, component: Any) -> np.ndarray:
        """Return the values of the members of an indexed Var, Param or linear Expression."""
        self.problem.store_parameters()
        return self.problem.binding.reader.evaluate([component], self.x)

    def values(self, family: str, name: str) -> np.ndarray:
        """[device, period]: the variable `name` of each block in a family, such as "thermal" and "power"."""
        problem = self.problem
        if family == "thermal":
            fleet = problem.binding.fleet
            return fleet.output(self.x) if name == "power" else np.asarray(self.x[fleet.columns_of(name)])
        if family == "network":
            if name not in self._network:
                self._network[name] = self._of_network(name)
            return self._network[name]
        components = [block.component(name) for block in self.model.component(family).values()]
        return problem.binding.reader.evaluate(components, self.x).reshape(-1, problem.periods)

    def _of_network(self, name: str) -> np.ndarray:
        problem = self.problem
        grid = self.problem.grid
        case = self.problem.case
        if name == "load":
            if not problem.edits.is_edited:
                return case.bus_load.to_numpy(dtype=float).T
            return np.reshape(
                [value(mw) for mw in self.model.network.load.values()], (-1, problem.periods)
            ).astype(float)
        if name == "loss":
            losses = loss_factors(case)[:, None] * self.values("network", "flow") ** 2
            if grid is None:  # an edit may have restated them
                losses[loss_factors(case) > 0] = self.evaluate(self.model.network.loss).reshape(
                    -1, problem.periods
                )
            return losses
        if grid is None:
            values = self.evaluate(self.model.network.component(name)).reshape(-1, problem.periods)
            if name != "overload":
                return values
            overload = np.zeros((len(case.lines), problem.periods))
            overload[~np.isnan(case.column("lines", "overload_price"))] = values
            return overload
        if name in ("flow", "overload"):
            values = grid.flows(self.x) if name == "flow" else grid.overloads(self.values("network", "flow"))
        else:
            values = grid.form.relief(self.x, 1 if name == "shed" else -1)
        own = grid.data.columns[name]
        return values if name == "flow" else np.where(own >= 0, self.x[own], values)

    def awards(self, product: str) -> np.ndarray:
        fleet = self.problem.binding.fleet
        awards = np.zeros((len(fleet.units), fleet.periods))
        for units, columns in award_columns(self.problem.case, fleet, product):
            awards[units] += self.x[columns]
        return awards

    def duals(self, constraints: Sequence[Any]) -> np.ndarray:
        """The constraints' duals. A row that can never bind gets zero, and one that is not in force NaN."""
        if self.row_duals is None:
            return np.full(len(constraints), np.nan)
        binding = self.problem.binding
        duals = np.append(self.row_duals, 0.0)[self.problem.rows(constraints)]
        for k, constraint in enumerate(constraints):
            if constraint is None or (self.is_edited and id(constraint) not in self._in_force):
                duals[k] = np.nan
            else:
                scale = binding.row_scale.get(id(constraint), 1.0)
                if (divisor := binding.dual_divisors.get(id(constraint))) is not None:
                    scale *= TYPICAL / self.x[divisor] if self.x[divisor] > 1e-9 else np.nan
                duals[k] = self._own_duals.get(id(constraint), duals[k]) * scale
        return np.asarray(duals + 0.0)

    @cached_property
    def _in_force(self) -> set[int]:
        return set(map(id, self.problem.edits.checked))

    @cached_property
    def marginal_losses(self) -> np.ndarray:
        """[bus, period]: the part of its price that no row's dual holds, in money per MW and period."""
        grid = self.problem.grid
        if grid is None or self.row_duals is None or not self._is_dispatch:
            return np.zeros((len(self.problem.case.bus_names), self.problem.periods))
        return grid.marginal_losses(self.row_duals, self.values("network", "flow"))

    def bus_prices(self) -> np.ndarray:
        problem = self.problem
        case = self.problem.case
        if self.row_duals is None:
            return np.full((len(case.bus_names), problem.periods), np.nan)
        if problem.grid is not None:
            duals = problem.grid.bus_duals(self.row_duals) + self.marginal_losses
        else:
            keys = [(bus, t) for bus in case.bus_names for t in range(1, problem.periods + 1)]
            duals = self.duals(rows_of(self.model.network, "balance", keys)).reshape(-1, problem.periods)
        return self._capped_in_blackouts(duals / case.period_hours)

    def _capped_in_blackouts(self, prices: np.ndarray) -> np.ndarray:
        """Return the prices, with at most the price of shed load at each bus that is blacked out.

        Such a bus serves no load, and its lines carry nothing. Any dual from that price upward is optimal
        there, and an interior-point solver returns a huge one. One more MWh of load would only be shed.
        An edit may have changed what shedding costs, so an edited model keeps its duals.
        """
        case = self.problem.case
        if case.shed_price is None or self.problem.edits.is_edited or not (prices > case.shed_price).any():
            return prices
        is_dark = np.abs(self.values("network", "load") - self.values("network", "shed")) < NO_POWER
        if case.has("lines"):
            lines, periods = np.nonzero(np.abs(self.values("network", "flow")) >= NO_POWER)
            is_dark[Lines(case).ends[:, lines], periods] = False
        return np.where(is_dark, np.minimum(prices, case.shed_price), prices)

    def load(self) -> None:
        """Give the modeler's variables their values. Nothing else of the model changes."""
        problem = self.problem
        binding = self.problem.binding
        source = binding.source
        numbers = (self.x[: len(binding.column_scale)] * binding.column_scale + 0.0).tolist()
        assert source is not None
        set_values(binding.variables, numbers)
        self.load_epigraphs(np.setdiff1d(np.arange(len(source.unit_blocks)), problem.edits.units).tolist())
        set_values([copy for copy, _ in source.copies], [original.value for _, original in source.copies])
        loaded = set[int]()
        for name in NETWORK_VARIABLES if problem.grid is not None else ():
            values = self.values("network", name)
            if len(members := list(self.model.network.component(name).values())):
                soft = ~np.isnan(problem.case.column("lines", "overload_price"))
                set_values(members, (values[soft] if name == "overload" else values).ravel().tolist())
                loaded.update(map(id, members))
        if problem.grid is not None and problem.case.losses:
            losses = self.values("network", "loss")[loss_factors(problem.case) > 0]
            set_values(members := list(self.model.network.loss.values()), losses.ravel().tolist())
            loaded.update(map(id, members))
        others = (variable for variable in binding.unused if id(variable) not in loaded)
        unused = [variable for variable in others if variable.value is None or is_out_of_domain(variable)]
        set_values(unused, [idle_value(variable) for variable in unused])

    def load_epigraphs(self, units: Sequence[int]) -> None:
        """Give these units' epigraph variables the values that their schedules imply."""
        binding = self.problem.binding
        assert binding.source is not None
        if len(units):
            load_epigraphs(binding.fleet, binding.source.unit_blocks, self.x, units)


TOLERANCE = 1e-4
"""By how much an edited model's limit may be missed, in units like MW.

A further 1e-8 of the value is allowed, for rounding in large numbers.
"""


def is_outside(lower: float | None, x: float, upper: float | None, scale: float = 1.0) -> bool:
    slack = TOLERANCE * scale + 1e-8 * abs(x)
    return not ((lower is None or x >= lower - slack) and (upper is None or x <= upper + slack))


def is_out_of_domain(variable: Any, scale: float = 1.0) -> bool:
    lower, upper = variable.bounds
    x = variable.value
    return is_outside(lower, x, upper, scale) or (variable.is_integer() and abs(x - round(x)) > 1e-9)


@contextmanager
def values_kept(variables: Sequence[Any]) -> Iterator[None]:
    """Restore the values of these variables on leaving the context."""
    before = [(variable._value, variable._stale) for variable in variables]
    try:
        yield
    finally:
        for variable, state in zip(variables, before, strict=True):
            variable._value, variable._stale = state
