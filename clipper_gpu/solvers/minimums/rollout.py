"""Greedy selection under minimums: free rounds, reserved rounds, and free rounds with what is left.

The free rounds run on the back end, which knows upper limits only. The reserved ones run on the
processor, so they are the same for all.
"""

from collections.abc import Mapping

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.problem import WIDEST, Job, Trace
from clipper_gpu.kernels.shortfall import first_reserved, is_countable
from clipper_gpu.model.checker import violations
from clipper_gpu.model.coverage import added_units
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import plain
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.solvers.backends import Backend
from clipper_gpu.solvers.finish import by_falling_gain
from clipper_gpu.solvers.minimums.feasible import feasible_sites
from clipper_gpu.solvers.minimums.repair import beside, reserved_after
from clipper_gpu.solvers.steps import Reservation, written

_NONE = np.empty(0, np.int64)


def free_job(job: Job) -> Job:
    """The job as a back end takes it."""
    return job if job.constraints.at_least is None else beside(job, _NONE)


def meeting_minimums(
    city: Instance,
    scenario: Scenario,
    job: Job,
    free: Trace,
    backend: Backend,
    stored: Reservation | None = None,
) -> tuple[Trace, tuple[Mapping[str, object], ...]]:
    """From the trace of the free job to that of the job, and the plan's steps.

    A replay passes the `stored` step, so that no repair and no solver runs again.
    """
    rules = job.constraints
    if stored is not None:
        kept, sites = stored.after, _stored_sites(city, scenario, job, free, stored)
    elif (need := rules.at_least) is None:
        return free, ()
    else:
        if is_countable(need):
            kept = first_reserved(rules, need, free.rows)
            if need.after(np.append(rules.fixed, free.rows[:kept])).met:
                return free, ()
            head = _first(free, kept)
            trace = _joined(head, reserved_after(city, _enlarged(job, head), need, head.rows))
            if (
                len(trace.rows) <= rules.rounds
                and need.after(np.append(rules.fixed, trace.rows)).met
            ):
                return _to_the_end(job, trace, backend), ()
        kept, sites = feasible_sites(city, scenario, free.rows)
        if kept == len(free.rows) and not len(sites):
            return free, ()
        useful = by_falling_gain(city, np.append(rules.fixed, free.rows[:kept]), sites)
        sites = np.append(useful, np.setdiff1d(sites, useful))
    head = _first(free, kept)
    before = np.append(rules.fixed, head.rows)
    gains = added_units(city, np.append(before, sites))[len(before) :]
    trace = _joined(head, Trace(sites, gains, np.zeros_like(gains), _NONE, 0, False))
    step = Reservation(kept, city.ids[sites].tolist(), version=1)
    return _to_the_end(job, trace, backend), (written(step),)


def _stored_sites(
    city: Instance, scenario: Scenario, job: Job, free: Trace, stored: Reservation
) -> Int64s:
    sites = city.rows_of(stored.sites, "reserved").astype(np.int64)
    so_far = np.concatenate([job.constraints.fixed, free.rows[: stored.after], sites])
    if stored.after > len(free.rows) or violations(plain(city), scenario, so_far):
        raise ClipperError(
            "The sites that the plan reserved for its minimums do not fit its policy. "
            "Use an unchanged copy of the run, or solve again."
        )
    return sites


def _first(trace: Trace, rounds: int) -> Trace:
    rows, gains, screening = (column[:rounds] for column in trace[:3])
    enlarged = trace.enlarged[trace.enlarged < rounds]
    return Trace(rows, gains, screening, enlarged, trace.locked, False)


def _joined(head: Trace, tail: Trace) -> Trace:
    rows, gains, screening = (np.append(*pair) for pair in zip(head[:3], tail[:3], strict=True))
    enlarged = np.append(head.enlarged, tail.enlarged + len(head.rows))
    return Trace(rows, gains, screening, enlarged, head.locked, tail.gain_left)


def _enlarged(job: Job, trace: Trace) -> Job:
    """The job with its pool as these rounds left it."""
    if not (doublings := len(trace.enlarged)):
        return job
    sizes = job.pooling.width, job.pooling.slots, job.pooling.min_slots
    width, slots, least = (min(max(size, 1) << doublings, WIDEST) for size in sizes)
    return job._replace(pooling=job.pooling._replace(width=width, slots=slots, min_slots=least))


def _to_the_end(job: Job, trace: Trace, backend: Backend) -> Trace:
    if len(trace.rows) == job.constraints.rounds:
        return trace
    return _joined(trace, backend.rollouts([beside(_enlarged(job, trace), trace.rows)])[0])
