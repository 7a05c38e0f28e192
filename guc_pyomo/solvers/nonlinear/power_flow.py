"""The terms of AC power flow. They have exact derivatives for a local solve, and no relaxation."""

from dataclasses import dataclass

import numpy as np

from guc_pyomo.solvers.nonlinear.terms import Terms


class _Flow:
    """own x v² + amplitude x v x w x cos(a - b - phase), at some points.

    The arguments v and w are the voltages at the end in question and at the other one. The arguments a and b
    are the angles at the line's from end and its to end.
    """

    def __init__(self, points: np.ndarray, coefficients: np.ndarray) -> None:
        self._v, self._w, a, b = points.T[:4]
        self._own, amplitude, phase = coefficients.T
        self._cos = amplitude * np.cos(a - b - phase)
        self._sin = amplitude * np.sin(a - b - phase)
        self.value = self._v * (self._own * self._v + self._w * self._cos)

    def gradient(self) -> np.ndarray:
        v = self._v
        w = self._w
        by_angle = -v * w * self._sin
        return np.column_stack([2 * self._own * v + w * self._cos, v * self._cos, by_angle, -by_angle])

    def hessian(self) -> np.ndarray:
        by_v_and_a = -self._w * self._sin
        by_w_and_a = -self._v * self._sin
        by_a_twice = -self._v * self._w * self._cos
        rows = [
            [2 * self._own, self._cos, by_v_and_a, -by_v_and_a],
            [self._cos, np.zeros(len(self._v)), by_w_and_a, -by_w_and_a],
            [by_v_and_a, by_w_and_a, by_a_twice, -by_a_twice],
            [-by_v_and_a, -by_w_and_a, -by_a_twice, by_a_twice],
        ]
        return np.moveaxis(np.array(rows), 2, 0)


@dataclass(frozen=True)
class BranchFlows(Terms):
    """The active or the reactive power that enters a line at one end."""

    coefficients: np.ndarray
    """[term, 3]: as `_Flow` names them."""

    def values(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(_Flow(points, self.coefficients).value)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return _Flow(points, self.coefficients).gradient()

    def hessian(self, points: np.ndarray) -> np.ndarray:
        return _Flow(points, self.coefficients).hessian()


@dataclass(frozen=True)
class ApparentExcess(Terms):
    """(p² + q² - (rating + overload)²) / (2 x rating), where p and q are the flows at one end of a line.

    Near the limit, that is the MVA by which the apparent power exceeds it. The arguments are those of the
    flows, and then the overload.
    """

    active: np.ndarray
    reactive: np.ndarray
    """The coefficients of p and of q."""
    ratings: np.ndarray

    def _parts(self, points: np.ndarray) -> tuple[_Flow, _Flow, np.ndarray]:
        return _Flow(points, self.active), _Flow(points, self.reactive), 1 / self.ratings.clip(1.0)

    def values(self, points: np.ndarray) -> np.ndarray:
        p, q, scale = self._parts(points)
        return np.asarray(scale / 2 * (p.value**2 + q.value**2 - (self.ratings + points[:, 4]) ** 2))

    def gradient(self, points: np.ndarray) -> np.ndarray:
        p, q, scale = self._parts(points)
        of_flows = p.value[:, None] * p.gradient() + q.value[:, None] * q.gradient()
        return np.asarray(scale[:, None] * np.column_stack([of_flows, -self.ratings - points[:, 4]]))

    def hessian(self, points: np.ndarray) -> np.ndarray:
        *flows, scale = self._parts(points)
        second = np.zeros((len(points), 5, 5))
        second[:, 4, 4] = -1.0
        for flow in flows:
            first = flow.gradient()
            second[:, :4, :4] += (
                first[:, :, None] * first[:, None, :] + flow.value[:, None, None] * flow.hessian()
            )
        return np.asarray(scale[:, None, None] * second)


@dataclass(frozen=True)
class Waves(Terms):
    """The sine of one argument plus a phase, which is a right angle for a cosine."""

    phase: float

    def derivative(self, points: np.ndarray, *axes: int) -> np.ndarray:
        return np.asarray(np.sin(points[:, 0] + self.phase + len(axes) * np.pi / 2))
