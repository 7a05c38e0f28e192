"""The model of a case with scenarios: the blocks of an ordinary model for each, and one commitment."""

from collections.abc import Callable
from typing import Any

from pyomo.core import Block, ConcreteModel, Constraint, Objective, Param, RangeSet, Set, quicksum

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities
from guc_pyomo.components.snapshot import Snapshot

SHARED = "same_commitment"
"""The rows that give each unit the commitment that it has in the first scenario, unless it is quick-start."""


class ScenarioOrigin(Snapshot):
    """Kept as `model.origin`. It records the top block alone, since each scenario has a record of its own."""

    def __init__(self, model: Any, case: Case, lazy_security: bool) -> None:
        self._states = {}
        self.case = case
        self.lazy_security = lazy_security
        self.retake(model)


def has_scenarios(model: Any) -> bool:
    return isinstance(getattr(model, "origin", None), ScenarioOrigin)


def scenario_of(member: Any) -> Any:
    """The scenario's block that holds a variable or a block, or None."""
    while member is not None and (parent := member.parent_block()) is not None:
        if has_scenarios(parent) and member.parent_component() is parent.scenario:
            return member
        member = parent
    return None


def build_scenarios(case: Case, build: Callable[[Case, Any], Any]) -> ConcreteModel:
    """`build` states an ordinary case on a given block."""
    model = ConcreteModel()
    names = case.names("scenarios")
    model.periods = RangeSet(case.n_periods)
    model.scenarios = Set(initialize=names)
    model.probability = Param(model.scenarios, initialize=probabilities(case).to_dict())
    model.scenario = Block(model.scenarios)
    for name in names:
        build(case.scenario(name), model.scenario[name]).objective.deactivate()
    slow = case.thermal.index[~case.column("thermal", "quick_start").astype(bool)]
    first = model.scenario[names[0]]
    model.add_component(SHARED, rows := Constraint(names[1:], slow.tolist(), model.periods))
    for name, unit, t in rows.index_set():
        rows[name, unit, t] = model.scenario[name].management[unit].on[t] == first.management[unit].on[t]
    model.cost = Objective(
        expr=quicksum(model.probability[name] * model.scenario[name].cost for name in names)
    )
    model.origin = ScenarioOrigin(model, case, first.origin.lazy_security)
    return model
