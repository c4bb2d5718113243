"""Local search from sites that meet the minimums, which takes no step that would break one."""

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s, Ints
from clipper_gpu.kernels.minimums import AtLeast
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.solvers.search.local_search import LocalSearch, Swap


class GuardedSearch(LocalSearch):
    """The minimums stand beside the problem, so that its kernels are compiled for one type only."""

    def __init__(self, problem: Residual, at_least: AtLeast | None) -> None:
        super().__init__(problem)
        self.at_least = None if at_least is None or at_least.met else at_least

    @property
    def rows(self) -> Int32s:
        """The sites as rows of the city."""
        return self.problem.rows[self.solution.chosen]

    def stand_on(self, rows: Ints) -> None:
        """Have as sites those of the city's rows that are candidates here, and no others."""
        differing = np.isin(self.problem.rows, rows) != self.solution.chosen
        self.place(np.flatnonzero(differing).tolist())

    def meets_minimums(self) -> bool:
        """False only after sites were placed from outside."""
        return self.at_least is None or self.at_least.after(self.sites).met

    def may_move(self, site: int, *replacement: int) -> bool:
        """Whether the minimums hold with this site replaced, or without it."""
        if self.at_least is None:
            return True
        sites = self.sites
        return self.at_least.after(np.append(sites[sites != site], np.array(replacement, int))).met

    def is_idle(self, site: int) -> bool:
        return super().is_idle(site) and self.may_move(site)

    def best_swap(self, site: int, among: Bools) -> Swap:
        """If the best place would break a minimum, the best in the site's own group and sets."""
        swap = super().best_swap(site, among)
        if self.at_least is None or swap.replacement < 0 or self.may_move(site, swap.replacement):
            return swap
        sets, accounts = self.at_least.sets_of.row(site), self.problem.accounts
        shared = np.bincount(self.at_least.sets.take(sets).indices, minlength=len(among))
        swap = super().best_swap(site, among & (shared == len(sets)) & (accounts == accounts[site]))
        fits = swap.replacement >= 0 and self.may_move(site, swap.replacement)
        return swap if fits else Swap(0, site, -1)

    def asked_of(self, rows: Int64s) -> AtLeast | None:
        """What the minimums ask of these candidates while all other sites stay, if anything."""
        if self.at_least is None:
            return None
        left = self.at_least.after(np.setdiff1d(self.sites, rows))
        return None if left.met else left.among(rows)

    def shed(self, sites: int, caps: Int64s, least: int = 0) -> bool:
        """Lift the cheapest sites that no minimum needs, down to these caps and so many sites.

        Return whether that was possible while covering at least `least`.
        """
        accounts, losses = self.problem.accounts, self.solution.losses
        needed = np.zeros(len(accounts), bool)
        while True:
            liable = self.sites
            over = (np.bincount(accounts[liable], minlength=len(caps)) > caps)[accounts[liable]]
            if not over.any() and len(liable) <= sites:
                return True
            liable = liable[over] if over.any() else liable
            if not len(liable := liable[~needed[liable]]):
                return False
            cheapest = int(liable[np.argmin(losses[liable])])
            if self.covered - losses[cheapest] < least:
                return False
            if self.may_move(cheapest):
                self.toggle(cheapest)
            else:
                needed[cheapest] = True
