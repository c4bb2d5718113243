"""Sets of mutual rivals on the streets, as unions of balls.

A ball is a centre and a reach. The members of two balls are rivals if both reaches and the walk
between the centres add up to no more than the limit. A few walks thus prove a set of thousands.
"""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Distances, Floats, Int32s
from clipper_gpu.kernels.cpu.jit import kernel, step, subroutine
from clipper_gpu.kernels.cpu.spatial.dijkstra import Search, spread


def without_bends(streets: Distances, candidates: int, limit: int) -> Distances:
    """The streets, with each arc running on past the nodes that are no candidate and no junction.

    Walks up to `limit` between the other nodes stay the same, and take half the time.
    """
    indptr, heads = streets.pairs
    onward = Distances(Csr(indptr, heads.copy()), streets.millimetres.copy())
    _skip_bends(streets, candidates, limit, onward.pairs.indices, onward.millimetres)
    return onward


@kernel
def _skip_bends(
    streets: Distances, candidates: int, limit: int, ends: Int32s, lengths: Int32s
) -> None:
    indptr, heads = streets.pairs
    for node in range(len(indptr) - 1):
        if node >= candidates and indptr[node + 1] - indptr[node] == 2:
            continue
        for arc in range(indptr[node], indptr[node + 1]):
            tail, head, length = np.int64(node), np.int64(heads[arc]), np.int64(lengths[arc])
            while head >= candidates and indptr[head + 1] - indptr[head] == 2:
                out = indptr[head] + (heads[indptr[head]] == tail)
                if heads[out] == tail or length + streets.millimetres[out] > limit:
                    break
                tail, head, length = head, np.int64(heads[out]), length + streets.millimetres[out]
            ends[arc], lengths[arc] = head, length


@kernel
def walk_from(streets: Distances, search: Search, source: int, limit: int) -> Int32s:
    """The nodes within the limit, nearest first, and in a second row the walk to each."""
    count = spread(streets, search, source, limit)
    found = np.empty((2, count), np.int32)
    for item in range(count):
        node = search.reached[item]
        found[0, item], found[1, item] = node, limit + 1 - search.left[node]
        search.left[node] = 0
    return found


class Growth(NamedTuple):
    """A set as it grows on the streets.

    Invariant: `room` is the longest reach that a further ball around a node could have, and
    `region` lists the nodes at which that is not negative.
    """

    region: Int32s
    room: Int32s
    """Per node. It is -1 outside the region, and between sets."""
    met: Int32s
    """Per node, how many of the first members are its rivals."""
    inside: Bools
    centres: Int32s
    reaches: Int32s
    members: Int32s


def new_growth(nodes: int, balls: int) -> Growth:
    """Room for a set of at most so many balls."""
    region, met, members = np.zeros((3, nodes), np.int32)
    centres, reaches = np.zeros((2, balls), np.int32)
    room, inside = np.full(nodes, -1, np.int32), np.zeros(nodes, bool)
    return Growth(region, room, met, inside, centres, reaches, members)


@kernel
def grow_balls(
    streets: Distances,
    limit: int,
    walks: Distances,
    first: Int32s,
    worth: Floats,
    growth: Growth,
    search: Search,
) -> tuple[int, int]:
    """Cover some mutual rivals with balls, and then the candidates of most `worth` that still fit.

    `first` names lists of `walks`, which hold the nodes within `limit` of those rivals. Return how
    many balls and members `growth` lists.
    """
    size, balls, centre = _common_region(walks, first, limit, growth), 0, -1
    for item in range(size):
        if centre < 0 or growth.room[growth.region[item]] > growth.room[centre]:
            centre = growth.region[item]
    while centre >= 0 and balls < len(growth.centres):
        reach = min(growth.room[centre], limit // 2)
        growth.centres[balls], growth.reaches[balls] = centre, reach
        size = _add_ball(streets, limit, np.int64(centre), np.int64(reach), growth, size, search)
        balls, centre, most = balls + 1, -1, 0.0
        for item in range(size):
            node = growth.region[item]
            if node < len(worth) and worth[node] > most and not growth.inside[node]:
                centre, most = node, worth[node]
        if centre >= 0:
            centre = _climb(streets, growth.room, centre, limit // 2)
    members = 0
    for item in range(size):
        node = growth.members[members] = growth.region[item]
        members += growth.inside[node] and node < len(worth)
        growth.room[node], growth.inside[node] = -1, False
    return balls, members


@step
def _common_region(walks: Distances, first: Int32s, limit: int, growth: Growth) -> int:
    indptr, nodes = walks.pairs
    for member in range(len(first)):
        for entry in range(indptr[first[member]], indptr[first[member] + 1]):
            node = np.uint32(nodes[np.uint64(entry)])
            if growth.met[node] == member:
                left = limit - walks.millimetres[np.uint64(entry)]
                growth.room[node] = min(growth.room[node], left) if member else left
                growth.met[node] += 1
    size = 0
    for entry in range(indptr[first[0]], indptr[first[0] + 1]):
        node = growth.region[size] = nodes[entry]
        if growth.met[node] == len(first):
            size += 1
        else:
            growth.room[node] = -1
        growth.met[node] = 0
    return size


@subroutine
def _add_ball(
    streets: Distances,
    limit: int,
    centre: np.int64,
    reach: np.int64,
    growth: Growth,
    size: int,
    search: Search,
) -> int:
    count, kept = spread(streets, search, centre, int(limit - reach)), 0
    for item in range(size):
        node = growth.region[kept] = growth.region[item]
        left = search.left[node] - 1
        growth.room[node] = min(growth.room[node], left)
        growth.inside[node] |= left >= limit - 2 * reach
        kept += left >= 0
    for item in range(count):
        search.left[np.uint32(search.reached[np.uint64(item)])] = 0
    return kept


@step
def _climb(streets: Distances, room: Int32s, start: int, most: int) -> int:
    """Walk to ever more room, as long as a ball there would still hold the start."""
    node, walked = start, 0
    while True:
        onward, length = node, 0
        for arc in range(streets.pairs.indptr[node], streets.pairs.indptr[node + 1]):
            head = streets.pairs.indices[arc]
            holds = walked + streets.millimetres[arc] <= min(room[head], most)
            if holds and room[head] > room[onward]:
                onward, length = head, streets.millimetres[arc]
        if onward == node:
            return node
        node, walked = onward, walked + length
