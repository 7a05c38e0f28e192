"""Where things are in the arrays that the DP works on."""

SERIES = ("power", "reserve_up", "reserve_down", "on", "start", "stop")
"""A unit's first series, which are variables of its blocks."""

POWER, RESERVE_UP, RESERVE_DOWN, ON, START, STOP, CURVE, SAVING, AWARDS = range(9)
"""The rows of a unit's schedule, and of the costs that price it.

CURVE is what the kinks of the cost curve add, and SAVING is what a warm start saves on a cold one. With
these two, a unit's cost is linear in its series but for the square of power. From AWARDS on there is a
series for each reserve product, the upward ones first.
"""

FREE = -1
"""In a unit's states: this period may be on or off."""

# A unit's constants.
RAMP_UP, RAMP_DOWN, UP_IN_RAMP, DOWN_IN_RAMP, MIN_UP, MIN_DOWN = range(6)
INITIALLY_ON, INITIAL_POWER, KINKS, COLD, UP_AWARDS = range(6, 11)

LIMITS = ("p_min", "p_max", "startup_limit", "shutdown_limit", "shutdown_reserve_limit")
"""A unit's limits by period. They are the first entries of a stage too."""

# A stage: all that one period contributes.
P_MIN, P_MAX, STARTUP_LIMIT, SHUTDOWN_LIMIT, SHUTDOWN_RESERVE_LIMIT, LOW, HIGH = range(7)
FIXED_COST, SLOPE, CURVATURE, CURVE_FACTOR, START_COST, STOP_COST, SAVING_FACTOR = range(7, 14)
UP_STEPS, DOWN_STEPS, STEPS = range(14, 17)

# A step of the demand for a unit's reserve. A stage has the upward and then the downward, dearest first.
PRICE, BEND, AMOUNT, ROW, STEP_SIZE = range(5)
