"""The data of PyPSA's AC power flow, as the columns that an AC dispatch reads."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from guc_pyomo.components.network.ac_columns import UNLIMITED
from guc_pyomo.interop.drafting import TableBuilder, stated
from guc_pyomo.interop.pypsa.assets import Assets

BASE_MVA = 100.0
"""Ours. PyPSA's per-unit values are on 1 MVA."""


def _holds_voltage(assets: Assets) -> np.ndarray:
    return (
        np.isin(assets.texts("control"), ("PV", "Slack"))
        if "control" in assets.static
        else np.zeros(len(assets.names), bool)
    )


def reactive_range(assets: Assets) -> dict[str, np.ndarray]:
    """PyPSA has no reactive limits. An asset that holds its voltage gives any amount, others `q_set`."""
    most = UNLIMITED * _holds_voltage(assets)
    return {"q_min": 0.0 - most, "q_max": most} if most.any() else {}


def _taps(branches: Assets) -> tuple[np.ndarray, np.ndarray]:
    """Return the tap ratios at bus0 and at bus1."""
    if "tap_ratio" not in branches.static:
        return np.ones(len(branches.names)), np.ones(len(branches.names))
    ratio = branches.optional("tap_ratio")[:, 0]
    ratio[ratio == 0] = 1.0
    is_at_bus1 = branches.optional("tap_side")[:, 0] == 1
    return np.where(is_at_bus1, 1.0, ratio), np.where(is_at_bus1, ratio, 1.0)


def pi_model(branches: Assets, reactance: np.ndarray, resistance: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns that the branches need beside their `reactance` and `resistance` in the case.

    A tap at bus1 is the same as its inverse at bus0, with the impedances multiplied by its square.
    """
    at_bus0, at_bus1 = _taps(branches)
    tap = at_bus0 / at_bus1
    r, x = (BASE_MVA * branches.optional(name)[:, 0] * at_bus1**2 for name in ("r_pu", "x_pu"))
    has_own_reactance = ~np.isclose(x, reactance / tap, rtol=1e-12, atol=0) & ((x != 0) | (r != 0))
    least, most = (branches.static[f"v_ang_{end}"].to_numpy(dtype=float) for end in ("min", "max"))
    return stated(
        tap=(tap, 1),
        charging=(branches.optional("b_pu")[:, 0] / BASE_MVA / at_bus1**2, 0),
        ac_resistance=(np.where(np.isclose(r, resistance, rtol=1e-12, atol=0), np.nan, r), np.nan),
        ac_reactance=(np.where(has_own_reactance, x, np.nan), np.nan),
        angle_min=(np.where(least > -360, least, np.nan), np.nan),
        angle_max=(np.where(most < 360, most, np.nan), np.nan),
    )


def add_buses(tables: TableBuilder, assets: Mapping[str, Assets]) -> None:
    """A branch's conductance becomes a shunt at each of its ends. No shunt is part of the load."""
    buses = assets["buses"]

    def by_bus(kind: str, end: str, values: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(buses.names), *values.shape[1:]))
        np.add.at(totals, pd.Index(buses.names).get_indexer(pd.Index(assets[kind].texts(end))), values)
        return totals

    reactive = np.zeros((len(buses.names), len(tables.periods)))
    for kind in ("loads", "generators", "storage_units", "stores"):
        own = assets[kind]
        reactive -= by_bus(
            kind, "bus", ~_holds_voltage(own)[:, None] * own.optional("sign") * own.optional("q_set")
        )
    conductance, susceptance = (
        by_bus("shunt_impedances", "bus", assets["shunt_impedances"].optional(name)[:, 0])
        for name in ("g_pu", "b_pu")
    )
    for kind in ("lines", "transformers"):
        for end, tap in zip(("bus0", "bus1"), _taps(assets[kind]), strict=True):
            conductance += by_bus(kind, end, assets[kind].optional("g_pu")[:, 0] / 2 / tap**2)
    least, most = (buses.optional(f"v_mag_pu_{end}")[:, 0] for end in ("min", "max"))
    has_limits = (least > 0) | (most > 0)
    columns = stated(
        v_min=(np.where(has_limits, least, np.nan), np.nan),
        v_max=(np.where(most > 0, most, np.nan), np.nan),
        reactive_load=(reactive + 0.0, 0),
        shunt_susceptance=(susceptance, 0),
        shunt_conductance=(conductance, 0),
        shunt_in_load=(np.where(conductance != 0, 0.0, np.nan), np.nan),
    )
    if columns:
        tables.devices("buses", buses, columns)
