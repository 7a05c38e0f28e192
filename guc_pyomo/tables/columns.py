"""Whole columns: raw cells in, typed arrays out, and each bad cell reported at its place."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from guc_pyomo.tables import limits
from guc_pyomo.tables.cells import BadCell, as_flag, as_number, as_text, is_blank, name_fault
from guc_pyomo.tables.errors import Findings
from guc_pyomo.tables.schema import Column

Place = Callable[[int], str]
_REQUIRED = "is blank, but a value is required"


def read_numbers(cells: np.ndarray, column: Column, mark: str, place: Place, found: Findings) -> np.ndarray:
    """Floats with the default filled in. A refused cell is NaN, so that no later check repeats the fault."""
    if word := column.word_for_infinity:
        is_word = np.array([as_text(cell).lower() == word or cell == np.inf for cell in cells], dtype=bool)
        numbers = cells.astype(object)
        numbers[is_word] = None
        return np.where(
            is_word, np.inf, read_numbers(numbers, replace(column, word_for_infinity=""), mark, place, found)
        )
    advice = "" if column.required else "; a blank cell takes the default"
    unread = np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind in "fiu":
        values = cells.astype(float)
    else:
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            try:
                is_percentage = column.percent and isinstance(cell, str) and cell.rstrip().endswith("%")
                values[i] = (
                    as_number(cell.rstrip()[:-1], mark) / 100 if is_percentage else as_number(cell, mark)
                )
            except BadCell as error:
                found.refuse(place(i), str(error) + advice * str(error).endswith("number"))
                unread[i] = True
    lowest = -limits.MAGNITUDE if column.signed else 0.0
    highest = min(column.most, limits.MAGNITUDE)
    if ((values >= lowest) & (values <= highest)).all():
        return values
    blank = np.isnan(values) & ~unread
    for i in np.flatnonzero((values < lowest) | (values > highest)).tolist():
        if np.isinf(values[i]):
            found.refuse(place(i), f"{values[i]} is not a finite number{advice}")
        elif abs(values[i]) > limits.MAGNITUDE:
            found.refuse(place(i), f"{values[i]:g} is past the limit of {limits.MAGNITUDE:g}")
        elif values[i] > highest:
            found.refuse(place(i), f"{values[i]:.10g} is above {highest:g}")
        else:
            found.refuse(place(i), f"{values[i]:.10g} is negative")
        values[i] = np.nan
    if column.required:
        for i in np.flatnonzero(blank).tolist():
            found.refuse(place(i), _REQUIRED)
    values[blank] = column.default
    return values


def read_texts(cells: np.ndarray, column: Column, place: Place, found: Findings) -> np.ndarray:
    texts = ["" if type(cell) is str and not cell else as_text(cell) for cell in cells]
    faults = {text: fault for text in set(texts) if (fault := name_fault(text))}
    if column.required and "" in texts:
        faults[""] = _REQUIRED
    if faults:
        for i, text in enumerate(texts):
            if text in faults:
                found.refuse(place(i), faults[text])
    return np.array(texts, dtype=object)


def read_flags(cells: np.ndarray, place: Place, found: Findings) -> np.ndarray:
    """1 for yes, 0 for no and NaN for a blank."""
    if cells.dtype != object and ((cells == 0) | (cells == 1) | np.isnan(cells)).all():
        return cells.astype(float)
    flags = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        try:
            flags[i] = np.nan if is_blank(cell) else as_flag(cell)
        except BadCell as error:
            found.refuse(place(i), str(error))
    return flags


def read_extra(cells: np.ndarray, mark: str) -> np.ndarray:
    """A column of the user's own: numbers if all its cells are, else text."""
    if cells.dtype != object:
        return cells.copy()
    try:
        return np.array([as_number(cell, mark) for cell in cells], dtype=float)
    except BadCell:
        return np.array([as_text(cell) for cell in cells], dtype=object)
