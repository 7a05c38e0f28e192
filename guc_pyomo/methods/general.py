"""The outline of `auto` for a model that is no power system.

1. If a subproblem needs a MIP, give the whole MIP a short try, since the decomposition will be slow.
2. Price the linking rows by the LP relaxation and radar steps, and maximise the dual by column generation.
3. Dive in the master for a solution.
4. Try the whole MIP. It goes on for good if its bound soon passes the decomposition's.
5. Branch and price on single binaries, with further dives from the nodes. Whenever that stalls, go back to 4.
"""

from collections.abc import Callable
from itertools import count
from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.branching.branch_and_price import Tree
from guc_pyomo.algorithms.branching.choices import SingleDecisions
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.column_diving import dive_by_columns, search_by_mip
from guc_pyomo.algorithms.search.mip import Effort, MipSearch, solve_whole_mip
from guc_pyomo.algorithms.search.repair import repair_by_mip
from guc_pyomo.subproblems.group import FREE

QUICK_PATIENCE = 150
SLOW_PATIENCE = 10
"""The nodes in which the tree has to close a tenth of the gap, if its subproblems are quick and if not."""
FIRST_TRY = 0.3
"""The share of a small MIP's budget in which the whole MIP has to pass the root's bound."""
FIRST_PAUSE = 3
LONGEST_PAUSE = 24
"""The nodes between two dives. The pause doubles after each dive that gains nothing."""


def decompose_any_model(run: Run, seeded_master: Callable[[Run, np.ndarray], Master], work: int) -> None:
    """`work` is the budget of each small MIP, in checkpoints of HiGHS's search."""
    subproblems = run.problem.subproblems
    is_quick = bool(subproblems.is_quick.all())
    if not subproblems.count or not len(run.problem.linking):
        _solve_parts_apart(run)
        return
    if not is_quick:
        MipSearch(
            run, "mip", effort=Effort(should_stop=lambda _, done: done > work), least_outside=inf
        ).solve()
        if run.is_done:
            return
    mip_bound = run.best.bound
    master = seeded_master(run, merit_prices(run))
    master.converge(min(run.gap / 20, 2e-4))
    if run.is_done:
        return
    if mip_bound >= master.value:  # HiGHS's cuts do as much as the decomposition, and sooner
        solve_whole_mip(run)
        return
    root = master.mix()
    root_bound = master.value
    search_by_mip(run, np.where(root.fractional, FREE, root.rounded), work)
    if master.can_dive and run.problem.size and not run.is_done:
        dive_by_columns(run, master, subproblems.free_states(), work, None)
        if run.best.incumbent is None:
            repair_by_mip(run, root.rounded, root.fractional)
        _try_whole_mip(run, int(FIRST_TRY * work), root_bound)
        if not run.is_done:
            _branch(run, master, work, QUICK_PATIENCE if is_quick else SLOW_PATIENCE)
    if not run.is_done:
        solve_whole_mip(run)


def _solve_parts_apart(run: Run) -> None:
    """With no linking row, each subproblem is solved alone. The MIP is left the system, and any gap."""
    if run.problem.subproblems.count:
        master = Master(run, np.zeros(0), run.problem.subproblems.count)
        master.converge(run.gap / 20)
        search_by_mip(run, master.mix().rounded, 0)
    if not run.is_done:
        solve_whole_mip(run)


def _branch(run: Run, master: Master, work: int, patience: int) -> None:
    """Let the tree and the whole MIP take turns, each twice as long as the last, until one finishes."""
    choices = SingleDecisions(run.problem)
    tree = Tree(run, master, choices)
    dives = _Dives(run, master, tree, choices, work)
    for turn in count():
        tree.search(dives.at_node, patience * 2**turn)
        if not tree.can_close_gap():
            return
        _try_whole_mip(run, work * 2**turn, run.best.bound)


def _try_whole_mip(run: Run, work: int, to_pass: float) -> None:
    """Search the whole MIP within a budget of work, or to its end if its bound passes this one by then."""
    if run.is_done:
        return
    effort = Effort(should_stop=lambda bound, done: done > work and bound < to_pass)
    MipSearch(run, "mip", effort=effort, least_outside=inf).solve()


class _Dives:
    """Looks for solutions at the nodes of the tree."""

    def __init__(self, run: Run, master: Master, tree: Tree, choices: SingleDecisions, work: int) -> None:
        self._run = run
        self._master = master
        self._tree = tree
        self._choices = choices
        self._work = work
        self._random = np.random.default_rng(0)
        self._pause = FIRST_PAUSE
        self._nodes_until_dive = 0

    def at_node(self, mix: Mix, is_nearly_whole: bool) -> None:
        run = self._run
        self._nodes_until_dive -= 1
        if not mix.fractional.any():
            search_by_mip(run, mix.rounded, self._work)
        elif self._nodes_until_dive < 0:
            cost = run.best.cost
            dive_by_columns(
                run, self._master, self._choices.states(self._tree.limits), self._work, self._random
            )
            self._pause = FIRST_PAUSE if run.best.cost < cost else min(2 * self._pause, LONGEST_PAUSE)
            self._nodes_until_dive = self._pause
