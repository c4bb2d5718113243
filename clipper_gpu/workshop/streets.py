"""The walk network as few long lines, which a browser draws faster than many short pieces."""

from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from clipper_gpu.kernels.network import Network


def street_lines(network: Network | None) -> Any:
    """Shapely lines, in metres, that hold every edge once.

    They are the runs of a depth-first walk, and then the edges that it left out. `line_merge`
    would give much the same, but takes seconds on a city.
    """
    if network is None or not len(network.ends):
        return np.empty(0, object)
    count, (one, other) = len(network.xy), network.ends.T.astype(np.int64)

    def graph(rows: Any, columns: Any) -> Any:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count + 1, count + 1))

    # One more node leads to every component, so that a single walk reaches them all.
    components = connected_components(graph(one, other), directed=False)[1][:count]
    starts = np.unique(components, return_index=True)[1]
    joined = graph(np.append(one, np.full(len(starts), count)), np.append(other, starts))
    order, parents = depth_first_order(joined, count, directed=False)
    reached = order[1:][parents[order[1:]] != count]
    left_out = (parents[one] != other) & (parents[other] != one)
    tails, heads = np.append(parents[reached], one[left_out]), np.append(reached, other[left_out])

    begins = np.append(True, tails[1:] != heads[:-1])
    taken = np.column_stack([begins, np.ones_like(begins)])
    nodes = np.column_stack([tails, heads])[taken]
    lines = np.repeat(np.cumsum(begins) - 1, taken.sum(axis=1))
    return shapely.linestrings(network.xy[nodes] / 1000, indices=lines)
