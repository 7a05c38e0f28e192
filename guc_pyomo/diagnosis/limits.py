"""Sort a model's constraints and bounds into the kinds of limit that a user would recognise."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

from pyomo.core import Var

EDITS, LINES, WATER, RESERVES, RAMPS, TIMES, RENEWABLES, LOAD = FAMILIES = range(8)
"""In the order of blame."""


class Limit(NamedTuple):
    family: int
    below: str
    above: str
    """What to say if the limit is missed on each side. {} stands for the amount."""
    period: int | None


_UNIT = {
    "ramp_up": (RAMPS, "would have to exceed its ramp-up limit by {} MW"),
    "ramp_down": (RAMPS, "would have to exceed its ramp-down limit by {} MW"),
    "switching_limit": (RAMPS, "would have to exceed its start-up or shutdown limit by {} MW"),
    "one_period_limit": (RAMPS, "would have to exceed its start-up or shutdown limit by {} MW"),
    "switching_path": (RAMPS, "would have to ramp faster after a start or before a stop, by {} MW"),
    "too_high_to_stop": (RAMPS, "would have to stop from an initial power above its shutdown limit"),
    "stays_on": (TIMES, "would have to be off within its minimum up time"),
    "stays_off": (TIMES, "would have to be on within its minimum down time"),
    "must_run": (TIMES, "would have to be off, against must_run"),
}
_HYDRO = {
    "volume": ("would fall {} hm3 below volume_min", "would rise {} hm3 above volume_max"),
    "discharge": ("lacks the water for discharge_min, by {} m3/s", ""),
    "spill": ("", "would have to exceed spill_max by {} m3/s"),
}


def _text(name: object) -> str:
    return str(name).replace("{", "{{").replace("}", "}}")


def _period(component: Any) -> int | None:
    index = component.index()
    return index[-1] if isinstance(index, tuple) else index


def constraint_limit(model: Any, constraint: Any) -> Limit | None:
    """None for a constraint that is physics or bookkeeping, and so never to blame."""
    block, name = constraint.parent_block(), constraint.parent_component().local_name
    if not model.origin.built(block, name):
        text = f"constraint {_text(constraint.name)} is missed by {{}}"
        return Limit(EDITS, text, text, None)
    kind, owner, t = block.parent_component().local_name, _text(block.index()), _period(constraint)
    if kind == "management" and name == "stays_as_it_was":
        text = f"unit {owner} would have to be "
        return Limit(TIMES, text + _UNIT["stays_on"][1][17:], text + _UNIT["stays_off"][1][17:], t)
    if kind == "management" and name in _UNIT:
        family, text = _UNIT[name]
        return Limit(family, f"unit {owner} {text}", f"unit {owner} {text}", t)
    if kind == "reserves":
        return Limit(RESERVES, f"{name} reserve is short by {{}} MW", "", t)
    if name == "final_volume":
        return Limit(WATER, f"reservoir {owner} would end {{}} hm3 below its final volume", "", t)
    if name == "balance":
        where = f" at bus {_text(constraint.index()[0])}" if model.origin.case.has_network else ""
        return Limit(
            LOAD, f"{{}} MW of load{where} cannot be served", f"generation{where} exceeds load by {{}} MW", t
        )
    return None


class Bound(NamedTuple):
    variable: Any
    limit: Limit
    soft: tuple[float | None, float | None]
    hard: tuple[float | None, float | None]


def bound_limits(model: Any) -> Iterator[Bound]:
    """Bounds and fixed values that may be to blame. A variable's first is the one that counts."""
    origin, case = model.origin, model.origin.case
    for block in model.block_data_objects():
        changes = origin.edits(block)
        for component in block.component_objects(Var, descend_into=False):
            built = changes.get(component.local_name, "").startswith("fixed")
            before = origin.bounds(component) if built else [v.bounds for v in component.values()]
            for variable, hard in zip(component.values(), before, strict=True):
                if variable.fixed or variable.bounds != hard:
                    soft = (variable.value,) * 2 if variable.fixed else variable.bounds
                    what = "fixed value" if variable.fixed else "bound"
                    text = f"the {what} of {_text(variable.name)} is missed by {{}}"
                    yield Bound(variable, Limit(EDITS, text, text, None), soft, hard)
    for (line, t), flow in model.network.flow.items():
        text = f"line {_text(line)} would have to exceed its capacity by {{}} MW"
        yield Bound(flow, Limit(LINES, text, text, t), flow.bounds, (None, None))
    for name in case.reservoirs.index:
        for kind, texts in _HYDRO.items():
            below, above = (text and f"reservoir {_text(name)} {text}" for text in texts)
            for t, v in model.hydro[name].component(kind).items():
                hard = (-inf if kind == "volume" else 0.0, v.ub if kind == "discharge" else inf)
                yield Bound(v, Limit(WATER, below, above, t), v.bounds, hard)
    for name in case.renewables.index:
        text = f"renewable {_text(name)} would have to run {{}} MW below its minimum"
        for t, power in model.renewable[name].power.items():
            yield Bound(
                power, Limit(RENEWABLES, text, "", t), power.bounds, (min(0.0, power.lb or 0.0), power.ub)
            )
