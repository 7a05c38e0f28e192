"""The reserve requirements. For up and down alone, they are equations 2.24 and 2.25 of Beltran's thesis."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import inf, isfinite
from typing import Any

from pyomo.core import Constraint, Expression, NonNegativeReals, Param, RangeSet, Set, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.connections import Offer
from guc_pyomo.components.reserves.products import DIRECTIONS, Product, added_reserve, requirement


def add_reserves(
    block: BlockData,
    periods: RangeSet,
    products: Sequence[Product],
    offers: Sequence[Offer],
    units: Mapping[str, Sequence[Any]],
    period_hours: float,
) -> None:
    """`units` has, for each product, the thermal units' awards as lists by period.

    A modeler can add to `extra_up[t]`, `extra_down[t]` and `extra[product, t]`.
    """
    by_name = {product.name: product for product in products}
    others = [name for name in by_name if name not in DIRECTIONS]
    for way in DIRECTIONS:
        needs = dict(enumerate(by_name[way].required, start=1))
        block.add_component(f"required_{way}", Param(periods, initialize=needs, mutable=True))
        block.add_component(f"extra_{way}", Expression(periods, initialize=0))
    block.required = Param(
        others, periods, initialize=lambda _, name, t: by_name[name].required[t - 1], mutable=True
    )
    block.extra = Expression(others, periods, initialize=0)

    given = _add_awards(block, periods, products, offers)
    prices = {p.name: period_hours * p.shortfall_price for p in products if p.shortfall_price is not None}
    # The bound is finite for the sake of Lagrangian bounds, and slack so that it never takes the row's price.
    block.shortfall = Var(
        list(prices), periods, bounds=lambda _, name, t: (0, requirement(block, name, t) + 1)
    )

    block.nothing = Var(bounds=(0, 0))  # some solvers' interfaces reject a row with no variable

    def is_met(name: str, t: int) -> Any:
        parts = by_name[name].met_by
        terms = [term for part in parts for term in (*units[part][t - 1], *given[part, t])] or [block.nothing]
        terms += [added_reserve(block, part, t) for part in parts]
        return sum(terms) + (block.shortfall[name, t] if name in prices else 0) >= requirement(block, name, t)

    block.up = Constraint(periods, rule=lambda _, t: is_met("up", t))
    block.down = Constraint(periods, rule=lambda _, t: is_met("down", t))
    block.product = Constraint(others, periods, rule=lambda _, name, t: is_met(name, t))
    offered = [(by_name[key[0]].offer(*key[1:3])[0], award) for key, award in block.award.items()]
    block.cost = Expression(
        expr=sum(prices[name] * short for (name, _), short in block.shortfall.items())
        + sum(period_hours * price * award for price, award in offered if price)
    )


def _add_awards(
    block: BlockData, periods: RangeSet, products: Sequence[Product], offers: Sequence[Offer]
) -> dict[tuple[str, int], list[Any]]:
    """What each device gives to each product: its one limit itself where that will do, or else a variable."""
    given: dict[tuple[str, str, str], list[Any]] = {}
    by_name = {product.name: product for product in products}
    shared = []
    alike = defaultdict[tuple[str, ...], dict[tuple[str, str], list[Any]]](dict)
    sizes = {(offer.table, offer.device): offer.size for offer in offers}
    for table, device, direction, limits, _ in offers:
        names = tuple(p.name for p in products if p.direction == direction and p.provides(table, device))
        caps = [list(limits(t)) for t in periods] if names else []
        if any(len(cap) != 1 for cap in caps) or any(
            (table, device) in by_name[name].offers for name in names
        ):
            shared.append((table, device, direction, [(name, table, device) for name in names], caps))
        elif len(names) == 1:
            given[names[0], table, device] = [cap[0] for cap in caps]
        elif names:
            alike[names][table, device] = [cap[0] for cap in caps]

    block.awarded = Set(dimen=3, initialize=[key for *_, keys, _ in shared for key in keys])
    block.award = Var(block.awarded, periods, within=NonNegativeReals)
    totals = {}
    for table, device, direction, keys, caps in shared:
        given |= {key: [block.award[*key, t] for t in periods] for key in keys}
        for t, limits_now in enumerate(caps, start=1):
            awards = [given[key][t - 1] for key in keys]
            numbers = [cap for cap in limits_now if isinstance(cap, int | float)]
            for k, (key, award) in enumerate(zip(keys, awards, strict=True), len(limits_now)):
                most = by_name[key[0]].offer(table, device)[1]
                if isfinite(most) and not isinstance(sizes[table, device], int):
                    totals[table, device, direction, k, t] = award <= most * sizes[table, device]
                    most = inf
                award.setub(min([*numbers, most]))
            for k, cap in enumerate(limits_now):
                if len(awards) > 1 or not isinstance(cap, int | float):
                    totals[table, device, direction, k, t] = sum(awards) <= cap
    block.within_limit = Constraint(Set(dimen=5, initialize=list(totals)), rule=totals)

    block.offers = Set(dimen=3, initialize=list(given))
    block.given = Expression(block.offers, periods, rule=lambda _, *index: given[index[:3]][index[3] - 1])
    by_product = defaultdict(list)
    for (product, _, _), amounts in given.items():
        for t, amount in enumerate(amounts, start=1):
            by_product[product, t].append(amount)
    _add_pools(block, periods, alike)
    for (product, _, t), amount in block.pooled.items():
        by_product[product, t].append(amount)
    return by_product


def _add_pools(
    block: BlockData, periods: RangeSet, alike: Mapping[tuple[str, ...], Mapping[tuple[str, str], list[Any]]]
) -> None:
    """Devices that have one limit each and serve the same products are one provider, with the sum of them.

    That is exact, and spares the solvers every way of sharing the same awards among them.
    """
    pools = dict(enumerate(alike.items(), start=1))
    block.pool_products = Set(dimen=2, initialize=[(p, k) for k, (names, _) in pools.items() for p in names])
    rooms = {(k, *device): caps for k, (_, devices) in pools.items() for device, caps in devices.items()}
    block.pool_members = Set(dimen=3, initialize=list(rooms))
    block.room = Expression(block.pool_members, periods, rule=lambda _, *key: rooms[key[:3]][key[3] - 1])
    block.pooled = Var(block.pool_products, periods, within=NonNegativeReals)

    @block.Constraint(list(pools), periods)
    def within_pool(b: BlockData, k: int, t: int) -> Any:
        names, devices = pools[k]
        return sum(b.pooled[name, k, t] for name in names) <= sum(b.room[k, *key, t] for key in devices)
