"""Join several programs into one, whose cost is a weighted sum of theirs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from guc_pyomo.solvers.nonlinear.terms import Terms
from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows


def joined_program(
    programs: Sequence[Program], weights: Sequence[float], places: Sequence[np.ndarray], width: int
) -> Program:
    """Return the program in which column j of programs[k] is column places[k][j].

    Columns that have the same place become one, which keeps the bounds of them all. A column that is no
    program's is held at zero. The rows follow one another in the order of the programs.
    """
    lower = np.full(width, -np.inf)
    upper = np.full(width, np.inf)
    implied = np.array([lower, upper])
    cost = np.zeros(width)
    square = np.zeros(width)
    integer = np.zeros(width, bool)
    switch = np.full(width, NO_SWITCH)
    is_unused = np.ones(width, bool)
    terms = list[Terms]()
    for program, weight, place in zip(programs, weights, places, strict=True):
        least, most = program.ranges()
        lower[place] = np.maximum(lower[place], program.lower)
        upper[place] = np.minimum(upper[place], program.upper)
        implied[0, place] = np.maximum(implied[0, place], least)
        implied[1, place] = np.minimum(implied[1, place], most)
        cost[place] += weight * program.cost
        square[place] += weight * program.square
        integer[place] |= program.integer
        switch[place] = np.where(program.switch == NO_SWITCH, NO_SWITCH, place[program.switch])
        is_unused[place] = False
        terms += moved_terms(program.terms, place)
    lower[is_unused] = upper[is_unused] = implied[:, is_unused] = 0.0
    rows = [program.rows.moved(place, width) for program, place in zip(programs, places, strict=True)]
    offset = float(np.dot(weights, [program.offset for program in programs]))
    price = float(np.mean(np.multiply(weights, [program.price for program in programs])))
    return Program(
        Rows.stack(rows, width),
        lower,
        upper,
        integer,
        cost,
        square,
        switch,
        offset,
        tuple(terms),
        price,
        implied,
    )


def moved_terms(terms: Sequence[Terms], place: np.ndarray) -> list[Terms]:
    """Return the same nonlinear terms, with column j renumbered place[j]."""
    return [replace(batch, result=place[batch.result], arguments=place[batch.arguments]) for batch in terms]


def extended_places(
    places: Sequence[np.ndarray], sizes: Sequence[int], first: int
) -> tuple[tuple[np.ndarray, ...], int]:
    """Lengthen each array of places to its size, with new places that are numbered from `first`.

    Returns the arrays, and the first place that is still free.
    """
    extended = []
    for place, size in zip(places, sizes, strict=True):
        count = size - len(place)
        extended.append(np.r_[place, first + np.arange(count)].astype(int))
        first += count
    return tuple(extended), first
