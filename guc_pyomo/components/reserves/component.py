"""Reserve products as a component."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.components import limits
from guc_pyomo.components.base.pictures import Layer
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Limit, Row, literal
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.reserves.awards import awards_of
from guc_pyomo.components.reserves.products import (
    DIRECTIONS,
    Product,
    has_awards,
    products_of,
    requirement_row,
)
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables import rules
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.long import rounded, texts
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import NAME, Column, Output, Records, Schema, Series, reference
from guc_pyomo.tables.spelling import Names
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.reserves import check_reserves


class Reserves(Component):
    name = family = "reserves"
    device = "reserve product"
    table = "reserve_products"
    output = "reserve_awards"
    key = "product"
    kind = "reserve"
    columns = (
        reference("direction"),
        Column("minutes", "min"),
        Column("shortfall_price", "$/MWh"),
        reference("counts_toward", required=False),
        Column("offline", kind="flag", since=3),
    )
    always = True
    parameter_series = ("reserves",)

    def tables(self) -> dict[str, Schema]:
        provider = reference("product"), reference("device"), reference("table", required=False)
        offer = Column("price", "$/MWh", 0, since=3), Column("reserve_max", "MW", since=3)
        return {
            "reserves": Series(Column("reserve", "MW", 0), of=self.table, always=DIRECTIONS, since=1),
            self.table: Records((NAME, *self.columns), noun=self.device),
            "reserve_providers": Records((*provider, *offer)),
        }

    def check_tables(self, reading: Reading) -> None:
        products = reading[self.table]
        providers = reading["reserve_providers"]
        if not reading.is_sound(self.table):
            return
        names = products.keys
        ways = Names(DIRECTIONS)
        names[:] = [ways.find(name) or name for name in names]
        rules.refuse_repeats(products, ("name",), "the product has two rows")
        products.refuse(
            np.isin(names, ("period", "time")), "name", lambda i: f"{names[i]} cannot name a product"
        )
        rules.resolve(products, "direction", ways, "direction (up or down)")
        known = Names([*DIRECTIONS, *names])
        rules.resolve(products, "counts_toward", known, self.device)
        rules.resolve(providers, "product", known, self.device)
        rules.refuse_loops(products, "counts_toward", "the chain of products")
        direction = dict(zip(names, products["direction"], strict=True)) | {way: way for way in DIRECTIONS}
        for row, (name, way, above) in enumerate(
            zip(names, products["direction"], products["counts_toward"], strict=True)
        ):
            if way in DIRECTIONS and direction[name] != way and name in DIRECTIONS:
                reading.found.refuse(products.where(row, "direction"), f"the product {name} is always {name}")
            elif way in DIRECTIONS and direction.get(above, way) != way:
                cause = f"{quoted(above)} is a product of the other direction"
                reading.found.refuse(products.where(row, "counts_toward"), cause)
        reading.resolve_devices(
            providers, [name for name, t in reading.records.items() if t.schema.offers_reserve]
        )
        is_down = products["direction"] == "down"
        products.refuse(
            products["offline"] & is_down, "offline", lambda _: "a unit that is off has no down reserve"
        )
        if providers["price"].any() or not np.isnan(providers["reserve_max"]).all():
            rules.refuse_repeats(
                providers, ("product", "table", "device"), "the device has two offers for {}"
            )

    def categories(self, case: CaseData) -> pd.Series:
        """The product that each counts toward."""
        names = [product.name for product in products_of(case)]
        return case.reserve_products["counts_toward"].reindex(names, fill_value="")

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        return np.array([product.required for product in products_of(case)]), np.nan

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        block = model.reserves
        required = {product.name: product.required for product in products_of(case)}
        found = [
            Parameter(block.component(f"required_{way}"), np.array(required.pop(way)), "reserves", [way])
            for way in DIRECTIONS
        ]
        return [*found, Parameter(block.required, np.array(list(required.values())), "reserves", [*required])]

    def shape_of_model(self, case: CaseData) -> Hashable:
        """A product that is never required has no awards."""
        return tuple(product.is_needed for product in products_of(case))

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block

        from guc_pyomo.components.reserves.block import add_reserves

        products = products_of(case)
        units = {product.name: _unit_awards(model, product, has_awards(case)) for product in products}
        model.reserves = Block()
        add_reserves(model.reserves, model.periods, products, system.offers, units, case.period_hours)

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for product in products_of(case):
            text = f"{literal(product.name)} reserve is short by {{}} MW"
            for t in model.periods:
                if (row := requirement_row(model, product, t)) is not None:
                    yield Row(row, Limit(limits.RESERVES, text, "", t))
        # A level outside its limits leaves a negative room for reserve. That gives way too, but is no cause.
        for (table, *_), row in limits.members(model.reserves, "within_limit"):
            if (family := {"storage": limits.STORAGE, "reservoirs": limits.WATER}.get(table)) is not None:
                yield Row(row, Limit(family, "", "", None))

    def outputs(self) -> dict[str, Output]:
        product = {"period": int, "product": str}
        return {
            "reserve_awards": Output(
                product | {"table": str, "device": str, "reserve": float}, is_schedule=True
            ),
            "shortfalls": Output(product | {"shortfall": float}, is_schedule=True, since=2),
            "reserve_prices": Output({"period": int, "up": float, "down": float}),
        }

    def schedule(self, case: CaseData, solution: SolvedModel) -> Frames:
        block = solution.model.reserves
        periods = case.n_periods
        products = products_of(case)
        keys, amounts = awards_of(case, solution)
        tables = {"reserve_awards": _positive_rows(("product", "table", "device"), keys, "reserve", amounts)}
        if priced := [(product.name,) for product in products if product.shortfall_price is not None]:
            short = solution.evaluate(block.shortfall).reshape(-1, periods)
            tables["shortfalls"] = _positive_rows(("product",), priced, "shortfall", short)
        return tables

    def prices(self, case: CaseData, solution: SolvedModel) -> Frames:
        """What providers are paid: the dual of the requirement, plus those of the ones it counts toward."""
        model = solution.model
        periods = range(1, case.n_periods + 1)
        products = products_of(case)
        duals = {p.name: solution.duals([requirement_row(model, p, t) for t in periods]) for p in products}
        prices = {}
        for name in duals:
            served = np.array([duals[other.name] for other in products if name in other.met_by])
            is_unknown = np.isnan(served).all(axis=0)
            prices[name] = np.where(is_unknown, np.nan, np.nansum(served, axis=0)) / case.period_hours
        return {"reserve_prices": pd.DataFrame({"period": periods, **prices})}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_reserves(case, audit)

    def layers(self, result: ResultData) -> list[Layer]:
        return []


def _unit_awards(model: Any, product: Product, has_own_variables: bool) -> list[list[Any]]:
    """By period. There are none where the thermal blocks were left out."""
    units = [block for name, block in limits.members(model, "thermal") if product.provides("thermal", name)]
    if has_own_variables:
        names = ("award", "offline_award") if product.is_offline else ("award",)
        awards = [award for unit in units for name in names if (award := unit.component(name)) is not None]
        return [[award[product.name, t] for award in awards] for t in model.periods]
    reserves = [unit.component(f"reserve_{product.name}") for unit in units]
    return [[reserve[t] for reserve in reserves] for t in model.periods]


def _positive_rows(
    columns: tuple[str, ...], keys: list[Any], value: str, amounts: np.ndarray
) -> pd.DataFrame:
    """A long table of `amounts` [key, period], without its rows of 0."""
    amounts = rounded(amounts)
    period, row = np.nonzero(amounts.T > 0)
    labels = {column: texts([key[k] for key in keys], row) for k, column in enumerate(columns)}
    return pd.DataFrame({"period": period + 1, **labels, value: amounts[row, period]}, copy=False)
