"""The model of a case with scenarios: the blocks of an ordinary model for each, and one commitment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import (
    Block,
    ConcreteModel,
    Constraint,
    ConstraintList,
    Objective,
    Param,
    RangeSet,
    Set,
    quicksum,
)

from guc_pyomo.blocks.risk import add_risk
from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities, risk_of
from guc_pyomo.case.trips import Sharing, shares_commitment, sharing_of
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.components.snapshot import Snapshot

SHARED = "same_commitment"
"""The rows that give each unit the commitment that it has in the first scenario which it binds."""
REJOINING = "rejoins_commitment"
"""The rows that take the place of those after a unit's outage in one scenario. Other models lack them."""
SAME_SIZE = "same_size"
"""The rows that give each candidate the size that it has in the first scenario."""


class ScenarioOrigin(Snapshot):
    """Kept as `model.origin`. It leaves out the scenarios' blocks, since each has a record of its own."""

    def __init__(self, model: Any, case: Case, lazy_security: bool) -> None:
        self._states = {}
        self.case = case
        self.lazy_security = lazy_security
        self.retake(model)
        if case.risk_weight:
            self.retake(model.risk)


def has_scenarios(model: Any) -> bool:
    return isinstance(getattr(model, "origin", None), ScenarioOrigin)


def scenario_of(member: Any) -> Any:
    """The scenario's block that holds a variable or a block, or None."""
    while member is not None and (parent := member.parent_block()) is not None:
        if has_scenarios(parent) and member.parent_component() is parent.scenario:
            return member
        member = parent
    return None


def is_of_scenarios(model: Any) -> bool:
    """Return whether a model has scenarios, or is the block of one."""
    return has_scenarios(model) or (hasattr(model, "origin") and scenario_of(model) is not None)


def build_whole(case: Case, build: Callable[[Case, Any], Any]) -> Any:
    """Return the model of a case, with scenarios or without. `build` states an ordinary case on a block."""
    model = ConcreteModel()
    if not case.has_scenarios:
        return build(case, model)
    names = case.names("scenarios")
    model.periods = RangeSet(case.n_periods)
    model.scenarios = Set(initialize=names)
    model.probability = Param(model.scenarios, initialize=probabilities(case).to_dict())
    model.scenario = Block(model.scenarios)
    for name in names:
        build(case.scenario(name), model.scenario[name]).objective.deactivate()
    _share_commitment(model, case)
    if has_candidates(case):
        _share_sizes(model, names)
    cost = quicksum(model.probability[name] * model.scenario[name].cost for name in names)
    model.cost = Objective(expr=add_risk(model, risk_of(case), cost) if case.risk_weight else cost)
    model.origin = ScenarioOrigin(model, case, model.scenario[names[0]].origin.lazy_security)
    return model


def _share_sizes(model: Any, names: list[str]) -> None:
    first = model.scenario[names[0]].candidate
    model.add_component(SAME_SIZE, rows := Constraint(names[1:], first.index_set()))
    for name in names[1:]:
        for key, block in model.scenario[name].candidate.items():
            rows[name, *key] = block.size == first[key].size


def _share_commitment(model: Any, case: Case) -> None:
    """State the rows SHARED. A unit has none in a scenario in which an outage releases it."""
    names = case.names("scenarios")
    units = case.names("thermal")
    sharing = sharing_of(case)
    is_bound = sharing.is_bound
    first_bound = is_bound.argmax(axis=0)
    slow = case.thermal.index[shares_commitment(case)]
    rows = Constraint(names[1:], slow.tolist(), model.periods)
    model.add_component(SHARED, rows)
    for k, i, t in np.argwhere(is_bound).tolist():
        if k != first_bound[i, t]:
            own, first = (model.scenario[names[n]].management[units[i]].on for n in (k, first_bound[i, t]))
            rows[names[k], units[i], t + 1] = own[t + 1] == first[t + 1]
    if sharing.rests:
        _state_rejoining(model, case, sharing)


def _state_rejoining(model: Any, case: Case, sharing: Sharing) -> None:
    """State the rows REJOINING: a unit that is on in one scenario is on in another, unless it rests there."""
    names = case.names("scenarios")
    units = case.names("thermal")

    def on(k: int, i: int, t: int) -> Any:
        return model.scenario[names[k]].management[units[i]].on[t + 1]

    rows = ConstraintList()
    model.add_component(REJOINING, rows)
    for k, i, t, before, is_certain in sharing.rests:
        bound = np.flatnonzero(sharing.is_bound[:, i, t])[:1].tolist()
        resting = [rest.scenario for rest in sharing.rests if (rest.unit, rest.period) == (i, t)]
        for other in bound:
            rows.add(on(k, i, t) <= on(other, i, t))
        for other in bound or resting:
            if other != k and not is_certain:
                rows.add(on(other, i, t) <= on(k, i, t) + sum(on(k, i, earlier) for earlier in before))
