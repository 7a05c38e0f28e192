"""The tables of a result: those of each component, and those of the solve itself."""

from collections.abc import Mapping, MutableMapping
from functools import cache, lru_cache
from typing import Any, Protocol, Self

import pandas as pd

from guc_pyomo.components.component import Component
from guc_pyomo.components.registry import outside_components, registered
from guc_pyomo.tables.copies import independent
from guc_pyomo.tables.schema import Output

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
    "added_costs": Output({"period": int, "table": str, "device": str, "cost": float}),
    "costs": Output({"period": int, "category": str, "cost": float}),
    "accounts": Output(
        {"table": str, "device": str, "category": str, "energy": float, "starts": int}
        | dict.fromkeys(
            ("fuel", "co2", "cost", "energy_revenue", "reserve_revenue", "profit", "make_whole"), float
        )
    ),
    "zones": Output(
        {"period": int, "zone": str} | dict.fromkeys(("load", "generation", "net_import", "price"), float)
    ),
    "scenarios": Output({"scenario": str, "probability": float, "cost": float}, since=3),
    "risk": Output(
        dict.fromkeys(("risk_weight", "risk_share", "expected_cost", "value_at_risk", "cvar"), float), since=4
    ),
    "redispatch": Output(
        {"period": int, "table": str, "device": str}
        | dict.fromkeys(("up", "down", "cost", "payment"), float),
        since=4,
    ),
    "settlement": Output(
        {"table": str, "device": str, "category": str}
        | dict.fromkeys(("up", "down", "market_revenue", "payment", "cost", "profit"), float),
        since=4,
    ),
    "ac_violations": Output({"period": int, "kind": str, "name": str, "amount": float, "unit": str}, since=4),
    "repairs": Output(
        {"period": int, "unit": str, "power": float, "reactive": float, "cost": float}, since=4
    ),
    "case_values": Output({"table": str, "device": str, "column": str, "value": float, "text": str}),
    "windows": Output(
        {"first": int, "last": int, "status": str, "cost": float, "gap": float, "seconds": float}
    ),
}


def outputs() -> dict[str, Output]:
    return _outputs(registered())


@lru_cache(maxsize=4)
def _outputs(components: tuple[Component, ...]) -> dict[str, Output]:
    """An outside component may have taken a name of format 3 before we did, and keeps it."""
    of_components = {name: out for component in components for name, out in component.outputs().items()}
    return of_components | {name: out for name, out in _OF_THE_SOLVE.items() if name not in of_components}


def built_in(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return these tables of ours, without any whose name an outside component has taken."""
    of_outside = {name for component in outside_components() for name in component.outputs()}
    return {name: frame for name, frame in tables.items() if name not in of_outside}


@cache
def _template(columns: tuple[tuple[str, type], ...]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in columns})


def empty(table: str) -> pd.DataFrame:
    """A table with no rows. That of a built-in component which an outside one has replaced has no columns."""
    return independent(_template(tuple(outputs().get(table, Output({})).columns.items())))


class TableOwner(Protocol):
    """The result whose tables a `Tables` holds."""

    def _set_table(self, name: str, frame: pd.DataFrame | None) -> None: ...

    def _remove_table(self, name: str) -> None: ...


class Tables(dict[str, pd.DataFrame]):
    """A result's frames by name. A change here changes the result too.

    Two are equal if their frames with rows are.
    """

    _owner: TableOwner | None = None

    def __init__(self, frames: Any = (), owner: TableOwner | None = None) -> None:
        super().__init__(frames)
        self._owner = owner

    def __setitem__(self, name: str, frame: pd.DataFrame) -> None:
        super().__setitem__(name, frame)
        if self._owner is not None:
            self._owner._set_table(name, frame)

    def __delitem__(self, name: str) -> None:
        super().__delitem__(name)
        if self._owner is not None:
            self._owner._remove_table(name)

    # The methods of dict itself would bypass the two above.
    update: Any = MutableMapping.update
    setdefault: Any = MutableMapping.setdefault
    popitem: Any = MutableMapping.popitem
    clear: Any = MutableMapping.clear

    def pop(self, name: str, *default: Any) -> Any:
        if name in self and self._owner is not None:
            self._owner._remove_table(name)
        return super().pop(name, *default)

    def __ior__(self, other: Any) -> Self:  # type: ignore[override,misc]
        self.update(other)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, (dict(self),)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, dict):
            return NotImplemented
        names = {name for tables in (self, other) for name, frame in tables.items() if len(frame)}
        return all(name in self and name in other and self[name].equals(other[name]) for name in names)

    def __ne__(self, other: object) -> bool:
        return not self == other
