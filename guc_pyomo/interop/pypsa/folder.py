"""A PyPSA CSV folder, read into a Network.

PyPSA's own importer takes the rows of a series by position, any text for True, and a file that it cannot
split into columns for an empty one. So the files are read here, and PyPSA is given their checked values.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.folder import case_files
from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.pypsa.assets import warn_of_unknown_attributes
from guc_pyomo.tables import limits
from guc_pyomo.tables.annotations import is_remarks_header
from guc_pyomo.tables.cells import BadCell
from guc_pyomo.tables.errors import CaseError, Findings, quoted
from guc_pyomo.tables.labels import parse_label
from guc_pyomo.tables.periods import read_periods
from guc_pyomo.tables.spelling import Names, fold
from guc_pyomo.tables.wording import some

_WEIGHTINGS = ("objective", "stores", "generators")
_SNAPSHOT_HEADERS = ("snapshot", "snapshots", "name", "time", "timestamp", "datetime", "date", "Unnamed: 0")
_REFUSED = {
    "investment_periods": "investment periods (capacity expansion) cannot be modelled",
    "scenarios": "several scenarios cannot be modelled; give one, from get_scenario",
}
# Maps, and what PyPSA works out for itself.
_NO_PART_OF_THE_PROBLEM = ("shapes", "sub_networks")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def is_pypsa_folder(folder: Path) -> bool:
    return any(
        path.name.lower() in ("network.csv", "snapshots.csv", "generators.csv") for path in case_files(folder)
    )


def fill_from_folder(network: Any, folder: Path, found: Findings) -> pd.Index:
    """Returns the snapshots. The network's own are numbers, since PyPSA allows no UTC offsets."""
    files = _match_files(network, folder, found)
    for stem, cause in _REFUSED.items():
        if stem in files and len(CsvTable.read(files[stem], ("period", "scenario"), found)):
            raise CaseError(f"{files[stem].name}: {cause}")
    if "buses" not in files:
        found.refuse(str(folder), "the PyPSA folder has no buses.csv")
    found.raise_problems()
    if "network" in files and "name" in (table := CsvTable.read(files["network"], ["name"], found)):
        network.name = next(iter(table.texts("name")), "")
    snapshots = _Snapshots(network, files.get("snapshots"), found)
    kinds = [component.list_name for component in network.components.values()]
    for kind in sorted(kinds, key=lambda kind: kind not in ("buses", "carriers")):
        if kind in files and kind not in _NO_PART_OF_THE_PROBLEM:
            _add_components(network, kind, files[kind], found)
    for stem, path in files.items():
        kind, _, attribute = stem.partition("-")
        if attribute:
            _add_series(network, kind, attribute, path, snapshots, found)
    found.raise_problems()
    return snapshots.index


def _match_files(network: Any, folder: Path, found: Findings) -> dict[str, Path]:
    """The files to read, under PyPSA's names for them. Every other table is refused or warned of."""
    inputs = ["network", "snapshots", *_REFUSED]
    outputs = list[str]()
    for component in network.components.values():
        inputs.append(component.list_name)
        for attribute, status in component.defaults.loc[component.defaults["varying"], "status"].items():
            (outputs if status.startswith("Output") else inputs).append(f"{component.list_name}-{attribute}")
    for port in range(2, 10):
        inputs.append(f"links-efficiency{port}")
        outputs.append(f"links-p{port}")
    known = Names([*inputs, *outputs])
    files = dict[str, Path]()
    results = []
    unknown = []
    for path in case_files(folder):
        if path.is_dir() or not set(_TABLE_SUFFIXES) & {suffix.lower() for suffix in path.suffixes}:
            continue
        stem = known.find(path.name.split(".")[0])
        if stem in outputs:
            results.append(path.name)
        elif path.stem.endswith("-pw") and not path.stem.endswith("-capital_cost-pw"):
            found.refuse(path.name, "a piecewise attribute is not read")
        elif stem is None or path.name.lower().partition(".")[2] != "csv":
            unknown.append(path)
        elif files.setdefault(stem, path) != path:
            found.refuse(path.name, f"{files[stem].name} holds the same table; keep one of them")
    for path in unknown:
        stem = path.name.split(".")[0]
        near = Names(inputs).nearest(stem, 0.9)
        # A longer name, such as "loads-p_set old", is no slip.
        if near and near not in files and (fold(near) == fold(stem) or fold(near) not in fold(stem)):
            found.refuse(path.name, f"is not a file that PyPSA reads; did you mean {quoted(f'{near}.csv')}?")
        else:
            found.warn(path.name, "is not a table of PyPSA's inputs, and was not read")
    if results:
        found.warn(folder.name, f"the results of an earlier solve were not read: {some(results, 3)}")
    return files


class _Snapshots:
    """The rows of snapshots.csv, to which the rows of each series are matched."""

    def __init__(self, network: Any, path: Path | None, found: Findings) -> None:
        self.index: pd.Index = pd.RangeIndex(1)
        self._labels: list[list[str]] = [["now"], ["0"]]
        if path is None:
            return
        expected = (*_SNAPSHOT_HEADERS, *_WEIGHTINGS, "weightings", "period", "timestep")
        table = CsvTable.read(path, expected, found)
        if "period" in table and "timestep" in table:
            raise CaseError(f"{path.name}: {_REFUSED['investment_periods']}")
        keys = [column for column in (*_SNAPSHOT_HEADERS, "timestep", "period", "") if column in table]
        if not keys or not len(table):
            raise CaseError(f'{path.name}: needs the column "snapshot", with a row for each snapshot')
        limits.hold(path.name, "periods", len(table), limits.PERIODS)
        for column in (column for column in table.header if column not in (*expected, "")):
            if near := Names(set(_WEIGHTINGS) - set(table.header)).nearest(column, 0.7):
                found.refuse(
                    table.sheet.where(column=column), f"unknown column; did you mean {quoted(near)}?"
                )
            else:
                found.warn(table.sheet.where(column=column), "is not a weighting, and was not read")
        self._labels = [table.texts(key, blanks=False).tolist() for key in keys]
        for key, labels in zip(keys, self._labels, strict=True):
            for row in np.flatnonzero(pd.Index(labels).duplicated() & (len(keys) == 1 or not key))[
                :1
            ].tolist():
                raise table.fault(row, key, f"{quoted(labels[row])} appears twice")
        self.index = _stamps(table, keys[0], found)
        network.set_snapshots(range(len(table)))
        for weighting in _WEIGHTINGS:
            if (column := weighting if weighting in table else "weightings") in table:
                network.snapshot_weightings[weighting] = table.numbers(column)

    def order(self, table: CsvTable, key: str | None, found: Findings) -> np.ndarray:
        """The row of a series for each snapshot: by its label where that is known, or else by position."""
        count = len(self.index)
        if len(table) != count:
            raise CaseError(f"{table.name}: has {len(table)} rows, but snapshots.csv gives {count} snapshots")
        if key is None:
            return np.arange(count)
        own = table.texts(key).tolist()
        candidates = [*self._labels, [str(k) for k in range(count)]]
        if own in candidates:
            return np.arange(count)
        for labels in candidates:
            if len(set(own)) == count and set(own) == set(labels):
                return pd.Index(own).get_indexer(pd.Index(labels))
        periods = read_periods(table.sheet, table.texts(key), Findings())
        if periods.stamps is not None and periods.stamps.equals(self.index):
            return periods.order
        cause = "its labels are not those of snapshots.csv; as in PyPSA, the rows are taken in their order"
        found.warn(table.sheet.where(column=key), cause)
        return np.arange(count)


def _stamps(table: CsvTable, key: str, found: Findings) -> pd.Index:
    """Time stamps if they are evenly spaced and in order, or else numbers."""
    labels = table.texts(key)
    trial = Findings()
    periods = read_periods(table.sheet, labels, trial)
    if periods.stamps is not None and (np.diff(periods.order) == 1).all():
        found.warnings += trial.warnings
        return periods.stamps
    try:
        parse_label(labels[0], day_first=True)
        is_time = True
    except BadCell:
        is_time = ":" in labels[0] or "/" in labels[0]
    if is_time:
        cause = "are not evenly spaced time stamps in rising order, so the periods are numbered instead"
        found.warn(table.sheet.where(column=key), cause)
    return pd.RangeIndex(len(labels))


def _add_components(network: Any, kind: str, path: Path, found: Findings) -> None:
    component = network.components[kind]
    defaults = component.defaults
    table = CsvTable.read(path, [*defaults.index, component.name], found)
    if not len(table):
        return
    key = next((column for column in ("name", component.name) if column in table), table.header[0])
    if key != "name" and key in defaults.index:
        raise CaseError(f'{path.name}: the column "name" is missing')
    if key:
        table.refuse_values_with_no_header()
    names = pd.Index(table.texts(key, blanks=False))
    for row in np.flatnonzero(names.duplicated())[:1].tolist():
        raise table.fault(row, key, f"duplicate name {quoted(names[row])}")
    columns = {}
    for column in (column for column in table.header if column not in (key, "")):
        if kind == "links" and re.fullmatch(r"bus\d+", column):
            columns[column] = table.texts(column)
        elif kind == "links" and (port := re.fullmatch(r"(efficiency|delay)\d+", column)):
            values = _column(table, column, defaults.loc[port[1]])
            columns[column] = np.nan_to_num(values, nan=defaults.at[port[1], "default"])
        elif column in defaults.index:
            if column.endswith("_nom_opt") or not defaults.at[column, "status"].startswith("Output"):
                columns[column] = _column(table, column, defaults.loc[column])
        elif kind == "carriers":  # a global constraint may name any such column
            with suppress(CaseError):
                columns[column] = table.numbers(column, blanks=True)
    if kind != "carriers":
        given = [column for column in table.header if column not in (key, "")]
        warn_of_unknown_attributes(component, given, path.name, found)
    # PyPSA fills the blanks with its defaults.
    network.add(component.name, names, **{column: pd.Series(v, names) for column, v in columns.items()})


def _column(table: CsvTable, column: str, attribute: pd.Series) -> np.ndarray:
    if attribute["typ"] is bool:
        return table.flags(column, bool(attribute["default"]))
    if attribute["typ"] is str:
        texts = table.texts(column)
        return np.where(texts == "", attribute["default"], texts)
    values = table.numbers(column, blanks=True, infinite=attribute["typ"] is float)
    for row in np.flatnonzero(values % 1 > 0)[:1].tolist() if attribute["typ"] is int else ():
        raise table.fault(row, column, f"{values[row]:g} is not a whole number")
    return values


def _add_series(
    network: Any, kind: str, attribute: str, path: Path, snapshots: _Snapshots, found: Findings
) -> None:
    component = network.components[kind]
    names = Names(component.static.index)
    labels = [header for header in _SNAPSHOT_HEADERS if not names.find(header)]
    table = CsvTable.read(path, [*names.exact, *labels], found, is_series=True)
    key = next((column for column in ("", *labels) if column in table), None)
    if key is None and table.header[0] not in names.exact and len(table.header) > 1:
        key = None if names.nearest(table.header[0], 0.8) else table.header[0]
    given = [column for column in table.header if column not in (key, *labels)]
    for column in [column for column in given if column not in names.exact and is_remarks_header(column)]:
        found.warn(table.sheet.where(column=column), "is taken as remarks, and was not read")
        given.remove(column)
    if "" in table and table.header[0] != "" and not all(table.texts("")):
        table.refuse_values_with_no_header()
    for column in (column for column in given if column not in names.exact):
        cause = f"{quoted(column)} is not a name in {kind}.csv{names.hint(column)}"
        found.refuse(table.sheet.where(column=column), cause)
    if not given:
        found.warn(path.name, f"has no column for any of the {kind}, and has no effect")
    elif all(column in names.exact for column in given):
        rows = snapshots.order(table, key, found)
        blanks = bool(pd.isna(component.defaults.at[attribute, "default"]))
        values = np.column_stack([table.numbers(column, blanks, infinite=True) for column in given])
        component.dynamic[attribute] = pd.DataFrame(
            values[rows], network.snapshots, pd.Index(given, name="name")
        )
