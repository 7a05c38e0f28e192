"""The Run of a solve with scenarios."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import inf
from typing import TypeVar

import numpy as np

from guc_pyomo.algorithms.benders import batches
from guc_pyomo.algorithms.benders.scenario import ScenarioOutcome, ScenarioSettings
from guc_pyomo.algorithms.best_known import BestKnown, DispatchDuals, Schedule
from guc_pyomo.algorithms.history import History
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.diagnosis.causes import explain
from guc_pyomo.diagnosis.quick import quick_causes
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.problem.assembly import stated_constraints
from guc_pyomo.problem.judge import judge
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.joined import JoinedProblem, join
from guc_pyomo.problem.scenarios.judge import combined_verdict, judge_scenarios
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import can_start_processes
from guc_pyomo.processes.pool import WorkerPool
from guc_pyomo.validator.audit import Validation

T = TypeVar("T")

WORTH_A_PROCESS = 15_000
"""Unit-periods over all scenarios. A smaller solve is over before another process has started."""
OVERHEAD = 300
"""The work that any scenario takes, however small it is, in unit-periods."""
MOST_KEPT = 600_000
"""Unit-periods over all scenarios, which take about 2 GB. More are compiled again when they are needed."""


class TwoStageRun(Run):
    """At first the scenarios stay apart, on workers, where Benders decomposition asks them for cuts.

    The incumbent's `x` then holds the shared values, and the workers keep the schedules. Any other algorithm
    reads `problem`, which is the extensive form. The scenarios are joined for it then, once and for all.
    """

    def __init__(
        self, whole: TwoStageProblem, clock: Clock, settings: RunSettings, method: Callable[[Run], None]
    ) -> None:
        """`method` solves one scenario whose first stage is fixed."""
        self.whole = whole
        self._begin(
            BestKnown(settings.gap, whole.price), History(None, clock, settings.callback), clock, settings
        )
        self.start: np.ndarray | None = None
        """[unit, period]: a commitment to begin from."""
        self.suspects: list[str] = []
        """The scenarios that were last seen to fall short."""
        is_case = whole.outer is None  # a Pyomo model is too slow to send to another process
        is_large = whole.size + OVERHEAD * len(whole.names) >= WORTH_A_PROCESS
        self.cores = settings.threads if is_case and is_large and can_start_processes() else 1
        """The local processes that hold the scenarios, this one included, unless there is an executor."""
        self.saves_memory = is_case and whole.size > MOST_KEPT
        self._method = method
        self._scenarios: WorkerPool | None = None
        self._joined: Problem | None = None
        self._tried: dict[tuple[bytes, bool], ScenarioOutcome] = {}
        self._best_number = 0

    # The scenarios apart

    @property
    def scenarios(self) -> WorkerPool:
        """The workers that hold the batches. Raises Infeasible if a scenario is plainly infeasible."""
        if self._scenarios is None:
            self._scenarios = self._distributed()
        return self._scenarios

    @property
    def scenario_settings(self) -> ScenarioSettings:
        return ScenarioSettings(
            self.gap,
            self.thresholds,
            self.dispatcher.nonlinear,
            self._method,
            self.whole.shared_count,
            self.whole.is_linked,
            self.saves_memory,
        )

    def _distributed(self) -> WorkerPool:
        whole = self.whole
        pool = self.new_pool() if whole.outer is None else WorkerPool()
        pool.cores = self.cores
        for key, numbers in enumerate(batches.batch_numbers(len(whole.names))):
            pool.hold(key, partial(batches.Batch, whole.sources(numbers), self.scenario_settings))
        if cause := next(filter(None, pool.call_all(batches.quick_cause, self.clock, is_repeated=False)), ""):
            raise Infeasible(cause)
        return pool

    def try_first_stage(self, shared: np.ndarray, is_rough: bool = False) -> ScenarioOutcome:
        """Schedule every scenario under these shared values, and offer the whole.

        Returns its cost, and a bound on the cost of any schedule that has these values. With `is_rough`,
        each scenario is solved only to a wide gap.
        """
        follows = self.whole.layout.numbers[:, 1:].ravel()  # the starts and the stops
        key = (np.delete(shared, follows).round(9) + 0.0).tobytes(), is_rough
        if key not in self._tried:
            number = len(self._tried) + 1
            found = self.scenarios.call_all(
                batches.schedules, self.clock, shared, number, self._best_number, is_rough
            )
            outcomes = [outcome for batch in found for outcome in batch]
            bounds = np.array([outcome.bound for outcome in outcomes])
            bound = inf if np.isposinf(bounds).any() else self.whole.objective(bounds)
            cost = inf
            if all(outcome.cost < inf for outcome in outcomes):
                verdict = self._judged(outcomes, number)
                cost = verdict.cost if verdict.ok else inf
                if self.best.accept(shared, verdict, None):
                    self._best_number = number
            self._tried[key] = ScenarioOutcome(cost, bound)
        return self._tried[key]

    def _judged(self, outcomes: list[ScenarioOutcome], number: int) -> Validation:
        """Return the verdict on the whole model. Each scenario's schedule has passed its own judge."""
        whole = self.whole
        if whole.outer is not None and whole.outer.is_edited:
            problems, schedules = zip(*self._with_schedules(number, _as_they_are), strict=True)
            return judge_scenarios(whole, problems, [schedule.x for schedule in schedules])
        verdicts = [Validation(outcome.cost, []) for outcome in outcomes]
        return combined_verdict(whole, verdicts, [o.states for o in outcomes if o.states is not None])

    def _with_schedules(
        self, number: int, function: Callable[[Problem, Schedule], T], most: int | None = None
    ) -> list[T]:
        found = self.scenarios.call_all(
            batches.with_schedules, Clock(), number, function, most, is_repeated=False
        )
        return [value for batch in found for value in batch]

    def with_incumbent(
        self, function: Callable[[Problem, Schedule], T], only_sample: bool = False
    ) -> list[T]:
        """Return function(problem, schedule) for each scenario's part of the incumbent, or for a few."""
        most = 1 if only_sample else None
        if not self.is_joined:
            return self._with_schedules(self._best_number, function, most)
        assert isinstance(self.problem, JoinedProblem) and self.best.incumbent is not None
        return [function(*pair) for pair in islice(_parts(self.problem, self.best.incumbent), most)]

    def close(self) -> None:
        self._scenarios = None
        super().close()

    # The scenarios joined

    @property
    def is_joined(self) -> bool:
        return self._joined is not None

    @property
    def problem(self) -> Problem:
        """The extensive form, with the lazy rows that have come in."""
        self.join()
        assert self._joined is not None
        return self._joined

    @problem.setter
    def problem(self, problem: Problem) -> None:
        self._joined = problem

    def extensive_form(self) -> JoinedProblem:
        """Compile the scenarios here, and join them. Raises Infeasible if one is plainly infeasible."""
        parts = []
        for source in self.whole.sources(range(len(self.whole.names))):
            self.clock.check()
            problem = source.compile(self.clock)
            if causes := quick_causes(problem):
                raise Infeasible(batches.named_cause(source.name, explain(problem, causes, self.clock)))
            parts.append(problem)
        return join(self.whole, parts)

    def side_run(self, problem: Problem) -> Run:
        """Return a new Run on another Problem, with this one's clock and gap, that stays in this process."""
        return Run(problem, self.clock, self.settings._replace(callback=None, executor=None, threads=1))

    def join(self) -> None:
        """Go on with the extensive form. If this raises an error, the scenarios are still apart."""
        if self.is_joined:
            return
        side = self.side_run(joined := self.extensive_form())
        if self.best.incumbent is not None:
            schedules = self._with_schedules(self._best_number, _schedule_alone)
            x = joined.merged([schedule.x for schedule in schedules])
            # A schedule that was found under further lazy rows has to be dispatched again.
            is_whole = all(
                schedule.duals is not None and len(schedule.duals.system) == len(rows)
                for schedule, rows in zip(schedules, joined.places.rows, strict=True)
            )
            duals = joined_duals(joined, schedules) if is_whole and not self.whole.is_linked else None
            if not (side.offer(x, duals) and is_whole):
                dispatch(side, x, x)
            if side.best.incumbent is None:
                raise SolverError("the best schedule could not be stated in the extensive form")
        self.problem = side.problem
        self.best.incumbent = side.best.incumbent
        self.close()


def _as_they_are(problem: Problem, schedule: Schedule) -> tuple[Problem, Schedule]:
    return problem, schedule


def _schedule_alone(problem: Problem, schedule: Schedule) -> Schedule:
    return schedule


def joined_duals(joined: JoinedProblem, schedules: list[Schedule]) -> DispatchDuals:
    """Return the duals of the extensive form, given the scenarios' own. Its ties get zero."""
    duals = DispatchDuals(np.zeros(joined.system.rows.size), {})
    for schedule, rows, weight in zip(schedules, joined.places.rows, joined.weights, strict=True):
        assert schedule.duals is not None
        duals.system[rows[: len(schedule.duals.system)]] = weight * schedule.duals.system
        duals.blocks.update({key: weight * dual for key, dual in schedule.duals.blocks.items()})
    return duals


def _parts(joined: JoinedProblem, schedule: Schedule) -> Iterator[tuple[Problem, Schedule]]:
    """Yield each scenario's Problem, and its part of a schedule for the extensive form."""
    duals = None if schedule.duals is None else joined.split_duals(schedule.duals.system)
    for k, (part, x) in enumerate(zip(joined.parts, joined.split(schedule.x), strict=True)):
        own = None
        if duals is not None and schedule.duals is not None:
            of_blocks = schedule.duals.blocks
            keys = map(id, stated_constraints(part))
            own = DispatchDuals(
                duals[k], {key: of_blocks[key] / joined.weights[k] for key in keys if key in of_blocks}
            )
        yield part, Schedule(x, judge(part, x).cost, own)
