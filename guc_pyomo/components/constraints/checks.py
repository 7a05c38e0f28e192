"""Checks of the tables `constraints` and `constraint_terms` that span cells."""

import numpy as np

from guc_pyomo.components.constraints.spans import block_length
from guc_pyomo.components.constraints.terms import BURNT, VARIABLES, covered
from guc_pyomo.tables import rules
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.spelling import Names


def check_limits(reading: Reading) -> None:
    table = reading["constraints"]
    dt = reading.settings["period_hours"] or 1.0
    reading.ordered("constraints", "lower", "upper")
    lower, upper = reading.values("constraints", "lower"), reading.values("constraints", "upper")
    if not reading.found.problems:
        has_none = np.isnan(lower).all(axis=1) & np.isnan(upper).all(axis=1)
        table.refuse(has_none, "upper", lambda _: "the constraint has neither a lower nor an upper limit")
    if reading.is_sound("constraint_terms"):
        has_no_term = ~np.isin(table.keys, reading["constraint_terms"].keys) & (table.keys != "")
        table.refuse(has_no_term, "", lambda _: "the constraint has no row in constraint_terms")
    hours = table["hours"]
    elapsed = table["hours_elapsed"]
    table.refuse(hours == 0, "hours", lambda _: "is 0; leave it blank for a limit in each period")
    for column in ("hours", "hours_elapsed"):
        periods = np.where(np.isfinite(table[column]), table[column], 0) / dt
        is_odd = np.abs(periods - periods.round()) > 1e-6 * periods
        table.refuse(is_odd, column, lambda _: f"is not a whole number of periods of {dt:g} h")
    table.refuse(elapsed >= hours, "hours_elapsed", lambda _: "has to be less than hours")
    for column in ("hours_elapsed", "used"):
        is_stated = np.isnan(hours) & (np.nan_to_num(table[column]) != 0)
        table.refuse(is_stated, column, lambda _: "applies to a block, but the constraint has no hours")
    if not reading.found.problems:
        _refuse_empty_blocks(reading, lower, upper, dt)


def _refuse_empty_blocks(reading: Reading, lower: np.ndarray, upper: np.ndarray, dt: float) -> None:
    """A block takes the tightest limits of its periods, and those could contradict each other."""
    table = reading["constraints"]
    count = reading.n_periods
    if lower.shape[1] == 1 or upper.shape[1] == 1:
        return
    for i in np.flatnonzero(~np.isnan(table["hours"])).tolist():
        elapsed = round(table["hours_elapsed"][i] / dt)
        firsts = np.arange(-elapsed, count, block_length(table["hours"][i], elapsed, count, dt)).clip(0)
        for first in firsts[np.fmax.reduceat(lower[i], firsts) > np.fmin.reduceat(upper[i], firsts)][:1]:
            cause = f"in the block from period {first + 1}, one period's lower is above another's upper"
            reading.found.refuse(table.where(i), cause)


def check_terms(reading: Reading) -> None:
    terms = reading["constraint_terms"]
    rules.resolve(terms, "table", Names(VARIABLES), f"table ({', '.join(VARIABLES)})")
    names = {table: Names(reading[table].keys) for table in set(terms["table"]) & set(VARIABLES)}
    for row, table in enumerate(terms["table"]):
        if (
            table in names
            and reading.is_sound(table)
            and (fault := _resolve_term(reading, row, names[table]))
        ):
            reading.found.refuse(terms.where(row, fault[0]), fault[1])
    for table in sorted(set(terms["table"][terms["category"] != ""]) & names.keys()):
        if "category" in reading[table].values:
            rules.warn_of_spellings(reading[table], "category", "category")
    if "term_weights" not in reading.unread:
        given = reading.series.get("term_weights")
        rules.resolve(terms, "weights", Names(given.values if given else ()), "column of term_weights")


def _resolve_term(reading: Reading, row: int, devices: Names) -> tuple[str, str] | None:
    """Give a term's names their own spelling. Returns the column and the cause of its first fault."""
    terms = reading["constraint_terms"]
    table, typed, device, category = (
        terms[name][row] for name in ("table", "variable", "device", "category")
    )
    if typed and not (variable := Names(VARIABLES[table]).find(typed)):
        return (
            "variable",
            f"{quoted(typed)} is not a variable of {table}, which has {', '.join(VARIABLES[table])}",
        )
    terms["variable"][row] = variable if typed else ""
    if not devices.exact:
        return "table", f"the case has no {table}"
    if terms["variable"][row] in BURNT and "fuel" not in reading["thermal"].values:
        return "variable", f"{typed} needs the table fuels, which the case does not have"
    if device and category:
        return "category", "a term covers one device or one category, so leave one of the two blank"
    if device:
        if not (name := devices.find(device)):
            return "device", f"{quoted(device)} is not a name in {table}{devices.hint(device)}"
        terms["device"][row] = name
    elif category:
        categories = Names(filter(None, reading[table].values.get("category", ())))
        if not (name := categories.find(category)):
            return (
                "category",
                f"no row of {table} has the category {quoted(category)}{categories.hint(category)}",
            )
        terms["category"][row] = name
    if (
        terms["variable"][row] in BURNT
        and table == "thermal"
        and not reading["thermal"]["fuel"][_units(reading, row)].any()
    ):
        return "variable", "none of the units that the term covers names a fuel"
    return None


def _units(reading: Reading, row: int) -> np.ndarray:
    """[unit]: whether a term on `thermal` or on `fuels` covers it."""
    terms = reading["constraint_terms"]
    units = reading["thermal"]
    device = terms["device"][row]
    category = terms["category"][row]
    if terms["table"][row] == "thermal":
        return covered(units.keys, units["category"], device, category)
    return np.asarray(units["fuel"] == device if device else units["fuel"] != "")
