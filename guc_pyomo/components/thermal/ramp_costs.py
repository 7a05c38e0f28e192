"""Convex costs on a unit's ramps, as an edit states them, so that the DP can count them.

An edit pays for a ramp through a column of its own. For example, it adds `moved` with the rows
moved >= power[t] - power[t - 1] and moved >= power[t - 1] - power[t], and a cost on it. The square of a ramp
is compiled in the same way, with an equation. In an optimal schedule, such a column is the largest of a few
*lines*, which are linear in the ramp and in the unit's `on`, `start` and `stop` of that period. A line may
also be linear in the power of one period, as in a charge on running above 90%.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.components.thermal.dp import layout as at
from guc_pyomo.components.thermal.dp.solver import ramp_ranges
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import ON, POWER, START, STOP
from guc_pyomo.solvers.program import Program, Rows

Line = tuple[float, float, float, float, float]
"""The slope in the ramp or the power, and the constant in each of the four SITUATIONS."""

SITUATIONS = IDLE, STARTING, RUNNING, STOPPING = range(1, 5)
"""The places in a line of the constants for a unit that stays off, starts, stays on, and stops."""
_IS_ONE = {
    (ON, 0): (STARTING, RUNNING),
    (ON, 1): (RUNNING, STOPPING),
    (START, 0): (STARTING,),
    (STOP, 0): (STOPPING,),
}
"""The situations in which a series is 1. The key is the series, and how many periods back it is taken."""


class PaidColumn(NamedTuple):
    """A column whose value is the largest of its lines."""

    column: int
    unit: int
    period: int
    is_of_ramp: bool
    """If not, the lines are in the period's power."""
    lines: tuple[Line, ...]

    def scaled(self, scale: float) -> "PaidColumn":
        """Return the same for a column that counts in multiples of `scale`."""
        lines: Any = tuple(tuple(number / scale for number in line) for line in self.lines)
        return self._replace(lines=lines)


def paid_columns(
    fleet: Fleet, unit: int, program: Program, columns: Sequence[int], rows: Sequence[int]
) -> list[PaidColumn] | None:
    """Return these columns as paid ones, or None if they are anything else.

    The rows are all that use the columns, and have no other columns but the unit's series.
    """
    matrix = program.rows.matrix
    stated = []
    for row in rows:
        own = slice(matrix.indptr[row], matrix.indptr[row + 1])
        stated.append(dict(zip(matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True)))
    used = [divmod(c, fleet.periods) for entries in stated for c in entries if c < fleet.width]
    if not used or len(columns) > 2 or program.integer[columns].any():
        return None
    period = max(t for _, t in used)
    is_of_ramp = any(series % fleet.shape[1] == POWER and t < period for series, t in used)
    is_equation = len(rows) == 1 and program.rows.lower[rows[0]] == program.rows.upper[rows[0]]
    if len(columns) == 2 and not (is_equation and _is_split(program, columns, stated[0])):
        return None
    found = []
    for column in columns:
        lines: list[Line | None] = []
        for row, entries in zip(rows, stated, strict=True):
            least, most = sorted(end[row] / entries[column] for end in program.rows[1:])
            if least == -inf or (most < inf and not is_equation):
                return None
            lines.append(_line(fleet, period, is_of_ramp, entries, column, least))
        if None in lines:
            return None
        paid = PaidColumn(column, unit, period, is_of_ramp, tuple(filter(None, lines)))
        is_determined = is_equation and len(columns) == 1
        if (checked := _within_bounds(fleet, program, paid, is_determined)) is None:
            return None
        found.append(checked)
    return found


def _is_split(program: Program, columns: Sequence[int], entries: dict[int, float]) -> bool:
    """Return whether two columns of an equation are the positive and the negative part of the rest of it."""
    first, second = columns
    return entries[first] * entries[second] < 0 and not program.lower[columns].any()


def _line(
    fleet: Fleet, period: int, is_of_ramp: bool, entries: dict[int, float], column: int, constant: float
) -> Line | None:
    """Return a row, solved for the column, as a line. Returns None if its terms do not allow that."""
    line = [0.0, *[constant] * len(SITUATIONS)]
    of_power = [0.0, 0.0]
    for other, entry in entries.items():
        if other >= fleet.width:
            continue
        place, t = divmod(other, fleet.periods)
        series = place % fleet.shape[1]
        if series == POWER and period - t <= 1:
            of_power[period - t] = -entry / entries[column]
        elif (series, period - t) in _IS_ONE:
            for situation in _IS_ONE[series, period - t]:
                line[situation] -= entry / entries[column]
        else:
            return None
    if is_of_ramp and of_power[0] != -of_power[1]:
        return None
    return of_power[0], line[IDLE], line[STARTING], line[RUNNING], line[STOPPING]


def _within_bounds(
    fleet: Fleet, program: Program, paid: PaidColumn, is_determined: bool
) -> PaidColumn | None:
    """Return the column with its lower bound as a line. Returns None if the DP could not follow the column.

    It could not if a bound limits the unit, or if the column would gain from lying above its lines.
    """
    lower = float(program.lower[paid.column])
    if not is_determined and lower > -inf:
        paid = paid._replace(lines=(*paid.lines, (0.0, lower, lower, lower, lower)))
    least, most = _range_of(fleet, paid)
    rounding = 1e-12 * max(abs(least), abs(most))
    if least < lower - rounding or most > program.upper[paid.column] + rounding:
        return None
    rises = program.cost[paid.column] + 2 * program.square[paid.column] * least >= 0
    return paid if is_determined or rises else None


def _range_of(fleet: Fleet, paid: PaidColumn) -> tuple[float, float]:
    """Return a lower and an upper limit on a paid column's value."""
    top = float(fleet.p_max[paid.unit])
    bottom = -top if paid.is_of_ramp else 0.0
    least = max(min(slope * bottom, slope * top) + min(constants) for slope, *constants in paid.lines)
    most = max(max(slope * bottom, slope * top) + max(constants) for slope, *constants in paid.lines)
    return least, most


class RampCosts:
    """The paid columns of the units on the DP, with the rows that state them."""

    def __init__(self, fleet: Fleet, paid: Sequence[PaidColumn], rows: Rows, constraints: list[Any]) -> None:
        self._fleet = fleet
        self._paid = paid
        self.rows = rows
        self.constraints = constraints
        self.columns, self.units, self.periods = np.array([each[:3] for each in paid], int).T
        self._is_of_ramp = np.array([each.is_of_ramp for each in paid])
        count = max(len(each.lines) for each in paid)
        self._lines = np.array([(each.lines * count)[:count] for each in paid])
        """[paid column, line, place]. A column that has fewer lines repeats some."""

    def with_ranges(self, program: Program) -> Program:
        """Return the program with finite bounds on the paid columns, which no optimal schedule reaches."""
        least, most = np.transpose([_range_of(self._fleet, each) for each in self._paid])
        margin = 1e-3 * (most - least) + 1e-6
        program = program.copy()
        program.lower[self.columns] = np.maximum(program.lower[self.columns], least - margin)
        program.upper[self.columns] = np.minimum(program.upper[self.columns], most + margin)
        return program

    def complete(self, x: np.ndarray, is_wanted: np.ndarray) -> None:
        """Give the paid columns of some units, in place, the values that their schedules imply."""
        own = np.flatnonzero(is_wanted[self.units])
        series = self._fleet.series(x)
        unit = self.units[own]
        t = self.periods[own]
        amount = series[unit, POWER, t] - self._is_of_ramp[own] * series[unit, POWER, t - 1]
        on, start, stop = (series[unit, k, t] > 0.5 for k in (ON, START, STOP))
        situation = np.select([start, on, stop], [STARTING, RUNNING, STOPPING], IDLE)
        values = self._lines[own, :, 0] * amount[:, None] + self._lines[own, :, situation]
        x[self.columns[own]] = values.max(axis=1)

    def for_dp(self, program: Program) -> "DpCosts":
        """Return the costs of the paid columns as the DP takes them."""
        fleet = self._fleet
        terms = defaultdict[int, dict[int, list[_Term]]](lambda: defaultdict(list))
        for each in self._paid:
            cost = float(program.cost[each.column])
            square = float(program.square[each.column])
            terms[each.unit][each.period].append(_Term(each.is_of_ramp, each.lines, cost, square))
        falls, rises = ramp_ranges(fleet)
        costs = DpCosts({}, np.zeros(len(fleet.units)), np.zeros(len(fleet.units)))
        for i, by_period in terms.items():
            top = float(fleet.p_max[i]) + 1.0
            periods = [
                _period_costs(tuple(by_period.get(t, ())), top, float(falls[i, t]), float(rises[i, t]))
                for t in range(fleet.periods)
            ]
            costs.curves[i] = _packed_curves([curves for _, curves in periods])
            costs.when_idle[i] = sum(idle for idle, _ in periods)
            costs.of_first_stop[i] = periods[0][1][at.BEFORE_STOP][0, 1]
        return costs


class DpCosts(NamedTuple):
    curves: dict[int, np.ndarray]
    """As in `Extras.curves`. They are what a unit pays beyond `when_idle`."""
    when_idle: np.ndarray
    """[unit]: what it would pay if it were off before and throughout."""
    of_first_stop: np.ndarray
    """[unit]: what a stop in the first period adds, since that follows no period of a run."""


class _Term(NamedTuple):
    is_of_ramp: bool
    lines: tuple[Line, ...]
    cost: float
    square: float


def _packed_curves(periods: list[dict[int, np.ndarray]]) -> np.ndarray:
    """Return the periods' functions as one array. That of a stop moves to the last period of the run."""
    rows = max(len(function) for curves in periods for function in curves.values())
    packed = np.zeros((len(periods), at.CURVE_KINDS, rows, 3))
    for t, curves in enumerate(periods):
        for kind, function in curves.items():
            packed[t - (kind == at.BEFORE_STOP), kind, : len(function)] = function
    return packed


@lru_cache(maxsize=256)
def _period_costs(
    terms: tuple[_Term, ...], top: float, fall: float, rise: float
) -> tuple[float, dict[int, np.ndarray]]:
    """Return one period's cost while the unit stays off, and the functions that each other situation adds."""

    def function(
        situation: int, of_ramp: float | None, of_power: float | None, ends: tuple[float, float]
    ) -> np.ndarray:
        """A term counts with its slopes times the factor for its kind, or not at all if that is None."""
        factors = [of_ramp if term.is_of_ramp else of_power for term in terms]
        parts = [
            (np.array([(factor * line[0], line[situation]) for line in term.lines]), term.cost, term.square)
            for term, factor in zip(terms, factors, strict=True)
            if factor is not None
        ]
        return _sum_of_maxima(parts, *ends)

    idle = float(function(IDLE, 0.0, 0.0, (0.0, top))[0, 1])
    curves = {
        at.WHEN_STARTING: function(STARTING, 1.0, 1.0, (0.0, top)),
        at.WHEN_RUNNING: function(RUNNING, None, 1.0, (0.0, top)),
        at.BEFORE_STOP: function(STOPPING, -1.0, 0.0, (0.0, top)),
    }
    for curve in curves.values():
        curve[0, 1] -= idle
    return idle, curves | {at.ON_RAMP: function(RUNNING, 1.0, None, (fall, rise))}


def _sum_of_maxima(parts: list[tuple[np.ndarray, float, float]], low: float, high: float) -> np.ndarray:
    """Return a sum of cost v + square v^2 as a function of `dp/convex.py`. Each v is a maximum of lines.

    Each part has its lines as [line, (slope, constant)], and then its cost and its square.
    """
    crossings = {
        (second[1] - first[1]) / (first[0] - second[0])
        for lines, _, _ in parts
        for first, second in combinations(lines.tolist(), 2)
        if first[0] != second[0]
    }
    points = sorted({low, high, *(x for x in crossings if low < x < high)})
    function = np.zeros((len(points) + 1, 3))
    function[0, 0] = len(points) - 1
    function[1:, 0] = points
    for lines, cost, square in parts:
        first = (lines @ [low, 1.0]).max()
        function[0, 1] += (cost + square * first) * first
        for piece, (left, right) in enumerate(pairwise(points), start=1):
            slope, constant = lines[(lines @ [(left + right) / 2, 1.0]).argmax()]
            function[piece, 1] += (cost + 2 * square * (slope * left + constant)) * slope
            function[piece, 2] += 2 * square * slope**2
    return function
