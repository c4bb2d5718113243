"""A walk network as flat arrays. It needs NumPy alone, so that a stored city opens quickly."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Distances, Int32s, Int64s


class Network(NamedTuple):
    """Nodes joined by straight edges, each walkable both ways.

    Edges may be parallel or have no length. In a city, node `i` is the candidate in row `i`.
    """

    xy: Int64s
    """Shape (nodes, 2), in millimetres."""
    ends: Int32s
    """Shape (edges, 2)."""
    millimetres: Int32s

    def adjacency(self) -> Distances:
        """For each node, the far end and the length of each of its edges."""
        tails = self.ends.reshape(-1)
        # Sorting keys that end in their own position is several times as quick as a stable argsort.
        order = np.sort(tails.astype(np.int64) << 32 | np.arange(len(tails))) & 0xFFFF_FFFF
        degrees = np.bincount(tails, minlength=len(self.xy))
        return Distances(Csr.from_lengths(degrees, tails[order ^ 1]), self.millimetres[order >> 1])
