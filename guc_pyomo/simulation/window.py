"""What an edit is told of its window."""

from collections.abc import Callable
from typing import Any

from guc_pyomo.case import Case
from guc_pyomo.results import Result


class Window(Case):
    """The case of one window, with periods numbered from 1, and its place in the whole horizon.

    `first` and `last` are the periods of the case `whole` that the window decides. Those are its own periods
    1 to `kept`, and the rest are its look-ahead. `stage` is "real-time" for a dispatch against the actual
    case, and otherwise "day-ahead". One real-time model serves many dispatches, one for each period
    from `first` on. It may be replaced before `last`, as when a unit trips.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.simulate(case, step=2, lookahead=1, edit=lambda model, window: print(window.first))
        1
        3
    """

    # Slots, since a case takes everything in its __dict__ for a table or a setting.
    __slots__ = ("_so_far", "first", "last", "stage", "whole")
    first: int
    last: int
    whole: Case
    stage: str
    _so_far: Callable[[], Result]

    def __init__(
        self,
        case: Case,
        whole: Case,
        first: int,
        last: int,
        so_far: Callable[[], Result],
        stage: str = "day-ahead",
    ) -> None:
        vars(self).update(vars(case))
        for name, value in {
            "whole": whole,
            "first": first,
            "last": last,
            "_so_far": so_far,
            "stage": stage,
        }.items():
            object.__setattr__(self, name, value)

    @property
    def kept(self) -> int:
        """How many periods the window decides."""
        return self.last - self.first + 1

    @property
    def so_far(self) -> Result:
        """The schedule before this window, in the whole case's periods. At first its tables have no rows."""
        return self._so_far()


Edit = Callable[[Any, Window], object]
