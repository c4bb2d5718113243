"""Version 2 of the search: the rounds of version 1 in turn with rounds of exchanges.

The annealing of version 1 is the quicker where sites are free to move. Exchanges get further where
rivals or minimums are in the way. The kind of round that has lately gained gets more of the work.
When neither gains, a copy of the plan begins afresh, and hands over each patch in which it leads.

Every constant and every `yield`, here and in what this calls, is part of that version.
"""

from collections.abc import Callable, Generator, Iterator
from itertools import chain, islice

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s
from clipper_gpu.kernels.cpu.search.region import grow_region
from clipper_gpu.kernels.cpu.search.subproblem import narrowed
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.solvers.search.annealing import Annealing
from clipper_gpu.solvers.search.crossover import crossover
from clipper_gpu.solvers.search.exchanging import Exchanging, contenders
from clipper_gpu.solvers.search.guarded_search import GuardedSearch
from clipper_gpu.solvers.search.lns import NeighbourhoodSearch, rounds
from clipper_gpu.solvers.search.walked_rivals import WalkedRivals

_COOLINGS, _SWEEPS = 3, 300
_DEEP, _MANY_ENTRIES = 4, 50_000
"""A demand point that so many sites cover is unlikely to lose them all."""
_OPENING = 5
"""Where no rule is in the way, so many rounds are just those of version 1."""

Kind = Callable[[], Iterator[None]]


class AdaptiveSearch(NeighbourhoodSearch):
    """The best sites so far are in `kept`, and `best` has the best since the last fresh start.

    The sites from which it starts must meet the minimums, and then both always do.
    """

    best: GuardedSearch

    def __init__(self, best: GuardedSearch, seed: int, wanted: int = 0) -> None:
        """The search gives up once it has proven that no sites cover `wanted`."""
        super().__init__(best, seed)
        self.kept, self.wanted, self.shapes = best, wanted, rounds(best.count)
        self.walked, self.afresh, self.rounds = WalkedRivals(self.problem), False, 0
        self.limit = int(self.problem.weights.sum())
        """No sites can cover more."""

    def pieces(self) -> Iterator[None]:
        """Search until the plan is proven optimal, or nothing has come of it for very long."""
        if self.problem.budget == 0 or not self._is_open():
            return
        yield from self._settle(self.best.sites.tolist())
        # Under a decay of many steps, most of the work would go into columns that are never bare.
        lengths, deep = self.problem.covered_by.lengths(), self.best.solution.depths >= _DEEP
        while lengths[deep].sum() > max(lengths.sum() // 2, _MANY_ENTRIES):
            if not (bare := (yield from self._taking_for_granted(deep))).any():
                return
            deep &= ~bare
        yield from self._rounds()

    def _taking_for_granted(self, points: Bools) -> Generator[None, None, Bools]:
        """Search as if these points stayed covered. Stop, and return them, once some do not."""
        kept, weights = self.kept, self.problem.weights
        problem, _ = narrowed(self.problem._replace(weights=weights * ~points), kept.anyone)
        rest, granted = GuardedSearch(problem, kept.at_least), int(weights[points].sum())
        rest.stand_on(kept.rows)
        search = AdaptiveSearch(rest, int(self.rng.numbers(1, 2**30)[0]), self.wanted - granted)
        for _ in chain(search._rounds(), [None]):
            self.rounds = search.rounds
            if rest.covered + granted > kept.covered:
                rows, covered = kept.rows, kept.covered
                kept.stand_on(rest.rows)
                bare: Bools = points & (kept.solution.depths == 0)
                if kept.covered < covered:
                    kept.stand_on(rows)
                if bare.any():
                    return bare
            yield
        return np.zeros_like(points)

    def _rounds(self) -> Iterator[None]:
        yield from self.guidance.find_dominated()
        prices = self._prices()
        if self._annealing in prices:
            yield from self.guidance.prepare()
        spent = {kind: 100 * (price - 1) for kind, price in prices.items()}
        free, fruitless, stuck = prices[self._exchanges] > 1, 0, 0
        while self._is_open() and fruitless < 7 + len(self.problem.rows) // 3:
            opening, work = self.rounds < _OPENING, 1
            kind = min(spent, key=(prices if opening and free else spent).__getitem__)
            before, most = self.best.covered, self.kept.covered
            for _ in kind():
                work += 1
                yield
            self._hand_over()
            stuck = 0 if self.best.covered != before else stuck + 1
            spent[kind] += work * prices[kind] * (3 if stuck else 1)
            fruitless = 0 if self.kept.covered > most else fruitless + 1
            self.rounds += 1
            if stuck >= 2 + self.best.count // 32 and not opening:
                self._start_afresh()
                stuck = 0

    def spare_a_site(self) -> Iterator[None]:
        """A round that tries to meet the minimums with one site fewer, whatever that covers."""
        yield from self.guidance.find_dominated()
        core, current, at_least = yield from self._small_core()
        if len(current) > 1:
            chains = Exchanging(core._replace(budget=len(current) - 1), at_least, current)
            yield from self._replace(core, current, chains, at_least)

    def _is_open(self) -> bool:
        return self.limit >= max(self.kept.covered + 1, self.wanted)

    def _prices(self) -> dict[Kind, int]:
        """The kinds of round, and how much a piece of work counts against each."""
        best = self.best
        eighths = 8 * (np.count_nonzero(best.solution.closed) - best.count) // len(best.anyone)
        if eighths < 4:
            return {self._annealing: 1, self._exchanges: 1 if eighths or best.at_least else 6}
        # Rivals close half of all candidates, and the relaxation knows nothing of that.
        return {self._exchanges: 1} | ({} if self.problem.walks.needed else {self._annealing: 3})

    def _start_afresh(self) -> None:
        """Go on with a copy, in which the next round builds its region's sites from nothing."""
        if self.best is self.kept:
            self.best = GuardedSearch(self.problem, self.kept.at_least)
        self.best.stand_on(self.kept.rows)
        self.afresh = True

    def _hand_over(self) -> None:
        if (kept := self.kept) is not self.best:
            better = crossover(self.problem, kept.sites, self.best.sites, kept.at_least)
            kept.stand_on(self.problem.rows[better])

    def _annealing(self) -> Iterator[None]:
        """A round of version 1, after some more steps of the relaxation."""
        best, guidance, shape = self.best, self.guidance, next(self.shapes)
        yield from islice(guidance.steps, shape.relaxation_steps)
        self.limit = guidance.relaxation.limit
        if not self._is_open():
            return
        if best is not self.kept:  # many short searches find more than a few long ones
            shape = shape._replace(chains=2, sweeps=_SWEEPS)
        scales = guidance.scales(best.solution)
        core, points, current = yield from self._core(self._region(shape, scales))
        if core.budget == 0:
            return
        at_least, moving = self._asked_of(core), core
        if at_least is not None:
            # The chains know no minimums. They break few while no site leaves its group.
            held = np.bincount(core.accounts[current], minlength=len(core.caps))
            moving = core._replace(caps=read_only(held))
        # Where nearly all is covered, even a part of a heavy point's weight would pin its site.
        times = self.rng.choice((0, 0, 1, 2)) if self.rounds >= _OPENING else 0
        floors = guidance.floors(core, points, times * int(scales.max()) or None)
        chains = Annealing(moving, current, floors, scales, shape.chains)
        if self.afresh:
            current = yield from self._replace(core, current, chains, at_least)
        yield from self._recombine(core, current, chains, shape.coolings, shape.sweeps, at_least)

    def _exchanges(self) -> Iterator[None]:
        """A round of exchanges in a small region."""
        core, current, at_least = yield from self._small_core()
        if core.budget == 0:
            return
        chains = Exchanging(core, at_least, current)
        if self.afresh:
            current = yield from self._replace(core, current, chains, at_least)
        yield from self._recombine(core, current, chains, _COOLINGS, _SWEEPS, at_least)

    def _replace(
        self,
        core: Residual,
        current: Int64s,
        chains: Annealing | Exchanging,
        at_least: AtLeast | None,
    ) -> Generator[None, None, Int64s]:
        """Cool the chains from no sites, and take the first result that meets the minimums."""
        chains.start, self.afresh = chains.start[:0], False
        yield from chains.cool(self.rng, _SWEEPS)
        for found in chains.found():
            if at_least is None or at_least.after(found).met:
                rows = np.searchsorted(self.problem.rows, core.rows)
                self.best.exchange(rows[current], rows[found])
                return found
        return current

    def _small_core(self) -> Generator[None, None, tuple[Residual, Int64s, AtLeast | None]]:
        """A core for exchanges, its sites, and what the minimums ask of it."""
        best, rng = self.best, self.rng
        sites, size = rng.choice((16, 28, 44)), rng.choice((1000, 2000, 3000))
        region = self._small_region(sites) if best.count > sites else best.anyone
        among = contenders(best, region, size, self.guidance.dominated, self.walked, rng)
        core, _, current = yield from self._core(among)
        return core, current, self._asked_of(core)

    def _small_region(self, sites: int) -> Bools:
        """Around uncovered demand that is drawn by weight, or around any sites, or both.

        It grows from its first two seeds, so that sites can pass between places far apart.
        """
        best, problem, rng = self.best, self.problem, self.rng
        seeds = best.sites[np.argsort(rng.numbers(best.count, 2**30), kind="stable")]
        uncovered = np.cumsum(problem.weights * (best.solution.depths == 0))
        if uncovered.any() and (times := rng.choice((0, 1, 2, 2))):
            drawn = int(uncovered[-1]) * int(rng.numbers(1, 2**30)[0]) >> 30
            first = problem.covered_by.row(int(np.searchsorted(uncovered, drawn, "right")))[0]
            seeds = np.append(np.full(times, first, np.int64), seeds)
        everyone, chosen = best.anyone, best.solution.chosen
        return grow_region(problem, everyone, chosen, seeds, sites, len(everyone))

    def _core(self, region: Bools) -> Generator[None, None, tuple[Residual, Int32s, Int64s]]:
        """What `LocalSearch.reopened` gives, with a wide spacing walked in pieces of work."""
        rest, free = self.best.without(region)
        (core, points), rows = narrowed(rest, free), np.flatnonzero(free)
        current = np.flatnonzero(self.best.solution.chosen[rows])
        yield
        if core.walks.needed:
            core = core.tabulated((yield from self.walked.among(rows, rows[current])))
        return core, points, current

    def _asked_of(self, core: Residual) -> AtLeast | None:
        return self.best.asked_of(np.searchsorted(self.problem.rows, core.rows))
