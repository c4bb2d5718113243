"""Batches on the frozen instance: `solve_many` on two threads against one, and a sweep's pace.

Run it on an idle machine with at least two cores: python -m bench.batches
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import clipper_gpu as cg
from bench.harness.options import Arguments, allow_generated, parse, parser_for
from bench.harness.timing import hardware, seconds, verdict
from bench.instances.heidelberg import Subject, frozen_or_generated
from clipper_gpu.experiments.sweep.grid import Grid
from clipper_gpu.experiments.sweep.run import sweep
from clipper_gpu.kernels.cpu.greedy import rollout

POLICIES, ROUNDS = 200, 7


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let CLIPPER use so many threads."""
    with mock.patch.dict(os.environ, CLIPPER_THREADS=str(count)):
        yield


def policies_of(subject: Subject, count: int, excluded: int) -> list[cg.Scenario]:
    """Budgets near the subject's under balanced caps, each with its own spacing and exclusions."""
    random = np.random.default_rng(0)
    return [
        cg.Scenario(
            subject.budget - count // 2 + number,
            "balanced",
            forbidden=random.choice(subject.city.ids, excluded, replace=False),
            spacing=number % 3 * 25,
        )
        for number in range(count)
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


def report(count: int, name: str, work: Callable[[], object], least: float | None = None) -> None:
    """Print one line of the table."""
    work()
    one, two = one_and_two(work)
    print(
        f"{name:<32}{count / one:>9.0f}/s{count / two:>9.0f}/s{one / two:>8.2f}"
        f"{interpreter_share(work):>11.0%}  {verdict(one / two, least=least)}"
    )


def main(arguments: Arguments = None) -> None:
    """Measure, and print the table."""
    parser = parser_for("batches", __doc__)
    allow_generated(parser)
    asked = parse(parser, arguments)
    subject = frozen_or_generated(small=asked.small, generate=asked.generated)
    city, budget, count = subject.city, subject.budget, 4 if asked.small else POLICIES
    budgets = range(budget - count // 4, budget + count // 4)
    grid = Grid(budgets=budgets, spacings=(0, 25), caps=("balanced",))
    print(f"{hardware()}\n{subject}\n{count} policies each")
    print(f"{'':<32}{'1 thread':>11}{'2 threads':>11}{'ratio':>8}{'in Python':>11}")
    for excluded in (0, 5 * budget):
        work = partial(cg.solve_many, city, policies_of(subject, count, excluded), backend="cpu")
        report(count, f"solve_many, {excluded:,} excluded", work, 1.85)
    with tempfile.TemporaryDirectory() as folder:
        work = partial(sweep, city, grid, Path(folder, "sweep.csv"), backend="cpu")
        report(count, "sweep, with journal and table", work)


if __name__ == "__main__":
    main()
