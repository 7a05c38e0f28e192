"""Writing a case, without ever changing a file that is already there."""

import json
import os
import shutil
import uuid
from math import inf
from pathlib import Path
from typing import Any

from guc_pyomo.case.folder import case_files
from guc_pyomo.case.scenarios import first_scenario
from guc_pyomo.case.schema import schemas, stated_columns, table_named
from guc_pyomo.case.settings import SETTINGS
from guc_pyomo.components.registry import present
from guc_pyomo.data.case import CaseData, differs
from guc_pyomo.tables.errors import CaseError
from guc_pyomo.tables.records import MISSPELT
from guc_pyomo.tables.schema import Records, Schema, Series
from guc_pyomo.tables.spelling import Names, split_unit
from guc_pyomo.tables.text import format_csv

Rows = list[list[Any]]


def write_case(case: CaseData, path: Path) -> None:
    tables = {table: rows for table in schemas() if (rows := _rows(case, table))}
    settings = {
        name: value
        for name, setting in SETTINGS.items()
        if (value := getattr(case, name)) not in (None, "")
        and (setting.since == 1 or value != setting.default)
    }
    settings = {"format": _format(case, settings, tables)} | settings
    try:
        if path.suffix.lower() == ".xlsx":
            from guc_pyomo.case.workbook import format_workbook

            path.parent.mkdir(parents=True, exist_ok=True)
            write_new(path, format_workbook(settings, tables))
        else:
            toml = "".join(f"{key} = {json.dumps(v, ensure_ascii=False)}\n" for key, v in settings.items())
            files = {f"{table}.csv": format_csv(rows) for table, rows in tables.items()}
            _write_folder(path, {"case.toml": toml.encode()} | files)
    except (FileExistsError, NotADirectoryError):
        raise CaseError(f"{path}: a file is already there; write the case under a new name") from None
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror}") from None


def _format(case: CaseData, settings: dict[str, Any], tables: dict[str, Rows]) -> int:
    """The oldest format that can state the case."""
    needs = {name: SETTINGS[name].since for name in settings}
    for table, rows in tables.items():
        schema = case.schema(table)
        needs[table] = schema.since
        if isinstance(schema, Records):
            ours = (set(rows[0]) & schema.by_name.keys()) - set(case.own_columns.get(table, ()))
            needs |= {name: schema.by_name[name].since for name in sorted(ours)}
            for column in (c for c in schema.columns if c.signed_since > 1):
                if (case.column(table, column.name) < 0).any():
                    needs[f"a negative {column.name}"] = column.signed_since
    ordinary = first_scenario(case)  # a case with scenarios needs format 3 in any event
    for component in present(case):
        needs |= dict.fromkeys(component.needs_format_3(ordinary), 3)
    newest, version = max(needs.items(), key=lambda item: item[1], default=("", 1))
    if clashes := [
        f"{table}, column {column}: is yours, but {newest} needs format {version}, which would take "
        f"it for one of ours; rename it, or accept that meaning with replace(format={version})"
        for table, columns in case.own_columns.items()
        for column in columns
        if _is_like_ours(column, case.schema(table), version)
    ]:
        raise CaseError(clashes)
    return version


def _is_like_ours(typed: str, schema: Schema, version: int) -> bool:
    assert isinstance(schema, Records)
    later = [column for column in schema.columns if 1 < column.since <= version]
    guarded = Names(column.name for column in later if not column.for_ac)
    bare = split_unit(typed)[0]
    return bool(Names(column.name for column in later).find(bare) or guarded.nearest(bare, MISSPELT))


def _rows(case: CaseData, table: str) -> Rows:
    """The header and rows, without columns that hold only their default; none if the table says nothing."""
    schema = case.schema(table)
    frame = getattr(case, table)
    if isinstance(schema, Series):
        frame = stated_columns(schema, frame)
        if frame.empty:
            return []
        numbers = range(1, case.n_periods + 1)
        stamps = case.timestamps
        periods = [
            [period] for period in (numbers if stamps is None else (s.isoformat(sep=" ") for s in stamps))
        ]
        keys = (
            [[name, *key] for name in case.names("scenarios") for key in periods]
            if differs(frame)
            else periods
        )
        body = [[*key, *row] for key, row in zip(keys, frame.to_numpy().tolist(), strict=True)]
        header = ["scenario"] * differs(frame) + ["period", *frame.columns]
        return [header, *([_plain(cell) for cell in row] for row in body)]
    makes_network = table == "lines" and case.has_network and not case.has("links")
    if not len(frame) and table != "thermal" and not makes_network:
        return []
    if schema.is_named:
        frame = frame.reset_index()
    columns = {name: [_plain(cell) for cell in frame[name].tolist()] for name in frame.columns}
    for column in (column for column in schema.columns if column.name in columns):
        default = column.default == 1 if column.kind == "flag" else _plain(column.default)
        if column.word_for_infinity:
            columns[column.name] = [column.word_for_infinity if x == inf else x for x in columns[column.name]]
        is_own = column.name in case.own_columns.get(table, ())
        if not (column.required or is_own) and all(cell == default for cell in columns[column.name]):
            del columns[column.name]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _plain(cell: Any) -> Any:
    if cell != cell or cell == "":
        return None
    whole = isinstance(cell, bool) or (isinstance(cell, float) and cell.is_integer())
    return int(cell) if whole else cell


def _write_folder(folder: Path, files: dict[str, bytes]) -> None:
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        staging = folder.with_name(f".{uuid.uuid4().hex}.tmp")
        staging.mkdir()
        try:
            for name, data in files.items():
                (staging / name).write_bytes(data)
            os.rename(staging, folder)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        return
    if not folder.is_dir():
        raise NotADirectoryError
    present = [
        path
        for path in case_files(folder)
        if (table_named(path.stem) or path.stem.lower() == "case")
        and path.suffix.lower() in (".csv", ".tsv", ".txt", ".toml")
    ]
    if others := [path.name for path in present if files.get(path.name) != path.read_bytes()]:
        raise CaseError(f"{folder}: already holds {', '.join(others)}; write the case to a new folder")
    # load.csv comes last, so that a folder left half written is refused and not read as a smaller case.
    for name in sorted(files.keys() - {path.name for path in present}, key=lambda name: name == "load.csv"):
        write_new(folder / name, files[name])


def write_new(path: Path, data: bytes) -> None:
    """Create `path` whole or not at all, and fail if it exists."""
    staging = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        staging.write_bytes(data)
        try:
            os.link(staging, path)
        except FileExistsError:
            raise
        except OSError:  # a file system without links
            path.touch(exist_ok=False)
            os.replace(staging, path)
    finally:
        staging.unlink(missing_ok=True)
