"""Decide how each unit is solved after a modeler's edits, so that as many as possible stay on the DP.

An edit has one of three outcomes. New costs and most tighter bounds are data for the DP. A new row over the
unit's series becomes a linking row, with a price. Any other edit makes the unit a MIP block.
"""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Expression, Param, Var
from scipy import sparse

from guc_pyomo.components.snapshot import Change, Snapshot
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import (
    AWARDS,
    CURVE,
    ON,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SERIES,
    STOP,
)
from guc_pyomo.components.thermal.variables import (
    UnitBlocks,
    epigraph_variables,
    series_variables,
    take_domains,
)
from guc_pyomo.errors import ModelError
from guc_pyomo.solvers.compiler import domain_of
from guc_pyomo.solvers.program import Program, Rows

COSTS = {
    *("cost", "fuel_cost", "curve_intercept", "reserve_cost"),
    *("cost_fixed", "cost_linear", "cost_quadratic", "startup_cost", "shutdown_cost"),
}
"""The names of a unit's cost Params and Expressions.

An edit to one leaves the unit on the DP, which takes its costs from the compiled objective.
"""


class UnitEdits:
    """The edits to the units' blocks. The `note_` methods add to `reasons` as more rows are compiled."""

    def __init__(
        self,
        fleet: Fleet,
        blocks: UnitBlocks,
        own_models: Sequence[Any],
        origin: Snapshot,
        changes: Callable[[Any], dict[str, Change]],
    ) -> None:
        """`own_models` has a model for each unit if the model has been decomposed, and is otherwise empty."""
        self._fleet = fleet
        self._blocks = blocks
        self._origin = origin
        self._is_decomposed = bool(own_models)
        self.reasons = {i: unit.block_reason for i, unit in enumerate(fleet.units) if unit.block_reason}
        """For each unit that needs a MIP block: the edit, or the data, that makes it need one."""
        self.repriced: set[int] = set()
        """The units whose own cost expressions have changed."""
        self.lower, self.upper = fleet.bounds()
        self.rebounded: list[Any] = []
        self._owner = {id(model): i for i, model in enumerate(own_models)}
        for i, pair in enumerate(blocks):
            self._owner |= dict.fromkeys(map(id, pair), i)
            for block in pair:
                if not block.active:
                    self.reasons[i] = f"{block.name} was deactivated"
                for name, change in changes(block).items():
                    self._classify(i, block, name, change)

    def owner(self, block: Any) -> int:
        """The unit in whose blocks this one lies, or -1."""
        if block is not None and id(block) not in self._owner:
            self._owner[id(block)] = self.owner(block.parent_block())
        return -1 if block is None else self._owner[id(block)]

    def _classify(self, i: int, block: Any, name: str, change: Change) -> None:
        """Record what one changed component of unit i's block means for the unit."""
        kind = getattr(block.component(name), "ctype", Param)
        if name in COSTS and kind in (Param, Expression):
            self.repriced.add(i)
        elif change is Change.ADDED and kind in (Var, Constraint, Block):
            pass  # what counts is which variables the new rows use
        else:
            is_bound = change is Change.BOUNDED and name in (*SERIES, "award")
            self.rebounded += block.component(name).values() if is_bound else ()
            if not (is_bound and self._take_bounds(i, block.component(name))):
                self.reasons.setdefault(i, f"{block.name}.{name} was {change.value}")

    def _take_bounds(self, i: int, variable: Any) -> bool:
        """Take a variable's edited bounds as data for the DP. False if the DP cannot follow the edit.

        It cannot follow a change of integrality, a negative lower bound on anything but power, or room for a
        reserve that the unit was built without.
        """
        for k, members in series_variables(*self._blocks[i], self._fleet, i):
            if members[0].parent_component() is not variable:
                continue
            lower, upper, integer = np.array([domain_of(member) for member in members], dtype=float).T
            unit = self._fleet.units[i]
            is_state = ON <= k <= STOP
            caps = [0, *unit.reserve_caps, *[0] * (AWARDS - ON)]
            caps += [next((a.cap for a in unit.awards if a.product == p), 0) for p in self._fleet.products]
            opens_reserve = k != POWER and not is_state and caps[k] == 0 and unit.span > 0 and upper.max() > 0
            if (integer != is_state).any() or (k != POWER and lower.min() < 0) or opens_reserve:
                return False
            self.lower[i, k], self.upper[i, k] = (
                np.maximum(self.lower[i, k], lower),
                np.minimum(self.upper[i, k], upper),
            )
        return True

    def with_series_data(
        self, program: Program, variables: list[Any], weights: np.ndarray
    ) -> tuple[Program, Rows]:
        """The program with the series' bounds and built costs, and rows for bounds that the DP cannot keep.

        `weights` is by unit: the weight of its built cost in the objective.
        """
        fleet = self._fleet
        on_dp = ~np.isin(np.arange(len(self._fleet.units)), list(self.reasons))
        rows = self._bounds_as_rows(on_dp, program.width)
        program = program.copy().replace(cost=program.cost.copy(), square=program.square.copy())
        fleet.series(program.lower)[:], fleet.series(program.upper)[:] = self.lower, self.upper
        for array, built in zip((program.cost, program.square), fleet.costs(), strict=True):
            fleet.series(array)[:] += weights[:, None, None] * built
        take_domains(program, variables, fleet.columns[~on_dp])
        return program, rows

    def _bounds_as_rows(self, on_dp: np.ndarray, width: int) -> Rows:
        """Turn the bounds that the DP cannot keep into rows, and restore those bounds as they were built.

        They are a positive lower bound on a reserve, and a cap on a reserve that counts against a ramp.
        """
        fleet = self._fleet
        lower = self.lower
        upper = self.upper
        span = (fleet.table("p_max") - fleet.table("p_min"))[:, None]
        built = fleet.bounds()[1]
        moved = np.zeros(fleet.shape, bool)
        for total, way in ((RESERVE_UP, "up"), (RESERVE_DOWN, "down")):
            in_ramp = ((fleet.table(f"{way}_in_ramp") > 0) & (fleet.table(f"ramp_{way}") < inf))[:, None]
            for series in (slice(total, total + 1), fleet.awards(total)):
                moved[:, series] = (lower[:, series] > 0) | (
                    in_ramp & (upper[:, series] > 0) & (upper[:, series] < np.minimum(span, built[:, series]))
                )
        moved[~on_dp] = False
        rows = Rows.of([(np.flatnonzero(moved), 1.0)], np.where(lower > 0, lower, -inf)[moved], upper[moved])
        lower[moved], upper[moved] = 0.0, built[moved]
        return Rows.stack([rows], width)

    def with_epigraphs_as_series(
        self, program: Program, variables: list[Any], owner: np.ndarray, weights: np.ndarray
    ) -> Program:
        """Rewrite the edits that use the epigraph variables of units on the DP in terms of CURVE and SAVING.

        The DP has no epigraph variables, only their weighted sums. A row or the objective can be rewritten if
        it weighs a period's kinks, or its warm starts, in the same proportions as the unit's own cost does,
        and cannot gain from overstating them. For example, a cap on a unit's cost can be rewritten, and a
        floor cannot. A unit with a row that cannot be rewritten is added to `reasons`.

        The program's costs lack the units' built costs, whose weights in the objective are `weights`.
        """
        columns, targets, sizes = self._epigraph_columns(variables, owner)
        if not len(columns):
            return program
        # The objective is the last row here. Each row is projected onto the proportions of the built costs.
        rows = sparse.vstack([program.rows.matrix, sparse.csr_array(program.cost[None])], "csr")
        shape = (program.width,) * 2
        norms = self._squared_norms(owner[columns])
        shares = rows @ sparse.csr_array((sizes / norms[targets], (columns, targets)), shape)
        squares = (
            rows.power(2) @ sparse.csr_array((np.ones(len(columns)), (columns, targets)), shape)
        ).tocoo()
        share = shares[squares.row, squares.col] if squares.nnz else np.zeros(0)
        is_objective = squares.row == program.rows.size
        unit, series, _ = np.unravel_index(squares.col, self._fleet.shape)

        # A row gains from an overstated cost if it has a limit on the side that the overstatement relieves.
        built = (weights[:, None, None] * self._fleet.costs()[0]).ravel()[squares.col] * is_objective
        rises_with_cost = np.where(series == CURVE, 1, -1) * (share + built) >= 0
        lower, upper = np.append(program.rows.lower, -inf), np.append(program.rows.upper, 0.0)
        gains = np.isfinite(np.where(rises_with_cost, lower[squares.row], upper[squares.row]))
        is_out_of_proportion = np.abs(share**2 * norms[squares.col] - squares.data) > 1e-9 * squares.data
        # Decomposed subproblems have no such series that the system could copy.
        for k in np.flatnonzero(gains | is_out_of_proportion | (self._is_decomposed & ~is_objective)):
            name = variables[columns[targets == squares.col[k]][0]].parent_component().name
            if is_objective[k] and gains[k] and series[k] == CURVE:
                raise ModelError(
                    f"the objective rewards {name}, so it would overstate the cost curve; "
                    "put that term on power"
                )
            self.reasons.setdefault(int(unit[k]), f"{name} is used otherwise than as a cost")

        is_kept = np.ones(program.width)
        is_kept[columns] = 0.0
        rows = sparse.csr_array(rows * is_kept + shares)
        rows.eliminate_zeros()
        restated = program.replace(rows=program.rows._replace(matrix=rows[:-1]), cost=rows[[-1]].toarray()[0])
        return restated.fixed(columns, 0.0)

    def _epigraphs(self, i: int) -> list[tuple[Any, int, float]]:
        thermal, management = self._blocks[i]
        return epigraph_variables(thermal, management, self._fleet, i)

    def _epigraph_columns(
        self, variables: list[Any], owner: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The epigraph variables that edits use, of the units on the DP.

        Returns three arrays: their columns, the CURVE or SAVING columns that they add to, and their weights.
        """
        fleet = self._fleet
        first = self._fleet.width
        columns = first + np.flatnonzero((owner[first:] >= 0) & ~np.isin(owner[first:], list(self.reasons)))
        places = {
            id(variable): (fleet.columns[i, 0, 0] + place, weight)
            for i in np.unique(owner[columns]).tolist()
            for variable, place, weight in self._epigraphs(i)
        }
        columns = np.array(
            [column for column in columns.tolist() if id(variables[column]) in places], dtype=int
        )
        targets, weights = np.reshape([places[id(variables[column])] for column in columns], (-1, 2)).T
        return columns, targets.astype(int), weights

    def _squared_norms(self, units: np.ndarray) -> np.ndarray:
        """[column]: for CURVE and SAVING of these units, the sum of the squared weights of its epigraphs."""
        fleet = self._fleet
        norms = np.zeros(self._fleet.width)
        for i in np.unique(units).tolist():
            for _, place, weight in self._epigraphs(i):
                norms[fleet.columns[i, 0, 0] + place] += weight**2
        return norms

    def note_injections(self, injection: sparse.csr_array, variables: list[Any], owner: np.ndarray) -> None:
        """Make a MIP block of each unit that has an epigraph variable in a lazy network's injections.

        A balance is an equation, so it may gain from overstating the variable.
        """
        first = self._fleet.width
        origin = self._origin
        for column in np.unique(injection.indices[injection.indices >= first]).tolist():
            if owner[column] >= 0 and origin.built(component := variables[column].parent_component()):
                self.reasons.setdefault(
                    int(owner[column]), f"{component.name} is used otherwise than as a cost"
                )

    def note_new_parts(
        self, program: Program, variables: list[Any], sources: list[Any], owner: np.ndarray
    ) -> None:
        """Make a MIP block of each unit that has been given something that the DP does not model.

        That is a square on anything but power, or a new variable in a row over that unit alone. In a
        decomposed model, it is also any row that was added to the unit's own model.
        """
        fleet = self._fleet
        origin = self._origin
        first = fleet.width
        for column in np.flatnonzero((program.square > 0) & (owner >= 0)).tolist():
            if column >= first or column // fleet.periods % fleet.shape[1] != POWER:
                self.reasons.setdefault(int(owner[column]), f"the objective squares {variables[column].name}")
        alone = program.rows.owners(owner)
        for row in np.flatnonzero(alone >= 0).tolist():
            if (constraint := sources[row]) is None or alone[row] in self.reasons:
                continue
            if self._is_decomposed and self.owner(constraint.parent_block()) >= 0:
                self.reasons[int(alone[row])] = f"{constraint.name} was added to its subproblem"
            for column in program.rows.matrix.indices[slice(*program.rows.matrix.indptr[row : row + 2])]:
                if column >= first and not origin.built(variables[column].parent_component()):
                    self.reasons[int(alone[row])] = f"{variables[column].parent_component().name} was added"
