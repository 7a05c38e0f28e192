"""The terms of the constraints: which variables there are, and which devices a term covers."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData

VARIABLES = {
    "thermal": ("power", "on", "start", "stop", "reserve_up", "reserve_down", "fuel", "co2"),
    "fuels": ("fuel", "co2"),
    "reservoirs": ("power", "discharge", "spill", "pump", "volume"),
    "storage": ("charge", "discharge", "spill", "energy"),
    "renewables": ("power",),
    "demands": ("power",),
    "links": ("flow",),
    "lines": ("flow",),
    "markets": ("bought", "sold"),
}
COUNTS = ("start", "stop")
"""The variables that count events. All the others are rates, which a block multiplies by a period's hours."""
BURNT = ("fuel", "co2")


class DeviceTerm(NamedTuple):
    """One device's part of a constraint. Terms on fuels and on CO2 are restated on the units' fuel."""

    constraint: str
    table: str
    variable: str
    device: int
    coefficient: float
    weights: str
    """The column of `term_weights` that multiplies the coefficient in each period, if there is one."""

    def largest(self, case: CaseData) -> float:
        """The largest size that the coefficient has in any period."""
        return abs(self.coefficient) * (case.term_weights[self.weights].abs().max() if self.weights else 1.0)


def covered(names: np.ndarray, categories: np.ndarray | None, device: str, category: str) -> np.ndarray:
    """[device]: whether a term with this device and category covers it."""
    if device:
        return np.asarray(names == device)
    return (
        np.asarray(categories == category)
        if category and categories is not None
        else np.full(len(names), not category)
    )


def device_terms(case: CaseData) -> Iterator[DeviceTerm]:
    if not case.has_constraints:
        return
    tables = dict.fromkeys(case.constraint_terms["table"])
    names = {table: getattr(case, table).index.to_numpy() for table in tables}
    categories = {table: case.column(table, "category") for table in tables if table != "fuels"}
    columns = ["constraint", "table", "variable", "device", "category", "coefficient", "weights"]
    for name, table, variable, device, category, coefficient, by_period in case.constraint_terms[
        columns
    ].to_numpy():
        weights = coefficient * covered(names[table], categories.get(table), device, category)
        if variable in BURNT:
            fuel = case.fuels.index.get_indexer(pd.Index(case.thermal["fuel"]))
            rates = case.column("fuels", "co2")[fuel] if variable == "co2" else 1.0
            weights = (fuel >= 0) * rates * (weights[fuel] if table == "fuels" else weights)
            table = "thermal"
            variable = "fuel"
        for i in np.flatnonzero(weights).tolist():
            yield DeviceTerm(name, table, variable, i, float(weights[i]), by_period)


def units_with_limited_fuel(case: CaseData) -> np.ndarray:
    """[unit]: whether some constraint has a term on its fuel or its CO2."""
    is_limited = np.zeros(len(case.thermal), bool)
    if case.has_fuels:
        is_limited[[term.device for term in device_terms(case) if term.variable == "fuel"]] = True
    return is_limited


def reward_for_fuel(case: CaseData) -> np.ndarray:
    """[unit, period]: the most that one more unit of its fuel could save in constraints' penalties.

    A lower limit on fuel rewards it, and so does an upper limit with a negative coefficient. The reward of a
    hard limit is infinite.
    """
    rewards = np.zeros((len(case.thermal), case.n_periods))
    if not (case.has_fuels and case.has_constraints):
        return rewards
    weights = defaultdict[tuple[str, int], np.ndarray](lambda: np.zeros(case.n_periods))
    for term in device_terms(case):
        if term.variable == "fuel":
            factors = case.term_weights[term.weights].to_numpy() if term.weights else 1.0
            weights[term.constraint, term.device] += term.coefficient * factors
    has_lower = ~np.isnan(case.values("constraints", "lower")).all(axis=1)
    has_upper = ~np.isnan(case.values("constraints", "upper")).all(axis=1)
    prices = np.nan_to_num(case.column("constraints", "price"), nan=np.inf)
    number = {name: k for k, name in enumerate(case.names("constraints"))}
    for (name, unit), weight in weights.items():
        k = number[name]
        is_rewarded = ((weight > 0) & has_lower[k]) | ((weight < 0) & has_upper[k])
        rewards[unit, is_rewarded] += prices[k] * np.abs(weight[is_rewarded])
    return rewards
