"""What a solve has found and proved: the incumbent, which is the best valid schedule, and the best bound."""

import logging
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from guc_pyomo.errors import Infeasible
from guc_pyomo.problem.judge import judge
from guc_pyomo.problem.problem import Problem
from guc_pyomo.validator.audit import Validation

log = logging.getLogger("guc_pyomo")

SMALLEST_GAP = 1e-7
"""Below this, a gap is within the solvers' own tolerances, and asking for it would only never end."""
WITH_LOSSES = 1e-4
"""Two dispatches with losses are taken for the same one if their costs differ by no more than this share."""


class DispatchDuals(NamedTuple):
    system: np.ndarray
    """Of the system's rows."""
    blocks: dict[int, float]
    """Of the subproblems' stated rows, by their constraints' ids."""


class Schedule(NamedTuple):
    x: np.ndarray
    cost: float
    duals: DispatchDuals | None
    """None unless it comes from an exact dispatch."""


class CostSteps(NamedTuple):
    """Every schedule costs `offset` plus a whole multiple of `step`, as where only integers have costs."""

    offset: float
    step: float

    def tolerance(self, cost: float) -> float:
        """Return by how much a solver's bound may be too high. That much is not rounded up to a step."""
        return 1e-4 * self.step + 1e-7 * abs(cost)

    def rounded_up(self, bound: float) -> float:
        """Return the least cost that a schedule can have, if none costs less than this bound."""
        steps = np.ceil((bound - self.tolerance(bound) - self.offset) / self.step)
        return max(bound, float(self.offset + steps * self.step))

    def enough_for(self, target: float) -> float:
        """Return a bound, as low as may be, that is rounded up to the target or past it."""
        below = self.offset + (np.ceil((target - self.offset) / self.step) - 1) * self.step
        return min(target, float(below + 2 * self.tolerance(target)))


class BestKnown:
    """The incumbent and the bound, between which the optimum lies. `price` is a typical cost coefficient."""

    def __init__(self, gap: float, price: float, ceiling: float = inf) -> None:
        self.gap = max(gap, SMALLEST_GAP)
        self.price = price
        self._ceiling = ceiling
        self.incumbent: Schedule | None = None
        self.rough_cost = inf
        """The cost of a schedule that was made in a hurry, only so that there is one."""
        self.cutoff = inf
        """A schedule that costs this much is of no use, since another solve has one already."""
        self.bound = -inf
        self.steps: CostSteps | None = None
        self.rejection = ""
        """Why the judge rejected the last schedule that it did reject."""
        self.obstacle = "the method has done what it can"
        """Why a method that ends by itself is short of the gap."""

    @property
    def cost(self) -> float:
        return inf if self.incumbent is None else self.incumbent.cost

    @property
    def is_rough(self) -> bool:
        """Whether there is no schedule yet, or only the one that was made in a hurry."""
        return self.cost >= self.rough_cost

    def allowance(self, cost: float) -> float:
        """The asked gap in money: how far under this cost a bound may be, and still prove the gap."""
        return self.gap * abs(cost) + SMALLEST_GAP * self.price

    @property
    def target(self) -> float:
        """The bound that would end the solve."""
        if self.incumbent is None:
            return inf
        target = self.cost - self.allowance(self.cost)
        return target if self.steps is None else self.steps.enough_for(target)

    @property
    def is_within_gap(self) -> bool:
        return self.incumbent is not None and self.bound >= self.target

    def raise_bound(self, bound: float) -> None:
        """Take a lower bound on the whole model. Raises Infeasible if no schedule could cost that much."""
        if self.incumbent is None and bound > self._ceiling:
            raise Infeasible
        if self.steps is not None and isfinite(bound):
            bound = self.steps.rounded_up(bound)
        if self.bound < bound < inf:
            self.bound = float(bound)

    def accept(self, x: np.ndarray, verdict: Validation, duals: DispatchDuals | None) -> bool:
        """Keep a schedule if the judge has passed it and it is the best. Returns whether it was kept."""
        if not verdict.ok:
            self.rejection = str(verdict.violations[0])
            log.debug("A schedule was rejected: %s", self.rejection)
        elif verdict.cost < min(self.cost, self.cutoff):
            self.incumbent = Schedule(x, verdict.cost, duals)
            return True
        return False

    def offer(self, problem: Problem, x: np.ndarray, duals: DispatchDuals | None) -> bool:
        """Keep a completed schedule if it is valid and the best so far. False if the judge rejects it.

        A schedule that is no better is not judged. Its duals are kept if the incumbent is its equal, and has
        none.
        """
        best = self.incumbent
        value = problem.objective(x)
        if value >= self.cutoff:
            return True
        if best is None or value < best.cost:
            if not problem.has_exact_losses(x):  # it is a relaxation's solution, which needs a dispatch
                return False
            verdict = judge(problem, x)
            if self.accept(x, verdict, duals) or not verdict.ok or best is None:
                return verdict.ok
        assert best is not None
        is_same = np.array_equal(problem.commitment(x), problem.commitment(best.x))
        rounding = WITH_LOSSES if problem.lossy_grids else 1e-6
        if best.duals is None and is_same and value <= best.cost + rounding * (abs(best.cost) + self.price):
            self.incumbent = best._replace(duals=duals)
            if duals is not None and value > best.cost + 1e-12 * abs(best.cost):
                self._prefer_exact(problem, x, duals)
        return True

    def _prefer_exact(self, problem: Problem, x: np.ndarray, duals: DispatchDuals) -> None:
        """Take a dispatch in place of a MIP's schedule that is cheaper only through the MIP's tolerances.

        Such a schedule may have a millionth of a MW from a unit that is off. It is kept if the gap needs it.
        """
        verdict = judge(problem, x)
        keeps_gap = not self.is_within_gap or self.bound >= verdict.cost - self.allowance(verdict.cost)
        if verdict.ok and keeps_gap:
            self.incumbent = Schedule(x, verdict.cost, duals)


def cost_ceiling(problem: Problem) -> float:
    """Return an amount well above any schedule's cost. A bound past it proves that there is none."""
    system = problem.system
    has_cost = (system.cost != 0) | (system.square != 0)
    largest = np.abs(system.ranges()).max(axis=0)[has_cost]
    if not np.isfinite(largest).all() or any(lazy.adds_costs for lazy in problem.lazy):
        return inf
    most = abs(system.offset) + np.abs(system.cost[has_cost]) @ largest + system.square[has_cost] @ largest**2
    return float(2 * most + system.price)
