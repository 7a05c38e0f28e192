"""The scenarios of a solve in batches, each of which stays on one worker.

The batches depend on nothing but the number of scenarios, so the answer is the same wherever they are. The
functions here are those that a `WorkerPool` calls on a batch.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from hashlib import blake2b
from math import ceil, inf, sqrt
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.benders.recourse import BendersCuts
from guc_pyomo.algorithms.benders.scenario import Scenario, ScenarioOutcome, ScenarioSettings
from guc_pyomo.algorithms.best_known import Schedule
from guc_pyomo.dispatch.dispatcher import Dispatcher
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.two_stage import ScenarioSource
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.program import Program
from guc_pyomo.tables.errors import quoted

T = TypeVar("T")


def batch_numbers(count: int) -> list[list[int]]:
    """Return the scenarios' numbers by batch. The batches are even in number, about the root of `count`."""
    return [part.tolist() for part in np.array_split(np.arange(count), min(count, 2 * ceil(sqrt(count) / 2)))]


class Batch:
    """Some scenarios. Each one's LPs start from the basis of the one before."""

    def __init__(self, sources: list[ScenarioSource], settings: ScenarioSettings, clock: Clock) -> None:
        self.nonlinear = settings.nonlinear
        self.scenarios = list[Scenario]()
        self.quick_cause = ""
        """Why some scenario is infeasible, if that shows without a solve."""
        for source in sources:
            clock.check()
            scenario = Scenario(source, settings, clock)
            self.scenarios.append(scenario)
            self.quick_cause = self.quick_cause or named_cause(
                source.name, scenario.why_infeasible(False, clock)
            )
            scenario.rest()

    def visit(self, clock: Clock) -> Iterator[Scenario]:
        """Yield each scenario, and let it rest afterwards. Raises Stopped when time is up."""
        for scenario in self.scenarios:
            clock.check()
            yield scenario
            scenario.rest()


def named_cause(name: str, cause: str) -> str:
    return cause and f"Scenario {quoted(name)}: {cause}"


def quick_cause(batch: Batch, clock: Clock) -> str:
    return batch.quick_cause


def thorough_cause(batch: Batch, clock: Clock, names: list[str] | None) -> str:
    """Return why the first of these scenarios that has no schedule alone has none. None stands for all."""
    for scenario in batch.visit(clock):
        if (names is None or scenario.name in names) and (cause := scenario.why_infeasible(True, clock)):
            return named_cause(scenario.name, cause)
    return ""


class WeightedStage(NamedTuple):
    """The first stage of one or more scenarios, with the sum of their weighted costs."""

    program: Program
    numbers: np.ndarray
    """The numbers of the shared values that its first columns stand for."""
    own_costs: dict[str, tuple[sparse.csr_array, float]]
    """By scenario, where that was asked for: its costs as one row, and its offset, with no weight."""


FirstStages = dict[bytes, WeightedStage]
"""The different first stages, by their checksums."""


def first_stages(batch: Batch, clock: Clock, with_own_costs: bool) -> FirstStages:
    """Split each scenario into its two stages, and return the first ones."""
    stages: FirstStages = {}
    for scenario in batch.visit(clock):
        first = scenario.split(clock, batch.scenarios[0])
        numbers = scenario.first_stage.numbers
        matrix = first.rows.matrix
        own_cost = first.cost[len(numbers) :]
        digest = blake2b()
        for array in (matrix.data, matrix.indices, matrix.indptr, first.rows.lower, first.rows.upper):
            digest.update(np.ascontiguousarray(array).data)
        for array in (first.lower, first.upper, first.integer, own_cost, numbers):
            digest.update(np.ascontiguousarray(array).data)
        weight = scenario.weight
        weighted = first.replace(
            cost=weight * first.cost, offset=weight * first.offset, price=weight * first.price
        )
        own = {scenario.name: (sparse.csr_array(first.cost[None]), first.offset)} if with_own_costs else {}
        stages = merged_stages(stages, {digest.digest(): WeightedStage(weighted, numbers, own)})
    return stages


def merged_stages(stages: FirstStages, others: FirstStages) -> FirstStages:
    """Add `others` to `stages`. Those that differ only in the cost of the shared columns need one copy."""
    for key, other in others.items():
        if key in stages:
            ours = stages[key].program
            theirs = other.program
            both = ours.replace(
                cost=ours.cost + theirs.cost,
                offset=ours.offset + theirs.offset,
                price=ours.price + theirs.price,
            )
            other = WeightedStage(both, other.numbers, stages[key].own_costs | other.own_costs)
        stages[key] = other
    return stages


def cuts(
    batch: Batch, clock: Clock, shared: np.ndarray, is_tied: bool, penalty: float, apart: bool
) -> list[BendersCuts]:
    """Return the scenarios' cuts at these shared values: each one's if `apart`, and else only their sum."""
    found = []
    previous = batch.scenarios[0]
    for scenario in batch.visit(clock):
        own = scenario.cuts(shared, is_tied, penalty, previous, clock)
        found.append(own._replace(short=(scenario.name,) if own.short else ()))
        previous = scenario
    return found if apart else [reduce(BendersCuts.plus, found)]


def schedules(
    batch: Batch, clock: Clock, shared: np.ndarray, number: int, kept: int, is_rough: bool
) -> list[ScenarioOutcome]:
    """Schedule each scenario under these shared values. Once one has no schedule, the rest are not tried.

    The new schedules get `number`. Of the earlier ones, only those with the number `kept` stay.
    """
    dispatcher = Dispatcher(batch.nonlinear)
    outcomes = list[ScenarioOutcome]()
    for scenario in batch.visit(clock):
        scenario.schedules = {n: schedule for n, schedule in scenario.schedules.items() if n == kept}
        if outcomes and outcomes[-1].cost == inf:
            outcomes.append(ScenarioOutcome(inf, -inf))
        else:
            outcomes.append(scenario.schedule(shared, number, is_rough, dispatcher, clock))
    return outcomes


def bounds_at_prices(batch: Batch, clock: Clock, prices: dict[str, np.ndarray]) -> list[float]:
    """Return a bound for each scenario that has prices, as `Scenario.bound_at_prices` does."""
    return [own.bound_at_prices(prices[own.name], clock) for own in batch.visit(clock) if own.name in prices]


def with_schedules(
    batch: Batch,
    clock: Clock,
    number: int,
    function: Callable[[Problem, Schedule], T],
    most: int | None = None,
) -> list[T]:
    """Return function(problem, schedule) for the schedules of this number, or for the first few."""
    values = []
    for scenario in batch.scenarios[:most]:
        values.append(function(scenario.problem, scenario.schedules[number]))
        scenario.rest()
    return values
