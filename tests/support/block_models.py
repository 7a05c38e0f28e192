"""Seeded random MIPs that fall apart into blocks, and a solver for those blocks that tries everything."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo


class BlockData(NamedTuple):
    """The rows `matrix` x <= `limits`, over the binaries, one whole number up to 3, and two amounts."""

    matrix: np.ndarray
    limits: np.ndarray
    most: np.ndarray


class RandomModel(NamedTuple):
    model: pyo.ConcreteModel
    linking: list | None
    solvers: dict


BINARIES = 3


def random_model(seed):
    """Each seed draws its own way of stating the blocks, its sense, its scale, and what the system has."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 7))
    has_blocks = seed % 2 == 0
    is_whole = rng.random() < 0.3
    size = 1.0 if is_whole else float(rng.choice([0.01, 1, 1000]))
    model = pyo.ConcreteModel()
    if has_blocks:
        model.part = pyo.Block(range(count))
    else:
        model.on = pyo.Var(range(count), range(BINARIES), within=pyo.Binary)
        model.lots = pyo.Var(range(count), [0], within=pyo.Integers, bounds=(0, 3))
        model.amount = pyo.Var(range(count), range(2), within=pyo.NonNegativeReals)
        model.own = pyo.ConstraintList()

    variables, point, solvers = [], [], {}
    for k in range(count):
        if has_blocks:
            home = model.part[k]
            home.on = pyo.Var(range(BINARIES), within=pyo.Binary)
            home.lots = pyo.Var([0], within=pyo.Integers, bounds=(0, 3))
            home.amount = pyo.Var(range(2), within=pyo.NonNegativeReals)
            home.own = pyo.ConstraintList()
            own = [*home.on.values(), *home.lots.values(), *home.amount.values()]
        else:
            home = model
            own = [*model.on[k, :], *model.lots[k, :], *model.amount[k, :]]
        data, feasible = _random_block(rng, size)
        for row, limit in zip(data.matrix, data.limits, strict=True):
            home.own.add(_sum(row, own) <= limit)
        variables += own
        point += feasible
        places = [(v.parent_component().local_name, v.index()) for v in own]
        solvers[f"part[{k}]" if has_blocks else k] = partial(enumerated, data, places)

    scales = np.tile([1.0] * (BINARIES + 1) + [size] * 2, count)
    cost = _sum(rng.integers(-20, 21, len(variables)) * (scales == 1 if is_whole else 1 / scales), variables)
    if is_whole:
        cost = _sum([0 if v.is_continuous() else int(rng.integers(-9, 10)) for v in variables], variables)
    model.link = pyo.ConstraintList()
    model.slack = pyo.Var(within=pyo.NonNegativeReals)
    model.trucks = pyo.Var(within=pyo.NonNegativeIntegers)
    model.free = pyo.Var()
    for _ in range(int(rng.integers(1, 5))):
        weights = rng.integers(0, 6, len(variables)) * (rng.random(len(variables)) < 0.6) / scales
        weights[[0, -1]] = 1 / scales[[0, -1]]
        total, level = _sum(weights, variables), float(weights @ point)
        match rng.integers(6):
            case 0:
                model.link.add(total == level)
            case 1:
                model.link.add(total >= level)
            case 2:
                model.link.add(total <= level / 2 + model.slack)
            case 3:
                model.link.add(total <= 7 * model.trucks)
            case 4:
                model.link.add(total - level <= model.free)
                model.link.add(level - total <= model.free)
                cost += 2 * model.free
            case _:
                model.link.add((level - 3, total, level + 1))
    cost += 3 * model.slack + 9 * model.trucks + int(rng.integers(-50, 50))
    factor = 1.0 if is_whole else float(rng.choice([1e-3, 1, 1e4]))
    sense = pyo.maximize if rng.random() < 0.5 else pyo.minimize
    model.goal = pyo.Objective(expr=int(sense) * factor * cost, sense=sense)
    return RandomModel(model, None if has_blocks else [model.link], solvers)


def _sum(weights, variables):
    return sum(
        float(weight) * variable for weight, variable in zip(weights, variables, strict=True) if weight
    )


def _random_block(rng, size):
    """Returns the block, and a point that keeps it."""
    most = size * rng.integers(3, 10, 2)
    on = rng.integers(0, 2, BINARIES)
    point = np.r_[on, rng.integers(0, 4), on[:2] * most * rng.integers(0, 5, 2) / 4]
    switches = np.c_[-np.diag(most), np.zeros((2, BINARIES - 1)), np.eye(2)]
    others = (
        rng.choice([-3, -2, -1, 1, 2, 3, 4, 5], (2, len(point))) / np.r_[np.ones(BINARIES + 1), size, size]
    )
    limits = np.r_[0, 0, others @ point + rng.integers(0, 4, 2)]
    return BlockData(np.r_[switches, others], limits, most), point.tolist()


def enumerated(data, places, costs):
    """Try all whole values. For each, the best amounts are at a corner of a polygon."""
    cost = np.array([costs[name][index] for name, index in places])
    whole = np.array(list(product(*[(0, 1)] * BINARIES, range(4))), float)
    sides = np.r_[data.matrix[:, -2:], -np.eye(2)]
    room = np.c_[data.limits - whole @ data.matrix[:, :-2].T, np.zeros((len(whole), 2))]
    points = []
    for pair in map(list, product(range(len(sides)), repeat=2)):
        if pair[0] < pair[1] and np.linalg.cond(sides[pair]) < 1e9:
            corners = np.linalg.solve(sides[pair], room[:, pair].T).T
            points.append(np.c_[whole, corners][(corners @ sides.T <= room + 1e-9).all(axis=1)])
    points = np.concatenate(points)
    answer = {}
    for (name, index), value in zip(places, points[(points @ cost).argmin()], strict=True):
        answer.setdefault(name, {})[index] = value
    return answer
