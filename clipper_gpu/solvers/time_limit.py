"""A time limit that does not count compilation."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class Clock(event.Listener):  # type: ignore[misc]
    """Seconds on the wall, less those that this thread spent on getting kernels compiled."""

    def __init__(self) -> None:
        self.start = self.paused = time.monotonic()
        self.thread, self.depth = threading.get_ident(), 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.start

    def on_start(self, started: object) -> None:
        if threading.get_ident() == self.thread:
            self.depth += 1
            if self.depth == 1:
                self.paused = time.monotonic()

    def on_end(self, ended: object) -> None:
        if threading.get_ident() == self.thread:
            self.depth -= 1
            if self.depth == 0:
                self.start += time.monotonic() - self.paused


@contextmanager
def running_clock() -> Iterator[Clock]:
    """A clock that starts now."""
    clock = Clock()
    with event.install_listener("numba:compiler_lock", clock):
        yield clock
