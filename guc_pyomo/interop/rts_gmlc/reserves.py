"""The reserve products of reserves.csv, and the generators that may give them."""

import re
from typing import NamedTuple

import numpy as np

from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.drafting import Devices, TableBuilder
from guc_pyomo.interop.rts_gmlc.series import TimeSeries
from guc_pyomo.interop.rts_gmlc.source import DAY_AHEAD, sets
from guc_pyomo.tables.spelling import Names, fold
from guc_pyomo.tables.wording import some

_MINUTES = {"Spin_Up": 10, "Reg_Up": 5, "Reg_Down": 5, "Flex_Up": 20, "Flex_Down": 20}
"""The products that Prescient knows by name, with their response times."""
_NAME = re.compile(f"({'|'.join(_MINUTES)})(?:_R(.+))?")
"""Such a product, for the system or for one area."""


class RtsProduct(NamedTuple):
    name: str
    direction: str
    minutes: float
    requirement: float
    """In MW, unless a series gives it."""
    areas: set[str] | None
    """The areas whose generators may give it. None is every area."""
    categories: set[str] | None
    """The categories of generators that may give it. None is every thermal unit."""


def standard_names(areas: list[str]) -> list[str]:
    """Return the products that a pointer may name although reserves.csv does not list them."""
    return [f"{kind}{suffix}" for kind in _MINUTES for suffix in ("", *(f"_R{area}" for area in areas))]


def products_of(
    tables: TableBuilder, file: CsvTable | None, buses: CsvTable, generators: CsvTable, series: TimeSeries
) -> list[RtsProduct]:
    """Return the products. Whatever the file does not say of one follows from its name, as in Prescient."""
    areas = [*dict.fromkeys(buses.texts("Area"))]
    products = _listed(tables, file, Names(areas), generators) if file is not None and len(file) else []
    listed = set() if file is None else set(file.texts("Reserve Product"))
    for name in standard_names(areas):
        if name not in listed and series.has(("Reserve", name, "Requirement")):
            products.append(_by_name(name, 0.0))
    return [product for product in products if product is not None]


def _by_name(name: str, requirement: float) -> RtsProduct | None:
    if not (match := _NAME.fullmatch(name)):
        return None
    direction = match[1].partition("_")[2].lower()
    return RtsProduct(
        name, direction, _MINUTES[match[1]], requirement, {match[2]} if match[2] else None, None
    )


def _listed(
    tables: TableBuilder, file: CsvTable, areas: Names, generators: CsvTable
) -> list[RtsProduct | None]:
    names = file.texts("Reserve Product")
    rows = Devices(tables.draft, file.name, [*names])
    requirements = file.numbers("Requirement (MW)")
    directions = file.texts("Direction", optional=True)
    minutes = file.optional_numbers("Timeframe (sec)") / 60
    categories = Names(dict.fromkeys(map(fold, generators.texts("Category", optional=True))))
    regions = _eligible(tables, file, "Eligible Regions", areas)
    kinds = _eligible(tables, file, "Eligible Device SubCategories", categories)
    if (column := "Eligible Device Categories") in file:
        has_others = np.array([set(map(fold, items)) != {"generator"} for items in sets(file, column)])
        rows.warn(has_others, f"{column} is taken as (Generator)")
    products: list[RtsProduct | None] = []
    for i, name in enumerate(names):
        usual = _by_name(name, requirements[i])
        if usual is not None and regions[i] is None and not (usual.areas or set()) <= areas.exact.keys():
            usual = None
        if usual is None and not directions[i]:
            products.append(None)
            continue
        usual = usual or RtsProduct(name, "", np.nan, requirements[i], None, None)
        products.append(
            usual._replace(
                direction=directions[i].lower() or usual.direction,
                minutes=usual.minutes if np.isnan(minutes[i]) else minutes[i],
                areas=usual.areas if regions[i] is None else regions[i],
                categories=kinds[i],
            )
        )
    is_left_out = np.array([product is None for product in products])
    rows.warn(is_left_out, "a product with no Direction, and no name that Prescient knows, is left out")
    return products


def _eligible(tables: TableBuilder, file: CsvTable, column: str, known: Names) -> list[set[str] | None]:
    """Return the names that each row lists, in their `known` spelling. A missing column gives None."""
    if column not in file:
        return [None] * len(file)
    listed = sets(file, column)
    if unknown := sorted({item for items in listed for item in items if not known.find(item)}):
        cause = f"no bus or generator belongs to {some(unknown, 3)}"
        tables.draft.found.warn(file.sheet.where(column=column), cause)
    return [{name for item in items if (name := known.find(item))} for items in listed]


def scheduled(
    tables: TableBuilder, rows: CsvTable, products: list[RtsProduct], stage: str
) -> list[RtsProduct]:
    """Return the products that the simulation buys. Spin_Up stands for each region's, such as Spin_Up_R1.

    `rows` are those of simulation_objects.csv for the parameter Reserve_Products.
    """
    names = [product.name for product in products]
    wanted = np.ones(len(names), dtype=bool)
    for listed in sets(rows, stage):
        known = Names(name for product in names for name in (product, product.rpartition("_R")[0]))
        chosen = {known.find(name) for name in listed}
        wanted &= np.array([bool({name, name.rpartition("_R")[0]} & chosen) for name in names], dtype=bool)
        if unknown := sorted(name for name in listed if not known.find(name)):
            cause = f"a product that is not in reserves.csv is left out ({some(unknown, 3)})"
            tables.draft.found.warn(rows.name, cause)
    cause = f"a product that {rows.name} does not schedule is left out"
    Devices(tables.draft, "reserves.csv", names).warn(~wanted & (stage == DAY_AHEAD), cause)
    return [product for product, is_wanted in zip(products, wanted, strict=True) if is_wanted]


def add_requirements(
    tables: TableBuilder, products: list[RtsProduct], series: TimeSeries, price: float
) -> None:
    """`price` is that of a shortfall, and NaN if the requirements are hard."""
    names = [product.name for product in products]
    columns = {
        "direction": [product.direction for product in products],
        "minutes": np.array([product.minutes for product in products], dtype=float),
        "shortfall_price": np.full(len(names), price),
    }
    devices = Devices(tables.draft, "reserves.csv", names)
    tables.devices("reserve_products", devices, columns)
    needs = [series.get(("Reserve", each.name, "Requirement"), each.requirement) for each in products]
    tables.series("reserves", devices.source, names, np.array(needs))
    devices.warn(
        np.array([product.categories is None for product in products], dtype=bool),
        "a unit gives no up reserve in the period of a start or before a stop, and each product has its own "
        "limit by the unit's ramp; Prescient allows the first, and limits spinning reserve and "
        "regulation together",
    )


def add_providers(
    tables: TableBuilder,
    products: list[RtsProduct],
    generators: CsvTable,
    buses: CsvTable,
    table_of: dict[str, str],
) -> None:
    """`table_of` has the case's table of each generator that is in it."""
    area_of = dict(zip(buses.texts("Bus ID"), buses.texts("Area"), strict=True))
    devices = [
        (name, area_of.get(bus, ""), fold(category))
        for name, bus, category in zip(
            generators.texts("GEN UID"),
            generators.texts("Bus ID"),
            generators.texts("Category", optional=True),
            strict=True,
        )
        if name in table_of
    ]
    rows = [
        (product.name, name, table_of[name])
        for product in products
        for name, area, category in devices
        if product.areas is None or area in product.areas
        if (table_of[name] == "thermal" if product.categories is None else category in product.categories)
    ]
    served = {row[0] for row in rows}
    names = [product.name for product in products]
    unserved = np.array([name not in served for name in names], dtype=bool)
    Devices(tables.draft, "reserves.csv", names).refuse(unserved, "no generator is eligible for this product")
    tables.records("reserve_providers", "reserves.csv", ("product", "device", "table"), rows)
