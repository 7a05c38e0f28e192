"""What a modeler changed in a model, as far as the judge and the result need to know."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class EditRecord:
    """The record of a Problem that was compiled from a case is empty."""

    is_edited: bool = False
    """Whether the model differs from its case in any way."""
    units: Sequence[int] = ()
    """The units that are solved as MIP blocks."""
    use_awards: bool = False
    """Whether a modeler's constraint, cost or bound depends on the reserve awards."""
    checked: Sequence[Any] = ()
    """What the judge evaluates by Pyomo: every active constraint but the built ones of units on the DP."""
    rebounded: Sequence[Any] = ()
    """The units' variables whose bounds the judge has to check, since they may differ from the case's."""
    system_costs: np.ndarray = field(default_factory=_empty)
    """[linear or square, column]: in a decomposed model, the costs in the system's own objective."""
    unit_weights: np.ndarray = field(default_factory=_empty)
    """[unit]: the weight in the objective of the unit's cost as built."""
    other_costs: Sequence[tuple[float, Any]] = ()
    """The rest of the objective, as pairs of a weight and a Pyomo expression."""
    notes: Sequence[str] = ()
    """For `explain`: why some of the modeler's variables are in no subproblem, and the like."""
