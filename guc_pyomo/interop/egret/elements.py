"""The elements of one type, such as the generators, that are in service."""

from typing import Any

import numpy as np

from guc_pyomo.case.assemble import Draft
from guc_pyomo.interop.json_section import REQUIRED, JsonSection
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import quoted

_RESULTS = (
    "pg qg pf qf pt qt pl ql va vm lmp commitment commitment_cost production_cost headroom rg fuel_consumed "
    "p_balance_violation p_load_shed pf_violation pf_price p_discharge p_charge state_of_charge "
    "operational_cost total_cost reserve_shortfall reserve_price"
)
_OF_AC_POWER_FLOW = (
    "mbase vg q_min q_max ramp_q q_load initial_q_output base_kv v_min v_max matpower_bustype "
    "charging_susceptance resistance angle_diff_min angle_diff_max rating_short_term "
    "reference_bus_angle q_load_mismatch_cost bs"
)
_LABELS = "id name description area zone owner fuel unit_type failure_rate branch_type in_service lazy"
_WITHOUT_EFFECT = f"{_RESULTS} {_OF_AC_POWER_FLOW} {_LABELS}".split()


def by_period(value: Any) -> Any:
    """A time series as the list of its values, and anything else as it is."""
    is_series = isinstance(value, dict) and value.get("data_type") == "time_series"
    return value.get("values") if is_series else value


class Elements(JsonSection):
    def __init__(self, draft: Draft, source: str, entries: Any, n_periods: int) -> None:
        if isinstance(entries, dict):
            entries = {
                name: entry
                for name, entry in entries.items()
                if not isinstance(entry, dict) or entry.get("in_service") in (None, True)
            }
        super().__init__(draft, source, entries, n_periods)

    def where(self, key: str, *values: Any) -> "Elements":
        """Those whose key has one of these values."""
        entries = {n: e for n, e in zip(self.names, self.entries, strict=True) if e.get(key) in values}
        part = Elements(self.draft, self.source, entries, self.n_periods)
        part.known.add(key)
        return part

    def series(self, key: str, default: Any = REQUIRED) -> np.ndarray:
        """[element, period]. A null is NaN, and so is a vast number, which stands for no limit."""
        values = np.full((len(self.names), self.n_periods), np.nan)
        wrong = np.zeros(len(values), dtype=bool)
        for row, given in enumerate(map(by_period, self.raw(key, default))):
            cells = given if isinstance(given, list) else [given] * self.n_periods
            wrong[row] = len(cells) != self.n_periods or not all(
                isinstance(c, int | float | None) for c in cells
            )
            if not wrong[row]:
                values[row] = [np.nan if c is None or abs(c) > limits.MAGNITUDE else c for c in cells]
        self.refuse(wrong, f"{quoted(key)} must be a number, or a time series of {self.n_periods} values")
        return values

    def labels(self, key: str) -> list[str]:
        """Names, which a file may give as numbers."""
        return ["" if value is None else str(value) for value in self.raw(key, None)]

    def finish(self, *unused: str) -> None:
        super().finish(*unused, *_WITHOUT_EFFECT)
