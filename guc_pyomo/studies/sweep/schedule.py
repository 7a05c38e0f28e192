"""The course of a sweep. Each variant is solved, and then it is offered its neighbours' commitments.

Two variants that differ little often have nearly the same best commitment. The offers then take most of the
solves' own error out of the difference between their costs.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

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


class _Commitment(NamedTuple):
    start: Result
    checksum: str


@dataclass
class _Variant:
    problem: Any = None
    checksum: str | None = None
    is_saved: bool = False
    commitment: _Commitment | None = None
    by_round: list[_Commitment | None] = field(default_factory=list)
    """Its commitment after its solve, and then after each round of offers that it has been through."""
    tried: set[str] = field(default_factory=set)
    """The checksums of the commitments that it has had, or has been offered."""
    offered: set[str] = field(default_factory=set)
    """Those that a worker is trying now."""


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
        self._sources = {k: [] if settings.simulates else own for k, own in variants.starts().items()}
        """The variants that have not been made yet, in order, each with those from which it starts."""
        self._tasks = list[dict[str, Any]]()
        self._owners = list[int]()
        """The variant of each task."""

    def run(self, exchange: bool, show: Callable[[int], None]) -> None:
        """Give the workers each task once what it needs has ended. The outcome does not depend on timing."""
        self._queue_solves()
        self._queue_offers(exchange)
        has_several = len(self._states) > 1
        for position, outcome in solve_all(self._tasks, *self._workers, work=_attempted, grows=has_several):
            state = self._states[k := self._owners[position]]
            if state.by_round:
                self._take_offer(k, outcome)
            else:
                self._take(k, outcome)
            state.by_round.append(state.commitment)
            self._queue_solves()
            self._queue_offers(exchange)
            show(sum(bool(each.by_round) for each in self._states))

    def _queue(self, k: int, task: Callable[[], Any]) -> None:
        self._tasks.append({"task": task})
        self._owners.append(k)

    # The solves

    def _queue_solves(self) -> None:
        """Make each variant whose sources have ended, and queue its solve, unless it needs none."""
        for k, sources in list(self._sources.items()):
            if self._clock.reason or not all(self._states[j].by_round for j in sources):
                continue
            del self._sources[k]
            firsts = (self._states[j].by_round[0] for j in sources)
            if (task := self._task(k, [each for each in firsts if each is not None])) is not None:
                self._queue(k, task)
            else:
                self._states[k].by_round.append(self._states[k].commitment)

    def _task(self, k: int, starts: list[_Commitment]) -> Callable[[], Result] | None:
        """Make a variant, and return the work on it. There is none if that fails, or if it was saved."""
        state = self._states[k]
        settings = self._settings
        name = self._variants.folders[k]
        try:
            state.problem = _checked(self._make_case(**self._variants.arguments[k]), settings.simulates)
        except Exception as error:  # the function is the user's own
            self._fail(k, error)
            return None
        if settings.simulates:
            folder = None if self._folder is None else self._folder.path / name
            return partial(work.simulated, state.problem, settings, folder)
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
        if not work.case_of(state.problem).has_scenarios:  # a solve with scenarios takes only the first
            state.tried |= {start.checksum for start in starts}
        distinct = {start.checksum: start.start for start in starts}
        return partial(work.solved, state.problem, settings, list(distinct.values()), earlier)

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
        if result.cost is not None and not self._settings.simulates:
            start = work.as_start(result)
            state.commitment = _Commitment(start, work.commitment_checksum(start))
            state.tried.add(state.commitment.checksum)
        else:
            state.problem = None

    def _fail(self, k: int, error: Exception) -> None:
        text = str(error) if isinstance(error, CaseError) else f"{type(error).__name__}: {error}"
        self.outcomes[k] = VariantOutcome({"status": "error", "message": text})

    # The offers

    def _queue_offers(self, exchange: bool) -> None:
        """Begin the next round of each variant whose neighbours have ended the last. Solves go first."""
        has_moved_on = exchange and not self._sources and not self._clock.reason
        while has_moved_on:
            has_moved_on = False
            for k in filter(self._is_ready_for_offers, range(len(self._states))):
                state = self._states[k]
                if state.commitment is not None and (offers := self._new_offers(k)):
                    state.offered = set(offers)
                    arguments: tuple[Any, ...] = (
                        state.problem,
                        self._settings,
                        state.commitment.start,
                        list(offers.values()),
                    )
                    self._queue(k, partial(work.with_offers_tried, *arguments))
                else:
                    state.by_round.append(state.commitment)
                    has_moved_on = True

    def _is_ready_for_offers(self, k: int) -> bool:
        rounds = len(self._states[k].by_round)
        if self._states[k].offered or not 1 <= rounds <= ROUNDS_OF_OFFERS:
            return False
        return all(len(self._states[j].by_round) >= rounds for j in self._variants.neighbours[k])

    def _new_offers(self, k: int) -> dict[str, Result]:
        """Return the neighbours' commitments of the last round that a variant has not tried, by checksum."""
        state = self._states[k]
        gap = self.outcomes[k].row.get("gap")
        if gap is not None and gap < NO_ROOM:
            return {}
        offers = (self._states[j].by_round[len(state.by_round) - 1] for j in self._variants.neighbours[k])
        return {each.checksum: each.start for each in offers if each and each.checksum not in state.tried}

    def _take_offer(self, k: int, outcome: Result | Exception | None) -> None:
        """Keep a cheaper schedule. An offer that fails costs the variant nothing, since it has its own."""
        state = self._states[k]
        if not self._clock.reason:
            state.tried |= state.offered
        state.offered = set()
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
    """Return what the user's function has made, as a copy. A case is checked on the way."""
    if simulates and isinstance(made, tuple) and len(made) == 2:
        return tuple(_checked(each, simulates) for each in made)
    if isinstance(made, str | PathLike):
        return read_case(made)
    if isinstance(made, Case):
        return made.replace()
    if not simulates and isinstance(getattr(getattr(made, "origin", None), "case", None), Case):
        return made.clone()  # the function may change the same model again for the next variant
    other = "a forecast and an actual case" if simulates else "a model from build_model"
    raise TypeError(f"the sweep's function has to return a case, or {other}, not {type(made).__name__}")
