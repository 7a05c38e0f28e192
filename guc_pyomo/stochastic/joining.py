"""Join the programs of several scenarios into one, in which they share some columns."""

from collections.abc import Sequence

import numpy as np

from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows


def joined_program(
    programs: Sequence[Program], weights: Sequence[float], shared: Sequence[np.ndarray]
) -> tuple[Program, list[np.ndarray]]:
    """The program whose cost is the weighted sum of theirs, and where each one's columns lie in it.

    `shared` has the columns that each program shares. They come first, and keep the bounds of all. The rows
    follow one another in the programs' order. Nonlinear terms are left out.
    """
    width = len(shared[0])
    places = []
    for program, columns in zip(programs, shared, strict=True):
        place = np.empty(program.width, int)
        is_own = np.ones(program.width, bool)
        is_own[columns] = False
        place[columns] = np.arange(len(columns))
        place[is_own] = width + np.arange(is_own.sum())
        width += int(is_own.sum())
        places.append(place)
    lower, upper = np.full((2, 2, width), [[[-np.inf]], [[np.inf]]])  # each holds a bound and an implied one
    cost, square = np.zeros((2, width))
    integer = np.zeros(width, bool)
    switch = np.full(width, NO_SWITCH)
    for program, weight, place in zip(programs, weights, places, strict=True):
        least, most = program.ranges()
        lower[:, place] = np.maximum(lower[:, place], [program.lower, least])
        upper[:, place] = np.minimum(upper[:, place], [program.upper, most])
        cost[place] += weight * program.cost
        square[place] += weight * program.square
        integer[place] |= program.integer
        switch[place] = np.where(program.switch == NO_SWITCH, NO_SWITCH, place[program.switch])
    rows = Rows.stack([p.rows.moved(place, width) for p, place in zip(programs, places, strict=True)], width)
    offset = float(np.dot(weights, [program.offset for program in programs]))
    price = float(np.mean([w * program.price for w, program in zip(weights, programs, strict=True)]))
    implied = np.array([lower[1], upper[1]])
    return Program(
        rows, lower[0], upper[0], integer, cost, square, switch, offset, (), price, implied
    ), places
