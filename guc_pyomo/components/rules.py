"""Small helpers for stating blocks."""

from collections.abc import Callable, Iterable, Sequence
from math import isfinite
from typing import Any

import numpy as np

from guc_pyomo.errors import ModelError

_RULES = {
    "Constraint": "_rule",
    "Expression": "_rule",
    "Objective": "_rule",
    "Param": "_rule",
    "Block": "_rule",
    "Var": "_rule_bounds",
}


def drop_rules(block: Any) -> None:
    """Forget the functions that built a block's components, which `pickle` could not store."""
    for component in block.component_objects():
        if (rule := _RULES.get(component.ctype.__name__)) and not type(component).__name__.endswith("List"):
            setattr(component, rule, None)


def between(lower: Any, upper: Any) -> Callable[[Any, int], tuple[float | None, float | None]]:
    """A `bounds` rule from numbers or sequences by period, in which NaN and inf are no limit."""
    ends = np.broadcast_arrays(np.atleast_1d(lower), np.atleast_1d(upper))
    low, high = ([x if isfinite(x) else None for x in end.astype(float).tolist()] for end in ends)
    return lambda _, t: (low[t - 1], high[t - 1]) if len(low) > 1 else (low[0], high[0])


def sized(size: Any, *variables: Any) -> None:
    """Multiply the bounds of these variables by a candidate's size. A size of 1 leaves them as they are.

    The variable `power` gets the rows `power_within_size[side, t]`, and the bounds that any size keeps.
    """
    from pyomo.core import Constraint, value

    if isinstance(size, int):
        return
    for variable in variables:
        rows = Constraint(("min", "max"), variable.index_set())
        variable.parent_block().add_component(f"{variable.local_name}_within_size", rows)
        for t, member in variable.items():
            lower, upper = member.lower, member.upper
            if _may_be_nonzero(lower):
                rows["min", t] = member >= lower * size
                member.setlb(_times(lower, size.lb if value(lower) >= 0 else size.ub))
            if _may_be_nonzero(upper):
                rows["max", t] = member <= upper * size
                member.setub(_times(upper, size.ub if value(upper) >= 0 else size.lb))


def _may_be_nonzero(limit: Any) -> bool:
    """A Param may be changed later, so only a plain 0 is certain."""
    return not isinstance(limit, int | float) or limit != 0


def _times(limit: Any, size: float | None) -> Any:
    return None if size is None else limit * size


def weighted_sum(weights: np.ndarray, variable: Any) -> Any:
    """Over the periods, without the terms whose weight is 0."""
    return sum(weight * variable[t] for t, weight in enumerate(weights.tolist(), start=1) if weight)


def otherwise(values: np.ndarray, default: Any) -> np.ndarray:
    """The default wherever a value is blank."""
    return np.where(np.isnan(values), default, values)


def add_one_mode(block: Any, name: str, when_1: Any, when_0: Any) -> None:
    """A binary that lets only one of two bounded variables be positive, if they could both be."""
    from pyomo.core import Binary, Constraint, Param, Var

    both = [t for t in when_1 if when_1[t].ub > 0 and when_0[t].ub > 0]
    if both:
        mode = Var(when_1.index_set(), within=Binary)
        block.add_component(name, mode)
        block.one_mode = Constraint((1, 0), when_1.index_set())
        most = {(side, t): member.ub for side, var in ((1, when_1), (0, when_0)) for t, member in var.items()}
        block.mode_limit = Param((1, 0), when_1.index_set(), initialize=most, mutable=True)
        for t in when_1:
            block.one_mode[1, t] = when_1[t] <= block.mode_limit[1, t] * mode[t]
            block.one_mode[0, t] = when_0[t] <= block.mode_limit[0, t] * (1 - mode[t])


def widen_one_mode(when_1: Any, when_0: Any) -> None:
    """Let the rows of `add_one_mode` follow the upper bounds that a modeler has raised."""
    limits = when_1.parent_block().component("mode_limit")
    for (side, t), limit in () if limits is None else limits.items():
        variable = (when_1 if side else when_0)[t]
        if (most := variable.ub) is None:
            raise ModelError(f"{variable.name} has no upper bound, which one_mode needs; give it a large one")
        if most > limit.value:
            limit.set_value(most)


def modes_of(blocks: Any, names: Sequence[str]) -> list[tuple[Any, Any, Any]]:
    """The binary and its two variables, in each block that `add_one_mode` gave one."""
    found = [] if blocks is None else [[block.component(name) for name in names] for block in blocks.values()]
    return [(mode, when_1, when_0) for mode, when_1, when_0 in found if mode is not None]


def rows_of(block: Any, name: str, keys: Iterable[Any]) -> list[Any]:
    """A built constraint's rows, with None for any that the modeler removed."""
    constraint = block.component(name)
    return [constraint[key] if constraint is not None and key in constraint else None for key in keys]


def set_values(variables: Iterable[Any], numbers: Iterable[Any]) -> None:
    """Load a solution into Pyomo variables. A fixed variable, or None in place of one, is passed over."""
    for variable, number in zip(variables, numbers, strict=True):
        if variable is not None and not variable.fixed:
            variable.set_value(number, skip_validation=True)
