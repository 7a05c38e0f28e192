"""Printing that cannot end a run, as it otherwise would under `guc solve ... | head -1`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO


def print_line(text: str, stream: TextIO) -> None:
    with unheard_if_broken(stream):
        print(text, file=stream, flush=True)


@contextmanager
def unheard_if_broken(stream: TextIO) -> Iterator[None]:
    """Once a stream's reader has gone, or its disk is full, discard all that is printed to it."""
    try:
        yield
    except OSError:
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
