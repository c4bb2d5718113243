"""A spacing too wide for a table of all pairs. It is walked from the sites that are placed."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Distances, Int32s, Int64s

_MOST_KEPT = 1 << 24  # entries of 4 bytes; the system hands out only the pages that are written


class Walks(NamedTuple):
    """The streets, and the candidates within a limit of those that were walked from so far.

    Solves and threads share it. Lists are only ever added, and no result depends on which are kept.
    """

    streets: Distances
    """The adjacency of a network whose first nodes are the candidates."""
    limit: int
    """In millimetres, or -1 if nothing is to be walked."""
    starts: Int64s
    """Per candidate, where its list stands in `kept`, or 0. At the end, how much of it is taken."""
    kept: Int32s
    """Each list follows its length."""

    @classmethod
    def on(cls, streets: Distances, candidates: int, limit: int) -> "Walks":
        """Nothing is walked yet."""
        kept = np.empty(min(candidates * (candidates + 1), _MOST_KEPT), np.int32)
        return cls(streets, limit, np.zeros(candidates + 1, np.int64), kept)

    @property
    def needed(self) -> bool:
        """False for `NO_WALKS`."""
        return self.limit >= 0


NO_WALKS = Walks.on(Distances(Csr.from_lists([]), np.empty(0, np.int32)), 0, -1)
