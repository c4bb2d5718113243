"""A plan from sites that some search other than the greedy rollout has chosen."""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Int64s, Ints
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.coverage import added_units, closed_by, first_cover
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings


def assemble(
    city: Instance,
    scenario: Scenario,
    settings: Settings,
    selections: Ints,
    *,
    backend: str,
    steps: tuple[Mapping[str, Any], ...] = (),
) -> Plan:
    """Put the locks before the selections, count the gains in that order, and name the stop."""
    rules = compile_rules(city, scenario)
    sites = np.concatenate([rules.locks, selections]).astype(np.int64)
    added = added_units(city, sites)
    stop = "budget"
    if len(selections) < rules.rounds:
        valid = closed_by(rules, sites) == len(sites)
        stop = "truncated" if remaining_gains(city, sites)[valid].any() else "exhausted"
    return Plan(
        city=city,
        scenario=scenario,
        settings=settings,
        sites=sites,
        gain_units=added[len(rules.locks) :],
        covered_units=int(added.sum()),
        stop=stop,
        caps=dict(zip(city.groups.labels, rules.caps.tolist(), strict=True)),
        backend=backend,
        steps=steps,
    )


def remaining_gains(city: Instance, sites: Ints) -> Int64s:
    """What each candidate would add to the sites, whether or not it is valid."""
    uncovered = first_cover(city, sites) == len(sites)
    return row_sums(city.incidence, np.where(uncovered, city.units, 0))


def by_falling_gain(city: Instance, before: Ints, sites: Ints) -> Int64s:
    """The sites as greedy would take them after `before`, with the lower row first on a tie.

    One that would add nothing is left out.
    """
    uncovered = np.where(first_cover(city, before) == len(before), city.units, 0)

    def entry(row: int) -> tuple[int, int]:
        return -int(uncovered[city.incidence.row(row)].sum()), row

    heap, ordered = sorted(map(entry, sites.tolist())), []
    while heap and heap[0][0] < 0:
        stale = heapq.heappop(heap)
        if (fresh := entry(stale[1])) == stale:
            ordered.append(stale[1])
            uncovered[city.incidence.row(stale[1])] = 0
        else:
            heapq.heappush(heap, fresh)
    return np.array(ordered, np.int64)
