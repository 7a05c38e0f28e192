"""Generators, as thermal units, renewables and demands."""

from collections.abc import Collection

import numpy as np

from guc_pyomo.interop.drafting import Devices, varies
from guc_pyomo.interop.parts import CaseParts, variable
from guc_pyomo.interop.pypsa.ac import reactive_range
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.interop.pypsa.units import ROUNDING, Outputs, add_units, needs_unit, power_limits


def add_generators(
    parts: CaseParts, generators: Assets, emissions: dict[str, float], varying: Collection[str]
) -> Outputs:
    """One that needs no thermal unit is a renewable if its limits change by snapshot and it emits nothing.

    What it may draw is a demand. `emissions` has each carrier's tonnes per MWh of primary energy.
    `varying` are the generators whose limits count as changing, since they may do so in another scenario.
    """
    g = generators
    sign = g.numbers("sign")[:, None]
    g.refuse(sign == 0, "sign is 0")
    sign = np.repeat(np.where(sign == 0, 1, sign), len(g.snapshots), axis=1)
    ends = [sign * end for end in power_limits(g)]
    low, high = np.where(sign > 0, ends, ends[::-1])
    is_free = (g.numbers("committable") == 0)[:, None]
    g.refuse(is_free & (low > high + ROUNDING), "p_min_pu, p_max_pu and p_set leave it no power")
    draws = (low < 0).any(axis=1)
    fuels = _add_fuels(parts, g, emissions, sign[:, 0], draws)
    burns = fuels["fuel"] != "" if fuels else False
    changes = varies(low) | varies(high) | np.isin(np.array(g.names, dtype=object), list(varying))
    is_unit = (needs_unit(g) | burns | ~(draws | changes)) & ~g.is_candidate
    more = {
        name: values[is_unit]
        for name, values in ({"bus": g.texts("bus")} | fuels | reactive_range(g)).items()
    }
    outputs = add_units(parts, g.take(is_unit), sign[is_unit], more)

    common = {"bus": g.texts("bus"), "category": g.texts("carrier")}
    cost = g.cost("marginal_cost") / sign
    columns = common | {"least": low.clip(0), "most": high.clip(0), "cost": cost} | reactive_range(g)
    sources = parts.add("renewables", g, columns, ~is_unit & (~draws | (high > 0).any(axis=1)))
    sinks = parts.add("demands", g, common | {"power_max": (-low).clip(0), "value": cost}, ~is_unit & draws)
    for i in np.flatnonzero(~is_unit).tolist():
        power = variable("renewables", "power", sources[i]) - variable("demands", "power", sinks[i])
        outputs["p"][g.names[i]] = power * (1 / sign[i, 0])
        if (high[i] < 0).any():
            parts.limit(
                g.source, f"least draw of {g.names[i]}", power, upper=np.where(high[i] < 0, high[i], np.nan)
            )

    least, most = g.numbers("e_sum_min"), g.numbers("e_sum_max")
    for i in np.flatnonzero(np.isfinite(least) | np.isfinite(most)).tolist():
        energy = outputs["p"][g.names[i]] * g.energy_weights
        parts.limit(g.source, f"e_sum of {g.names[i]}", energy, least[i], most[i], in_total=True)
    return outputs


def _add_fuels(
    parts: CaseParts, g: Assets, emissions: dict[str, float], sign: np.ndarray, draws: np.ndarray
) -> dict[str, np.ndarray]:
    """A fuel for each carrier that emits, so that a result has the emissions. Returns the units' columns."""
    carriers = g.texts("carrier")
    efficiency = np.ones((len(g.names), len(g.snapshots)))
    rates = np.array([emissions.get(carrier, 0.0) for carrier in carriers])
    efficiency[rates != 0] = g.take(rates != 0).series("efficiency")
    burns = (
        (rates != 0) & (sign > 0) & (efficiency[:, 0] > 0) & ~varies(efficiency) & ~draws & ~g.is_candidate
    )
    g.warn(
        (rates != 0) & ~burns,
        "a result's CO2 leaves out a generator that is extendable, that may draw power, or whose efficiency "
        "changes by snapshot; global constraints count them",
    )
    if not burns.any():
        return {}
    fuels = list(dict.fromkeys(carriers[burns]))
    parts.add("fuels", Devices(g.draft, g.source, fuels), {"co2": [emissions[fuel] for fuel in fuels]})
    heat_rate = burns / np.where(burns, sign * efficiency[:, 0], 1)
    return {"fuel": np.where(burns, carriers, ""), "heat_rate": heat_rate}
