"""Sites that take any swap that pays, among all candidates, until none is left."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s
from clipper_gpu.kernels.cpu.search.solution import (
    best_swap,
    best_valid,
    empty_solution,
    toggle,
    toggle_all,
)
from clipper_gpu.kernels.cpu.search.subproblem import narrowed
from clipper_gpu.kernels.residual import Residual


class Swap(NamedTuple):
    gain: int
    site: int
    replacement: int
    """-1 if no swap of this site pays."""


class LocalSearch:
    """A changing set of sites.

    `standing` marks the candidates on which an earlier plan has a site. Such a site is not given
    up here, except for another such site.
    """

    def __init__(self, problem: Residual, standing: Bools | None = None) -> None:
        self.problem, self.solution = problem, empty_solution(problem)
        self.anyone = np.ones(len(problem.rows), bool)
        self.standing = ~self.anyone if standing is None else standing
        self.covered = self.count = 0

    @property
    def sites(self) -> Int64s:
        return np.flatnonzero(self.solution.chosen)

    def bar(self, candidates: Bools) -> None:
        """Rule these candidates out for good."""
        self.solution.closed[candidates] += 1

    def toggle(self, site: int) -> None:
        """Place a site, or lift it if it stands."""
        self.count += -1 if self.solution.chosen[site] else 1
        self.covered += toggle(self.problem, self.solution, site)

    def place(self, sites: list[int]) -> None:
        """Toggle each of these sites."""
        self.covered += toggle_all(self.problem, self.solution, np.array(sites, np.int64))
        self.count = int(np.count_nonzero(self.solution.chosen))

    def exchange(self, old: Int64s, new: Int64s) -> list[int]:
        """Put some sites in place of others, and return the sites that this touches."""
        differing: list[int] = np.setxor1d(old, new).tolist()
        touched = self._owners(differing)
        self.place(differing)
        return touched + self._owners(differing) + differing

    def reopened(self, region: Bools) -> tuple[Residual, Int32s, Int64s]:
        """The choice within a region while the sites outside it stay.

        Also return each demand point's number in that problem, or -1, and the sites' numbers.
        """
        core, numbers = narrowed(*self.without(region))
        inside = self.problem.rows[self.solution.chosen & region]
        return core.tabulated(), numbers, np.searchsorted(core.rows, inside)

    def without(self, region: Bools) -> tuple[Residual, Bools]:
        """What the sites outside a region leave to decide, and the valid candidates in it."""
        problem, solution = self.problem, self.solution
        inside = np.flatnonzero(solution.chosen & region)
        points = problem.covers.take(inside).indices
        rivals = problem.rivals_of(inside).indices
        closed = solution.closed - np.bincount(np.append(rivals, inside), minlength=len(region))
        uncovered = solution.depths == np.bincount(points, minlength=len(solution.depths))
        rest = problem._replace(
            weights=np.where(uncovered, problem.weights, 0),
            caps=solution.room
            + np.bincount(problem.accounts[inside], minlength=len(solution.room)),
            budget=problem.budget - self.count + len(inside),
        )
        return rest, region & (closed == 0) & (rest.caps[problem.accounts] > 0)

    def is_idle(self, site: int) -> bool:
        """Whether nothing would be lost without this site."""
        return not self.solution.losses[site]

    def fits(self, row: int) -> bool:
        """Whether a site may be placed here."""
        room = self.solution.room[self.problem.accounts[row]]
        return bool(self.count < self.problem.budget and room > 0 and not self.solution.closed[row])

    def best_swap(self, site: int, among: Bools) -> Swap:
        """The best place for a site among the given candidates. Nothing is changed."""
        gain, best = best_swap(self.problem, self.solution, among, site)
        return Swap(gain, site, best)

    def take(self, swap: Swap) -> list[int]:
        """Make a swap, and return the sites whose own coverage it changed."""
        self.toggle(swap.site)
        return self._owners([swap.site]) + self._add(swap.replacement)

    def settle(self, sites: Iterable[int]) -> Iterator[int]:
        """Spend the budget, and swap these sites and all that get touched while it pays.

        Yield each site that was placed or tried. In the end, none of them is new and adds nothing.
        """
        waiting = dict.fromkeys(sites)
        spare = self.standing.sum() > self.standing[self.solution.chosen].sum()
        while True:
            while touched := self._add_best():
                waiting |= dict.fromkeys(touched)
                yield touched[-1]
            if not waiting:
                return
            for site in list(waiting):
                del waiting[site]
                if self.solution.chosen[site]:
                    if spare or not self.standing[site]:
                        waiting |= dict.fromkeys(self._try(site))
                    yield site

    def tidy(self) -> None:
        """Lift the sites that add nothing, and spend what is left of the budget greedily."""
        while True:
            for site in np.flatnonzero(self.solution.chosen & (self.solution.losses == 0))[::-1]:
                if self.is_idle(int(site)):
                    self.toggle(int(site))
            if not self._add_best():
                return

    def _add_best(self) -> list[int]:
        """Place the best valid site, if there is one, and return it after those that it touches."""
        if self.count == self.problem.budget:
            return []
        best = best_valid(self.problem, self.solution, self.anyone, 0)
        return self._add(best) if best >= 0 else []

    def _add(self, site: int) -> list[int]:
        touched = self._owners([site])
        self.toggle(site)
        return [*touched, site]

    def _try(self, site: int) -> list[int]:
        standing = self.standing[site]
        swap = self.best_swap(site, self.standing if standing else self.anyone)
        if swap.replacement >= 0:
            return self.take(swap)
        if standing or not self.is_idle(site):
            return []
        self.toggle(site)
        return self._owners([site])

    def _owners(self, rows: list[int]) -> list[int]:
        """The sites that alone cover a demand point of these candidates, if it has any weight."""
        points = self.problem.covers.take(np.array(rows, np.int64)).indices
        points = points[self.problem.weights[points] > 0]
        owners = self.solution.owners[points[self.solution.depths[points] == 1]]
        return sorted(set(owners.tolist()))
