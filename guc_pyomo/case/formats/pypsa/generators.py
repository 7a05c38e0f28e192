"""Generators, as thermal units, renewables and demands."""

import numpy as np

from ..drafting import TableBuilder, varies
from .assets import Assets

_ROUNDING = 1e-9


def add_generators(tables: TableBuilder, generators: Assets) -> dict[str, np.ndarray]:
    """One that is not committable is a must-run unit, or a renewable if its limits change by snapshot.

    Returns the columns of the demands, which are the generators that may draw power.
    """
    g = generators
    g.only_default("e_sum_min", -np.inf, "a limit on total energy")
    g.only_default("e_sum_max", np.inf, "a limit on total energy")
    sign, size = g.numbers("sign")[:, None], g.nominal("p_nom")
    g.refuse(sign == 0, "sign is 0")
    sign = np.where(sign == 0, 1, sign)
    low, high = g.limits(size * g.series("p_min_pu"), size * g.series("p_max_pu"), "p_set")
    has_ramps = g.switch_limit_could_bind(low, high)
    low, high = np.where(sign > 0, sign * low, sign * high), np.where(sign > 0, sign * high, sign * low)
    linear, quadratic = g.cost("marginal_cost") / sign, g.cost("marginal_cost_quadratic") / sign**2

    committable = g.numbers("committable") == 1
    has_ramps |= ~np.isnan(np.fmin(g.series("ramp_limit_up"), g.series("ramp_limit_down"))).all(axis=1)
    module = g.numbers("p_nom_mod")
    g.refuse(
        committable & (module > 0) & (module != size[:, 0]),
        "p_nom_mod: the commitment of several modules cannot be modelled; give each module as a generator",
    )
    switches = np.fmin(g.numbers("ramp_limit_start_up"), g.numbers("ramp_limit_shut_down"))
    g.refuse(
        committable & (sign[:, 0] < 0) & (has_ramps | ~np.isnan(switches)),
        "ramp limits of a committable generator with a negative sign cannot be modelled",
    )
    needs_unit = committable | has_ramps | quadratic.any(axis=1)
    draws = (low < 0).any(axis=1)
    g.refuse(
        committable[:, None] & ~np.isnan(g.series("p_set")),
        "p_set of a committable generator cannot be modelled",
    )
    g.refuse(
        draws & needs_unit, "negative power with commitment, ramps or a quadratic cost cannot be modelled"
    )
    g.refuse(high < 0, "a generator that has to draw power cannot be modelled; make it a load")
    g.refuse(
        ~committable[:, None] & (low > high + _ROUNDING), "p_min_pu, p_max_pu and p_set leave it no power"
    )
    is_unit = needs_unit | ~(draws | varies(low) | varies(high))

    common = {"bus": g.texts("bus"), "category": g.texts("carrier")}
    is_renewable = ~is_unit & (~draws | high.any(axis=1))
    tables.renewables(g, np.maximum(low, 0), high, common | {"cost": linear}, is_renewable)
    columns = common | {"p_min": low, "p_max": high, "cost_linear": linear, "cost_quadratic": quadratic}
    columns |= _commitment(g, committable, sign[:, 0])
    columns |= _ramps(g, committable, np.abs(sign * size)[:, 0], columns)
    up, down = columns["ramp_up"], columns["ramp_down"]
    columns["ramp_up"], columns["ramp_down"] = np.where(sign.T < 0, (down, up), (up, down))
    # Limits that cross hold a unit off. The case says that by a commitment, since it refuses such limits.
    crossed = (low > high + _ROUNDING) & committable[:, None]
    columns["p_max"] = np.maximum(low, high)
    # The table's own p_min may not exceed the shutdown limit. That of each period may.
    tables.devices("thermal", g, columns, is_unit, takes_in={"p_min": columns["shutdown_limit"]})
    rows = np.flatnonzero(crossed.any(axis=1)).tolist()
    tables.series(
        "thermal.commitment", g.source, [g.names[i] for i in rows], np.where(crossed[rows], 0, np.nan)
    )
    demands = {
        "name": np.array(g.names, dtype=object),
        **common,
        "power_max": np.maximum(-low, 0),
        "value": linear,
    }
    return {column: values[draws] for column, values in demands.items()}


def _commitment(g: Assets, committable: np.ndarray, sign: np.ndarray) -> dict[str, np.ndarray]:
    """PyPSA counts times in snapshots. down_time_before, if above 0, overrides up_time_before."""
    up, down = g.numbers("up_time_before"), g.numbers("down_time_before")
    min_up, min_down = (
        g.dt * np.maximum(committable * g.numbers(f"min_{way}_time"), 1) for way in ("up", "down")
    )
    hours = np.where(down > 0, -g.dt * down, np.where(up > 0, g.dt * up, -min_down))
    hours = np.where(committable, hours, g.dt)
    paying = committable[:, None]
    return {
        "must_run": ~committable,
        "initial_hours": hours,
        "initial_power": np.where(hours > 0, sign * g.numbers("p_init"), np.nan),
        "min_up": min_up,
        "min_down": min_down,
        "cost_fixed": paying * g.cost("stand_by_cost"),
        "startup_cost": paying * g.series("start_up_cost"),
        "shutdown_cost": g.constant("shut_down_cost", paying * g.series("shut_down_cost")),
    }


def _ramps(
    g: Assets, committable: np.ndarray, size: np.ndarray, columns: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Its ramps are shares of p_nom per snapshot. A blank is 1, unless both of a direction are blank."""
    p_min, p_max = columns["p_min"].min(axis=1), columns["p_max"].max(axis=1)
    hours, horizon = columns["initial_hours"], len(g.snapshots) * g.dt
    made = {}
    for way, theirs in (("up", "start_up"), ("down", "shut_down")):
        ramp, switch = g.fixed(f"ramp_limit_{way}"), g.numbers(f"ramp_limit_{theirs}")
        is_free = np.isnan(ramp) & np.isnan(switch)
        ramp, switch = size * np.nan_to_num(ramp, nan=1), size * np.nan_to_num(switch, nan=1)
        is_limited = committable & ~is_free
        never = is_limited & (switch < p_min - _ROUNDING)
        cannot = "never start" if way == "up" else "never stop after a period on"
        g.warn(never, f"ramp_limit_{theirs} is below p_min_pu, so the unit can {cannot}")
        when = "just before a stop" if way == "up" else "in the period of a start"
        lowest = p_min if way == "down" else np.fmin(p_min, columns["initial_power"])
        g.warn(
            is_limited & (switch - ramp > lowest + _ROUNDING) & (p_max > 0),
            f"PyPSA holds power {when} above ramp_limit_{theirs} - ramp_limit_{way}, which is left out",
        )
        made[f"ramp_{way}"] = np.where(is_free, np.nan, ramp / g.dt)
        limit = np.where(is_limited, np.maximum(switch, p_min), np.nan)
        if way == "up":
            made["startup_limit"] = limit
            made["min_down"] = np.where(never, horizon + np.abs(hours), columns["min_down"])
        else:  # such a unit may still stop in period 1, from a low initial power
            made["shutdown_limit"] = np.where(never, switch, limit)
    return made
