"""The worker's side of a `WorkerPool`: the states that a process holds, and how it serves a request."""

import gc
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from guc_pyomo.processes.clock import Clock

ABANDONED = 3600.0
"""Seconds after which a worker drops a state that no call has asked for."""


class Call(NamedTuple):
    """A call of function(state, clock, *arguments)."""

    serial: int
    """It is higher for each later call of a pool."""
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Recipe(NamedTuple):
    """How to bring a state into being on a worker that lacks it."""

    make: Callable[[Clock], Any]
    calls: Sequence[Call]
    """The calls that have changed the state since it was made."""


class Request(NamedTuple):
    pool: str
    key: Hashable
    call: Call
    needed: int
    """The serial number of the last call that the state must have been through, or 0."""
    recipe: Recipe | None
    """It is left out where the worker is thought to hold the state already."""
    seconds: float
    """The time that the call may take."""
    made_at: float | None = None
    """For a worker on this machine: the `time.time` from which `seconds` count."""


class Reply(NamedTuple):
    value: Any = None
    error: Exception | None = None
    """What the call raised. An error that the future raises is therefore the executor's own."""
    needs_recipe: bool = False


@dataclass
class _Held:
    state: Any
    serial: int
    """That of the last call that the state has been through."""
    used: float


States = dict[tuple[str, Hashable], _Held]
"""By their pool and their key."""

held: States = {}
"""The states that this process holds for the pools of other processes."""


def serve(request: Request) -> Reply:
    """Make a call for another process, on the state that the request names."""
    now = time.monotonic()
    if request.recipe is not None:
        for name, other in list(held.items()):
            if now > other.used + ABANDONED:
                held.pop(name, None)
    waited = 0.0 if request.made_at is None else max(0.0, time.time() - request.made_at)
    return serve_from(held, request, Clock(request.seconds - waited))


def serve_from(states: States, request: Request, clock: Clock) -> Reply:
    """Make a call on one of these states. The state is made first, if it is lacking or out of date."""
    name = request.pool, request.key
    own = states.get(name)
    try:
        if own is None or not request.needed <= own.serial < request.call.serial:
            if request.recipe is None:
                return Reply(needs_recipe=True)
            own = states[name] = _made(request.recipe, clock)
        own.used = time.monotonic()
        own.serial = request.call.serial
        return Reply(request.call.function(own.state, clock, *request.call.arguments))
    except Exception as error:
        return Reply(error=error)


def _made(recipe: Recipe, clock: Clock) -> _Held:
    state = recipe.make(clock)
    for call in recipe.calls:
        call.function(state, clock, *call.arguments)
    return _Held(state, 0, time.monotonic())


def forget(pool: str) -> None:
    """Drop the states of a pool that has been closed."""
    for name in list(held):
        if name[0] == pool:
            held.pop(name, None)


def clean_up(pool: str) -> None:
    """As `forget`, and free the memory at once. A local worker makes no full collections by itself."""
    forget(pool)
    gc.collect()
    if not held and not gc.get_freeze_count():
        gc.freeze()  # what is left is the imported libraries, which later collections need not walk
