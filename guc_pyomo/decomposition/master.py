"""A stabilised cutting-plane master with one model per unit, and the system kept exactly.

In its primal form (Dantzig-Wolfe) each unit is a mix of the schedules found for it so far. Columns
that buy and sell in each linking row keep the prices in a box round the best ones. At the optimum they
are idle, and the prices are the convex-hull prices.
"""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.decomposition.run import Run
from guc_pyomo.decomposition.subproblems import Side
from guc_pyomo.decomposition.unit_side import Answers, NoSchedule
from guc_pyomo.dp import ON, POWER
from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Rows, Solution, Status

import os


def P(name, default):
    return float(os.environ.get(name, default))


ITERATIONS = 300
FIRST_BOX = P("BOX", 0.05)
"""Of the typical price."""
WIDEST_BOX = 1e7
"""Prices that run this far mean that no mix of schedules is feasible."""
IDLE_ROUNDS = P("IDLE", 4)
"""A schedule unused for this long is dropped."""


class Master:
    def __init__(self, run: Run, prices: np.ndarray) -> None:
        self._run, problem = run, run.problem
        self.prices = prices
        self.value = -inf
        """The dual function at `prices`."""
        self.ceiling = inf
        """No prices give more than this."""
        n, m = len(problem.units), len(problem.linking)
        program = problem.without_units(run.envelope.relax(problem.system))
        self._convexity = program.rows.size + np.arange(n)
        ones = np.ones(n)
        self._highs = Highs(
            program.with_rows(Rows(sparse.csr_array((n, 0)), ones, ones)), simplex_strategy=int(P("STRAT", 4))
        )
        self._height = program.rows.size + n
        trades = (np.repeat([1.0, -1.0], m), np.tile(problem.linking, 2), np.arange(2 * m + 1))
        self._highs.add_columns(sparse.csc_array(trades, shape=(self._height, 2 * m)), np.zeros(2 * m))
        self._highs.spread_tangents(5)
        level = np.abs(prices * problem.row_size)
        typical = max(float(level[level > 0].mean()) if level.any() else 0.0, 0.1 * program.price)
        self._unit_box, self._box = typical / problem.row_size, FIRST_BOX
        self._owner, self._idle = np.zeros(0, int), np.zeros(0, int)
        self._on, self._power = np.zeros((0, problem.periods), np.float32), np.zeros((0, problem.periods))
        self._weights = np.zeros(0)
        self._add(run.units.solve(-problem.link.T @ prices), np.arange(n))

    def converge(self, tolerance: float) -> None:
        """Until the dual value is within this share of the dual optimum."""
        run, problem = self._run, self._run.problem
        for _ in range(ITERATIONS):
            solution = self._solve()
            assert solution.duals is not None and solution.x is not None
            prices, rents = solution.duals[problem.linking], solution.duals[self._convexity]
            traded = self._highs.added[: 2 * len(prices)]
            multiplier = problem.link.T @ prices
            answers = run.units.solve(-multiplier)
            value = solution.value + float((answers.bounds - rents).sum())
            slack = tolerance * abs(solution.value) + 1e-9 * problem.system.price
            boxed = bool((traded > 1e-7).any())
            self._move(prices, value, solution, boxed)
            run.subproblems.update(Side(multiplier), Side(multiplier, x=answers.x))
            run.record("master", value, infeasibility=float(traded.max(initial=0.0)))

            reduced = answers.costs - problem.by_unit(multiplier * answers.x) - rents
            better = np.flatnonzero(reduced < -0.01 * slack / max(len(rents), 1))
            missed = self._refine(solution, slack)
            settled = not missed and (not len(better) or solution.value - self.value <= slack)
            if settled and not boxed:
                self.ceiling = solution.value
                return
            if settled:
                self._box *= 4
            if self._box > WIDEST_BOX:
                return
            self._drop_idle(solution)
            self._add(answers, better)

    def _solve(self) -> Solution:
        box, highs = self._box * self._unit_box, self._highs
        highs.price_added(np.arange(2 * len(box)), np.concatenate([self.prices + box, box - self.prices]))
        solution = highs.solve(self._run.clock)
        if solution.status is Status.INFEASIBLE:
            raise NoSchedule
        if solution.status is not Status.OPTIMAL:
            self._run.clock.check()
            raise SolverError("the master has no optimum")
        self._weights = highs.added[2 * len(box) :]
        return solution

    def _move(self, prices: np.ndarray, value: float, solution: Solution, boxed: bool) -> None:
        """Centre the box on better prices. Widen it where the model was right, narrow it where it was not."""
        promised, gained = solution.value - self.value, value - self.value
        if gained > 0:
            if boxed and self.value > -inf and gained > P("GOOD", 0.5) * promised:
                self._box *= 2
            self.prices, self.value = prices, value
            run = self._run
            run.prices, run.hull_duals = prices, solution.duals
            run.raise_bound(value)
        elif gained < -P("BAD", 0.5) * promised:
            self._box = max(self._box * P("SHR", 0.7), 1e-4)

    def _refine(self, solution: Solution, slack: float) -> bool:
        """Tighten the system's own relaxation. True if that may still matter to the bound."""
        assert solution.x is not None
        missed = self._highs.refine(slack / 2) > 0
        cuts = self._run.envelope.separate(solution.x)
        if cuts.size:
            self._highs.add_rows(cuts)
            depth = cuts.matrix @ solution.x - cuts.upper
            missed |= depth.sum() * self._run.problem.system.price > 4 * slack
        return missed

    def _add(self, answers: Answers, units: np.ndarray) -> None:
        problem = self._run.problem
        activity = problem.activity(answers.x)[units].tocoo()
        rows = np.concatenate([problem.linking[activity.col], self._convexity[units]])
        entries = (
            np.concatenate([activity.data, np.ones(len(units))]),
            (rows, np.r_[activity.row, : len(units)]),
        )
        self._highs.add_columns(
            sparse.csc_array(entries, shape=(self._height, len(units))), answers.costs[units]
        )
        series = problem.series(answers.x)[units]
        self._owner = np.concatenate([self._owner, units])
        self._idle = np.concatenate([self._idle, np.zeros(len(units), int)])
        self._weights = np.concatenate([self._weights, np.zeros(len(units))])
        self._on = np.concatenate([self._on, series[:, ON]], dtype=np.float32)
        self._power = np.concatenate([self._power, series[:, POWER]])

    def _drop_idle(self, solution: Solution) -> None:
        first = 2 * len(self.prices)
        dear = self._highs.added_costs[first:] > 1e-6 * self._run.problem.system.price
        self._idle = np.where(dear, self._idle + 1, 0)
        kept = self._idle < IDLE_ROUNDS
        if (~kept).sum() > max(500, 0.2 * len(kept)):
            self._highs.delete_added(first + np.flatnonzero(~kept))
            for name in ("_owner", "_idle", "_weights", "_on", "_power"):
                setattr(self, name, getattr(self, name)[kept])

    def shares(self) -> np.ndarray:
        """[unit, period]: how much of the unit is on in the master's mix."""
        shares = np.zeros((len(self._convexity), self._on.shape[1]))
        np.add.at(shares, self._owner, self._weights[:, None] * self._on)
        return shares

    def power_range(self) -> tuple[np.ndarray, np.ndarray]:
        """[unit, period]: the least and the most power among the schedules in the mix."""
        used = self._weights > 1e-9
        low, high = np.full((2, len(self._convexity), self._on.shape[1]), [[[inf]], [[-inf]]])
        np.minimum.at(low, self._owner[used], self._power[used])
        np.maximum.at(high, self._owner[used], self._power[used])
        return low, high
