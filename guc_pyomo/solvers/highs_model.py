"""A program loaded into HiGHS, and the changes that can be made to it between solves.

Changing a loaded model keeps its simplex basis, so the next solve needs few pivots. `highs.py` solves it.

HiGHS holds three groups of columns, in this order: the program's free columns, one epigraph column for each
squared cost (see `tangents.py`), and the *added* columns that column generation brings in.
"""

from math import inf
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.scaling import TYPICAL
from guc_pyomo.solvers.tangents import SquareEpigraphs

TOLERANCE = 1e-7
"""HiGHS's default tolerance, both on feasibility and on reduced costs."""

TYPICAL_COST = 16.0
"""Costs are scaled so that the program's typical price becomes this number. A larger one keeps small costs
above HiGHS's tolerance, but makes the rounding errors of large penalties exceed it.
"""


class HighsModel:
    """The program's nonlinear terms are ignored. Its integers are relaxed, unless `mixed` is true."""

    def __init__(self, program: Program, mixed: bool = False, **options: Any) -> None:
        self.program = program
        self.mixed = mixed and program.is_mixed
        self._reduction = program.reduced()
        self._epigraphs = SquareEpigraphs(program, self._reduction)
        self.squared = self._epigraphs.squared
        """The program's free columns that have a squared cost."""
        self._width = len(self._reduction.kept) + len(self.squared)
        """The number of columns before the added ones."""
        rows = self._reduction.rows(program.rows)
        self._lp = self._lp_with_implied_ranges(rows)
        """A copy of what HiGHS holds, without the added columns. Safe bounds are computed from it."""
        self._store_costs(program.cost)
        self._scale = self._cost_scale()
        self._highs: Any = highspy.Highs()
        self.set_options(**{"output_flag": False} | options)
        self._pass_model(rows)

    def _lp_with_implied_ranges(self, rows: Rows) -> Program:
        """The LP with no cost yet, and with the narrowest known ranges, which a safe bound needs."""
        lower, upper = self.program.ranges()
        kept = self._reduction.kept
        highest = np.maximum(lower**2, upper**2)[self.squared] / self._epigraphs.size
        return Program.linear(rows, np.r_[lower[kept], np.zeros(len(highest))], np.r_[upper[kept], highest])

    def _store_costs(self, cost: np.ndarray) -> None:
        program = self.program = self.program.replace(cost=cost)
        costs = np.r_[cost[self._reduction.kept], program.square[self.squared] * self._epigraphs.size]
        self._lp = self._lp.replace(
            cost=costs, offset=program.value(self._reduction.fixed), price=program.price
        )

    def _cost_scale(self) -> float:
        """The factor by which costs are multiplied for HiGHS.

        If a MIP has an unbounded column whose cost HiGHS takes for zero, its bound can be wrong by any
        amount. So the factor grows, up to 10,000 times, until such costs are well above the tolerance.
        """
        scale = TYPICAL_COST / self.program.price
        lp = self._lp
        if not self.mixed:
            return scale
        smallest = np.abs(lp.cost[(lp.cost != 0) & np.isinf(lp.upper - lp.lower)]).min(initial=inf)
        return float(np.clip(100 * TOLERANCE / smallest, scale, 1e4 * scale))

    def _pass_model(self, rows: Rows) -> None:
        program = self.program
        kept = self._reduction.kept
        n = len(self.squared)
        status = self._highs.passModel(
            self._width,
            rows.size,
            rows.matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            self._scale * self._lp.offset,
            self._scale * self._lp.cost,
            np.concatenate([program.lower[kept], np.zeros(n)]),
            np.concatenate([program.upper[kept], np.full(n, inf)]),
            rows.lower,
            rows.upper,
            rows.matrix.indptr,
            rows.matrix.indices,
            rows.matrix.data,
            np.concatenate([program.integer[kept] & self.mixed, np.zeros(n)]).astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError(
                "HiGHS refused the model: a coefficient or a limit is too large or not a number"
            )

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS does not take the option {name} = {value!r}")

    # The program's columns

    def set_mixed(self, mixed: bool) -> None:
        """Impose or relax the integrality of the program's integer columns."""
        columns = np.flatnonzero(self.program.integer[self._reduction.kept])
        if (mixed := mixed and len(columns) > 0) != self.mixed:
            self.mixed = mixed
            self._highs.changeColsIntegrality(len(columns), columns, np.full(len(columns), mixed, np.uint8))

    def set_costs(self, cost: np.ndarray) -> None:
        self._store_costs(cost)
        self._highs.changeColsCost(self._width, np.arange(self._width), self._scale * self._lp.cost)
        self._highs.changeObjectiveOffset(self._scale * self._lp.offset)

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the bounds of these columns, none of which may be fixed in the program."""
        places = self._reduction.position[columns]
        self._lp.lower[places], self._lp.upper[places] = lower, upper
        self._highs.changeColsBounds(len(places), places, lower, upper)

    # Rows

    def add_rows(self, rows: Rows, added: np.ndarray | None = None) -> np.ndarray:
        """Add rows, and return their numbers. `added` holds their [row, added column] entries, if any."""
        self._add_rows(self._reduction.rows(rows), added)
        return np.arange(self._lp.rows.size - rows.size, self._lp.rows.size)

    def _add_rows(self, rows: Rows, added: np.ndarray | None = None) -> None:
        self._lp = self._lp.with_rows(rows)
        m = Rows.stack([rows], self._width).matrix
        if added is not None:
            m = sparse.hstack([m, sparse.csr_array(added * (np.abs(added) > 1e-9))], "csr")
        self._highs.addRows(rows.size, rows.lower, rows.upper, m.nnz, m.indptr[:-1], m.indices, m.data)

    def add_cost_rows(self, totals: np.ndarray, factors: np.ndarray) -> None:
        """For each of the program's `cost_parts`, add the row: its cost = factors[part] x x[totals[part]].

        A squared cost counts by its epigraph column, so the rows get tighter as tangents come in.
        """
        program = self.program
        assert program.cost_parts is not None
        count = len(totals)
        part = np.pad(
            program.cost_parts.part, (0, program.width - len(program.cost_parts.part)), constant_values=count
        )
        fixed = self._reduction.fixed
        constants = np.bincount(part, (program.cost + program.square * fixed) * fixed, count + 1)[:count]
        own = part[np.r_[self._reduction.kept, self.squared]]
        used = np.flatnonzero((own < count) & (self._lp.cost != 0))
        rows = np.r_[own[used], np.arange(count)]
        columns = np.r_[used, self._reduction.position[totals]]
        unit = factors / TYPICAL  # the rows are then in units like MW
        entries = np.r_[self._lp.cost[used], -factors] / unit[rows]
        limits = -(constants + program.cost_parts.offsets) / unit
        self._add_rows(
            Rows(sparse.csr_array((entries, (rows, columns)), (count, self._width)), limits, limits.copy())
        )

    def limit_rows(self, which: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Change the limits of these rows, which must have entries in the added columns only."""
        self._lp.rows.lower[which], self._lp.rows.upper[which] = lower, upper
        self._highs.changeRowsBounds(len(which), which, lower, upper)

    def add_tangents(self, which: np.ndarray, points: np.ndarray) -> None:
        """Add a tangent at each point. `which` gives the position of its column in `squared`."""
        self._add_rows(self._epigraphs.tangents(which, points))

    def spread_tangents(self, counts: np.ndarray | int, lower: np.ndarray | None = None) -> None:
        """Add evenly spaced tangents, from `lower` or each column's own lower bound to its upper bound."""
        lower = self.program.lower if lower is None else lower
        self.add_tangents(*self._epigraphs.even_points(self.program, counts, lower))

    # Added columns

    def add_columns(self, matrix: sparse.csc_array, cost: np.ndarray) -> None:
        """Add non-negative columns, numbered from 0 in the order added. A solution's `bound` omits them."""
        n = len(cost)
        m = matrix
        self._highs.addCols(
            n, self._scale * cost, np.zeros(n), np.full(n, inf), m.nnz, m.indptr[:-1], m.indices, m.data
        )

    def price_added(self, which: np.ndarray, cost: np.ndarray) -> None:
        """Change the costs of these added columns."""
        self._highs.changeColsCost(len(which), which + self._width, self._scale * cost)

    def limit_added(self, which: np.ndarray, upper: np.ndarray) -> None:
        """Change the upper bounds of these added columns."""
        self._highs.changeColsBounds(len(which), which + self._width, np.zeros(len(which)), upper)

    def delete_added(self, which: np.ndarray) -> None:
        self._highs.deleteCols(len(which), which + self._width)
