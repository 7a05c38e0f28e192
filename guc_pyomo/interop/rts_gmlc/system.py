"""The folder as a whole: its settings, its network and its load."""

from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import numpy as np

from guc_pyomo.case.assemble import Draft
from guc_pyomo.case.schema import is_built_in
from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.drafting import Devices, TableBuilder
from guc_pyomo.interop.rts_gmlc import reserves
from guc_pyomo.interop.rts_gmlc.generators import add_generators, condensers, reactive_range
from guc_pyomo.interop.rts_gmlc.reliability import add_reliability
from guc_pyomo.interop.rts_gmlc.series import TimeSeries
from guc_pyomo.interop.rts_gmlc.source import DAY_AHEAD, POINTERS, REAL_TIME, RtsFolder
from guc_pyomo.tables import limits
from guc_pyomo.tables.cells import BadCell
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.labels import parse_label
from guc_pyomo.tables.spelling import Names

MISMATCH_PRICE = 10_000.0
SHORTFALL_PRICE = 1_000.0
"""In real time, per MWh. They are the defaults of Prescient."""
V_MIN = 0.95
V_MAX = 1.05
"""Per unit. The files state no limits on voltage, and Egret takes these too."""
_UNLIMITED = 1e8
"""MW, for a branch with a normal rating and no emergency one."""
_PARAMETERS = (
    *("Period_Resolution", "Reserve_Products", "Date_From", "Date_To"),
    *("Periods_per_Step", "Look_Ahead_Periods_per_Step", "Look_Ahead_Resolution"),
)


def draft_rts_gmlc(folder: Path, real_time: bool = False) -> Draft:
    """`folder` is SourceData."""
    stage = REAL_TIME if real_time else DAY_AHEAD
    draft = Draft(settings={"name": "RTS-GMLC", "currency": "$"}, blanks_are_told=True)
    source = RtsFolder(folder, draft.found)
    files = source.read_all(
        ("simulation_objects.csv", "bus.csv", "gen.csv", "branch.csv", POINTERS),
        ("dc_branch.csv", "reserves.csv", "storage.csv"),
    )
    simulation = files["simulation_objects.csv"]
    parameters = _parameters(draft, simulation)
    seconds = parameters["Period_Resolution"].numbers(stage)
    if len(seconds) != 1 or not 1 <= seconds[0] <= 86400:
        draft.found.refuse(simulation.name, "needs one Period_Resolution, from a second to a day")
        draft.found.raise_problems()
    draft.settings["period_hours"] = seconds[0] / 3600
    if real_time:
        draft.settings |= {"shed_price": MISMATCH_PRICE, "surplus_price": MISMATCH_PRICE}
        prices = f"shed load and surplus cost {MISMATCH_PRICE:,.0f}, and unmet reserve {SHORTFALL_PRICE:,.0f}"
        draft.found.warn(
            folder.name, f"states no penalties, which real time needs; so for each MWh, {prices}"
        )
    buses = files["bus.csv"]
    generators = files["gen.csv"]
    if not len(buses):
        draft.found.refuse(buses.name, "has no rows, but a bus is needed")
        draft.found.raise_problems()
    series = TimeSeries(source, files[POINTERS], seconds[0], _objects(files), stage)
    limits.hold(
        folder.name, "periods x devices", len(series.stamps) * (len(buses) + len(generators)), limits.CELLS
    )
    tables = TableBuilder(draft, series.stamps.to_numpy(dtype=object))
    _load(tables, buses, series)
    _buses(tables, buses, generators)
    _branches(tables, files["branch.csv"], files.get("dc_branch.csv"))
    status = None
    with draft.found.going_on():
        status = source.initial_status([*generators.texts("GEN UID")])
    table_of = add_generators(tables, generators, files.get("storage.csv"), status, series)
    if is_built_in("reliability"):
        add_reliability(tables, files, table_of)
    products = reserves.products_of(tables, files.get("reserves.csv"), buses, generators, series)
    products = reserves.scheduled(tables, parameters["Reserve_Products"], products, stage)
    reserves.add_requirements(tables, products, series, SHORTFALL_PRICE if real_time else np.nan)
    reserves.add_providers(tables, products, generators, buses, table_of)
    _warn_of_other_dates(draft, parameters, series, stage)
    series.warn_of_unused()
    return draft


def _objects(files: dict[str, CsvTable]) -> dict[str, list[str]]:
    """Return the names that a pointer of each category may have."""
    areas = [*dict.fromkeys(files["bus.csv"].texts("Area", blanks=False))]
    heads = files["storage.csv"].texts("Storage") if "storage.csv" in files else ()
    products = files["reserves.csv"].texts("Reserve Product", blanks=False) if "reserves.csv" in files else ()
    return {
        "Area": areas,
        "Generator": [*files["gen.csv"].texts("GEN UID", blanks=False), *heads],
        "Reserve": [*dict.fromkeys([*products, *reserves.standard_names(areas)])],
    }


def _parameters(draft: Draft, simulation: CsvTable) -> dict[str, CsvTable]:
    """The rows of simulation_objects.csv for each parameter."""
    known = Names(_PARAMETERS)
    typed = simulation.texts("Simulation_Parameters")
    names = np.array([known.find(text) or "" for text in typed], dtype=str)
    Devices(draft, simulation.name, [*typed]).warn(names == "", "an unknown parameter was not read")
    return {name: simulation.only(names == name) for name in _PARAMETERS}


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
            day_after = stamp.date() + timedelta(days=1) if name == "Date_To" else None
            if not {stamp.date(), day_after} & days:
                cause = f"{name} ({text}) is not applied; take a window of the case to solve a part of it"
                draft.found.warn(parameters[name].name, cause)


def _load(tables: TableBuilder, buses: CsvTable, series: TimeSeries) -> None:
    """An area's series is shared among its buses in proportion to their MW Load."""
    areas = buses.texts("Area")
    peak = buses.numbers("MW Load")
    load = np.zeros((len(peak), len(series.stamps)))
    for area in dict.fromkeys(areas):
        total = peak[areas == area].sum()
        amounts = series.get(("Area", area, "MW Load"), total)
        if total:
            load[areas == area] = np.outer(peak[areas == area] / total, amounts)
        elif amounts.any():
            cause = f"no bus of the area {quoted(area)} has any MW Load, so that area's series is not used"
            tables.draft.found.warn(buses.name, cause)
    load += buses.optional_numbers("MW Shunt G", 0.0)[:, None]
    tables.series("load", f"{buses.name} and {series.load_file}", [*buses.texts("Bus ID")], load)


def _buses(tables: TableBuilder, buses: CsvTable, generators: CsvTable) -> None:
    """A load keeps its power factor. Synchronous condensers become the reactive range of their bus."""
    names = buses.texts("Bus ID")
    columns = {"name": names, "zone": buses.texts("Area")}
    if "MVAR Load" in buses:
        active = buses.numbers("MW Load")
        reactive = buses.optional_numbers("MVAR Load", 0.0)
        columns |= {
            "v_min": np.full(len(names), V_MIN),
            "v_max": np.full(len(names), V_MAX),
            "reactive_load": np.where(active == 0, reactive, 0.0),
            "reactive_per_mw": reactive / np.where(active == 0, np.inf, active),
            "shunt_susceptance": buses.optional_numbers("MVAR Shunt B", 0.0),
            "shunt_conductance": buses.optional_numbers("MW Shunt G", 0.0),
        }
        at_bus = names[:, None] == condensers(generators).texts("Bus ID")
        for end, amounts in reactive_range(condensers(generators)).items():
            columns[end] = at_bus @ np.nan_to_num(amounts)
    tables.rows("buses", buses.name, columns)


def _branches(tables: TableBuilder, lines: CsvTable, links: CsvTable | None) -> None:
    """As in Egret, a rating of 0 is no limit."""

    def add(table: str, file: CsvTable, **columns: np.ndarray) -> None:
        ends = {"from_bus": file.texts("From Bus"), "to_bus": file.texts("To Bus")}
        tables.devices(
            table, Devices(tables.draft, file.name, [*file.texts("UID")], file.sheet.rows), ends | columns
        )

    tap = lines.optional_numbers("Tr Ratio", 0.0)
    normal = lines.numbers("Cont Rating", blanks=True)
    emergency = lines.optional_numbers("STE Rating")
    add(
        "lines",
        lines,
        reactance=lines.numbers("X") * np.where(tap == 0, 1, tap),
        resistance=lines.optional_numbers("R", 0.0),
        capacity=np.where(normal == 0, np.nan, normal),
        emergency_capacity=np.where(emergency == 0, np.where(normal > 0, _UNLIMITED, np.nan), emergency),
        charging=lines.optional_numbers("B", 0.0),
        tap=np.where(tap == 0, 1, tap),
    )
    if links is not None:
        add("links", links, flow_max=links.numbers("MW Load"))
