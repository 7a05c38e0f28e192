"""A program with nonlinear terms as the callbacks that cyipopt asks for.

Ipopt gets exact sparse first and second derivatives, computed for whole batches of terms at once.
"""

from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.program import Program, Rows


class Bridge:
    """The variables are the program's free columns. A constraint is linear in them and in the terms' values.

    The constraints are the program's rows, and then the equation of each term, result = f(arguments).
    If the bridge `substitutes`, f takes the place of each result that only rows use. Such a term needs no
    variable, and a constraint only if its result has a bound. That halves the size of an AC network.
    """

    def __init__(self, program: Program, clock: Clock, substitutes: bool = False) -> None:
        self.program = program
        self.clock = clock
        self._results = results = np.concatenate(
            [np.zeros(0, int), *(terms.result for terms in program.terms)]
        )
        is_out = self._is_out = _may_be_substituted(program, results) & substitutes
        self.reduction = program.fixed(results[is_out], 0.0).reduced()
        kept = self.reduction.kept
        self.cost = program.cost[kept] / program.price
        self.square = program.square[kept] / program.price

        # The row of a term is f - result = 0, or has f within the bounds of a substituted result.
        bounds = np.where(is_out, [program.lower[results], program.upper[results]], 0.0)
        of_terms = Rows.of([(results, np.where(is_out, 0.0, -1.0))], *bounds)
        whole = Rows.stack([program.rows, of_terms], program.width)
        in_rows = whole.matrix[: program.rows.size][:, results] * is_out
        weights = sparse.csr_array(sparse.vstack([in_rows, sparse.eye_array(len(results))]))
        weights.eliminate_zeros()
        rows = self.reduction.rows(whole)
        is_filled = (np.diff(rows.matrix.indptr) > 0) | (np.diff(weights.indptr) > 0)
        self.consistent = not (~is_filled & ((rows.lower > 1e-6) | (rows.upper < -1e-6))).any()
        self.used = np.flatnonzero(is_filled & (np.isfinite(rows.lower) | np.isfinite(rows.upper)))
        """For each constraint: its number among the program's rows, followed by its terms."""
        self.rows = rows.take(self.used)
        self._weights = weights[self.used]
        self._arrange_jacobian()
        self._arrange_hessian()

    def _arrange_jacobian(self) -> None:
        """Find the Jacobian's entries, as a linear function of the terms' gradients laid end to end."""
        batches = self.program.terms
        lengths = np.concatenate([np.full(len(t.result), t.arguments.shape[1]) for t in batches])
        columns = self.reduction.position[np.concatenate([terms.arguments.ravel() for terms in batches])]
        # A fixed column has the position -1, and Ipopt is not given its derivatives.
        free = np.flatnonzero(columns >= 0)
        term = np.repeat(np.arange(len(lengths)), lengths)[free]
        of_term = sparse.csr_array((np.ones(len(free)), (term, free)), (len(lengths), len(columns)))
        curved = (self._weights @ of_term).tocoo()
        linear = self.rows.matrix.tocoo()
        self._jacobian_places, entry = _distinct(
            np.r_[linear.row, curved.row], np.r_[linear.col, columns[curved.col]]
        )
        count = len(self._jacobian_places[0])
        self._linear = np.bincount(entry[: linear.nnz], linear.data, count)
        self._from_gradients = sparse.csr_array(
            (curved.data, (entry[linear.nnz :], curved.col)), (count, len(columns))
        )

    def _arrange_hessian(self) -> None:
        """Find the entries of the Hessian's lower triangle, and where each second derivative goes."""
        diagonal = np.arange(len(self.cost))
        places = [(diagonal, diagonal)]
        for terms in self.program.terms:
            own = self.reduction.position[terms.arguments]
            first, second = np.broadcast_arrays(own[:, :, None], own[:, None, :])
            places.append((first.ravel(), second.ravel()))
        rows, columns = np.hstack(places)
        self._in_hessian = np.flatnonzero((rows >= columns) & (columns >= 0))
        self._hessian_places, self._hessian_entry = _distinct(
            rows[self._in_hessian], columns[self._in_hessian]
        )

    def _values(self, full: np.ndarray) -> np.ndarray:
        return np.concatenate([terms.values(full[terms.arguments]) for terms in self.program.terms])

    def restore(self, x: np.ndarray) -> np.ndarray:
        """Return the values of all the program's columns."""
        full = self.reduction.restore(x)
        full[self._results[self._is_out]] = self._values(full)[self._is_out]
        return full

    # The callbacks

    def objective(self, x: np.ndarray) -> float:
        return float(self.cost @ x + self.square @ (x * x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.cost + 2 * self.square * x)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.rows.matrix @ x + self._weights @ self._values(self.reduction.restore(x)))

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return self._jacobian_places

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        full = self.reduction.restore(x)
        gradients = [terms.gradient(full[terms.arguments]).ravel() for terms in self.program.terms]
        return np.asarray(self._linear + self._from_gradients @ np.concatenate(gradients))

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return self._hessian_places

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        full = self.reduction.restore(x)
        values = [2 * weight * self.square]
        for terms, own in zip(self.program.terms, self.by_batch(multipliers @ self._weights), strict=True):
            values.append((own[:, None, None] * terms.hessian(full[terms.arguments])).ravel())
        return np.bincount(self._hessian_entry, np.concatenate(values)[self._in_hessian])

    def intermediate(self, *progress: Any) -> bool:
        return self.clock.remaining > 0

    def by_batch(self, by_term: np.ndarray) -> list[np.ndarray]:
        return np.split(by_term, np.cumsum([len(terms.result) for terms in self.program.terms])[:-1])


def _may_be_substituted(program: Program, results: np.ndarray) -> np.ndarray:
    """Return [term]: whether its result has no cost, and is in no other term."""
    in_terms = np.concatenate([results, *(terms.arguments.ravel() for terms in program.terms)])
    is_alone = np.bincount(in_terms, minlength=program.width)[results] == 1
    return np.asarray(is_alone & (program.cost[results] == 0) & (program.square[results] == 0))


def _distinct(rows: np.ndarray, columns: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return the distinct places among these, and the number of each given place among them."""
    width = int(columns.max(initial=0)) + 1
    keys, numbers = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
    return np.divmod(keys, width), numbers
