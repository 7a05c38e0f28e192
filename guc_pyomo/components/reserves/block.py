"""The system's spinning reserve requirements: equations 2.24 and 2.25 of Beltran's thesis."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from pyomo.core import Expression, Param, RangeSet
from pyomo.core.base.block import BlockData


def add_reserves(
    block: BlockData,
    periods: RangeSet,
    required: pd.DataFrame,
    thermal: Sequence[BlockData],
    hydro: Sequence[tuple[BlockData, float]],
) -> None:
    """`hydro` pairs each plant with its p_max. Other devices can add to `extra_up[t]` and `extra_down[t]`."""
    block.required_up = Param(periods, initialize=required["up"].to_dict(), mutable=True)
    block.required_down = Param(periods, initialize=required["down"].to_dict(), mutable=True)
    block.extra_up = Expression(periods, initialize=0)
    block.extra_down = Expression(periods, initialize=0)

    @block.Constraint(periods)
    def up(b: BlockData, t: int) -> Any:
        unused = sum(p_max - plant.power[t] for plant, p_max in hydro)
        return sum(unit.reserve_up[t] for unit in thermal) + unused + b.extra_up[t] >= b.required_up[t]

    @block.Constraint(periods)
    def down(b: BlockData, t: int) -> Any:
        used = sum(plant.power[t] for plant, _ in hydro)
        return sum(unit.reserve_down[t] for unit in thermal) + used + b.extra_down[t] >= b.required_down[t]
