"""Valid inequalities that tighten the relaxation of head-dependent hydro power.

Power is roughly proportional to release x head, where the release is discharge plus spill. The relaxation of
that product overstates it, by mixing a high release at a high level with a low release at a low level. The
water balance rules that mix out. Multiplied by the period's mean volume, it reads

    release x mean volume = inflow x mean volume - rate x (volume[t]^2 - volume[t-1]^2) / 2,

where `rate` converts a volume to a flow. The squares nearly cancel from one period to the next. The product
with the inflow has a tight relaxation, if the inflow's range is narrow. This is the
reformulation-linearisation technique (RLT) of Sherali and Adams (1999).
"""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value

from guc_pyomo.components.hydro.plant import Plant
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.nonlinear.envelope import Reformulation
from guc_pyomo.solvers.nonlinear.terms import Polynomials, Terms
from guc_pyomo.solvers.program import Program

WORTHWHILE = 1.0
"""A period gets these rows only if its power could be overstated by more than this many MW. A lower threshold
tightens the bound a little, and adds rows and terms to every LP.
"""

NARROW = 0.6
"""A period gets these rows only if the range of its inflow is under this share of the range of its discharge.
With a wider inflow, the new product is relaxed almost as loosely as the one that it replaces.
"""


class _Inflow(NamedTuple):
    """A period's inflow, constant + weights x columns, which lies between `least` and `most`."""

    constant: float
    columns: np.ndarray
    weights: np.ndarray
    least: float
    most: float


class _Reservoir(NamedTuple):
    plant: Plant
    volumes: list[int]
    """[period]: the column of the volume at its end."""
    initial: float
    """The volume before the first period."""
    base: float
    """The lowest volume of any period. The products measure volumes from it."""
    rate: float
    """The flow that moves one hm3 in one period."""
    slope: float
    """The coefficient of release x mean volume in the power."""
    squares: dict[int, int]
    """By period, the column of slope x rate x (volume - base)^2 / 2, once it has been added."""


def reformulate_rivers(
    system: Program, model: Any, column_of: dict[int, int], row_of: dict[int, int], plants: Sequence[Plant]
) -> Reformulation | None:
    """The inequalities for these plants, whose production functions must be unedited, or None if none helps.

    `column_of` and `row_of` map the ids of Pyomo's variables and constraints into `system`. The new terms'
    columns are numbered after the system's.
    """
    builder = _Builder(system, column_of, row_of)
    for plant in plants:
        builder.add_plant(plant, model.hydro[plant.name])
    return builder.reformulation()


class _Builder:
    def __init__(self, system: Program, column_of: dict[int, int], row_of: dict[int, int]) -> None:
        self._system = system
        self._column_of = column_of
        self._row_of = row_of
        self._term_of = {int(c): (terms, k) for terms in system.terms for k, c in enumerate(terms.result)}
        self._lower, self._upper = system.ranges()
        self._growth = Growth(system)
        self._new_terms: dict[tuple[int, ...], list[tuple[int, np.ndarray, np.ndarray]]] = {}
        """The result, the arguments and the coefficients of each new polynomial, grouped by shape."""

    def add_plant(self, plant: Plant, block: Any) -> None:
        volumes = [self._column_of.get(id(v), -1) for v in block.volume.values()]
        powers = [self._column_of.get(id(v), -1) for v in block.power.values()]
        if plant.is_linear or min(plant.polynomial().shape[:2]) < 2 or -1 in volumes:
            return
        reservoir: _Reservoir | None = None
        for t, power in enumerate(powers):
            row = self._row_of.get(id(block.water_balance[t + 1])) if t + 1 in block.water_balance else None
            if power not in self._term_of or row is None:
                continue
            terms, k = self._term_of[power]
            if reservoir is None or np.isnan(reservoir.slope):
                reservoir = self._reservoir(plant, volumes, value(block.volume_initial), terms, k)
            arguments = terms.arguments[k]  # discharge, mean volume and spill
            inflow = self._inflow(reservoir, t, row, arguments)
            if inflow is not None and self._is_worthwhile(reservoir, inflow, arguments):
                self._add_rows(reservoir, t, inflow, power, arguments)

    def _reservoir(
        self, plant: Plant, volumes: list[int], initial: float, terms: Terms, k: int
    ) -> _Reservoir:
        base = self._lower[volumes].min()
        top = self._upper[volumes].max()
        discharge = terms.arguments[k, 0]
        slope = _head_slope(terms, k, self._upper[discharge] / 4, (base + top) / 2)
        return _Reservoir(plant, volumes, initial, base, 1 / plant.hm3_per_flow, slope, {})

    def _inflow(self, reservoir: _Reservoir, t: int, row: int, arguments: np.ndarray) -> _Inflow | None:
        """Read the water balance in `row` as release + rate x (volume[t] - volume[t-1]) = inflow.

        The inflow is everything else in the row. Returns None if an edit has given the row another form.
        """
        discharge, _, spill = arguments
        volumes = reservoir.volumes
        rate = reservoir.rate
        expected = {discharge: 1.0, spill: 1.0, volumes[t]: rate} | ({volumes[t - 1]: -rate} if t else {})
        rows = self._system.rows
        entries = slice(*rows.matrix.indptr[row : row + 2])
        rest = dict(zip(rows.matrix.indices[entries], -rows.matrix.data[entries], strict=True))
        if rows.lower[row] != rows.upper[row]:
            return None
        for column, coefficient in expected.items():
            if abs(rest.pop(column, 0) + coefficient) > 1e-9:
                return None
        columns = np.array(list(rest), int)
        weights = np.array(list(rest.values()))
        constant = rows.lower[row] - (0.0 if t else rate * reservoir.initial)
        ends = weights * self._lower[columns], weights * self._upper[columns]
        least, most = constant + np.minimum(*ends).sum(), constant + np.maximum(*ends).sum()
        return _Inflow(constant, columns, weights, least, most)

    def _is_worthwhile(self, reservoir: _Reservoir, inflow: _Inflow, arguments: np.ndarray) -> bool:
        discharge_range, volume_range, _ = self._upper[arguments] - self._lower[arguments]
        # McCormick's envelope overstates a product by up to a quarter of the product of the two ranges.
        return bool(
            inflow.most - inflow.least < NARROW * discharge_range
            and WORTHWHILE < reservoir.slope * discharge_range * volume_range / 4 < inf
        )

    def _add_rows(
        self, reservoir: _Reservoir, t: int, inflow: _Inflow, power: int, arguments: np.ndarray
    ) -> None:
        """State power - remainder + squares[t] - squares[t-1] <= slope x inflow x (mean volume - base).

        By the water balance, the two sides are equal. The product on the right is replaced by McCormick's
        planes above it, which makes the rows linear.
        """
        slope = reservoir.slope
        base = reservoir.base
        squares = reservoir.squares
        growth = self._growth
        mean = arguments[1]
        previous = max(t - 1, 0)
        weight = slope * reservoir.rate / 2
        for s in {t, previous} - squares.keys():
            squares[s] = self._add_term([reservoir.volumes[s]], weight * np.array([base**2, -2 * base, 1.0]))
        remainder = self._add_term(arguments, _remainder(reservoir))
        left = np.array([power, remainder, squares[t], squares[previous]])
        initial_square = 0.0 if t else weight * (reservoir.initial - base) ** 2
        # Each of McCormick's two planes is exact at one corner of the box. A known inflow needs only one.
        corners = {inflow.most: self._lower[mean], inflow.least: self._upper[mean]}
        for flow, volume in corners.items():
            limit = initial_square + slope * ((volume - base) * inflow.constant - flow * volume)
            cut = growth.row("", -inf, limit)
            growth.enter(cut, left, np.array([1.0, -1.0, 1.0, -1.0 if t else 0.0]))
            plane = np.r_[flow, (volume - base) * inflow.weights]
            growth.enter(cut, np.r_[mean, inflow.columns], -slope * plane)

    def _add_term(self, arguments: Any, coefficients: np.ndarray) -> int:
        """Add a column that equals this polynomial of the arguments. Returns its number."""
        column = self._growth.column(0.0)
        self._new_terms.setdefault(coefficients.shape, []).append((column, arguments, coefficients))
        return column

    def reformulation(self) -> Reformulation | None:
        if not self._new_terms:
            return None
        rows = self._growth.program().rows
        batches = self._new_terms.values()
        terms = tuple(Polynomials(*map(np.array, zip(*batch, strict=True))) for batch in batches)
        return Reformulation(rows.take(np.arange(self._system.rows.size, rows.size)), terms)


def _remainder(reservoir: _Reservoir) -> np.ndarray:
    """The coefficients of power - slope x (discharge + spill) x (mean volume - base)."""
    power = reservoir.plant.polynomial()
    remainder = np.pad(power, [(0, 0), (0, 0), (0, max(0, 2 - power.shape[2]))])
    for discharge, spill in ((1, 0), (0, 1)):  # their exponents
        remainder[discharge, 1, spill] -= reservoir.slope
        remainder[discharge, 0, spill] += reservoir.slope * reservoir.base
    return remainder


def _head_slope(terms: Terms, k: int, discharge: float, volume: float) -> float:
    """The second derivative of term k's power by discharge and volume, at this point with no spill."""
    points = np.tile([discharge, volume, 0.0], (len(terms.result), 1))
    return float(terms.derivative(points, 0, 1)[k])
