"""The forward recursion over one unit's periods. Plain Python that Numba can compile.

Each run that may still be going carries a convex function: the least cost of reaching this period at
each output. Each stop carries a number. With no binding ramp the functions differ by constants, and
this is the DP of Beltran's thesis, section 3.3.1. Periods count from 0 here.
"""

from math import inf

from numpy import ndarray

from guc_pyomo.components.thermal.dp import layout as at
from guc_pyomo.components.thermal.dp.convex import assign, convolve, dominates, minimum, reset
from guc_pyomo.components.thermal.dp.stage import advance, award, ceiling, highest
from guc_pyomo.components.thermal.series import (
    CURVE,
    ON,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SAVING,
    START,
    STOP,
)

# Rows of the integer and the real scratch arrays.
SLOT, BEGAN, RUN_BEFORE, STOP_BEFORE = range(4)
STOPPED, BEST_STOPPED, LOWEST, TOTAL, PROSPECT = range(5)
BEFORE = -1
"""The period in which a run, or a time off, began when that was before the horizon."""
NEEDS_ROOM = -inf
"""The value of a unit whose functions outgrew the workspace."""


def is_tied(unit: ndarray, began: int, t: int) -> bool:
    """Whether the ramps hold between period t of a run and the period before."""
    return t != began and (t > 0 or unit[at.INITIAL_POWER] != inf)


def may_end(unit: ndarray, states: ndarray, stages: ndarray, began: int, t: int) -> bool:
    """Whether a run may have ended by period t: it has lasted for min_up, or it trips."""
    if t == len(states) or states[t] == 1:
        return False
    return began == BEFORE or began + int(unit[at.MIN_UP]) <= t or stages[t, at.TRIPS] > 0.0


def room_for(unit: ndarray, curves: ndarray, functions: ndarray, series: int) -> int:
    """Return the most pieces that a function may have for one more period to fit into the workspace."""
    room = functions.shape[1] - int(unit[at.KINKS]) - series - 6
    return int(room // 2 - 2 * curves.shape[2] - 2) if unit[at.CURVES] else int(room)


def carry_run(
    f: ndarray,
    unit: ndarray,
    kinks: ndarray,
    states: ndarray,
    stages: ndarray,
    curves: ndarray,
    functions: ndarray,
    began: int,
    t: int,
) -> float:
    """Carry a run's function through period t. Returns the cost of ending the run there, or inf if it cannot.

    The last two of `functions` are overwritten.
    """
    scratch = functions[len(functions) - 1]
    kept = functions[len(functions) - 2]
    stage = stages[t]
    may_stop = may_end(unit, states, stages, began, t + 1)
    stop_differs = may_stop and (stage[at.SHUTDOWN_LIMIT] < stage[at.P_MAX] or unit[at.CURVES] > 0)
    tied = is_tied(unit, began, t)
    if stop_differs:
        assign(scratch, f)
        advance(scratch, unit, kinks, stage, curves[t], kept, began == t, True, tied)
    advance(f, unit, kinks, stage, curves[t], kept, began == t, False, tied)
    return minimum(scratch if stop_differs else f)[1] if may_stop else inf


def dispatch_run(
    functions: ndarray,
    unit: ndarray,
    kinks: ndarray,
    stages: ndarray,
    curves: ndarray,
    began: int,
    end: int,
    out: ndarray,
    is_own_start: bool,
    is_own_stop: bool,
) -> float:
    """Write the best power and reserves of the run that covers periods began..end - 1. Returns their cost.

    The start-up and shutdown limits hold only at the unit's own switches, and not at a plant's transitions.
    Any of `functions` may be overwritten. The cost is NEEDS_ROOM if they are too small.
    """
    f = functions[len(functions) - 1]
    room = room_for(unit, curves, functions, len(out))
    first = began if is_own_start else -1
    final = end - 1 if end < len(stages) and is_own_stop else -1
    begin = max(began, 0)
    p0 = unit[at.INITIAL_POWER]
    reset(f, min(p0, 1e30), min(p0, 1e30), 0.0)
    for t in range(begin, end):
        if f[0, 0] > room:
            return NEEDS_ROOM
        tied = is_tied(unit, began, t)
        previous = advance(f, unit, kinks, stages[t], curves[t], functions[t], t == first, t == final, tied)
        if t > begin:
            out[POWER, t - 1] = previous
    power, cost = minimum(f)
    for t in range(end - 1, begin - 1, -1):
        if t < end - 1:
            after = out[POWER, t + 1]
            if unit[at.CURVES]:
                out[POWER, t] = convolve(f, functions[t + 1], curves[t + 1, at.ON_RAMP], after)
            power = min(max(out[POWER, t], after - unit[at.RAMP_UP]), after + stages[t + 1, at.MOST_FALL])
        out[POWER, t] = min(max(power, stages[t, at.LOW]), highest(stages[t], t == first, t == final))
    for t in range(begin, end):
        stage = stages[t]
        power = out[POWER, t]
        previous = out[POWER, t - 1] if t > 0 else p0
        up, down = ceiling(stage, t == first, t == final) - power, power - stage[at.P_MIN]
        if is_tied(unit, began, t) and unit[at.UP_IN_RAMP]:
            up = min(up, previous + unit[at.RAMP_UP] - power)
        if is_tied(unit, began, t) and unit[at.DOWN_IN_RAMP]:
            down = min(down, power - previous + stage[at.MOST_FALL])
        award(out, stage, at.STEPS, int(stage[at.UP_STEPS]), RESERVE_UP, up, t)
        award(out, stage, int(stage[at.UP_STEPS]), int(stage[at.DOWN_STEPS]), RESERVE_DOWN, down, t)
        out[ON, t] = 1.0
        for k in range(int(unit[at.KINKS])):
            out[CURVE, t] += kinks[k, 1] * max(power - kinks[k, 0], 0.0)
    if began != BEFORE:
        out[START, began] = 1.0
    if end < len(stages):
        out[STOP, end] = 1.0
    return cost


def cheapest_start(
    unit: ndarray,
    savings: ndarray,
    factor: float,
    numbers: ndarray,
    t: int,
    off_since: int,
    never_on: bool,
    rest: int,
) -> tuple[float, int]:
    """The least cost so far of being ready to start in t, less its saving, and the stop that gives it.

    That stop has to lie at least `rest` periods back.
    """
    best, stop = (-factor * savings[1, t], BEFORE) if never_on else (inf, BEFORE)
    for k in range(t - rest, off_since - 1, -1):
        if t - k >= unit[at.COLD] and numbers[BEST_STOPPED, k] >= best:
            break
        if numbers[STOPPED, k] - factor * savings[0, t - k] < best:
            best = numbers[STOPPED, k] - factor * savings[0, t - k]
            stop = k
    return best, stop


def foresee(
    f: ndarray,
    unit: ndarray,
    kinks: ndarray,
    states: ndarray,
    stages: ndarray,
    curves: ndarray,
    numbers: ndarray,
) -> None:
    """Bound from below, by ignoring the ramps, what a run that starts in each period would cost."""
    periods = len(states)
    if unit[at.CURVES]:  # an added cost may be negative, so no start is ruled out
        for t in range(periods):
            numbers[PROSPECT, t] = -inf
        return
    numbers[TOTAL, 0] = 0.0
    for t in range(periods):
        f[0, 1] = 0.0
        advance(f, unit, kinks, stages[t], curves[t], f, False, False, False)
        numbers[TOTAL, t + 1] = numbers[TOTAL, t] + (minimum(f)[1] if f[0, 0] >= 0 else 0.0)
    best_end = numbers[TOTAL, periods]
    for t in range(periods - 1, -1, -1):
        end = t + int(unit[at.MIN_UP])
        if end < periods:
            best_end = min(best_end, numbers[TOTAL, end] + stages[end, at.STOP_COST])
        if stages[t, at.TRIPS]:  # a trip ends a run of any length
            best_end = min(best_end, numbers[TOTAL, t])
        if states[t] == 1:  # any earlier run may be needed, whatever it costs
            best_end = -inf
        start = stages[t, at.START_COST]
        numbers[PROSPECT, t] = start + best_end - numbers[TOTAL, t] if start < inf else inf


def prune(functions: ndarray, marks: ndarray, numbers: ndarray, runs: int, t: int, min_up: int) -> int:
    """Drop the runs that are empty, or that an older or a free run dominates. Returns how many are left."""
    kept = 0
    champion = -1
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
        marks[SLOT, i] = marks[SLOT, kept]
        marks[SLOT, kept] = slot
        kept += 1
    return kept


def solve_unit(
    unit: ndarray,
    kinks: ndarray,
    savings: ndarray,
    states: ndarray,
    stages: ndarray,
    curves: ndarray,
    out: ndarray,
    functions: ndarray,
    marks: ndarray,
    numbers: ndarray,
) -> float:
    """Write the unit's cheapest schedule into `out`, which is zero, and return its cost."""
    periods = len(states)
    min_up = int(unit[at.MIN_UP])
    room = room_for(unit, curves, functions, len(out))
    # A run that loses money can still pay through the savings on its own start and on the next.
    rebate = 0.0
    for t in range(periods):
        rebate = max(
            rebate, stages[t, at.SAVING_FACTOR] * (savings[0, 0] + max(savings[0, 0], savings[1, 0]))
        )
    for i in range(periods + 1):
        marks[SLOT, i] = i
    foresee(functions[0], unit, kinks, states, stages, curves, numbers)
    runs = 0
    off_since = 0
    never_on = not unit[at.INITIALLY_ON]
    if unit[at.INITIALLY_ON]:
        p0 = min(unit[at.INITIAL_POWER], 1e30)
        reset(functions[0], p0, p0, 0.0)
        marks[BEGAN, 0] = BEFORE
        runs = 1
    # `states` rules out a stop that initial_power forbids.
    stopped = 0.0 if runs else inf
    stopped_run = BEFORE
    for t in range(periods):
        stage = stages[t]
        numbers[STOPPED, t] = stopped + stage[at.STOP_COST]
        marks[RUN_BEFORE, t] = stopped_run
        earlier = numbers[BEST_STOPPED, t - 1] if t > off_since else inf
        numbers[BEST_STOPPED, t] = min(earlier, numbers[STOPPED, t])
        stopped = inf
        if states[t] == 0:
            runs = 0
            continue
        ready = inf
        if numbers[PROSPECT, t] <= rebate:
            factor = stage[at.SAVING_FACTOR]
            ready, marks[STOP_BEFORE, t] = cheapest_start(
                unit, savings, factor, numbers, t, off_since, never_on, int(unit[at.MIN_DOWN])
            )
        if ready < inf:
            slot = marks[SLOT, runs]
            reset(functions[slot], 0.0, 0.0, ready + stage[at.START_COST])
            marks[BEGAN, slot] = t
            runs = runs + 1
        for i in range(runs):
            f = functions[marks[SLOT, i]]
            began = marks[BEGAN, marks[SLOT, i]]
            if f[0, 0] > room:
                return NEEDS_ROOM
            value = carry_run(f, unit, kinks, states, stages, curves, functions, began, t)
            if value < stopped:
                stopped = value
                stopped_run = began
        runs = prune(functions, marks, numbers, runs, t, min_up)
        if states[t] == 1:
            off_since = t + 1
            never_on = False

    best = 0.0 if never_on else inf
    end = BEFORE
    began = BEFORE
    for k in range(off_since, periods):
        if numbers[STOPPED, k] < best:
            best = numbers[STOPPED, k]
            end = k
            began = marks[RUN_BEFORE, k]
    for i in range(runs):
        if numbers[LOWEST, marks[SLOT, i]] < best:
            best = numbers[LOWEST, marks[SLOT, i]]
            end = periods
            began = marks[BEGAN, marks[SLOT, i]]
    while end != BEFORE:
        if dispatch_run(functions, unit, kinks, stages, curves, began, end, out, True, True) == NEEDS_ROOM:
            return NEEDS_ROOM
        end = BEFORE if began == BEFORE else marks[STOP_BEFORE, began]
        if began != BEFORE:
            out[SAVING, began] = savings[1, began] if end == BEFORE else savings[0, began - end]
        began = marks[RUN_BEFORE, max(end, 0)]
    return best
