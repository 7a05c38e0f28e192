"""Single cells: text that stays as typed, yes and no, and numbers in the world's spellings."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import quoted

_FLAGS = {
    **dict.fromkeys(("yes", "y", "on", "true", "t", "1", "1.0", "1,0", "1.00", "1,00"), True),
    **dict.fromkeys(("no", "n", "off", "false", "f", "0", "0.0", "0,0", "0.00", "0,00", ""), False),
    # What Excel writes for TRUE and FALSE in other languages.
    **dict.fromkeys(("wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar"), False),
}
_INVISIBLE = "\ufeff\u200b"
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\ud800-\udfff\ufffe\uffff]")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACERS = " '\u00a0\u2009\u202f\u2019"


def _number_pattern(mark: str, grouper: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{grouper}{_SPACERS}][0-9]{{3}})+"
    in_lakhs = rf"[1-9][0-9]?(?:[{grouper}][0-9]{{2}})+[{grouper}][0-9]{{3}}"
    whole = rf"(?:[0-9]+|{grouped}|{in_lakhs})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACERS), ",": str.maketrans(",", ".", "." + _SPACERS)}


class BadCell(Exception):
    """A cell cannot be read; the argument says why."""


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, float) and math.isnan(cell))


def as_text(cell: Any) -> str:
    """A cell as a name. A spreadsheet holds the name 7 as the number 7.0."""
    if isinstance(cell, str):
        return str(cell).strip().strip(_INVISIBLE).strip()
    if is_blank(cell):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def name_fault(name: str) -> str | None:
    """Why `name` cannot be one, if it cannot."""
    if len(name) > limits.NAME_LENGTH:
        return f"{quoted(name)} is past the limit of {limits.NAME_LENGTH} characters"
    if _CONTROL.search(name):
        return f"{quoted(name)} holds a line break or control character"
    return None


def as_flag(cell: Any) -> bool:
    try:
        return _FLAGS[as_text(cell).casefold()]
    except KeyError:
        raise BadCell(f"{quoted(cell)} is neither yes nor no") from None


def decimal_mark(columns: Iterable[np.ndarray], point_by_default: bool) -> str:
    """The decimal mark that a table's numbers show, or "" if they show neither or both."""
    shown = set()
    for column in columns:
        if column.dtype == object:
            for text in {cell.strip() for cell in column if isinstance(cell, str)}:
                if "." in text or "," in text:
                    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_signed(text))]
                    if len(marks) == 1:
                        shown.add(marks[0])
    if len(shown) == 1:
        return shown.pop()
    return "?." if point_by_default and not shown else ""


def _signed(text: str) -> str:
    return text.replace("\u2212", "-")


def as_number(cell: Any, mark: str) -> float:
    """A cell as a number, NaN if blank. `mark` settles 1,234 and 1.234; "?." settles only the second."""
    if not isinstance(cell, str):
        if is_blank(cell):
            return math.nan
        if isinstance(cell, bool | np.bool_) or not isinstance(cell, numbers.Real | Decimal):
            raise BadCell(f"{quoted(cell)} is not a number")
        try:
            return float(cell)
        except (OverflowError, ValueError):
            return math.inf
    text = _signed(as_text(cell))
    if not text:
        return math.nan
    if _EITHER.fullmatch(text):
        if mark in _NUMBER:
            return float(text.translate(_TO_PLAIN[mark]))
        if mark == "?." and "." in text:
            return float(text)
        whole = re.sub("[.,]", "", text)
        fraction = text.replace(",", ".")
        raise BadCell(
            f"{quoted(text)} is ambiguous: it may be {whole} or the fraction {fraction}; write it without a "
            'thousands separator, or set decimal = "." or decimal = "," in case.toml'
        )
    for candidate, pattern in _NUMBER.items():
        if pattern.fullmatch(text):
            return float(text.translate(_TO_PLAIN[candidate]))
    if text.casefold().lstrip("+-") in ("nan", "inf", "infinity", "∞"):
        raise BadCell(f"{quoted(text)} is not a finite number")
    if text.startswith("="):
        raise BadCell(f"{quoted(text)} is a formula with no saved value; save the file from a spreadsheet")
    raise BadCell(f"{quoted(text)} is not a number")
