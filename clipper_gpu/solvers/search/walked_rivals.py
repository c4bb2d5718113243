"""The rivals of a core under a wide spacing, walked only once from each candidate."""

from collections.abc import Generator

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s
from clipper_gpu.kernels.cpu.search.subproblem import renumbered
from clipper_gpu.kernels.cpu.tiles import transposed
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.kernels.threads import spans

_PER_PIECE, _PER_ROUND = 100_000, 2_000_000
"""About how many candidates all walks of a piece of work reach, and those of a round."""
_MOST_KEPT = 1 << 24


class WalkedRivals:
    """Rivalry is mutual, so a candidate lists only the rivals that were walked from before it.

    Those are few, where a list of all would hold much of the city.
    """

    def __init__(self, problem: Residual) -> None:
        self.problem, self.size = problem, 0
        self.lists: dict[int, Int32s] = {}
        self.turns = np.zeros(len(problem.rows), np.int64)
        """Per candidate, its place in the order of the walks from 1, or 0."""

    @property
    def known(self) -> Bools:
        return self.turns > 0

    def affordable(self, sites: Int64s) -> int:
        """From how many more candidates one round may walk, among these sites."""
        return max(_PER_ROUND // self._reach(sites), 64)

    def among(self, rows: Int64s, sites: Int64s) -> Generator[None, None, Csr]:
        """Each of these candidates' rivals, by position. Yield after each piece of that work."""
        if self.size > _MOST_KEPT:
            self.lists, self.size, self.turns = {}, 0, np.zeros_like(self.turns)
        new, turns, problem = rows[~self.known[rows]], self.turns, self.problem
        turns[new] = len(self.lists) + 1 + np.arange(len(new))
        numbers = np.where(self.known[problem.numbers], problem.numbers, np.int32(-1))
        for span in spans(len(new), _PER_PIECE // self._reach(sites) + 1):
            part = new[slice(*span)]
            close = problem._replace(numbers=numbers).walked(part)
            close = close.where(turns[close.indices] < turns[part][close.owners()])
            self.lists |= {row: close.row(place) for place, row in enumerate(part.tolist())}
            self.size += len(close.indices)
            yield
        places = np.full(len(turns), -1, np.int32)
        places[rows] = np.arange(len(rows))
        earlier = read_only(Csr.from_lists(self.lists[row] for row in rows.tolist()))
        earlier = read_only(Csr(*renumbered(earlier, np.arange(len(rows)), places)))
        return earlier.beside(transposed(earlier, len(rows)))

    def _reach(self, sites: Int64s) -> int:
        """The most that a walk from one of the sites reaches."""
        return int(self.problem.rivals_of(sites).lengths().max(initial=1))
