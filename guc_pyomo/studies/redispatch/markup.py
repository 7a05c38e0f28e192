"""The markup on each MWh that is moved, as priced constraints that hold each device at the market's power."""

from collections.abc import Mapping
from math import inf
from numbers import Real

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.component import Component
from guc_pyomo.components.constraints.terms import VARIABLES
from guc_pyomo.components.registry import present
from guc_pyomo.results import Result
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.long import wide_array
from guc_pyomo.tables.spelling import Names

Markup = float | Mapping[str, float]
PREFIX = "redispatch markup "
"""The names of the constraints begin so."""
AT_LIMIT = 1e-6
"""MW. A device that is this near to a limit cannot be moved past it."""


def movable(case: Case) -> list[Component]:
    """Return the components whose devices give or take power. Lines and links only carry it."""
    return [component for component in present(case) if component.injection and case.has(component.table)]


def markups_by_table(case: Case, markup: Markup) -> dict[str, float]:
    """Return the markup of each table of devices that has one. Raises ValueError if one cannot be used."""
    tables = [component.table for component in movable(case)]
    given = dict(markup) if isinstance(markup, Mapping) else dict.fromkeys(tables, markup)
    for table, price in given.items() if isinstance(markup, Mapping) else [("", markup)]:
        if not (isinstance(price, Real) and 0 <= price < inf):
            raise ValueError(f"markup must be an amount of 0 or more for each MWh, not {price!r}")
        if table and table not in tables:
            known = f"those of this case are {', '.join(tables)}"
            raise ValueError(
                f"markup: {quoted(table)} has no devices to move; {known}{Names(tables).hint(table)}"
            )
    for table in (table for table, price in given.items() if price and table not in VARIABLES):
        raise ValueError(f"markup: cannot be put on the registered component {table}; give it by table")
    return {table: float(price) for table, price in given.items() if price}


def with_markups(case: Case, market: Result, markups: Mapping[str, float]) -> Case:
    """Return the case in which each device pays its markup for straying from the market's schedule."""
    rows = []
    terms = []
    limits: dict[str, dict[str, np.ndarray]] = {"lower": {}, "upper": {}}
    for component in (each for each in movable(case) if each.table in markups):
        devices = getattr(case, component.table).index
        schedule = getattr(market, component.output)
        coefficients = {
            name: np.full(len(devices), float(sign)) for name, sign in component.injection.items()
        }
        if component.table == "reservoirs":
            coefficients["pump"] = -np.nan_to_num(case.column("reservoirs", "pump_power"))
        power = np.zeros((len(devices), case.n_periods))
        for variable, factors in coefficients.items():
            power += factors[:, None] * wide_array(schedule, component.key, devices, variable, case.n_periods)
        can_fall, can_rise = _directions(case, component, power)
        for i in np.flatnonzero((can_fall | can_rise).any(axis=1)).tolist():
            name = f"{PREFIX}{component.table} {i + 1}"
            rows.append({"name": name, "price": markups[component.table]})
            limits["lower"][name] = np.where(can_fall[i], power[i], np.nan)
            limits["upper"][name] = np.where(can_rise[i], power[i], np.nan)
            term = {"constraint": name, "table": component.table, "device": devices[i]}
            terms += [
                term | {"variable": v, "coefficient": own[i]} for v, own in coefficients.items() if own[i]
            ]
    if not rows:
        return case
    changes = {
        "constraints": [*case.constraints.reset_index().to_dict("records"), *rows],
        "constraint_terms": [*case.constraint_terms.to_dict("records"), *terms],
    }
    by_period = {
        f"constraints_{side}": getattr(case, f"constraints_{side}").join(pd.DataFrame(own, case.load.index))
        for side, own in limits.items()
    }
    return case.replace(**changes, **by_period)


def _directions(case: Case, component: Component, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [device, period]: whether the power can fall, and whether it can rise. Only those need a row."""
    anywhere = np.ones(power.shape, bool)
    if component.table == "renewables":
        least, most = component.ranges(case)
        return power > least + AT_LIMIT, power < most - AT_LIMIT
    if component.table == "thermal" and not case.has_built_in("trajectories"):
        is_held_off = case.values("thermal", "commitment") == 0
        return power > AT_LIMIT, ~is_held_off & (power < case.values("thermal", "p_max") - AT_LIMIT)
    return anywhere, anywhere
