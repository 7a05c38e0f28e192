"""A unit with budgets, such as one of energy, of fuel or of hours on: a resource-constrained shortest path.

A price alone meets a budget only on average. For example, with fuel for 20 of 48 hours, the master would mix
42% of a schedule that runs throughout with 58% of one that never starts, and pay for 42% of a start. Here
each run has to keep every budget by itself. If a unit has only one budget, its runs also share it out, in
eighths that are rounded up. What they can still use too much is left to the budget's price.

The schedule is a shortest path over the runs, as in Frangioni and Gentile (2006). A run's cost under its
budgets takes a search on their multipliers, which is too slow to do for every run. So each run has a lower
bound on its cost, and only the runs on the shortest path are searched. Their multipliers then raise the
bounds of all the others, until the path no longer changes. Its length is a valid bound at every stage.

This is plain Python that Numba can compile. A run covers the periods began..end - 1, counted from 0.
"""

from math import inf

from numpy import ndarray

from guc_pyomo.components.thermal.dp import layout as at
from guc_pyomo.components.thermal.dp.convex import minimum, reset
from guc_pyomo.components.thermal.dp.recursion import (
    BEFORE,
    BEST_STOPPED,
    NEEDS_ROOM,
    PROSPECT,
    RUN_BEFORE,
    SLOT,
    STOP_BEFORE,
    STOPPED,
    carry_run,
    cheapest_start,
    dispatch_run,
    room_for,
)
from guc_pyomo.components.thermal.series import CURVE, ON, POWER, SAVING, START, STOP

SHARES = 8
"""A run is given up to this many equal shares of a unit's only budget, and uses up all but the last."""
ROUNDS = 60
"""The most shortest paths. Stopping early leaves the bound valid, but weaker."""
STEPS = 12
"""The most dispatches in the search for one run's multipliers."""
ACCURACY = 1e-6
"""A budget counts as kept, and a bound as exact, within this share."""

# The rows of `table`, by period. Three tables of series follow them: see `search_run`.
OWN_SLOPE, OWN_FIXED_COST, OWN_CURVE_FACTOR, TABLE_ROWS = range(4)
# The rows of `searches`, by budget. The search keeps one dispatch over the budget, and one within it.
PRICE, BEST_PRICE, OVER_USE, OVER_COST, UNDER_USE, UNDER_COST, LEAST_USE, ROOM, SEARCH_ROWS = range(9)
# Rows of the recursion's scratch arrays, which are kept for each number of shares that have been used up.
USED_BEFORE = SLOT
READY = PROSPECT


def span(budget: ndarray, began: int, end: int) -> tuple[int, int]:
    """Return the first period and the end of the part of a run that a budget covers."""
    return max(began, int(budget[at.SCALARS, at.FIRST_PERIOD])), min(
        end, int(budget[at.SCALARS, at.PERIODS_END])
    )


def use_of(budget: ndarray, series: ndarray, began: int, end: int) -> float:
    """Return how much of a budget a run uses."""
    first, stop = span(budget, began, end)
    use = 0.0
    for t in range(first, stop):
        use += budget[at.PER_POWER, t] * series[POWER, t] + budget[at.PER_CURVE, t] * series[CURVE, t]
        use += budget[at.PER_ON, t] * series[ON, t] + budget[at.PER_START, t] * series[START, t]
    return use


def least_use(budget: ndarray, stages: ndarray, t: int) -> float:
    """Return the least that the unit uses of a budget if it is on in period t."""
    return float(budget[at.PER_POWER, t] * stages[t, at.LOW] + budget[at.PER_ON, t])


def room_of(budget: ndarray, states: ndarray, stages: ndarray, began: int, end: int) -> float:
    """Return what a budget leaves to a run, after the other periods in which the unit is held on."""
    room = float(budget[at.SCALARS, at.LIMIT])
    for t in range(len(states)):
        if states[t] == 1 and not began <= t < end:
            room -= least_use(budget, stages, t)
    return room


def is_over(budget: ndarray, use: float, room: float) -> bool:
    return bool(use > room + ACCURACY * (abs(budget[at.SCALARS, at.LIMIT]) + 1.0))


def breaks_budget(budgets: ndarray, states: ndarray, stages: ndarray, out: ndarray) -> bool:
    """Return whether some run of a schedule uses more than a budget leaves to it."""
    periods = len(states)
    for k in range(len(budgets)):
        began = 0
        for end in range(1, periods + 1):
            if out[ON, end - 1] == 0.0:
                began = end
            elif end == periods or out[ON, end] == 0.0:
                room = room_of(budgets[k], states, stages, began, end)
                if is_over(budgets[k], use_of(budgets[k], out, began, end), room):
                    return True
    return False


def breaks_only_budget(budgets: ndarray, out: ndarray) -> bool:
    """Return whether a unit has one budget, and all the runs of a schedule together use more than that."""
    budget = budgets[0]
    return len(budgets) == 1 and is_over(
        budget, use_of(budget, out, 0, out.shape[1]), budget[at.SCALARS, at.LIMIT]
    )


def clear(series: ndarray, begin: int, end: int) -> None:
    for row in range(len(series)):
        for t in range(begin, end):
            series[row, t] = 0.0


def price_budgets(stages: ndarray, budgets: ndarray, table: ndarray, prices: ndarray) -> None:
    """Give the stages the unit's own costs, plus the cost of using each budget at its price."""
    for t in range(len(stages)):
        stages[t, at.SLOPE] = table[OWN_SLOPE, t]
        stages[t, at.FIXED_COST] = table[OWN_FIXED_COST, t]
        stages[t, at.CURVE_FACTOR] = table[OWN_CURVE_FACTOR, t]
    for k in range(len(budgets)):
        first, stop = span(budgets[k], 0, len(stages) if prices[k] else 0)
        for t in range(first, stop):
            stages[t, at.SLOPE] += prices[k] * budgets[k, at.PER_POWER, t]
            stages[t, at.FIXED_COST] += prices[k] * budgets[k, at.PER_ON, t]
            stages[t, at.CURVE_FACTOR] += prices[k] * budgets[k, at.PER_CURVE, t]


def allowance(budgets: ndarray, prices: ndarray, rooms: ndarray, began: int, end: int) -> float:
    """Return a run's credit at these prices: the worth of its budgets, less its start's use of them."""
    worth = 0.0
    for k in range(len(budgets)):
        first, stop = span(budgets[k], began, end)
        if first < stop:
            at_start = 0.0 if began == BEFORE else budgets[k, at.PER_START, began]
            worth += prices[k] * (rooms[k] - at_start)
    return worth


def bound_runs(
    unit: ndarray,
    kinks: ndarray,
    states: ndarray,
    stages: ndarray,
    curves: ndarray,
    budgets: ndarray,
    functions: ndarray,
    run_costs: ndarray,
    searches: ndarray,
    pieces: int,
) -> bool:
    """Raise each run's bound to its Lagrangian value at the best prices. Returns False if out of `pieces`.

    `run_costs[began + 1, end, shares - 1]` is a run's bound, without the costs of its start and its stop.
    """
    periods = len(states)
    f = functions[0]
    for began in range(BEFORE if unit[at.INITIALLY_ON] else 0, periods):
        power = min(unit[at.INITIAL_POWER], 1e30) if began == BEFORE else 0.0
        reset(f, power, power, 0.0)
        for k in range(len(budgets)):
            searches[LEAST_USE, k] = 0.0 if began == BEFORE else budgets[k, at.PER_START, began]
            searches[ROOM, k] = room_of(budgets[k], states, stages, 0, 0)
        is_possible = True
        for t in range(max(began, 0), periods):
            for k in range(len(budgets) if is_possible else 0):
                use = least_use(budgets[k], stages, t)
                searches[LEAST_USE, k] += use
                searches[ROOM, k] += use if states[t] == 1 else 0.0
                if is_over(budgets[k], searches[LEAST_USE, k], searches[ROOM, k]):
                    is_possible = False
            is_possible = is_possible and states[t] != 0 and f[0, 0] >= 0
            if not is_possible:
                for share in range(SHARES):
                    run_costs[began + 1, t + 1, share] = inf
                continue
            if f[0, 0] > pieces:
                return False
            value = carry_run(f, unit, kinks, states, stages, curves, functions, began, t)
            if t + 1 == periods:
                value = minimum(f)[1]
            value -= allowance(budgets, searches[BEST_PRICE], searches[ROOM], began, t + 1)
            raise_bounds(run_costs[began + 1, t + 1], value, budgets, searches, began, t + 1)
    return True


def room_in_shares(budget: ndarray, room: float, shares: int) -> float:
    return float(min(room, budget[at.SCALARS, at.LIMIT] * shares / SHARES))


def raise_bounds(
    bounds: ndarray, value: float, budgets: ndarray, searches: ndarray, began: int, end: int
) -> None:
    """Raise one run's bound for each number of shares, given its Lagrangian value with the whole budget."""
    first, stop = span(budgets[0], began, end)
    price = searches[BEST_PRICE, 0] if first < stop else 0.0
    for share in range(0 if len(budgets) == 1 else SHARES - 1, SHARES):
        room = room_in_shares(budgets[0], searches[ROOM, 0], share + 1)
        is_possible = not is_over(budgets[0], searches[LEAST_USE, 0], room)
        bounds[share] = max(bounds[share], value + price * (searches[ROOM, 0] - room)) if is_possible else inf


def cheapest_run(
    unit: ndarray, marks: ndarray, numbers: ndarray, run_costs: ndarray, end: int, used: int, is_shared: bool
) -> float:
    """Return the least cost so far of a run that ends there with so many shares used, and note that run."""
    best = inf
    for before in range(used + 1):
        share = used - before if is_shared else SHARES - 1
        for began in range(BEFORE if unit[at.INITIALLY_ON] and before == 0 else 0, end):
            ready = 0.0 if began == BEFORE else numbers[before, READY, began]
            if ready + run_costs[began + 1, end, share] < best:
                best = ready + run_costs[began + 1, end, share]
                marks[used, RUN_BEFORE, end] = began
                marks[used, USED_BEFORE, end] = before
    return best


def shortest_path(
    unit: ndarray,
    savings: ndarray,
    states: ndarray,
    stages: ndarray,
    marks: ndarray,
    numbers: ndarray,
    run_costs: ndarray,
    is_shared: bool,
) -> tuple[float, int, int]:
    """Return the least sum of the runs' bounds, starts and stops, the end of its last run, and its shares.

    Unless the budget `is_shared`, each run has the whole of it, and uses up no shares.
    """
    periods = len(states)
    rest = int(unit[at.MIN_DOWN])
    best = inf
    best_end = BEFORE
    best_used = 0
    for used in range(SHARES if is_shared else 1):
        own = numbers[used]
        off_since = 0
        never_on = used == 0 and not unit[at.INITIALLY_ON]
        for t in range(periods):
            own[STOPPED, t] = cheapest_run(unit, marks, numbers, run_costs, t, used, is_shared)
            own[STOPPED, t] += stages[t, at.STOP_COST]
            own[BEST_STOPPED, t] = min(own[BEST_STOPPED, t - 1] if t > off_since else inf, own[STOPPED, t])
            factor = stages[t, at.SAVING_FACTOR]
            ready, marks[used, STOP_BEFORE, t] = cheapest_start(
                unit, savings, factor, own, t, off_since, never_on, rest
            )
            own[READY, t] = ready + stages[t, at.START_COST]
            if states[t] == 1:
                off_since = t + 1
                never_on = False
        own[STOPPED, periods] = cheapest_run(unit, marks, numbers, run_costs, periods, used, is_shared)
        if never_on:
            best = 0.0
        for end in range(off_since, periods + 1):
            if own[STOPPED, end] < best:
                best = own[STOPPED, end]
                best_end = end
                best_used = used
    return best, best_end, best_used


def next_price(
    k: int,
    budget: ndarray,
    cost: ndarray,
    square: ndarray,
    began: int,
    end: int,
    table: ndarray,
    searches: ndarray,
) -> float:
    """Note the trial dispatch in budget k's search, and return the price to try next.

    That is the price at which the dispatches over the budget and within it cost the same (Kelley, 1960).
    """
    count = len(cost)
    trial = table[TABLE_ROWS : TABLE_ROWS + count]
    use = use_of(budget, trial, began, end)
    is_too_much = is_over(budget, use, searches[ROOM, k])
    place = TABLE_ROWS + (count if is_too_much else 2 * count)
    first, stop = span(budget, began, end)
    spent = 0.0
    for row in range(count):
        for t in range(first, stop):
            table[place + row, t] = trial[row, t]
            spent += (cost[row, t] + square[row, t] * trial[row, t]) * trial[row, t]
    searches[OVER_USE if is_too_much else UNDER_USE, k] = use
    searches[OVER_COST if is_too_much else UNDER_COST, k] = spent
    if searches[OVER_USE, k] == inf:
        return 0.0
    if searches[UNDER_USE, k] == inf:
        return float(budget[at.SCALARS, at.PROHIBITIVE])
    saved = searches[OVER_USE, k] - searches[UNDER_USE, k]
    return float(max((searches[UNDER_COST, k] - searches[OVER_COST, k]) / saved, 0.0))


def search_run(
    unit: ndarray,
    kinks: ndarray,
    states: ndarray,
    stages: ndarray,
    curves: ndarray,
    budgets: ndarray,
    cost: ndarray,
    square: ndarray,
    began: int,
    end: int,
    shares: int,
    out: ndarray,
    functions: ndarray,
    table: ndarray,
    searches: ndarray,
) -> float:
    """Search for the prices of a run's budgets, and write its dispatch. Returns the best bound on its cost.

    The budgets are searched side by side, as if they covered different periods, which they usually do. The
    tables of series in `table` are the trial dispatch, the last one over a budget, and the last one within.
    """
    count = len(out)
    begin = max(began, 0)
    trial = table[TABLE_ROWS : TABLE_ROWS + count]
    for k in range(len(budgets)):
        searches[ROOM, k] = room_in_shares(
            budgets[k], room_of(budgets[k], states, stages, began, end), shares
        )
        searches[PRICE, k] = 0.0
        searches[OVER_USE, k] = inf
        searches[UNDER_USE, k] = inf
    best = -inf
    for _ in range(STEPS):
        price_budgets(stages, budgets, table, searches[PRICE])
        clear(trial, begin, end)
        value = dispatch_run(functions, unit, kinks, stages, curves, began, end, trial, True, True)
        if value == NEEDS_ROOM:
            return NEEDS_ROOM
        value -= allowance(budgets, searches[PRICE], searches[ROOM], began, end)
        has_moved = False
        for k in range(len(budgets)):
            price = searches[PRICE, k]
            if value > best:
                searches[BEST_PRICE, k] = price
            searches[PRICE, k] = next_price(k, budgets[k], cost, square, began, end, table, searches)
            has_moved = has_moved or abs(searches[PRICE, k] - price) > 10 * ACCURACY * price
        best = max(best, value)
        if not has_moved:
            break
    write_blend(budgets, began, end, out, table, searches)
    return best


def write_blend(
    budgets: ndarray, began: int, end: int, out: ndarray, table: ndarray, searches: ndarray
) -> None:
    """Write a run's last dispatch. Over a binding budget, write the blend of two that just uses it up."""
    count = len(out)
    for row in range(count):
        for t in range(max(began, 0), end):
            if row != STOP and row != SAVING:
                out[row, t] = table[TABLE_ROWS + row, t]
    for k in range(len(budgets)):
        if max(searches[OVER_USE, k], searches[UNDER_USE, k]) < inf:
            unused = max(searches[ROOM, k] - searches[UNDER_USE, k], 0.0)
            share = unused / (searches[OVER_USE, k] - searches[UNDER_USE, k])
            first, stop = span(budgets[k], began, end)
            for row in range(count):
                for t in range(first, stop):
                    within = table[TABLE_ROWS + 2 * count + row, t]
                    out[row, t] = within + share * (table[TABLE_ROWS + count + row, t] - within)
    if end < out.shape[1]:
        out[STOP, end] = 1.0


def solve_within_budgets(
    unit: ndarray,
    kinks: ndarray,
    savings: ndarray,
    states: ndarray,
    stages: ndarray,
    curves: ndarray,
    budgets: ndarray,
    cost: ndarray,
    square: ndarray,
    out: ndarray,
    functions: ndarray,
    marks: ndarray,
    numbers: ndarray,
    run_costs: ndarray,
    table: ndarray,
    searches: ndarray,
) -> float:
    """Write the cheapest schedule in which each run keeps the budgets. Returns a lower bound on its cost."""
    periods = len(states)
    pieces = room_for(unit, curves, functions, len(out))
    for t in range(periods):
        table[OWN_SLOPE, t] = stages[t, at.SLOPE]
        table[OWN_FIXED_COST, t] = stages[t, at.FIXED_COST]
        table[OWN_CURVE_FACTOR, t] = stages[t, at.CURVE_FACTOR]
    for began in range(periods + 1):
        for end in range(periods + 1):
            for share in range(SHARES):
                # The initial run costs nothing if it stops at once.
                run_costs[began, end, share] = -inf if end else 0.0
    for k in range(len(budgets)):
        searches[BEST_PRICE, k] = 0.0
    length = inf
    is_shared = False
    for count in range(ROUNDS):
        price_budgets(stages, budgets, table, searches[BEST_PRICE])
        if not bound_runs(
            unit, kinks, states, stages, curves, budgets, functions, run_costs, searches, pieces
        ):
            return NEEDS_ROOM
        length, end, used = shortest_path(unit, savings, states, stages, marks, numbers, run_costs, is_shared)
        clear(out, 0, periods)
        is_exact = True
        while end > 0 and length < inf and (is_exact or count == ROUNDS - 1):
            began = marks[used, RUN_BEFORE, end]
            before = marks[used, USED_BEFORE, end]
            share = used - before if is_shared else SHARES - 1
            value = search_run(
                unit,
                kinks,
                states,
                stages,
                curves,
                budgets,
                cost,
                square,
                began,
                end,
                share + 1,
                out,
                functions,
                table,
                searches,
            )
            if value == NEEDS_ROOM:
                return NEEDS_ROOM
            bound = run_costs[began + 1, end, share]
            is_exact = value <= bound + 10 * ACCURACY * (abs(value) + abs(length))
            run_costs[began + 1, end, share] = max(bound, value)
            end = BEFORE if began == BEFORE else marks[before, STOP_BEFORE, began]
            used = before
            if began != BEFORE:
                out[SAVING, began] = savings[1, began] if end == BEFORE else savings[0, began - end]
        if end == 0:
            out[STOP, 0] = 1.0
        if is_exact and (is_shared or length == inf or not breaks_only_budget(budgets, out)):
            break
        is_shared = is_shared or is_exact
    return length
