"""The augmented Lagrangian method, which is phase 2 of Beltran's radar multiplier method (thesis, chapter 4).

A quadratic penalty on the difference between the system's copies and the subproblems' own columns drives them
to agree, and so yields a schedule. The penalty couples the two sides, so they cannot be solved apart
exactly. Each *sweep* therefore solves the system with the subproblems' values held, and then the subproblems
with the system's values held. The multipliers move after each sweep.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from guc_pyomo.algorithms.engines.arrays import ArrayEngine
from guc_pyomo.parts.coupling import Coupling
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.subproblems.group import Role

PLANES = 50
"""The tangent planes that the radar step remembers. Older ones come from a much smaller penalty."""

Update = Callable[[np.ndarray, np.ndarray, np.ndarray, int], ArrayLike]
"""Returns the new multipliers. It is given the multiplier, the mismatch and the penalty of each duplicated
variable, and the number of the sweep, which is 0 whenever phase 2 begins."""


class Augmented:
    """The state of the iteration. Wherever a method takes `penalty`, it has a value for every column."""

    def __init__(self, engine: ArrayEngine, multiplier: np.ndarray) -> None:
        self._engine = engine
        self.multiplier = multiplier.copy()
        self.answers = engine.subproblems(Coupling(multiplier)).x
        self.system = self.answers.copy()
        """`answers` is the subproblems' last solution, and `system` is the system's."""
        self.value = np.nan
        """The augmented Lagrangian at those two solutions. It is not a lower bound."""
        self._last_mismatch = np.zeros(len(multiplier))
        self._acceleration = np.ones(len(multiplier))
        self._planes: deque[tuple[float, np.ndarray]] = deque(maxlen=PLANES)
        self._takes_penalty = engine.run.problem.subproblems.role != Role.COST

    @property
    def mismatch(self) -> np.ndarray:
        """[column]: the system's copy less the subproblem's own value.

        It is the gradient in the multipliers.
        """
        shared = self._engine.run.problem.shared
        mismatch = np.zeros(len(self.answers))
        mismatch[shared] = self.system[shared] - self.answers[shared]
        return mismatch

    def sweep(self, penalty: np.ndarray, simultaneous: bool) -> None:
        """Solve both sides once.

        By block coordinate descent, the subproblems see the system's new solution. By the auxiliary problem
        principle, which is `simultaneous`, both sides are drawn to the mean of their last solutions with
        twice the penalty (equations 4.16 and 4.17).
        """
        engine = self._engine
        multiplier = self.multiplier
        pull = (2 if simultaneous else 1) * penalty
        anchor = self.answers + self.mismatch / 2 if simultaneous else self.answers
        self.system, cost = engine.system(to_system := Coupling(multiplier, anchor, pull))
        anchor = anchor if simultaneous else self.system[: len(anchor)]
        answers = engine.subproblems(
            to_subproblems := Coupling(multiplier, anchor, pull * self._takes_penalty)
        )
        self.answers = x = answers.x
        engine.run.history.show(
            engine.run.problem, (to_system, self.system), (to_subproblems, x), engine.shares
        )
        mismatch = self.mismatch
        linear_share, square_share = engine.shares
        cost += answers.costs.sum() - (linear_share + square_share * x) @ x
        self.value = float(cost + (multiplier + penalty / 2 * mismatch) @ mismatch)

    def point(self) -> np.ndarray:
        """The system's solution, with the subproblems' own values where it has no copies."""
        problem = self._engine.run.problem
        x = self.system.copy()
        not_copied = np.setdiff1d(np.flatnonzero(problem.owner != SYSTEM), problem.shared, assume_unique=True)
        x[not_copied] = self.answers[not_copied]
        return x

    def update(self, penalty: np.ndarray, radar: bool, accelerate: bool) -> None:
        """Move the multipliers by penalty x mismatch, or as far along that as the radar step goes.

        A small shortfall would move its multipliers by the same small step for hundreds of sweeps. So with
        `accelerate`, the step of each column whose mismatch has not changed grows from sweep to sweep.
        """
        mismatch = self.mismatch
        direction = penalty * mismatch
        step = self._radar_step(mismatch, direction) if radar else 1.0
        is_stuck = (np.abs(mismatch - self._last_mismatch) < 0.2 * np.abs(mismatch)) & (
            np.abs(mismatch) > 1e-6
        )
        self._acceleration = np.where(accelerate & is_stuck, np.minimum(1.5 * self._acceleration, 1e4), 1.0)
        self._last_mismatch = mismatch
        self.multiplier = self.multiplier + step * self._acceleration * direction

    def update_by(self, update: Update, penalty: np.ndarray, sweep: int) -> None:
        """Move the multipliers by a user's function, which sees them in the model's own units."""
        problem = self._engine.run.problem
        shared = problem.shared
        scale = problem.binding.column_scale[shared]
        given = self.multiplier[shared] / scale, self.mismatch[shared] * scale, penalty[shared] / scale**2
        new = np.asarray(update(*given, sweep), dtype=float)
        if new.shape != shared.shape or not np.isfinite(new).all():
            raise ValueError(
                f"update has to return {len(shared)} finite multipliers, one for each that it is given"
            )
        self.multiplier = self.multiplier.copy()
        self.multiplier[shared] = new * scale

    def _radar_step(self, gradient: np.ndarray, direction: np.ndarray) -> float:
        """The step along `direction` at which the present tangent plane first meets an earlier one."""
        steps = [
            (intercept + slope @ self.multiplier - self.value) / approach
            for intercept, slope in self._planes
            if (approach := (gradient - slope) @ direction) > 0
        ]
        self._planes.append((self.value - gradient @ self.multiplier, gradient))
        # The planes come from inexact sweeps, so a step far from the multiplier method's is not trusted.
        return float(np.clip(min((step for step in steps if step > 0), default=1.0), 0.25, 2.0))
