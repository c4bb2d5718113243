"""The greedy loop that the `numpy` and `cuda` back ends share.

The host keeps constraints, pools and tie order. It tells the device what changed, and the device
answers with the best key in each pool. All scenarios of a batch take each step together.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int64s, Ints
from clipper_gpu.kernels.device import Change, Device
from clipper_gpu.kernels.keys import LAST_TIE, TIE_BITS
from clipper_gpu.kernels.problem import Job, Trace
from clipper_gpu.model.coverage import added_units
from clipper_gpu.model.instance import Instance
from clipper_gpu.solvers.greedy.pools import Pools


def rollouts(city: Instance, device: Device, jobs: Sequence[Job]) -> list[Trace]:
    """Run the jobs in lockstep, in even batches of as many as the device holds."""
    traces = []
    for _, group in groupby(jobs, lambda job: (id(job.order), job.pooling)):
        alike = list(group)
        batches = -(-len(alike) // device.capacity(alike[0].order))
        for part in np.array_split(np.arange(len(alike)), batches):
            traces += _lockstep(city, device, [alike[position] for position in part])
    return traces


def _lockstep(city: Instance, device: Device, jobs: Sequence[Job]) -> list[Trace]:
    order, pooling, count = jobs[0].order, jobs[0].pooling, len(jobs)
    constraints = [job.constraints for job in jobs]
    pools, batch = Pools(order, pooling, constraints), device.batch(order, count)
    rounds = np.array([rules.rounds for rules in constraints])
    done = np.zeros(count, np.int64)
    scanning, gain_left = np.zeros((2, count), bool)
    picks, screened, enlarged = _Log(2), _Log(1), _Log(1)

    running = np.flatnonzero(rounds)
    locks = Csr.from_lists(constraints[scenario].fixed for scenario in running)
    placing, sites = running[locks.owners()], locks.indices
    while len(running):
        pools.place(placing, sites)
        keys = batch.best_keys(_change(pools, running, placing, sites))
        gains, cut, scanned = keys >> TIE_BITS, pools.cut[running], scanning[running]
        scores = pools.top_singleton[running] - gains
        gain_left[running] = scanned & (gains > 0)

        again = cut & pooling.enlarge & ((gains == 0) | (scores > pooling.trigger))
        if again.any():
            enlarged.add(running[again], done[running[again]])
            pools.double(running[again])
        settled = ~again & ~scanned
        screened.add(running[settled], scores[settled])

        # A cut pool with no gain gets one more round, as a whole pool, to classify the stop.
        scan = settled & cut & (gains == 0)
        scanning[running[scan]] = True
        pools.widen(running[scan])

        won = settled & (gains > 0)
        rows = order.rows[LAST_TIE - (keys[won] & LAST_TIE)]
        picks.add(running[won], rows, gains[won])
        done[running[won]] += 1
        going = won & (done[running] < rounds[running])
        placing, sites = running[going], rows[going[won]]
        running = running[going | again | scan]

    locked = [int(added_units(city, r.fixed).sum()) if len(r.fixed) else 0 for r in constraints]
    logs = [column for log in (picks, screened, enlarged) for column in log.by_scenario(count)]
    return [Trace(*parts) for parts in zip(*logs, locked, gain_left.tolist(), strict=True)]


def _change(pools: Pools, running: Int64s, placing: Int64s, sites: Ints) -> Change:
    """Form the pools, and sort what is new by scenario."""
    cells, bits = pools.form(running)
    width, bounds = len(pools.words.groups), np.append(running, len(pools.cut))
    words = Csr(np.searchsorted(cells, bounds * width), (cells % max(width, 1)).astype(np.int32))
    new_sites = Csr(np.searchsorted(placing, bounds), sites.astype(np.int32))
    return Change(running, new_sites, words, bits)


class _Log:
    """Values noted round by round, and read back scenario by scenario."""

    def __init__(self, columns: int) -> None:
        self.rounds: list[tuple[Ints, ...]] = [(np.empty(0, np.int64),) * (1 + columns)]

    def add(self, scenarios: Int64s, *values: Ints) -> None:
        self.rounds.append((scenarios, *values))

    def by_scenario(self, count: int) -> list[list[Int64s]]:
        scenarios, *columns = (np.concatenate(parts) for parts in zip(*self.rounds, strict=True))
        # NumPy sorts the narrowest integers by radix, in linear time.
        order = np.argsort(scenarios.astype(np.min_scalar_type(count)), kind="stable")
        ends = np.cumsum(np.bincount(scenarios, minlength=count))[:-1]
        return [[part.copy() for part in np.split(column[order], ends)] for column in columns]
