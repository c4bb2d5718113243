"""Replanning: one edit beside version 1 of the step, and the growth from 2,000 to 8,000 sites.

The growing cities are generated grids with 20 candidates for each site. Times are processor times.
"""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware, verdict
from bench.instances.heidelberg import generated
from clipper_gpu.solvers.reproduce import repeat


def main(arguments: Arguments = None) -> None:
    asked = parse(parser_for("replan", __doc__), arguments)
    print(hardware())
    subject = generated(small=asked.small)
    print(f"{subject}\n\nOne edit                 Version 1  Version 2")
    _edits(subject.city, subject.budget, turns=1 if asked.small else 9)
    sizes = (20, 80) if asked.small else (2000, 8000)
    print(f"\nSites                    {sizes[0]:9,}  {sizes[1]:9,}")
    few, many = map(_tasks, sizes)
    for name in few:
        _compare(name, few[name], many[name], turns=1 if asked.small else 3, most=6)


def _edits(city: cg.Instance, budget: int, turns: int) -> None:
    policy = cg.Scenario(budget, caps="balanced", spacing=50)
    earlier = cg.solve(city, policy)
    banned = replace(policy, forbidden=earlier.ids[::20].tolist())
    for name, edited, changes in (
        ("A ban on 1 site in 20", banned, 0),
        ("The same, and 10 changes", banned, 10),
        ("A tenth less budget", replace(policy, budget=budget * 9 // 10), 0),
        ("A spacing of 60 m", replace(policy, spacing=60), 0),
    ):
        step = {"step": "replan", "version": 1, "max_changes": changes, "min_gain": None}
        steps = [step | {"previous": earlier.ids.tolist()}]
        first = partial(repeat, city, edited, earlier.settings, steps)
        second = partial(cg.replan, city, edited, earlier, max_changes=changes)
        _compare(name, first, second, turns, most=1)


def _tasks(sites: int) -> dict[str, Callable[[], object]]:
    side = round((20 * sites) ** 0.5)
    near = sparse.diags_array([1.0] * 5, offsets=range(-2, 3), shape=(side, side))
    weights = np.random.default_rng(0).integers(1, 100, side * side)
    city = cg.Instance.from_arrays(sparse.kron(near, near, format="csr"), weights)
    earlier = cg.solve(city, cg.Scenario(sites))
    banned = cg.Scenario(sites, forbidden=earlier.ids[::4].tolist())
    return {
        "A ban on 1 site in 4": partial(cg.replan, city, banned, earlier),
        "Half the budget": partial(cg.replan, city, cg.Scenario(sites // 2), earlier),
        "The trade-off of the ban": partial(cg.tradeoff, city, banned, earlier),
    }


def _compare(
    name: str, first: Callable[[], object], second: Callable[[], object], turns: int, most: float
) -> None:
    """The two take turns, and the first turn only warms up."""
    times = [[_processor_seconds(work) for work in (first, second)] for _ in range(turns + 1)]
    one, other = map(statistics.median, zip(*times[1:], strict=True))
    ratio = other / max(one, 1e-9)
    print(
        f"{name:25}{1000 * one:6.0f} ms  {1000 * other:6.0f} ms  "
        f"{ratio:5.2f} times   {verdict(ratio, most=most)}"
    )


def _processor_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


if __name__ == "__main__":
    main()
