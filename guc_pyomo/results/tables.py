"""The tables of a result: those of each component, and those of the solve itself."""

from functools import cache, lru_cache

import pandas as pd

from ..components.component import Component
from ..components.registry import registered
from ..tables.schema import Output

_HISTORY = ("seconds", "value", "lower_bound", "cost", "gap", "infeasibility", "penalty")
_RANGE = {"kind": str, "name": str, "lower": float, "upper": float}
_OF_THE_SOLVE = {
    "history": Output({"iteration": int, "phase": str} | dict.fromkeys(_HISTORY, float)),
    "uplift": Output({"unit": str, "fixed_commitment": float, "convex_hull": float}),
    "limits": Output(_RANGE),
    "period_limits": Output({"period": int} | _RANGE),
    "multipliers": Output({"constraint": str, "multiplier": float}),
    "variables": Output({"name": str, "index": str, "value": float}),
    "constraints": Output({"name": str, "index": str, "dual": float}),
    "injections": Output({"period": int, "name": str, "power": float}),
    "costs": Output({"period": int, "category": str, "cost": float}),
    "windows": Output(
        {"first": int, "last": int, "status": str, "cost": float, "gap": float, "seconds": float}
    ),
}


def outputs() -> dict[str, Output]:
    return _outputs(registered())


@lru_cache(maxsize=4)
def _outputs(components: tuple[Component, ...]) -> dict[str, Output]:
    return {
        name: out for component in components for name, out in component.outputs().items()
    } | _OF_THE_SOLVE


@cache
def _template(columns: tuple[tuple[str, type], ...]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in columns})


def empty(table: str) -> pd.DataFrame:
    return _template(tuple(outputs()[table].columns.items())).copy()


class Tables(dict[str, pd.DataFrame]):
    """Frames by name. Two are equal if their frames with rows are."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, dict):
            return NotImplemented
        names = {name for tables in (self, other) for name, frame in tables.items() if len(frame)}
        return all(name in self and name in other and self[name].equals(other[name]) for name in names)

    def __ne__(self, other: object) -> bool:
        return not self == other
