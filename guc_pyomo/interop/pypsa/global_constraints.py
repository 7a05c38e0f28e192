"""Limits on primary energy, such as CO2 caps, and operational limits."""

from collections.abc import Iterator, Mapping

import numpy as np

from guc_pyomo.interop.parts import CaseParts, Sum, total
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.interop.pypsa.units import Outputs
from guc_pyomo.tables.errors import quoted

_LEVELS = {
    "storage_units": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "stores": ("e", "e_initial", "e_cyclic"),
}
_OF_OPERATION = ("primary_energy", "operational_limit")


def carrier_rates(carriers: Assets, attribute: str) -> dict[str, float]:
    rates = np.nan_to_num(carriers.static[attribute].to_numpy(dtype=float))
    return {name: float(rate) for name, rate in zip(carriers.names, rates, strict=True) if rate}


def add_global_constraints(
    parts: CaseParts, assets: Mapping[str, Assets], outputs: Mapping[str, Outputs]
) -> dict[str, str]:
    """Returns the name that each has in the case."""
    limits = assets["global_constraints"]
    carriers = assets["carriers"]
    names = {}
    kinds, senses, attributes = (limits.texts(column) for column in ("type", "sense", "carrier_attribute"))
    is_used = np.isin(kinds, _OF_OPERATION)
    is_primary = kinds == "primary_energy"
    limits.warn(~is_used, f"the type is not {' or '.join(_OF_OPERATION)}, so it does not limit the dispatch")
    faults = {
        "investment_period cannot be modelled": ~np.isnan(limits.numbers("investment_period")),
        f"sense must be {quoted('<=')}, {quoted('>=')} or {quoted('==')}": ~np.isin(
            senses, ("<=", ">=", "==", "=")
        ),
        "carrier_attribute is not a column of numbers in carriers": (
            is_primary & ~np.isin(attributes, carriers.static.select_dtypes("number").columns)
        ),
    }
    for cause, is_wrong in faults.items():
        limits.refuse(is_used & is_wrong, cause)
    constants = limits.numbers("constant")
    is_empty = np.zeros(len(kinds), dtype=bool)
    for i in np.flatnonzero(is_used & ~np.any([*faults.values()], axis=0)).tolist():
        rates = carrier_rates(carriers, attributes[i]) if is_primary[i] else {attributes[i]: 1.0}
        use = total(_uses(assets, outputs, rates, is_primary[i]))
        lower, upper = (np.nan if senses[i] == other else constants[i] for other in ("<=", ">="))
        names[limits.names[i]] = parts.limit(limits.source, limits.names[i], use, lower, upper, in_total=True)
        is_empty[i] = not use.terms
    limits.warn(is_empty, "no generator or store has a carrier that it counts, so it has no effect")
    return names


def _uses(
    assets: Mapping[str, Assets], outputs: Mapping[str, Outputs], rates: Mapping[str, float], is_primary: bool
) -> Iterator[Sum]:
    """What each generator uses, and how far each store that is not cyclic is run down."""
    g = assets["generators"].take(np.isin(assets["generators"].texts("carrier"), list(rates)))
    efficiency = g.series("efficiency") if is_primary else np.ones((len(g.names), 1))
    carriers = g.texts("carrier")
    g.refuse(efficiency == 0, "efficiency is 0, so its primary energy would be infinite")
    for i in np.flatnonzero(efficiency.all(axis=1)).tolist():
        yield outputs["generators"]["p"][g.names[i]] * (rates[carriers[i]] * g.energy_weights / efficiency[i])
    at_the_end = 1.0 * (np.arange(len(g.snapshots)) == len(g.snapshots) - 1)
    for kind, (level, initial, cyclic) in _LEVELS.items():
        stores = assets[kind]
        carriers = stores.texts("carrier")
        starts = stores.numbers(initial)
        for i in np.flatnonzero(np.isin(carriers, list(rates)) & (stores.numbers(cyclic) == 0)).tolist():
            fall = Sum(constant=starts[i]) - outputs[kind][level][stores.names[i]]
            yield fall * (rates[carriers[i]] * at_the_end)
