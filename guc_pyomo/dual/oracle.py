"""The three ways to give a function, brought to one form and checked."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Matrix: TypeAlias = Any  # a 2-D NumPy array or a SciPy sparse array
Oracle: TypeAlias = Callable[[Vector], tuple[float, ArrayLike]]


@runtime_checkable
class SumOracle(Protocol):
    """A sum of concave components that are evaluated in bulk.

    Examples:
        >>> import numpy as np
        >>> class Distances:
        ...     places = np.array([[1.0], [2.0], [7.0]])
        ...     def __len__(self):
        ...         return len(self.places)
        ...     def evaluate(self, x, indices):
        ...         offsets = x - self.places[indices]
        ...         return -np.abs(offsets).sum(axis=1), -np.sign(offsets)
        >>> guc.dual.maximize(Distances(), [0.0]).point.round(3)
        array([2.])
    """

    def __len__(self) -> int:
        """The number of components."""

    def evaluate(self, x: Vector, indices: Indices, /) -> tuple[ArrayLike, Matrix]:
        """The value of each component in `indices` (ascending), and a dense or sparse row of subgradient."""


class _Callables:
    """Components that are called one at a time."""

    def __init__(self, oracles: Sequence[Oracle]) -> None:
        self.oracles = oracles

    def __len__(self) -> int:
        return len(self.oracles)

    def evaluate(self, x: Vector, indices: Indices) -> tuple[Vector, Vector]:
        values = np.empty(len(indices))
        subgradients = np.empty((len(indices), len(x)))
        for row, index in enumerate(indices):
            answer = self.oracles[index](x.copy())
            try:
                value, subgradient = answer
            except (TypeError, ValueError):
                raise TypeError(f"an oracle must return (value, subgradient), not {answer!r}") from None
            if np.size(value) != 1:
                raise ValueError(f"the oracle's value must be one number, not of shape {np.shape(value)}")
            if np.size(subgradient) != len(x):
                raise ValueError(
                    f"the oracle's subgradient has {np.size(subgradient)} entries, but x has {len(x)}"
                )
            values[row] = np.ravel(value)[0]
            subgradients[row] = np.ravel(subgradient)
        return values, subgradients


def as_sum(oracle: Oracle | Iterable[Oracle] | SumOracle) -> SumOracle:
    """Any accepted form of oracle as a sum, of one component if need be."""
    if isinstance(oracle, SumOracle):
        components = oracle
    elif callable(oracle):
        components = _Callables([oracle])
    elif isinstance(oracle, Iterable) and all(map(callable, parts := list(oracle))):
        components = _Callables(parts)
    else:
        raise TypeError("oracle must be a function, a sequence of functions or a SumOracle")
    if len(components) == 0:
        raise ValueError("oracle has no components")
    return components


def evaluate(oracle: SumOracle, x: Vector, indices: Indices) -> tuple[Vector, Matrix]:
    """The components' values and subgradients, copied, so that an oracle may reuse its buffers."""
    raw_values, subgradients = oracle.evaluate(x.copy(), indices.copy())
    values = np.array(raw_values, dtype=float)
    if hasattr(subgradients, "tocsr"):
        from scipy.sparse import csr_array

        subgradients = csr_array(subgradients, dtype=float, copy=True)
        entries = subgradients.data
    else:
        entries = subgradients = np.array(subgradients, dtype=float)
    if values.shape != indices.shape or subgradients.shape != (len(indices), len(x)):
        raise ValueError(
            f"asked for {len(indices)} components in {len(x)} variables, the oracle returned values of "
            f"shape {values.shape} and subgradients of shape {subgradients.shape}"
        )
    if not (np.isfinite(values).all() and np.isfinite(entries).all()):
        raise ValueError(
            "the oracle returned a value or subgradient that is not finite; "
            "use bounds to keep x where the function is finite"
        )
    return values, subgradients
