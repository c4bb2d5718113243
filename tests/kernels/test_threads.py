"""Work on threads: order, failures and Ctrl-C."""

import _thread
import threading
import time

import numpy as np
import pytest

from clipper_gpu.kernels.cpu.spatial import dijkstra
from clipper_gpu.kernels.network import Network
from clipper_gpu.kernels.threads import thread_map


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setenv("CLIPPER_THREADS", "3")


def test_tasks_run_side_by_side_and_keep_their_order():
    together = threading.Barrier(3, timeout=60)
    assert thread_map(lambda task: (together.wait(), -task)[1], range(6)) == [0, -1, -2, -3, -4, -5]
    assert thread_map(abs, []) == []


def test_the_earliest_failure_is_raised_and_no_further_task_starts():
    started, together = [], threading.Barrier(3, timeout=60)

    def work(task):
        started.append(task)
        together.wait()
        time.sleep(0.05 * (task == 0))
        raise IndexError(task)

    with pytest.raises(IndexError, match="0"):
        thread_map(work, range(100))
    assert sorted(started) == [0, 1, 2]


def test_ctrl_c_inside_a_kernel_that_returns_arrays_stays_a_ctrl_c():
    nodes = np.arange(20_000, dtype=np.int32)
    ends = np.column_stack([nodes[:-1], nodes[1:]])
    streets = Network(np.zeros((len(nodes), 2), np.int64), ends, np.ones_like(nodes)).adjacency()
    arguments = (streets, dijkstra.new_search(streets), nodes[:500], len(nodes), 1)
    dijkstra._walk(*arguments)

    def walk_until_interrupted():
        threading.Timer(0.02, _thread.interrupt_main).start()
        for _ in range(1000):
            dijkstra._walk(*arguments)

    with pytest.raises(KeyboardInterrupt):
        walk_until_interrupted()
