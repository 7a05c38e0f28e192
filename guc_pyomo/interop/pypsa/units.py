"""Generators and links that have commitment, ramps or a quadratic cost, as thermal units."""

from collections.abc import Mapping

import numpy as np

from guc_pyomo.interop.parts import CaseParts, Sum, total, variable
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.tables import limits

ROUNDING = 1e-9
Outputs = dict[str, dict[str, Sum]]
"""By PyPSA's name for an output, and then by asset: how it follows from the variables of the case."""


def power_limits(assets: Assets) -> tuple[np.ndarray, np.ndarray]:
    """[asset, snapshot]: the range of p. The set point of a committable asset is a constraint instead."""
    low, high = (assets.nominal("p_nom") * assets.series(f"p_{side}_pu") for side in ("min", "max"))
    is_free = (assets.numbers("committable") == 1)[:, None]
    least, most = assets.limits(low, high, "p_set")
    return np.where(is_free, low, least), np.where(is_free, high, most)


def needs_unit(assets: Assets) -> np.ndarray:
    """[asset]: whether only a thermal unit can state it."""
    is_bent = assets.cost("marginal_cost_quadratic").any(axis=1) & (assets.numbers("p_nom") != 0)
    return np.asarray(
        (assets.numbers("committable") == 1) | is_bent | assets.ramps_could_bind(*power_limits(assets))
    )


def add_units(parts: CaseParts, assets: Assets, scale: np.ndarray, more: Mapping[str, np.ndarray]) -> Outputs:
    """A unit's power is `scale` [asset, snapshot] times p. `more` has its bus, and any further columns."""
    owners, modules = _modules(assets)
    columns = _columns(modules, scale[owners]) | {name: values[owners] for name, values in more.items()}
    names = np.array(
        parts.add("thermal", modules, columns, suffix=assets.component.name.lower()), dtype=object
    )
    outputs: Outputs = {"p": {}, "status": {}}
    points = assets.series("p_set")
    is_committable = assets.numbers("committable") == 1
    ends = np.searchsorted(owners, np.arange(len(assets.names) + 1))
    for i, name in enumerate(assets.names):
        own = names[ends[i] : ends[i + 1]]
        power = outputs["p"][name] = total(variable("thermal", "power", unit) for unit in own) * (
            1 / scale[i]
        )
        if is_committable[i]:
            outputs["status"][name] = total(variable("thermal", "on", unit) for unit in own)
            if not np.isnan(points[i]).all():
                parts.limit(assets.source, f"p_set of {name}", power, points[i], points[i])
    return outputs


def _modules(assets: Assets) -> tuple[np.ndarray, Assets]:
    """A committable asset is a unit for each module. Returns each unit's asset, and the units."""
    size = assets.numbers("p_nom")
    module = assets.numbers("p_nom_mod")
    is_modular = (assets.numbers("committable") == 1) & (module > 0) & (size > 0)
    ratio = np.where(is_modular, size / np.where(is_modular, module, 1), 1)
    is_whole = (ratio < np.inf) & (np.abs(np.nan_to_num(ratio) - np.nan_to_num(ratio).round()) <= 1e-6)
    assets.refuse(~is_whole, "p_nom is not a multiple of p_nom_mod")
    count = np.where(is_whole, ratio, 1).round().astype(int).clip(1)
    is_shared = assets.has_ramp_limits() | assets.cost("marginal_cost_quadratic").any(axis=1)
    advice = "cannot be modelled; give each module as an asset of its own"
    assets.refuse(
        (count > 1) & is_shared, f"p_nom_mod: ramp limits or a quadratic cost that modules share {advice}"
    )
    only_one = (count > 1) & (assets.numbers("min_down_time") > 0)
    assets.warn(
        only_one, "p_nom_mod: with a min_down_time, PyPSA lets only one module run, and so does the case"
    )
    count[only_one] = 1
    limits.hold(assets.source, "modules", int(count.sum()), limits.NAMES)
    owners = np.repeat(np.arange(len(count)), count)
    number = np.arange(len(owners)) - np.searchsorted(owners, owners)
    modules = assets.take(owners)
    modules.names = [
        f"{name} module {k + 1}" if n > 1 else name
        for name, k, n in zip(modules.names, number, count[owners], strict=True)
    ]
    # As in PyPSA, at most one module is on before the first snapshot.
    before = {
        way: np.where(number > 0, 0, modules.numbers(way)) for way in ("up_time_before", "down_time_before")
    }
    modules.static = modules.static.assign(p_nom=np.where(is_modular, module, size)[owners], **before)
    return owners, modules


def _columns(g: Assets, scale: np.ndarray) -> dict[str, np.ndarray]:
    committable = g.numbers("committable") == 1
    sign = scale[:, 0]
    ends = [scale * end for end in power_limits(g)]
    low, high = np.where(scale > 0, ends, ends[::-1])
    g.refuse(low < 0, "negative power with commitment, ramps or a quadratic cost cannot be modelled")
    g.refuse(
        committable & (sign < 0) & g.has_ramp_limits(),
        "ramp limits of a committable generator with a negative sign cannot be modelled",
    )
    columns = {
        "category": g.texts("carrier"),
        "p_min": low,
        "p_max": high,
        "cost_linear": g.cost("marginal_cost") / scale,
        "cost_quadratic": g.cost("marginal_cost_quadratic") / scale**2,
    }
    columns |= _commitment(g, committable, sign)
    columns |= _ramps(g, committable, np.abs(sign) * g.nominal("p_nom")[:, 0], columns)
    up, down = columns["ramp_up"], columns["ramp_down"]
    columns["ramp_up"], columns["ramp_down"] = np.where(sign < 0, (down, up), (up, down))
    # Limits that cross hold a unit off. The case says that by a commitment, since it refuses such limits.
    columns["commitment"] = np.where((low > high + ROUNDING) & committable[:, None], 0, np.nan)
    return columns | {"p_max": np.maximum(low, high)}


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
    hours = columns["initial_hours"]
    horizon = len(g.snapshots) * g.dt
    made = {}
    matters = committable | g.ramps_could_bind(*power_limits(g))
    for way, theirs in (("up", "start_up"), ("down", "shut_down")):
        ramp = g.constant(
            f"ramp_limit_{way}", np.where(matters[:, None], g.series(f"ramp_limit_{way}"), np.nan)
        )
        switch = g.numbers(f"ramp_limit_{theirs}")
        is_free = ~matters | (np.isnan(ramp) & np.isnan(switch))
        ramp = size * np.nan_to_num(ramp, nan=1)
        switch = size * np.nan_to_num(switch, nan=1)
        is_limited = committable & ~is_free
        never = is_limited & (switch < p_min - ROUNDING)
        cannot = "never start" if way == "up" else "never stop after a period on"
        g.warn(never, f"ramp_limit_{theirs} is below p_min_pu, so the unit can {cannot}")
        when = "just before a stop" if way == "up" else "in the period of a start"
        lowest = p_min if way == "down" else np.fmin(p_min, columns["initial_power"])
        g.warn(
            is_limited & (switch - ramp > lowest + ROUNDING) & (p_max > 0),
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
