"""The elements of one type, such as the generators, that are in service."""

from typing import Any

import numpy as np

from guc_pyomo.case.assemble import Draft
from guc_pyomo.components.network.ac_columns import UNLIMITED
from guc_pyomo.interop.drafting import Devices, varies
from guc_pyomo.interop.json_section import REQUIRED, JsonSection
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import quoted

_RESULTS = (
    "pg qg pf qf pt qt pl ql va vm lmp commitment commitment_cost production_cost headroom rg fuel_consumed "
    "p_balance_violation p_load_shed pf_violation pf_price p_discharge p_charge state_of_charge "
    "operational_cost total_cost reserve_shortfall reserve_price reserve_supplied reg_provider"
)
_SERVICES = (
    "regulation_up regulation_down spinning_reserve non_spinning_reserve supplemental_reserve "
    "flexible_ramp_up flexible_ramp_down"
)
_OF_AC_POWER_FLOW = (
    "mbase vg ramp_q initial_q_output base_kv matpower_bustype rating_short_term "
    "reference_bus_angle q_load_mismatch_cost q_min q_max v_min v_max q_load bs "
    "charging_susceptance resistance angle_diff_min angle_diff_max"
)
_LABELS = "id name description area zone owner fuel unit_type failure_rate branch_type in_service lazy"
_WITHOUT_EFFECT = [
    *f"{_RESULTS} {_OF_AC_POWER_FLOW} {_LABELS}".split(),
    *(f"{name}_{result}" for name in _SERVICES.split() for result in ("supplied", "shortfall", "price")),
]


def by_period(value: Any) -> Any:
    """Return a time series as the list of its values, and anything else as it is."""
    is_series = isinstance(value, dict) and value.get("data_type") == "time_series"
    return value.get("values") if is_series else value


def _in_service(draft: Draft, source: str, entries: dict[str, Any]) -> dict[str, Any]:
    """Return the elements that Egret keeps. It takes `in_service` as Python takes a condition."""
    states = [
        entry.get("in_service", True) if isinstance(entry, dict) else True for entry in entries.values()
    ]
    everyone = Devices(draft, source, list(entries))
    is_null = np.array([state is None for state in states], dtype=bool)
    everyone.warn(is_null, 'an "in_service" of null leaves the element out, as in Egret')
    is_doubtful = np.array([_may_mean_out(state) for state in states], dtype=bool)
    everyone.warn(
        is_doubtful,
        'an "in_service" that is a text or a time series keeps the element in every period, as in Egret',
    )
    return {name: entry for (name, entry), state in zip(entries.items(), states, strict=True) if state}


def _may_mean_out(state: Any) -> bool:
    """Return whether a value that Python takes as true may have been meant as out of service."""
    values = by_period(state)
    if isinstance(values, list):
        return not all(values)
    return isinstance(state, str) and state.lower() not in ("", "true")


class Elements(JsonSection):
    def __init__(self, draft: Draft, source: str, entries: Any, n_periods: int) -> None:
        if isinstance(entries, dict):
            entries = _in_service(draft, source, entries)
        super().__init__(draft, source, entries, n_periods)

    def where(self, key: str, *values: Any) -> "Elements":
        """Return the elements whose key has one of these values."""
        entries = {n: e for n, e in zip(self.names, self.entries, strict=True) if e.get(key) in values}
        part = Elements(self.draft, self.source, None, self.n_periods)
        part.names = list(entries)
        part.entries = list(entries.values())
        part.known.add(key)
        return part

    def of_type(self, key: str, *types: str) -> "Elements":
        """Return the elements of these types. Egret passes over the others, which get a warning."""
        is_other = np.array([entry.get(key) not in types for entry in self.entries], dtype=bool)
        self.warn(is_other, f"one whose {quoted(key)} is not {' or '.join(types)} is left out, as in Egret")
        return self.where(key, *types)

    def has(self, key: str) -> np.ndarray:
        """[element]: whether it gives the key a value."""
        return np.array([value is not None for value in self.raw(key, None)], dtype=bool)

    def flags(self, key: str) -> np.ndarray:
        """[element]: a key that is true or false, and false by default."""
        values = self.raw(key, False)
        is_odd = np.array([value not in (True, False) for value in values], dtype=bool)
        self.warn(is_odd, f"{quoted(key)} is neither true nor false, and is taken as false")
        return np.array([value == 1 for value in values], dtype=bool)

    def series(self, key: str, default: Any = REQUIRED) -> np.ndarray:
        """[element, period]. A null is NaN, and so is a vast number, which stands for no limit."""
        values = np.full((len(self.names), self.n_periods), np.nan)
        is_wrong = np.zeros(len(values), dtype=bool)
        is_too_long = np.zeros(len(values), dtype=bool)
        for row, given in enumerate(map(by_period, self.raw(key, default))):
            cells = given if isinstance(given, list) else [given] * self.n_periods
            is_too_long[row] = len(cells) > self.n_periods
            cells = cells[: self.n_periods]
            if len(cells) == self.n_periods and all(isinstance(c, int | float | None) for c in cells):
                values[row] = [np.nan if c is None or abs(c) > limits.MAGNITUDE else c for c in cells]
            else:
                is_wrong[row] = True
        count = self.n_periods
        self.refuse(is_wrong, f"{quoted(key)} must be a number, or a time series of {count} values")
        self.warn(is_too_long, f"only the first {count} values of {quoted(key)} are read, as in Egret")
        return values

    def ac_limits(self, **keys: str) -> dict[str, np.ndarray]:
        """Return the AC limits whose keys are given, by column. A time series gives its tightest value."""
        columns = {}
        for column, key in keys.items():
            if self.has(key).any():
                values = self.series(key, None)
                self.warn(
                    varies(values),
                    f"{quoted(key)} changes by period; an AC dispatch takes its tightest value",
                )
                is_lower = column.endswith("_min")
                tightest = (np.fmax if is_lower else np.fmin).reduce(values, axis=1)
                is_vast = self.has(key) & np.isnan(tightest)
                columns[column] = np.where(is_vast, -UNLIMITED if is_lower else UNLIMITED, tightest)
        return columns

    def reactive_range(self) -> dict[str, np.ndarray]:
        return self.ac_limits(q_min="q_min", q_max="q_max")

    def labels(self, key: str) -> list[str]:
        """Names, which a file may give as numbers."""
        return ["" if value is None else str(value) for value in self.raw(key, None)]

    def finish(self, *unused: str) -> None:
        super().finish(*unused, *_WITHOUT_EFFECT)
