"""The tables of a PyPSA folder or workbook, read into a Network.

PyPSA's own importer takes the rows of a series by position, any text for True, and a file that it cannot
split into columns for an empty one. So the tables are read here, and PyPSA is given their checked values.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.pypsa.assets import warn_of_unknown_attributes
from guc_pyomo.interop.pypsa.stored import StoredTable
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
    "scenarios": "PyPSA keeps scenarios only in netCDF files; give the network, or its .nc file",
}
# Maps, and what PyPSA works out for itself.
_NO_PART_OF_THE_PROBLEM = ("shapes", "sub_networks")
_MOST_COMPARED = 20
"""Of the columns that name no component, only this many are compared with the names."""


def fill_from_tables(network: Any, source: str, stored: list[StoredTable], found: Findings) -> pd.Index:
    """Returns the snapshots. The network's own are numbers, since PyPSA allows no UTC offsets."""
    files = _match_tables(network, source, stored, found)
    for stem, cause in _REFUSED.items():
        if stem in files and len(files[stem].read(("period", "scenario"), found, False)):
            found.refuse(files[stem].label, cause)
    if "buses" not in files:
        found.refuse(source, "the PyPSA network has no buses.csv, or no sheet of buses")
    found.raise_problems()
    if "network" in files and "name" in (table := files["network"].read(["name"], found, False)):
        network.name = next(iter(table.texts("name")), "")
    snapshots = _Snapshots(network, files.get("snapshots"), found)
    kinds = [component.list_name for component in network.components.values()]
    for kind in sorted(kinds, key=lambda kind: kind not in ("buses", "carriers")):
        if kind in files and kind not in _NO_PART_OF_THE_PROBLEM:
            with found.going_on():
                _add_components(network, kind, files[kind], found)
    for stem, file in files.items():
        kind, _, attribute = stem.partition("-")
        if attribute:
            with found.going_on():
                _add_series(network, kind, attribute, file, snapshots, found)
    found.raise_problems()
    return snapshots.index


def _match_tables(
    network: Any, source: str, stored: list[StoredTable], found: Findings
) -> dict[str, StoredTable]:
    """Return the tables to read, under PyPSA's names for them. Every other one is refused or warned of."""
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
    files = dict[str, StoredTable]()
    results = []
    unknown = []
    for file in stored:
        stem = known.find(file.stem)
        if stem in outputs:
            results.append(file.label)
        elif file.stem.endswith("-pw") and not file.stem.endswith("-capital_cost-pw"):
            found.refuse(file.label, "a piecewise attribute is not read")
        elif stem is None or not file.is_readable:
            unknown.append(file)
        elif files.setdefault(stem, file) != file:
            found.refuse(file.label, f"{files[stem].label} holds the same table; keep one of them")
    for file in unknown:
        near = Names(inputs).nearest(file.stem, 0.9)
        # A longer name, such as "loads-p_set old", is no slip.
        if (
            near
            and near not in files
            and (fold(near) == fold(file.stem) or fold(near) not in fold(file.stem))
        ):
            meant = near if file.label.endswith(f"sheet {file.stem}") else f"{near}.csv"
            found.refuse(file.label, f"is not a table that PyPSA reads; did you mean {quoted(meant)}?")
        else:
            found.warn(file.label, "is not a table of PyPSA's inputs, and was not read")
    if results:
        found.warn(source, f"the results of an earlier solve were not read: {some(results, 3)}")
    return files


class _Snapshots:
    """The rows of snapshots.csv, to which the rows of each series are matched."""

    def __init__(self, network: Any, file: StoredTable | None, found: Findings) -> None:
        self.index: pd.Index = pd.RangeIndex(1)
        self._labels: list[list[str]] = [["now"], ["0"]]
        if file is None:
            return
        expected = (*_SNAPSHOT_HEADERS, *_WEIGHTINGS, "weightings", "period", "timestep")
        table = file.read(expected, found, False)
        if "period" in table and "timestep" in table:
            raise CaseError(f"{file.label}: {_REFUSED['investment_periods']}")
        keys = [column for column in (*_SNAPSHOT_HEADERS, "timestep", "period", "") if column in table]
        if not keys or not len(table):
            raise CaseError(f'{file.label}: needs the column "snapshot", with a row for each snapshot')
        limits.hold(file.label, "periods", len(table), limits.PERIODS)
        for column in (column for column in table.header if column not in (*expected, "")):
            if near := Names(set(_WEIGHTINGS) - set(table.header)).nearest(column, 0.7):
                found.refuse(
                    table.sheet.where(column=column), f"unknown column; did you mean {quoted(near)}?"
                )
            else:
                found.warn(table.sheet.where(column=column), "is not a weighting, and was not read")
        self._labels = [table.texts(key, blanks=False).tolist() for key in keys]
        for key, labels in zip(keys, self._labels, strict=True):
            if len(keys) == 1 or not key:
                _refuse_repeats(table, key, pd.Index(labels), "{} appears twice")
        found.raise_problems()
        self.index = _stamps(table, keys[0], found)
        network.set_snapshots(range(len(table)))
        for weighting in _WEIGHTINGS:
            if (column := weighting if weighting in table else "weightings") in table:
                network.snapshot_weightings[weighting] = table.numbers(column)

    def order(self, table: CsvTable, key: str | None, found: Findings) -> np.ndarray:
        """The row of a series for each snapshot: by its label where that is known, or else by position."""
        count = len(self.index)
        if len(table) != count:
            raise CaseError(f"{table.name}: has {len(table)} rows, but the network has {count} snapshots")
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


def _refuse_repeats(table: CsvTable, column: str, labels: pd.Index, cause: str) -> None:
    is_repeated = labels.duplicated() & (labels != "")
    table.refuse(is_repeated, column, lambda row: cause.format(quoted(labels[row])))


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


def _add_components(network: Any, kind: str, file: StoredTable, found: Findings) -> None:
    component = network.components[kind]
    defaults = component.defaults
    table = file.read([*defaults.index, component.name], found, False)
    if not len(table):
        return
    key = next((column for column in ("name", component.name) if column in table), table.header[0])
    if key != "name" and key in defaults.index:
        raise CaseError(f'{file.label}: the column "name" is missing')
    if key:
        table.refuse_values_with_no_header()
    names = pd.Index(table.texts(key, blanks=False))
    _refuse_repeats(table, key, names, "duplicate name {}")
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
            faults = Findings()
            values = CsvTable(table.sheet, table.header, faults).numbers(column, blanks=True)
            if not faults.problems:
                columns[column] = values
    if kind != "carriers":
        given = [column for column in table.header if column not in (key, "")]
        warn_of_unknown_attributes(component, given, file.label, found)
    kept = ~names.duplicated() & (names != "")  # any others have been refused
    values_by_name = {column: pd.Series(values, names)[kept] for column, values in columns.items()}
    network.add(component.name, names[kept], **values_by_name)  # PyPSA fills the blanks with its defaults


def _column(table: CsvTable, column: str, attribute: pd.Series) -> np.ndarray:
    if attribute["typ"] is bool:
        return table.flags(column, bool(attribute["default"]))
    if attribute["typ"] is str:
        texts = table.texts(column)
        return np.where(texts == "", attribute["default"], texts)
    values = table.numbers(column, blanks=True, infinite=attribute["typ"] is float)
    if attribute["typ"] is int:
        table.refuse(values % 1 > 0, column, lambda row: f"{values[row]:g} is not a whole number")
    return values


def _add_series(
    network: Any, kind: str, attribute: str, file: StoredTable, snapshots: _Snapshots, found: Findings
) -> None:
    component = network.components[kind]
    names = Names(component.static.index)
    labels = [header for header in _SNAPSHOT_HEADERS if not names.find(header)]
    table = file.read([*names.exact, *labels], found, True)
    key = next((column for column in ("", *labels) if column in table), None)
    if key is None and table.header[0] not in names.exact and len(table.header) > 1:
        key = None if names.nearest(table.header[0], 0.8) else table.header[0]
    given = [column for column in table.header if column not in (key, *labels)]
    for column in [column for column in given if column not in names.exact and is_remarks_header(column)]:
        found.warn(table.sheet.where(column=column), "is taken as remarks, and was not read")
        given.remove(column)
    if "" in table and table.header[0] != "" and not all(table.texts("")):
        table.refuse_values_with_no_header()
    _tell_of_strangers(table, [column for column in given if column not in names.exact], names, kind, found)
    given = [column for column in given if column in names.exact]
    if not given:
        found.warn(file.label, f"has no column for any of the {kind}, and has no effect")
    else:
        rows = snapshots.order(table, key, found)
        blanks = bool(pd.isna(component.defaults.at[re.sub(r"\d+$", "", attribute), "default"]))
        values = np.column_stack([table.numbers(column, blanks, infinite=True) for column in given])
        component.dynamic[attribute] = pd.DataFrame(
            values[rows], network.snapshots, pd.Index(given, name="name")
        )


def _tell_of_strangers(table: CsvTable, columns: list[str], names: Names, kind: str, found: Findings) -> None:
    """PyPSA passes over a column that names no component. One that looks like a slip is refused, though."""
    without_series = Names(name for name in names.exact if name not in table)
    passed_over = []
    for k, column in enumerate(columns):
        near = without_series.nearest(column, 0.75) if k < _MOST_COMPARED else None
        if near and re.sub(r"\d", "", near) != re.sub(r"\d", "", column):  # G3 is no slip for G2
            cause = f"{quoted(column)} is not a name in {kind}.csv; did you mean {quoted(near)}?"
            found.refuse(table.sheet.where(column=column), cause)
        else:
            passed_over.append(quoted(column))
    if passed_over:
        cause = f"these columns name none of the {kind}, and have no effect, as in PyPSA"
        found.warn(table.name, f"{cause}: {some(passed_over, 3)}")
