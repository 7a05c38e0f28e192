"""Which columns the scenarios share, and the number that each shared value has in the whole study.

The commitment comes first: `on`, `start` and `stop` for each unit that is not quick-start. Then come the
sizes of the candidates, and last the modeler's variables that more than one scenario uses.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.case.horizon import changed
from guc_pyomo.case.trips import Rest
from guc_pyomo.components.candidates import has_candidates, size_variables
from guc_pyomo.components.snapshot import Change
from guc_pyomo.problem.columns import FirstStage
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.validator.candidates import HOURS_IN_A_YEAR

SERIES = ("on", "start", "stop")


class CommitmentLayout(NamedTuple):
    """Where the shared commitment lies among the shared values."""

    units: np.ndarray
    """The numbers of the units whose commitment is shared."""
    periods: int

    @property
    def size(self) -> int:
        return len(self.units) * len(SERIES) * self.periods

    @property
    def numbers(self) -> np.ndarray:
        """[shared unit, series, period]"""
        return np.arange(self.size).reshape(len(self.units), len(SERIES), self.periods)


def with_shared_commitment(
    problem: Problem, layout: CommitmentLayout, is_bound: np.ndarray, rests: Sequence[Rest]
) -> Problem:
    """Return one scenario's Problem with the shared commitment as its first stage.

    In each of its `rests`, the scenario gets a column for the shared state, and rows that tie its own to it.
    """
    stage = _bound_columns(problem, layout, is_bound)
    if not rests:
        return replace(problem, first_stage=stage)
    on = problem.binding.fleet.columns_of("on")
    growth = Growth(problem.system)
    columns = []
    numbers = []
    for _, unit, t, before, is_certain in rests:
        shared = growth.column(0.0, 1.0, t)
        pair = np.array([on[unit, t], shared])
        name = f"{problem.binding.fleet.names[unit]},{t + 1}"
        growth.enter(growth.row(f"on_only_if_shared[{name}]", -inf, 0.0), pair, np.array([1.0, -1.0]))
        if not is_certain:
            row = growth.row(f"on_unless_resting[{name}]", 0.0, inf)
            growth.enter(row, pair, np.array([1.0, -1.0]))
            growth.enter(row, on[unit, list(before)], 1.0)
        columns.append(shared)
        numbers.append(layout.numbers[np.searchsorted(layout.units, unit), 0, t])
    more = FirstStage(np.array(columns), np.array(numbers), np.ones(len(rests)), np.zeros(len(rests), bool))
    return problem.grown(growth, first_stage=merged(stage, more))


def _bound_columns(problem: Problem, layout: CommitmentLayout, is_bound: np.ndarray) -> FirstStage:
    """Return the columns of one scenario that are the shared commitment.

    `is_bound` is [unit, period], and is false where an outage releases the unit in this scenario. The model
    itself shares only `on`. A start or a stop is shared too wherever it follows from shared states alone.
    """
    fleet = problem.binding.fleet
    columns = np.stack([fleet.columns_of(name)[layout.units] for name in SERIES], axis=1)
    is_on_shared = is_bound[layout.units]
    was_on_shared = np.pad(is_on_shared[:, :-1], ((0, 0), (1, 0)), constant_values=True)
    switches_as_built = np.array([_switches_as_built(problem, i) for i in layout.units.tolist()], bool)
    follows = is_on_shared & was_on_shared & switches_as_built[:, None]
    is_shared = np.stack([is_on_shared, follows, follows], axis=1)
    is_implied = np.ones(columns.shape, bool)
    is_implied[:, 0] = False
    scales = np.ones(int(is_shared.sum()))
    return FirstStage(columns[is_shared], layout.numbers[is_shared], scales, is_implied[is_shared])


def _switches_as_built(problem: Problem, unit: int) -> bool:
    """Return whether the rows and the variables that tie a unit's starts and stops to `on` are unedited."""
    source = problem.binding.source
    if source is None:
        return True
    _, management = source.unit_blocks[unit]
    changes = source.unit_origin.edits(management).values()
    return bool(management.active) and all(change is Change.ADDED for change in changes)


def with_shared_sizes(problem: Problem, first: int) -> Problem:
    """Return one scenario's Problem with its candidates' sizes in the first stage, numbered from `first`."""
    if not has_candidates(problem.case):
        return problem
    binding = problem.binding
    columns = np.array([binding.column_of[id(size)] for size in size_variables(binding.model)])
    count = len(columns)
    sizes = FirstStage(
        columns, first + np.arange(count), binding.column_scale[columns], np.zeros(count, bool)
    )
    return replace(problem, first_stage=merged(problem.first_stage, sizes))


def with_sizes_paid(problem: Problem, prices: np.ndarray) -> Problem:
    """Return an unedited Problem in which each candidate earns its price for each unit of its size."""
    case = problem.case
    binding = problem.binding
    cost = problem.system.cost.copy()
    cost[[binding.column_of[id(size)] for size in size_variables(binding.model)]] -= prices
    yearly = case.candidates["cost"] - prices * HOURS_IN_A_YEAR / (case.n_periods * case.period_hours)
    paid = changed(case, {"candidates": case.candidates.assign(cost=yearly)})  # which the judge reads
    return replace(problem, case=paid, system=problem.system.replace(cost=cost))


def shared_variables(problems: Sequence[Problem], proxies: dict[int, Any], first: int) -> list[FirstStage]:
    """Return each scenario's columns for the variables that another scenario uses too.

    They are numbered from `first`. `proxies` gives, by the id of a scenario's variable, the variable that
    stands for it when others use it.
    """
    users = defaultdict[int, list[tuple[int, int]]](list)
    for k, problem in enumerate(problems):
        source = problem.binding.source
        assert source is not None and source.outer is not None
        for key in source.outer.variables:
            if (column := problem.binding.column_of.get(key)) is not None:
                users[id(proxies[key]) if key in proxies else key].append((k, column))
    entries: list[list[tuple[int, int, float]]] = [[] for _ in problems]
    shared = (places for places in users.values() if len(places) > 1)
    for number, places in enumerate(shared, first):
        scales = [problems[k].binding.column_scale[column] for k, column in places]
        is_integer = any(problems[k].system.integer[column] for k, column in places)
        unit = 1.0 if is_integer else scales[0]
        for (k, column), scale in zip(places, scales, strict=True):
            entries[k].append((column, number, scale / unit))
    stages = []
    for own in entries:
        columns, numbers, scales = np.reshape(own, (-1, 3)).T
        stages.append(FirstStage(columns.astype(int), numbers.astype(int), scales, np.zeros(len(own), bool)))
    return stages


def merged(first: FirstStage, second: FirstStage) -> FirstStage:
    return FirstStage(*map(np.concatenate, zip(first, second, strict=True)))
