"""Edited units, each solved as a MIP of its own, here or on an executor whose workers keep the models."""

import logging
import uuid
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from math import inf

import numpy as np

from guc_pyomo.components.thermal.dp.layout import FREE, ON
from guc_pyomo.errors import SolverError
from guc_pyomo.executors import can_start_processes, local_processes
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import Answers
from guc_pyomo.solvers.block import Answer, Block, Terms
from guc_pyomo.solvers.clock import Clock, Stopped
from guc_pyomo.solvers.ranges import with_implied_ranges

log = logging.getLogger("guc_pyomo")

PATIENCE = 3.0
"""Seconds of solving here that show local processes to be worth starting."""
KEPT = 2048
_models: OrderedDict[str, Block] = OrderedDict()
"""In a worker: the blocks that it has been sent, least recently used first."""


def _on_worker(key: str, block: Block | None, terms: Terms, seconds: float) -> Answer | None:
    """None asks for the model: this worker is new to it."""
    block = _models.pop(key, block)
    if block is None:
        return None
    _models[key] = block
    while len(_models) > KEPT:
        _models.popitem(last=False)
    return block.solve(terms, Clock(seconds))


class MipUnits:
    def __init__(
        self, problem: Problem, clock: Callable[[], Clock], accuracy: float, executor: Executor | None
    ) -> None:
        self.units, self._clock, self._square = ~problem.on_dp, clock, problem.system.square
        self._executor, self._key = executor, uuid.uuid4().hex
        self._blocks: dict[int, tuple[np.ndarray, Block]] = {}
        self._sent: set[int] = set()
        self.relaxed = False
        """Whether a unit that is held in no state answers by its LP relaxation. That bounds it too."""
        self._patience = PATIENCE if executor is None and can_start_processes() else inf
        for i, unit in problem.mip_units.items():
            own = np.flatnonzero(problem.owner == i)
            self._blocks[i] = own, Block(with_implied_ranges(problem.system.part(unit.rows, own)), accuracy)

    def solve(
        self,
        which: np.ndarray,
        cost: np.ndarray,
        square: np.ndarray,
        states: np.ndarray | None,
        answers: Answers,
    ) -> None:
        clock = self._clock()
        tasks: dict[int, Terms] = {}
        for i in which.tolist():
            own = self._blocks[i][0]
            held = (
                {}
                if states is None
                else {ON * len(states[i]) + t: s for t, s in enumerate(states[i]) if s != FREE}
            )
            is_rough = bool((square[own] > self._square[own]).any())
            tasks[i] = Terms(cost[own], square[own], held, is_rough, self.relaxed and states is None)
        if self._patience < 0 and len(tasks) > 1 and self._executor is None:
            self._executor, self._patience = local_processes(), inf
        farmed = self._farm_out(tasks, clock) if self._executor is not None else {}
        for i, terms in tasks.items():
            (own, block), began = self._blocks[i], clock.elapsed
            answers.x[own], answers.costs[i], answers.bounds[i] = (
                farmed[i] if i in farmed else block.solve(terms, clock)
            )
            self._patience -= clock.elapsed - began

    def _farm_out(self, tasks: dict[int, Terms], clock: Clock) -> dict[int, Answer]:
        """Whatever the workers fail to answer is left for this process."""
        answers: dict[int, Answer] = {}
        pending: dict[Future[Answer | None], int] = {}

        def submit(i: int, with_model: bool) -> None:
            assert self._executor is not None
            block = self._blocks[i][1].copy() if with_model else None
            pending[
                self._executor.submit(_on_worker, f"{self._key}-{i}", block, tasks[i], clock.remaining)
            ] = i
            self._sent.add(i)

        try:
            for i in tasks:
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
                "The executor failed (%r); the edited units are solved in this process from here on", error
            )
            self._executor = None
        finally:
            for future in pending:
                future.cancel()
        return answers
