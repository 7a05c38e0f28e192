"""The monolithic MIP, on HiGHS or on any solver that Pyomo knows."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import Suffix, maximize, minimize

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices, refine_envelope
from guc_pyomo.algorithms.branching.spatial import branch_on_terms
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.algorithms.search.first_schedule import prices_with_first_schedule
from guc_pyomo.algorithms.search.mip import Effort, find_any_schedule, solve_whole_mip
from guc_pyomo.algorithms.search.rens import search_near_relaxation
from guc_pyomo.algorithms.thresholds import Thresholds
from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.methods.congested import relax_and_dive
from guc_pyomo.methods.goals import GoalMet, check_goals, split_goals, without_rescaling
from guc_pyomo.methods.two_stage import join_scenarios
from guc_pyomo.problem.compile.objective import only_objective
from guc_pyomo.problem.solution import values_kept
from guc_pyomo.solvers.external import solve_with_pyomo
from guc_pyomo.solvers.highs import check_options

log = logging.getLogger("guc_pyomo")

WELL_SCALED = 4
"""Orders of magnitude by which a modeler's units may differ from MW, for another solver's bound to count."""


@dataclass(frozen=True)
class Mip(Thresholds):
    """The whole model at once. On HiGHS, squares and curves are relaxed, and refined to the true gap.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case, guc.Mip("highs", {"presolve": "off"}))
    """

    solver: str = "highs"
    """Any other name is passed to Pyomo's SolverFactory, with the exact model."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The solver's own options. Those that are amounts of money are in the case's currency."""
    head_start: bool = True
    """On HiGHS, first try for the gap from the LP relaxation and small MIPs round it."""
    head_start_from: int = field(default=100, kw_only=True)
    """A model of no more unit-periods than this needs none."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.head_start, bool):
            raise ValueError(f"head_start must be true or false, not {self.head_start!r}")
        if self.solver == "highs" and self.options:
            check_options(self.options)
            split_goals(self.options)

    def run(self, run: Run) -> None:
        if isinstance(run, TwoStageRun):
            join_scenarios(run)
        if self.solver != "highs":
            self._run_through_pyomo(run)
            return
        goals, options = split_goals(without_rescaling(self.options))
        callback = run.history.callback

        def check(*_: object) -> bool:
            if not run.is_done:
                check_goals(goals, run.best.cost, run.best.bound, run.problem.sense)
            return False

        if goals:
            run.history.callback = lambda step: (callback is not None and callback(step)) or check()
        try:
            self._run_on_highs(run, options, check)
        except GoalMet as goal:
            run.best.obstacle = str(goal)
        finally:
            run.history.callback = callback

    def _run_on_highs(self, run: Run, options: dict[str, Any], should_stop: Callable[..., bool]) -> None:
        # With scenarios, the LP relaxation alone can take longer than HiGHS takes for the whole MIP.
        has_head_start = self.head_start and run.problem.is_power_system and not isinstance(run, TwoStageRun)
        has_head_start &= run.problem.size > self.head_start_from
        prices = np.zeros(0)
        if run.problem.system.terms or run.problem.has_lazy_rows:
            # The merit order shows which lines bind, and gives a start on the curves.
            prices = prices_with_first_schedule(run) if has_head_start else merit_prices(run)
            refine_envelope(run)
        if has_head_start:
            with suppress(SolverError):  # the whole MIP may yet succeed
                if run.problem.is_by_loops:
                    relax_and_dive(run, prices)
                else:
                    search_near_relaxation(run, options)
        if not run.is_done:
            solve_whole_mip(run, Effort(should_stop=should_stop, options=options))
        branch_on_terms(run)

    def _run_through_pyomo(self, run: Run) -> None:
        problem = run.problem
        binding = run.problem.binding
        assert binding.source is not None
        if binding.source.unit_models or (problem.is_power_system and binding.model.origin.lazy_security):
            raise ModelError(f"{self.solver} needs the whole model, with every contingency stated")
        options = without_rescaling(self.options) if "highs" in self.solver else self.options
        with values_kept(binding.source.variables), _without_duals(binding.model), _minimised(binding.model):
            outcome = solve_with_pyomo(
                binding.model, self.solver, run.gap, run.clock, options, not problem.system.terms
            )
            x = (
                np.array([getattr(variable, "value", None) or 0.0 for variable in binding.variables])
                / binding.column_scale
            )
        if outcome.infeasible:
            log.warning("%s calls the model infeasible; checking that with HiGHS", self.solver)
            find_any_schedule(run, "mip")
            raise SolverError(f"{self.solver} called the model infeasible, which was not confirmed")
        scales = np.r_[binding.column_scale, list(binding.row_scale.values())]
        if np.abs(np.log10(scales)).max(initial=0.0) <= WELL_SCALED:
            run.best.raise_bound(outcome.bound)
        else:
            log.warning(
                "%s's bound is not used: the model's units are too far apart for its tolerances", self.solver
            )
        if outcome.has_solution and not run.offer(x):
            dispatch(run, x)
        run.record("mip")


@contextmanager
def _without_duals(model: Any) -> Iterator[None]:
    """Keep Pyomo from asking a MIP solver for duals. The last dispatch fills the model's `dual` Suffix."""
    suffix = model.component("dual")
    if suffix is None or suffix.ctype is not Suffix:
        yield
        return
    direction = suffix.direction
    suffix.direction = Suffix.LOCAL
    try:
        yield
    finally:
        suffix.direction = direction


@contextmanager
def _minimised(model: Any) -> Iterator[None]:
    """Negate a maximised objective for the time being, since a solver's answer is read as a minimum."""
    objective = only_objective(model)
    expression = objective.expr
    if objective.sense == minimize:
        yield
        return
    objective.set_value(-expression)
    objective.sense = minimize
    try:
        yield
    finally:
        objective.set_value(expression)
        objective.sense = maximize
