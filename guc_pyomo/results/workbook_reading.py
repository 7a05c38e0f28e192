"""Read a result back from its Excel workbook."""

from pathlib import Path

import pandas as pd

from guc_pyomo.case.workbook import load_sheets
from guc_pyomo.results.parsing import result_from
from guc_pyomo.results.result import Result
from guc_pyomo.results.workbook import SheetPart, day_ahead_path
from guc_pyomo.tables.cells import as_text
from guc_pyomo.tables.errors import CaseError
from guc_pyomo.tables.text import format_csv


def read_workbook(path: Path) -> Result:
    sheets = {title: [cells for _, cells in rows] for title, rows in load_sheets(path).items()}
    if not {"summary", "contents"} <= sheets.keys():
        raise CaseError(f"{path}: is not a result: it lacks the sheet summary or the sheet contents")
    pairs = [(as_text(row[0]), row[1] if len(row) > 1 else None) for row in sheets["summary"][1:]]
    summary = {key: value for key, value in pairs if key != "warning"}
    summary["warnings"] = [value for key, value in pairs if key == "warning"]
    parts = dict[str, list[tuple[SheetPart, pd.DataFrame]]]()
    for row in sheets["contents"][1:]:
        part = SheetPart(*(as_text(cell) for cell in [*row, None, None, None][:4]))
        if not sheets.get(part.sheet):
            raise CaseError(f"{path}: the sheet {part.sheet}, which the sheet contents lists, is missing")
        header, *body = sheets[part.sheet]
        rows = [[*row, *[None] * len(header)][: len(header)] for row in body]
        frame = pd.DataFrame(rows, columns=range(len(header)), dtype=object)
        parts.setdefault(part.table, []).append(
            (part, frame.set_axis([as_text(name) for name in header], axis=1))
        )
    result = result_from(summary, {table: _as_text(path, own) for table, own in parts.items()}, path.name)
    if summary.get("day_ahead") is True and day_ahead_path(path).exists():
        result.day_ahead = read_workbook(day_ahead_path(path))
    return result


def _as_text(path: Path, parts: list[tuple[SheetPart, pd.DataFrame]]) -> str:
    """A table's sheets as the CSV file that a folder would have."""
    first, sheet = parts[0]
    frames = [frame for _, frame in parts]
    if not first.devices:
        table = pd.concat(frames)
    else:
        leading = [name for name in ("period", "time") if name in sheet]
        names = list(sheet.columns.drop(leading))
        if "period" not in sheet or any(
            len(f) != len(sheet) or set(f.columns) != set(sheet.columns) for f in frames
        ):
            raise CaseError(
                f"{path}: the sheets of the table {first.table} do not have the same periods and names"
            )
        rows = sheet[leading].loc[sheet.index.repeat(len(names))]
        values = {part.column: frame[names].to_numpy().ravel() for part, frame in parts}
        columns = {"period": rows["period"].to_numpy(), first.devices: names * len(sheet), **values}
        table = pd.DataFrame(columns | ({"time": rows["time"].to_numpy()} if "time" in rows else {}))
    cells = table.astype(object).where(table.notna(), "").to_numpy().tolist()
    return format_csv([list(table.columns), *cells]).decode("utf-8-sig")
