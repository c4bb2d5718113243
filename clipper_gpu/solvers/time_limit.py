"""A time limit that does not count compilation."""

import threading
import time
from collections.abc import Callable, Iterator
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


def spend(
    pieces: Iterator[None],
    work: int,
    seconds: float | None,
    clock: Clock,
    report: Callable[[float], object] | None = None,
) -> int:
    """Do pieces up to either limit, and return the work that repeats them.

    After each piece, `report` gets the share of the limit that is spent.
    """
    done = 0
    for done, _ in enumerate(pieces, 1):
        spent = max(done / work, clock.seconds / seconds if seconds else 0)
        if report is not None:
            report(min(spent, 1.0))
        if spent >= 1:
            return done
    return done + 1  # a replay must also do what followed the last whole piece
