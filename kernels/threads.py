"""Plain threads for kernels that release the GIL.

Numba's own thread pool may not be entered from two threads at once, which the workshop and
`solve_many` would do. Short tasks on plain threads also let Ctrl-C through between tasks.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from threading import Thread
from typing import TypeVar

from clipper_gpu.kernels.errors import ClipperError

Task = TypeVar("Task")
Result = TypeVar("Result")


def thread_count() -> int:
    """The cores open to this process, or what `CLIPPER_THREADS` or `NUMBA_NUM_THREADS` asks."""
    for name in ("CLIPPER_THREADS", "NUMBA_NUM_THREADS"):
        if asked := os.environ.get(name, "").strip():
            if not asked.isdecimal() or int(asked) < 1:
                raise ClipperError(f"{name} is {asked!r}. Set it to a whole number from 1 up.")
            return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_map(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Run `work` on every task and return the results in the order of the tasks.

    After a failure no further task starts, and the error of the earliest task is raised.
    """
    # No executor: Ctrl-C while tasks are handed to one can leave its lock held, and hang us.
    waiting = deque(enumerate(tasks))
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}

    def drain() -> None:
        with suppress(IndexError):  # no task is left
            while True:
                number, task = waiting.popleft()
                try:
                    results[number] = work(task)
                except BaseException as error:
                    waiting.clear()
                    errors[number] = error

    helpers = [Thread(target=drain, daemon=True) for _ in range(1, min(thread_count(), len(tasks)))]
    try:
        for helper in helpers:
            helper.start()
        drain()
    finally:
        waiting.clear()
        for helper in filter(Thread.is_alive, helpers):
            helper.join()
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(tasks))]


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Cut `range(count)` into consecutive spans of at most `size`."""
    return list(pairwise([*range(0, count, size), count]))
