"""The loop of a sampled study: hand out batches, and add up their tallies until the goal is met."""

from collections.abc import Generator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial

from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.processes.executors import Workers, usable_cores
from guc_pyomo.processes.pool import WorkerPool
from guc_pyomo.simulation.progress import progress_bar
from guc_pyomo.studies.adequacy.goal import Goal
from guc_pyomo.studies.adequacy.sampler import Sampler, Sampling
from guc_pyomo.studies.adequacy.saving import SavedSamples
from guc_pyomo.studies.adequacy.tally import Tally

_WORTH_MORE_CORES = 4.0
"""Seconds of work. Starting a process takes about half as long."""
_SECONDS_TO_COMMIT = 2e-3
"""Roughly what simulating one unit for one period takes."""


@dataclass(frozen=True)
class Collector:
    """`jobs`, `executor` and `progress` are as for `adequacy`."""

    sampling: Sampling
    goal: Goal
    jobs: int | None
    executor: Workers | None
    progress: bool

    def tally(self, saved: SavedSamples | None, clock: Clock) -> Tally:
        """Return the saved samples, and as many more as meet the goal or come before an interruption."""
        goal = self.goal
        tally = Tally.empty() if saved is None else saved.read(goal.samples)
        if goal.is_met(tally):
            return tally
        with clock.interruptible(), ExitStack() as stack, suppress(Stopped):
            bar = progress_bar(
                self.sampling.case.name, Goal.STEPS, goal.progress(tally), lambda _: goal.so_far(tally)
            )
            show = stack.enter_context(bar) if self.progress else None
            for batch in stack.enter_context(closing(self._batches(tally, clock))):
                tally.add(batch)
                goal.hold_to_memory(tally)
                if saved is not None:
                    saved.save_if_due(tally)
                if show is not None:
                    show(goal.progress(tally))
                if goal.is_met(tally):
                    break
        if not tally.samples:
            raise KeyboardInterrupt
        if saved is not None:
            saved.save(tally)
        return tally

    def _batches(self, tally: Tally, clock: Clock) -> Generator[Tally, None, None]:
        """Yield the batches that follow the tally. More cores join once the work left is worth it."""
        sampling = self.sampling
        resumed = tally.samples
        began = clock.elapsed
        with WorkerPool(self.executor, self.jobs or 1) as pool:

            def expect(seconds: float) -> None:
                if self.jobs is None and seconds > _WORTH_MORE_CORES:
                    pool.cores = usable_cores()

            if sampling.rules is not None:
                expect(_SECONDS_TO_COMMIT * sampling.case.n_periods * len(sampling.case.thermal))
            tasks = sampling.batches(resumed, self.goal.samples)
            with closing(pool.share_out(partial(Sampler, sampling), Sampler.tally, tasks, clock)) as batches:
                for batch in batches:
                    yield batch
                    seconds_each = (clock.elapsed - began) / (tally.samples - resumed)
                    expect(seconds_each * (self.goal.samples_needed(tally) - tally.samples))
