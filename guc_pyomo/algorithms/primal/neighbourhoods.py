"""From the master's mix of schedules to one schedule: small MIPs round it, wider and wider."""

from functools import cached_property
from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.master import Master, Mix
from guc_pyomo.algorithms.branching.branch_and_price import Tree
from guc_pyomo.algorithms.branching.mip_search import HEURISTIC, Search
from guc_pyomo.algorithms.primal.repair import try_commitment
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import FREE, ON, POWER
from guc_pyomo.problem.assembly import Window
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.interior import LARGE

PRICE_SWING = 0.05
"""A settled unit keeps the range of power that it would choose at prices this much lower or higher."""
GROWTH = 2.5
TINY = 100
"""Up to this many unit-periods, the whole MIP is the quickest way on."""
SMALL = 300
"""Up to this many, the master is quick from a cold start and the whole MIP is no great task."""
LEAST_SECONDS = 3.0
MANY = 200
"""With more units than this, most of a small MIP's time would go on dispatching the settled ones."""


def is_light(problem: Problem) -> bool:
    """Whether the dual is cheap enough to evaluate hundreds of times."""
    return problem.system.rows.size <= LARGE and not problem.system.terms and not problem.edited_units


class Recovery:
    def __init__(self, run: Run, master: Master) -> None:
        self._run, self._master = run, master
        self._value, self._root, self._multiplier = (
            master.value,
            master.mix(),
            master.multiplier(master.prices),
        )
        problem = run.problem
        self._curved = bool(problem.series(problem.system.square).any())

    def search(self) -> None:
        """Until the gap is met. The last search, if it comes to that, excludes no better schedule."""
        run, size = self._run, self._root.shares.size
        self._settle(self._root)
        # Quadratic costs make each node slow, and a small model is quicker in the whole MIP.
        slow_nodes = not is_light(run.problem) or (self._curved and len(run.problem.units) <= MANY)
        if not run.reached and size > SMALL and not slow_nodes:
            tree = Tree(run, self._master, self._settle)
            tree.plunge()
            tree.search()
        if not run.reached and size > TINY:
            self._widen()
        if not run.reached:
            self._close()

    def _settle(self, mix: Mix) -> None:
        self._round(mix)
        if not self._run.reached:
            self._search(mix, mix.mixed)

    def _round(self, mix: Mix) -> None:
        """Without a MIP: keep each unit on wherever enough of it is."""
        run, multiplier = self._run, self._master.multiplier(mix.prices)
        others = np.where(mix.mixed.any(axis=1), FREE, 0)[:, None]
        for enough in (0.3, 0.02):
            answers = run.units.solve(
                -multiplier, states=np.where((mix.shares > enough) | mix.heaviest, 1, others)
            )
            if np.isfinite(answers.bounds).all() and try_commitment(run, answers.x, "rounding"):
                run.record("rounding")
                return

    def _widen(self) -> None:
        """Free the unit-periods that are cheapest to switch, more each time, while they are a small part."""
        run, root, (preferred, regrets) = self._run, self._root, self._regrets
        order = np.sort(regrets[np.isfinite(regrets)])
        count = max(int(root.mixed.sum()), 2 * run.problem.periods)
        while not run.reached:
            count = int(GROWTH * count)
            if 2 * count > np.searchsorted(order, run.target - self._value, side="right"):
                return
            best = root.rounded if run.best is None else run.problem.commitment(run.best.x)
            apart = root.mixed | (preferred != root.rounded) | (best != root.rounded)
            self._search(root, apart | (regrets <= order[count]))

    def _search(self, mix: Mix, free: np.ndarray) -> None:
        run = self._run
        if run.best is not None and len(free) <= MANY:
            # Far-apart periods hardly interact, so a MIP can take the better of two schedules in each.
            free = free | (run.problem.commitment(run.best.x) != mix.rounded)
        states = np.where(free | ~run.problem.on_dp[:, None], FREE, mix.rounded)

        def hopeless(bound: float) -> bool:
            """It has had its time and found something, or its best is nearly found and will not do."""
            late = patience.remaining <= 0 and run.cost < before
            return late or (bound - run.allowed(bound) > run.bound and run.cost - bound < run.allowed(bound))

        window = self._window(mix, states) if len(states) > MANY or self._curved else None
        program = run.assembler.assemble(states, window)
        # HiGHS can spend minutes on cuts that a heuristic has no use for.
        seconds, before = max(LEAST_SECONDS, 0.5 * run.clock.elapsed), run.cost
        patience, clock = run.clock.within(seconds), run.clock.within((4 if self._curved else 2) * seconds)
        search = Search(run, program, "recovery", gap=run.gap / 4, enough=hopeless)
        if self._curved or not is_light(run.problem):
            search.dive(clock)
        if not run.reached:
            search.solve(clock, rounds=2, **HEURISTIC)

    def _window(self, mix: Mix, states: np.ndarray) -> Window:
        run, problem, low, high = self._run, self._run.problem, mix.low, mix.high
        settled = np.flatnonzero((states != FREE).all(axis=1))
        for swing in (-PRICE_SWING, PRICE_SWING):
            multiplier = self._master.multiplier(mix.prices)
            problem.series(multiplier)[:, POWER] += swing * np.abs(problem.series(multiplier)[:, POWER])
            power = problem.series(run.units.solve(-multiplier, states=states, which=settled).x)[:, POWER]
            low, high = np.minimum(low, power), np.maximum(high, power)
        return low, high

    @cached_property
    def _regrets(self) -> tuple[np.ndarray, np.ndarray]:
        """[unit, period]: the state that each unit prefers at the prices, and what the other one costs it.

        No schedule with a unit in that other state costs less than the dual value plus this.
        """
        run, problem = self._run, self._run.problem
        on_dp = np.flatnonzero(problem.on_dp)
        best = run.units.solve(-self._multiplier, which=on_dp)
        preferred = problem.commitment(best.x)
        regrets = np.zeros(preferred.shape)
        cost, square = (
            problem.series(problem.system.cost - self._multiplier),
            problem.series(problem.system.square),
        )
        for t in range(problem.periods):
            run.clock.check()
            states = np.full(preferred.shape, FREE, np.int8)
            states[:, t] = 1 - preferred[:, t]
            regrets[:, t] = run.units.fleet.solve(cost, square[:, :ON], states, on_dp).values - best.bounds
        return preferred, regrets

    def _close(self) -> None:
        """The whole MIP, less the states that cannot be in a schedule cheaper than the best one."""
        run, value, (preferred, regrets) = self._run, self._value, self._regrets
        held = (regrets > run.cost - value + run.allowed(run.cost) * 1e-3) | np.isinf(regrets)
        excluded = value + regrets[held].min(initial=inf)
        Search(run, run.assembler.assemble(np.where(held, preferred, FREE)), "mip", excluded).solve()
