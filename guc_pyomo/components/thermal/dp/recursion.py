"""The forward recursion over one unit's periods. Plain Python that Numba can compile.

Each run that may still be going carries a convex function: the least cost of reaching this period at
each output. Each stop carries a number. With no binding ramp the functions differ by constants, and
this is the DP of Beltran's thesis, section 3.3.1. Periods count from 0 here.
"""

from math import inf

from numpy import ndarray

from guc_pyomo.components.thermal.dp.convex import (
    add_hinge,
    add_parabola,
    assign,
    clip,
    dominates,
    minimum,
    reset,
    spread,
)

POWER, RESERVE_UP, RESERVE_DOWN, ON, START, STOP = range(6)
FREE = -1
"""In a unit's states: this period may be on or off."""

# A unit's row of limits.
P_MIN, P_MAX, RAMP_UP, RAMP_DOWN, STARTUP_LIMIT, SHUTDOWN_LIMIT, CAP_UP, CAP_DOWN = range(8)
UP_IN_RAMP, DOWN_IN_RAMP, MIN_UP, MIN_DOWN, INITIALLY_ON, INITIAL_POWER, KINKS, COLD = range(8, 16)
# Rows of the integer and the real scratch arrays.
SLOT, BEGAN, RUN_BEFORE, STOP_BEFORE = range(4)
STOPPED, BEST_STOPPED, LOWEST, TOTAL, PROSPECT = range(5)
BEFORE = -1
"""The period in which a run, or a time off, began when that was before the horizon."""
NEEDS_ROOM = -inf
"""The value of a unit whose functions outgrew the workspace."""


def wanted(price: float, curvature: float, cap: float) -> float:
    """The reserve in 0..cap that earns most, at price r - curvature r^2 / 2."""
    if curvature > 0.0:
        return min(max(price / curvature, 0.0), cap)
    return cap if price >= 0.0 else 0.0


def ceiling(unit: ndarray, first: bool, last: bool) -> float:
    """The limit on power plus up reserve."""
    top = min(unit[P_MAX], unit[STARTUP_LIMIT]) if first else unit[P_MAX]
    return min(top, unit[SHUTDOWN_LIMIT]) if last else top


def advance(
    f: ndarray, unit: ndarray, kinks: ndarray, cost: ndarray, square: ndarray, t: int, first: bool, top: float
) -> float:
    """Carry a run's function into period t. Returns the best output of the period before.

    Reserve left in a ramp is min(top, previous + ramp) - power, a convex term on each of the two
    periods. A penalty on the reserve would not split so: then only its cap is kept here.
    """
    p_min = unit[P_MIN]
    up, down = -cost[RESERVE_UP, t], -cost[RESERVE_DOWN, t]
    bend_up, bend_down = 2.0 * square[RESERVE_UP, t], 2.0 * square[RESERVE_DOWN, t]
    slope, previous = cost[POWER, t], 0.0
    if first or (t == 0 and unit[INITIAL_POWER] == inf):
        reset(f, p_min, top, f[0, 1])
    else:
        if up > 0.0 and bend_up == 0.0 and unit[UP_IN_RAMP]:
            add_parabola(f, -unit[RAMP_UP], 0.0, -up, 0.0)
            add_hinge(f, top - unit[RAMP_UP], up, 0.0)
            slope, up = slope + up, 0.0
        if down > 0.0 and bend_down == 0.0 and unit[DOWN_IN_RAMP]:
            f[0, 1] += down * p_min
            add_hinge(f, p_min + unit[RAMP_DOWN], down, 0.0)
            slope, down = slope - down, 0.0
        previous = spread(f, unit[RAMP_DOWN], unit[RAMP_UP])
        clip(f, p_min, top)
    if f[0, 0] < 0:
        return previous
    add_parabola(f, 0.0, cost[ON, t], slope, 2.0 * square[POWER, t])
    for k in range(int(unit[KINKS])):
        add_hinge(f, kinks[k, 0], kinks[k, 1], 0.0)
    if up > 0.0:
        reserve = wanted(up, bend_up, unit[CAP_UP])
        f[0, 1] += reserve * (0.5 * bend_up * reserve - up)
        add_hinge(f, top - reserve, up - bend_up * reserve, bend_up)
    if down > 0.0:
        reserve = wanted(down, bend_down, unit[CAP_DOWN])
        add_parabola(f, p_min, 0.0, -down, bend_down)
        add_hinge(f, p_min + reserve, down - bend_down * reserve, -bend_down)
    return previous


def dispatch_run(
    f: ndarray,
    unit: ndarray,
    kinks: ndarray,
    cost: ndarray,
    square: ndarray,
    began: int,
    end: int,
    out: ndarray,
) -> None:
    """Write the best power and reserves of the run that covers periods began..end - 1."""
    periods, begin = out.shape[1], max(began, 0)
    p0 = unit[INITIAL_POWER]
    reset(f, min(p0, 1e30), min(p0, 1e30), 0.0)
    for t in range(begin, end):
        top = ceiling(unit, t == began, t == end - 1 and end < periods)
        previous = advance(f, unit, kinks, cost, square, t, t == began, top)
        if t > begin:
            out[POWER, t - 1] = previous
    for t in range(end - 1, begin - 1, -1):
        top = ceiling(unit, t == began, t == end - 1 and end < periods)
        if t == end - 1:
            power = minimum(f)[0]
        else:
            after = out[POWER, t + 1]
            power = min(max(out[POWER, t], after - unit[RAMP_UP]), after + unit[RAMP_DOWN])
        out[POWER, t] = min(max(power, unit[P_MIN]), top)
        out[RESERVE_UP, t] = top - out[POWER, t]
    for t in range(begin, end):
        power, previous = out[POWER, t], out[POWER, t - 1] if t > 0 else p0
        up, down = min(out[RESERVE_UP, t], unit[CAP_UP]), min(power - unit[P_MIN], unit[CAP_DOWN])
        if t != began and previous != inf:
            if unit[UP_IN_RAMP]:
                up = min(up, previous + unit[RAMP_UP] - power)
            if unit[DOWN_IN_RAMP]:
                down = min(down, power - previous + unit[RAMP_DOWN])
        out[RESERVE_UP, t] = wanted(-cost[RESERVE_UP, t], 2.0 * square[RESERVE_UP, t], max(up, 0.0))
        out[RESERVE_DOWN, t] = wanted(-cost[RESERVE_DOWN, t], 2.0 * square[RESERVE_DOWN, t], max(down, 0.0))
        out[ON, t] = 1.0
    if began != BEFORE:
        out[START, began] = 1.0
    if end < periods:
        out[STOP, end] = 1.0


def cheapest_start(
    unit: ndarray, savings: ndarray, numbers: ndarray, t: int, off_since: int, never_on: bool
) -> tuple[float, int]:
    """The least cost so far of being ready to start in t, less its saving, and the stop that gives it."""
    best, stop = (-savings[1, t], BEFORE) if never_on else (inf, BEFORE)
    for k in range(t - int(unit[MIN_DOWN]), off_since - 1, -1):
        if t - k >= unit[COLD] and numbers[BEST_STOPPED, k] >= best:
            break
        if numbers[STOPPED, k] - savings[0, t - k] < best:
            best, stop = numbers[STOPPED, k] - savings[0, t - k], k
    return best, stop


def foresee(
    f: ndarray,
    unit: ndarray,
    kinks: ndarray,
    states: ndarray,
    cost: ndarray,
    square: ndarray,
    numbers: ndarray,
) -> None:
    """Bound from below, by ignoring the ramps, what a run that starts in each period would cost."""
    periods = len(states)
    numbers[TOTAL, 0] = 0.0
    for t in range(periods):
        f[0, 1] = 0.0
        advance(f, unit, kinks, cost, square, t, True, unit[P_MAX])
        numbers[TOTAL, t + 1] = numbers[TOTAL, t] + minimum(f)[1]
    best_end = numbers[TOTAL, periods]
    for t in range(periods - 1, -1, -1):
        end = t + int(unit[MIN_UP])
        if end < periods:
            best_end = min(best_end, numbers[TOTAL, end] + cost[STOP, end])
        if states[t] == 1:  # any earlier run may be needed, whatever it costs
            best_end = -inf
        numbers[PROSPECT, t] = cost[START, t] + best_end - numbers[TOTAL, t]


def prune(functions: ndarray, marks: ndarray, numbers: ndarray, runs: int, t: int, min_up: int) -> int:
    """Drop the runs that are empty, or that an older or a free run dominates. Returns how many are left."""
    kept, champion = 0, -1
    for i in range(runs):
        slot = marks[SLOT, i]
        numbers[LOWEST, slot] = minimum(functions[slot])[1]
        free = marks[BEGAN, slot] == BEFORE or marks[BEGAN, slot] + min_up <= t + 2
        if champion < 0 or (free and numbers[LOWEST, slot] < numbers[LOWEST, champion]):
            champion = slot
    for i in range(runs):
        slot = marks[SLOT, i]
        lowest = numbers[LOWEST, slot]
        beaten = slot != champion and numbers[LOWEST, champion] <= lowest
        if lowest == inf or (beaten and dominates(functions[champion], functions[slot])):
            continue
        marks[SLOT, i], marks[SLOT, kept] = marks[SLOT, kept], slot
        kept += 1
    return kept


def solve_unit(
    unit: ndarray,
    kinks: ndarray,
    savings: ndarray,
    states: ndarray,
    cost: ndarray,
    square: ndarray,
    out: ndarray,
    functions: ndarray,
    marks: ndarray,
    numbers: ndarray,
) -> float:
    """Write the unit's cheapest schedule into `out`, which is zero, and return its cost."""
    periods, min_up = len(states), int(unit[MIN_UP])
    scratch, room = functions[periods + 1], functions.shape[1] - int(unit[KINKS]) - 12
    for i in range(periods + 1):
        marks[SLOT, i] = i
    foresee(scratch, unit, kinks, states, cost, square, numbers)
    runs, off_since, never_on = 0, 0, not unit[INITIALLY_ON]
    if unit[INITIALLY_ON]:
        p0 = min(unit[INITIAL_POWER], 1e30)
        reset(functions[0], p0, p0, 0.0)
        marks[BEGAN, 0], runs = BEFORE, 1
    stopped, stopped_run = (
        0.0 if runs else inf,
        BEFORE,
    )  # `states` rules out a stop that initial_power forbids
    for t in range(periods):
        numbers[STOPPED, t], marks[RUN_BEFORE, t] = stopped + cost[STOP, t], stopped_run
        earlier = numbers[BEST_STOPPED, t - 1] if t > off_since else inf
        numbers[BEST_STOPPED, t] = min(earlier, numbers[STOPPED, t])
        stopped = inf
        if states[t] == 0:
            runs = 0
            continue
        ready = inf
        # A run that loses money can still pay through the savings on its own start and on the next.
        if numbers[PROSPECT, t] <= savings[0, 0] + max(savings[0, 0], savings[1, 0]):
            ready, marks[STOP_BEFORE, t] = cheapest_start(unit, savings, numbers, t, off_since, never_on)
        if ready < inf:
            slot = marks[SLOT, runs]
            reset(functions[slot], 0.0, 0.0, ready + cost[START, t])
            marks[BEGAN, slot], runs = t, runs + 1
        for i in range(runs):
            f, began = functions[marks[SLOT, i]], marks[BEGAN, marks[SLOT, i]]
            if f[0, 0] > room:
                return NEEDS_ROOM
            may_stop = t + 1 < periods and states[t + 1] != 1 and (began == BEFORE or began + min_up <= t + 1)
            limited = may_stop and unit[SHUTDOWN_LIMIT] < unit[P_MAX]
            if limited:
                assign(scratch, f)
                advance(scratch, unit, kinks, cost, square, t, began == t, ceiling(unit, began == t, True))
            advance(f, unit, kinks, cost, square, t, began == t, ceiling(unit, began == t, False))
            if may_stop:
                value = minimum(scratch if limited else f)[1]
                if value < stopped:
                    stopped, stopped_run = value, began
        runs = prune(functions, marks, numbers, runs, t, min_up)
        if states[t] == 1:
            off_since, never_on = t + 1, False

    best, end, began = 0.0 if never_on else inf, BEFORE, BEFORE
    for k in range(off_since, periods):
        if numbers[STOPPED, k] < best:
            best, end, began = numbers[STOPPED, k], k, marks[RUN_BEFORE, k]
    for i in range(runs):
        if numbers[LOWEST, marks[SLOT, i]] < best:
            best, end, began = numbers[LOWEST, marks[SLOT, i]], periods, marks[BEGAN, marks[SLOT, i]]
    while end != BEFORE:
        dispatch_run(scratch, unit, kinks, cost, square, began, end, out)
        end = BEFORE if began == BEFORE else marks[STOP_BEFORE, began]
        began = marks[RUN_BEFORE, max(end, 0)]
    return best


SIGNATURE = (
    "void(i8[::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], i1[:, ::1], f8[:, :, ::1], f8[:, :, ::1],"
    " f8[:, :, ::1], f8[::1], f8[:, :, ::1], i8[:, ::1], f8[:, ::1])"
)
"""The types that `solve_units` is compiled for."""


def solve_units(
    which: ndarray,
    limits: ndarray,
    kinks: ndarray,
    savings: ndarray,
    states: ndarray,
    cost: ndarray,
    square: ndarray,
    out: ndarray,
    values: ndarray,
    functions: ndarray,
    marks: ndarray,
    numbers: ndarray,
) -> None:
    for i in which:
        values[i] = solve_unit(
            limits[i], kinks[i], savings[i], states[i], cost[i], square[i], out[i], functions, marks, numbers
        )
