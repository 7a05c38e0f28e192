"""Beyond power systems: capacitated lot sizing, a plain Pyomo model that falls apart by item.

Only the machine's capacity joins the items. Pricing it gives a bound far above the LP relaxation's.
"""

from typing import Any

import pyomo.environ as pyo

import guc_pyomo as guc

DEMAND = {
    "bolts": [40, 60, 30, 70, 50, 60],
    "nuts": [20, 30, 60, 40, 70, 30],
    "washers": [30, 0, 50, 60, 20, 80],
}
SETUP_COST = {"bolts": 300, "nuts": 220, "washers": 160}
HOLDING_COST, CAPACITY = 1.0, 170


def build() -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.products = pyo.Set(initialize=list(DEMAND))
    model.periods = pyo.RangeSet(len(DEMAND["bolts"]))
    model.made = pyo.Var(model.products, model.periods, within=pyo.NonNegativeReals)
    model.stock = pyo.Var(model.products, model.periods, within=pyo.NonNegativeReals)
    model.setup = pyo.Var(model.products, model.periods, within=pyo.Binary)

    @model.Constraint(model.products, model.periods)
    def balance(m: Any, i: str, t: int) -> Any:
        return m.stock[i, t] == (m.stock[i, t - 1] if t > 1 else 0) + m.made[i, t] - DEMAND[i][t - 1]

    @model.Constraint(model.products, model.periods)
    def needs_setup(m: Any, i: str, t: int) -> Any:
        return m.made[i, t] <= sum(DEMAND[i][t - 1 :]) * m.setup[i, t]

    @model.Constraint(model.periods)
    def capacity(m: Any, t: int) -> Any:
        return sum(m.made[i, t] for i in m.products) <= CAPACITY

    model.cost = pyo.Objective(
        expr=sum(SETUP_COST[i] * model.setup[i, t] + HOLDING_COST * model.stock[i, t] for i, t in model.made)
    )
    return model


def bound(model: pyo.ConcreteModel) -> tuple[float, dict[str, float]]:
    """The best Lagrangian bound, and the multiplier of each period's capacity."""
    dual = guc.relax(model, "capacity")
    best = guc.dual.maximize(dual, dual.start, "bundle", lower=dual.lower, upper=dual.upper, time_limit=60)
    return best.value, dict(zip(dual.names, best.point.tolist(), strict=True))


if __name__ == "__main__":
    value, multipliers = bound(build())
    print(f"No plan costs less than {value:,.1f}")
    for name, multiplier in multipliers.items():
        print(f"One more unit of {name} is worth {abs(multiplier):.2f}")
