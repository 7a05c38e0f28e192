"""The limits and penalties of the constraints that a case states as data."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.audit import TOLERANCE, Audit, Ledger, Violation, otherwise
from guc_pyomo.validator.fuels import unit_use
from guc_pyomo.validator.plants import transitions_of

_IN_RESULT = {
    "thermal": ("thermal", "unit"),
    "reservoirs": ("hydro", "reservoir"),
    "storage": ("storage", "storage"),
    "renewables": ("renewables", "unit"),
    "demands": ("demands", "demand"),
    "links": ("links", "link"),
    "lines": ("lines", "line"),
    "markets": ("markets", "market"),
}
"""For each table of the case: the result's table, and its column of names."""


class BlockTotal(NamedTuple):
    """A constraint's sum in one period, or over one block of periods."""

    constraint: str
    first: int
    last: int
    value: float
    """With what the block had used before period 1."""
    violation: float
    is_cut_short: bool


def check_constraints(case: CaseData, audit: Audit) -> float:
    if not len(audit.names):
        return 0.0
    hours = audit.column("hours")[:, 0]
    prices = audit.column("price")[:, 0]
    penalties = np.zeros((len(hours), case.n_periods))
    amounts, sizes = sums(case, audit.ledger.result)
    for i, total in block_totals(case, amounts):
        if np.isnan(prices[i]):
            if total.violation > TOLERANCE["MW"] * sizes[i] + 1e-8 * abs(total.value):
                span = f" of periods {total.first} to {total.last}" * (total.first < total.last)
                cause = (
                    f"the sum{span} is {total.value:.10g}, which misses its limit by {total.violation:.6g}"
                )
                audit.violations.append(
                    Violation("constraint", total.constraint, total.first, total.violation, cause)
                )
        elif not (total.is_cut_short and audit.ledger.is_unfinished):
            per_unit = prices[i] * (case.period_hours if np.isnan(hours[i]) else 1.0)
            penalties[i, total.last - 1] = per_unit * total.violation
    return audit.charge("penalty", penalties)


def sums(case: CaseData, result: Any) -> tuple[np.ndarray, np.ndarray]:
    """[constraint, period]: its rate if it holds by period, and otherwise what the period adds to its block.

    The second array has, for each constraint, about the most that one MW adds to it.
    """
    ledger = Ledger(case, result)  # a ledger of its own, since the devices' checks report the same faults
    names = case.constraints.index
    dt = case.period_hours
    amounts = np.zeros((len(names), case.n_periods))
    sizes = np.zeros(len(names))

    @cache
    def rates(table: str, variable: str) -> tuple[np.ndarray, float]:
        return _rates(case, ledger, table, variable)

    has_blocks = ~np.isnan(case.constraints["hours"].to_numpy())
    columns = ["constraint", "table", "variable", "device", "category", "coefficient", "weights"]
    for name, table, variable, device, category, coefficient, weights in case.constraint_terms[
        columns
    ].to_numpy():
        coefficient = coefficient * (case.term_weights[weights].to_numpy() if weights else 1.0)
        i = names.get_loc(name)
        values, size = rates(table, variable)
        devices = getattr(case, table)
        rows = devices.index == device if device else np.ones(len(devices), bool)
        rows &= devices["category"].to_numpy() == category if category else True
        hours = dt if has_blocks[i] and variable not in ("start", "stop") else 1.0
        amounts[i] += coefficient * hours * values[rows].sum(axis=0)
        sizes[i] = max(sizes[i], np.abs(coefficient).max() * size)
    return amounts, sizes


def _rates(case: CaseData, ledger: Ledger, table: str, variable: str) -> tuple[np.ndarray, float]:
    """[device, period], and about how much of it goes with one MW."""
    if variable not in ("start", "stop", "fuel", "co2"):
        return Audit(ledger, table, *_IN_RESULT[table]).read(variable)[0], 1.0
    units = Audit(ledger, "thermal", *_IN_RESULT["thermal"])
    on, power = units.read("on", "power")
    use = unit_use(case, units, on > 0.5, power, transitions_of(case, units, on > 0.5))
    if variable in ("start", "stop"):
        return 1.0 * (use.starts if variable == "start" else use.stops), 1.0
    rates = getattr(use, variable) / case.period_hours
    size = float(np.nanmax(rates, initial=0.0) / max(np.nanmax(power, initial=0.0), 1.0))
    if table == "fuels":
        burners = case.thermal["fuel"].to_numpy()
        rates = np.array([rates[burners == fuel].sum(axis=0) for fuel in case.fuels.index])
    return rates, size


def block_totals(case: CaseData, amounts: np.ndarray) -> Iterator[tuple[int, BlockTotal]]:
    """Each block of each constraint, after the constraint's number."""
    audit = Audit(Ledger(case, None), "constraints")
    dt = case.period_hours
    count = case.n_periods
    lower, upper = (
        np.broadcast_to(otherwise(audit.values(side), blank), amounts.shape)
        for side, blank in (("lower", -np.inf), ("upper", np.inf))
    )
    for i, row in enumerate(case.constraints[["hours", "hours_elapsed", "used"]].to_dict("records")):
        hours = row["hours"]
        elapsed = round(row["hours_elapsed"] / dt)
        length = 1 if np.isnan(hours) else elapsed + count if np.isinf(hours) else round(hours / dt)
        for begin in range(-elapsed, count, length):
            span = slice(max(begin, 0), begin + length)
            share = min(1.0, (count - begin) / length)
            value = float(amounts[i, span].sum() + (row["used"] if begin <= 0 else 0.0))
            violation = max(share * lower[i, span].max() - value, value - upper[i, span].min(), 0.0)
            yield (
                i,
                BlockTotal(
                    audit.names[i], span.start + 1, min(span.stop, count), value, violation, share < 1
                ),
            )
