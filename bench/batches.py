"""Batches on the frozen instance: `solve_many` on two threads against one, and a sweep's pace.

Run it on an idle machine with at least two cores: python -m bench.batches
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import clipper_gpu as cg
from bench.harness.timing import hardware, seconds, verdict
from bench.instances.heidelberg import frozen_instance
from clipper_gpu.experiments.sweep.grid import Grid
from clipper_gpu.experiments.sweep.run import sweep
from clipper_gpu.kernels.cpu.greedy import rollout

POLICIES, ROUNDS = 200, 7


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let CLIPPER use so many threads."""
    with mock.patch.dict(os.environ, CLIPPER_THREADS=str(count)):
        yield


def policies_of(city: cg.Instance, excluded: int) -> list[cg.Scenario]:
    """Budgets near 600 under balanced caps, each with its own spacing and exclusions."""
    random = np.random.default_rng(0)
    return [
        cg.Scenario(
            500 + number,
            "balanced",
            forbidden=random.choice(city.ids, excluded, replace=False),
            spacing=number % 3 * 25,
        )
        for number in range(POLICIES)
    ]


def one_and_two(work: Callable[[], object]) -> tuple[float, float]:
    """The median seconds on one thread and on two, taken in turn."""
    taken: dict[int, list[float]] = {1: [], 2: []}
    for count in [1, 2] * ROUNDS:
        with threads(count):
            taken[count].append(seconds(work))
    return statistics.median(taken[1]), statistics.median(taken[2])


def interpreter_share(work: Callable[[], object]) -> float:
    """The share of CPU time outside the compiled rollout: at most this much holds the GIL."""
    compiled, inside = rollout._rollout, 0.0

    def clocked(*arguments: Any) -> Any:
        nonlocal inside
        start = time.process_time()
        result = compiled(*arguments)
        inside += time.process_time() - start
        return result

    with threads(1), mock.patch.object(rollout, "_rollout", clocked):
        start = time.process_time()
        work()
        return 1 - inside / (time.process_time() - start)


def report(name: str, work: Callable[[], object], least: float | None = None) -> None:
    """Print one line of the table."""
    work()
    one, two = one_and_two(work)
    print(
        f"{name:<32}{POLICIES / one:>9.0f}/s{POLICIES / two:>9.0f}/s{one / two:>8.2f}"
        f"{interpreter_share(work):>11.0%}  {verdict(one / two, least=least)}"
    )


def main() -> None:
    """Measure, and print the table."""
    city = frozen_instance()
    plain, edited = policies_of(city, 0), policies_of(city, 3000)
    grid = Grid(budgets=range(550, 550 + POLICIES // 2), spacings=(0, 25), caps=("balanced",))
    print(f"{hardware()}\nFrozen Heidelberg instance (generated demand), {POLICIES} policies each")
    print(f"{'':<32}{'1 thread':>11}{'2 threads':>11}{'ratio':>8}{'in Python':>11}")
    report("solve_many", lambda: cg.solve_many(city, plain, backend="cpu"), 1.7)
    report("solve_many, 3,000 excluded", lambda: cg.solve_many(city, edited, backend="cpu"), 1.7)
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "sweep.csv")
        report("sweep, with journal and table", lambda: sweep(city, grid, table, backend="cpu"))


if __name__ == "__main__":
    main()
