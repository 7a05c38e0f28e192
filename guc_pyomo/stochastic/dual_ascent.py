"""Phase 1 of the radar multiplier method, over scenarios.

Each scenario's linking rows get prices, as in an ordinary solve. The rule that all scenarios share the
commitment gets multipliers too, whose expected value is zero. Every value of that dual function is a lower
bound.
"""

import numpy as np

from guc_pyomo import dual
from guc_pyomo.algorithms.bounds.ascent import FIRST_ERROR
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices, refine_envelope
from guc_pyomo.algorithms.bounds.lagrangian import RowPrices
from guc_pyomo.methods import RadarMultiplier
from guc_pyomo.stochastic.scenario import Scenario
from guc_pyomo.stochastic.search import ScenarioRun
from guc_pyomo.stochastic.stages import shared_columns

STALL = 15
"""The ascent ends when this many steps have gained under a tenth of the asked gap."""


class _ScenarioPrices:
    """A point has each scenario's prices, and then each one's multipliers on the commitment, per MW."""

    def __init__(self, scenarios: list[Scenario], weights: np.ndarray) -> None:
        self._weights = weights
        self.oracles = []
        for run in (scenario.run for scenario in scenarios):
            prices = merit_prices(run)
            refine_envelope(run)
            self.oracles.append(RowPrices(run, prices))
        problem = scenarios[0].run.problem
        self.on = shared_columns(problem)[:, 0]
        capacities = problem.binding.fleet.p_max[problem.binding.fleet.owner[self.on.ravel()]]
        self._size = np.maximum(capacities, 1e-6)
        self._ends = np.cumsum([len(oracle.start) for oracle in self.oracles])
        more = np.ones(len(scenarios) * self.on.size)
        self.start, self.lower, self.upper = (
            np.concatenate([*(getattr(oracle, name) for oracle in self.oracles), value * more])
            for name, value in (("start", 0.0), ("lower", -np.inf), ("upper", np.inf))
        )
        self.shares = np.zeros(self.on.shape)
        """[unit, period]: the probability that it is on, at the last point."""

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        *prices, rest = np.split(point, self._ends)
        weights = self._weights
        multipliers = rest.reshape(len(prices), -1)
        multipliers = multipliers - weights @ multipliers / weights.sum()
        total = 0.0
        slopes = []
        states = []
        for oracle, weight, own, multiplier in zip(self.oracles, weights, prices, multipliers, strict=True):
            oracle.rewards = self.on.ravel(), multiplier * self._size
            value, slope = oracle(own)
            assert oracle.answers is not None
            total += weight * value
            slopes.append(weight * slope)
            states.append(oracle.answers.x[self.on.ravel()])
        mean = weights @ np.array(states) / weights.sum()
        self.shares = mean.reshape(self.on.shape)
        return total, np.concatenate([*slopes, (weights[:, None] * (mean - states) * self._size).ravel()])


def ascend_over_scenarios(run: ScenarioRun, scenarios: list[Scenario], method: RadarMultiplier) -> np.ndarray:
    """Raise the bound. Returns [unit, period]: whether any scenario has the unit on at the best point."""
    for scenario in scenarios:
        scenario.run.clock = run.clock
    oracle = _ScenarioPrices(scenarios, run.weights)
    values = list[float]()
    wanted = oracle.shares
    if not len(oracle.start):  # there is no unit, and so nothing to price
        return wanted > 0

    def report(step: dual.Step) -> bool:
        nonlocal wanted
        values.append(step.best_value)
        if step.value is not None and step.value >= step.best_value:
            run.best.raise_bound(step.value)
            wanted = oracle.shares
        run.record("dual", np.nan if step.value is None else step.value)
        return len(values) > STALL and values[-1] - values[-STALL - 1] < 0.1 * run.best.allowance(values[-1])

    typical = scenarios[0].run.problem.system.price
    dual.maximize(
        oracle.__call__,
        oracle.start,
        method.dual,
        lower=oracle.lower,
        upper=oracle.upper,
        max_iterations=method.steps,
        stop=method.stop,
        scale=FIRST_ERROR * max(float(np.linalg.norm(oracle.start)), typical),
        callback=report,
    )
    return wanted > 1e-9
