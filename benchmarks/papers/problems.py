"""The standard nonsmooth test problems. Each is a minimisation in the literature, so its sign is turned."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from guc_pyomo.dual import DualResult, Method, maximize


@dataclass(frozen=True, eq=False)
class Instance:
    """A concave function, where to start, and its maximum if that is known."""

    oracle: Any
    start: np.ndarray
    maximum: float | None = None
    lower: Any = None
    upper: Any = None

    def solve(self, method: str | Method, **options: Any) -> DualResult:
        return maximize(self.oracle, self.start, method, lower=self.lower, upper=self.upper, **options)


def negated(convex: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> Callable[..., Any]:
    """The oracle of minus a convex function."""

    def concave(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, subgradient = convex(x)
        return -value, -subgradient

    return concave


def maxquad() -> Instance:
    """The greatest of five convex quadratics in ten variables."""
    i = np.arange(1.0, 11)
    k = np.arange(1.0, 6)[:, None]
    above = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i), 1)
    a = (above + above.T) * np.sin(k)[:, :, None]
    a += np.eye(10) * (i / 10 * np.abs(np.sin(k)) + np.abs(a).sum(axis=2))[:, :, None]
    b = np.exp(i / k) * np.sin(i * k)

    def f(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = a @ x @ x - b @ x
        top = values.argmax()
        return values[top], 2 * a[top] @ x - b[top]

    return Instance(negated(f), np.ones(10), 0.8414083)


def goffin(size: int = 50) -> Instance:
    """n * max(x) - sum(x)."""

    def f(x: np.ndarray) -> tuple[float, np.ndarray]:
        return size * x.max() - x.sum(), size * (np.arange(size) == x.argmax()) - 1.0

    return Instance(negated(f), np.arange(size) - (size - 1) / 2, 0.0)


def _hilbert(size: int) -> np.ndarray:
    return 1 / (np.arange(size)[:, None] + np.arange(size) + 1.0)


def max_hilbert(size: int = 50) -> Instance:
    """The maximum norm of Hx, for the Hilbert matrix H."""
    h = _hilbert(size)

    def f(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = h @ x
        top = np.abs(residual).argmax()
        return abs(residual[top]), np.sign(residual[top]) * h[top]

    return Instance(negated(f), np.ones(size), 0.0)


def l1_hilbert(size: int = 10) -> Instance:
    """The sum norm of H(x - 1)."""
    h = _hilbert(size)

    def f(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = h @ (x - 1)
        return np.abs(residual).sum(), h @ np.sign(residual)

    return Instance(negated(f), np.zeros(size), 0.0)


def shor(folder: Path) -> Instance:
    """The greatest of ten weighted squared distances."""
    data = json.loads((folder / "shor.json").read_text())
    a, b = np.array(data["a"]), np.array(data["b"])

    def f(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = b * ((x - a) ** 2).sum(axis=1)
        top = values.argmax()
        return values[top], 2 * b[top] * (x - a[top])

    return Instance(negated(f), np.array(data["x0"], dtype=float), -data["f_opt"])


def tr48(folder: Path) -> Instance:
    """The dual of a transport problem with 48 sources and sinks."""
    data = json.loads((folder / "tr48.json").read_text())
    a, d, s = (np.array(data[name], dtype=float) for name in "ads")

    def f(x: np.ndarray) -> tuple[float, np.ndarray]:
        margins = x[:, None] - a
        return d @ margins.max(axis=0) - s @ x, np.bincount(margins.argmax(axis=0), d, len(x)) - s

    return Instance(negated(f), np.array(data["x0"], dtype=float), -data["f_opt"])


def eigenvalue(seed: int) -> Instance:
    """The largest eigenvalue of M + P'XQ + Q'X'P, for a random 7 x 7 M and a 4 x 5 X in [-1, 1]."""
    random = np.random.default_rng(seed)
    m, p, q = (random.standard_normal((rows, 7)) for rows in (7, 4, 5))
    m = (m + m.T) / 2

    def f(x: np.ndarray) -> tuple[float, np.ndarray]:
        term = p.T @ x.reshape(4, 5) @ q
        values, vectors = np.linalg.eigh(m + term + term.T)
        return values[-1], 2 * np.outer(p @ vectors[:, -1], q @ vectors[:, -1]).ravel()

    return Instance(negated(f), np.zeros(20), lower=-1.0, upper=1.0)


def piecewise_linear(
    seed: int, size: int = 10, pieces: int = 100, components: int = 1, **box: Any
) -> Instance:
    """A sum of minima of random planes, with its maximum from an LP. `box` is a number `lower` or `upper`."""
    from scipy.optimize import linprog

    random = np.random.default_rng(seed)
    a, b = random.standard_normal((components, pieces, size)), random.standard_normal((components, pieces))

    def component(index: int) -> Callable[..., Any]:
        def f(x: np.ndarray) -> tuple[float, np.ndarray]:
            values = a[index] @ x + b[index]
            return values.min(), a[index, values.argmin()]

        return f

    lp = linprog(
        np.r_[np.zeros(size), -np.ones(components)],
        np.hstack([-a.reshape(-1, size), np.repeat(np.eye(components), pieces, axis=0)]),
        b.ravel(),
        bounds=[(box.get("lower"), box.get("upper"))] * size + [(None, None)] * components,
    )
    oracle = [component(index) for index in range(components)] if components > 1 else component(0)
    return Instance(oracle, np.zeros(size), -lp.fun, **box)
