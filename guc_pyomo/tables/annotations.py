"""What people add to a table for other readers: a row of units under the header, a column of remarks."""

import re
from collections.abc import Mapping

import numpy as np

from guc_pyomo.tables.cells import as_text
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.sheet import Sheet
from guc_pyomo.tables.spelling import fold, is_unit, looks_like_unit, unit_of_fuel

_REMARKS = re.compile(
    r"(remark|note|comment|comentario|commentaire|description|memo|info|source|observation|remarque)s?\d*"
    r"|(bemerkung|anmerkung|kommentar)(en|e)?"
)
_NUMERIC = re.compile(r"[-+\u2212($€£¥\s]*[.,]?\d")
# A column of these was meant to hold numbers.
_FAILED_NUMBER = re.compile(r"[=#]|[-+]?(nan|inf|infinity|n/?a|null|none|tbd|true|false)$", re.IGNORECASE)


def is_remarks_header(header: str) -> bool:
    return bool(_REMARKS.fullmatch(fold(header)))


def holds_remarks(header: str, cells: np.ndarray) -> bool:
    """Whether a column is words: all of it, or any of it under a header such as Remarks."""
    if cells.dtype != object:
        return is_remarks_header(header) and bool(np.isnan(cells).all())
    typed = (as_text(cell) for cell in cells)
    if is_remarks_header(header):
        return not all(re.fullmatch(r"[-+\d.,eE\s]+", text) for text in typed)
    filled = False
    for text in filter(None, typed):
        if _NUMERIC.match(text) or _FAILED_NUMBER.match(text) or not any(map(str.isalpha, text)):
            return False
        filled = True
    return filled


def drop_units_row(sheet: Sheet, units: Mapping[int, str], currency: str, found: Findings) -> None:
    """Take off a first row that states units, which have to be ours. `units` are by column position."""
    if not len(sheet.rows) or any(sheet.columns[j].dtype != object for j in units):
        return
    typed = {j: _unbracketed(as_text(sheet.columns[j][0])) for j in units}
    if any(_NUMERIC.match(text) and not is_unit(text, units[j]) for j, text in typed.items()):
        return
    only_dashes = {as_text(cells[0]) for cells in sheet.columns[sheet.numbered :]} - {""} == {"-"}
    typed = {j: text for j, text in typed.items() if not is_unit(text, "")}
    # Any word could be a unit of fuel, so those columns do not tell a row of units from a row of data.
    telling = {
        j: text for j, text in typed.items() if units[j] != "fuel" and ("fuel" not in units[j] or "/" in text)
    }
    if not (only_dashes and units) and not any(
        is_unit(text, units[j], currency) or looks_like_unit(text) for j, text in telling.items()
    ):
        return
    for j, text in typed.items():
        check_unit(text, units[j], currency, sheet.where(0, sheet.header[j]), found)
    found.warn(sheet.where(0), "is taken as a row of units, and not as data")
    sheet.drop_first_row()


def _unbracketed(text: str) -> str:
    return text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]") else text


def check_unit(typed: str, ours: str, currency: str, where: str, found: Findings) -> None:
    if not (is_unit(typed, ours, currency) if ours else typed.strip() != "%"):
        wanted = ours.replace("$", currency or "currency") or "a plain number"
        found.refuse(where, f"the unit must be {wanted}, not {quoted(typed)}; convert the values")
    elif fuel := unit_of_fuel(typed, ours):
        first, place = found.fuel_unit = found.fuel_unit or (fuel, f"{where} is in {quoted(typed)}")
        if fuel != first:
            cause = f"is in {quoted(typed)}, but {place}; count the fuel in one unit in both"
            found.refuse(where, cause)
