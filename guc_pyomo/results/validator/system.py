"""The whole schedule: each kind of device, the balance at each bus, the reserves, and the stated cost."""

import math

import numpy as np
import pandas as pd

from ...case import Case
from ..result import Result
from ..tables import SCHEDULE
from .audit import Audit, Validation, Violation, parameter
from .hydro import check_hydro
from .network import check_lines
from .thermal import check_thermal

_COST_TOLERANCE = 1e-6  # relative


def validate(case: Case, result: Result) -> Validation:
    """Check a schedule against every limit of the case, and work out its cost under the exact model.

    The result's own `cost` and `lower_bound` are checked too, where it states them. Edits to a Pyomo
    model are unknown here: the schedule is judged by the case alone.
    """
    if all(getattr(result, table).empty for table in SCHEDULE):
        return Validation(
            math.nan, [Violation("no_schedule", "", None, math.nan, "the result has no schedule")]
        )
    violations: list[Violation] = []

    def audit(names: pd.Index | list[str]) -> Audit:
        return Audit(names, case.n_periods, violations)

    with np.errstate(invalid="ignore", over="ignore"):
        thermal, up, down, fuel = check_thermal(case, result.thermal, audit(case.thermal.index))
        renewable, energy = _check_renewables(case, result.renewables, audit(case.renewables.index))
        hydro, pumping, water = check_hydro(case, result.hydro, audit(case.reservoirs.index))
        supply, losses = check_lines(case, result.lines, audit(case.lines.index))
        for devices, power in (
            (case.thermal, thermal),
            (case.renewables, renewable),
            (case.reservoirs, hydro - pumping),
        ):
            if case.has_network:
                np.add.at(supply, pd.Index(case.bus_names).get_indexer(pd.Index(devices["bus"])), power)
            else:
                supply += power.sum(axis=0)
        shedding = _check_buses(case, result.buses, audit(case.bus_names), supply)
        offered = {
            "up": up.sum(axis=0) + (parameter(case.reservoirs, "p_max") - hydro).sum(axis=0),
            "down": down.sum(axis=0) + hydro.sum(axis=0),
        }
        for way, reserve in offered.items():
            required = case.reserves[way].to_numpy()
            short = (required > 0) * (required - reserve)
            audit([""]).limit(f"system_reserve_{way}", short[None], f"the {way} reserve is short")
    cost = fuel + energy + water + losses + shedding
    violations.sort(key=lambda violation: violation.period or 0)
    return Validation(cost, violations + _check_summary(result, cost))


def _check_renewables(case: Case, schedule: pd.DataFrame, audit: Audit) -> tuple[np.ndarray, float]:
    (power,) = audit.arrays(schedule, "renewables", "unit", ("power",))
    least, most = (
        frame[case.renewables.index].to_numpy().T for frame in (case.renewable_min, case.renewable_max)
    )
    audit.limit("renewable_min", least - power, "power is below renewable_min")
    audit.limit("renewable_max", power - most, "power exceeds renewable_max")
    return power, float(case.period_hours * (parameter(case.renewables, "cost") * power).sum())


def _check_buses(case: Case, schedule: pd.DataFrame, audit: Audit, supply: np.ndarray) -> float:
    stated, shed = audit.arrays(schedule, "buses", "bus", ("load", "shed"))
    load = case.bus_load.to_numpy().T
    audit.limit("load", np.abs(stated - load), "load differs from the case's")
    audit.limit("shed", -shed, "shed is below 0")
    if case.shed_price is None:
        audit.limit("shed", shed, "the case has no shed_price, but load is shed")
    else:
        audit.limit("shed", shed - np.maximum(load, 0), "shed exceeds the load")
    audit.limit("balance", load - shed - supply, "supply falls short of load")
    audit.limit("balance", supply + shed - load, "supply exceeds load")
    return float(case.period_hours * (case.shed_price or 0) * shed.sum())


def _check_summary(result: Result, cost: float) -> list[Violation]:
    slack = _COST_TOLERANCE * max(abs(cost), 1)
    violations = []
    if result.cost is not None and (error := abs(result.cost - cost)) > slack:
        cause = f"the stated cost is {result.cost:.10g}, but the schedule costs {cost:.10g}"
        violations.append(Violation("cost", "", None, error, cause))
    if result.lower_bound is not None and (excess := result.lower_bound - cost) > slack:
        cause = f"the lower bound {result.lower_bound:.10g} exceeds the schedule's cost {cost:.10g}"
        violations.append(Violation("lower_bound", "", None, excess, cause))
    return violations
