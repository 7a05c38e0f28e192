"""The course of a sweep. Each variant is solved, and then it is offered its neighbours' commitments.

Two variants that differ little often have nearly the same best commitment. The offers then take most of the
solves' own error out of the difference between their costs.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any

from guc_pyomo.case import Case, CaseError, read_case
from guc_pyomo.methods import read_method
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import Workers
from guc_pyomo.results import Result
from guc_pyomo.running.batch import solve_all
from guc_pyomo.simulation.saving import case_checksum
from guc_pyomo.studies.sweep import work
from guc_pyomo.studies.sweep.outcomes import VariantOutcome, row_of
from guc_pyomo.studies.sweep.saving import SweepFolder, VariantRecord
from guc_pyomo.studies.sweep.variants import Variants

ROUNDS_OF_OFFERS = 4
"""A commitment that one variant takes is offered to its neighbours in the next round."""
NO_ROOM = 1e-6
"""A variant with a smaller gap has nothing to gain from an offer."""


@dataclass
class _Variant:
    problem: Any = None
    checksum: str | None = None
    start: Result | None = None
    """What others start from: its own schedule, or if it has none, what it started from itself."""
    has_schedule: bool = False
    is_saved: bool = False
    tried: set[str] = field(default_factory=set)
    """The checksums of the commitments that it has had, or has been offered."""


class SweepRun:
    def __init__(
        self,
        make_case: Callable[..., Any],
        variants: Variants,
        settings: work.SweepSettings,
        folder: SweepFolder | None,
        workers: tuple[Workers | None, int | None],
        clock: Clock,
    ) -> None:
        """`workers` are an executor, and otherwise the number of local processes."""
        self._make_case = make_case
        self._variants = variants
        self._settings = settings
        self._folder = folder
        self._workers = workers
        self._clock = clock
        self._states = [_Variant() for _ in range(len(variants))]
        self.outcomes = [VariantOutcome() for _ in self._states]
        self.currency = ""

    def solve_each(self, show: Callable[[int], None]) -> None:
        """Solve or simulate every variant. Each begins once the one that it starts from has ended."""
        followers = defaultdict[int | None, list[int]](list)
        for k, source in self._variants.starts().items():
            followers[None if self._settings.simulates else source].append(k)
        tasks = list[dict[str, Any]]()
        numbers = list[int]()

        def begin(ready: list[int], start: Result | None) -> None:
            pending = [(k, start) for k in ready]
            while pending and not self._clock.reason:
                k, start = pending.pop(0)
                if (task := self._task(k, start)) is None:
                    pending += [(follower, self._states[k].start) for follower in followers[k]]
                else:
                    tasks.append({"task": task})
                    numbers.append(k)
            show(sum(outcome.row["status"] != "not_run" for outcome in self.outcomes))

        begin(followers[None], None)
        for position, outcome in solve_all(
            tasks, *self._workers, work=_attempted, grows=len(self._states) > 1
        ):
            self._take(k := numbers[position], outcome)
            begin(followers[k], self._states[k].start)

    def _task(self, k: int, start: Result | None) -> Callable[[], Result] | None:
        """Make a variant, and return the work on it. There is none if that fails, or if it was saved."""
        state = self._states[k]
        settings = self._settings
        name = self._variants.folders[k]
        state.start = start
        try:
            state.problem = _checked(self._make_case(**self._variants.arguments[k]), settings.simulates)
        except Exception as error:  # the function is the user's own
            self._fail(k, error)
            return None
        if settings.simulates:
            return partial(work.simulated, state.problem, settings, self._folder and self._folder.path / name)
        earlier = None
        if self._folder is not None and isinstance(state.problem, Case):
            state.checksum = case_checksum(state.problem)
            if (saved := self._folder.read(name, state.checksum)) is not None:
                earlier, record = saved
                state.is_saved = True
                state.tried = set(record.tried)
                if self._is_final(earlier, record):
                    self._keep(k, earlier)
                    return None
        return partial(work.solved, state.problem, settings, start, earlier)

    def _is_final(self, result: Result, record: VariantRecord) -> bool:
        """Return whether a saved result is all that this sweep would get."""
        is_same = record.settings == self._identity
        is_enough = self._settings.is_met_by(result) and result.status == "optimal"
        return is_same or (is_enough and not self._settings.options.get("exact_prices"))

    @property
    def _identity(self) -> str:
        options = self._settings.options
        plain = {name: options.get(name) for name in ("time_limit", "nonlinear", "exact_prices")}
        return repr(
            (self._settings.gap, self._settings.precision, read_method(options.get("method", "auto")), plain)
        )

    def _take(self, k: int, outcome: Result | Exception) -> None:
        """Save and keep what a worker has sent."""
        if isinstance(outcome, Exception):
            self._fail(k, outcome)
            return
        state = self._states[k]
        if self._folder is not None and not self._settings.simulates:
            try:
                self._folder.save(self._variants.folders[k], outcome, self._record(k), state.is_saved)
                state.is_saved = True
            except CaseError as error:
                state.is_saved = False
                outcome.warnings.append(f"the result could not be saved: {error}")
        self._keep(k, outcome)

    def _record(self, k: int) -> VariantRecord:
        state = self._states[k]
        return VariantRecord(
            state.checksum, "" if self._clock.reason else self._identity, sorted(state.tried)
        )

    def _keep(self, k: int, result: Result) -> None:
        state = self._states[k]
        self.currency = self.currency or result.currency
        is_on_disk = state.is_saved or (self._settings.simulates and result.cost is not None)
        folder = self._folder.path / self._variants.folders[k] if self._folder and is_on_disk else None
        self.outcomes[k] = VariantOutcome(row_of(work.case_of(state.problem), result), folder or result)
        state.has_schedule = result.cost is not None and not self._settings.simulates
        if state.has_schedule:
            state.start = work.as_start(result)
            state.tried.add(work.commitment_checksum(state.start))
        else:
            state.problem = None

    def _fail(self, k: int, error: Exception) -> None:
        text = str(error) if isinstance(error, CaseError) else f"{type(error).__name__}: {error}"
        self.outcomes[k] = VariantOutcome({"status": "error", "message": text})

    def exchange_commitments(self) -> None:
        """Offer each variant its neighbours' commitments. A round uses only those from before it began."""
        for _ in range(ROUNDS_OF_OFFERS):
            checksums = {
                k: work.commitment_checksum(state.start)
                for k, state in enumerate(self._states)
                if state.has_schedule and state.start is not None
            }
            offers = {k: self._new_offers(k, checksums) for k in checksums}
            numbers = [k for k in offers if offers[k]]
            if not numbers or self._clock.reason:
                return
            tasks = [
                {
                    "task": partial(
                        work.with_offers_tried,
                        state.problem,
                        self._settings,
                        state.start,
                        [*offers[k].values()],
                    )
                }
                for k, state in zip(numbers, map(self._states.__getitem__, numbers), strict=True)
            ]
            for position, outcome in solve_all(tasks, *self._workers, work=_attempted):
                self._take_offer(k := numbers[position], outcome, set(offers[k]))

    def _new_offers(self, k: int, checksums: dict[int, str]) -> dict[str, Any]:
        """Return the neighbours' commitments that a variant has not tried, by their checksums."""
        gap = self.outcomes[k].row["gap"]
        if gap is not None and gap < NO_ROOM:
            return {}
        offers = {checksums[j]: self._states[j].start for j in self._variants.neighbours(k) if j in checksums}
        return {
            checksum: start for checksum, start in offers.items() if checksum not in self._states[k].tried
        }

    def _take_offer(self, k: int, outcome: Result | Exception | None, offered: set[str]) -> None:
        """Keep a cheaper schedule. An offer that fails costs the variant nothing, since it has its own."""
        state = self._states[k]
        if not self._clock.reason:
            state.tried |= offered
        if isinstance(outcome, Result) and (own := self.outcomes[k].result()) is not None:
            self._take(k, work.with_schedule_of(own, outcome, self._settings))
        elif self._folder is not None and state.is_saved and not self._clock.reason:
            self._folder.note(self._variants.folders[k], self._record(k))


def _attempted(task: Callable[[], Any]) -> Any:
    try:
        return task()
    except Exception as error:  # no fault of one variant may end the sweep
        return error


def _checked(made: Any, simulates: bool) -> Any:
    """Return what the user's function has made, with a checked copy in place of each case."""
    if simulates and isinstance(made, tuple) and len(made) == 2:
        return tuple(_checked(each, simulates) for each in made)
    if isinstance(made, str | PathLike):
        return read_case(made)
    if isinstance(made, Case):
        return made.replace()
    if not simulates and isinstance(getattr(getattr(made, "origin", None), "case", None), Case):
        return made
    other = "a forecast and an actual case" if simulates else "a model from build_model"
    raise TypeError(f"the sweep's function has to return a case, or {other}, not {type(made).__name__}")
