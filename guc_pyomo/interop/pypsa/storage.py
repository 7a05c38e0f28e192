"""Storage units and stores, which share our one table."""

import numpy as np

from guc_pyomo.interop.drafting import Devices
from guc_pyomo.interop.parts import CaseParts, Sum, variable
from guc_pyomo.interop.pypsa.ac import reactive_range
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.interop.pypsa.units import Outputs

Columns = dict[str, np.ndarray]


def add_storage_units(parts: CaseParts, units: Assets) -> Outputs:
    """What an efficiency above 1 gains enters at the bus, since our stores gain nothing."""
    size = units.nominal("p_nom")
    hours = units.nominal("max_hours")
    is_unlimited = (np.isinf(units.numbers("p_nom")) | np.isinf(units.numbers("max_hours")))[:, None]
    most = np.where(is_unlimited & (size * hours > 0), units.unlimited.energy, size * hours)
    most = np.repeat(most, len(units.snapshots), axis=1)
    levels = units.limits(np.zeros_like(most), most, "state_of_charge_set")
    into = units.series("efficiency_store")
    out_of = units.series("efficiency_dispatch")
    gain_in = into.clip(1)
    gain_out = out_of.clip(1)
    draw = 0.0 - size * units.series("p_min_pu")
    give = size * units.series("p_max_pu")
    columns, offset = _common(units, levels, "state_of_charge_initial", "cyclic_state_of_charge")
    columns |= {
        "discharge_max": give / gain_out,
        "charge_max": (into != 0) * draw * gain_in,
        "charge_efficiency": np.where(into == 0, 1, into / gain_in),
        "discharge_efficiency": out_of / gain_out,
        "discharge_cost": units.cost("marginal_cost") * gain_out,
        "inflow": units.series("inflow"),
        "spill_cost": units.cost("spill_cost") * (units.series("inflow") > 0).any(axis=1, keepdims=True),
    }
    units.refuse(offset > 0, "state_of_charge_initial is negative")
    # A size multiplies the initial energy, so a candidate gets that as an inflow which it may not spill.
    starts_filled = units.is_candidate & (columns["energy_initial"] > 0)
    natural_inflow = units.series("inflow")
    columns["inflow"][:, 0] += starts_filled * units.numbers("state_of_charge_initial") / units.dt
    columns["energy_initial"][starts_filled] = 0.0
    names = parts.add("storage", units, columns | reactive_range(units))
    for i in np.flatnonzero(starts_filled).tolist():
        spill = variable("storage", "spill", names[i])
        parts.limit(units.source, f"spill of {names[i]}", spill, upper=natural_inflow[i])
    # With an efficiency of 0 it stores nothing of what it draws, which a demand stands for.
    wasted = {"power_max": (into == 0) * draw, "value": np.zeros(len(names))}
    wasters = Devices(units.draft, units.source, [f"{name} charging" for name in units.names])
    wasted |= {name: columns[name] for name in ("bus", "category")}
    sinks = parts.add("demands", wasters, wasted, wasted["power_max"].any(axis=1))

    outputs: Outputs = {name: {} for name in ("p", "p_dispatch", "p_store", "state_of_charge", "spill")}
    for i, (asset, name) in enumerate(zip(units.names, names, strict=True)):
        charge, discharge, spill, energy = (
            variable("storage", v, name) for v in ("charge", "discharge", "spill", "energy")
        )
        waste = variable("demands", "power", sinks[i])
        stored = charge * (1 / gain_in[i]) + waste
        dispatched = discharge * gain_out[i]
        for output, value in zip(
            outputs.values(), (dispatched - stored, dispatched, stored, energy, spill), strict=True
        ):
            output[asset] = value
    sign = units.numbers("sign")
    largest = (np.abs(give) + np.abs(draw) * gain_in).max(axis=1) * units.largest_sizes()
    for i in np.flatnonzero((sign != 1) | (gain_in > 1).any(axis=1) | (gain_out > 1).any(axis=1)).tolist():
        own = _power(names[i]) - variable("demands", "power", sinks[i])
        parts.inject(
            columns["bus"][i], outputs["p"][units.names[i]] * sign[i] - own, (1 + abs(sign[i])) * largest[i]
        )
    add_set_points(parts, units, outputs, ("p", "p_dispatch", "p_store"))
    return outputs


def add_stores(parts: CaseParts, stores: Assets) -> Outputs:
    """A store has no limit of power, so it gets one that its energy cannot reach."""
    size = stores.nominal("e_nom")
    levels = stores.limits(size * stores.series("e_min_pu"), size * stores.series("e_max_pu"), "e_set")
    columns, offset = _common(stores, levels, "e_initial", "e_cyclic")
    rate = np.fmax(columns["energy_max"].max(axis=1, initial=0), columns["energy_initial"]) / stores.dt
    # The energy that was added to lift the levels above 0 must not decay, so an inflow makes up for its loss.
    inflow = offset[:, None] * (1 - (1 - columns["loss"].clip(max=1)) ** stores.dt) / stores.dt
    rate = rate + inflow.max(axis=1)
    cost = stores.cost("marginal_cost")
    columns |= {"discharge_max": rate, "charge_max": rate, "discharge_cost": cost, "charge_cost": 0.0 - cost}
    names = parts.add("storage", stores, columns | {"inflow": inflow}, suffix="store")
    largest = rate * stores.largest_sizes()
    outputs: Outputs = {"p": {}, "e": {}}
    for i, (asset, name, sign) in enumerate(zip(stores.names, names, stores.numbers("sign"), strict=True)):
        outputs["p"][asset] = _power(name)
        outputs["e"][asset] = variable("storage", "energy", name) - Sum(constant=offset[i])
        parts.inject(columns["bus"][i], _power(name) * (sign - 1), abs(sign - 1) * largest[i])
        if inflow[i].any():
            parts.limit(stores.source, f"no spill of {name}", variable("storage", "spill", name), upper=0.0)
    add_set_points(parts, stores, outputs, ("p",))
    return outputs


def _power(store: str) -> Sum:
    return variable("storage", "discharge", store) - variable("storage", "charge", store)


def add_set_points(parts: CaseParts, assets: Assets, outputs: Outputs, names: tuple[str, ...]) -> None:
    """Hold these outputs at their set points, by constraints."""
    for output in names:
        points = assets.series(f"{output}_set")
        for i in np.flatnonzero(~np.isnan(points).all(axis=1)).tolist():
            name = assets.names[i]
            parts.limit(assets.source, f"{output}_set of {name}", outputs[output][name], points[i], points[i])


def _common(
    assets: Assets, levels: tuple[np.ndarray, np.ndarray], initial: str, cyclic: str
) -> tuple[Columns, np.ndarray]:
    """The columns, and the energy [asset] that is added to every level so that none is negative."""
    assets.only_default("marginal_cost_quadratic", 0, "a quadratic cost of storage")
    low, high = levels
    loss = assets.series("standing_loss")
    is_cyclic = assets.numbers(cyclic) == 1
    assets.refuse(loss >= 1, "standing_loss must be below 1")
    # PyPSA takes no standing loss from an initial level.
    kept = np.where(loss[:, 0] >= 1, 1, 1 - loss[:, 0]) ** assets.dt
    start = np.where(is_cyclic, np.nan, assets.numbers(initial) / kept)
    offset = 0.0 - np.fmin(low.min(axis=1, initial=0), start)
    return {
        "bus": assets.texts("bus"),
        "category": assets.texts("carrier"),
        "energy_min": low + offset[:, None],
        "energy_max": high + offset[:, None],
        "energy_initial": start + offset,
        "energy_final": low[:, -1] + offset,
        # PyPSA asks for no final level. At a price of 0, a window of the case asks for none either.
        "energy_final_price": np.where(is_cyclic, np.nan, 0.0),
        "loss": loss,
        "simultaneous": np.ones(len(loss), dtype=bool),
        "cyclic": is_cyclic,
    }, offset
