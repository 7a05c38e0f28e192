"""The network, the load and the reserves."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from guc_pyomo.case.assemble import Draft
from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.drafting import Devices, TableBuilder
from guc_pyomo.interop.rts_gmlc.generators import add_generators
from guc_pyomo.interop.rts_gmlc.series import TimeSeries
from guc_pyomo.interop.rts_gmlc.source import DAY_AHEAD, REAL_TIME, RtsFolder, sets
from guc_pyomo.tables import limits
from guc_pyomo.tables.cells import BadCell
from guc_pyomo.tables.errors import CaseError
from guc_pyomo.tables.labels import parse_label
from guc_pyomo.tables.spelling import Names, fold
from guc_pyomo.tables.wording import some

MISMATCH_PRICE = 10_000.0
SHORTFALL_PRICE = 1_000.0
"""In real time, per MWh. They are the defaults of Prescient."""
_PARAMETERS = (
    *("Period_Resolution", "Reserve_Products", "Date_From", "Date_To"),
    *("Periods_per_Step", "Look_Ahead_Periods_per_Step", "Look_Ahead_Resolution"),
)


def draft_rts_gmlc(folder: Path, real_time: bool = False) -> Draft:
    """`folder` is SourceData."""
    stage = REAL_TIME if real_time else DAY_AHEAD
    draft = Draft(settings={"name": "RTS-GMLC", "currency": "$"})
    source = RtsFolder(folder, draft.found)
    simulation = source.read("simulation_objects.csv")
    parameters = _parameters(draft, simulation)
    seconds = parameters["Period_Resolution"].numbers(stage)
    if len(seconds) != 1 or not 1 <= seconds[0] <= 86400:
        raise CaseError(f"{simulation.name}: needs one Period_Resolution, from a second to a day")
    draft.settings["period_hours"] = seconds[0] / 3600
    if real_time:
        draft.settings |= {"shed_price": MISMATCH_PRICE, "surplus_price": MISMATCH_PRICE}
        prices = f"shed load and surplus cost {MISMATCH_PRICE:,.0f}, and unmet reserve {SHORTFALL_PRICE:,.0f}"
        draft.found.warn(
            folder.name, f"states no penalties, which real time needs; so for each MWh, {prices}"
        )
    buses = source.read("bus.csv")
    generators = source.read("gen.csv")
    products = source.read("reserves.csv") if source.has("reserves.csv") else None
    heads = source.read("storage.csv").texts("Storage") if source.has("storage.csv") else ()
    objects = {
        "Area": [*buses.texts("Area", blanks=False)],
        "Generator": [*generators.texts("GEN UID", blanks=False), *heads],
        "Reserve": [] if products is None else [*products.texts("Reserve Product", blanks=False)],
    }
    series = TimeSeries(source, seconds[0], objects, stage)
    limits.hold(
        folder.name, "periods x devices", len(series.stamps) * (len(buses) + len(generators)), limits.CELLS
    )
    tables = TableBuilder(draft, series.stamps.to_numpy(dtype=object))
    _load(tables, buses, series)
    tables.rows("buses", buses.name, {"name": buses.texts("Bus ID"), "zone": buses.texts("Area")})
    _branches(tables, source)
    table_of = add_generators(tables, generators, source, series)
    is_scheduled = _scheduled(draft, parameters["Reserve_Products"], objects["Reserve"], stage)
    if products is not None:
        _reserves(tables, products.only(is_scheduled), series, real_time)
        _providers(tables, products.only(is_scheduled), generators, buses, table_of)
    _warn_of_other_dates(draft, parameters, series, stage)
    series.warn_of_unused()
    draft.found.raise_problems()
    return draft


def _parameters(draft: Draft, simulation: CsvTable) -> dict[str, CsvTable]:
    """The rows of simulation_objects.csv for each parameter."""
    known = Names(_PARAMETERS)
    typed = simulation.texts("Simulation_Parameters")
    names = np.array([known.find(text) or "" for text in typed], dtype=str)
    Devices(draft, simulation.name, [*typed]).warn(names == "", "an unknown parameter was not read")
    return {name: simulation.only(names == name) for name in _PARAMETERS}


def _scheduled(draft: Draft, rows: CsvTable, products: list[str], stage: str) -> np.ndarray:
    """Which products the simulation buys. Spin_Up stands for each region's, such as Spin_Up_R1."""
    wanted = np.ones(len(products), dtype=bool)
    for listed in sets(rows, stage):
        known = Names(name for product in products for name in (product, product.rpartition("_R")[0]))
        scheduled = {known.find(name) for name in listed}
        wanted &= np.array([bool({p, p.rpartition("_R")[0]} & scheduled) for p in products], dtype=bool)
        if unknown := sorted(name for name in listed if not known.find(name)):
            draft.found.warn(
                rows.name, f"a product that is not in reserves.csv is left out ({some(unknown, 3)})"
            )
    cause = f"a product that {rows.name} does not schedule is left out"
    Devices(draft, "reserves.csv", products).warn(~wanted & (stage == DAY_AHEAD), cause)
    return wanted


def _warn_of_other_dates(
    draft: Draft, parameters: dict[str, CsvTable], series: TimeSeries, stage: str
) -> None:
    """The case covers the whole of the series, whatever dates the simulation states."""
    for name, stamp in (("Date_From", series.stamps[0]), ("Date_To", series.stamps[-1])):
        for text in parameters[name].texts(stage):
            days = set()
            for day_first in (True, False):
                with suppress(BadCell):
                    days.add(parse_label(text, day_first).start.date())
            if stamp.date() not in days:
                cause = f"{name} ({text}) is not applied; take a window of the case to solve a part of it"
                draft.found.warn(parameters[name].name, cause)


def _load(tables: TableBuilder, buses: CsvTable, series: TimeSeries) -> None:
    """An area's series is shared among its buses in proportion to their MW Load."""
    areas = buses.texts("Area")
    peak = buses.numbers("MW Load")
    load = np.zeros((len(peak), len(series.stamps)))
    for area in dict.fromkeys(areas):
        if total := peak[areas == area].sum():
            load[areas == area] = np.outer(
                peak[areas == area] / total, series.get(("Area", area, "MW Load"), total)
            )
    if "MW Shunt G" in buses:
        load += buses.numbers("MW Shunt G")[:, None]
    tables.series("load", f"{buses.name} and {series.load_file}", [*buses.texts("Bus ID")], load)


def _branches(tables: TableBuilder, source: RtsFolder) -> None:
    def add(table: str, file: CsvTable, **columns: np.ndarray) -> None:
        ends = {"from_bus": file.texts("From Bus"), "to_bus": file.texts("To Bus")}
        tables.devices(table, Devices(tables.draft, file.name, [*file.texts("UID")]), ends | columns)

    lines = source.read("branch.csv")
    tap = lines.numbers("Tr Ratio")
    add(
        "lines",
        lines,
        reactance=lines.numbers("X") * np.where(tap == 0, 1, tap),
        resistance=lines.numbers("R"),
        capacity=lines.numbers("Cont Rating", blanks=True),
        emergency_capacity=lines.numbers("STE Rating", blanks=True),
    )
    if source.has("dc_branch.csv"):
        links = source.read("dc_branch.csv")
        add("links", links, flow_max=links.numbers("MW Load"))


def _reserves(tables: TableBuilder, products: CsvTable, series: TimeSeries, is_priced: bool) -> None:
    names = [*products.texts("Reserve Product")]
    columns = {
        "direction": [direction.lower() for direction in products.texts("Direction")],
        "minutes": products.numbers("Timeframe (sec)") / 60,
    }
    columns |= {"shortfall_price": np.full(len(names), SHORTFALL_PRICE)} if is_priced else {}
    tables.devices("reserve_products", Devices(tables.draft, products.name, names), columns)
    stated = zip(names, products.numbers("Requirement (MW)"), strict=True)
    requirements = [series.get(("Reserve", name, "Requirement"), default) for name, default in stated]
    tables.series("reserves", products.name, names, np.array(requirements))


def _providers(
    tables: TableBuilder, products: CsvTable, generators: CsvTable, buses: CsvTable, table_of: dict[str, str]
) -> None:
    area_of = dict(zip(buses.texts("Bus ID"), buses.texts("Area"), strict=True))
    regions = Names(area_of.values())
    kinds = Names(dict.fromkeys(map(fold, generators.texts("Category"))))
    devices = list(zip(*(generators.texts(c) for c in ("GEN UID", "Bus ID", "Category")), strict=True))
    names = [*products.texts("Reserve Product")]
    eligible = []
    for column, known in (("Eligible Regions", regions), ("Eligible Device SubCategories", kinds)):
        listed = sets(products, column)
        eligible.append([{known.find(item) for item in items} for items in listed])
        if unknown := sorted({item for items in listed for item in items if not known.find(item)}):
            cause = f"no bus or generator belongs to {some(unknown, 3)}"
            tables.draft.found.warn(products.sheet.where(column=column), cause)
    if (column := "Eligible Device Categories") in products:
        has_others = np.array([set(map(fold, items)) != {"generator"} for items in sets(products, column)])
        Devices(tables.draft, products.name, names).warn(has_others, f"{column} is taken as (Generator)")
    rows = [
        (product, name, table_of[name])
        for product, areas, categories in zip(names, *eligible, strict=True)
        for name, bus, category in devices
        if name in table_of and area_of.get(bus, "") in areas and fold(category) in categories
    ]
    served = {row[0] for row in rows}
    unserved = np.array([name not in served for name in names])
    Devices(tables.draft, products.name, names).refuse(unserved, "no generator is eligible for this product")
    tables.records("reserve_providers", products.name, ("product", "device", "table"), rows)
