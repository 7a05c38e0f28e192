"""One section of a JSON file, such as Generators, read a key at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from guc_pyomo.case.assemble import Draft
from guc_pyomo.interop.drafting import Devices
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.spelling import Names

REQUIRED: Any = object()


class JsonSection(Devices):
    """A null is a key left out. A fault is noted and reading goes on, so that all are heard at once."""

    def __init__(self, draft: Draft, source: str, entries: Any, n_periods: int) -> None:
        entries = {} if entries is None else entries
        if not isinstance(entries, dict) or not all(isinstance(entry, dict) for entry in entries.values()):
            raise CaseError(f"{source}: must be an object, with an object for each name")
        limits.hold(source, "names", len(entries), limits.NAMES)
        limits.hold(source, "periods x devices", len(entries) * n_periods, limits.CELLS)
        super().__init__(draft, source, list(entries))
        self.entries: list[Mapping[str, Any]] = list(entries.values())
        self.n_periods = n_periods
        self.known: set[str] = set()

    def raw(self, key: str, default: Any = REQUIRED) -> list[Any]:
        self.known.add(key)
        values = [entry.get(key) for entry in self.entries]
        if default is REQUIRED:
            self.refuse(np.array([value is None for value in values]), f"{quoted(key)} is missing")
            return values
        return [default if value is None else value for value in values]

    def texts(self, key: str, default: Any = REQUIRED) -> list[str]:
        values = self.raw(key, default)
        wrong = [not isinstance(value, str | None) for value in values]
        self.refuse(np.array(wrong), f"{quoted(key)} must be text")
        return [value if isinstance(value, str) else "" for value in values]

    def lists(self, key: str, default: Any = REQUIRED) -> list[list[Any]]:
        values = self.raw(key, default)
        wrong = [not isinstance(value, list | None) for value in values]
        self.refuse(np.array(wrong), f"{quoted(key)} must be a list")
        return [value if isinstance(value, list) else [] for value in values]

    def numbers(self, key: str, default: Any = REQUIRED) -> np.ndarray:
        """[device]."""
        values = self.raw(key, default)
        wrong = [value is not None and not is_number(value) for value in values]
        self.refuse(np.array(wrong), f"{quoted(key)} must be a finite number")
        return np.array([value if is_number(value) else np.nan for value in values], dtype=float)

    def series(self, key: str, default: Any = REQUIRED) -> np.ndarray:
        """[device, period]. True and false are 1 and 0."""
        values = np.full((len(self.names), self.n_periods), np.nan)
        wrong = np.zeros(len(values), dtype=bool)
        for row, value in enumerate(self.raw(key, default)):
            if self.is_series(value):
                values[row] = value
            else:
                wrong[row] = value is not None
        self.refuse(
            wrong, f"{quoted(key)} must be one value, or a list of {self.n_periods}: one for each period"
        )
        return values

    def fixed(self, key: str, default: Any = REQUIRED) -> np.ndarray:
        """[device]: a key that may change by period there, but not here."""
        return self.constant(quoted(key), self.series(key, default))

    def is_series(self, value: Any) -> bool:
        if isinstance(value, list):
            return len(value) == self.n_periods and all(map(is_number, value))
        return is_number(value)

    def finish(self, *unused: str) -> None:
        """Warn of each key that was not read, but for those known to mean nothing to the model."""
        given = {key for entry in self.entries for key, value in entry.items() if value is not None}
        for key in sorted(given - self.known - set(unused)):
            near = Names(self.known).nearest(key, 0.85)
            hint = f"; did you mean {quoted(near)}?" if near else ""
            has_key = np.array([entry.get(key) is not None for entry in self.entries])
            self.warn(has_key, f"the unknown key {quoted(key)} was not read{hint}")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) <= limits.MAGNITUDE
