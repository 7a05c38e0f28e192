"""The default method: decomposition as far as it goes, and then a MIP for whatever gap is left.

1. Price the linking rows by the merit order, and improve the prices by radar steps.
2. Maximise the Lagrangian dual by column generation. That gives the bound, and a fractional mix of schedules.
3. Dive from the mix to a schedule.
4. Raise the bound by capacity cuts, and then by branch and price.
5. Search ever wider neighbourhoods by small MIPs, and at last the whole MIP after reduced-cost fixing.

Each step is taken only while the gap is open.
"""

import logging
from collections import deque
from dataclasses import dataclass
from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.ascent import ascend, has_stalled
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.bounds.lagrangian import RowPrices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.branching.branch_and_price import Tree
from guc_pyomo.algorithms.branching.spatial import branch_on_terms, is_gap_in_terms
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.first_schedule import dispatch_fixed_commitment, first_schedule
from guc_pyomo.algorithms.search.mip import solve_whole_mip
from guc_pyomo.algorithms.search.neighbourhoods import Neighbourhoods
from guc_pyomo.algorithms.search.rens import search_near_relaxation
from guc_pyomo.algorithms.thresholds import Thresholds
from guc_pyomo.errors import SolverError
from guc_pyomo.subproblems.group import Answers

log = logging.getLogger("guc_pyomo")

SEEDED_BOX = 0.003
"""The master's first box after radar steps, whose prices are near the best already."""
CUTS_PAY = 2e-4
"""Cuts that raise the bound by this share show that a few large units decide the cost, so that a tree will
pay."""


@dataclass(frozen=True, kw_only=True)
class Auto(Thresholds):
    """Decomposition as far as it goes, then the warm-started MIP if a duality gap remains.

    A model's size is its binary decisions times its periods. For thermal units alone, that is the
    unit-periods.
    """

    seed_from: int = 300
    """A larger model takes radar steps first, and their last schedules seed the master."""
    radar_steps: int = 100
    """The most radar steps."""
    seeds: int = 15
    """How many of the last radar steps give their schedules to the master."""
    groups: int = 500
    """The most convexity rows in the master. In a larger fleet, several units are aggregated to share
    each."""
    branch_from: int = 300
    """A larger model is branched on counts of units before any wider MIP."""
    widen_from: int = 100
    """A larger model gets ever wider MIPs before the whole one."""
    cut_rounds: int = 20
    """The most rounds of capacity cuts before any branching."""
    most_blocks: int = 8
    """With more subproblems that need a MIP, the LP relaxation of the whole model comes first."""
    work: int = 100
    """The budget of each small MIP, in checkpoints of HiGHS's search."""

    def run(self, run: Run) -> None:
        try:
            if not dispatch_fixed_commitment(run):
                self._decompose(run)
        except SolverError as error:
            log.warning("The decomposition failed (%s); going on with the whole MIP", error)
            solve_whole_mip(run)
        branch_on_terms(run)

    def _decompose(self, run: Run) -> None:
        prices = merit_prices(run)
        first_schedule(run, prices)
        if self._has_slow_subproblems(run):
            search_near_relaxation(run)
        if run.is_done:
            return
        with run.relaxed_pricing():
            master = self._seeded_master(run, prices)
            self._solve_root(run, master)
            _tighten_nonlinear_terms(run, master)
            cuts_raised_bound = self._add_cuts(run, master)
            if not run.is_done:
                self._close_gap(run, master, cuts_raised_bound)

    def _has_slow_subproblems(self, run: Run) -> bool:
        return bool((~run.problem.subproblems.is_quick).sum() > self.most_blocks)

    def _seeded_master(self, run: Run, prices: np.ndarray) -> Master:
        """A radar step costs one pass over the subproblems, and its schedules are most of what the master
        needs.
        """
        problem = run.problem
        is_slow = run.has_large_system or problem.system.terms or self._has_slow_subproblems(run)
        if is_slow or problem.size <= self.seed_from or not len(problem.linking):
            return Master(run, prices, self.groups)
        oracle, seeds = RowPrices(run, prices), deque[Answers](maxlen=self.seeds)

        def should_stop(values: list[float]) -> bool:
            assert oracle.answers is not None
            seeds.append(oracle.answers)
            return has_stalled(run, values, self.seeds, 0.1)

        ascend(run, oracle, "radar", self.radar_steps, should_stop=should_stop)
        master = Master(run, prices if run.dual is None else run.dual.prices, self.groups, SEEDED_BOX)
        while seeds:  # one at a time, to save memory
            master.add([seeds.pop()])
        return master

    def _solve_root(self, run: Run, master: Master) -> None:
        """Maximise the dual, and dive.

        A slow master stops early for the dive, which may be enough, and goes on.
        """
        master.converge(_accuracy(run), stall=1.0)
        if not run.is_done:
            Neighbourhoods(run, master, self.work).dive(master.mix())
        if not run.is_done and not master.uses_simplex:
            master.converge(_accuracy(run))

    def _add_cuts(self, run: Run, master: Master) -> bool:
        """Rounds of capacity cuts, while they raise the bound. True if they have raised it by CUTS_PAY."""
        if run.is_done:
            return False
        if master.uses_simplex:  # a more exact solution has fewer fractional decisions
            master.converge(run.gap / 100, iterations=10)
        first, allowance = master.value, run.best.allowance(master.value)
        for count in range(self.cut_rounds):
            before = master.value
            if not master.add_cuts(_accuracy(run)) or (count and master.value - before < 0.02 * allowance):
                break
        if master.value > first and not run.is_done:
            master.converge(_accuracy(run), iterations=40)
        run.cuts = master.binding_cuts()
        return master.value - first > CUTS_PAY * abs(first)

    def _close_gap(self, run: Run, master: Master, cuts_raised_bound: bool) -> None:
        """Ever dearer searches. Where cuts have raised the bound, the tree is sooner done than a wider
        MIP.
        """
        problem, search = run.problem, Neighbourhoods(run, master, self.work)
        # Recombining seldom closes the gap, unless large units or congested lines have left few choices.
        at_nodes = search.dive_and_recombine if cuts_raised_bound else search.dive
        (search.dive_and_recombine if problem.has_lazy_rows else at_nodes)(search.root)
        if is_gap_in_terms(run):
            return
        may_branch = problem.size > self.branch_from and master.uses_simplex and not problem.system.terms
        tree = Tree(run, master) if may_branch else None
        if tree and not run.is_done:
            tree.plunge(at_nodes)
        if not run.is_done and not (tree and cuts_raised_bound):
            search.search_fractional()
        if tree:
            tree.search(search.dive_and_recombine)
        if not run.is_done and problem.size > self.widen_from:
            search.search_ever_wider()
        if not run.is_done:
            search.solve_reduced_mip()


def _accuracy(run: Run) -> float:
    """The share of the dual optimum by which the master may stop short of it."""
    return min(run.gap / 20, 2e-4)


def _tighten_nonlinear_terms(run: Run, master: Master) -> None:
    """Narrow the terms' ranges, for as long as that raises the bound by a tenth of the asked gap."""
    before = -inf
    while not run.is_done and master.value - before > 0.1 * run.best.allowance(master.value):
        before = master.value
        if not master.tighten_ranges(_accuracy(run)):
            return
