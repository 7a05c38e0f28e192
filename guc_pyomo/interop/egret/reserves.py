"""The basic reserve and the ancillary services, as reserve products.

A service is a product for the system, and one for each area or zone that requires it. Wherever Egret's rules
cannot be put into a case, and the difference could matter, a warning says so.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.interop.egret.elements import Elements
from guc_pyomo.interop.egret.services import (
    FLEXIBLE_UP,
    NESTED,
    NON_SPINNING,
    REGULATION_UP,
    SERVICES,
    SPINNING,
    SUPPLEMENTAL,
    Service,
    ServiceOffers,
    offers_to,
)
from guc_pyomo.interop.parts import CaseParts, Sum, total, variable
from guc_pyomo.tables.errors import quoted

_BASIC = "reserve_requirement"
_PRODUCT = ("name", "direction", "minutes", "shortfall_price", "counts_toward", "offline")
_PROVIDER = ("product", "device", "price", "reserve_max", "table")


class UnitReserves(NamedTuple):
    """What the reserves mean for the table of thermal units."""

    columns: dict[str, np.ndarray]
    is_free_of_switching: np.ndarray
    """[unit]: whether it gives reserve that its start-up and shutdown limits must not hold."""
    has_basic_requirement: bool


class Region(NamedTuple):
    """An area or a zone, with its requirement of one service."""

    name: str
    need: np.ndarray
    members: np.ndarray
    """[unit]: whether it lies in the region."""


class ReserveTables:
    """Gathers the rows of the tables of reserves."""

    def __init__(
        self, parts: CaseParts, system: Elements, units: Elements, penalty: Callable[[str], float]
    ) -> None:
        self._parts = parts
        self._system = system
        self._units = units
        self._penalty = penalty
        self._needs: dict[str, np.ndarray] = {}
        self._products: list[tuple[Any, ...]] = []
        self._providers: list[tuple[Any, ...]] = []

    def add(self, regions: dict[str, Elements], other_load: Sum) -> UnitReserves:
        """Add all the reserves. `regions` are the areas and the zones.

        `other_load` is what priced loads and shunts draw, which Egret counts toward the basic reserve.
        """
        needs = {service: self._system.series(service.key, 0)[0] for service in SERVICES}
        regional = {service: self._regions(service, regions) for service in SERVICES}
        offers = {
            service: offers_to(service, self._units) for service in self._used(needs, regions, regional)
        }
        counts_toward = self._nest(needs, regional, offers)
        for service in offers:
            self._add_service(service, needs[service], regional[service], offers[service], counts_toward)
        gives_up = np.zeros(len(self._units.names), dtype=bool)
        for service in (service for service in offers if service.direction == "up"):
            gives_up |= offers[service].most > 0
        has_basic = self._add_basic(other_load, offers)
        columns = self._offline_columns(offers) | self._shared_caps(offers, has_basic)
        self._warn_of_ramps(offers, gives_up & has_basic)
        self._write()
        for region in regions.values():
            region.finish()
        return UnitReserves(columns, gives_up & (not has_basic), bool(self._system.has(_BASIC)[0]))

    def _warn(self, cause: str) -> None:
        self._units.draft.found.warn(self._system.source, cause)

    def _regions(self, service: Service, regions: dict[str, Elements]) -> list[Region]:
        """Return the areas and zones that require a service."""
        units = self._units
        found = []
        for kind, elements in regions.items():
            labels = np.array(units.labels(kind), dtype=object)
            is_number = np.array(
                [not isinstance(label, str | None) for label in units.raw(kind, None)], dtype=bool
            )
            for name, need in zip(elements.names, elements.series(service.key, 0), strict=True):
                if need.any():
                    cause = f"{quoted(kind)} is a number, which is matched to the name here but not in Egret"
                    units.warn(is_number & (labels == name), cause)
                    is_passed_over = (labels == name) & ~units.has("area")
                    units.warn(is_passed_over, 'a unit with no "area" is in no "zone" either, as in Egret')
                    found.append(Region(f"{kind} {name}", need, (labels == name) & ~is_passed_over))
        return found

    def _used(
        self,
        needs: dict[Service, np.ndarray],
        regions: dict[str, Elements],
        regional: dict[Service, list[Region]],
    ) -> list[Service]:
        """Return the services that are required, and the stated ones that can help to meet a required one."""
        is_required = {service: needs[service].any() or bool(regional[service]) for service in SERVICES}
        holders = (self._system, *regions.values())
        used = []
        for service in SERVICES:
            slower = NESTED[NESTED.index(service) + 1 :] if service in NESTED else ()
            # A requirement of either direction brings regulation into Egret's model.
            keys = {service.key, service.key.replace("regulation_up", "regulation_down")}
            is_stated = any(holder.has(key).any() for holder in holders for key in keys)
            if is_required[service] or (is_stated and any(is_required[other] for other in slower)):
                used.append(service)
        return used

    def _nest(
        self,
        needs: dict[Service, np.ndarray],
        regional: dict[Service, list[Region]],
        offers: dict[Service, ServiceOffers],
    ) -> dict[Service, Service]:
        """Return the service that each counts toward, and add the requirement of each to that one's."""
        chain = [service for service in NESTED if service in offers]
        is_only_for_system = chain[:2] == [REGULATION_UP, SPINNING] and not regional[REGULATION_UP]
        if is_only_for_system and self._regulation_stands_apart(offers):
            chain = chain[1:]
        if len(chain) > 1 and any(regional[service] for service in chain[1:]):
            self._warn(
                "the requirement of an area or a zone is met by that service alone, "
                "whereas Egret counts the region's faster services too"
            )
        while chain and not needs[chain[-1]].any():
            chain.pop()
        for faster, slower in pairwise(chain):
            if needs[faster].any():
                self._warn(
                    f"a shortfall of {quoted(faster.key)} has to be made up within {quoted(slower.key)} too, "
                    "whereas Egret pays for it only once"
                )
            needs[slower] = needs[slower] + needs[faster]
        return dict(pairwise(chain))

    def _regulation_stands_apart(self, offers: dict[Service, ServiceOffers]) -> bool:
        """Return whether regulation, or its shortfall, is never the cheaper way to meet spinning reserve."""
        regulation = offers[REGULATION_UP]
        is_cheaper = (regulation.most > 0) & (regulation.price < offers[SPINNING].price)
        is_shortfall_cheaper = self._penalty(REGULATION_UP.penalty) < self._penalty(SPINNING.penalty)
        return not (is_cheaper.any() or is_shortfall_cheaper)

    def _add_service(
        self,
        service: Service,
        need: np.ndarray,
        regions: list[Region],
        offers: ServiceOffers,
        counts_toward: dict[Service, Service],
    ) -> None:
        """A unit gives the product of its own region, which counts toward that of the system."""
        units = self._units
        above = counts_toward[service].product if service in counts_toward else ""
        products = [(service.product, need, above)]
        own = np.full(len(units.names), service.product, dtype=object)
        for region in regions:
            name = f"{service.product} in {region.name}"
            cause = f"{quoted(service.key)} for both an area and a zone of one unit cannot be modelled"
            units.refuse(region.members & (own != service.product), cause)
            own[region.members] = name
            products.append((name, region.need, service.product))
        most = np.maximum(offers.most, offers.most_offline)
        units.warn(
            (offers.most_offline > 0) & (offers.most < offers.most_offline),
            f"while it is on, the unit may give as much of {quoted(service.key)} as while it is off, "
            "which Egret does not allow",
        )
        is_offline = bool(offers.most_offline.any())
        price = self._penalty(service.penalty)
        for name, amounts, toward in products:
            self._needs[name] = amounts
            self._products.append((name, service.direction, service.minutes, price, toward, is_offline))
            self._add_providers(name, (own == name) & (most > 0), offers.price, most)

    def _add_providers(self, product: str, gives: np.ndarray, price: np.ndarray, most: np.ndarray) -> None:
        """A product with no provider would be open to every device, so it gets one that gives nothing."""
        names = self._units.names
        if not names:
            self._units.draft.found.refuse(self._units.source, f"no thermal unit can give {quoted(product)}")
        elif not gives.any():
            self._providers.append((product, names[0], 0.0, 0.0, "thermal"))
        for i in np.flatnonzero(gives).tolist():
            cap = most[i] if most[i] < np.inf else np.nan
            self._providers.append((product, names[i], price[i], cap, "thermal"))

    def _add_basic(self, other_load: Sum, offers: dict[Service, ServiceOffers]) -> bool:
        """Add `reserve_requirement`, and return whether any is needed."""
        stated = self._system.series(_BASIC, 0)[0]
        need = (stated - other_load.constant).clip(0) * self._system.has(_BASIC)[0]
        if (need > stated).any():
            self._warn(f"a shunt that injects power adds to {quoted(_BASIC)}, and all of that may fall short")
        if not need.any():
            return False
        price = self._penalty("reserve_shortfall_cost")
        names = self._units.names
        if other_load.terms and not offers:  # only a constraint can count priced load as reserve
            held = total(variable("thermal", "reserve_up", name) for name in names) + Sum(other_load.terms)
            self._parts.limit(self._system.source, "reserve", held, need, price=price)
            return True
        if other_load.terms:
            self._warn(f"load with a price does not count toward {quoted(_BASIC)}, which it does in Egret")
        self._needs["reserve"] = need
        self._products.append(("reserve", "up", np.nan, price, "", False))
        everyone = np.ones(len(names), dtype=bool)
        self._add_providers("reserve", everyone, np.zeros(len(names)), np.full(len(names), np.inf))
        return True

    def _offline_columns(self, offers: dict[Service, ServiceOffers]) -> dict[str, np.ndarray]:
        """Egret asks only that a unit is off. A supplemental capacity covers non-spinning reserve too."""
        most = np.zeros(len(self._units.names))
        if NON_SPINNING in offers:
            most = offers[NON_SPINNING].most_offline
        if SUPPLEMENTAL in offers:
            supplemental = offers[SUPPLEMENTAL]
            most = np.where(self._units.flags("supplemental_start"), supplemental.most_offline, most)
            self._units.warn(
                (most > 0) & (supplemental.most_offline == 0) & (supplemental.most > 0),
                'a "fast_start" unit that is off may give supplemental reserve, which Egret does not allow',
            )
        if not most.any():
            return {}
        has_curve = self._units.has("startup_curve") | self._units.has("shutdown_curve")
        self._units.warn(
            (most > 0) & has_curve, "a unit gives no reserve while it is on a curve, which it does in Egret"
        )
        return {"offline_reserve_max": most, "offline_reserve_always": most > 0}

    def _shared_caps(self, offers: dict[Service, ServiceOffers], has_basic: bool) -> dict[str, np.ndarray]:
        """Egret caps regulation and spinning reserve together, and those with supplemental reserve again.

        A case has one cap on all of a unit's up reserve, which can state the last of those.
        """
        ramp = self._units.numbers("ramp_up_60min", None)
        online = [service for service in (REGULATION_UP, SPINNING, SUPPLEMENTAL) if service in offers]
        caps = {s: np.fmin(offers[s].most, ramp * s.minutes / 60) for s in online}
        is_one_cap = not has_basic and FLEXIBLE_UP not in offers
        columns = {}
        for k, service in enumerate(online[1:], start=1):
            together = sum(caps[faster] for faster in online[: k + 1])
            needed = sum(
                need for name, need in self._needs.items() if name.startswith(_names(online[: k + 1]))
            )
            could_bind = np.minimum(together, np.max(needed)) > caps[service] + 1e-9
            if service == online[-1] and is_one_cap:
                columns["reserve_up_max"] = np.where(could_bind, caps[service], np.nan)
            else:
                cause = f"the unit's limit on {service.product} reserve does not cover its faster services"
                self._units.warn(could_bind, f"{cause}, which it does in Egret")
        return columns

    def _warn_of_ramps(self, offers: dict[Service, ServiceOffers], gives_both: np.ndarray) -> None:
        """`gives_both` marks the units that give the basic reserve and an upward service."""
        if self._system.flags("reserve_ramping_constraints")[0] and offers:
            self._warn('"reserve_ramping_constraints" is left out, so the services do not use up the ramps')
        self._units.warn(
            gives_both,
            f"beside other services, {quoted(_BASIC)} need not fit in what is left of a unit's ramp, and "
            "start-up and shutdown limits cover all its reserves; neither is so in Egret",
        )

    def _write(self) -> None:
        tables = self._parts.tables
        tables.records("reserve_products", self._system.source, _PRODUCT, self._products)
        tables.records("reserve_providers", self._units.source, _PROVIDER, self._providers)
        tables.series("reserves", self._system.source, [*self._needs], np.array([*self._needs.values()]))


def _names(services: list[Service]) -> tuple[str, ...]:
    """Return the beginnings of the names of these services' products, the slower nested ones included."""
    return tuple(service.product for service in (*services, NON_SPINNING, SUPPLEMENTAL))
