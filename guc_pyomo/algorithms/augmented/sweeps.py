"""Phase 2: the augmented Lagrangian, one sweep over the system and the units for each multiplier update."""

from collections import deque

import numpy as np

from guc_pyomo.algorithms.engine import ArrayEngine
from guc_pyomo.components.thermal.dp.layout import CURVE, SAVING
from guc_pyomo.problem.coupling import Coupling

PLANES = 50


class Augmented:
    """The state of the iteration. Each `c` is the penalty of every column."""

    def __init__(self, engine: ArrayEngine, multiplier: np.ndarray) -> None:
        self._engine, self.multiplier = engine, multiplier.copy()
        self.units = engine.units(Coupling(multiplier)).x
        self.system, self.value = self.units.copy(), np.nan
        self._slope, self._pace = np.zeros(len(multiplier)), np.ones(len(multiplier))
        self._planes: deque[tuple[float, np.ndarray]] = deque(maxlen=PLANES)
        self._takes_square = np.ones(len(multiplier))
        engine.run.problem.series(self._takes_square)[:, [CURVE, SAVING]] = (
            0.0  # the DP prices these linearly
        )

    @property
    def mismatch(self) -> np.ndarray:
        shared, mismatch = self._engine.run.problem.shared, np.zeros(len(self.units))
        mismatch[shared] = self.system[shared] - self.units[shared]
        return mismatch

    def sweep(self, c: np.ndarray, simultaneous: bool) -> None:
        """Block coordinate descent, or the auxiliary problem principle with b = 2c (equations 4.16, 4.17)."""
        engine, multiplier, width = self._engine, self.multiplier, len(self.units)
        penalty = (2 if simultaneous else 1) * c
        anchor = self.units + self.mismatch / 2 if simultaneous else self.units
        self.system, cost = engine.system(system := Coupling(multiplier, anchor, penalty))
        answers = engine.units(
            units := Coupling(
                multiplier, anchor if simultaneous else self.system[:width], penalty * self._takes_square
            )
        )
        self.units = x = answers.x
        engine.run.history.view.show(engine.run.problem, (system, self.system), (units, x), engine.shares)
        mismatch, shares = self.mismatch, engine.shares
        cost += answers.costs.sum() - (shares[0] + shares[1] * x) @ x
        self.value = float(cost + (multiplier + c / 2 * mismatch) @ mismatch)

    def point(self) -> np.ndarray:
        """The system's solution, with the units' own values where it has no copies."""
        problem, x = self._engine.run.problem, self.system.copy()
        alone = np.setdiff1d(np.flatnonzero(problem.owner >= 0), problem.shared, assume_unique=True)
        x[alone] = self.units[alone]
        return x

    def update(self, c: np.ndarray, radar: bool, hurry: bool) -> None:
        """The multiplier method's step, or the radar gradient's: up to the first earlier tangent plane."""
        slope, here = self.mismatch, self.multiplier
        direction, step = c * slope, 1.0
        if radar:
            steps = [
                (level + other @ here - self.value) / closing
                for level, other in self._planes
                if (closing := (slope - other) @ direction) > 0
            ]
            # The planes come from inexact sweeps, so a step far from the multiplier method's is not trusted.
            step = float(np.clip(min((s for s in steps if s > 0), default=1.0), 0.25, 2.0))
            self._planes.append((self.value - slope @ here, slope))
        # A small shortfall moves its multipliers by the same small step for hundreds of sweeps.
        unmoved = (np.abs(slope - self._slope) < 0.2 * np.abs(slope)) & (np.abs(slope) > 1e-6)
        self._pace = np.where(hurry & unmoved, np.minimum(1.5 * self._pace, 1e4), 1.0)
        self._slope, self.multiplier = slope, here + step * self._pace * direction
