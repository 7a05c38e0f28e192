"""What a modeler's edits mean for each unit: data for the DP, rows with a price, or a MIP block."""

from math import inf
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Expression, Param, Var
from scipy import sparse

from guc_pyomo.blocks.origin import Change
from guc_pyomo.components.thermal.dp.layout import (
    AWARDS,
    CURVE,
    ON,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SAVING,
    SERIES,
    STOP,
)
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.management import warm_starts
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.binding import Source, series_variables
from guc_pyomo.solvers.compiler import domain_of
from guc_pyomo.solvers.program import Program, Rows

COSTS = {
    *("cost", "fuel_cost", "curve_intercept"),
    *("cost_fixed", "cost_linear", "cost_quadratic", "startup_cost", "shutdown_cost"),
}
"""These matter only through the objective, which is where the DP takes its costs from."""

Changes = dict[int, dict[str, Change]]
"""By a block's id."""


def inner_variables(thermal: Any, management: Any, fleet: Fleet, i: int) -> list[tuple[Any, int, float]]:
    """The variables that a unit's CURVE and SAVING add up: each, its place in the series, its weight."""
    unit, periods = fleet.units[i], fleet.periods
    kinks = [(v, CURVE * periods + t - 1, unit.kinks[k][1]) for (k, t), v in thermal.above_kink.items()]
    pairs = warm_starts(unit, periods).items()
    return kinks + [
        (management.warm_start[pair], SAVING * periods + pair[1] - 1, saving) for pair, saving in pairs
    ]


class UnitEdits:
    def __init__(self, source: Source, fleet: Fleet, changes: Changes) -> None:
        self._source, self._fleet = source, fleet
        self.reasons: dict[int, str] = {}
        """Why each unit that needs a MIP block does."""
        self.repriced: set[int] = set()
        """The units whose own cost expressions have changed."""
        self.lower, self.upper = fleet.bounds()
        self.rebounded: list[Any] = []
        self._owner = {id(model): i for i, model in enumerate(source.unit_models)}
        for i, blocks in enumerate(source.unit_blocks):
            self._owner |= dict.fromkeys(map(id, blocks), i)
            for block in blocks:
                if not block.active:
                    self.reasons[i] = f"{block.name} was deactivated"
                for name, change in changes[id(block)].items():
                    self._sort(i, block, name, change)

    def owner(self, block: Any) -> int:
        """The unit in whose blocks this one lies, or -1."""
        if block is not None and id(block) not in self._owner:
            self._owner[id(block)] = self.owner(block.parent_block())
        return -1 if block is None else self._owner[id(block)]

    def _sort(self, i: int, block: Any, name: str, change: Change) -> None:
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
        """False if some bound was widened in a way that the unit's rows allow and the DP does not."""
        for k, members in series_variables(*self._source.unit_blocks[i], self._fleet, i):
            if members[0].parent_component() is not variable:
                continue
            lower, upper, integer = np.array([domain_of(member) for member in members], dtype=float).T
            unit, is_state = self._fleet.units[i], ON <= k <= STOP
            caps = [0, *unit.reserve_caps, *[0] * (AWARDS - ON)]
            caps += [next((a.cap for a in unit.awards if a.product == p), 0) for p in self._fleet.products]
            uncapped = k != POWER and not is_state and caps[k] == 0 and unit.span > 0 and upper.max() > 0
            if (integer != is_state).any() or (k != POWER and lower.min() < 0) or uncapped:
                return False
            self.lower[i, k], self.upper[i, k] = (
                np.maximum(self.lower[i, k], lower),
                np.minimum(self.upper[i, k], upper),
            )
        return True

    def bounds_as_rows(self, on_dp: np.ndarray, width: int) -> Rows:
        """Take out of the bounds what the DP cannot keep: floors on reserves, and caps beside a ramp."""
        fleet, lower, upper = self._fleet, self.lower, self.upper
        span, built = (fleet.table("p_max") - fleet.table("p_min"))[:, None], fleet.bounds()[1]
        moved = np.zeros(fleet.shape, bool)
        for total, way in ((RESERVE_UP, "up"), (RESERVE_DOWN, "down")):
            in_ramp = ((fleet.table(f"{way}_in_ramp") > 0) & (fleet.table(f"ramp_{way}") < inf))[:, None]
            for series in (slice(total, total + 1), fleet.awards(total)):
                moved[:, series] = (lower[:, series] > 0) | (
                    in_ramp & (upper[:, series] > 0) & (upper[:, series] < span)
                )
        moved[~on_dp] = False
        rows = Rows.of([(np.flatnonzero(moved), 1.0)], np.where(lower > 0, lower, -inf)[moved], upper[moved])
        lower[moved], upper[moved] = 0.0, built[moved]
        return Rows.stack([rows], width)

    def as_series(
        self, program: Program, variables: list[Any], owner: np.ndarray, weights_of_units: np.ndarray
    ) -> Program:
        """Restate the inner variables of the units on the DP as CURVE and SAVING, and note where that fails.

        It works where a row or the objective weighs a period's kinks, or its warm starts, as the unit's own
        cost does, and only ever gains from their being exact. The program's costs lack those of
        the units that have one of `weights_of_units`.
        """
        fleet, each = self._fleet, self._fleet.shape[1] * self._fleet.periods
        first = len(fleet.units) * each
        inner = first + np.flatnonzero((owner[first:] >= 0) & ~np.isin(owner[first:], list(self.reasons)))
        if not len(inner):
            return program
        places, norms = {}, np.zeros(first)
        for i in np.unique(owner[inner]).tolist():
            for variable, place, weight in inner_variables(
                self._source.unit_blocks[i][0], self._source.unit_blocks[i][1], fleet, i
            ):
                places[id(variable)] = i * each + place, weight
                norms[i * each + place] += weight**2
        inner = np.array([column for column in inner.tolist() if id(variables[column]) in places], dtype=int)
        targets, weights = np.reshape([places[id(variables[column])] for column in inner], (-1, 2)).T
        targets, shape = targets.astype(int), (program.width,) * 2
        whole = sparse.vstack([program.rows.matrix, sparse.csr_array(program.cost[None])], "csr")
        shares = whole @ sparse.csr_array((weights / norms[targets], (inner, targets)), shape)
        sizes = (whole.power(2) @ sparse.csr_array((np.ones(len(inner)), (inner, targets)), shape)).tocoo()
        share = shares[sizes.row, sizes.col] if sizes.nnz else np.zeros(0)
        built = (weights_of_units[:, None, None] * fleet.costs()[0]).ravel()[sizes.col] * (
            sizes.row == program.rows.size
        )
        pushes = np.where(sizes.col % each // fleet.periods == CURVE, 1, -1) * (share + built)
        lower, upper = (
            np.append(program.rows.lower, -inf)[sizes.row],
            np.append(program.rows.upper, 0.0)[sizes.row],
        )
        wrong = np.isfinite(np.where(pushes >= 0, lower, upper))
        beyond = wrong | (np.abs(share**2 * norms[sizes.col] - sizes.data) > 1e-9 * sizes.data)
        if self._source.unit_models:  # the subproblems have no such series to duplicate
            beyond |= sizes.row < program.rows.size
        for row, column, is_wrong in zip(sizes.row[beyond], sizes.col[beyond], wrong[beyond], strict=True):
            name = variables[inner[targets == column][0]].parent_component().name
            if row == program.rows.size and is_wrong and column % each // fleet.periods == CURVE:
                raise ModelError(
                    f"the objective rewards {name}, so it would overstate the cost curve; "
                    "put that term on power"
                )
            self.reasons.setdefault(int(column // each), f"{name} is used otherwise than as a cost")
        kept = np.ones(program.width)
        kept[inner] = 0.0
        whole = sparse.csr_array(whole * kept + shares)
        whole.eliminate_zeros()
        restated = program.replace(
            rows=program.rows._replace(matrix=whole[:-1]), cost=whole[[-1]].toarray()[0]
        )
        return restated.fixed(inner, 0.0)

    def note_injections(self, injection: sparse.csr_array, variables: list[Any], owner: np.ndarray) -> None:
        """Epigraph variables in a lazy network's balances. An equation may gain from overstating them."""
        first, origin = int(np.prod(self._fleet.shape)), self._source.unit_origin
        for column in np.unique(injection.indices[injection.indices >= first]).tolist():
            if owner[column] >= 0 and origin.built(component := variables[column].parent_component()):
                self.reasons.setdefault(
                    int(owner[column]), f"{component.name} is used otherwise than as a cost"
                )

    def note_new_parts(
        self, program: Program, variables: list[Any], sources: list[Any], owner: np.ndarray
    ) -> None:
        """Squares on anything but power, and new variables inside a unit that some row ties to it."""
        fleet, origin = self._fleet, self._source.unit_origin
        first = int(np.prod(fleet.shape))
        for column in np.flatnonzero((program.square > 0) & (owner >= 0)).tolist():
            if column >= first or column // fleet.periods % fleet.shape[1] != POWER:
                self.reasons.setdefault(int(owner[column]), f"the objective squares {variables[column].name}")
        alone = program.rows.owners(owner)
        for row in np.flatnonzero(alone >= 0).tolist():
            if (constraint := sources[row]) is None or alone[row] in self.reasons:
                continue
            if self._source.unit_models and self.owner(constraint.parent_block()) >= 0:
                self.reasons[int(alone[row])] = f"{constraint.name} was added to its subproblem"
            for column in program.rows.matrix.indices[slice(*program.rows.matrix.indptr[row : row + 2])]:
                if column >= first and not origin.built(variables[column].parent_component()):
                    self.reasons[int(alone[row])] = f"{variables[column].parent_component().name} was added"
