"""The fastest mix: radar steps and the master for the bound, then ever wider searches for the schedule."""

import logging
from collections import deque
from dataclasses import dataclass
from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.ascent import ascend, stalled
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.bounds.lagrangian import RowPrices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.branching.branch_and_price import Tree
from guc_pyomo.algorithms.branching.mip_search import MipSearch
from guc_pyomo.algorithms.branching.spatial import branch_on_terms, is_gap_in_terms
from guc_pyomo.algorithms.primal.first_schedule import dispatch_fixed_commitment, first_schedule
from guc_pyomo.algorithms.primal.neighbourhoods import Neighbourhoods
from guc_pyomo.algorithms.primal.rens import search_round_relaxation
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.settings import Settings
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.subproblems import Answers

log = logging.getLogger("guc_pyomo")

SEEDED_BOX = 0.003
REAL_GAP = 2e-4
"""Cuts that raise the bound by this share show that a few large units decide the cost."""


@dataclass(frozen=True, kw_only=True)
class Auto(Settings):
    """Decomposition as far as it goes, then the warm-started MIP where the duality gap is real.

    Sizes are in unit-periods, unless they say otherwise.
    """

    seed_from: int = 300
    """A larger model takes radar steps first, and their last schedules seed the master."""
    radar_steps: int = 100
    seeds: int = 15
    groups: int = 500
    """The most models that the master keeps. In a larger fleet, units share them."""
    branch_from: int = 300
    """A larger model is branched on counts of units before any wider MIP."""
    widen_from: int = 100
    """A larger model gets ever wider MIPs before the whole one."""
    cut_rounds: int = 20
    """The most rounds of capacity cuts before any branching."""
    most_blocks: int = 8
    """With more units that need a MIP block, the LP relaxation of the whole model comes first."""
    work: int = 100
    """The budget of each small MIP, in checkpoints of HiGHS's search."""

    def run(self, run: Run) -> None:
        try:
            if not dispatch_fixed_commitment(run):
                self._decompose(run)
        except SolverError as error:
            log.warning("The decomposition failed (%s); going on with the whole MIP", error)
            MipSearch(run, "mip", excluded=inf).solve()
        branch_on_terms(run)

    def _decompose(self, run: Run) -> None:
        prices = merit_prices(run)
        first_schedule(run, prices)
        if len(run.problem.mip_units) > self.most_blocks:
            search_round_relaxation(run)
        if not run.ledger.reached:
            with run.blocks_relaxed():
                self._search(run, self._master(run, prices))

    def _search(self, run: Run, master: Master) -> None:
        size, ledger = run.problem.unit_periods, run.ledger
        master.converge(min(run.gap / 20, 2e-4), stall=1.0)
        if not ledger.reached:
            Neighbourhoods(run, master, self.work).dive(master.mix())
        if not ledger.reached and not master.can_branch:
            master.converge(min(run.gap / 20, 2e-4))
        self._probe(run, master)
        is_gap_real = self._cut(run, master)
        if ledger.reached:
            return
        search = Neighbourhoods(run, master, self.work)
        can_branch = size > self.branch_from and master.can_branch and not run.problem.system.terms
        # Otherwise the narrow MIP seldom closes the gap, unless lines have left few choices.
        (search.settle if is_gap_real or run.problem.grid is not None else search.dive)(search.root)
        if is_gap_in_terms(run):
            return
        tree = Tree(run, master) if can_branch else None
        if tree and not ledger.reached:
            tree.plunge(search.settle if is_gap_real else search.dive)
        # The tree settles large units sooner than a wider MIP does.
        if not ledger.reached and not (is_gap_real and tree):
            search.free_fractional()
        if tree:
            tree.search(search.settle)
        if not ledger.reached and size > self.widen_from:
            search.widen()
        if not ledger.reached:
            search.close()

    def _probe(self, run: Run, master: Master) -> None:
        before = -inf
        while not run.ledger.reached and master.value - before > 0.1 * run.ledger.allowed(master.value):
            before = master.value
            if not master.probe(min(run.gap / 20, 2e-4)):
                return

    def _cut(self, run: Run, master: Master) -> bool:
        """Rounds of cuts, while they raise the bound. True if they show a real duality gap."""
        if run.ledger.reached:
            return False
        if master.can_branch:  # a sharper solution has fewer fractional units
            master.converge(run.gap / 100, iterations=10)
        first, allowed = master.value, run.ledger.allowed(master.value)
        for count in range(self.cut_rounds):
            before = master.value
            if not master.cut(min(run.gap / 20, 2e-4)) or (count and master.value - before < 0.02 * allowed):
                break
        if master.value > first and not run.ledger.reached:
            master.converge(min(run.gap / 20, 2e-4), iterations=40)
        run.cuts = master.priced_cuts()
        return master.value - first > REAL_GAP * abs(first)

    def _master(self, run: Run, prices: np.ndarray) -> Master:
        """Radar steps cost one DP pass each, and their last schedules are most of what the master needs."""
        problem = run.problem
        is_slow = run.has_large_system or problem.system.terms or len(problem.mip_units) > self.most_blocks
        if is_slow or problem.unit_periods <= self.seed_from or not len(problem.linking):
            return Master(run, prices, self.groups)
        oracle, seeds = RowPrices(run, prices), deque[Answers](maxlen=self.seeds)

        def should_stop(values: list[float]) -> bool:
            assert oracle.answers is not None
            seeds.append(oracle.answers)
            return stalled(run, values, self.seeds, 0.1)

        ascend(run, oracle, "radar", self.radar_steps, should_stop=should_stop)
        master = Master(run, prices if run.dual is None else run.dual.prices, self.groups, SEEDED_BOX)
        while seeds:  # one at a time, for the memory
            master.add([seeds.pop()])
        return master
