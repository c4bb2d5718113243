"""How long the back ends take here, and from which size of batch a GPU is the quicker one."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from time import perf_counter

from clipper_gpu.doctor.self_tests import policies
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.solvers.audit import audit, audit_many
from clipper_gpu.solvers.solve import solve, solve_many

SIZES = (1, 8, 64, 512)
"""The batches that are timed."""
_REPEATS = 3

Seconds = dict[int, float]
"""For a whole batch, by its size."""


def seconds_of(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time. Every call that we time returns only when the device is done."""
    taken = []
    for _ in range(repeats):
        start = perf_counter()
        work()
        taken.append(perf_counter() - start)
    return min(taken)


def _policy(city: Instance) -> Scenario:
    return Scenario(max(1, min(600, len(city.ids) // 100)), "balanced")


def time_single(city: Instance, backend: str) -> dict[str, float]:
    """One solve and one audit. Compiling and uploading must be over."""
    policy, repeats = _policy(city), 1 if backend == "numpy" else _REPEATS
    plan = solve(city, policy, backend="cpu" if backend == "cuda" else backend)
    return {
        "solve": seconds_of(partial(solve, city, policy, backend=backend), repeats),
        "audit": seconds_of(partial(audit, city, plan, backend), repeats),
    }


def time_batches(city: Instance, backend: str, *, thorough: bool) -> dict[str, Seconds]:
    """`solve_many` and `audit_many`: at every size and repeatedly, or once at the largest."""
    sizes, repeats = (SIZES, _REPEATS) if thorough else (SIZES[-1:], 1)
    many = policies(city, _policy(city), sizes[-1])
    plans = solve_many(city, many, backend="cpu")
    calls: dict[str, Callable[[int], object]] = {
        "solve_many": lambda size: solve_many(city, many[:size], backend=backend),
        "audit_many": lambda size: audit_many(city, plans[:size], backend),
    }
    return {
        name: {size: seconds_of(partial(call, size), repeats) for size in sizes}
        for name, call in calls.items()
    }


def time_upload(city: Instance) -> float:
    """What a first solve on the GPU takes longer than a second. Nothing may have run there yet."""
    solve(city, Scenario(1), backend="cpu")  # builds what both back ends need
    first, second = (seconds_of(lambda: solve(city, Scenario(1), backend="cuda")) for _ in range(2))
    return max(first - second, 0)


def crossover(cpu: Mapping[int, float], cuda: Mapping[int, float], start: float = 0) -> int | None:
    """The size from which `cuda` stays ahead after `start` seconds more, or None if there is none.

    Times are taken as linear between the sizes, and beyond the largest as between the last two.
    """
    leads = [(size, cpu[size] - cuda[size] - start) for size in sorted(cpu)]
    for (small, behind), (large, ahead) in reversed(list(pairwise(leads))):
        if ahead <= 0 and ahead <= behind:
            return None
        if ahead <= 0 or behind <= 0:
            return math.floor(small - behind * (large - small) / (ahead - behind)) + 1
    return leads[0][0]
