"""The neighbourhoods of the search for schedules. Each is only a rule for which decisions to free.

Three lie round a mix of the master. They free what it leaves fractional, as RENS does (Berthold, 2014), and
where it differs from the incumbent, as RINS does (Danna, Rothberg and Le Pape, 2005). Three lie round the
incumbent, and free a given number of decisions in an order of their own.
"""

from functools import cached_property

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.bounds.reduced_costs import ReducedCosts, reduced_costs
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.algorithms.search.own_rows import MANY_FRACTIONAL, fractional_in, limited_subproblems
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.algorithms.search.rounding import roundings
from guc_pyomo.algorithms.search.sub_mip import least, switches, widened
from guc_pyomo.subproblems.group import FREE, OutputRange, Role

PRICE_SWING = 0.05
"""A subproblem with no free decision keeps the range of power that it would choose at prices this much lower
or higher. A narrow range makes the MIP far smaller, and may cut off a better schedule."""

MOST_FREE = 300
"""The most free decisions with which the MIP over the fractional ones takes in the incumbent too."""

WINDOWS = 4
"""A window of time is this part of the horizon. A longer one can move more, and is harder to solve."""


class Neighbourhoods:
    """Each rule returns a part of the model, or None if it has nothing to offer."""

    def __init__(self, run: Run, master: Master) -> None:
        """The master's present solution is taken as the root."""
        self._run = run
        self._master = master
        self.root = master.mix()
        self._root_value = master.value
        self._root_multiplier = master.multiplier(master.prices)
        self._limited = limited_subproblems(run.problem)
        self._windows = 0

    @cached_property
    def reduced_costs(self) -> ReducedCosts:
        return reduced_costs(self._run, self._root_multiplier, self._root_value)

    # Round a mix. These have no use for a size.

    def suits(self, mix: Mix) -> bool:
        """Whether an LP over all the mix's fractional decisions can be solved in a reasonable time."""
        return bool(fractional_in(self._run.problem, mix, self._limited).sum() <= MANY_FRACTIONAL)

    def with_rounding(self, mix: Mix, size: int = 0) -> Restriction:
        """For a dive. The decisions that a rounding changes are free too, to keep minimum times."""
        rounded = self._run.problem.commitment(
            next(roundings(self._run, mix, self._master.multiplier(mix.prices))).x
        )
        return self._restriction(
            mix, mix.rounded, mix.fractional | (rounded != mix.rounded) | self._differs(mix)
        )

    def with_cheapest(self, mix: Mix, size: int) -> Restriction:
        """For a dive that fell short. These many decisions of least reduced cost are free, and all power."""
        is_free = widened(mix.fractional, 2) | least(self.reduced_costs.costs, size)
        return Restriction(np.where(is_free, FREE, mix.rounded))

    def known_switches(self, mix: Mix, size: int = 0) -> Restriction:
        """Recombine the mix and the incumbent: only the starts and stops that one of them has are allowed."""
        is_free = mix.fractional | self._differs(mix)
        return self._restriction(mix, mix.rounded, is_free, self._unused(mix, is_free))

    def fractional(self, mix: Mix, size: int = 0) -> Restriction:
        with_incumbent = mix.fractional | self._differs(mix)
        return self._restriction(
            mix, mix.rounded, with_incumbent if with_incumbent.sum() <= MOST_FREE else mix.fractional
        )

    # Round the incumbent

    def most_profitable(self, mix: Mix, size: int) -> Restriction | None:
        """The changes that the subproblems would most like to make at the incumbent's own prices.

        Where the incumbent pays for an overload or for shed load, these are the units that would relieve it.
        """
        run = self._run
        subproblems = self._run.problem.subproblems
        if (multiplier := self._incumbent_multiplier()) is None or run.best.incumbent is None:
            return None
        commitment = self._incumbent()
        quick = np.flatnonzero(subproblems.is_quick)
        wanted, now = (run.pricer.solve(-multiplier, states=held, which=quick) for held in (None, commitment))
        would_change = (run.problem.commitment(wanted.x) != commitment) & subproblems.is_quick[
            subproblems.decisions.owner, None
        ]
        gains = np.nan_to_num(now.bounds - wanted.bounds, posinf=0.0) / np.maximum(
            subproblems.capacities, 1e-6
        )
        order = np.where(widened(would_change, 1), -gains[subproblems.decisions.owner, None], np.inf)
        # The mix knows which units can make room for those changes.
        is_affected = widened(least(order, size // 2).any(axis=0).reshape(1, -1), 2)
        is_free = least(order, size // 2) | least(np.where(is_affected, self._doubts(mix), np.inf), size // 2)
        return self._restriction(mix, commitment, is_free, also=now.x) if would_change.any() else None

    def window_of_time(self, mix: Mix, size: int) -> Restriction:
        """The most doubtful decisions in some neighbouring periods. Each call moves on by half a window."""
        periods = self._run.problem.periods
        length = max(periods // WINDOWS, min(periods, 8))
        first = self._windows * max(length // 2, 1) % periods
        self._windows = self._windows + 1
        is_inside = (np.arange(periods) - first) % periods < length
        return self._restriction(
            mix, self._incumbent(), least(np.where(is_inside, self._doubts(mix), np.inf), size)
        )

    def cheapest_to_switch(self, mix: Mix, size: int) -> Restriction | None:
        """The most doubtful decisions of the whole horizon. None once the whole MIP would have few more."""
        value, _, costs = self.reduced_costs
        if 2 * size > (costs <= self._run.best.target - value).sum():
            return None
        return self._restriction(mix, self._incumbent(), least(self._doubts(mix), size))

    def _doubts(self, mix: Mix) -> np.ndarray:
        """[decision, period]: low where the mix differs from the incumbent, then by reduced cost."""
        commitment = self._incumbent()
        costs = self.reduced_costs.costs
        distance = np.abs(mix.shares - commitment)
        near_switch = widened(switches(commitment), 1)
        return np.where(distance > 1e-4, -distance, np.where(near_switch, 0.25 * costs, costs))

    # Helpers

    def _incumbent(self) -> np.ndarray:
        assert self._run.best.incumbent is not None
        return self._run.problem.commitment(self._run.best.incumbent.x)

    def _incumbent_multiplier(self) -> np.ndarray | None:
        run = self._run
        if run.best.incumbent is not None and run.best.incumbent.duals is None:
            dispatch(run, run.best.incumbent.x)
        if run.best.incumbent is None or (duals := run.best.incumbent.duals) is None:
            return None
        return np.asarray(duals.system @ run.problem.subproblem_entries[: len(duals.system)])

    def _differs(self, mix: Mix) -> np.ndarray:
        """[decision, period]: where the rounded mix differs from the incumbent, unless that is rough."""
        return mix.rounded != (mix.rounded if self._run.best.is_rough else self._incumbent())

    def _unused(self, mix: Mix, is_free: np.ndarray) -> np.ndarray:
        """The starts and stops that neither the mix nor the incumbent has.

        With them come the reserve awards that neither has, in the periods whose decisions are held.
        """
        subproblems = self._run.problem.subproblems
        incumbent = self._run.best.incumbent
        is_unused = (
            ~mix.is_used if incumbent is None else ~mix.is_used & (incumbent.x[: subproblems.width] < 1e-6)
        )
        awards = np.flatnonzero(is_unused & (subproblems.role == Role.AWARD))
        awards = awards[
            ~subproblems.at_columns(is_free, awards) & subproblems.is_quick[subproblems.owner[awards]]
        ]
        return np.r_[np.flatnonzero(is_unused & (subproblems.role == Role.TRANSITION)), awards]

    def _restriction(
        self,
        mix: Mix,
        commitment: np.ndarray,
        is_free: np.ndarray,
        zeros: np.ndarray | None = None,
        also: np.ndarray | None = None,
    ) -> Restriction:
        """The commitment with these decisions free, and the others' power near the mix's, or as in `also`."""
        run = self._run
        subproblems = self._run.problem.subproblems
        states = np.where(is_free, FREE, commitment)
        outputs = subproblems.outputs
        powers = [*mix.outputs]
        held = np.flatnonzero(~subproblems.any_of_each(is_free) & subproblems.is_quick)
        for swing in (-PRICE_SWING, PRICE_SWING):
            multiplier = self._master.multiplier(mix.prices)
            multiplier[outputs] += swing * np.abs(multiplier[outputs])
            powers.append(run.pricer.solve(-multiplier, states=states, which=held).x[outputs])
        if also is not None:
            powers.append(also[outputs])
        if run.best.incumbent is not None and np.array_equal(commitment, self._incumbent()):
            powers.append(run.best.incumbent.x[outputs])
        ranges = np.zeros((2, subproblems.width))
        ranges[:, outputs] = np.min(powers, axis=0), np.max(powers, axis=0)
        return Restriction(states, OutputRange(*ranges), zeros)
