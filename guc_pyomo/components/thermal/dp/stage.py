"""One period of a unit at given prices. Plain Python that Numba can compile."""

from math import inf

from numpy import ndarray

from guc_pyomo.components.thermal.dp import layout as at
from guc_pyomo.components.thermal.dp.convex import (
    add,
    add_hinge,
    add_parabola,
    assign,
    clip,
    convolve,
    reset,
    spread,
)
from guc_pyomo.components.thermal.series import (
    AWARDS,
    CURVE,
    ON,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SAVING,
    START,
    STOP,
)


def prepare(
    stage: ndarray, unit: ndarray, limits: ndarray, bounds: ndarray, cost: ndarray, square: ndarray, t: int
) -> None:
    for k in range(len(limits)):
        stage[k] = limits[k, t]
    stage[at.LOW], stage[at.HIGH] = max(stage[at.P_MIN], bounds[0, POWER, t]), bounds[1, POWER, t]
    stage[at.FIXED_COST] = cost[ON, t]
    stage[at.SLOPE] = cost[POWER, t]
    stage[at.CURVATURE] = 2.0 * square[POWER, t]
    stage[at.CURVE_FACTOR] = max(cost[CURVE, t], 0.0)
    stage[at.SAVING_FACTOR] = max(-cost[SAVING, t], 0.0)
    stage[at.START_COST] = cost[START, t] if bounds[1, START, t] else inf
    stage[at.STOP_COST] = cost[STOP, t] if bounds[1, STOP, t] else inf
    middle = AWARDS + int(unit[at.UP_AWARDS])
    end = int(unit[at.AWARDS_END])
    down = list_steps(stage, at.STEPS, RESERVE_UP, AWARDS, middle, bounds, cost, square, t)
    stage[at.UP_STEPS] = down
    stage[at.DOWN_STEPS] = list_steps(stage, down, RESERVE_DOWN, middle, end, bounds, cost, square, t)


def list_steps(
    stage: ndarray,
    first: int,
    total: int,
    begin: int,
    end: int,
    bounds: ndarray,
    cost: ndarray,
    square: ndarray,
    t: int,
) -> int:
    """Write the uses of one direction's reserve from `first` on, dearest first. Returns where they end.

    They are the awards in series begin..end - 1, and reserve that goes to no product. Among several, one
    with a square counts at its mean price.
    """
    room = min(bounds[1, total, t], stage[at.P_MAX] - stage[at.P_MIN])
    last = first
    for k in range(begin, end + 1):
        row = k if k < end else total
        price = -cost[row, t] - (cost[total, t] if k < end else 0.0)
        bend = 2.0 * square[row, t]
        amount = min(room, bounds[1, row, t])
        if bend > 0.0:
            amount = min(amount, price / bend)
            if begin < end:
                price = price - 0.5 * bend * amount
                bend = 0.0
        if price < 0.0 or amount <= 0.0 or (price == 0.0 and k == end and begin < end):
            continue
        place = last
        last = last + at.STEP_SIZE
        while place > first and stage[place - at.STEP_SIZE + at.PRICE] < price:
            for field in range(at.STEP_SIZE):
                stage[place + field] = stage[place - at.STEP_SIZE + field]
            place -= at.STEP_SIZE
        stage[place + at.PRICE] = price
        stage[place + at.BEND] = bend
        stage[place + at.AMOUNT] = amount
        stage[place + at.ROW] = row
    for place in range(first, last, at.STEP_SIZE):
        stage[place + at.AMOUNT] = min(stage[place + at.AMOUNT], room)
        room -= stage[place + at.AMOUNT]
    return last


def ceiling(stage: ndarray, first: bool, last: bool) -> float:
    """The limit on power plus up reserve."""
    top = min(stage[at.P_MAX], stage[at.STARTUP_LIMIT]) if first else stage[at.P_MAX]
    return min(top, stage[at.SHUTDOWN_RESERVE_LIMIT]) if last else top


def highest(stage: ndarray, first: bool, last: bool) -> float:
    """The limit on power."""
    return min(ceiling(stage, first, last), stage[at.HIGH], stage[at.SHUTDOWN_LIMIT] if last else inf)


def takes_all(stage: ndarray, begin: int, end: int) -> bool:
    """Whether the first step pays one price for any reserve that the unit can have."""
    span = stage[at.P_MAX] - stage[at.P_MIN]
    return begin < end and stage[begin + at.BEND] == 0.0 and stage[begin + at.AMOUNT] >= span


def advance(
    f: ndarray,
    unit: ndarray,
    kinks: ndarray,
    stage: ndarray,
    curves: ndarray,
    kept: ndarray,
    first: bool,
    last: bool,
    tied: bool,
) -> float:
    """Carry a run's function into a period, which is `tied` by the ramps to the one before.

    Returns the best output of that one. Reserve left in a ramp is min(top, previous + ramp) - power, a convex
    term on each of the two periods. A penalty on the reserve would not split so: then the ramp is left out.

    If the unit has added `curves`, the best output of the period before depends on that of this period.
    The function from which to find it is then copied to `kept`.
    """
    p_min = stage[at.P_MIN]
    top = ceiling(stage, first, last)
    slope = stage[at.SLOPE]
    previous = 0.0
    up, down = at.STEPS, int(stage[at.UP_STEPS])
    up_end, down_end = down, int(stage[at.DOWN_STEPS])
    if tied:
        if unit[at.UP_IN_RAMP] and takes_all(stage, up, up_end) and stage[up + at.PRICE] > 0.0:
            add_parabola(f, -unit[at.RAMP_UP], 0.0, -stage[up + at.PRICE], 0.0)
            add_hinge(f, top - unit[at.RAMP_UP], stage[up + at.PRICE], 0.0)
            slope = slope + stage[up + at.PRICE]
            up_end = up
        if unit[at.DOWN_IN_RAMP] and takes_all(stage, down, down_end) and stage[down + at.PRICE] > 0.0:
            f[0, 1] += stage[down + at.PRICE] * p_min
            add_hinge(f, p_min + stage[at.MOST_FALL], stage[down + at.PRICE], 0.0)
            slope = slope - stage[down + at.PRICE]
            down_end = down
        if unit[at.CURVES]:
            assign(kept, f)
            convolve(f, kept, curves[at.ON_RAMP], inf)
        else:
            previous = spread(f, stage[at.MOST_FALL], unit[at.RAMP_UP])
        clip(f, stage[at.LOW], highest(stage, first, last))
    else:
        reset(f, stage[at.LOW], highest(stage, first, last), f[0, 1])
    if f[0, 0] < 0:
        return previous
    add_parabola(f, 0.0, stage[at.FIXED_COST], slope, stage[at.CURVATURE])
    for k in range(int(unit[at.KINKS])):
        add_hinge(f, kinks[k, 0], stage[at.CURVE_FACTOR] * kinks[k, 1], 0.0)
    if unit[at.CURVES]:
        add(f, curves[at.WHEN_STARTING if first else at.WHEN_RUNNING])
        if last:
            add(f, curves[at.BEFORE_STOP])
    # The revenue is concave in the headroom, with a hinge where each step ends.
    used = 0.0
    for k in range(up, up_end, at.STEP_SIZE):
        price = stage[k + at.PRICE]
        bend = stage[k + at.BEND]
        amount = stage[k + at.AMOUNT]
        if price > 0.0:
            used += amount
            following = stage[k + at.STEP_SIZE + at.PRICE] if k + at.STEP_SIZE < up_end else 0.0
            f[0, 1] += amount * (0.5 * bend * amount - price)
            add_hinge(f, top - used, price - bend * amount - following, bend)
    used = 0.0
    for k in range(down, down_end, at.STEP_SIZE):
        price = stage[k + at.PRICE]
        bend = stage[k + at.BEND]
        amount = stage[k + at.AMOUNT]
        if price > 0.0:
            if k == down:
                add_parabola(f, p_min, 0.0, -price, bend)
            used += amount
            following = stage[k + at.STEP_SIZE + at.PRICE] if k + at.STEP_SIZE < down_end else 0.0
            add_hinge(f, p_min + used, price - bend * amount - following, -bend)
    return previous


def award(out: ndarray, stage: ndarray, begin: int, end: int, total: int, room: float, t: int) -> None:
    """Give this much reserve to the steps, in their order."""
    for k in range(begin, end, at.STEP_SIZE):
        amount = min(stage[k + at.AMOUNT], max(room - out[total, t], 0.0))
        out[total, t] += amount
        if stage[k + at.ROW] != total:
            out[int(stage[k + at.ROW]), t] = amount
