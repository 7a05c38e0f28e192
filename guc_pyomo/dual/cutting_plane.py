"""Kelley's cutting-plane method."""

from dataclasses import dataclass

from guc_pyomo.dual.checks import check_count
from guc_pyomo.dual.cuts import Cuts
from guc_pyomo.dual.protocol import CONVERGED, Problem, Search, total
from guc_pyomo.dual.summit import SearchBox


@dataclass(frozen=True)
class CuttingPlane:
    """Go to the maximum of the model, by an LP: (5.7) of the thesis.

    Attributes:
        memory: The most cuts to keep. None keeps all, which convergence needs.
        split: Whether each component of a sum has a model of its own.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], guc.dual.CuttingPlane())
    """

    memory: int | None = None
    split: bool = True

    def __post_init__(self) -> None:
        check_count(2, memory=self.memory)

    def search(self, problem: Problem) -> Search:
        cuts = Cuts(problem, self.split)
        box = SearchBox(problem)
        best = problem.first
        while (top := box.summit(cuts, best.point, total(best))) is not None:
            step = yield top.point
            if self.memory is not None:
                cuts.weigh(top.weights)
                cuts.make_room(self.memory)
            if total(step) > total(best):
                best = step
                cuts.move(best.point)
            cuts.add(step)
        return CONVERGED
