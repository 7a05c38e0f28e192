"""From a mix of the master to a schedule: a dive, and MIPs over ever more of the decisions.

The neighbourhoods are those of RENS (Berthold, 2014), which frees what the mix leaves fractional, and of RINS
(Danna, Rothberg and Le Pape, 2005), which frees the decisions in which the mix and the incumbent differ.
"""

from functools import cached_property
from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.bounds.reduced_costs import ReducedCosts, reduced_costs
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.diving import dive
from guc_pyomo.algorithms.search.mip import Effort, MipSearch
from guc_pyomo.algorithms.search.price_repair import repair_by_prices
from guc_pyomo.algorithms.search.repair import try_commitment
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.algorithms.search.rounding import roundings
from guc_pyomo.algorithms.search.sub_mip import FOR_A_SCHEDULE, PLAIN_BRANCHING
from guc_pyomo.subproblems.group import FREE, OutputRange, Role

PRICE_SWING = 0.05
"""A subproblem with no free decision keeps the range of power that it would choose at prices this much lower
or higher. A narrow range makes the MIP far smaller, and may cut off a better schedule."""

MOST_FREE = 300
"""The most free decisions with which the MIP over the fractional ones takes in the incumbent too."""

FAILED_DIVES = 2
"""After this many dives in a row that gain nothing, the incumbent is taken to be too good for another to
beat."""

GROWTH = 2.5
"""Each wider MIP frees this many times the decisions of the last. A smaller factor would solve more MIPs."""


class Neighbourhoods:
    def __init__(self, run: Run, master: Master, work: int) -> None:
        """The master's present solution is the root. `work` is each small MIP's budget, in checkpoints."""
        self._run, self._master, self._work = run, master, work
        self.root, self._root_value = master.mix(), master.value
        self._root_multiplier = master.multiplier(master.prices)
        self._failed_dives = 0

    def dive(self, mix: Mix) -> None:
        """Dive among the fractional decisions. Rounding stands in where a dive would be slow, or fails."""
        run, master = self._run, self._master
        multiplier, prices = master.multiplier(mix.prices), master.linking_prices(mix.prices)
        if master.uses_simplex and not run.problem.system.terms:
            rounded = run.problem.commitment(next(roundings(run, mix, multiplier)).x)
            is_free = mix.fractional | (rounded != mix.rounded) | self._differs_from_incumbent(mix)
            x = dive(run, self._restriction(mix, is_free))
            if run.best.incumbent is None and x is not None:
                repair_by_prices(run, run.problem.commitment(x), prices)
            if run.best.incumbent is not None:
                return
        for answers in roundings(run, mix, multiplier):
            if np.isfinite(answers.bounds).all() and try_commitment(run, answers.x, "rounding"):
                run.record("rounding")
                return
        if run.best.incumbent is None:
            repair_by_prices(run, mix.heaviest.astype(np.int8), prices)

    def dive_and_recombine(self, mix: Mix) -> None:
        """Dive, and then let a MIP choose among the starts and stops that the mix and the incumbent have."""
        best, cost_before = self._run.best, self._run.best.cost
        if self._failed_dives < FAILED_DIVES:
            self.dive(mix)
            self._failed_dives = self._failed_dives + 1 if best.cost == cost_before < inf else 0
        if not self._run.is_done:
            self._search(mix, mix.fractional | self._differs_from_incumbent(mix), only_known_switches=True)

    def search_fractional(self) -> None:
        with_incumbent = self.root.fractional | self._differs_from_incumbent(self.root)
        self._search(self.root, with_incumbent if with_incumbent.sum() <= MOST_FREE else self.root.fractional)

    def search_ever_wider(self) -> None:
        """Free the decisions of least reduced cost, more each time, while they are under half of those that
        matter.
        """
        run, root, (value, preferred, costs) = self._run, self.root, self._reduced_costs
        ordered = np.sort(costs[np.isfinite(costs)])
        count = max(int(root.fractional.sum()), 2 * run.problem.periods)
        while not run.is_done:
            count = int(GROWTH * count)
            if 2 * count > np.searchsorted(ordered, run.best.target - value, side="right"):
                return
            is_in_doubt = root.fractional | (preferred != root.rounded) | self._differs_from_incumbent(root)
            self._search(root, is_in_doubt | (costs <= ordered[count]))

    def solve_reduced_mip(self) -> None:
        """The whole MIP after reduced-cost fixing, which excludes no schedule that is cheaper than the
        incumbent.
        """
        best, (value, preferred, costs) = self._run.best, self._reduced_costs
        is_fixed = (costs > best.cost - value + best.allowance(best.cost) * 1e-3) | np.isinf(costs)
        part = Restriction(np.where(is_fixed, preferred, FREE))
        MipSearch(self._run, "mip", part, least_outside=value + costs[is_fixed].min(initial=inf)).solve()

    @cached_property
    def _reduced_costs(self) -> ReducedCosts:
        return reduced_costs(self._run, self._root_multiplier, self._root_value)

    def _differs_from_incumbent(self, mix: Mix) -> np.ndarray:
        """Periods that are far apart hardly interact, so a MIP over these can take the better choice in
        each.
        """
        incumbent = self._run.best.incumbent
        return mix.rounded != (
            mix.rounded if incumbent is None else self._run.problem.commitment(incumbent.x)
        )

    def _search(self, mix: Mix, is_free: np.ndarray, only_known_switches: bool = False) -> None:
        best, cost_before = self._run.best, self._run.best.cost

        def should_stop(bound: float, work: int) -> bool:
            budget = self._work * (1 if best.cost < cost_before and not only_known_switches else 3)
            # The part is solved to within the gap, and its optimum is too high to end the solve.
            is_hopeless = bound - best.allowance(bound) > best.bound and best.cost - bound < best.allowance(
                bound
            )
            return work > budget or is_hopeless

        part = self._restriction(
            mix, is_free, self._unknown_switches(mix, is_free) if only_known_switches else None
        )
        effort = Effort(0.25, 2, should_stop, PLAIN_BRANCHING if only_known_switches else FOR_A_SCHEDULE)
        MipSearch(self._run, "recovery", part, effort).solve()

    def _unknown_switches(self, mix: Mix, is_free: np.ndarray) -> np.ndarray:
        """The starts and stops that neither the mix nor the incumbent has, and such awards of held
        decisions.
        """
        subproblems, incumbent = self._run.problem.subproblems, self._run.best.incumbent
        is_unused = (
            ~mix.is_used if incumbent is None else ~mix.is_used & (incumbent.x[: subproblems.width] < 1e-6)
        )
        awards = np.flatnonzero(is_unused & (subproblems.role == Role.AWARD))
        awards = awards[
            ~subproblems.at_columns(is_free, awards) & subproblems.is_quick[subproblems.owner[awards]]
        ]
        return np.r_[np.flatnonzero(is_unused & (subproblems.role == Role.TRANSITION)), awards]

    def _restriction(self, mix: Mix, is_free: np.ndarray, zeros: np.ndarray | None = None) -> Restriction:
        """The mix's rounded commitment with these decisions free, and the others' power near the mix's."""
        run, subproblems, (low, high) = self._run, self._run.problem.subproblems, mix.outputs
        states, outputs = np.where(is_free, FREE, mix.rounded), subproblems.outputs
        held = np.flatnonzero(~subproblems.any_of_each(is_free) & subproblems.is_quick)
        for swing in (-PRICE_SWING, PRICE_SWING):
            multiplier = self._master.multiplier(mix.prices)
            multiplier[outputs] += swing * np.abs(multiplier[outputs])
            x = run.pricer.solve(-multiplier, states=states, which=held).x[outputs]
            low, high = np.minimum(low, x), np.maximum(high, x)
        ranges = np.zeros((2, subproblems.width))
        ranges[:, outputs] = low, high
        return Restriction(states, OutputRange(*ranges), zeros)
