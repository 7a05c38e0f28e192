"""Egret's ancillary services: who may give each, how much, and at what price."""

from typing import NamedTuple

import numpy as np

from guc_pyomo.interop.egret.elements import Elements
from guc_pyomo.tables.errors import quoted


class Service(NamedTuple):
    product: str
    """Its name in the case."""
    key: str
    """The key of its requirement in the file."""
    direction: str
    minutes: float
    penalty: str
    """The key of its shortfall's price."""


REGULATION_UP, REGULATION_DOWN = (
    Service(f"regulation {way}", f"regulation_{way}_requirement", way, 5, "regulation_penalty_price")
    for way in ("up", "down")
)
FLEXIBLE_UP, FLEXIBLE_DOWN = (
    Service(
        f"flexible ramp {way}", f"flexible_ramp_{way}_requirement", way, 20, "flexible_ramp_penalty_price"
    )
    for way in ("up", "down")
)
SPINNING = Service("spinning", "spinning_reserve_requirement", "up", 10, "spinning_reserve_penalty_price")
NON_SPINNING = Service(
    "non-spinning", "non_spinning_reserve_requirement", "up", 10, "non_spinning_reserve_penalty_price"
)
SUPPLEMENTAL = Service(
    "supplemental", "supplemental_reserve_requirement", "up", 30, "supplemental_reserve_penalty_price"
)
NESTED = (REGULATION_UP, SPINNING, NON_SPINNING, SUPPLEMENTAL)
"""In Egret, each of these also helps to meet the requirements of the later ones."""
SERVICES = (*NESTED, REGULATION_DOWN, FLEXIBLE_UP, FLEXIBLE_DOWN)


class ServiceOffers(NamedTuple):
    """What the units offer to one service. Each array is by unit."""

    price: np.ndarray
    most: np.ndarray
    """The most MW while the unit is on, apart from its ramp. It is inf for no limit."""
    most_offline: np.ndarray


def offers_to(service: Service, units: Elements) -> ServiceOffers:
    nothing = np.zeros(len(units.names))
    if service in (REGULATION_UP, REGULATION_DOWN):
        return _regulation(units)
    if service == SPINNING:
        return ServiceOffers(
            _price(units, "spinning_cost"), _capacity(units, "spinning_capacity", np.inf), nothing
        )
    if service == NON_SPINNING:
        offline = units.flags("fast_start") * _capacity(units, "non_spinning_capacity", 0)
        return ServiceOffers(_price(units, "non_spinning_cost"), nothing, offline)
    if service == SUPPLEMENTAL:
        online = _capacity(units, "supplemental_spinning_capacity", np.inf)
        offline = units.flags("supplemental_start") * _capacity(
            units, "supplemental_non_spinning_capacity", 0
        )
        return ServiceOffers(_price(units, "supplemental_cost"), online, offline)
    return ServiceOffers(nothing, np.full(len(nothing), np.inf), nothing)


def _price(units: Elements, key: str) -> np.ndarray:
    price = units.fixed(key, 0)
    units.refuse(price < 0, f"{quoted(key)} is negative")
    return price.clip(0)


def _capacity(units: Elements, key: str, default: float) -> np.ndarray:
    return np.nan_to_num(units.fixed(key, None), nan=default, posinf=np.inf)


def _regulation(units: Elements) -> ServiceOffers:
    """A unit gives five minutes of its `ramp_agc`, and at most half of the range in which it regulates."""
    is_capable = units.flags("agc_capable")
    capable = units.where("agc_capable", True)
    low = capable.series("p_min_agc")
    high = capable.series("p_max_agc")
    status = capable.series("fixed_regulation", None)
    rated = np.minimum(REGULATION_UP.minutes * capable.numbers("ramp_agc")[:, None], (high - low) / 2)
    rated = np.where(status == 0, 0.0, rated)
    has_own_status = {
        "p_min_agc": low > capable.series("p_min", 0),
        "p_max_agc": high < capable.series("p_max"),
        "agc_fixed_cost": capable.series("agc_fixed_cost", 0) > 0,
        "fixed_regulation": status == 1,
    }
    for key, matters in has_own_status.items():
        capable.warn(
            matters & (status != 0),
            f"{quoted(key)} needs a status of regulating, which the case lacks; "
            "the unit may regulate whenever it is on, at any power and at no fixed cost",
        )
    capable.warn(
        np.ptp(rated, axis=1) > 1e-9,
        "the regulation that the unit can give changes by period; the least holds",
    )
    most = np.zeros(len(is_capable))
    most[is_capable] = rated.min(axis=1)
    return ServiceOffers(_price(units, "agc_marginal_cost"), most, np.zeros(len(most)))
