"""What a simulation is asked to do, and how it solves one window."""

from dataclasses import dataclass
from math import ceil, inf
from numbers import Real
from typing import Any

from guc_pyomo.case import Case
from guc_pyomo.errors import ModelError
from guc_pyomo.methods import read_method
from guc_pyomo.results import Result
from guc_pyomo.running.solve import check_limits, solve
from guc_pyomo.simulation.warm import unfit_start_is_no_news
from guc_pyomo.simulation.window import Edit


@dataclass(frozen=True)
class SimulationSettings:
    step: float = 24
    lookahead: float = 24
    gap: float = 0.01
    edit: Edit | None = None
    method: Any = "auto"
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.step, Real) and 0 < self.step < inf):
            raise ValueError(f"step must be a number of hours above 0, not {self.step!r}")
        if not (isinstance(self.lookahead, Real) and self.lookahead >= 0):
            raise ValueError(f"lookahead must be 0 hours or more, not {self.lookahead!r}")
        if self.edit is not None and not callable(self.edit):
            raise TypeError(
                f"edit must be a function of a model and a window, not {type(self.edit).__name__}"
            )
        check_limits(self.gap, self.time_limit, self.threads)
        read_method(self.method)

    def periods(self, case: Case) -> tuple[int, int]:
        """Of the step and of the look-ahead. Like all durations, they round up."""
        step, lookahead = (
            ceil(min(hours / case.period_hours, case.n_periods) - 1e-9)
            for hours in (self.step, self.lookahead)
        )
        return max(step, 1), lookahead

    def solve(self, problem: Any, start: Result | None) -> Result:
        settings: dict[str, Any] = {"method": self.method, "gap": self.gap, "time_limit": self.time_limit}
        return solve_from_guess(problem, start, threads=self.threads, **settings)


def solve_from_guess(problem: Any, start: Result | list[Result] | None, **settings: Any) -> Result:
    """Solve from a start that the user has not asked for, and that may not fit."""
    try:
        with unfit_start_is_no_news():
            return solve(problem, start=start, **settings)
    except ModelError:
        if start is None:
            raise
    return solve_from_guess(problem, None, **settings)  # the start may share no row with this problem


def check_dispatch_lookahead(hours: float) -> None:
    if not (isinstance(hours, Real) and hours >= 0):
        raise ValueError(f"dispatch_lookahead must be 0 hours or more, not {hours!r}")
