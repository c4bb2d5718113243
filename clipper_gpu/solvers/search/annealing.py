"""Several annealing chains on one core problem, side by side.

Each has its own random numbers and they meet only between coolings, so it does not matter how many
threads carry them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.cpu.rng import RandomStream
from clipper_gpu.kernels.cpu.search.anneal import FINE_BITS, NOISE, Record, Schedule, anneal
from clipper_gpu.kernels.cpu.search.subproblem import per_piece
from clipper_gpu.kernels.cpu.search.swap_table import SwapTable, new_table
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.kernels.threads import spans, thread_map

_SPARE_SLOTS = 16
"""For sites that the budget allows, and for which the rivals have left no room so far."""


class Annealing:
    """Chains that start from the same sites, and go on from where each cooling leaves them."""

    def __init__(
        self, core: Residual, sites: Int64s, floors: Int64s, scales: Int64s, chains: int
    ) -> None:
        self.core, self.floors, self.scales = core, floors, scales << FINE_BITS
        self.slots, self.start = min(core.budget, len(sites) + _SPARE_SLOTS), sites.astype(np.int32)
        self.tables = [new_table(core, floors, self.slots) for _ in range(chains)]
        self.records = [Record(w.sites.copy(), np.zeros(2, np.int64)) for w in self.tables]

    def cool(self, rng: RandomStream, sweeps: int) -> Iterator[None]:
        """Heat and cool every chain once, and yield after each piece of that work."""
        sweeps, noise = min(sweeps, 16 + 4 * len(self.core.rows)), rng.noise(NOISE)
        plans = [self._schedule(rng, sweeps, noise) for _ in self.tables]
        tasks = list(zip(self.tables, plans, self.records, strict=True))
        for record in self.records:
            record.covered[1] = -1
        for turns in spans(sweeps * plans[0].turns, per_piece(self.core, placings=0.5, more=200)):
            thread_map(partial(self._advance, *turns), tasks)
            yield
        self.start = self.start[:0]

    def found(self) -> list[Int64s]:
        """The best sites of each chain's last cooling, ascending."""
        return [np.sort(sites[sites >= 0]).astype(np.int64) for sites, _ in self.records]

    def _schedule(self, rng: RandomStream, sweeps: int, noise: Int64s) -> Schedule:
        # No one setting is best on every city, and unlike chains find unlike patches.
        return Schedule(
            sweeps=sweeps,
            turns=self.slots + 2 + self.slots // 16,
            heat=rng.choice((100, 200, 400)),
            climb=rng.choice((2, 3, 4)),
            sink=rng.choice((3, 4, 5, 6)),
            scales=self.scales,
            floors=self.floors,
            noise=noise,
            counter=rng.branch(),
            start=self.start,
        )

    def _advance(self, first: int, last: int, task: tuple[SwapTable, Schedule, Record]) -> None:
        anneal(self.core, *task, first, last)
