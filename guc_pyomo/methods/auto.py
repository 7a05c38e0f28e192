"""The default method: decomposition as far as it goes, and then a MIP for whatever gap is left.

1. Price the linking rows by the merit order, and improve the prices by radar steps.
2. Maximise the Lagrangian dual by column generation. That gives the bound, and a fractional mix of schedules.
3. Dive from the mix to a schedule, or repair one. Only cuts on single units come before that.
4. Raise the bound by capacity cuts, and then by branch and price. An adaptive search for better schedules
   runs beside the tree, on a second core.
5. Solve the whole MIP after reduced-cost fixing.

Each step is taken only while the gap is open. A few units over many periods go from step 1 to the whole MIP.
Rivers on a large grid get a bound and a schedule from the merit order's prices before step 2.
On a congested network, the steps in `congested.py` take the place of steps 2 to 4.
With scenarios, Benders decomposition takes the place of steps 1 to 4.
A model that is no power system takes the steps in `general.py`.
"""

import logging
from collections import deque
from dataclasses import dataclass
from math import inf

import numpy as np

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.bounds.ascent import ascend, has_stalled
from guc_pyomo.algorithms.bounds.lagrangian import RowPrices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.bounds.merit_bound import MeritBound
from guc_pyomo.algorithms.branching.branch_and_price import Tree
from guc_pyomo.algorithms.branching.spatial import branch_on_terms, is_gap_in_terms
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.adaptive import Search
from guc_pyomo.algorithms.search.first_schedule import (
    commit_at_prices,
    dispatch_fixed_commitment,
    prices_with_first_schedule,
    schedule_if_overdue,
)
from guc_pyomo.algorithms.search.from_mix import round_mix, schedule_from_master, search_among_runs
from guc_pyomo.algorithms.search.mip import solve_reduced_mip, solve_whole_mip
from guc_pyomo.algorithms.search.rens import search_near_relaxation
from guc_pyomo.algorithms.thresholds import Thresholds
from guc_pyomo.errors import SolverError
from guc_pyomo.methods.congested import relax_and_dive
from guc_pyomo.methods.general import decompose_any_model
from guc_pyomo.methods.mip import Mip
from guc_pyomo.methods.two_stage import decompose_by_scenario
from guc_pyomo.subproblems.group import Answers

log = logging.getLogger("guc_pyomo")

SEEDED_BOX = 0.003
"""The master's first box after radar steps, whose prices are near the best already."""
CUTS_PAY = 2e-4
"""Cuts that raise the bound by this share show that a few large units decide the cost, so a tree pays."""
EARLY_CUT_ROUNDS = 6
"""The most rounds of cuts on single units before the first schedule."""
FEW_SUBPROBLEMS = 12
MANY_PERIODS = 72
"""The master needs about as many schedules as there are periods, and each iteration gives it only one for
each subproblem. With no more subproblems than this, and at least this many periods, the whole MIP is faster.
"""
FEW_SCENARIOS = 12
"""For about this many scenarios of a small system, the extensive form is faster than Benders cuts."""
POOR = 0.01
"""An incumbent this share above the bound, and five times the asked gap, is improved before any tree."""


@dataclass(frozen=True, kw_only=True)
class Auto(Thresholds):
    """The default method, with its thresholds. It decomposes, and solves a MIP only if a gap remains.

    Some thresholds are on a model's size, which is its binary decisions times its periods. For thermal units
    alone, that is the number of unit-periods.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case, guc.Auto(cut_rounds=5))
    """

    seed_from: int = 300
    """A larger model takes radar steps first, and their last schedules seed the master."""
    radar_steps: int = 100
    """The most radar steps."""
    seeds: int = 15
    """How many of the last radar steps give their schedules to the master."""
    groups: int = 500
    """The most convexity rows in the master. In a larger fleet, several units share each row."""
    branch_from: int = 300
    """A larger model is branched on counts of units before any wider MIP."""
    widen_from: int = 100
    """A larger model gets a last adaptive search before the whole MIP."""
    cut_rounds: int = 20
    """The most rounds of capacity cuts before any branching."""
    most_blocks: int = 8
    """With more subproblems that need a MIP, the LP relaxation of the whole model comes first."""
    work: int = 100
    """The budget of each small MIP, in checkpoints of HiGHS's search."""

    def run(self, run: Run) -> None:
        if isinstance(run, TwoStageRun):
            self._solve_scenarios(run)
            return
        try:
            if not run.problem.is_power_system:
                decompose_any_model(run, self._seeded_master, self.work)
            elif not dispatch_fixed_commitment(run):
                self._decompose(run)
        except SolverError as error:
            log.warning("The decomposition failed (%s); going on with the whole MIP", error)
            solve_whole_mip(run)
        branch_on_terms(run)

    def _solve_scenarios(self, run: TwoStageRun) -> None:
        """Run Benders decomposition unless the case is small. The extensive form closes any gap left."""
        is_small = run.whole.size <= self.seed_from * min(len(run.whole.names), FEW_SCENARIOS)
        if is_small or decompose_by_scenario(run):
            Mip(head_start=False).run(run)

    def _decompose(self, run: Run) -> None:
        prices = prices_with_first_schedule(run)
        if run.problem.is_by_loops:
            _solve_congested(run, prices)
            return
        if _is_long_and_narrow(run):
            self._radar_steps(run, prices)  # for a first bound, and for convex-hull prices
            search_near_relaxation(run, until_first=True)
            if not run.is_done:
                solve_whole_mip(run)
            return
        if MeritBound.suits(run):
            prices = _solve_by_merit_order(run, prices)
        elif self._has_slow_subproblems(run):
            search_near_relaxation(run)
        if run.is_done:
            return
        with run.relaxed_pricing():
            master = self._seeded_master(run, prices)
            _converge_at_root(run, master)
            if run.choose_network_form():  # the master has found many more lines that bind
                _solve_congested(run, prices_with_first_schedule(run))
                return
            self._finish_root(run, master)
            _tighten_nonlinear_terms(run, master)
            cuts_raised_bound = self._add_cuts(run, master)
            if not run.is_done:
                self._close_gap(run, master, cuts_raised_bound)

    def _has_slow_subproblems(self, run: Run) -> bool:
        return run.problem.subproblems.slow_count > self.most_blocks

    def _radar_steps(self, run: Run, prices: np.ndarray) -> deque[Answers]:
        """Improve the prices, where a step costs little.

        Returns the subproblems' answers to the last ones.
        """
        problem = run.problem
        seeds = deque[Answers](maxlen=self.seeds)
        is_slow = run.has_large_system or problem.system.terms or self._has_slow_subproblems(run)
        if is_slow or not len(problem.linking):
            return seeds
        oracle = RowPrices(run, prices)

        def should_stop(values: list[float]) -> bool:
            assert oracle.answers is not None
            seeds.append(oracle.answers)
            return has_stalled(run, values, self.seeds, 0.1)

        ascend(run, oracle, "radar", self.radar_steps, should_stop=should_stop)
        return seeds

    def _seeded_master(self, run: Run, prices: np.ndarray) -> Master:
        """The schedules of the last radar steps are most of what the master needs."""
        if run.problem.size <= self.seed_from or not (seeds := self._radar_steps(run, prices)):
            return Master(run, prices, self.groups)
        master = Master(run, prices if run.dual is None else run.dual.prices, self.groups, SEEDED_BOX)
        while seeds:  # one at a time, to save memory
            master.add([seeds.pop()])
        return master

    def _finish_root(self, run: Run, master: Master) -> None:
        """Find a schedule. A slow master has stopped early, and goes on only if the gap is then open."""
        # Without these cuts, the mix of a unit behind a weak line is far from any schedule.
        for _ in range(EARLY_CUT_ROUNDS if master.uses_simplex else 0):
            if not master.add_cuts(_accuracy(run), only_on_single_units=True):
                break
            run.cuts = master.binding_cuts()
            schedule_if_overdue(run, master.linking_prices(master.prices))
        if not run.is_done:
            schedule_from_master(run, master)
        if not run.is_done and not master.uses_simplex:
            master.converge(_accuracy(run))

    def _add_cuts(self, run: Run, master: Master) -> bool:
        """Rounds of capacity cuts, while they raise the bound. True if they have raised it by CUTS_PAY."""
        if run.is_done:
            return False
        if master.uses_simplex:  # a more exact solution has fewer fractional decisions
            master.converge(run.gap / 100, iterations=10)
        first = master.value
        allowance = run.best.allowance(master.value)
        for count in range(self.cut_rounds):
            before = master.value
            if not master.add_cuts(_accuracy(run)) or (count and master.value - before < 0.02 * allowance):
                break
        if master.value > first and not run.is_done:
            master.converge(_accuracy(run), iterations=40)
        run.cuts = master.binding_cuts()
        return master.value - first > CUTS_PAY * abs(first)

    def _close_gap(self, run: Run, master: Master, cuts_raised_bound: bool) -> None:
        """Search round the root; then branch, with the search beside it; and at last solve what is left."""
        problem = run.problem
        search = Search(run, master, self.work)
        may_branch = problem.size > self.branch_from and master.can_dive
        if master.can_dive and not search.neighbourhoods.suits(search.root):
            search_among_runs(run, master)
        elif master.can_dive:
            search.dive(search.root)
        else:
            round_mix(run, master, search.root)
        # Recombining seldom closes the gap, unless large units or congested lines have left few choices.
        if cuts_raised_bound or problem.has_lazy_rows:
            search.recombine(search.root)
        if is_gap_in_terms(run):
            return
        if problem.size > self.widen_from:
            search.improve(patience=2, until_gap=max(POOR, 5 * run.gap))
        if may_branch and not run.is_done:
            _branch(run, Tree(run, master), search, cuts_raised_bound)
        if not may_branch:
            search.search_fractional()
        if problem.size > self.widen_from:
            search.improve(patience=4)
        if not run.is_done:
            solve_reduced_mip(run, search.neighbourhoods.reduced_costs)


def _converge_at_root(run: Run, master: Master) -> None:
    """Run the master, unless it turns out that the network is better stated by loops."""

    def should_stop() -> bool:
        schedule_if_overdue(run, master.linking_prices(master.prices))
        return run.is_too_dense

    master.converge(_accuracy(run), stall=1.0, should_stop=should_stop)


def _solve_congested(run: Run, prices: np.ndarray) -> None:
    if (relaxation := relax_and_dive(run, prices)) is not None:
        solve_reduced_mip(run, relaxation.reduced_costs())


def _solve_by_merit_order(run: Run, prices: np.ndarray) -> np.ndarray:
    """A bound and a schedule at the merit order's prices, where the master is slow.

    Returns the best prices.
    """
    merit = MeritBound(run)
    merit.converge_roughly()
    if run.dual is None:
        return prices
    if not run.is_done:
        commit_at_prices(run, run.dual.prices)
        run.record("rounding")
    if not run.is_done:
        merit.solve()
    return run.problem.padded_prices(run.dual.prices)


def _branch(run: Run, tree: Tree, search: Search, cuts_raised_bound: bool) -> None:
    """Run the tree. Where cuts have raised the bound, it settles large units sooner than a MIP would."""
    try:
        mix = tree.plunge(search.beside_tree)
        search.collect()
        if mix is not None:
            search.dive(mix)
            if cuts_raised_bound:
                search.recombine(mix)
        if not cuts_raised_bound:
            search.search_fractional()
        tree.search(search.beside_tree)
        search.collect()
    finally:
        search.abandon()


def _is_long_and_narrow(run: Run) -> bool:
    problem = run.problem
    is_narrow = problem.subproblems.count <= FEW_SUBPROBLEMS and not problem.system.terms
    return is_narrow and problem.periods >= MANY_PERIODS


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
