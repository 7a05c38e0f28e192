"""Where things are in the arrays that the DP works on."""

# A unit's constants.
RAMP_UP, UP_IN_RAMP, DOWN_IN_RAMP, MIN_UP, MIN_DOWN = range(5)
INITIALLY_ON, INITIAL_POWER, KINKS, COLD, UP_AWARDS, AWARDS_END, CONFIGURATIONS = range(5, 12)
"""CONFIGURATIONS is 0, but for the first unit of a plant, which has the number of the plant's units."""
CURVES, FIRST_BUDGET, BUDGETS_END, CONSTANTS = range(12, 16)
"""CURVES is the unit's place in the array of added curves, or 0 if it has none."""

LIMITS = ("p_min", "p_max", "startup_limit", "shutdown_limit", "shutdown_reserve_limit", "trips")
"""A unit's fields by period. They are the first entries of a stage too, and MOST_FALL follows them."""

# A stage: all that one period contributes. MOST_FALL is the ramp down from the period before.
P_MIN, P_MAX, STARTUP_LIMIT, SHUTDOWN_LIMIT, SHUTDOWN_RESERVE_LIMIT, TRIPS, MOST_FALL, LOW, HIGH = range(9)
FIXED_COST, SLOPE, CURVATURE, CURVE_FACTOR, START_COST, STOP_COST, SAVING_FACTOR = range(9, 16)
UP_STEPS, DOWN_STEPS, STEPS = range(16, 19)

# A step of the demand for a unit's reserve. A stage has the upward and then the downward, dearest first.
PRICE, BEND, AMOUNT, ROW, STEP_SIZE = range(5)

# The convex costs that an edit adds to one period.
WHEN_STARTING, WHEN_RUNNING, BEFORE_STOP, ON_RAMP, CURVE_KINDS = range(5)
"""ON_RAMP is a function of the change of power since the period before. The others are functions of power."""

# A budget: by period, how much of it each unit of a series uses.
PER_POWER, PER_CURVE, PER_ON, PER_START, SCALARS, BUDGET_ROWS = range(6)
LIMIT, FIRST_PERIOD, PERIODS_END, PROHIBITIVE, BUDGET_SCALARS = range(5)
"""The entries of the row SCALARS. At the price PROHIBITIVE, a run uses as little of the budget as it can."""
