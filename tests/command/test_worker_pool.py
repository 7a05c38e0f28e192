"""The pool of workers, on local processes and on an executor."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from guc_pyomo.errors import SolverError
from guc_pyomo.processes import worker
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.processes.pool import WorkerPool


def functions():
    """They are made here so that they are sent by value, since a worker cannot import the tests."""

    def append(state, clock, item):
        if item == "bad":
            raise ValueError(item)
        state.append(item)
        return os.getpid(), list(state)

    def wait_for_the_end(state, clock):
        while True:
            clock.check()
            time.sleep(0.01)

    return append, wait_for_the_end


def holding_lists(pool, count=4):
    for key in range(count):
        pool.hold(key, lambda clock: [])
    return pool


def test_a_state_stays_on_its_process_and_is_made_again_there_if_that_dies():
    append, _ = functions()
    with holding_lists(WorkerPool(cores=2)) as pool:
        places = [place for place, _ in pool.call_all(append, Clock(), "a")]
        assert places[::2] == [os.getpid()] * 2 and places[1] == places[3] != os.getpid()
        with pytest.raises(ValueError, match="bad"):
            pool.call_all(append, Clock(), "bad")
        os.kill(places[1], signal.SIGKILL)
        assert [state for _, state in pool.call_all(append, Clock(), "b")] == [["a", "b"]] * 4


def test_work_that_always_kills_its_process_ends_in_an_error():
    with holding_lists(WorkerPool(cores=2)) as pool, pytest.raises(SolverError, match="died"):
        pool.call(lambda state, clock: os._exit(1), Clock(), {1: ()})


def test_a_call_stops_with_its_clock_and_the_states_stay_usable():
    append, wait_for_the_end = functions()
    with holding_lists(WorkerPool(cores=2)) as pool:
        pool.call_all(append, Clock(), "a")
        with pytest.raises(Stopped):
            pool.call_all(wait_for_the_end, Clock(0.2))
        assert [state for _, state in pool.call_all(append, Clock(), "b")] == [["a", "b"]] * 4


def test_this_process_takes_over_from_an_executor_that_fails(caplog):
    append, _ = functions()
    executor = ThreadPoolExecutor(1)
    with holding_lists(WorkerPool(executor)) as pool:
        pool.call_all(append, Clock(), "a")
        executor.shutdown()
        assert [state for _, state in pool.call_all(append, Clock(), "b")] == [["a", "b"]] * 4
    assert "The executor failed" in caplog.text
    worker.held.clear()


def test_something_that_is_no_executor_is_refused():
    with pytest.raises(TypeError, match="executor or a Dask Client, not str"):
        WorkerPool("tcp://127.0.0.1:8786")


def test_shared_tasks_come_back_in_order_although_a_process_dies(tmp_path):
    here = os.getpid()

    def square(state, clock, task):
        if os.getpid() != here and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.01)
        return task**2

    with WorkerPool(cores=2) as pool:
        assert list(pool.share_out(lambda clock: None, square, range(9), Clock())) == [k**2 for k in range(9)]
    assert (tmp_path / "died").exists()


def test_shared_tasks_go_on_here_once_an_executor_fails():
    with ThreadPoolExecutor(2) as threads, WorkerPool(threads) as pool:
        values = pool.share_out(lambda clock: 10, lambda state, clock, task: state + task, range(9), Clock())
        first = next(values)
        threads.shutdown()
        assert [first, *values] == list(range(10, 19))
