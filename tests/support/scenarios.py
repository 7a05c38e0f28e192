"""Random cases with scenarios, and their extensive form, stated independently for SCIP."""

import warnings
from contextlib import suppress
from itertools import groupby

import numpy as np
import pandas as pd
from pyscipopt import quicksum

import guc_pyomo as guc
from guc_pyomo.case.scenarios import series_of
from guc_pyomo.components.thermal.from_case import units_of
from tests.support.cases import random_case
from tests.support.reference import Statement, state_case
from tests.support.studies import random_study

VARIED = (
    "load",
    "reserves",
    "renewable_max",
    "inflows",
    "markets.price",
    "fuels.price",
    "thermal.cost_linear",
)


def shaken(case, rng, spread=0.15):
    """The case with other values in its series."""
    changes = {}
    for name, frame in series_of(case).items():
        if name in VARIED:
            low = 0 if name == "renewable_max" else -spread  # a renewable's minimum stays as it is
            changes[name] = frame * (1 + rng.uniform(low, spread, frame.shape))
    with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
        return case.replace(**changes)


def with_quick_units(case, rng):
    quick = (rng.random(len(case.thermal)) < 0.3) & (np.array([not unit.plant for unit in units_of(case)]))
    return case.replace(thermal=case.thermal.assign(quick_start=quick))


def random_scenarios(seed):
    """A third of the cases price no shedding, so that some have no commitment which suits every scenario."""
    rng = np.random.default_rng([seed, 28])
    with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
        case = random_case(seed) if seed % 3 == 0 else random_study(seed, plants=seed % 6 == 1)
        case = with_quick_units(case.replace(loss_price=0), rng)
        cases = {name: shaken(case, rng) for name in ("low", "1", "high")[: 2 + seed % 2]}
        return guc.scenarios.combine(cases, pd.Series(rng.uniform(1, 4, len(cases)), list(cases)).to_dict())


def with_trips(case, rng):
    """The case with one more outage of a unit that can be off in any period after the first."""
    units = case.thermal
    may_stop = ~units["must_run"] & ~(units["min_up"] > case.period_hours)
    may_stop &= ~units.index.isin(case.thermal_commitment.columns)
    if not may_stop.any():
        return case
    first = int(rng.integers(2, case.n_periods + 1))
    row = {"device": rng.choice(units.index[may_stop]), "table": "thermal", "first": first, "last": first}
    with warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
        return case.replace(outages=[*case.outages.to_dict("records"), row])


def with_risk(case, rng):
    return case.replace(risk_weight=rng.choice([0.3, 0.8, 1]), risk_share=rng.choice([0.05, 0.4, 0.7]))


def with_candidates(case, rng):
    """The case with a few of its devices on offer, at costs for which some are worth building."""
    rows = []
    for table in ("thermal", "renewables", "storage", "links", "demands", "markets"):
        for name in case.names(table):
            row = {"device": name, "table": table, "cost": 8760 * rng.choice([5, 40, 300]) * rng.random()}
            if table != "thermal":
                row |= {
                    "most": rng.choice([1, 2.5]),
                    "least": rng.choice([0, 0, 0.3]),
                    "whole": rng.random() < 0.3,
                }
            row["group"] = rng.choice(["", "", "", "Pair"])
            with suppress(guc.CaseError), warnings.catch_warnings(action="ignore", category=guc.CaseWarning):
                if rng.random() < 0.6 or not rows:
                    case = case.replace(candidates=[*rows, row])
                    rows.append(row)
    return case


def expected_optimum(case, edit=lambda statement: None):
    """None if the case is infeasible. `edit` may add rows and costs to each scenario's statement."""
    weights = case.scenarios["probability"].fillna(1)
    statements = []
    for name in weights.index:
        statements.append(state_case(Statement(case.scenario(name), statements[0].m if statements else None)))
        edit(statements[-1])
    m = statements[0].m
    for s in statements[1:]:
        for key, size in s.sizes.items():
            m.addCons(size == statements[0].sizes[key])
    for row in case.thermal[~case.thermal["quick_start"].astype(bool) & case.shared_commitment].itertuples():
        outs = [_stretches_out(s, row) for s in statements]
        for t in statements[0].periods:
            shared = m.addVar(vtype="B")
            for s, own in zip(statements, outs, strict=True):
                alone = [stretch for stretch in own if not all(stretch in others for others in outs)]
                on = s.on[row.Index]
                begun = [first for first, _ in alone if first <= t]
                if any(first <= t <= last for first, last in alone):
                    continue
                # It may stay off if it ran before its outage, less than min_down ago.
                recent = [k for k in range(max(begun, default=0)) if (t - k - 1) * s.dt < row.min_down - 1e-9]
                m.addCons(on[t] <= shared)
                m.addCons(on[t] + quicksum(on[k] for k in recent) >= shared)
    costs = [quicksum(s.costs) for s in statements]
    objective = quicksum(w * cost for w, cost in zip(weights / weights.sum(), costs, strict=True))
    if case.risk_weight:
        cvar = threshold = m.addVar(lb=None)
        for w, cost in zip(weights / weights.sum(), costs, strict=True):
            m.addCons((excess := m.addVar()) >= cost - threshold)
            cvar = cvar + w / case.risk_share * excess
        objective = (1 - case.risk_weight) * objective + case.risk_weight * cvar
    m.setObjective(objective)
    # SCIP's dual reductions have cut off the optimum of such models.
    m.setParams({"misc/allowweakdualreds": False, "misc/allowstrongdualreds": False})
    m.optimize()
    if m.getStatus() == "infeasible":
        return None
    assert m.getGap() < 2e-5, "SCIP has not proved its own answer"
    return m.getObjVal()


def _stretches_out(s, row):
    """The first and the last period of each stretch in which a unit cannot run."""

    def cannot_run(t):
        most = min(s.at("thermal", row, "p_max", t), s.available("thermal", row, t))
        return most == 0 or most < s.at("thermal", row, "p_min", t)

    runs = (list(periods) for is_out, periods in groupby(s.periods, cannot_run) if is_out)
    return [(periods[0], periods[-1]) for periods in runs]
