"""The search behind `improve`, cut into pieces of work that no clock has a say in.

Round after round it takes a region of the best plan and a core of promising candidates there,
anneals the region's sites on the core, and keeps each patch that came out better. The linear
relaxation, solved a little further before each round, says which candidates are promising.

Every constant here and in the modules below belongs to version 1 of the step "improve".
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int64s
from clipper_gpu.kernels.cpu.anneal import (
    FINE_BITS,
    NOISE,
    Record,
    Schedule,
    anneal,
    turns_per_sweep,
)
from clipper_gpu.kernels.cpu.chance import Chance
from clipper_gpu.kernels.cpu.dominance import mark_dominated
from clipper_gpu.kernels.cpu.layout import gains_of
from clipper_gpu.kernels.cpu.product import row_sums
from clipper_gpu.kernels.cpu.region import grow_region
from clipper_gpu.kernels.cpu.subproblem import Subproblem
from clipper_gpu.kernels.cpu.tiles import build_tiles
from clipper_gpu.kernels.cpu.walker import new_walker
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.threads import spans
from clipper_gpu.selection.certificate import PARTS
from clipper_gpu.selection.crossing import crossed
from clipper_gpu.selection.descent import Descent
from clipper_gpu.selection.relaxation import Relaxation
from clipper_gpu.selection.remainder import Remainder

_PIECE = 8_000_000
"""About the entries that one piece of work touches: some milliseconds."""
_SHAPES = [(640, 6), (640, 8), (256, 16), (640, 10), (128, 32), (64, 64)]
"""The rounds' most sites in the region, and candidates per site in the core, in turn."""
_RELAXATION_STEPS = [44, 100, 110, 160, 0, 0, 200, 0, 0, 0, 0, 0, 200]
_COOLINGS = 3
_SWEEPS = [200, 400, 800]
_HEAT = [120, 240, 400]
_CLIMB = [2, 3, 4]
_SINK = [3, 4, 5, 6]
_FLOOR = [4, 6, 10]
_JIT = [1, 2, 4]


class Search:
    """The best sites so far are in `best`. They are feasible between any two pieces."""

    def __init__(self, problem: Subproblem, sites: Int64s, seed: int) -> None:
        self.problem, self.chance = problem, Chance(seed)
        self.best = Descent(problem)
        self.best.place(sites)
        self.useful = np.zeros(len(problem.rows), bool)

    def pieces(self) -> Iterator[None]:
        """Search until the plan is proven optimal, or nothing has come of it for very long."""
        best = self.best
        if self.problem.budget == 0:
            return
        yield from self._settle(best.sites.tolist())
        if not best.layout.gains.any():
            return
        yield from self._drop_dominated()
        relaxation = self._relaxation()
        steps, rounds, fruitless = relaxation.steps(), 0, 0
        while best.covered < relaxation.limit and fruitless < 12 + self.useful.sum() // 2:
            if rounds < len(_RELAXATION_STEPS):
                yield from islice(steps, _RELAXATION_STEPS[rounds])
            before = best.covered
            yield from self._round(relaxation, *_SHAPES[rounds % len(_SHAPES)])
            rounds, fruitless = rounds + 1, 0 if best.covered > before else fruitless + 1

    def _settle(self, sites: list[int]) -> Iterator[None]:
        tries = self.best.settle(sites)
        at_once = _per_piece(4 * _overlap(self.problem) + len(self.problem.rows))
        while list(islice(tries, at_once)):
            yield

    def _drop_dominated(self) -> Iterator[None]:
        dominated = np.zeros_like(self.useful)
        for first, last in spans(len(dominated), _per_piece(_overlap(self.problem) // 4)):
            mark_dominated(self.problem, dominated, first, last)
            yield
        self.useful = ~dominated

    def _relaxation(self) -> Relaxation:
        """It ignores rivals, so leaving out dominated candidates does not lower its bound."""
        problem = self.problem
        covers = read_only(problem.covers.take(np.flatnonzero(self.useful)))
        tiles = build_tiles(
            covers, problem.weights, gains_of(problem, problem.weights)[self.useful]
        )
        left = Remainder(np.ones(covers.rows, bool), problem.weights, problem.caps, problem.budget)
        return Relaxation(covers, problem.accounts[self.useful], left, partial(row_sums, tiles))

    def _round(self, relaxation: Relaxation, sites: int, width: int) -> Iterator[None]:
        best, layout, chance = self.best, self.best.layout, self.chance
        scales = self._scales(relaxation)
        width = max(width, min(sites * width // max(best.count, 1), 4 * width))
        among = self._promising(relaxation, scales, width * best.count)
        seeds = best.sites[np.argsort(chance.numbers(best.count, 2**30), kind="stable")]
        seeds = np.append(seeds, np.flatnonzero(among))
        region = grow_region(self.problem, among, layout.chosen, seeds, sites, 2 * sites * width)
        core, points, current = best.reopened(region)
        yield
        multipliers = np.zeros(len(core.weights) + 1, np.int64)
        np.add.at(multipliers, points, relaxation.multipliers // (PARTS >> FINE_BITS))
        full = core.weights << FINE_BITS
        multipliers = np.minimum(multipliers[:-1], full)
        floors = multipliers + -(-(full - multipliers) // chance.choice(_FLOOR))
        rows = np.searchsorted(self.problem.rows, core.rows)
        touched: list[int] = []
        for found in self._coolings(core, current, floors, scales << FINE_BITS):
            if found is not None:
                better = crossed(core, current, found)
                touched += best.exchange(rows[current], rows[better])
                current = better
            yield
        yield from self._settle(touched)

    def _scales(self, relaxation: Relaxation) -> Int64s:
        """Per group, the units that one more site is worth: its price, or its widest gap."""
        scales = np.maximum(relaxation.prices // PARTS, 1)
        layout = self.best.layout
        np.maximum.at(scales, self.problem.accounts, np.where(layout.closed == 0, layout.gains, 0))
        return scales

    def _promising(self, relaxation: Relaxation, scales: Int64s, count: int) -> Bools:
        """The sites, and the candidates that the relaxation uses or nearly would."""
        problem, chance = self.problem, self.chance
        useful = np.flatnonzero(self.useful)
        accounts = problem.accounts[useful]
        shortfall = (relaxation.prices[accounts] - relaxation.scores) / (scales[accounts] * PARTS)
        blur = chance.numbers(len(useful), 1024) / (8192 * chance.choice(_JIT))
        ranks = np.argsort(shortfall - relaxation.shares * 4 + blur, kind="stable")
        among = self.best.layout.chosen.copy()
        among[useful[ranks[:count]]] = True
        if len(problem.closes.indices):
            # The relaxation knows no rivals, and a rival may block the better of two candidates.
            among[chance.numbers(count // 3, len(among))] = True
        return among

    def _coolings(
        self, core: Subproblem, sites: Int64s, floors: Int64s, scales: Int64s
    ) -> Iterator[Int64s | None]:
        """Yield after each piece: None, or the best sites of a cooling that has just ended."""
        chance, slots = self.chance, min(core.budget, len(sites) + 16)
        if slots == 0:
            return
        walker, start = new_walker(core, floors, slots), sites.astype(np.int32)
        record = Record(walker.sites.copy(), np.zeros(2, np.int64))
        noise, at_once = chance.noise(NOISE), _per_piece(_overlap(core) // 2 + 200)
        for _ in range(_COOLINGS):
            sweeps = min(chance.choice(_SWEEPS), 16 + 4 * len(core.rows))
            heat, climb, sink = map(chance.choice, (_HEAT, _CLIMB, _SINK))
            plan = Schedule(sweeps, heat, climb, sink, scales, floors, noise, chance.counter, start)
            record.covered[1] = -1
            for first, last in spans(sweeps * turns_per_sweep(slots), at_once):
                anneal(core, walker, plan, record, first, last)
                yield None
            yield np.sort(record.sites[record.sites >= 0]).astype(np.int64)
            start = start[:0]


def _overlap(problem: Subproblem) -> int:
    """About the entries that placing one site touches."""
    return len(problem.covers.indices) ** 2 // max(len(problem.rows) * len(problem.weights), 1)


def _per_piece(cost: int) -> int:
    return max(_PIECE // max(cost, 1), 1)
