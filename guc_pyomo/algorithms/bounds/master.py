"""A stabilised cutting-plane master with one model per unit, and the system kept exactly.

In its primal form (Dantzig-Wolfe) each unit is a mix of the schedules found for it so far. Columns
that buy and sell in each linking row keep the prices in a box round the best ones. At the optimum they
are idle, and the prices are the convex-hull prices.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import ON, POWER
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.merit import offers
from guc_pyomo.problem.parts import Side
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import Answers, NoSchedule
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import DUAL, PRIMAL, Highs
from guc_pyomo.solvers.interior import convex_solver
from guc_pyomo.solvers.program import Rows, Solution, Status

ITERATIONS = 300
FIRST_BOX, RESTART_BOX = 0.03, 0.01
"""Of the typical price."""
WIDEST_BOX = 1e7
"""Prices that run this far mean that no mix of schedules is feasible."""
IDLE_ROUNDS, IDLE_ROUNDS_IN_TREE, CROWDED = 4, 20, 2500
"""A schedule unused for this long is dropped. Other branches may want it, while there is room."""
TEAMS = 500
"""The most models that the master keeps. Larger fleets share them."""
TRADE = -1
"""The owner of a column that buys or sells."""


class Mix(NamedTuple):
    """The master's solution. All but the prices are [unit, period]."""

    prices: np.ndarray
    shares: np.ndarray
    """How much of the unit is on."""
    heaviest: np.ndarray
    """The commitment of the unit's largest part."""
    low: np.ndarray
    high: np.ndarray
    """The least and the most power among its parts."""

    @property
    def rounded(self) -> np.ndarray:
        return np.round(self.shares).astype(np.int8)

    @property
    def mixed(self) -> np.ndarray:
        return np.abs(self.shares - self.rounded) > 1e-4


def teams(problem: Problem) -> np.ndarray:
    """[team, place]: units that share one model in the master, or -1.

    A team has units from all along the merit order, so that few of them hesitate at any one price.
    """
    count = min(len(problem.units), TEAMS)
    order = np.argsort(offers(problem)[1][:, 0], kind="stable")
    return (
        np.pad(order, (0, -len(order) % max(count, 1)), constant_values=-1).reshape(-1, count).T
        if count
        else np.zeros((0, 1), int)
    )


class Master:
    def __init__(self, run: Run, prices: np.ndarray, box: float = FIRST_BOX) -> None:
        self._run, problem = run, run.problem
        self.prices = prices
        """Of the linking rows, and then of the counts."""
        self.value = -inf
        """The dual function at `prices`."""
        self._at_root, self._box = True, box
        self._teams = teams(problem)
        self._members = self._teams >= 0
        team, _ = np.nonzero(self._members)
        n, size = self._teams.shape
        self._sum = sparse.csr_array(
            (np.ones(len(team)), (team, self._teams[self._members])), (n, len(problem.units))
        )
        first = run.units.solve(-problem.link.T @ prices)
        # Schedules are held as differences from the first ones, which leaves most entries zero.
        self._base = self._sum @ problem.activity(first.x)
        program = problem.without_units(run.envelope.relax(problem.system))
        given = np.zeros(program.rows.size)
        given[problem.linking] = self._base.sum(axis=0)
        program = program.replace(
            rows=Rows(program.rows.matrix, program.rows.lower - given, program.rows.upper - given)
        )
        self._convexity = program.rows.size + np.arange(n)
        mixes = Rows(sparse.csr_array((n, 0)), np.ones(n), np.ones(n))
        self._lp = convex_solver(program.with_rows(mixes), program.rows.size, simplex_strategy=PRIMAL)
        self._owner, self._idle = np.zeros((2, 0), int)
        self._weights = np.zeros(0)
        self._on, self._power = (
            np.zeros((0, size, problem.periods), bool),
            np.zeros((0, size, problem.periods)),
        )
        self._rows, self._row_box = problem.linking[:0], np.zeros(0)
        self._counted, self._count_periods = np.zeros((0, len(problem.units)), bool), np.zeros(0, int)
        level = np.abs(prices * problem.row_size)
        self._typical = max(float(level[level > 0].mean()) if level.any() else 0.0, 0.1 * program.price)
        self._trade_in(problem.linking, problem.row_size)
        self._add(first, np.arange(n))

    def converge(self, tolerance: float, cutoff: float = inf, clock: Clock | None = None) -> None:
        """Until the dual value is within this share of the dual optimum, or has passed the cutoff."""
        run, problem = self._run, self._run.problem
        for _ in range(ITERATIONS):
            solution = self._solve()
            assert solution.duals is not None
            prices, rents = solution.duals[self._rows], solution.duals[self._convexity]
            rents = rents - self._base @ prices[: len(problem.linking)]
            traded = self._weights[self._owner == TRADE].max(initial=0.0)
            multiplier = self.multiplier(prices)
            answers = run.units.solve(-multiplier)
            value = solution.bound + float(answers.bounds.sum() - rents.sum())
            self._move(prices, value, solution, boxed := traded > 1e-5)
            if self._at_root:
                run.subproblems.update(Side(multiplier), Side(multiplier, x=answers.x))
                run.record("master", value, infeasibility=float(traded))

            slack = tolerance * abs(solution.value) + 1e-9 * problem.system.price
            reduced = self._sum @ (answers.costs - problem.by_unit(multiplier * answers.x)) - rents
            better = np.flatnonzero(reduced < -0.01 * slack / max(len(rents), 1))
            settled = not self._refine(solution, slack) and (
                not len(better) or solution.value - self.value <= slack
            )
            self._box *= 4 if settled else 1
            late = clock is not None and clock.remaining <= 0
            if (settled and not boxed) or self.value >= cutoff or self._box > WIDEST_BOX or late:
                return
            self._drop_idle()
            self._add(answers, better)

    def seed(self, answers: Answers) -> None:
        self._add(answers, np.arange(len(self._teams)))

    def add_count(self, units: np.ndarray, t: int) -> int:
        """A row for how many of these units are on in period t, unlimited for now. Returns its number."""
        assert isinstance(self._lp, Highs)
        row = self._lp.add_row_of_added((self._on[:, :, t] & units[self._teams[self._owner]]).sum(axis=1))
        self._counted, self._count_periods = np.vstack([self._counted, units]), np.r_[self._count_periods, t]
        self._trade_in(np.array([row]), 1 / self._run.problem.p_max[units].mean(keepdims=True).clip(1e-3))
        return len(self._counted) - 1

    def restart(self, prices: np.ndarray, limits: dict[int, tuple[float, float]]) -> None:
        """Go on from these prices with these counts limited. From here on, values bound that part alone."""
        assert isinstance(self._lp, Highs)
        self.prices = np.pad(prices, (0, len(self._rows) - len(prices)))
        self.value, self._box, self._at_root = -inf, RESTART_BOX, False
        ends = np.reshape([limits.get(k, (-inf, inf)) for k in range(len(self._counted))], (-1, 2))
        self._lp.set_options(simplex_strategy=DUAL)
        self._lp.limit_rows(self._rows[len(self._run.problem.linking) :], ends[:, 0], ends[:, 1])

    def multiplier(self, prices: np.ndarray) -> np.ndarray:
        problem = self._run.problem
        multiplier = problem.link.T @ prices[: len(problem.linking)]
        counts = prices[len(problem.linking) :, None]
        on = problem.series(multiplier)[:, ON]
        np.add.at(on.T, self._count_periods[: len(counts)], counts * self._counted[: len(counts)])
        return multiplier

    def _solve(self) -> Solution:
        box = self._box * self._row_box
        trades = np.column_stack([self.prices + box, box - self.prices]).ravel()
        self._lp.price_added(np.flatnonzero(self._owner == TRADE), trades)
        solution = self._lp.solve(self._run.clock)
        if solution.status is Status.INFEASIBLE:
            raise NoSchedule
        if solution.status is not Status.OPTIMAL:
            self._run.clock.check()
            raise SolverError("the master has no optimum")
        assert solution.x is not None
        self._weights, self._x = self._lp.added, solution.x
        if isinstance(self._lp, Highs):
            self._lp.set_options(simplex_strategy=PRIMAL)  # new columns leave the basis feasible
        return solution

    def _move(self, prices: np.ndarray, value: float, solution: Solution, boxed: bool) -> None:
        """Centre the box on better prices. Widen it where the model was right, narrow it where it was not."""
        promised, gained = solution.value - self.value, value - self.value
        if gained > 0:
            if boxed and self.value > -inf and gained > 0.5 * promised:
                self._box *= 2
            self.prices, self.value = prices, value
            if self._at_root:
                self._run.keep_prices(prices, solution.duals, value)
        elif gained < -0.5 * promised:
            self._box = max(self._box * 0.7, 1e-4)

    def _refine(self, solution: Solution, slack: float) -> bool:
        """Tighten the system's own relaxation. True if that may still matter to the bound."""
        assert solution.x is not None
        missed = self._lp.refine(slack / 2) > 0
        if self._run.envelope.terms and (cuts := self._run.envelope.separate(solution.x)).size:
            self._lp.add_rows(cuts)
            missed |= (cuts.matrix @ solution.x - cuts.upper).sum() * self._typical > 4 * slack
        return missed

    def _trade_in(self, rows: np.ndarray, sizes: np.ndarray) -> None:
        m = 2 * len(rows)
        entries = (np.tile([1.0, -1.0], len(rows)), (np.repeat(rows, 2), np.arange(m)))
        self._rows, self._row_box = np.r_[self._rows, rows], np.r_[self._row_box, self._typical / sizes]
        on = np.zeros((m, *self._on.shape[1:]), bool)
        self._append(entries, np.zeros(m), np.full(m, TRADE), on, on)

    def _add(self, answers: Answers, which: np.ndarray) -> None:
        """A column for each of these teams."""
        problem, units = self._run.problem, self._teams[which]
        series = problem.series(answers.x)
        on, power = (series[units, ON] > 0) & self._members[which, :, None], series[units, POWER]
        link = (self._sum @ problem.activity(answers.x) - self._base)[which].tocoo()
        real = np.abs(link.data) > 1e-9
        counts = (on[:, :, self._count_periods] & self._counted.T[units]).sum(axis=1)
        counted, count = np.nonzero(counts)
        rows = np.r_[
            self._rows[link.col[real]], self._rows[len(problem.linking) + count], self._convexity[which]
        ]
        values = np.r_[link.data[real], counts[counted, count], np.ones(len(which))]
        entries = (values, (rows, np.r_[link.row[real], counted, : len(which)]))
        self._append(entries, (self._sum @ answers.costs)[which], which, on, power)

    def _append(
        self, entries: tuple, costs: np.ndarray, owners: np.ndarray, on: np.ndarray, power: np.ndarray
    ) -> None:
        height = max(self._rows.max(initial=0), self._convexity.max(initial=0)) + 1
        self._lp.add_columns(sparse.csc_array(entries, shape=(height, len(costs))), costs)
        self._owner = np.r_[self._owner, owners]
        self._idle = np.r_[self._idle, np.zeros(len(costs), int)]
        self._weights = np.r_[self._weights, np.zeros(len(costs))]
        self._on, self._power = np.concatenate([self._on, on]), np.concatenate([self._power, power])

    def _drop_idle(self) -> None:
        dear = (self._lp.added_costs > 1e-6 * self._run.problem.system.price) & (self._weights < 1e-6)
        self._idle = np.where(dear & (self._owner != TRADE), self._idle + 1, 0)
        kept = self._idle < (
            IDLE_ROUNDS if self._at_root or len(self._idle) > CROWDED else IDLE_ROUNDS_IN_TREE
        )
        if (~kept).sum() > max(100, 0.2 * len(kept)):
            self._lp.delete_added(np.flatnonzero(~kept))
            self._owner, self._idle, self._weights = self._owner[kept], self._idle[kept], self._weights[kept]
            self._on, self._power = self._on[kept], self._power[kept]

    def point(self) -> np.ndarray:
        """The system's columns and the units' power in the last solution."""
        used, x = np.flatnonzero(self._owner != TRADE), self._x.copy()
        power = (
            self._weights[used, None, None] * self._power[used] * self._members[self._owner[used], :, None]
        )
        np.add.at(self._run.problem.series(x)[:, POWER], self._teams[self._owner[used]], power)
        return x

    def mix(self) -> Mix:
        used = np.flatnonzero((self._weights > 1e-7) & (self._owner != TRADE))
        used = used[np.argsort(self._weights[used])]
        column, place = np.nonzero(self._members[self._owner[used]])
        used = used[column]
        owner, on, power = (
            self._teams[self._owner[used], place],
            self._on[used, place],
            self._power[used, place],
        )
        shape = len(self._run.problem.units), on.shape[1]
        mix = Mix(
            self.prices, np.zeros(shape), np.zeros(shape, bool), np.full(shape, inf), np.full(shape, -inf)
        )
        np.add.at(mix.shares, owner, self._weights[used, None] * on)
        mix.heaviest[owner] = on
        np.minimum.at(mix.low, owner, power)
        np.maximum.at(mix.high, owner, power)
        return mix
