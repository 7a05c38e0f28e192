"""The reserve awards of a schedule: what is bought from each device, which is no more than is required.

A requirement is an inequality and most reserve costs nothing, so a solver may award any amount up to a
device's headroom. The surplus is taken off here, from every provider in proportion.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.hydro.plant import sustained_reserve
from guc_pyomo.components.reserves.products import DIRECTIONS, Product, has_awards, products_of
from guc_pyomo.data.case import CaseData


class Awards(NamedTuple):
    keys: list[tuple[str, ...]]
    """The product, the table and the device of each row."""
    amounts: np.ndarray
    """[row, period], in MW."""


def awards_of(case: CaseData, solution: SolvedModel) -> Awards:
    """Where an edit depends on the awards, they stay as the solver left them."""
    products = products_of(case)
    awards = _as_solved(case, products, solution)
    if awards.keys and not solution.edits_use_awards:
        required = _left_to_devices(products, solution, case.n_periods)
        # Reserve that a reservoir has no water for is the first to go.
        _take_off_surplus(awards, _unsustainable(case, products, awards, solution), products, required)
        _take_off_surplus(awards, awards.amounts.copy(), products, required)
    return awards


def by_product(block: Any, name: str, solution: SolvedModel, periods: int) -> dict[str, np.ndarray]:
    """The values of the reserve block's `required` or `extra`, which up and down have apart from the rest."""
    others = block.component(name)
    names = [*DIRECTIONS, *dict.fromkeys(product for product, _ in others)]
    parts = [block.component(f"{name}_{direction}") for direction in DIRECTIONS]
    values = np.concatenate([solution.evaluate(part) for part in (*parts, others)])
    return dict(zip(names, values.reshape(-1, periods), strict=True))


def _as_solved(case: CaseData, products: list[Product], solution: SolvedModel) -> Awards:
    block = solution.model.reserves
    periods = case.n_periods
    units = case.names("thermal")
    keys: list[tuple[str, ...]] = []
    amounts = [np.zeros((0, periods))]
    for product in products:
        if any(product.provides("thermal", unit) for unit in units):
            keys += [(product.name, "thermal", unit) for unit in units]
            if has_awards(case):
                amounts.append(solution.awards(product.name))
            else:
                amounts.append(solution.values("thermal", f"reserve_{product.name}"))
    if len(block.offers):
        keys += block.offers
        amounts.append(solution.evaluate(block.given).reshape(-1, periods))
    for key, amount in _shared_out(block, solution, periods):
        keys.append(key)
        amounts.append(amount)
    return Awards(keys, np.vstack(amounts).clip(min=0))


def _shared_out(
    block: Any, solution: SolvedModel, periods: int
) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """A pool's awards go to its devices in proportion to their room."""
    if len(block.pooled):
        rooms = solution.evaluate(block.room).reshape(-1, periods).clip(0)
        members = list(block.pool_members)
        pool = np.array([k for k, *_ in members])
        awards = solution.evaluate(block.pooled).reshape(-1, periods)
        for (product, k), award in zip(block.pool_products, awards, strict=True):
            share = award / np.maximum(rooms[pool == k].sum(axis=0), 1e-12)
            for i in np.flatnonzero(pool == k):
                yield (product, *members[i][1:]), np.minimum(share, 1.0) * rooms[i]


def _left_to_devices(products: list[Product], solution: SolvedModel, periods: int) -> dict[str, np.ndarray]:
    """Each product's requirement, less its shortfall and the reserve that a modeler has added."""
    block = solution.model.reserves
    required, extra = (by_product(block, name, solution, periods) for name in ("required", "extra"))
    priced = [product.name for product in products if product.shortfall_price is not None]
    shortfalls = dict(zip(priced, solution.evaluate(block.shortfall).reshape(-1, periods), strict=True))
    return {
        p.name: required[p.name] - shortfalls.get(p.name, 0.0) - sum(extra[part] for part in p.met_by)
        for p in products
    }


def _unsustainable(
    case: CaseData, products: list[Product], awards: Awards, solution: SolvedModel
) -> np.ndarray:
    """[row, period]: the part of a reservoir's upward awards that its water could not give for a period."""
    parts = np.zeros(awards.amounts.shape)
    upward = {product.name for product in products if product.direction == "up"}
    rows = [k for k, (name, table, _) in enumerate(awards.keys) if table == "reservoirs" and name in upward]
    if rows and case.reserve_hours is None:
        plants = case.reservoirs.index.get_indexer([awards.keys[k][2] for k in rows])  # type: ignore[arg-type]
        sustained = sustained_reserve(case, solution.values("hydro", "volume"))
        totals = np.zeros(sustained.shape)
        np.add.at(totals, plants, awards.amounts[rows])
        shares = np.maximum(totals - sustained, 0) / np.maximum(totals, 1e-12)
        parts[rows] = shares[plants] * awards.amounts[rows]
    return parts


def _take_off_surplus(
    awards: Awards, removable: np.ndarray, products: list[Product], required: dict[str, np.ndarray]
) -> None:
    """Lower the awards in place, each by at most `removable`, as far as every requirement stays met.

    A product comes before those that it counts toward, so that the scarcer reserve is not bought for them.
    """
    names = np.array([key[0] for key in awards.keys])
    totals = {product.name: awards.amounts[names == product.name].sum(axis=0) for product in products}
    for product in sorted(products, key=lambda product: len(product.met_by)):
        served = [other for other in products if product.name in other.met_by]
        surpluses = [sum(totals[part] for part in other.met_by) - required[other.name] for other in served]
        surplus = np.nan_to_num(np.min(surpluses, axis=0))  # a nonlinear `extra` has no value here
        rows = names == product.name
        share = np.clip(surplus / np.maximum(removable[rows].sum(axis=0), 1e-12), 0, 1)
        awards.amounts[rows] -= share * removable[rows]
        totals[product.name] = awards.amounts[rows].sum(axis=0)
