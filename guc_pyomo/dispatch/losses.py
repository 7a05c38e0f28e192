"""Dispatch a lazy network with its exact losses, by a sequence of convex programs.

Each step has the buses' withdrawals at the losses of the last flows. One row for each island and period adds
the change of its total losses, by loss factors (Li and Bo, 2007). That alone would jump between two units
that tie. So a proximal term stands in for the curvature of the losses. Its weight in each period is the
curvature along the last step (Barzilai and Borwein, 1988).

Once the cost has settled, short steps make the withdrawals equal to the losses. So no power is burnt in a
line, even at a negative price. The result is a local optimum, and with positive prices a global one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.problem.network.loss_cuts import EXACT
from guc_pyomo.problem.network.placed_grid import PlacedGrid
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

FOR_PRICES = 1e-8
"""The share of the cost that the last step may still gain, if the marginal losses are to go into prices."""
FREE_STEPS = 25
"""After this many steps, further gains are given up for exact losses."""
STEPS = FREE_STEPS + 40
"""The most steps. Lines that lose half of their flow need about that many."""
MISMATCH = EXACT / 2
"""MW. The steps end once every withdrawal is this near to its losses."""
GOOD_ENOUGH = 1e-4
PATIENCE = 2
"""The steps also settle once one gains less than that share of the cost, and this many then gain more."""
STIFFER = 5
STIFFEST = 1e3
"""A finishing step that cuts the mismatch by less than the first factor raises the proximal weights by it,
up to the second in all. Otherwise the units would keep drifting towards a slightly lower cost."""
LEAST_CURVATURE = 1e-3
"""The least proximal weight, as a share of the first."""
MOST_PULL = 0.05
"""The proximal term of a finishing step changes a unit's marginal cost by about this share of its price."""
SLACK_PRICE = 100
"""In typical prices: the least that a withdrawal pays for each MW by which it deviates."""

StepSolver = Callable[[Program, np.ndarray], Solution]
"""Solves a step, given a start for its first columns."""


class _Linearisation:
    """One grid's part of the steps. Prices are [bus, period], and have the program's weight of its costs."""

    def __init__(self, placed: PlacedGrid, program: Program, x: np.ndarray, duals: np.ndarray) -> None:
        self._placed = placed
        self._grid = grid = placed.grid
        self._relaxation = relaxation = placed.relaxation
        self._losses = relaxation.losses
        buses, periods = np.shape(grid.data.load)
        self._is_seen = np.isin(np.arange(periods), placed.periods or range(periods))
        self._has_column = (relaxation.columns >= 0) & self._is_seen
        self.withdrawals = placed.columns[relaxation.columns[self._has_column]]
        cuts = placed.rows[grid.cut_rows(self._is_seen)]
        self.cuts = cuts[cuts >= 0]
        self._island = np.unique(grid.balances, return_inverse=True)[1].reshape(buses, periods)
        """[bus, period]: the number of its island, which is another one in each period."""
        self._lossy_islands = np.unique(self._island[self._has_column])

        entries = placed.injections_with_relief().tocoo()
        columns = placed.columns[entries.col]
        is_used = (columns >= 0) & self._is_seen[entries.row // buses]
        places = entries.row[is_used], columns[is_used]
        self._injections = sparse.csr_array(
            (entries.data[is_used], places), (entries.shape[0], program.width)
        )
        self._movers, firsts = np.unique(places[1], return_index=True)
        self._mover_periods = places[0][firsts] // buses

        self._price = program.price * placed.weight
        self._first_weight = self._price * float(np.median(self._losses.factors[self._losses.factors > 0]))
        self._weights = np.full(periods, self._first_weight)
        self._x = x[: program.width]
        own = placed.own(self._x)
        self._flows = relaxation.settled_flows(own, grid.flows(own)) * self._is_seen
        self._mismatch = np.zeros((buses, periods))
        """By how much the withdrawals that gave those flows exceed their losses."""
        self._set_prices(duals)

    def _set_prices(self, duals: np.ndarray) -> None:
        self._base = self._grid.prices_without_losses(self._placed.own_duals(duals)) * self._is_seen
        self._prices = self._losses.prices_with_losses(self._base, self._flows, 1e-7)

    def _island_sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._island.ravel(), values.ravel())

    def _loss_factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each bus's share of its island's losses, its loss factor, and a divisor for each island.

        A loss factor is what a MW injected adds to the losses. Withdrawing that changes them again, which the
        divisor accounts for.
        """
        shares = (self._losses.withdrawals(self._flows) + 1e-9) * self._has_column
        shares /= np.maximum(self._island_sums(shares), 1e-12)[self._island]
        factors = self._losses.effect_on(2 * self._losses.factors * self._flows)
        return shares, factors, (1 + self._island_sums(factors * shares)).clip(0.1)

    def with_linear_losses(self, program: Program) -> Program:
        """Return the program with the last losses, and a column and a row for each island's change."""
        shares, factors, divisors = self._loss_factors()
        lost = self._losses.withdrawals(self._flows)
        islands = self._lossy_islands
        self._changes = program.width + np.arange(len(islands))
        places = np.arange(len(self.withdrawals)), np.searchsorted(islands, self._island[self._has_column])
        self._spread = sparse.csr_array((shares[self._has_column], places))
        """[withdrawal, island]: its share of the change."""
        entries = program.rows.matrix[:, self.withdrawals] @ self._spread
        most = 2 * self._island_sums(lost)[islands] + 1
        program = program.fixed(self.withdrawals, lost[self._has_column])
        program = program.with_entries(np.arange(program.rows.size), entries, 0.0 * most, -most, most)

        by_island = sparse.csr_array((factors.T.ravel(), (self._island.T.ravel(), np.arange(factors.size))))
        gains = by_island[islands] @ self._injections
        # Setting the withdrawals right moves the flows too.
        at_last = gains @ self._x - self._island_sums(factors * self._mismatch)[islands]
        gains.resize((len(islands), program.width))
        change = Rows.stack([Rows.of([(self._changes, divisors[islands])], 0.0, 0.0)], program.width)
        return program.with_rows(Rows(gains - change.matrix, at_last, at_last))

    def with_step_costs(self, program: Program, stiffness: float) -> Program:
        """Return the program with the proximal term, and the marginal losses that the islands' rows miss.

        Those rows charge every loss at its island's mean price, and not at the prices of its line's ends.
        `stiffness` is 0 for a free step, and at least 1 for a finishing one.
        """
        shares, factors, divisors = self._loss_factors()
        in_rows = -factors * (self._island_sums(self._base * shares) / divisors)[self._island]
        missed = self._prices - self._base - in_rows
        weights = self._weights
        if stiffness:
            to_mend = np.maximum(np.abs(self._mismatch).sum(axis=0), 100 * MISMATCH)
            weights = np.maximum(weights, stiffness * MOST_PULL * self._price / to_mend)
        square = np.zeros(program.width)
        square[self._movers] = weights[self._mover_periods]
        cost = program.cost - missed.T.ravel() @ self._injections - 2 * square * self._x
        return program.replace(cost=cost, square=program.square + square)

    def add_changes(self, x: np.ndarray) -> None:
        """Add the islands' changes of their losses to the withdrawals, in a step's solution."""
        x[self.withdrawals] += self._spread @ x[self._changes]

    def move_to(self, x: np.ndarray, duals: np.ndarray | None) -> tuple[float, float]:
        """Take a step's solution. Returns about what the step gained, and the largest mismatch in MW.

        Without duals, the prices and the proximal weights stay as they are.
        """
        own = self._placed.own(x)
        flows = self._grid.flows(own) * self._is_seen
        self._mismatch = self._relaxation.mismatch(own, flows) * self._is_seen
        moves = np.bincount(self._mover_periods, (x - self._x)[self._movers] ** 2, len(self._weights))
        gain = float(self._weights @ moves)
        change = flows - self._flows
        self._x = x
        self._flows = flows
        if duals is not None:
            self._set_prices(duals)
            along = (self._losses.curvature(self._prices).clip(0) * change**2).sum(axis=0)
            least = np.maximum(LEAST_CURVATURE * self._first_weight, self._weights / 10)
            self._weights = np.maximum(along / np.maximum(moves, 1e-6), least)
        return gain, float(np.abs(self._mismatch).max())


def _without_cuts(program: Program, parts: Sequence[_Linearisation]) -> Program:
    cuts = np.concatenate([part.cuts for part in parts])
    return program.replace(rows=program.rows.emptied(cuts), implied=None)


def with_linear_losses(program: Program, grids: Sequence[PlacedGrid], x: np.ndarray) -> Program:
    """Return the program with its losses linearised at x. It cannot burn power, and gives no bound."""
    x = np.pad(x[: program.width], (0, max(0, program.width - len(x))))
    parts = [_Linearisation(placed, program, x, np.zeros(program.rows.size)) for placed in grids]
    program = _without_cuts(program, parts)
    for part in parts:
        program = part.with_linear_losses(program)
    return program


def with_exact_losses(
    program: Program, grids: Sequence[PlacedGrid], relaxed: Solution, solve: StepSolver, accuracy: float
) -> Solution:
    """Return a local optimum with exact losses, from the solution of a program that has them relaxed.

    The steps settle once they gain no more than the share `accuracy` of the cost. The duals leave out the
    marginal losses, which `Grid.marginal_losses` gives. The bound is the relaxation's.
    """
    if relaxed.x is None or relaxed.duals is None:
        return Solution(Status.UNFINISHED)
    parts = [_Linearisation(placed, program, relaxed.x, relaxed.duals) for placed in grids]
    withdrawals = np.concatenate([part.withdrawals for part in parts])
    plain = _without_cuts(program, parts)
    negligible = accuracy * max(abs(relaxed.value), program.price)
    x = relaxed.x[: program.width]
    duals = None
    is_short = False
    is_finishing = False
    stiffness = 1.0
    gains = []
    mismatch = inf
    for count in range(STEPS):
        step = plain
        for part in parts:
            step = part.with_step_costs(step, stiffness if is_finishing else 0.0)
        for part in parts:
            step = part.with_linear_losses(step)
        start = np.pad(x, (0, step.width - len(x)))
        solution = Solution(Status.INFEASIBLE) if is_short else solve(step, start)
        if solution.x is None:
            solution = _solve_with_slacks(step, withdrawals, start, solve)
        if solution.x is None or solution.duals is None:
            break
        was_short = is_short
        is_short = bool(np.abs(solution.x - step.lower)[withdrawals].max() > MISMATCH / 10)
        x = solution.x.copy()
        for part in parts:
            part.add_changes(x)
        x = x[: program.width]
        new_duals = None if is_finishing else solution.duals[: program.rows.size]
        duals = duals if new_duals is None else new_duals
        own_gains, mismatches = zip(*(part.move_to(x, new_duals) for part in parts), strict=True)
        before = mismatch
        mismatch = max(mismatches)
        if is_short and was_short and abs(mismatch - before) < 0.01 * before:
            break  # the commitment has no dispatch, as far as a local search can tell
        if is_finishing and not is_short and mismatch > before / STIFFER:
            stiffness = min(STIFFER * stiffness, STIFFEST)
        gains.append(sum(own_gains))
        has_stalled = np.argmin(gains) <= count - PATIENCE and min(gains) <= GOOD_ENOUGH * abs(relaxed.value)
        has_settled = count > 0 and (gains[-1] <= negligible or bool(has_stalled)) and not is_short
        is_finishing |= has_settled or count >= FREE_STEPS
        if is_finishing and mismatch <= MISMATCH:
            break
    if not mismatch <= EXACT:
        return Solution(Status.UNFINISHED)
    return Solution(Status.OPTIMAL, x, duals, program.value(x), relaxed.bound)


def _solve_with_slacks(
    step: Program, withdrawals: np.ndarray, start: np.ndarray, solve: StepSolver
) -> Solution:
    """Solve a step whose withdrawals may deviate at a high price. That price then steers the losses.

    A step may be infeasible only because its withdrawals belong to other flows.
    """
    entries = step.rows.matrix[:, withdrawals]
    count = len(withdrawals)
    prices = np.full(2 * count, max(SLACK_PRICE * step.price, 2 * step.cost.max()))
    most = np.r_[np.full(count, inf), step.upper[withdrawals]]
    elastic = step.with_entries(
        np.arange(step.rows.size), sparse.hstack([entries, -entries]), prices, 0.0, most
    )
    solution = solve(elastic, np.pad(start, (0, 2 * count)))
    if solution.x is None:
        return solution
    x, more, less = np.split(solution.x[: elastic.width].copy(), [step.width, step.width + count])
    x[withdrawals] += more - less
    return replace(solution, x=x)
