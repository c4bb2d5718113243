"""The walk from each demand point to its nearest site."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int32s, Int64s, Ints
from clipper_gpu.kernels.network import Network
from clipper_gpu.model.instance import Instance


class Nearest(NamedTuple):
    """Per demand point or node. Both are -1 where no path leads to a site."""

    site: Int64s
    """A position in the list of sites. Of two at the same distance, the lower row."""
    millimetres: Int64s


def nearest_sites(city: Instance, sites: Ints, *, covered_only: bool = False) -> Nearest | None:
    """The nearest site of each demand point. A city without streets has no walks, and gives None.

    With `covered_only`, the search ends at the city's radius.
    """
    nodes = walk_from(city, sites, covered_only=covered_only)
    if nodes is None or city.geography is None:
        return None
    return Nearest(*(values[city.geography.demand_nodes] for values in nodes))


def nearest_walks(city: Instance, sites: Ints, nearest: Nearest | None = None) -> Floats | None:
    """Per demand point, the metres or the cost to its nearest site, and infinity if there is none.

    Streets are searched only up to the radius, unless `nearest` is given. A city that has neither
    streets nor costs gives None.
    """
    if (costs := city.costs) is not None:
        found, walks = np.isin(costs.pairs.indices, sites), np.full(len(city.units), np.inf)
        np.minimum.at(walks, costs.pairs.where(found).owners(), costs.values[found])
        return walks
    nearest = nearest or nearest_sites(city, sites, covered_only=True)
    return nearest and np.where(nearest.millimetres < 0, np.inf, nearest.millimetres / 1000)


def walk_from(city: Instance, sites: Ints, *, covered_only: bool = False) -> Nearest | None:
    """`nearest_sites` for every node of the streets, in one search from all sites."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    if (geography := city.geography) is None or (network := geography.network) is None:
        return None
    indptr, heads, lengths = city.derived(_plain_graph, lambda: _plain_graph(network))
    # One extra node leads to every site, at a cost of the site's rank. With every street scaled by
    # the number of sites, a distance then holds both the walk and who wins a tie, exactly.
    order, scale, start = np.argsort(sites), max(len(sites), 1), len(network.xy)
    graph = sparse.csr_array(
        (
            np.concatenate([lengths * scale, np.arange(len(sites))]),
            np.concatenate([heads, sites[order]], dtype=np.int32),
            np.append(indptr, indptr[-1] + len(sites)).astype(np.int32),
        ),
        shape=(start + 1, start + 1),
    )
    limit = (geography.radius + 1) * scale - 1 if covered_only else np.inf
    found = dijkstra(graph, indices=start, limit=limit)[:start]
    reached = np.isfinite(found)
    nearest = Nearest(*np.full((2, len(found)), -1, np.int64))
    nearest.millimetres[reached], ranks = np.divmod(found[reached].astype(np.int64), scale)
    nearest.site[reached] = order[ranks]
    return nearest


def _plain_graph(network: Network) -> tuple[Int64s, Int32s, Floats]:
    """The streets with only the shortest of parallel edges, which SciPy would add up."""
    pairs, lengths = network.adjacency()
    tails, heads = pairs.owners(), pairs.indices
    order = np.lexsort((lengths, heads, tails))
    kept = order[np.diff(tails[order].astype(np.int64) * pairs.rows + heads[order], prepend=-1) > 0]
    indptr = np.searchsorted(tails[kept], np.arange(pairs.rows + 1))
    return indptr, heads[kept], lengths[kept].astype(np.float64)
