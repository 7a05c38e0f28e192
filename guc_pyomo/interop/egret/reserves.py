"""The basic reserve, and spinning and non-spinning reserves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from guc_pyomo.interop.egret.elements import Elements
from guc_pyomo.interop.parts import CaseParts, Sum, total, variable
from guc_pyomo.tables.errors import quoted

_REFUSED = {
    "regulation_up_requirement": "regulation, with a status of its own,",
    "regulation_down_requirement": "regulation, with a status of its own,",
    "flexible_ramp_up_requirement": "flexible ramping",
    "flexible_ramp_down_requirement": "flexible ramping",
    "supplemental_reserve_requirement": "supplemental reserve",
}
_MINUTES = 10.0
_PRODUCT = ("name", "direction", "minutes", "shortfall_price", "counts_toward", "offline")


def add_reserves(
    parts: CaseParts,
    system: Elements,
    regions: dict[str, Elements],
    units: Elements,
    penalty: Callable[[str], float],
    flexible: Sum,
) -> dict[str, np.ndarray]:
    """`regions` are the areas and the zones. `flexible` is the load that has a price.

    Returns the columns that thermal units need for their reserve.
    """
    for holder in (system, *regions.values()):
        for key, what in _REFUSED.items():
            holder.refuse(holder.series(key, 0) > 0, f"{quoted(key)}: {what} cannot be modelled")
    basic, spinning, offline = (
        system.series(f"{kind}reserve_requirement", 0)[0] for kind in ("", "spinning_", "non_spinning_")
    )
    needs = {}
    products = list[tuple[Any, ...]]()
    regional = _regional_needs(regions, units)
    if flexible.terms and basic.any():  # Egret counts such load as reserve, which only a constraint can state
        if spinning.any() or offline.any() or regional:
            units.draft.found.warn(
                system.source, 'load with a price does not count toward "reserve_requirement"'
            )
        else:
            held = total(variable("thermal", "reserve_up", name) for name in units.names) + flexible
            parts.limit(system.source, "reserve", held, basic, price=penalty("reserve_shortfall_cost"))
            return {}
    providers = [("reserve", name, 0.0, np.nan) for name in units.names if basic.any()]
    if basic.any():
        needs["reserve"] = basic
        products.append(("reserve", "up", np.nan, penalty("reserve_shortfall_cost"), "", False))
    if (
        spinning.any()
        or regional
        or (offline.any() and system.raw("spinning_reserve_requirement", None)[0] is not None)
    ):
        price = penalty("spinning_reserve_penalty_price")
        own = np.full(len(units.names), "spinning", dtype=object)
        needs["spinning"] = spinning
        products.append(("spinning", "up", _MINUTES, price, "non-spinning" * bool(offline.any()), False))
        for name, (need, members) in regional.items():
            units.refuse(
                members & (own != "spinning"),
                "spinning reserve for both an area and a zone cannot be modelled",
            )
            if not members.any():
                units.draft.found.refuse(units.source, f"no thermal unit can give {name}")
            needs[name] = need
            own[members] = name
            products.append((name, "up", _MINUTES, price, "spinning", False))
        providers += zip(
            own,
            units.names,
            units.fixed("spinning_cost", 0),
            units.fixed("spinning_capacity", None),
            strict=True,
        )
    columns = {}
    if offline.any():
        needs["non-spinning"] = offline + spinning
        products.append(
            ("non-spinning", "up", _MINUTES, penalty("non_spinning_reserve_penalty_price"), "", True)
        )
        most = columns["offline_reserve_max"] = (units.numbers("fast_start", False) == 1) * units.fixed(
            "non_spinning_capacity", 0
        )
        columns["offline_reserve_always"] = most > 0  # Egret asks only that the unit is off
        offers = zip(units.names, units.fixed("non_spinning_cost", 0), most, strict=True)
        providers += [("non-spinning", *offer) for offer in offers]
    if needs.keys() - {"reserve"}:
        units.draft.found.warn(
            system.source,
            "spinning and non-spinning reserve follow our rules where Egret's differ: they keep within "
            "start-up and shutdown limits, ramps limit reserve apart from power, a fast-start unit that is "
            "on may give either, and each shortfall is paid in full",
        )
    parts.tables.records("reserve_products", system.source, _PRODUCT, products)
    header = ("product", "device", "price", "reserve_max", "table")
    parts.tables.records("reserve_providers", units.source, header, [(*row, "thermal") for row in providers])
    parts.tables.series("reserves", system.source, [*needs], np.array([*needs.values()]))
    return columns


def _regional_needs(
    regions: dict[str, Elements], units: Elements
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each area and zone that needs spinning reserve: the need, and which units lie in it."""
    needs = {}
    for kind, region in regions.items():
        key = "non_spinning_reserve_requirement"
        region.refuse(region.series(key, 0) > 0, f"{quoted(key)} can be modelled only for the whole system")
        for name, need in zip(region.names, region.series("spinning_reserve_requirement", 0), strict=True):
            if need.any():
                needs[f"spinning in {kind} {name}"] = need, np.array(units.labels(kind), dtype=object) == name
        region.finish()
    return needs
