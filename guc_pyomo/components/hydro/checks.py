"""Checks of the hydro tables that span cells."""

import numpy as np

from guc_pyomo.components.levels import check_levels
from guc_pyomo.tables import limits, rules
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.records import Table
from guc_pyomo.tables.spelling import Names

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


def _make_whole(table: Table, column: str, cause: str) -> None:
    table.refuse(table[column] % 1 > 0, column, lambda _: cause)
    table.values[column] = np.nan_to_num(table[column]).astype(int)
