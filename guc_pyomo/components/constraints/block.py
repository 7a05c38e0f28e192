"""The Pyomo block of each constraint. Its rows are indexed by the last period of their block."""

from collections import defaultdict
from math import floor, isnan, log10
from typing import Any

from pyomo.core import Block, Expression, NonNegativeReals, Param, Var, is_constant, value

from guc_pyomo.components.connections import Connections
from guc_pyomo.components.constraints.spans import Span, finite_limits, spans_of
from guc_pyomo.components.constraints.terms import COUNTS, DeviceTerm, device_terms
from guc_pyomo.components.thermal.terms import unit_terms
from guc_pyomo.data.case import CaseData

_FAMILIES = {
    "reservoirs": "hydro",
    "storage": "storage",
    "renewables": "renewable",
    "demands": "demand",
    "links": "link",
    "markets": "market",
}
USUAL_SIZES = (1e-2, 1e3)
"""A constraint whose largest entry lies outside these is rescaled, so that solvers' tolerances suit it."""


def add_constraints(model: Any, case: CaseData, system: Connections) -> None:
    """Add `model.constraint`."""
    terms = defaultdict[str, list[DeviceTerm]](list)
    spans = spans_of(case)
    dt = case.period_hours
    for term in device_terms(case):
        terms[term.constraint].append(term)
    model.constraint = Block(case.names("constraints"))
    for name, hours, price in case.constraints[["hours", "price"]].itertuples():
        block = model.constraint[name]
        is_by_period = isnan(hours)
        amounts = _amounts(model, case, system, terms[name], 1.0 if is_by_period else dt)
        block.amount = Expression(model.periods, rule=lambda _, t, amounts=amounts: amounts[t - 1])
        block.scale = Param(initialize=_scale(model, case, system, terms[name]))
        _add_limits(block, spans[name], price * (dt if is_by_period else 1.0))


def _amounts(
    model: Any, case: CaseData, system: Connections, terms: list[DeviceTerm], hours: float
) -> list[Any]:
    """For each period, the sum of the terms, with each rate multiplied by `hours`."""
    weighted = []
    flows = defaultdict[str, dict[int, float]](lambda: defaultdict(float))

    def add(weight: float, by_period: str, series: list[Any]) -> None:
        factors = case.term_weights[by_period].tolist() if by_period else [1.0] * case.n_periods
        weighted.append(([weight * factor for factor in factors], series))

    for term in terms:
        weight = term.coefficient * (1.0 if term.variable in COUNTS else hours)
        if term.variable == "fuel":
            add(weight / case.period_hours, term.weights, unit_terms(system, model, case).fuel(term.device))
        elif term.table == "lines" and model.component("network") is None:
            flows[term.weights][term.device] += weight
        else:
            add(weight, term.weights, _series(model, case, system, term))
    for by_period, lines in flows.items():
        size = max(map(abs, lines.values())) or 1.0
        add(size, by_period, system.sum_of_flows(model, {line: w / size for line, w in lines.items()}))
    return [sum(w[t] * series[t] for w, series in weighted if w[t]) for t in range(case.n_periods)]


def _series(model: Any, case: CaseData, system: Connections, term: DeviceTerm) -> list[Any]:
    if term.table == "thermal" and term.variable == "power":
        return unit_terms(system, model, case).output(term.device)
    if term.table == "thermal":
        return list(unit_terms(system, model, case).variable(term.device, term.variable).values())
    name = getattr(case, term.table).index[term.device]
    if term.table == "lines":
        return [model.network.flow[name, t] for t in model.periods]
    return list(model.component(_FAMILIES[term.table])[name].component(term.variable).values())


def _scale(model: Any, case: CaseData, system: Connections, terms: list[DeviceTerm]) -> float:
    """How many of the constraint's own units make one unit of its rows."""
    sizes = [0.0]
    for term in terms:
        per_mw = 1.0
        if term.variable == "fuel":
            unit = unit_terms(system, model, case).units[term.device]
            per_mw = abs(unit.curve_linear) + (abs(unit.curve_fixed) + unit.startup_fuel) / max(
                unit.p_max, 1.0
            )
        sizes.append(term.largest(case) * per_mw)
    is_usual = not max(sizes) or USUAL_SIZES[0] <= max(sizes) <= USUAL_SIZES[1]
    return 1.0 if is_usual else 10.0 ** floor(log10(max(sizes)))


def _add_limits(block: Any, spans: list[Span], price: float) -> None:
    """`price` is that of a unit of violation in one span, and NaN if the limits are hard."""
    by_last = {span.last: span for span in spans}
    scale = value(block.scale)
    block.total = Expression(
        list(by_last), rule=lambda b, last: sum(b.amount[t] for t in range(by_last[last].first, last + 1))
    )
    block.violation = Var([] if isnan(price) else list(by_last), within=NonNegativeReals)
    block.nothing = Var(bounds=(0, 0))  # keeps a row with no other variable a valid constraint

    def slack(last: int) -> Any:
        if not isnan(price):
            return block.violation[last]
        return block.nothing if is_constant(block.amount[last].expr) else 0.0

    lower, upper = finite_limits(spans)
    block.lower = Param(list(lower), initialize=lower, mutable=True)
    block.upper = Param(list(upper), initialize=upper, mutable=True)

    @block.Constraint(list(lower))
    def at_least(b: Any, last: int) -> Any:
        return b.total[last] / scale + slack(last) >= (1 / scale) * b.lower[last]

    @block.Constraint(list(upper))
    def at_most(b: Any, last: int) -> Any:
        return b.total[last] / scale - slack(last) <= (1 / scale) * b.upper[last]

    block.cost = Expression(expr=sum(price * scale * violation for violation in block.violation.values()))


def set_violations(block: Any) -> None:
    """Give the block's own variables the least values that the other variables' values allow."""
    block.nothing.set_value(0.0)
    for last, violation in block.violation.items():
        violation.set_value(0.0)
        slacks = [rows[last].slack() for rows in (block.at_least, block.at_most) if last in rows]
        violation.set_value(max(0.0, -min(slacks, default=0.0)))
