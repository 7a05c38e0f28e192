"""Beyond power systems: generalized assignment, a plain Pyomo model that falls apart by agent.

Each job goes to one agent, and each agent has limited room. Without the rule that every job is done once,
each agent has a knapsack problem.
"""

import random
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

import guc_pyomo as guc


class Instance(NamedTuple):
    cost: list[list[int]]
    """By agent and job."""
    size: list[list[int]]
    """By agent and job."""
    room: list[int]
    """By agent."""


def random_instance(agents: int, jobs: int, seed: int = 0) -> Instance:
    """Return an instance of the hard type D, in which a job is cheap where it takes much room."""
    draw = random.Random(seed).randint
    size = [[draw(1, 100) for _ in range(jobs)] for _ in range(agents)]
    cost = [[111 - needed + draw(-10, 10) for needed in row] for row in size]
    return Instance(cost, size, [int(0.8 * sum(row) / agents) for row in size])


def build(data: Instance) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("assignment")
    model.agents = pyo.RangeSet(0, len(data.room) - 1)
    model.jobs = pyo.RangeSet(0, len(data.cost[0]) - 1)
    model.x = pyo.Var(model.agents, model.jobs, within=pyo.Binary)

    @model.Constraint(model.jobs)
    def assign(m: Any, job: int) -> Any:
        return sum(m.x[agent, job] for agent in m.agents) == 1

    @model.Constraint(model.agents)
    def fit(m: Any, agent: int) -> Any:
        return sum(data.size[agent][job] * m.x[agent, job] for job in m.jobs) <= data.room[agent]

    model.cost = pyo.Objective(expr=sum(data.cost[agent][job] * x for (agent, job), x in model.x.items()))
    return model


def knapsack(size: list[int], room: int, costs: dict[str, dict[Any, float]]) -> dict[str, dict[Any, float]]:
    """Return one agent's cheapest choice of jobs, by dynamic programming over its room."""
    items = [(index, -cost) for index, cost in costs["x"].items() if cost < 0]
    best = [[0.0] * (room + 1)]  # best[k][r] is the most that the first k items can gain in the room r
    for (_, job), gain in items:
        before = best[-1]
        pairs = zip(before[size[job] :], before, strict=False)
        best.append(before[: size[job]] + [out if out > rest + gain else rest + gain for out, rest in pairs])
    chosen = {}
    for k in reversed(range(len(items))):
        if best[k + 1][room] > best[k][room]:
            index, _ = items[k]
            chosen[index] = 1.0
            room -= size[index[1]]
    return {"x": chosen}


def solvers(data: Instance) -> dict[int, Any]:
    """Return a function for each subproblem. Its key is the index that its variables share."""
    return {agent: partial(knapsack, data.size[agent], room) for agent, room in enumerate(data.room)}


if __name__ == "__main__":
    data = random_instance(agents=5, jobs=30)
    model = build(data)
    print(guc.explain(model, linking=model.assign, solvers=solvers(data)))
    result = guc.solve(model, linking=model.assign, solvers=solvers(data))
    print(result)
