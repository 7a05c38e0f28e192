"""The incremental cutting-plane method of Sugishita, Grothey and McKinnon."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Literal

import numpy as np

from guc_pyomo.dual.checks import check_choice, check_count, check_positive
from guc_pyomo.dual.cuts import Cuts
from guc_pyomo.dual.oracle import Indices
from guc_pyomo.dual.protocol import CONVERGED, Partial, Problem, Search, first_slope, total
from guc_pyomo.dual.proximal import climb


@dataclass(frozen=True)
class Incremental:
    """The paper's Algorithm 2.2: a proximal step on one model per component, renewed a batch at a time.

    Only a full evaluation gives a value, so one is made at the start, at intervals, and at the end. When the
    batch is the whole sum and no cut is dropped, this is the paper's full-step method, whose centre moves
    only to a better point.

    Attributes:
        batch: The share p/m of the components that an iteration evaluates.
        step: The adjusted step size t * m/p: a constant, or a function of the iteration k = 1, 2, ... None
            sets it from the scale, and corrects it at each full evaluation.
        memory: The paper's W: a cut is dropped when this many iterations old. None keeps all.
        schedule: "permutation" draws the batches from one random order after another, and "cyclic" from the
            given order. A sequence of batches of component indices is repeated as it stands.
        check_every: Passes over the components between full evaluations. With None, only the first and the
            last iteration are full, and those that test for convergence.
        seed: For the permutations.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize([peak, peak], [0.0], guc.dual.Incremental(batch=0.5))
    """

    batch: float = 0.2
    step: float | Callable[[int], float] | None = None
    memory: int | None = None
    schedule: Literal["permutation", "cyclic"] | Sequence[Sequence[int]] = "permutation"
    check_every: float | None = 2.0
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.batch <= 1:
            raise ValueError(
                f"batch must be a share of the components, above 0 and at most 1, not {self.batch!r}"
            )
        check_positive(step=None if callable(self.step) else self.step, check_every=self.check_every)
        check_count(1, memory=self.memory)
        if isinstance(self.schedule, str):
            check_choice("schedule", self.schedule, ("permutation", "cyclic"))

    def search(self, problem: Problem) -> Search:
        cuts = Cuts(problem, split=True)
        best = problem.first
        components = cuts.components
        adjusted = problem.scale / first_slope(problem)
        rise = problem.scale * first_slope(problem)
        passes = 0.0  # since the last full evaluation
        for k, batch in enumerate(self._batches(components), start=1):
            if self.step is not None:
                adjusted = self.step(k) if callable(self.step) else self.step
                check_positive(step=adjusted)
            share = len(batch) / components
            value = total(best)
            allowed = problem.allowed_gap(value)
            if self.memory is not None:
                cuts.keep(cuts.table["seen"] > cuts.iteration - self.memory)
            trial = climb(problem, cuts, adjusted * share, rise)
            rise = max(trial.value - cuts.value(cuts.center), 0.01 * rise, 0.01 * allowed)

            # The model bounds the function only while every component has a cut.
            complete = len(cuts.lowest()[0]) == components
            if complete and trial.ceiling - value <= allowed:
                return CONVERGED
            at_summit = complete and trial.ceiling - trial.value <= allowed
            check = passes >= (1.0 if at_summit else self.check_every or math.inf) - 1e-9
            step = yield trial.point if check else Partial(trial.point, batch)

            passes += share
            if step.value is not None:
                passes = 0.0
                if self.step is None:
                    adjusted *= _correction(step.value - value, trial.value - value, allowed)
                best = step if step.value > value else best
            if share < 1 or self.memory is not None or step is best:
                cuts.move(step.point)
            cuts.add(step)
        return None

    def _batches(self, components: int) -> Iterator[Indices]:
        if not isinstance(self.schedule, str):
            batches = [np.unique(batch) for batch in self.schedule]
            if {int(index) for batch in batches for index in batch} != set(range(components)):
                raise ValueError(
                    f"schedule must name each of the components 0 to {components - 1}, and no other"
                )
            yield from cycle(batches)
        size = max(1, round(self.batch * components))
        random = np.random.default_rng(self.seed)
        queue = np.zeros(0, dtype=np.intp)
        while True:
            if len(queue) < size:
                order = np.arange(components) if self.schedule == "cyclic" else random.permutation(components)
                # A component left over from the last order waits, so that no batch holds it twice.
                early = order[~np.isin(order, queue)][: size - len(queue)]
                queue = np.r_[queue, early, order[~np.isin(order, early)]]
            yield queue[:size]
            queue = queue[size:]


def _correction(gain: float, predicted: float, allowed: float) -> float:
    """Lengthen the step while the model is borne out, and shorten it when the model misleads badly."""
    if gain >= 0.7 * predicted or predicted <= allowed:
        return 3.0
    return 0.5 if gain < -predicted else 1.0
