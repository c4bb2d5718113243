"""The search behind `improve`, cut into pieces of work in which no clock has a say.

Round after round it takes a region of the best plan and a core of promising candidates there,
anneals the region's sites on the core, and keeps each patch that came out better. The linear
relaxation, solved a little further before the early rounds, says which candidates are promising.

Every constant and every `yield`, here and in what this calls, is part of version 1 of the step.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count, islice
from typing import NamedTuple, Protocol

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s
from clipper_gpu.kernels.cpu.rng import RandomStream
from clipper_gpu.kernels.cpu.search.region import grow_region
from clipper_gpu.kernels.cpu.search.subproblem import per_piece
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.solvers.search.annealing import Annealing
from clipper_gpu.solvers.search.crossover import crossover
from clipper_gpu.solvers.search.local_search import LocalSearch
from clipper_gpu.solvers.search.lp_guidance import LpGuidance

_LARGEST_REGION = 640
"""In sites. An annealing chain holds a table of sites × candidates."""


class Chains(Protocol):
    def cool(self, rng: RandomStream, sweeps: int) -> Iterator[None]: ...
    def found(self) -> list[Int64s]: ...


class Round(NamedTuple):
    relaxation_steps: int
    sites: int
    width: int
    """Candidates in the core per site."""
    chains: int
    coolings: int
    sweeps: int


def rounds(sites: int) -> Iterator[Round]:
    """Short rounds first, so that any limit gives a good plan. Then many shapes in turn."""
    for opening in (
        Round(53, _LARGEST_REGION, 6, chains=2, coolings=1, sweeps=60),
        Round(98, _LARGEST_REGION, 7, chains=2, coolings=1, sweeps=200),
        Round(133, _LARGEST_REGION, 8, chains=2, coolings=2, sweeps=300),
    ):
        yield opening
        yield from [opening._replace(relaxation_steps=0)] * (sites // _LARGEST_REGION)
    shapes = (256, 16), (_LARGEST_REGION, 10), (128, 32), (64, 64), (_LARGEST_REGION, 8)
    for turn in count():
        for place, shape in enumerate(shapes):
            steps = 200 if place == 1 and turn < 4 else 0
            yield Round(steps, *shape, 2 if turn < 2 else 4, 3, 300 * (1 + turn % 3))


class NeighbourhoodSearch:
    """The best sites so far are in `best`. They are feasible between any two pieces."""

    def __init__(self, best: LocalSearch, seed: int) -> None:
        self.best, self.problem, self.rng = best, best.problem, RandomStream(seed)
        self.guidance = LpGuidance(self.problem, self.rng)

    def pieces(self) -> Iterator[None]:
        """Search until the plan is proven optimal, or nothing has come of it for very long."""
        best, guidance, fruitless = self.best, self.guidance, 0
        if self.problem.budget == 0 or not best.solution.gains.any():
            return
        yield from self._settle(best.sites.tolist())
        yield from guidance.find_dominated()
        yield from guidance.prepare()
        for shape in rounds(best.count):
            yield from islice(guidance.steps, shape.relaxation_steps)
            if (
                best.covered >= guidance.relaxation.limit
                or fruitless > 6 + len(guidance.useful) // 4
            ):
                return
            before = best.covered
            yield from self._round(shape)
            fruitless = 0 if best.covered > before else fruitless + 1

    def _settle(self, sites: list[int]) -> Iterator[None]:
        tries = self.best.settle(sites)
        at_once = per_piece(self.problem, placings=4, more=len(self.problem.rows) + 20_000)
        while list(islice(tries, at_once)):
            yield

    def _round(self, shape: Round) -> Iterator[None]:
        best, scales = self.best, self.guidance.scales(self.best.solution)
        core, points, current = best.reopened(self._region(shape, scales))
        yield
        if core.budget == 0:
            return
        annealing = Annealing(
            core, current, self.guidance.floors(core, points), scales, shape.chains
        )
        yield from self._recombine(core, current, annealing, shape.coolings, shape.sweeps)

    def _recombine(
        self,
        core: Residual,
        current: Int64s,
        chains: Chains,
        coolings: int,
        sweeps: int,
        at_least: AtLeast | None = None,
    ) -> Iterator[None]:
        """Cool the chains several times, and keep each patch of theirs that beats `current`."""
        best, rows = self.best, np.searchsorted(self.problem.rows, core.rows)
        cross = partial(crossover, core, at_least=at_least)
        # The chains' own best grows apart from the plan, so that another pattern can overtake it.
        challenger, touched = current[:0], []
        for _ in range(coolings):
            yield from chains.cool(self.rng, sweeps)
            better = current
            for found in chains.found():
                challenger = cross(challenger, found) if len(challenger) else found
                better = cross(better, found)
            better = cross(better, challenger) if len(challenger) else better
            touched += best.exchange(rows[current], rows[better])
            current = better
            yield
        yield from self._settle(touched)

    def _region(self, shape: Round, scales: Int64s) -> Bools:
        """Mark the sites to be moved, and the candidates to which they may go."""
        sites, chosen = self.best.sites, self.best.solution.chosen
        size = shape.sites * shape.width
        # A plan of few sites can afford a wider core.
        width = min(max(size // max(len(sites), 1), shape.width), 4 * shape.width)
        among = chosen | self.guidance.promising(scales, width * len(sites))
        shuffled = sites[np.argsort(self.rng.numbers(len(sites), 2**30), kind="stable")]
        seeds = np.append(shuffled, np.flatnonzero(among))
        return grow_region(self.problem, among, chosen, seeds, shape.sites, 2 * size)
