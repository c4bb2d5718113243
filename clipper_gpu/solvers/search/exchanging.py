"""Chains of exchanges on one core problem, side by side, and the choice of that core."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Floats, Int64s
from clipper_gpu.kernels.cpu.rng import RandomStream
from clipper_gpu.kernels.cpu.search.anneal import FINE_BITS, NOISE, Record, Schedule
from clipper_gpu.kernels.cpu.search.exchange import MOST_SLOTS, Chain, exchange, new_chain
from clipper_gpu.kernels.cpu.search.solution import gains_of
from clipper_gpu.kernels.cpu.search.subproblem import per_piece
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.kernels.threads import spans, thread_map
from clipper_gpu.solvers.search.local_search import LocalSearch
from clipper_gpu.solvers.search.walked_rivals import WalkedRivals

_CHAINS, _FEW = 2, 400


class Exchanging:
    """Chains that start from the same sites, and go on from where each cooling leaves them."""

    def __init__(self, core: Residual, at_least: AtLeast | None, sites: Int64s) -> None:
        self.core, self.start = core, sites.astype(np.int32)
        self.scales = _scales(core, sites) << FINE_BITS
        slots = min(core.budget, MOST_SLOTS)
        self.chains = [new_chain(core, at_least, slots) for _ in range(_CHAINS)]
        self.records = [Record(c.table.sites.copy(), np.zeros(2, np.int64)) for c in self.chains]

    def cool(self, rng: RandomStream, sweeps: int) -> Iterator[None]:
        """Heat and cool every chain once, and yield after each piece of that work."""
        core, noise = self.core, rng.noise(NOISE)
        sweeps = min(sweeps, 64 + 8 * len(core.rows))
        plans = [self._schedule(rng, sweeps, noise) for _ in self.chains]
        tasks = list(zip(self.chains, plans, self.records, strict=True))
        for record in self.records:
            record.covered[1] = -1
        more = 20 + len(core.rivals.indices) // (8 * len(core.rows))
        for turns in spans(sweeps * len(core.rows), per_piece(core, placings=0.05, more=more)):
            thread_map(partial(self._advance, *turns), tasks)
            yield
        self.start = self.start[:0]

    def found(self) -> list[Int64s]:
        """The best sites of each chain whose last cooling met the minimums, ascending."""
        held = [sites for sites, covered in self.records if covered[1] >= 0]
        return [np.sort(sites[sites >= 0]).astype(np.int64) for sites in held]

    def _schedule(self, rng: RandomStream, sweeps: int, noise: Int64s) -> Schedule:
        # Among few candidates there is time to try heats that would melt a city.
        heats = (256, 512, 1024) if len(self.core.rows) < _FEW else ()
        return Schedule(
            sweeps=sweeps,
            turns=len(self.core.rows),
            heat=rng.choice((96, 128, 192, *heats)),
            climb=rng.choice((2, 3, 5)),
            sink=rng.choice((2, 3)),
            scales=self.scales,
            floors=(self.core.weights << FINE_BITS) // rng.choice((4, 5, 8)),
            noise=noise,
            counter=rng.branch(),
            start=self.start,
        )

    def _advance(self, first: int, last: int, task: tuple[Chain, Schedule, Record]) -> None:
        exchange(self.core, *task, first, last)


def contenders(
    best: LocalSearch,
    region: Bools,
    count: int,
    dominated: Bools,
    walked: WalkedRivals,
    rng: RandomStream,
) -> Bools:
    """Mark a region's sites, and `count` candidates that could stand there if those were gone.

    The draw favours a candidate that covers nearly as much as the sites that it would replace.
    One that is dominated can serve only where a better one is ruled out, and is drawn less often.
    """
    problem, chosen = best.problem, best.solution.chosen
    rest, free = best.without(region)
    inside, rows = np.flatnonzero(chosen & region), np.flatnonzero(free & ~chosen)
    new = walked.affordable(inside) if problem.walks.needed else count
    if len(rows) <= min(count, new):
        return free
    worth = gains_of(problem, rest.weights)
    # Without a rival, a candidate would replace the cheapest site of its group.
    prices = np.full(len(problem.caps), worth[inside].max(initial=0))
    np.minimum.at(prices, problem.accounts[inside], worth[inside])
    against = np.maximum(_among_rivals(problem, inside, worth[inside]), prices[problem.accounts])
    odds = np.clip(worth[rows] / np.maximum(against[rows], 1), 1 / 8, 5 / 4)
    odds *= odds
    keys = (rng.numbers(len(rows), 2**30) + 1) / odds / np.where(dominated[rows], 1, 10)
    if new < count:
        # Walks are dear. Only the likeliest candidates get one, and the others had theirs before.
        unknown = np.flatnonzero(~walked.known[rows])
        peaks = _prominence(problem, worth, rows[unknown])
        passed_over = unknown[np.argsort(keys[unknown] / peaks, kind="stable")[new:]]
        rows, keys = np.delete(rows, passed_over), np.delete(keys, passed_over)
    marked = chosen & region
    marked[rows[np.argsort(keys, kind="stable")[: min(count, 8 * new)]]] = True
    return marked


def _prominence(problem: Residual, worth: Int64s, rows: Int64s) -> Floats:
    """1 for a candidate that is worth most among those with the same demand, and soon near 0."""
    leading, near = np.zeros(len(problem.weights), np.int64), np.ones(len(rows), np.int64)
    covers = problem.covers.take(rows)
    np.maximum.at(leading, covers.indices, worth[rows][covers.owners()])
    np.maximum.at(near, covers.owners(), leading[covers.indices])
    ratios: Floats = np.maximum(worth[rows], 1) / near
    return ratios * ratios * ratios * ratios


def _scales(core: Residual, sites: Int64s) -> Int64s:
    """Per group, the mean of what its sites cover alone, with the mean of all as one more site."""
    covers, groups = core.covers.take(sites), len(core.caps)
    alone = np.bincount(covers.indices)[covers.indices] == 1
    accounts, sums = core.accounts[sites], np.zeros(groups, np.int64)
    np.add.at(sums, accounts[covers.owners()], core.weights[covers.indices] * alone)
    sums += int(sums.sum()) // max(len(sites), 1)
    scales: Int64s = np.maximum(sums // (np.bincount(accounts, minlength=groups) + 1), 1)
    return scales


def _among_rivals(problem: Residual, sites: Int64s, values: Int64s) -> Int64s:
    """Per candidate, the mean value of the sites that rule it out, or 0."""
    rivals, sums = problem.rivals_of(sites), np.zeros(len(problem.rows), np.int64)
    np.add.at(sums, rivals.indices, values[rivals.owners()])
    return sums // np.maximum(np.bincount(rivals.indices, minlength=len(sums)), 1)
