"""From the master's fractional solution to a schedule: rounding, and MIPs round it, wider and wider."""

from collections.abc import Iterator
from functools import cached_property
from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.branching.mip_search import HEURISTIC, MipSearch
from guc_pyomo.algorithms.primal.price_repair import repair_by_prices
from guc_pyomo.algorithms.primal.repair import try_commitment
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp.layout import AWARDS, CURVE, FREE, ON, POWER, START
from guc_pyomo.problem.assembly import PowerRange
from guc_pyomo.problem.subproblems import Answers

PRICE_SWING = 0.05
"""A settled unit keeps the range of power that it would choose at prices this much lower or higher."""

RELUCTANCE = 0.3
"""In typical prices for each MW of a unit: what keeps it off where rounding does not need it."""

MERGED = 300
"""The most free unit-periods with which a small MIP takes in the incumbent too."""

MISSES = 2
"""After this many dives in a row that gain nothing, the incumbent is too good for another to beat."""

NARROW = HEURISTIC | {
    "mip_max_nodes": 1000,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
}
"""With a few dozen binaries, plain branching is several times faster than HiGHS's own sub-MIPs."""

GROWTH = 2.5


class Neighbourhoods:
    def __init__(self, run: Run, master: Master, work: int) -> None:
        """Round the master's present solution. `work` is each small MIP's budget."""
        self._run, self._master, self._work = run, master, work
        self._value, self.root = master.value, master.mix()
        self._multiplier = master.multiplier(master.prices)
        self._misses = 0

    def settle(self, mix: Mix) -> None:
        """Dive, and then choose by a MIP among the starts and stops that the mix and the incumbent have."""
        ledger, before = self._run.ledger, self._run.ledger.cost
        if self._misses < MISSES:
            self.dive(mix)
            self._misses = self._misses + 1 if ledger.cost == before < inf else 0
        if not ledger.reached:
            self._search(mix, mix.fractional | self._apart(mix), is_narrow=True)

    def dive(self, mix: Mix) -> None:
        """In the LP of the fractional unit-periods. Rounding stands in where that is slow or fails."""
        run = self._run
        if self._master.can_branch and not run.problem.system.terms:
            rounded = run.problem.commitment(next(self._roundings(mix)).x)
            states = np.where(mix.fractional | (rounded != mix.rounded) | self._apart(mix), FREE, mix.rounded)
            x = MipSearch(run, "diving", states, self._power_range(mix, states)).dive()
            if run.ledger.incumbent is None and x is not None:
                repair_by_prices(run, run.problem.commitment(x), self._master.linking_prices(mix.prices))
            if run.ledger.incumbent is not None:
                return
        for answers in self._roundings(mix):
            if np.isfinite(answers.bounds).all() and try_commitment(run, answers.x, "rounding"):
                run.record("rounding")
                return
        if run.ledger.incumbent is None:
            repair_by_prices(run, mix.heaviest.astype(np.int8), self._master.linking_prices(mix.prices))

    def free_fractional(self) -> None:
        both = self.root.fractional | self._apart(self.root)
        self._search(self.root, both if both.sum() <= MERGED else self.root.fractional)

    def _apart(self, mix: Mix) -> np.ndarray:
        """As in RINS. Far-apart periods hardly interact, so a MIP can take the better schedule in each."""
        best = self._run.ledger.incumbent
        return mix.rounded != (mix.rounded if best is None else self._run.problem.commitment(best.x))

    def _roundings(self, mix: Mix) -> Iterator[Answers]:
        """Each period keeps just its committed capacity at first, and then ever more."""
        run, problem, multiplier = self._run, self._run.problem, self._master.multiplier(mix.prices)
        p_max, others = problem.fleet.table("p_max"), np.where(mix.fractional.any(axis=1), FREE, 0)[:, None]
        reluctant = multiplier.copy()
        problem.series(reluctant)[:, ON] -= RELUCTANCE * problem.system.price * p_max
        generous = (((mix.shares > enough) | mix.heaviest, multiplier) for enough in (0.3, 0.02))
        for held, earnings in ((_keeping_capacity(mix, p_max), reluctant), *generous):
            yield run.units.solve(-earnings, states=np.where(held, 1, others))

    def widen(self) -> None:
        """Free the unit-periods that are cheapest to switch, more each time, while they are a small part."""
        run, root, (preferred, regrets) = self._run, self.root, self._reduced_costs
        order = np.sort(regrets[np.isfinite(regrets)])
        count = max(int(root.fractional.sum()), 2 * run.problem.periods)
        while not run.ledger.reached:
            count = int(GROWTH * count)
            if 2 * count > np.searchsorted(order, run.ledger.target - self._value, side="right"):
                return
            apart = root.fractional | (preferred != root.rounded) | self._apart(root)
            self._search(root, apart | (regrets <= order[count]))

    def _search(self, mix: Mix, free: np.ndarray, is_narrow: bool = False) -> None:
        run, ledger, before = self._run, self._run.ledger, self._run.ledger.cost
        states = np.where(free, FREE, mix.rounded)

        def should_stop(bound: float, work: int) -> bool:
            """Once the budget is spent, or if this cannot close the gap. A gain cuts a wide MIP's budget."""
            is_spent = work > self._work * (1 if ledger.cost < before and not is_narrow else 3)
            return is_spent or (
                bound - ledger.allowed(bound) > ledger.bound and ledger.cost - bound < ledger.allowed(bound)
            )

        power, unused = self._power_range(mix, states), self._unused(mix, free) if is_narrow else None
        search = MipSearch(
            run, "recovery", states, power, gap=run.gap / 4, should_stop=should_stop, unused=unused
        )
        search.solve(2, NARROW if is_narrow else HEURISTIC)

    def _unused(self, mix: Mix, free: np.ndarray) -> np.ndarray:
        """The starts, the stops and the settled units' awards that neither the mix nor the incumbent has."""
        problem, best = self._run.problem, self._run.ledger.incumbent
        unused = ~mix.used if best is None else ~mix.used & (problem.series(best.x) < 1e-6)
        unused[:, :START] = unused[:, CURVE:AWARDS] = unused[~problem.on_dp] = False
        unused[:, AWARDS:] &= ~free[:, None]
        return np.asarray(problem.columns[unused])

    def _power_range(self, mix: Mix, states: np.ndarray) -> PowerRange:
        run, problem, low, high = self._run, self._run.problem, mix.low, mix.high
        settled = np.flatnonzero((states != FREE).all(axis=1) & problem.on_dp)
        for swing in (-PRICE_SWING, PRICE_SWING):
            multiplier = self._master.multiplier(mix.prices)
            problem.series(multiplier)[:, POWER] += swing * np.abs(problem.series(multiplier)[:, POWER])
            power = problem.series(run.units.solve(-multiplier, states=states, which=settled).x)[:, POWER]
            low, high = np.minimum(low, power), np.maximum(high, power)
        return low, high

    @cached_property
    def _reduced_costs(self) -> tuple[np.ndarray, np.ndarray]:
        """[unit, period]: the state that each unit prefers at the root's prices, and the other's extra cost.

        No schedule with a unit in that other state costs less than the dual value plus this.
        """
        run, problem = self._run, self._run.problem
        on_dp = np.flatnonzero(problem.on_dp)
        best = run.units.solve(-self._multiplier, which=on_dp)
        preferred = problem.commitment(best.x)
        regrets = np.zeros(preferred.shape)
        for t in range(problem.periods):
            states = np.full(preferred.shape, FREE, np.int8)
            states[:, t] = 1 - preferred[:, t]
            regrets[:, t] = (
                run.units.solve(-self._multiplier, states=states, which=on_dp).bounds - best.bounds
            )
        return preferred, regrets

    def close(self) -> None:
        """The whole MIP after reduced-cost fixing, which excludes no schedule cheaper than the incumbent."""
        ledger, value, (preferred, regrets) = self._run.ledger, self._value, self._reduced_costs
        held = (regrets > ledger.cost - value + ledger.allowed(ledger.cost) * 1e-3) | np.isinf(regrets)
        MipSearch(
            self._run, "mip", np.where(held, preferred, FREE), excluded=value + regrets[held].min(initial=inf)
        ).solve()


def _keeping_capacity(mix: Mix, p_max: np.ndarray) -> np.ndarray:
    """[unit, period]: round up the largest shares, until those units have the capacity of all the shares."""
    size, order = p_max * mix.fractional, np.argsort(-mix.shares, axis=0, kind="stable")
    ahead = (
        np.take_along_axis(np.take_along_axis(size, order, 0).cumsum(axis=0), order.argsort(axis=0), 0) - size
    )
    return np.where(mix.fractional, ahead < (size * mix.shares).sum(axis=0), mix.rounded == 1)
