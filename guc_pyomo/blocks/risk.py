"""The block `risk` of a model with scenarios, which states the conditional value at risk (CVaR)."""

from typing import Any

from pyomo.core import Block, Constraint, Expression, NonNegativeReals, Var, quicksum, value
from pyomo.core.expr import SumExpression

from guc_pyomo.components.rules import drop_rules
from guc_pyomo.data.risk import RiskMeasure

RISK = "risk"


def add_risk(model: Any, risk: RiskMeasure, expected_cost: Any) -> Any:
    """State the CVaR as Rockafellar and Uryasev do. Returns the expression that is to be minimised."""
    model.add_component(RISK, block := Block())
    block.value_at_risk = Var()
    block.excess = Var(model.scenarios, within=NonNegativeReals)
    block.excess_cost = Constraint(
        model.scenarios, rule=lambda b, name: b.excess[name] >= model.scenario[name].cost - b.value_at_risk
    )
    expected_excess = quicksum(model.probability[name] * block.excess[name] for name in model.scenarios)
    block.cvar = Expression(expr=block.value_at_risk + expected_excess / risk.share)
    drop_rules(block)
    # The sum keeps `model.cost.expr += ...` from changing `cvar` in place where the weight is 1.
    return SumExpression([(1 - risk.weight) * expected_cost, risk.weight * block.cvar])


def risk_block(model: Any) -> Any:
    """Return the block that `add_risk` has built, or None. A modeler's own may have the same name."""
    return model.component(RISK) if model.origin.case.risk_weight else None


def load_risk(model: Any, risk: RiskMeasure) -> None:
    """Give the block's variables the values that follow from the scenarios' present costs."""
    block = risk_block(model)
    costs = [value(scenario.cost) for scenario in model.scenario.values()]
    threshold = risk.value_at_risk(costs)
    block.value_at_risk.set_value(threshold)
    for excess, cost in zip(block.excess.values(), costs, strict=True):
        excess.set_value(max(cost - threshold, 0.0))
