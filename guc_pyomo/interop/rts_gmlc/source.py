"""The files of SourceData. Columns and files that the published data does not have are warned of."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from guc_pyomo.case.folder import case_files
from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.rules import TOTALS
from guc_pyomo.tables.spelling import Names

REAL_TIME = "REAL_TIME"
DAY_AHEAD = "DAY_AHEAD"
POINTERS = "timeseries_pointers.csv"
INITIAL_STATUS = "initial_status.csv"

_NUMBERED = ("Bus ID", "From Bus", "To Bus", "Area", "Object", "Eligible Regions")
_MOST_POINTS = 50
_OF_GENERATORS = [
    *(
        f"Start {what} {state} {unit}"
        for what, unit in (("Time", "Hr"), ("Heat", "MBTU"))
        for state in ("Hot", "Warm", "Cold")
    ),
    *(f"{column}_{k}" for column in ("Output_pct", "HR_incr") for k in range(_MOST_POINTS)),
]
_OF_LINKS = [f"Line Outage {column} {k}" for column in ("Prob", "Dur", "Loading") for k in range(3)]
# By file: the columns that we read, and a pattern for the other published ones, which play no part here.
_COLUMNS = {
    "gen.csv": (
        "GEN UID,Bus ID,Unit Type,Category,Fuel,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,"
        "Ramp Rate MW/Min,Non Fuel Start Cost $,Non Fuel Shutdown Cost $,Fuel Price $/MMBTU,HR_avg_0,VOM,"
        "FOR,MTTF Hr,MTTR Hr,Scheduled Maint Weeks,"
        f"Emissions CO2 Lbs/MMBTU,Pump Load MW,Storage Roundtrip Efficiency,{','.join(_OF_GENERATORS)}",
        "Gen ID|Unit Group|(MW|MVAR) Inj|V Setpoint.*|QM(ax|in) MVAR|"
        "Fuel Sulfur.*|Emissions .*|Damping Ratio|Inertia.*|Base MVA|(Transformer|Unit) X.*",
    ),
    "bus.csv": (
        "Bus ID,MW Load,MW Shunt G,Area",
        "Bus (Name|Type)|BaseKV|MVAR (Load|Shunt B)|V (Mag|Angle)|Sub Area|Zone|lat|lng",
    ),
    "branch.csv": (
        "UID,From Bus,To Bus,R,X,Cont Rating,STE Rating,Tr Ratio,Perm OutRate,Duration",
        "B|LTE Rating|Tran OutRate|Length",
    ),
    "dc_branch.csv": (
        f"UID,From Bus,To Bus,MW Load,{','.join(_OF_LINKS)}",
        "Control Mode|R (Line|Compound)|V Mag kV|Margin|Metered end|MTTR Line Hours|(Line|From|To) .*",
    ),
    "storage.csv": (
        "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position",
        "Start Energy|Inflow Limit GWh|Rating MVA",
    ),
    "reserves.csv": (
        "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,Eligible Device Categories,"
        "Eligible Device SubCategories,Direction",
        "",
    ),
    "simulation_objects.csv": (f"Simulation_Parameters,{DAY_AHEAD}", "Description|REAL_TIME"),
    POINTERS: ("Simulation,Category,Object,Parameter,Scaling Factor,Data File", ""),
    INITIAL_STATUS: ("", ""),
}


def source_folder(folder: Path) -> Path | None:
    """SourceData, if `folder` is that or one of the two above it."""
    for relative in (".", "SourceData", "RTS_Data/SourceData"):
        if any(in_any_case(folder, f"{relative}/{name}").is_file() for name in ("gen.csv", POINTERS)):
            return in_any_case(folder, relative)
    return None


class RtsFolder:
    """The folder SourceData."""

    def __init__(self, folder: Path, found: Findings) -> None:
        self.folder = folder
        self.found = found
        self._paths: dict[str, Path] = {}
        known = Names(_COLUMNS)
        for path in case_files(folder):
            name = known.find(path.name)
            if name and self._paths.setdefault(name, path) != path:
                found.refuse(path.name, f"{self._paths[name].name} holds the same table; keep one of them")

    def has(self, name: str) -> bool:
        return name in self._paths

    def read_all(self, required: Sequence[str], optional: Sequence[str]) -> dict[str, CsvTable]:
        """Read these tables, and then raise the faults of all that cannot be read."""
        tables = {}
        for name in (*required, *filter(self.has, optional)):
            with self.found.going_on():
                tables[name] = self._read(name)
        if len(tables) < len(required) + len(list(filter(self.has, optional))):
            self.found.raise_problems()
        return tables

    def initial_status(self, units: Sequence[str]) -> CsvTable | None:
        """Read Prescient's table of the initial state, which has a column for each of some units."""
        if not self.has(INITIAL_STATUS):
            return None
        table = CsvTable.read(self._paths[INITIAL_STATUS], units, self.found)
        table.refuse_values_with_no_header()
        return table

    def _read(self, name: str) -> CsvTable:
        used = _COLUMNS[name][0].split(",")
        unused = _COLUMNS[name][1]
        table = CsvTable.read(self._paths.get(name, self.folder / name), used, self.found)
        table.refuse_values_with_no_header()
        is_total = np.array([text.casefold() in TOTALS for text in table.texts(table.header[0])], dtype=bool)
        table.refuse(
            is_total, "", lambda _: "is a total of the other rows, and would count them twice; remove it"
        )
        for column, cells in zip(table.header, table.sheet.columns, strict=True):
            if column in _NUMBERED:  # a program that holds them as floats writes bus 101 as 101.0
                cells[:] = [re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in table.texts(column)]
        for column in table.header:
            if column and column not in used and not re.fullmatch(unused, column, re.IGNORECASE):
                near = Names(set(used) - set(table.header)).nearest(column, 0.8)
                hint = f"; did you mean {quoted(near)}?" if near else ""
                self.found.warn(
                    table.sheet.where(column=column), f"is not part of RTS-GMLC, and was not read{hint}"
                )
        return table

    def warn_of_other_files(self, series: set[Path]) -> None:
        """`series` are the files that the pointers name, which may be kept here too."""
        for path in case_files(self.folder):
            is_table = path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
            if is_table and path not in self._paths.values() and path.resolve() not in series:
                hint = Names(_COLUMNS.keys() - self._paths.keys()).hint(path.name)
                self.found.warn(path.name, f"is not part of RTS-GMLC, and was not read{hint}")


def choices(table: CsvTable, column: str, known: Names, what: str) -> np.ndarray:
    """A column whose cells have to be among `known`, in any letter case and spacing."""
    typed = table.texts(column, blanks=False)
    names = np.array([known.find(text) or "" for text in typed], dtype=object)
    is_unknown = (names == "") & (typed != "")
    table.refuse(
        is_unknown, column, lambda row: f"{quoted(typed[row])} is not {what}{known.hint(typed[row])}"
    )
    return names


def sets(table: CsvTable, column: str) -> list[set[str]]:
    """Cells such as "(1,2,3)"."""
    return [
        {item.strip() for item in re.split("[,;]", cell.strip("()"))} - {""} for cell in table.texts(column)
    ]


def in_any_case(folder: Path, relative: str) -> Path:
    """The published pointers name the folder Hydro as HYDRO."""
    path = folder
    for part in relative.replace("\\", "/").split("/"):
        if not os.path.exists(path / part) and os.path.isdir(path):
            part = next(
                (entry.name for entry in case_files(path) if entry.name.lower() == part.lower()), part
            )
        path /= part
    return path
