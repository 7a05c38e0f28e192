"""What a worker does for one variant: solve it, simulate it, or try its neighbours' commitments."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b
from inspect import signature
from math import inf
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.algorithms.run import RunSettings
from guc_pyomo.case import Case
from guc_pyomo.methods import read_method
from guc_pyomo.results import Result
from guc_pyomo.running.offers import cheapest_offer
from guc_pyomo.running.outcome import ROUNDING
from guc_pyomo.running.solve import check_limits, solve
from guc_pyomo.simulation.run import simulate
from guc_pyomo.simulation.settings import SimulationSettings, solve_from_guess

_OF_ONE_RUN = ("start", "checkpoint", "out", "progress", "executor")
"""Arguments of `solve` and `simulate` that a sweep sets itself."""
MARGIN = 0.9
"""The share of the asked precision that a solve aims for, since its cost is not known beforehand."""


class SweepSettings(NamedTuple):
    """What is to be done with each variant."""

    options: dict[str, Any]
    """The arguments of `solve`, or of `simulate`."""
    simulates: bool
    precision: float | None

    @property
    def gap(self) -> float:
        return float(self.options.get("gap", signature(solve).parameters["gap"].default))

    def check(self) -> None:
        """Raise the error that every variant would otherwise fail with."""
        function = simulate if self.simulates else solve
        for name in self.options:
            if name in _OF_ONE_RUN or name not in list(signature(function).parameters)[1:]:
                raise TypeError(f"a sweep takes no argument {name!r} for `{function.__name__}`")
        if self.precision is not None and not (isinstance(self.precision, Real) and 0 < self.precision < inf):
            raise ValueError(f"precision must be an amount of money above 0, not {self.precision!r}")
        if self.precision is not None and self.simulates:
            raise ValueError("precision needs solves, since a simulation has no bound on its cost")
        if self.simulates:
            known = signature(SimulationSettings).parameters
            SimulationSettings(**{name: value for name, value in self.options.items() if name in known})
        else:
            check_limits(
                self.options.get("gap", 0), self.options.get("time_limit"), self.options.get("threads")
            )
            read_method(self.options.get("method", "auto"))

    def gap_at(self, cost: float | None) -> float:
        """Return the gap that gives the precision, if the variant costs about this much."""
        if self.precision is None or not cost:
            return self.gap
        return min(self.gap, MARGIN * self.precision / abs(cost))

    def is_precise(self, result: Result) -> bool:
        if self.precision is None or result.cost is None:
            return True
        return result.lower_bound is not None and result.cost - result.lower_bound <= self.precision

    def is_met_by(self, result: Result) -> bool:
        """Return whether a result has the gap and the precision."""
        return result.gap is not None and result.gap <= max(self.gap, 2e-7) and self.is_precise(result)


def case_of(problem: Any) -> Case:
    """Return the case of what a sweep's function has made: a case, a model, or a forecast and an actual."""
    if isinstance(problem, tuple):
        return case_of(problem[-1])
    case: Case = problem if isinstance(problem, Case) else problem.origin.case
    return case


def as_start(result: Result) -> Result:
    """Return the little of a result that another solve can start from."""
    states = result.thermal.groupby(["period", "unit"], sort=False, as_index=False)["on"].max()
    return Result(
        status=result.status,
        cost=result.cost,
        thermal=states,
        multipliers=result.multipliers,
        congestion=result.congestion,
        sizes=result.sizes,
    )


def commitment_checksum(start: Result) -> str:
    rows = start.thermal[start.thermal["on"] > 0.5].sort_values(["period", "unit"])
    return blake2b(repr(rows[["period", "unit"]].to_numpy().tolist()).encode(), digest_size=8).hexdigest()


def _fitted(starts: Sequence[Result], case: Case) -> list[Result]:
    """Return the starts that have this case's periods, with its units. A unit that they lack is off."""
    rows = pd.MultiIndex.from_product(
        [range(1, case.n_periods + 1), case.names("thermal")], names=["period", "unit"]
    )
    return [
        replace(start, thermal=start.thermal.set_index(rows.names).reindex(rows, fill_value=0).reset_index())
        for start in starts
        if start.has("thermal") and start.thermal["period"].max() == case.n_periods
    ]


def simulated(problem: Any, settings: SweepSettings, folder: Path | None) -> Result:
    case, actual = problem if isinstance(problem, tuple) else (problem, settings.options.get("actual"))
    options: dict[str, Any] = settings.options | {"actual": actual, "out": folder}
    return simulate(case, **options)


def solved(problem: Any, settings: SweepSettings, starts: list[Result], earlier: Result | None) -> Result:
    """Solve a variant to the gap and the precision. `earlier` is a result of it that falls short of those."""
    best = earlier
    starts = _fitted(starts if earlier is None else [as_start(earlier), *starts], case_of(problem))
    gap = settings.gap_at(starts[0].cost if starts else None)
    while True:
        result = solve_from_guess(problem, starts or None, **settings.options | {"gap": gap})
        best = result if best is None or best.cost is None else _better(best, result, settings)
        if result.status != "optimal" or settings.is_precise(best) or not settings.gap_at(best.cost) < gap:
            return _judged(best, settings)
        starts = [as_start(best)]
        gap = settings.gap_at(best.cost)


def with_offers_tried(
    problem: Any, settings: SweepSettings, own: Result, offers: Sequence[Result]
) -> Result | None:
    """Return the cheapest schedule that has a neighbour's commitment, if that is cheaper than `own`."""
    fitting = _fitted(offers, case_of(problem))
    options = settings.options
    run = RunSettings(settings.gap_at(own.cost), nonlinear=options.get("nonlinear", "linearise"))
    return cheapest_offer(problem, own, fitting, run, options.get("time_limit")) if fitting else None


def with_schedule_of(own: Result, offered: Result, settings: SweepSettings) -> Result:
    """Return a variant's result with a cheaper schedule, which has come from a neighbour's commitment."""
    result = replace(
        offered, status=own.status, method=own.method, history=own.history, multipliers=own.multipliers
    )
    if len(result.prices) == len(own.prices):
        result.prices = result.prices.assign(convex_hull_price=own.prices["convex_hull_price"].to_numpy())
    result.message = f"{own.message.partition(_BORROWED)[0]}{_BORROWED}"
    return _judged(_better(own, result, settings), settings)


_BORROWED = ". The commitment is that of a neighbouring variant, which was cheaper"


def _better(old: Result, new: Result, settings: SweepSettings) -> Result:
    """Return the cheaper of two results of one variant, with the higher of their bounds."""
    assert old.cost is not None
    best = new if new.cost is not None and new.cost <= old.cost else old
    assert best.cost is not None
    bound = max(-inf if each.lower_bound is None else each.lower_bound for each in (old, new))
    if bound > best.cost + ROUNDING * (abs(best.cost) + 1):  # then a solver's bound was wrong
        bound = -inf
    best = replace(best, lower_bound=float(np.minimum(bound, best.cost)), seconds=old.seconds + new.seconds)
    if settings.is_met_by(best):
        _, borrowed, _ = best.message.partition(_BORROWED)
        return replace(best, status="optimal", message=f"The gap was reached{borrowed}")
    return replace(best, status="feasible", message=new.message)


def _judged(result: Result, settings: SweepSettings) -> Result:
    if result.status == "optimal" and not settings.is_precise(result):
        return replace(result, status="feasible", message="The gap was reached, but not the precision")
    return result
