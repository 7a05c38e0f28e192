"""The tables of a result, and the type of each column."""

from functools import cache

import pandas as pd

SCHEDULE: dict[str, dict[str, type]] = {
    "thermal": {
        "period": int,
        "unit": str,
        "on": int,
        "power": float,
        "reserve_up": float,
        "reserve_down": float,
    },
    "renewables": {"period": int, "unit": str, "power": float},
    "hydro": {"period": int, "reservoir": str}
    | dict.fromkeys(("volume", "discharge", "spill", "pump", "power"), float),
    "lines": {"period": int, "line": str, "flow": float},
    "buses": {"period": int, "bus": str, "load": float, "shed": float, "price": float},
}

COLUMNS: dict[str, dict[str, type]] = SCHEDULE | {
    "history": {"iteration": int, "phase": str}
    | dict.fromkeys(("seconds", "value", "lower_bound", "cost", "gap", "infeasibility", "penalty"), float),
    "prices": {"period": int, "bus": str, "price": float, "convex_hull_price": float},
    "reserve_prices": {"period": int, "up": float, "down": float},
    "uplift": {"unit": str, "fixed_commitment": float, "convex_hull": float},
    "water_values": {"period": int, "reservoir": str, "water_value": float},
    "limits": {"kind": str, "name": str, "lower": float, "upper": float},
    "multipliers": {"constraint": str, "multiplier": float},
}


@cache
def _template(table: str) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in COLUMNS[table].items()})


def empty(table: str) -> pd.DataFrame:
    return _template(table).copy()
