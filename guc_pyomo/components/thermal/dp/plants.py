"""The forward recursion over a combined-cycle plant's periods. Plain Python that Numba can compile.

The configurations advance side by side, each with its runs as in `recursion.py`. A run begins with a start
from off or with a transition, and ends with a stop or a transition. Three things are relaxed, since they
would tie a run to more than the cost of the one before it:

- The ramps of the transitions are left out.
- A configuration's minimum down time holds only if the plant has been off since its last run.
- A start is as warm as the plant's last stop makes it, whichever configuration stopped then.

So the value is a lower bound. It is the optimum whenever the schedule keeps all of the plant's rows.
Each array has the configuration as its first axis.
"""

from math import inf

from numpy import ndarray

from guc_pyomo.components.thermal.dp import layout as at
from guc_pyomo.components.thermal.dp.convex import assign, minimum, reset
from guc_pyomo.components.thermal.dp.recursion import (
    BEFORE,
    BEGAN,
    BEST_STOPPED,
    LOWEST,
    NEEDS_ROOM,
    RUN_BEFORE,
    SLOT,
    STOP_BEFORE,
    STOPPED,
    cheapest_start,
    dispatch_run,
    is_tied,
    may_end,
    prune,
)
from guc_pyomo.components.thermal.dp.stage import advance

# Further rows of the integer scratch array. A run's number is 2 x its first period, plus 1 after a
# transition.
RUN, RUN_LEFT, STOPPED_FROM, ARRIVED_FROM, RUNS, MARK_ROWS = range(4, 10)
# A further row of the real one: the least cost so far of leaving the configuration by a transition.
LEFT, NUMBER_ROWS = range(5, 7)
FIRST_RUN = 2 * BEFORE


def add_run(functions: ndarray, marks: ndarray, number: int, power: float, cost: float) -> None:
    if cost < inf:
        slot = marks[SLOT, marks[RUNS, 0]]
        reset(functions[slot], power, power, cost)
        marks[BEGAN, slot] = number // 2
        marks[RUN, slot] = number
        marks[RUNS, 0] += 1


def begin_runs(
    c: int,
    t: int,
    units: ndarray,
    savings: ndarray,
    stage: ndarray,
    moves: ndarray,
    functions: ndarray,
    marks: ndarray,
    numbers: ndarray,
    off_since: int,
    never_on: bool,
) -> None:
    """Add configuration c's cheapest start from off in period t, and its cheapest arrival."""
    ready = inf
    arrived = inf
    for other in range(len(units)):
        rest = int(units[c, at.MIN_DOWN]) if other == c else 1
        value, stop = cheapest_start(
            units[c], savings[c], stage[at.SAVING_FACTOR], numbers[other], t, off_since, never_on, rest
        )
        if value < ready:
            ready = value
            marks[c, STOP_BEFORE, t] = stop
            marks[c, STOPPED_FROM, t] = other
        if numbers[other, LEFT, t] + moves[other, c, t] < arrived:
            arrived = numbers[other, LEFT, t] + moves[other, c, t]
            marks[c, ARRIVED_FROM, t] = other
    add_run(functions[c], marks[c], 2 * t + 1, 0.0, arrived)
    add_run(functions[c], marks[c], 2 * t, 0.0, ready + stage[at.START_COST])


def advance_runs(
    t: int,
    unit: ndarray,
    kinks: ndarray,
    states: ndarray,
    stages: ndarray,
    curves: ndarray,
    functions: ndarray,
    marks: ndarray,
    numbers: ndarray,
    room: int,
) -> bool:
    """Carry one configuration's runs through period t, and note how they could end. False if out of room."""
    scratch = functions[len(functions) - 1]
    min_up = int(unit[at.MIN_UP])
    for i in range(marks[RUNS, 0]):
        f = functions[marks[SLOT, i]]
        began = marks[BEGAN, marks[SLOT, i]]
        number = marks[RUN, marks[SLOT, i]]
        if f[0, 0] > room:
            return False
        tied = is_tied(unit, began, t)
        may_leave = may_end(unit, states, stages, began, t + 1)
        if may_leave and stages[t + 1, at.STOP_COST] < inf:
            assign(scratch, f)
            advance(scratch, unit, kinks, stages[t], curves[t], scratch, number == 2 * t, True, tied)
            stopped = minimum(scratch)[1] + stages[t + 1, at.STOP_COST]
            if stopped < numbers[STOPPED, t + 1]:
                numbers[STOPPED, t + 1] = stopped
                marks[RUN_BEFORE, t + 1] = number
        advance(f, unit, kinks, stages[t], curves[t], scratch, number == 2 * t, False, tied)
        if may_leave and minimum(f)[1] < numbers[LEFT, t + 1]:
            numbers[LEFT, t + 1] = minimum(f)[1]
            marks[RUN_LEFT, t + 1] = number
    marks[RUNS, 0] = prune(functions, marks, numbers, marks[RUNS, 0], t, min_up)
    return True


def set_out(
    unit: ndarray, states: ndarray, stages: ndarray, functions: ndarray, marks: ndarray, numbers: ndarray
) -> None:
    """Clear one configuration's workspace, and give it its initial run."""
    for k in range(marks.shape[1]):
        marks[SLOT, k] = k
        marks[RUNS, k] = 0
        numbers[STOPPED, k] = inf
        numbers[LEFT, k] = inf
    if unit[at.INITIALLY_ON]:
        add_run(functions, marks, FIRST_RUN, min(unit[at.INITIAL_POWER], 1e30), 0.0)
        marks[RUN_BEFORE, 0] = marks[RUN_LEFT, 0] = FIRST_RUN
        if states[0] != 1:
            numbers[STOPPED, 0] = stages[0, at.STOP_COST]
            numbers[LEFT, 0] = 0.0


def solve_plant(
    units: ndarray,
    kinks: ndarray,
    savings: ndarray,
    states: ndarray,
    moves: ndarray,
    stages: ndarray,
    curves: ndarray,
    out: ndarray,
    functions: ndarray,
    marks: ndarray,
    numbers: ndarray,
) -> float:
    """Write the plant's cheapest schedule into `out`, which is zero, and return its cost.

    `moves[a, b, t]` is the whole cost of the transition from a to b in period t. SAVING is not written.
    """
    count, periods = states.shape
    off_since = 0
    never_on = True
    room = functions.shape[2] - kinks.shape[1] - out.shape[1] - 6
    for c in range(count):
        set_out(units[c], states[c], stages[c], functions[c], marks[c], numbers[c])
        never_on = never_on and not units[c, at.INITIALLY_ON]
    for t in range(periods):
        held = 0
        for c in range(count):
            held += states[c, t] == 1
            earlier = numbers[c, BEST_STOPPED, t - 1] if t > off_since else inf
            numbers[c, BEST_STOPPED, t] = min(earlier, numbers[c, STOPPED, t])
        for c in range(count):
            if states[c, t] == 0 or held > (states[c, t] == 1):
                marks[c, RUNS, 0] = 0
                continue
            begin_runs(
                c, t, units, savings, stages[c, t], moves, functions, marks, numbers, off_since, never_on
            )
            if not advance_runs(
                t, units[c], kinks[c], states[c], stages[c], curves, functions[c], marks[c], numbers[c], room
            ):
                return NEEDS_ROOM
        if held:
            off_since = t + 1
            never_on = False

    best = 0.0 if never_on else inf
    last = 0
    end = BEFORE
    number = FIRST_RUN
    for c in range(count):
        for k in range(off_since, periods):
            if numbers[c, STOPPED, k] < best:
                best = numbers[c, STOPPED, k]
                last = c
                end = k
                number = marks[c, RUN_BEFORE, k]
        for i in range(marks[c, RUNS, 0]):
            slot = marks[c, SLOT, i]
            if numbers[c, LOWEST, slot] < best:
                best = numbers[c, LOWEST, slot]
                last = c
                end = periods
                number = marks[c, RUN, slot]
    trace_back(last, end, number, units, kinks, stages, curves, out, functions[0], marks)
    return best


def trace_back(
    c: int,
    end: int,
    number: int,
    units: ndarray,
    kinks: ndarray,
    stages: ndarray,
    curves: ndarray,
    out: ndarray,
    functions: ndarray,
    marks: ndarray,
) -> None:
    """Write the run of this number, which configuration c has until `end`, and all the runs before it."""
    is_own_stop = True
    while end != BEFORE:
        began = number // 2
        is_own_start = number % 2 == 0
        dispatch_run(
            functions, units[c], kinks[c], stages[c], curves, began, end, out[c], is_own_start, is_own_stop
        )
        if began == BEFORE:
            return
        if is_own_start:
            c, end = marks[c, STOPPED_FROM, began], marks[c, STOP_BEFORE, began]
        else:
            c = marks[c, ARRIVED_FROM, began]
            end = began
        number = marks[c, RUN_BEFORE if is_own_start else RUN_LEFT, max(end, 0)]
        is_own_stop = is_own_start
