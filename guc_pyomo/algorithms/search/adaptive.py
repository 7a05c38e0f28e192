"""Adaptive large-neighbourhood search (Ropke and Pisinger, 2006; for MIPs, Hendel, 2022).

One loop serves every kind of case. It picks the neighbourhood that has lately gained most for its work, and
solves it within a budget. A neighbourhood that was solved to the end and gave nothing is made larger, and one
that ran out of its budget is made smaller. Work is counted in simplex iterations, so a search repeats.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.background import Background
from guc_pyomo.algorithms.search.diving import dive
from guc_pyomo.algorithms.search.mip import Effort, MipSearch
from guc_pyomo.algorithms.search.neighbourhoods import Neighbourhoods
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.algorithms.search.sub_mip import FOR_A_SCHEDULE, PLAIN_BRANCHING
from guc_pyomo.solvers.highs_thread import work_done

GROWTH = 1.8
SHRINKAGE = 0.7
"""The factors on a neighbourhood's size. Larger steps find the right size sooner, and overshoot it more."""
FIRST_SIZE = 120
"""The free decisions of a neighbourhood at first. HiGHS solves about that many in a second."""
WORTHWHILE = 0.05
"""An attempt counts as a success if it lowers the cost by this share of the asked gap."""
PREPARATION = 200
"""The work of setting a neighbourhood up, for each column of the model. It keeps tiny ones from seeming
free."""
FAILED_DIVES = 2
"""After this many failures in a row, a nearly whole node is recombined without a dive first."""
LONGEST_PAUSE = 3.0
"""After many failures, the tree does this many times an attempt's work before the next attempt."""

Solve = Callable[[Run, Restriction], bool]
"""Searches a part of the model, and offers what it finds to the run. False if it was not solved to the
end."""


@dataclass(eq=False)
class _Rule:
    neighbourhood: Callable[[Mix, int], Restriction | None]
    solve: Solve
    weight: float
    """While no rule gains anything, they get work in proportion to their weights."""
    needs_new_mix: bool
    """Whether it would only repeat itself on the same mix and the same incumbent."""
    size: float = FIRST_SIZE
    gain: float = 0.0
    """Its recent gains, in multiples of the asked gap."""
    work_since_gain: float = 0.0
    failures: int = 0
    """These two count from its last success."""
    last_work: float = 0.0
    last_tried: tuple[Mix, float] | None = None

    def score(self, usual_work: float) -> float:
        return (self.weight + 10 * self.gain) / (self.work_since_gain + (self.last_work or usual_work) + 1.0)


class Search:
    def __init__(self, run: Run, master: Master, checkpoints: int) -> None:
        """The master's present solution is the root. `checkpoints` is each small MIP's budget."""
        self._run = run
        self._checkpoints = checkpoints
        self.neighbourhoods = near = Neighbourhoods(run, master)
        self.root = near.root
        self._dive = _Rule(near.with_rounding, _dive, 1.0, needs_new_mix=True)
        self._recombine = _Rule(near.known_switches, self._branch_plainly, 2.0, needs_new_mix=True)
        self._fractional = _Rule(near.fractional, self._solve_mip, 0.0, needs_new_mix=True)
        self._rules = [
            self._recombine,
            _Rule(near.most_profitable, self._branch_plainly, 0.25, needs_new_mix=True),
            _Rule(near.window_of_time, self._branch_plainly, 0.5, needs_new_mix=False),
            _Rule(near.cheapest_to_switch, self._solve_mip, 0.25, needs_new_mix=False),
        ]
        self._may_dive = master.can_dive
        if self._may_dive:
            self._rules.insert(0, self._dive)
        self._queue: list[tuple[_Rule, Mix]] = []
        self._pending: tuple[_Rule, Background] | None = None
        self._pause = 0.0
        self._next_start: float | None = None

    # Searching while the bound waits

    def dive(self, mix: Mix) -> None:
        if self._may_dive:
            self._attempt(self._dive, mix)

    def recombine(self, mix: Mix) -> None:
        self._attempt(self._recombine, mix)

    def search_fractional(self) -> None:
        self._attempt(self._fractional, self.root)

    def improve(self, patience: int, until_gap: float = 0.0) -> None:
        """Search round the root until the gap is this small, or this many attempts in a row have failed."""
        best = self._run.best
        failures = 0
        while (
            failures < patience
            and not self._run.is_done
            and best.cost - best.bound > until_gap * abs(best.cost)
        ):
            if (rule := self._choose(self.root)) is None:
                return
            if (is_success := self._attempt(rule, self.root)) is not None:
                failures = 0 if is_success else failures + 1

    def _attempt(self, rule: _Rule, mix: Mix) -> bool | None:
        """Whether it was a success. None if there was nothing to search."""
        run = self._run
        cost = self._run.best.cost
        work = work_done()
        if run.is_done or (part := self._part(rule, mix)) is None:
            return None
        is_solved = rule.solve(run, part)
        return self._learn(rule, cost, work_done() - work, is_solved)

    # Searching beside the tree

    def beside_tree(self, mix: Mix, is_nearly_whole: bool) -> None:
        """Call this at each node. It collects the running attempt when that is due, and starts the next."""
        usual_work = self._usual_work
        if self._next_start is None:  # many trees end within a few nodes
            self._next_start = work_done() + 2 * usual_work
        if is_nearly_whole:
            is_worth_diving = self._dive.failures < FAILED_DIVES
            self._queue = [(self._dive, mix)] * is_worth_diving + [(self._recombine, mix)]
        if self._pending is not None and self._pending[1].is_due:
            self.collect()
        while (
            self._pending is None
            and not self._run.is_done
            and (self._queue or work_done() >= self._next_start)
        ):
            rule, centre = self._queue.pop(0) if self._queue else (self._choose(mix), mix)
            if rule is None:
                return
            if (part := self._part(rule, centre)) is not None:
                self._pending = rule, Background(self._run, part, rule.solve, rule.last_work or usual_work)

    def collect(self) -> None:
        """Wait for the running attempt, if there is one, and take what it has found."""
        if self._pending is not None and not self._run.is_done:
            rule, attempt = self._pending
            self._pending = None
            cost = self._run.best.cost
            is_solved, work = attempt.collect()
            is_success = self._learn(rule, cost, work, is_solved)
            self._pause = 0.0 if is_success else min(self._pause + 0.25, LONGEST_PAUSE)
            self._next_start = work_done() + self._pause * work

    def abandon(self) -> None:
        if self._pending is not None:
            self._pending[1].abandon()
        self._pending = None

    # Choosing and learning

    @property
    def _usual_work(self) -> float:
        return max(rule.last_work for rule in self._rules)

    def _choose(self, mix: Mix) -> _Rule | None:
        def is_new(rule: _Rule) -> bool:
            tried = rule.last_tried
            return (
                tried is None
                or not rule.needs_new_mix
                or tried[0] is not mix
                or tried[1] != self._run.best.cost
            )

        usable = self._rules if self._run.best.incumbent is not None else [self._fractional]
        return max(filter(is_new, usable), key=lambda rule: rule.score(self._usual_work), default=None)

    def _part(self, rule: _Rule, mix: Mix) -> Restriction | None:
        rule.last_tried = mix, self._run.best.cost
        if rule in (self._dive, self._recombine, self._fractional) and not self.neighbourhoods.suits(mix):
            return None
        if (part := rule.neighbourhood(mix, int(rule.size))) is None:
            rule.needs_new_mix = True
        return part

    def _learn(self, rule: _Rule, cost_before: float, work: float, is_solved: bool) -> bool:
        best = self._run.best
        gain = (
            (cost_before - best.cost) / best.allowance(best.cost)
            if cost_before < inf
            else float(best.cost < inf)
        )
        is_success = gain >= WORTHWHILE
        work = work + PREPARATION * self._run.problem.system.width
        rule.gain = rule.gain / 2 + min(gain, 2.0)
        rule.last_work = work
        rule.work_since_gain = work + (0.0 if is_success else rule.work_since_gain)
        rule.failures = 0 if is_success else rule.failures + 1
        if not is_success:
            rule.size = min(rule.size * (GROWTH if is_solved else SHRINKAGE), self._run.problem.size)
        return is_success

    # Solving a neighbourhood

    def _solve_mip(self, run: Run, part: Restriction) -> bool:
        """A search that has already gained stops sooner, since the next one can start from its schedule."""
        cost = run.best.cost
        return _search(
            run, part, FOR_A_SCHEDULE, lambda: self._checkpoints * (1 if run.best.cost < cost else 3)
        )

    def _branch_plainly(self, run: Run, part: Restriction) -> bool:
        return _search(run, part, PLAIN_BRANCHING, lambda: 3 * self._checkpoints)


def _dive(run: Run, part: Restriction) -> bool:
    dive(run, part)
    return True


def _search(run: Run, part: Restriction, hints: dict[str, int], budget: Callable[[], int]) -> bool:
    best = run.best

    def should_stop(bound: float, checkpoints: int) -> bool:
        # The part is solved to within the gap, and its optimum is too high to end the solve.
        is_hopeless = bound - best.allowance(bound) > best.bound and best.cost - bound < best.allowance(bound)
        return is_hopeless or checkpoints > budget()

    return MipSearch(run, "recovery", part, Effort(0.25, 2, should_stop, hints)).solve().bound >= best.target
