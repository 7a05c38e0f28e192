"""The network, the load and the reserves."""

from pathlib import Path

import numpy as np

from ....tables import limits
from ....tables.errors import CaseError
from ....tables.wording import some
from ...assemble import Draft
from ..drafting import Devices, Tables
from .generators import add_generators
from .source import DAY_AHEAD, File, TimeSeries


def draft_rts_gmlc(folder: Path) -> Draft:
    """`folder` is SourceData."""
    simulation = File(folder / "simulation_objects.csv")
    parameters = simulation.texts("Simulation_Parameters")
    seconds = simulation.only(parameters == "Period_Resolution").numbers(DAY_AHEAD)
    if len(seconds) != 1 or not 1 <= seconds[0] <= 86400:
        raise CaseError(f"{simulation.name}: needs one Period_Resolution, from a second to a day")
    draft = Draft(settings={"name": "RTS-GMLC", "currency": "$", "period_hours": seconds[0] / 3600})
    series, buses, generators = (
        TimeSeries(folder, seconds[0]),
        File(folder / "bus.csv"),
        File(folder / "gen.csv"),
    )
    size = len(series.stamps) * (len(buses.frame) + len(generators.frame))
    limits.hold(folder.name, "periods x devices", size, limits.CELLS)
    tables = Tables(draft, series.stamps.to_numpy(dtype=object))
    _load(tables, buses, series)
    _branches(tables, folder)
    table_of = add_generators(tables, generators, folder, series)
    if (folder / "reserves.csv").exists():
        products = File(folder / "reserves.csv")
        for scheduled in simulation.only(parameters == "Reserve_Products").sets(DAY_AHEAD):
            names = products.texts("Reserve Product")
            wanted = np.array([bool({n, n.rpartition("_R")[0]} & scheduled) for n in names], dtype=bool)
            cause = f"a product that {simulation.name} does not schedule is left out"
            Devices(draft, products.name, [*names]).warn(~wanted, cause)
            products = products.only(wanted)
        _reserves(tables, products, series)
        _providers(tables, products, generators, buses, table_of)
    if unread := sorted(f"{parameter} of {name}" for _, name, parameter in series.unread):
        draft.found.warn("timeseries_pointers.csv", f"these series are not used: {some(unread, 3)}")
    if (folder / "initial_status.csv").exists():
        draft.found.warn("initial_status.csv", "is not part of RTS-GMLC, and was not read")
    draft.found.raise_problems()
    return draft


def _load(tables: Tables, buses: File, series: TimeSeries) -> None:
    """An area's series is shared among its buses in proportion to their MW Load."""
    areas, peak = buses.texts("Area"), buses.numbers("MW Load")
    load = np.zeros((len(peak), len(series.stamps)))
    for area in dict.fromkeys(areas):
        if total := peak[areas == area].sum():
            load[areas == area] = np.outer(
                peak[areas == area] / total, series.get(("Area", area, "MW Load"), total)
            )
    if "MW Shunt G" in buses.frame:
        load += buses.numbers("MW Shunt G")[:, None]
    tables.series("load", f"{buses.name} and {series.load_file.name}", [*buses.texts("Bus ID")], load)


def _branches(tables: Tables, folder: Path) -> None:
    def add(table: str, file: File, **columns: np.ndarray) -> None:
        ends = {"from_bus": file.texts("From Bus"), "to_bus": file.texts("To Bus")}
        tables.devices(table, Devices(tables.draft, file.name, [*file.texts("UID")]), ends | columns)

    lines = File(folder / "branch.csv")
    tap = lines.numbers("Tr Ratio")
    add(
        "lines",
        lines,
        reactance=lines.numbers("X") * np.where(tap == 0, 1, tap),
        resistance=lines.numbers("R"),
        capacity=lines.numbers("Cont Rating", blanks=True),
        emergency_capacity=lines.numbers("STE Rating", blanks=True),
    )
    if (folder / "dc_branch.csv").exists():
        links = File(folder / "dc_branch.csv")
        add("links", links, flow_max=links.numbers("MW Load"))


def _reserves(tables: Tables, products: File, series: TimeSeries) -> None:
    names = [*products.texts("Reserve Product")]
    columns = {
        "direction": [direction.lower() for direction in products.texts("Direction")],
        "minutes": products.numbers("Timeframe (sec)") / 60,
    }
    tables.devices("reserve_products", Devices(tables.draft, products.name, names), columns)
    stated = zip(names, products.numbers("Requirement (MW)"), strict=True)
    requirements = [series.get(("Reserve", name, "Requirement"), default) for name, default in stated]
    tables.series("reserves", products.name, names, np.array(requirements))


def _providers(
    tables: Tables, products: File, generators: File, buses: File, table_of: dict[str, str]
) -> None:
    area_of = dict(zip(buses.texts("Bus ID"), buses.texts("Area"), strict=True))
    devices = list(zip(*(generators.texts(c) for c in ("GEN UID", "Bus ID", "Category")), strict=True))
    names = [*products.texts("Reserve Product")]
    eligible = (products.sets(f"Eligible {what}") for what in ("Regions", "Device SubCategories"))
    rows = [
        (product, name, table_of[name])
        for product, areas, categories in zip(names, *eligible, strict=True)
        for name, bus, category in devices
        if name in table_of and area_of.get(bus) in areas and category in categories
    ]
    served = {row[0] for row in rows}
    unserved = np.array([name not in served for name in names])
    Devices(tables.draft, products.name, names).refuse(unserved, "no generator is eligible for this product")
    tables.records("reserve_providers", products.name, ("product", "device", "table"), rows)
