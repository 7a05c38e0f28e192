"""The record of a solve's iterations, and what a callback sees of each."""

import logging
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from math import inf, nan
from typing import Any

from guc_pyomo.algorithms.best_known import BestKnown
from guc_pyomo.errors import ModelError
from guc_pyomo.parts.coupling import Shares
from guc_pyomo.parts.view import Side, View
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock

log = logging.getLogger("guc_pyomo")

STALL = 30.0
"""Seconds in which the gap has not shrunk by a twentieth, for a solve with no time limit to say so."""


@dataclass(frozen=True)
class Iteration:
    """What a callback sees. NaN stands for a figure that this phase does not have, or not yet.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case, callback=lambda step: step.gap < 0.05)  # stop early, at a gap of 5%
    """

    iteration: int
    phase: str
    seconds: float
    value: float
    """This iteration's dual value."""
    lower_bound: float
    cost: float
    gap: float
    infeasibility: float
    """The largest disagreement between the system and the units."""
    penalty: float
    _view: View | None = field(repr=False, compare=False)
    _sense: int = field(default=1, repr=False, compare=False)

    @property
    def objective(self) -> float:
        """The best solution's objective. It is `cost`, or for a maximised model the negative of that."""
        return self._sense * self.cost

    @property
    def bound(self) -> float:
        """The bound on the objective. For a maximised model, it is an upper one."""
        return self._sense * self.lower_bound

    @property
    def system(self) -> Any:
        """The system's subproblem as a Pyomo model, with this iteration's Params and solution."""
        return self._model(None)

    def unit(self, name: Hashable) -> Any:
        """A unit's subproblem as a Pyomo model, likewise. In another model, it takes a subproblem's key."""
        return self._model(name)

    def _model(self, unit: Hashable) -> Any:
        if self._view is None:
            raise ModelError("a solve with scenarios has no Pyomo models of its subproblems")
        return self._view.model(unit)


Callback = Callable[[Iteration], object]


class History:
    def __init__(self, view: View | None, clock: Clock, callback: Callback | None, sense: int = 1) -> None:
        self._sense = sense
        self.steps: list[Iteration] = []
        self._view = view
        self.callback = callback
        self._clock = clock
        self._last_gain = (0.0, inf)
        self._patience = STALL

    def show(self, problem: Problem, system: Side, units: Side, shares: Shares | None = None) -> None:
        """Note what the subproblems were last given and what they answered, for a callback that looks."""
        if self._view is not None:
            self._view.show(problem, system, units, shares)

    @property
    def view(self) -> View:
        assert self._view is not None
        return self._view

    def add(self, best: BestKnown, phase: str, value: float, infeasibility: float, penalty: float) -> bool:
        """True if the callback asks for a stop."""
        bound = min(best.bound, best.cost) if best.bound > -inf else nan
        cost = best.cost if best.incumbent else nan
        gap = 0.0 if cost == bound else (cost - bound) / abs(cost) if cost else nan
        figures = value, bound, cost, gap, infeasibility, penalty
        self.steps.append(
            step := Iteration(
                len(self.steps) + 1, phase, self._clock.total, *figures, self._view, self._sense
            )
        )
        self._note_stall(step)
        if self.callback is None:
            return False
        if self._view is None:
            return bool(self.callback(step))
        self.view.prepare()
        stop = bool(self.callback(step))
        self.view.refuse_edits()
        return stop

    def _note_stall(self, step: Iteration) -> None:
        since, gap = self._last_gain
        if not step.gap >= 0.95 * gap:
            self._last_gain = step.seconds, step.gap if step.gap > 0 else inf
        elif self._clock.remaining == inf and step.seconds - since > self._patience:
            self._patience *= 4
            log.warning(
                "The gap has stood at %.3f%% for %.0f s. Ctrl-C ends the solve with its best schedule. "
                "Next time, ask for a gap of %.2g or give a time limit",
                100 * step.gap,
                step.seconds - since,
                1.1 * step.gap,
            )
