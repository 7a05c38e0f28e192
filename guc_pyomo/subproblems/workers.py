"""Solve MIP blocks in this process, or on an executor whose workers keep the models between calls."""

import logging
import uuid
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from math import inf

from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.processes.executors import can_start_processes, local_processes
from guc_pyomo.solvers.block import BlockAnswer, BlockRequest, BlockSolver

log = logging.getLogger("guc_pyomo")

PATIENCE = 3.0
"""The seconds of solving in this process after which local worker processes are started.

Starting them takes about as long, so a smaller value would slow down short solves.
"""
KEPT = 2048
"""The most blocks that a worker keeps. More would cost memory, and fewer would have them sent again."""
_models: OrderedDict[str, BlockSolver] = OrderedDict()
"""In a worker: the blocks that it has been sent, least recently used first."""


def _on_worker(
    key: str, solver: BlockSolver | None, request: BlockRequest, seconds: float
) -> BlockAnswer | None:
    """Solve one block in a worker. Returns None if the worker lacks the block and has to be sent it."""
    solver = _models.pop(key, solver)
    if solver is None:
        return None
    _models[key] = solver
    while len(_models) > KEPT:
        _models.popitem(last=False)
    return solver.solve(request, Clock(seconds))


class BlockWorkers:
    """Solves the blocks of one group. With no executor, it starts local processes once that would pay."""

    def __init__(
        self,
        solvers: dict[int, BlockSolver],
        clock: Callable[[], Clock],
        executor: Executor | None,
        threads: int,
    ) -> None:
        self._solvers = solvers
        self._clock = clock
        self._executor = executor
        self._key = uuid.uuid4().hex
        self._threads = threads
        self._sent: set[int] = set()
        self._seconds_until_workers = (
            PATIENCE if executor is None and threads > 1 and can_start_processes() else inf
        )

    def solve(self, requests: dict[int, BlockRequest]) -> dict[int, BlockAnswer]:
        clock = self._clock()
        if self._seconds_until_workers < 0 and len(requests) > 1 and self._executor is None:
            self._executor = local_processes(self._threads)
            self._seconds_until_workers = inf
        answers = self._solve_on_executor(requests, clock) if self._executor is not None else {}
        began = clock.elapsed
        answers |= {i: self._solvers[i].solve(r, clock) for i, r in requests.items() if i not in answers}
        self._seconds_until_workers -= clock.elapsed - began
        return answers

    def _solve_on_executor(self, requests: dict[int, BlockRequest], clock: Clock) -> dict[int, BlockAnswer]:
        """The answers that the workers give. If the executor fails, the caller solves the missing blocks."""
        answers: dict[int, BlockAnswer] = {}
        pending: dict[Future[BlockAnswer | None], int] = {}

        def submit(i: int, with_model: bool) -> None:
            assert self._executor is not None
            solver = self._solvers[i].copy() if with_model else None
            future = self._executor.submit(
                _on_worker, f"{self._key}-{i}", solver, requests[i], clock.remaining
            )
            pending[future] = i
            self._sent.add(i)

        try:
            for i in requests:
                submit(i, with_model=i not in self._sent)
            while pending:
                clock.check()
                for future in wait(pending, timeout=0.1).done:
                    i = pending.pop(future)
                    if (answer := future.result()) is None:
                        submit(i, with_model=True)
                    else:
                        answers[i] = answer
        except (Stopped, SolverError):
            raise
        except Exception as error:  # executors fail in their own ways
            log.warning(
                "The executor failed (%r); the MIP blocks are solved in this process from here on", error
            )
            self._executor = None
        finally:
            for future in pending:
                future.cancel()
        return answers
