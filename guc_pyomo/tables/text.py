"""CSV as people save it: any delimiter in; commas out, with no cell that a spreadsheet would run."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from guc_pyomo.tables.errors import CaseError
from guc_pyomo.tables.schema import Schema
from guc_pyomo.tables.sheet import Sheet, from_rows, header_position
from guc_pyomo.tables.spelling import Names

_DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_FORMULA = re.compile(r"'*[=+\-@]")


def parse_csv(schema: Schema | Names, source: str, text: str) -> Sheet:
    """The delimiter is the one under which some early row looks most like the table's header."""
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter = declared[1]
        text = text[declared.end() :]
        if delimiter not in _DELIMITERS:
            raise CaseError(f"{source}, row 1: the delimiter must be a comma, semicolon, tab or bar")
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(schema, text, candidate))
    sheet = from_rows(schema, source, _rows(source, text, delimiter))
    sheet.point_by_default = delimiter == ","
    return sheet


def _fit(schema: Schema | Names, text: str, delimiter: str) -> tuple[float, int]:
    reader = csv.reader(io.StringIO(text[:1_000_000], newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(islice((row for row in reader if any(row)), 30))
    except csv.Error:
        return -1, 0
    position, score = header_position(schema, rows)
    return score, len(rows[position]) if rows else 0


def _rows(source: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    escaped = "'" in text
    number = 0
    try:
        for number, row in enumerate(reader, start=1):
            yield number, [unescape(cell) for cell in row] if escaped else row
    except csv.Error as error:
        raise CaseError(f"{source}, row {number + 1}: {error}; is a quotation mark left open?") from None


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def format_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """Rows of text, numbers and None as a file. Numbers keep every digit."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([escape(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return encode(out.getvalue())


def encode(text: str) -> bytes:
    """UTF-8, with the mark that Excel needs to show accents where there are any."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def frame_as_csv(table: pd.DataFrame) -> bytes:
    """Return a table's header and rows as a CSV file, with a blank for each NaN."""
    cells = table.astype(object).where(table.notna(), "")
    return format_csv([list(cells.columns), *cells.to_numpy().tolist()])
