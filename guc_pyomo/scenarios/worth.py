"""The value of the stochastic solution, and of perfect information."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from guc_pyomo.case import Case, CaseError
from guc_pyomo.case.scenarios import mean_scenario, require_scenarios, risk_of
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.processes.executors import Workers
from guc_pyomo.results import Result
from guc_pyomo.running.batch import solve_all
from guc_pyomo.running.solve import solve
from guc_pyomo.tables.errors import quoted


@dataclass(frozen=True, repr=False)
class Worth:
    """What planning for the scenarios saves, and what a perfect forecast would save on top of that.

    Examples:
        >>> worth = guc.scenarios.worth(guc.example("producer").window(1, 4), jobs=1)
        >>> worth.perfect_information >= 0
        True
    """

    stochastic: Result
    """The solve of the case with its scenarios."""
    mean_commitment: Result
    """The solve of that case under the commitment that is best for its mean scenario."""
    foresight_cost: float
    """The expected cost if each scenario were known before committing. It is also called wait-and-see."""
    stochastic_solution: float
    """The value of the stochastic solution (VSS). It is infinite if the mean's commitment fails in a
    scenario."""
    perfect_information: float
    """The expected value of perfect information (EVPI)."""
    uncertainty: float
    """The solves' gaps leave each of the two values uncertain by at most this."""

    def __repr__(self) -> str:
        values = {
            "Risk-adjusted cost" if self.stochastic.has("risk") else "Expected cost": self.stochastic.cost,
            "Value of the stochastic solution": self.stochastic_solution,
            "Value of perfect information": self.perfect_information,
            "Uncertainty from the gaps": self.uncertainty,
        }
        currency = self.stochastic.currency
        return "\n".join(f"{label:<33}{value:z14,.0f} {currency}".rstrip() for label, value in values.items())


def worth(
    case: Case,
    result: Result | None = None,
    *,
    jobs: int | None = None,
    executor: Workers | None = None,
    **settings: Any,
) -> Worth:
    """Work out the value of the stochastic solution (VSS) and of perfect information (EVPI).

    Args:
        case: A case with scenarios.
        result: Its result, if it has been solved already.
        jobs: How many local processes solve the scenarios alone; by default one for each core.
        executor: A `concurrent.futures` executor or a Dask `Client` that takes their place.
        **settings: Further arguments of each `solve`, such as `gap`.

    Returns:
        The two values, with the solves that they come from.

    Examples:
        >>> guc.scenarios.worth(guc.example("producer").window(1, 4), jobs=1).stochastic_solution >= 0
        True
    """
    require_scenarios(case)
    result = solve(case, executor=executor, **settings) if result is None else result
    cost = _cost(result, "the case")
    if result.edited or result.scenarios["scenario"].tolist() != case.names("scenarios"):
        raise CaseError("the result has to be of this case's own scenarios, with no edit to the model")
    _cost(of_mean := solve(mean_scenario(case), **settings), "the mean scenario")
    held = solve(_with_first_stage(case, of_mean), executor=executor, **settings)
    mean_cost = inf if held.status == "infeasible" else _cost(held, "the mean scenario's commitment")
    alone = dict(
        solve_all(
            [settings | {"problem": own} for own in map(case.scenario, case.names("scenarios"))],
            executor,
            jobs,
        )
    )
    costs, gaps = np.zeros((2, len(case.scenarios)))
    for k, name in enumerate(case.names("scenarios")):
        if not isinstance(own := alone.get(k, KeyboardInterrupt()), Result):
            raise own
        # Knowing the scenario, one could still choose its schedule in the stochastic solution.
        costs[k] = min(_cost(own, f"scenario {quoted(name)}"), result.scenarios["cost"].iloc[k])
        gaps[k] = _gap(own, costs[k])
    risk = risk_of(case)
    held_gap = 0.0 if mean_cost == inf else _gap(held, mean_cost)
    foresight = risk.value(costs)
    uncertainty = max(_gap(result, cost), held_gap, foresight - risk.value(costs - gaps))
    return Worth(result, held, foresight, max(mean_cost - cost, 0.0), max(cost - foresight, 0.0), uncertainty)


def _with_first_stage(case: Case, result: Result) -> Case:
    """Return the case that keeps what a result has decided for all scenarios: its commitment and sizes."""
    if has_candidates(case):
        sizes = result.sizes["size"].to_numpy()
        case = case.replace(candidates=case.candidates.assign(least=sizes, most=sizes))
    if not case.shared_commitment:
        return case
    return case.with_commitment(result)


def _cost(result: Result, what: str) -> float:
    if result.cost is None:
        raise CaseError(f"no schedule was found for {what}: {result.message}")
    return result.cost


def _gap(result: Result, cost: float) -> float:
    return inf if result.lower_bound is None else max(cost - result.lower_bound, 0.0)
