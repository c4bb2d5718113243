"""The greedy loop that the `numpy` and `cuda` back ends share.

The host keeps constraints, pools and tie order. It tells the device what changed, and the device
answers with the best key in the pool.
"""

from collections.abc import Generator, Sequence

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.device import Change, Device
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import WHOLE, WIDEST, Job, Pooling, Trace
from clipper_gpu.kernels.threads import spans
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.sequence import added_units
from clipper_gpu.selection.pool import Pool


def rollouts(city: Instance, device: Device, jobs: Sequence[Job]) -> list[Trace]:
    """Run the jobs in lockstep, as many at a time as the device holds."""
    chunks = spans(len(jobs), device.capacity())
    return [trace for a, b in chunks for trace in _lockstep(city, device, jobs[a:b])]


def _lockstep(city: Instance, device: Device, jobs: Sequence[Job]) -> list[Trace]:
    batch = device.batch(len(jobs))
    running = [_rollout(city, job) for job in jobs]
    traces: dict[int, Trace] = {}
    answers: dict[int, int] | None = None
    while len(traces) < len(jobs):
        changes = {}
        for job in range(len(jobs)) if answers is None else answers:
            try:
                rollout = running[job]
                changes[job] = next(rollout) if answers is None else rollout.send(answers[job])
            except StopIteration as finished:
                traces[job] = finished.value
        answers = batch.best_keys(changes) if changes else {}
    return [traces[job] for job in range(len(jobs))]


def _rollout(city: Instance, job: Job) -> Generator[Change, int, Trace]:
    """One scenario. Each `yield` hands over a change and receives the best key."""
    pool, pooling, locks = Pool(job), job.pooling, job.constraints.locks
    for lock in locks.tolist():
        pool.place(lock)
    rows: list[int] = []
    gains, screening, enlarged = [], [], []
    new_sites, gain_left = locks, False
    while len(rows) < job.constraints.rounds:
        key = yield Change(new_sites, *pool.form(pooling))
        gain, new_sites = key >> TIE_BITS, locks[:0]
        score = pool.top_singleton() - gain
        if pooling.enlarge and pool.cut and (gain == 0 or score > pooling.trigger):
            pooling = _doubled(pooling)
            enlarged.append(len(rows))
            continue
        screening.append(score)
        if gain == 0:
            if pool.cut:
                key = yield Change(new_sites, *pool.form(pooling._replace(kind=WHOLE)))
                gain_left = key >> TIE_BITS > 0
            break
        rows.append(int(job.order.rows[LAST_TIE - (key & LAST_TIE)]))
        gains.append(gain)
        pool.place(rows[-1])
        new_sites = np.array(rows[-1:], np.int32)
    locked = int(added_units(city, locks).sum())
    return Trace(
        _array(rows), _array(gains), _array(screening), _array(enlarged), locked, gain_left
    )


def _doubled(pooling: Pooling) -> Pooling:
    width, slots, least = (
        min(2 * max(size, 1), WIDEST) for size in (pooling.width, pooling.slots, pooling.min_slots)
    )
    return pooling._replace(width=width, slots=slots, min_slots=least)


def _array(values: list[int]) -> Int64s:
    return np.array(values, np.int64)
