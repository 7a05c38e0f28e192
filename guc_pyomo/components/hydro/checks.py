"""Checks of the hydro tables that span cells."""

import numpy as np

from guc_pyomo.components.levels import check_levels
from guc_pyomo.data.case import CaseData
from guc_pyomo.tables import limits, rules
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.records import Table
from guc_pyomo.tables.spelling import Names

WATER_POWER = 0.00981
"""The MW of 1 m3/s that falls by 1 m."""
CURVES = ("forebay", "tailrace")
EXPONENTS = ("discharge_exponent", "volume_exponent", "spill_exponent")


def check_reservoirs(reading: Reading) -> None:
    plants, curves, terms, past = (
        reading[t] for t in ("reservoirs", "head_curves", "production", "past_releases")
    )
    rules.refuse_totals(plants, "p_max")
    check_levels(reading, "reservoirs", "volume")
    reading.ordered("reservoirs", "discharge_min", "discharge_max")
    reading.ordered("reservoirs", "release_min", "release_max")
    rules.refuse_loops(plants, "downstream", "the cascade")

    rules.resolve(curves, "curve", Names(CURVES), "curve (forebay or tailrace)")
    rules.refuse_repeats(curves, ("reservoir", "curve"), "the plant has two {1} curves")

    degree = np.sum([terms[column] for column in EXPONENTS], axis=0)
    terms.refuse(
        degree > limits.DEGREE,
        "",
        lambda i: f"a term of degree {degree[i]:g} is past the limit of {limits.DEGREE}",
    )
    for column in EXPONENTS:
        _make_whole(terms, column, "an exponent must be a whole number")

    past.refuse(
        past["periods_before"] == 0, "periods_before", lambda _: "is 0; the period before period 1 is 1"
    )
    rules.refuse_repeats(past, ("reservoir", "periods_before"), "the reservoir has two rows for this period")
    _make_whole(past, "periods_before", "must be a whole number")


def warn_of_free_energy(case: CaseData, found: Findings) -> None:
    """Two slips of unit let a plant give more energy than its water has."""
    plants = case.reservoirs
    has_terms = plants.index.isin(case.production["reservoir"])
    has_head = plants.index.isin(case.head_curves["reservoir"]) & ~has_terms
    pumps = (case.values("reservoirs", "pump_max") > 0).any(axis=1) & ~has_head & ~has_terms
    for name in plants.index[pumps & (plants["pump_power"] < plants["productivity"])]:
        cause = "pump_power is below productivity, so pumping and then generating makes energy from nothing"
        found.warn(f"reservoir {quoted(name)}", f"{cause}; both are in MW per m3/s")
    for name in plants.index[has_head & (plants["productivity"] > 1.02 * WATER_POWER)]:
        cause = f"productivity is above {WATER_POWER}, which is an efficiency of 100%"
        found.warn(f"reservoir {quoted(name)}", f"{cause}; with head curves it is per metre of head")


def _make_whole(table: Table, column: str, cause: str) -> None:
    table.refuse(table[column] % 1 > 0, column, lambda _: cause)
    table.values[column] = np.nan_to_num(table[column]).astype(int)
