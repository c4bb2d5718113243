"""The unit of a sweep's work, and how one machine gets through many of them."""

import time
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.files.json_text import json_checksum
from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.cuda.runtime import GpuError
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.listed import Listed
from clipper_gpu.kernels.threads import thread_count
from clipper_gpu.model.compile import compile_lists
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import EXACT, GREEDY
from clipper_gpu.model.objective import objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.solvers.backends import BATCH_ROWS, choose_backend
from clipper_gpu.solvers.solve import solve, solve_many
from clipper_gpu.storage.run_record import output_checksum

_PATIENCE = 0.5  # seconds; on Windows, only a wait that ends lets Ctrl-C through


class Search(NamedTuple):
    """How a plan is searched for, as the keywords of `solve`."""

    method: str = "full"
    width: int = 1024
    slots: int = 8192
    min_slots: int = 16
    ranking: str = "singleton"
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Base:
    """The rules that many tasks share, and the checksum of the city in which they hold."""

    city: str
    scenario: Scenario

    @cached_property
    def checksum(self) -> str:
        """Of all but the three rules that each task sets for itself."""
        rules = self.scenario.to_dict() | dict.fromkeys(("budget", "spacing", "caps"))
        return json_checksum([self.city, rules])

    @cached_property
    def forbidden(self) -> frozenset[int | str]:
        return frozenset(self.scenario.forbidden)


@dataclass(frozen=True, eq=False)
class Task:
    """One scenario and one search."""

    base: Base
    budget: int
    spacing: float
    caps: Any
    search: Search

    @cached_property
    def key(self) -> str:
        """The input checksum: of everything that the plan depends on, and of no name or place."""
        rules = [self.budget, self.spacing, self.caps]
        return json_checksum([self.base.checksum, *rules, self.search._asdict()])

    def scenario(self) -> Scenario:
        """The base's rules with this task's three."""
        return replace(self.base.scenario, budget=self.budget, spacing=self.spacing, caps=self.caps)


class Solved(NamedTuple):
    """What the table needs of a plan."""

    sites: Int32s
    covered_units: int
    stop: str
    checksum: str
    seconds: float


Outcomes = dict[str, Solved | str]
"""By the key of a task: its plan, or why it has none."""


def solve_here(
    city: Instance, tasks: Sequence[Task], backend: str
) -> Generator[Outcomes, None, None]:
    """Solve on all cores, or in batches on a device, and give the outcomes as they come."""
    singly: list[Task] = []
    for search, alike in by_search(tasks).items():
        if in_batches(city, search, len(alike), backend):
            for batch in split(alike, -(-len(alike) // BATCH_ROWS)):
                yield solve_together(city, batch, backend)
        elif search.method in EXACT:  # only the main thread can interrupt HiGHS
            yield from (solve_alone(city, task, "cpu") for task in alike)
        else:
            singly += alike
    yield from _on_threads(city, singly)


def by_search(tasks: Iterable[Task]) -> dict[Search, list[Task]]:
    """The tasks that could share a batch."""
    groups: dict[Search, list[Task]] = {}
    for task in tasks:
        groups.setdefault(task.search, []).append(task)
    return groups


def split(tasks: list[Task], parts: int) -> list[list[Task]]:
    """Cut a list into consecutive parts of nearly one size."""
    return [tasks[n * len(tasks) // parts : (n + 1) * len(tasks) // parts] for n in range(parts)]


def in_batches(city: Instance, search: Search, count: int, backend: str) -> bool:
    """Whether `solve_many` would give so many scenarios to a device together."""
    if search.method not in GREEDY:
        return False
    return choose_backend(city, backend, scenarios=count, method=search.method).name != "cpu"


def solve_alone(city: Instance, task: Task, backend: str) -> Outcomes:
    """Solve one task. A fault of its policy is its outcome; one of the GPU ends the sweep."""
    start = time.perf_counter()
    try:
        plan = solve(city, task.scenario(), backend=backend, **task.search._asdict())
    except GpuError:
        raise
    except ClipperError as error:
        return {task.key: str(error)}
    except MemoryError:
        return {task.key: "Out of memory. Use a smaller spacing or budget, or another method."}
    return {task.key: _solved(plan, time.perf_counter() - start)}


def solve_together(city: Instance, tasks: list[Task], backend: str) -> Outcomes:
    """Solve tasks of one search in batches, without those whose policy is at fault."""
    outcomes = Outcomes()
    sound: dict[Task, Scenario] = {}
    with_minimums: dict[Task, Scenario] = {}
    for task in tasks:
        try:
            scenario = task.scenario()
            rules = compile_lists(objective(city, scenario), scenario)
        except ClipperError as error:
            outcomes[task.key] = str(error)
            continue
        is_sound = isinstance(rules, Listed) or rules.at_least is None
        (sound if is_sound else with_minimums)[task] = scenario
    outcomes |= _as_one_batch(city, sound, backend)
    try:
        outcomes |= _as_one_batch(city, with_minimums, backend)
    except GpuError:
        raise
    except ClipperError:  # only solving shows whose minimums cannot be met
        for task in with_minimums:
            outcomes |= solve_alone(city, task, backend)
    return outcomes


def _as_one_batch(city: Instance, scenarios: dict[Task, Scenario], backend: str) -> Outcomes:
    if not scenarios:
        return {}
    start, search = time.perf_counter(), next(iter(scenarios)).search
    plans = solve_many(city, scenarios.values(), backend=backend, **search._asdict())
    each = (time.perf_counter() - start) / len(plans)
    return {task.key: _solved(plan, each) for task, plan in zip(scenarios, plans, strict=True)}


def _solved(plan: Plan, seconds: float) -> Solved:
    sites = plan.sites.astype(np.int32)
    return Solved(sites, int(plan.covered_units), plan.stop, output_checksum(plan), seconds)


def _on_threads(city: Instance, tasks: list[Task]) -> Generator[Outcomes, None, None]:
    threads, waiting = thread_count(), iter(tasks)
    running: set[Future[Outcomes]] = set()
    pool = ThreadPoolExecutor(threads)
    try:
        while True:
            for task in islice(waiting, 2 * threads - len(running)):
                running.add(pool.submit(solve_alone, city, task, "cpu"))
            if not running:
                return
            done, running = wait(running, _PATIENCE, FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(cancel_futures=True)
