"""From the master's mix of schedules to one schedule: small MIPs round it, wider and wider."""

from math import inf

import numpy as np

from guc_pyomo.decomposition.assembly import Window
from guc_pyomo.decomposition.master import Master, P
from guc_pyomo.decomposition.run import Run
from guc_pyomo.decomposition.search import Search
from guc_pyomo.dp import FREE, ON, POWER

PRICE_SWING = P("SWING", 0.1)
"""A settled unit keeps the range of power that it would choose at prices this much lower or higher."""
NODES = int(P("NODES", 200))
GROWTH = P("GROWTH", 2.5)
HEURISTIC = dict(
    mip_allow_restart=bool(P("RESTART", 0)),
    mip_heuristic_run_feasibility_jump=False,
    mip_pscost_minreliable=int(P("REL", 0)),
    mip_heuristic_run_root_reduced_cost=bool(P("RRC", 0)),
    mip_find_analytic_centre=False,
)


class Recovery:
    def __init__(self, run: Run, master: Master) -> None:
        self._run, self._master = run, master
        self._multiplier = run.problem.link.T @ master.prices
        shares = master.shares()
        self._rounded = np.round(shares).astype(np.int8)
        self._mixed = np.abs(shares - self._rounded) > 1e-6
        self._mixed[~run.problem.on_dp] = True

    def search(self) -> None:
        """Until the gap is met or disproved. The last search, if it comes to that, excludes nothing useful."""
        run = self._run
        self._search(self._mixed)
        if run.reached:
            return
        preferred, regrets = self._regrets()
        order = np.sort(regrets[np.isfinite(regrets)])
        count = max(int(self._mixed.sum()), 2 * run.problem.periods)
        while not run.reached:
            count = int(GROWTH * count)
            needed = int(np.searchsorted(order, run.target - self._master.value, side="right"))
            if count > P("FRAC", 0.5) * needed:
                break
            free = self._mixed | (regrets <= order[count]) | (preferred != self._rounded)
            self._search(
                free if run.best is None else free | (run.problem.commitment(run.best.x) != self._rounded)
            )
        if not run.reached:
            self._close(preferred, regrets)

    def _search(self, free: np.ndarray) -> None:
        run = self._run
        states = np.where(free, FREE, self._rounded)

        def hopeless(bound: float) -> bool:
            """Nothing here will meet the gap, and the best that is here is nearly found."""
            return (
                run.best is not None
                and bound - run.allowed(bound) > run.bound
                and run.cost - bound < run.allowed(bound)
            )

        program = run.assembler.assemble(states, self._window(states))
        import logging

        logging.info("free %d units %d", free.sum(), free.any(1).sum())
        Search(run, program, "recovery", gap=run.gap / 4, enough=hopeless).solve(
            rounds=2, mip_max_nodes=NODES, **HEURISTIC
        )

    def _window(self, states: np.ndarray) -> Window:
        run, problem = self._run, self._run.problem
        low, high = self._master.power_range()
        settled = np.flatnonzero(problem.on_dp & (states != FREE).all(axis=1))
        for swing in (-PRICE_SWING, PRICE_SWING):
            multiplier = self._multiplier.copy()
            problem.series(multiplier)[:, POWER] += swing * np.abs(problem.series(multiplier)[:, POWER])
            power = problem.series(run.units.solve(-multiplier, states=states, which=settled).x)[:, POWER]
            low, high = np.minimum(low, power), np.maximum(high, power)
        return low, high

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

    def _close(self, preferred: np.ndarray, regrets: np.ndarray) -> None:
        """The whole MIP, less the states that cannot be in a schedule cheaper than the best one."""
        run, value = self._run, self._master.value
        held = (regrets > run.cost - value + run.allowed(run.cost) * 1e-3) | np.isinf(regrets)
        import logging

        logging.info("close: free %d", (~held).sum())
        excluded = value + regrets[held].min(initial=inf)
        Search(run, run.assembler.assemble(np.where(held, preferred, FREE)), "mip", excluded).solve()
