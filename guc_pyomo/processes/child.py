"""One call in a fresh Python process, which can be killed and does not outlive this one."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import IO, Any


class CannotStart(Exception):
    """There is no Python to start, or the call cannot be carried to it."""


class Child:
    """`answer` gets the call's value or its exception, or a ChildProcessError if the process dies."""

    def __init__(self, process: "subprocess.Popen[bytes]", request: bytes) -> None:
        self._process = process
        self.answer: Future[Any] = Future()
        threading.Thread(target=self._converse, args=(request,), daemon=True).start()

    def _converse(self, request: bytes) -> None:
        process = self._process
        assert process.stdin is not None and process.stdout is not None
        error: BaseException | None = CannotStart("the process ended before it took the call")
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            if _BEGUN in process.stdout:  # whatever Python's start-up printed comes before it
                error = ChildProcessError("its process died")
                value, error = pickle.load(process.stdout)
        except Exception:  # `error` says how far it got
            pass
        if error is None:
            self.answer.set_result(value)
        else:
            self.answer.set_exception(error)

    def interrupt(self) -> None:
        """Pass Ctrl-C on to native solvers. The child's Python ignores it."""
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGINT)

    def kill(self) -> None:
        """End the process, and any that it has started."""
        if self._process.returncode is None:
            with suppress(OSError):
                if sys.platform != "win32":
                    os.killpg(self._process.pid, signal.SIGKILL)
                self._process.kill()
            self._process.wait()


@contextmanager
def child(function: Callable[..., Any], *arguments: Any) -> Iterator[Child]:
    """Unlike a pool's worker, it prints nothing and can be started from any thread or worker."""
    import cloudpickle

    if getattr(sys, "frozen", False) or not sys.executable:
        raise CannotStart("this program has no Python interpreter")
    try:
        request = cloudpickle.dumps((function, arguments))
        scratch = TemporaryDirectory(ignore_cleanup_errors=True)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "TMPDIR": scratch.name},
            start_new_session=True,
        )
    except Exception as error:  # pickling raises many kinds
        raise CannotStart(str(error)) from error
    with scratch:
        running = Child(process, request)
        try:
            yield running
        finally:
            running.kill()
            running.answer.exception()  # waits until the pipes are out of use
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()


_BEGUN = b"begun\n"


def _follow_parent() -> None:
    """The parent holds our input open for as long as it lives. A call that holds the GIL ends first."""
    os.read(0, 1)
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _serve(replies: IO[bytes]) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # SIG_IGN would be inherited by solvers
    os.dup2(2, 1)
    request = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_follow_parent, daemon=True).start()
    gc.disable()  # it would walk a large model again and again as that is read
    function, arguments = pickle.loads(request)
    gc.freeze()
    gc.enable()
    replies.write(b"\n" + _BEGUN)
    replies.flush()
    reply: tuple[Any, Exception | None]
    try:
        reply = function(*arguments), None
    except Exception as error:
        reply = None, error
    pickle.dump(reply, replies)
    replies.flush()


if __name__ == "__main__":
    _serve(os.fdopen(os.dup(1), "wb"))
