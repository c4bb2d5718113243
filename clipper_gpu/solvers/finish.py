"""From the sites that any method has chosen to a plan."""

import heapq
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.listed import Listed
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.kernels.problem import Trace
from clipper_gpu.model.coverage import added_units, covered_units, first_cover
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import plain
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.residual import residual
from clipper_gpu.solvers.steps import searched


def trace_of(city: Instance, rules: Constraints, selections: Ints) -> Trace:
    """Describe selections that no rollout made as a rollout would, but for screening scores."""
    sites, locks = np.concatenate([rules.fixed, selections]), len(rules.fixed)
    added, nothing, gain_left = added_units(city, sites), np.empty(0, np.int64), False
    if len(selections) < rules.rounds:
        left = residual(city, rules, sites)
        gain_left = bool(row_sums(left.covers, left.weights)[left.valid].any())
    rows, locked = selections.astype(np.int64), int(added[:locks].sum())
    return Trace(rows, added[locks:], nothing, nothing, locked, gain_left)


def finish(
    city: Instance,
    scenario: Scenario,
    settings: Settings,
    rules: Constraints | Listed,
    trace: Trace,
    *,
    backend: str,
    steps: tuple[Mapping[str, Any], ...] = (),
    make: Callable[..., Plan] = Plan,
) -> Plan:
    """The checked plan of a trace: the locks, the selections, and why there are no more.

    The trace is of the scenario's objective. `city` may be that, or the user's city.
    """
    city, sites = plain(city), np.concatenate([rules.fixed, trace.rows])
    score, decayed = trace.locked + int(trace.gains.sum()), scenario.decay is not None
    if len(trace.rows) == rules.rounds:
        stop = "budget"
    elif settings.scan or searched(steps):  # a search always looks at every candidate
        stop = "truncated" if trace.gain_left else "exhausted"
    else:
        stop = "unverified"
    return make(
        city=city,
        scenario=scenario,
        settings=settings,
        sites=sites,
        gain_units=trace.gains,
        covered_units=covered_units(city, sites) if decayed else score,
        decayed_units=score if decayed else None,
        stop=stop,
        caps=dict(zip(city.groups.labels, rules.at_most.limits.tolist(), strict=True)),
        backend=backend,
        gpu_mode=trace.gpu_mode,
        screening_units=trace.screening,
        enlarged=trace.enlarged,
        steps=steps,
    )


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
