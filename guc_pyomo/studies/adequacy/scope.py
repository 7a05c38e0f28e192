"""What the simpler levels of detail leave out of a case. Each such thing is refused or warned of by name."""

import numpy as np

from guc_pyomo.case import Case, CaseError
from guc_pyomo.components.constraints.terms import device_terms
from guc_pyomo.components.registry import outside_components
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.wording import some

DISPATCHED = {
    ("thermal", "power"),
    ("renewables", "power"),
    ("markets", "bought"),
    ("markets", "sold"),
    ("demands", "power"),
    ("storage", "charge"),
    ("storage", "discharge"),
    ("reservoirs", "power"),
    ("links", "flow"),
    ("lines", "flow"),
}
"""The variables that a constraint may have at the `dispatch` level."""


def dispatched_constraints(case: Case) -> list[str]:
    """Return the constraints that the `dispatch` level keeps.

    Those hold in each period alone, and have only variables of `DISPATCHED`. They are hard, or else missing
    them costs no less than the case's `shed_price`.
    """
    if not case.has_constraints:
        return []
    others = {term.constraint for term in device_terms(case) if (term.table, term.variable) not in DISPATCHED}
    is_firm = ~(case.constraints["price"] < (case.shed_price or np.inf))
    by_period = case.constraints.index[case.constraints["hours"].isna() & is_firm]
    return [name for name in by_period if name not in others]


def outside_tables(case: Case) -> list[str]:
    """Return the case's tables of devices that a modeler's own components state."""
    return [component.table for component in outside_components() if case.has(component.table)]


def check_scope(case: Case, detail: str) -> list[str]:
    """Raise CaseError for what this level of detail cannot model. Returns warnings of what it simplifies."""
    if detail == "commitment":
        return []
    cannot = f'detail "{detail}" cannot model'
    problems = [f'{table}: {cannot} devices of your own; use "commitment"' for table in outside_tables(case)]
    warnings = []
    if detail == "exact":
        problems += [
            f'{table}: {cannot} stored energy ({_listed(case.names(table))}); use "dispatch", or drop them'
            for table in ("storage", "reservoirs")
            if case.has(table)
        ]
        if case.has_network:
            warnings.append(f"{cannot} the network, so its lines and links are left out, and it is one node")
    else:
        problems += _problems_of_links(case)
        warnings += _warnings_of_dispatch(case)
    if case.has_constraints:
        left_out = case.constraints.drop(dispatched_constraints(case) if detail == "dispatch" else [])
        is_hard = left_out["price"].isna()
        if is_hard.any():
            advice = 'use "commitment", or give a limit a price if it may be missed to serve load'
            problems.append(f"constraints: {cannot} {_listed(left_out.index[is_hard].tolist())}; {advice}")
        if not is_hard.all():
            names = _listed(left_out.index[~is_hard].tolist())
            warnings.append(
                f'constraints: detail "{detail}" leaves out {names}, since a limit with a price may be missed'
            )
    if problems:
        raise CaseError(problems)
    return warnings


def _problems_of_links(case: Case) -> list[str]:
    gains = (case.values("links", "efficiency") > 1) & (case.values("links", "flow_min") < 0)
    names = case.links.index[np.flatnonzero(gains.any(axis=1))]
    cause = 'runs both ways with an efficiency above 1, which detail "dispatch" cannot model'
    return [f"links: {quoted(name)} {cause}" for name in names]


def _warnings_of_dispatch(case: Case) -> list[str]:
    warnings = []
    if case.n_minus_1 or case.has("contingencies"):
        warnings.append("contingencies: are not secured, since load is shed only for outages that happen")
    if case.losses and case.lines["resistance"].any():
        warnings.append(
            'losses: detail "dispatch" leaves them out; add them to the load, or use "commitment"'
        )
    if len(soft := case.lines.index[case.lines["overload_price"].notna()]):
        warnings.append(f"lines: {_listed(soft.tolist())} have an overload_price, but are never overloaded")
    if curved := list(dict.fromkeys([*case.head_curves["reservoir"], *case.production["reservoir"]])):
        warnings.append(
            f"reservoirs: {_listed(curved)} give p_max / discharge_max for each m³/s, at any head"
        )
    return warnings


def _listed(names: list[str]) -> str:
    return some([quoted(name) for name in names], 3)
