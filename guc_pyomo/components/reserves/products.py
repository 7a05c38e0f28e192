"""The reserve products of a case, and who provides them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isnan
from typing import Any

from guc_pyomo.components.rules import otherwise, rows_of
from guc_pyomo.data.case import CaseData

DIRECTIONS = ("up", "down")
"""Also the names of the two products that always exist."""
NO_OFFER = (0.0, inf)
"""The price and the limit of a provider that states neither."""


@dataclass(frozen=True)
class Product:
    name: str
    direction: str
    minutes: float | None
    shortfall_price: float | None
    required: tuple[float, ...]
    """MW by period."""
    met_by: tuple[str, ...]
    """The products whose awards count toward it, itself first."""
    providers: frozenset[tuple[str, str]] | None
    """(table, device); None for every device but the renewables."""
    is_needed: bool
    """Whether it, or a product that it counts toward, is ever required."""
    is_offline: bool = False
    offers: Mapping[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    """For the providers that state either: the price for a MW and hour, and the most MW."""

    def offer(self, table: str, device: str) -> tuple[float, float]:
        return self.offers.get((table, device), NO_OFFER)

    def admits(self, table: str, device: str) -> bool:
        """Whether the case names the device among its providers. This decides how a unit's ramp holds."""
        return table != "renewables" if self.providers is None else (table, device) in self.providers

    def provides(self, table: str, device: str) -> bool:
        """Whether the device has an award of it in the model."""
        return self.is_needed and self.admits(table, device)


def has_awards(case: CaseData) -> bool:
    """If not, a unit's awards are its reserve_up and reserve_down themselves."""
    return case.has("reserve_products") or case.has("reserve_providers")


def products_of(case: CaseData) -> list[Product]:
    """up and down first."""
    blank = {"minutes": float("nan"), "shortfall_price": float("nan"), "counts_toward": ""}
    rows: dict[Any, Any] = {name: {"direction": name, **blank} for name in DIRECTIONS}
    if case.has("reserve_products"):
        rows |= case.reserve_products.to_dict("index")
    providers = defaultdict[str, dict[tuple[str, str], tuple[float, float]]](dict)
    offline = set()
    if case.has("reserve_products"):
        offline = set(case.reserve_products.index[case.column("reserve_products", "offline")])
    if case.has("reserve_providers"):
        prices, caps = (case.column("reserve_providers", name) for name in ("price", "reserve_max"))
        keys = case.reserve_providers[["product", "table", "device"]].to_numpy()
        for (product, table, device), price, cap in zip(
            keys, prices.tolist(), otherwise(caps, inf).tolist(), strict=True
        ):
            providers[product][table, device] = price, cap
    required = {name: tuple(case.reserves[name].tolist()) for name in rows}
    chains = {name: [name] for name in rows}
    for chain in chains.values():
        while (above := rows[chain[-1]]["counts_toward"]) and above not in chain:
            chain.append(above)
    return [
        Product(
            name=name,
            direction=row["direction"],
            minutes=None if isnan(row["minutes"]) else row["minutes"],
            shortfall_price=None if isnan(row["shortfall_price"]) else row["shortfall_price"],
            required=required[name],
            met_by=(name, *(other for other, chain in chains.items() if name in chain[1:])),
            providers=frozenset(providers[name]) or None,
            is_needed=not has_awards(case) or any(any(required[served]) for served in chains[name]),
            is_offline=name in offline,
            offers={key: offer for key, offer in providers[name].items() if offer != NO_OFFER},
        )
        for name, row in rows.items()
    ]


def requirement_row(model: Any, product: Product | str, t: int) -> Any:
    """The constraint that a product is met in a period, or None if the modeler has removed it."""
    name = product if isinstance(product, str) else product.name
    constraint, index = (name, t) if name in DIRECTIONS else ("product", (name, t))
    return rows_of(model.reserves, constraint, [index])[0]


def requirement(block: Any, product: str, t: int) -> Any:
    """The Param of the reserve block that holds a product's requirement in a period."""
    return block.component(f"required_{product}")[t] if product in DIRECTIONS else block.required[product, t]


def added_reserve(block: Any, product: str, t: int) -> Any:
    """The Expression of the reserve block to which a modeler adds reserve for a product in a period."""
    return block.component(f"extra_{product}")[t] if product in DIRECTIONS else block.extra[product, t]
