"""The mutable Params through which a case's series enter its model."""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np


class Parameter(NamedTuple):
    """A mutable Param, and the values that a case gives it.

    It may stand in the bounds of variables, in the constants of constraints, and in linear costs. A compiled
    model can then take another case's values without being built again.
    """

    param: Any
    values: np.ndarray
    """One for each member of the Param, in order."""
    series: str = ""
    columns: Sequence[str] = ()
    """The case's table by period that feeds it, and that table's columns in the order of the members."""
    ceiling: np.ndarray | float = inf
    """A member's value is the smaller of its series and this, which is what an outage leaves."""

    def store(self) -> None:
        """Give the Param these values."""
        for member, number in zip(self.param.values(), self.values.ravel().tolist(), strict=True):
            member._value = number  # the setter would check the domain of each, which is far slower
