"""Beyond power systems: multi-item capacitated lot sizing, a plain Pyomo model that falls apart by item.

Only the machine's capacity joins the items. Pricing it gives a bound far above the LP relaxation's.
"""

import random
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

import guc_pyomo as guc


class Item(NamedTuple):
    demand: list[int]
    """By period."""
    setup_cost: float
    holding_cost: float = 1.0
    setup_time: float = 0.0
    """The capacity that a setup takes."""


ITEMS = {
    "bolts": Item([40, 60, 30, 70, 50, 60], 300),
    "nuts": Item([20, 30, 60, 40, 70, 30], 220),
    "washers": Item([30, 0, 50, 60, 20, 80], 160),
}
CAPACITY = 170


def random_instance(count: int, periods: int, seed: int = 0) -> tuple[dict[str, Item], float]:
    """Return items, and a capacity that would just do on average if every demand had a setup of its own."""
    draw = random.Random(seed).randint
    items = {}
    for k in range(count):
        demand = [0 if t < 4 and draw(1, 4) == 1 else draw(20, 180) for t in range(periods)]
        items[f"item{k}"] = Item(demand, draw(200, 1000), draw(1, 5), draw(10, 50))
    work = sum(amount + item.setup_time for item in items.values() for amount in item.demand if amount)
    return items, round(work / periods)


def build(items: dict[str, Item] = ITEMS, most_work: float = CAPACITY) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("lot sizing")
    model.products = pyo.Set(initialize=list(items))
    model.periods = pyo.RangeSet(max(len(item.demand) for item in items.values()))
    pairs = model.products * model.periods
    model.made = pyo.Var(pairs, within=pyo.NonNegativeReals)
    model.stock = pyo.Var(pairs, bounds=lambda _, i, t: (0, sum(items[i].demand[t:])))
    model.setup = pyo.Var(pairs, within=pyo.Binary)

    @model.Constraint(pairs)
    def balance(m: Any, i: str, t: int) -> Any:
        return m.stock[i, t] == (m.stock[i, t - 1] if t > 1 else 0) + m.made[i, t] - items[i].demand[t - 1]

    @model.Constraint(pairs)
    def needs_setup(m: Any, i: str, t: int) -> Any:
        return m.made[i, t] <= sum(items[i].demand[t - 1 :]) * m.setup[i, t]

    @model.Constraint(model.periods)
    def capacity(m: Any, t: int) -> Any:
        return sum(m.made[i, t] + items[i].setup_time * m.setup[i, t] for i in m.products) <= most_work

    setups = sum(items[i].setup_cost * model.setup[i, t] for i, t in pairs)
    model.cost = pyo.Objective(expr=setups + sum(items[i].holding_cost * model.stock[i, t] for i, t in pairs))
    return model


def wagner_whitin(
    i: str, demand: list[int], costs: dict[str, dict[Any, float]]
) -> dict[str, dict[Any, float]]:
    """Return one item's cheapest plan. Each lot covers the demand of some whole periods, from its own on."""
    periods = range(1, len(demand) + 1)
    best = {0: (0.0, 0)}  # best[t] is the least cost of the periods up to t, and the period of their last lot
    for first in periods:
        cost = best[first - 1][0]
        per_unit = costs["made"][i, first]
        amount = 0
        for last in periods[first - 1 :]:
            amount += demand[last - 1]
            cost += per_unit * demand[last - 1]
            total = cost + (max(costs["setup"][i, first], 0) if amount else 0)
            if last not in best or total < best[last][0]:
                best[last] = total, first
            per_unit += costs["stock"][i, last]

    plan: dict[str, dict[Any, float]] = {"made": {}, "stock": {}}
    plan["setup"] = {index: 1 for index, cost in costs["setup"].items() if cost < 0}  # these pay in any case
    last = len(demand)
    while last:
        first = best[last][1]
        if amount := sum(demand[first - 1 : last]):
            plan["made"][i, first] = amount
            plan["setup"][i, first] = 1
        plan["stock"] |= {(i, t): sum(demand[t:last]) for t in range(first, last)}
        last = first - 1
    return plan


def solvers(items: dict[str, Item] = ITEMS) -> dict[str, Any]:
    return {name: partial(wagner_whitin, name, item.demand) for name, item in items.items()}


if __name__ == "__main__":
    model = build()
    result = guc.solve(model, linking=model.capacity, solvers=solvers())
    print(result)

    dual = guc.relax(model, model.capacity)
    bound = guc.dual.maximize(dual, dual.start, "bundle", lower=dual.lower, upper=dual.upper).value
    print(f"The prices on capacity alone prove that no plan costs less than {bound:,.1f}")
