"""Plain threads for kernels that release the GIL.

Numba's own thread pool may not be entered from two threads at once, which the workshop and
`solve_many` would do. Short tasks on plain threads also let Ctrl-C through between tasks.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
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
    """Run `work` on every task and return the results in the order of the tasks."""
    workers = min(thread_count(), len(tasks))
    if workers <= 1:
        return [work(task) for task in tasks]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Cut `range(count)` into consecutive spans of at most `size`."""
    return list(pairwise([*range(0, count, size), count]))
