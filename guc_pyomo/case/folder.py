"""Reading a case folder."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from guc_pyomo.case.assemble import Draft
from guc_pyomo.case.schema import schemas, table_named
from guc_pyomo.case.settings import match_settings
from guc_pyomo.tables.encoding import choose_code_page, decode, read_bytes
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.schema import FORMAT, Records
from guc_pyomo.tables.spelling import Names, fold
from guc_pyomo.tables.text import parse_csv

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_NOT_DATA = (".py", ".ipynb", ".md", ".png", ".pdf", ".svg", ".html")


def match_tables(labels: Iterable[tuple[str, str]], draft: Draft) -> tuple[dict[str, str], set[str]]:
    """From (label, name) of files or worksheets: each table's label, and the tables that are misspelt."""
    found = draft.found
    version = draft.settings.get("format", FORMAT)
    names = Names(name for name, schema in schemas().items() if schema.since <= version and "." not in name)
    matched: dict[str, str] = {}
    misspelt = set()
    for label, typed in labels:
        if table := table_named(typed):
            if (since := schemas()[table].since) > version:
                cause = (
                    f"since the case says format = {version}; format = {since} reads it as the table {table}"
                )
                found.warn(label, f"was not read, {cause}")
            elif matched.setdefault(table, label) != label:
                found.refuse(label, f"{matched[table]} holds the table {table} too; keep one of them")
        elif version > 1 and (fault := _by_period_fault(typed, version)):
            found.refuse(label, fault)
        elif nearest := names.nearest(typed, 0.7):
            misspelt.add((label, typed, nearest))
        else:
            nearest = names.nearest(typed, 0.45)
            hint = f"; the nearest table is {quoted(nearest)}" if nearest else ""
            found.warn(label, f"is no table of a case, and was not read{hint}")
    for label, typed, nearest in sorted(misspelt):
        # A spare copy, such as "thermal old", is no slip; "renewable_mn" beside renewable_max is.
        if nearest in matched and fold(nearest) in fold(typed) and len(fold(typed)) > len(nearest) + 1:
            found.warn(label, f"was not read; the table {nearest} comes from {matched[nearest]}")
        else:
            found.refuse(label, f"unknown table; did you mean {quoted(nearest)}?")
    return matched, {table for _, _, table in misspelt} - matched.keys()


def _by_period_fault(typed: str, version: int) -> str | None:
    """What is wrong with a name that was meant as TABLE.COLUMN, if it was."""
    by_period = Names(name for name, schema in schemas().items() if "." in name and schema.since <= version)
    start, _, column = typed.partition(".")
    table = table_named(start)
    schema = schemas().get(table or "")
    known = (
        [c.name for c in schema.by_name.values() if c.since <= version] if isinstance(schema, Records) else []
    )
    if isinstance(schema, Records) and schema.since <= version and (name := Names(known).find(column)):
        can = ", ".join(column.name for column in schema.by_period) or "none"
        return f"{name} cannot change by period; the columns of {table} that can are: {can}"
    nearest = by_period.nearest(typed if column else re.sub("[ _-]", ".", typed, count=1), 0.88)
    return f"unknown table; did you mean {quoted(nearest)}?" if nearest else None


def case_files(folder: Path) -> list[Path]:
    """The entries of `folder`, without hidden files and the lock files of spreadsheets."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise CaseError(f"{folder}: cannot be read: {error.strerror}") from None


def read_folder(folder: Path) -> Draft:
    draft = Draft()
    files = [path for path in case_files(folder) if not path.is_dir()]
    _read_settings(files, draft)
    names = Names(schemas())
    labels = []
    for path in files:
        suffix = path.suffix.lower()
        stem = path.name.split(".")[0]
        if suffix == ".csv" or (suffix in _TEXT_SUFFIXES and names.nearest(stem, 0.8)):
            labels.append((path.name, path.stem.lower().removesuffix(".csv")))
        elif suffix not in _NOT_DATA and names.find(stem):
            draft.found.warn(path.name, "was not read; in a folder, each table is a .csv file")
    matched, draft.unread = match_tables(labels, draft)
    if not matched and not draft.unread:
        inside = [path.name for path in files if path.suffix.lower() in (".xlsx", ".json", ".m")]
        hint = f"; to read {inside[0]}, give its own path" if inside else ""
        raise CaseError(f"{folder}: is not a case: it has no load.csv and no thermal.csv{hint}")
    for table in ("load", "thermal"):
        if table not in matched.keys() | draft.unread:
            draft.found.refuse(f"{table}.csv", "this required table is missing")
            draft.unread.add(table)
    contents = {}
    for table, name in matched.items():
        with _noting_failure(table, draft):
            contents[name] = read_bytes(folder / name)
    code_page = choose_code_page(contents, draft.settings.get("encoding"), draft.found)
    for table, name in matched.items():
        if name in contents:
            with _noting_failure(table, draft):
                draft.sheets[table] = parse_csv(
                    schemas()[table], name, decode(contents[name], name, code_page)
                )
                draft.sheets[table].decimal = draft.settings.get("decimal", "")
    return draft


@contextmanager
def _noting_failure(table: str, draft: Draft) -> Iterator[None]:
    """One unreadable file does not hide the problems of the others."""
    try:
        yield
    except CaseError as error:
        draft.found.problems += error.problems
        draft.unread.add(table)


def _read_settings(files: list[Path], draft: Draft) -> None:
    for path in files:
        if path.name.lower() not in ("case.toml", "case.toml.txt"):
            if path.suffix.lower() == ".toml" and path.name != "pyproject.toml":
                draft.found.warn(path.name, 'was not read; settings belong in "case.toml"')
        elif draft.settings_source:
            draft.found.refuse(path.name, f"{draft.settings_source} holds the settings too; keep one of them")
        else:
            draft.settings_source = path.name
            try:
                typed = tomllib.loads(decode(read_bytes(path), path.name))
                draft.settings = match_settings(typed.items(), path.name, draft.found)
            except CaseError as error:
                draft.found.problems += error.problems
            except (ValueError, RecursionError) as error:
                draft.found.refuse(path.name, f"is not valid TOML: {error}")
