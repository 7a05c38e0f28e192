"""What a Problem declares about each of its columns: its period, its role and its stage."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.subproblems.group import NO_PERIOD


class Stage(IntEnum):
    """When a column's value is chosen."""

    FIRST = 1
    """Before the scenario is known. All the scenarios that use the column give it the same value."""
    SECOND = 2
    """Once the scenario is known. A Problem that is no part of a study has only such columns."""


class ColumnTable(NamedTuple):
    """Each array has one entry for each column."""

    period: np.ndarray
    """Counted from 0, or NO_PERIOD."""
    role: np.ndarray
    """A `Role`."""
    stage: np.ndarray
    """A `Stage`."""


class FirstStage(NamedTuple):
    """The columns that one scenario shares with others. Each array has one entry for each of them.

    The shared values of a whole study are numbered from 0. Two columns of different scenarios that have the
    same number stand for the same variable.
    """

    columns: np.ndarray
    numbers: np.ndarray
    scales: np.ndarray
    """The shared value is the column's value times this scale."""
    is_implied: np.ndarray
    """Whether the column follows from the other shared ones, as a start follows from the commitment."""

    @staticmethod
    def empty() -> "FirstStage":
        return FirstStage(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0, bool))


def period_of(variable: Any, periods: int) -> int:
    """Return a Pyomo variable's period, counted from 0. It is its last index, if that is a period."""
    index = None if variable is None else variable.index()
    last = index[-1] if isinstance(index, tuple) else index
    return last - 1 if isinstance(last, int) and 1 <= last <= periods else NO_PERIOD
