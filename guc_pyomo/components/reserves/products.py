"""The reserve products of a case, and who provides them."""

from collections import defaultdict
from dataclasses import dataclass
from math import isnan
from typing import TYPE_CHECKING, Any

from guc_pyomo.components.rules import rows_of

if TYPE_CHECKING:
    from guc_pyomo.case import Case

DIRECTIONS = ("up", "down")
"""Also the names of the two products that always exist."""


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

    def admits(self, table: str, device: str) -> bool:
        """Whether the case names the device among its providers. This decides how a unit's ramp holds."""
        return table != "renewables" if self.providers is None else (table, device) in self.providers

    def provides(self, table: str, device: str) -> bool:
        """Whether the device has an award of it in the model."""
        return self.is_needed and self.admits(table, device)


def has_awards(case: "Case") -> bool:
    """If not, a unit's awards are its reserve_up and reserve_down themselves."""
    return case.has("reserve_products") or case.has("reserve_providers")


def products_of(case: "Case") -> list[Product]:
    """up and down first."""
    blank = {"minutes": float("nan"), "shortfall_price": float("nan"), "counts_toward": ""}
    rows: dict[Any, Any] = {name: {"direction": name, **blank} for name in DIRECTIONS}
    if case.has("reserve_products"):
        rows |= case.reserve_products.to_dict("index")
    providers = defaultdict(set)
    if case.has("reserve_providers"):
        for product, table, device in case.reserve_providers[["product", "table", "device"]].to_numpy():
            providers[product].add((table, device))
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
