"""Sets of mutual rivals that hold more than one site's worth of shares."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Floats, Int32s, Int64s
from clipper_gpu.kernels.constraints import Rivals
from clipper_gpu.kernels.cpu.constraints import list_rivals
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.spatial.dijkstra import Search

_MOST_MEMBERS = 256
"""Of a set before it is grown."""
_MOST_LISTED = 1024


class _Neighbourhood(NamedTuple):
    """Scratch space for the rivals of one candidate."""

    places: Int32s
    """Per candidate, its place in `rows`, or -1."""
    rows: Int32s
    rivals: Bools
    """Row after row, whether two places are rivals."""
    against: Floats
    """Per place, the shares of those still in the set that are not its rivals."""
    inside: Bools


def heavy_sets(rivals: Csr, shares: Floats, seeds: Int64s, least: float) -> Csr:
    """Sets of mutual rivals whose shares pass `least`. A seed that is in one already is skipped."""
    size = _MOST_MEMBERS
    near = _Neighbourhood(
        np.full(len(shares), -1, np.int32),
        np.empty(size, np.int32),
        np.empty(size * size, bool),
        np.empty(size),
        np.empty(size, bool),
    )
    lengths, found = np.zeros(len(shares), np.int64), np.empty(len(shares) * size, np.int32)
    used = _heavy_sets(rivals, shares, seeds, least, near, lengths, found)
    return Csr.from_lengths(lengths[lengths > 0], found[:used].copy())


@kernel
def _heavy_sets(
    rivals: Csr,
    shares: Floats,
    seeds: Int64s,
    least: float,
    near: _Neighbourhood,
    lengths: Int64s,
    found: Int32s,
) -> int:
    taken, used = np.zeros(len(shares), np.bool_), 0
    for position, seed in enumerate(seeds):
        count, load = 0 if taken[seed] else _heavy_set(rivals, shares, seed, near), 0.0
        for item in range(count):
            load += shares[near.rows[item]]
        if load > least:
            for item in range(count):
                found[used + item], taken[near.rows[item]] = near.rows[item], True
            lengths[position], used = count, used + count
    return used


@step
def _heavy_set(rivals: Csr, shares: Floats, seed: int, near: _Neighbourhood) -> int:
    """List in `near.rows` mutual rivals with large shares, the seed first, and count them.

    It starts from all rivals of the seed, and drops whichever excludes most for its share.
    """
    size = _gather(rivals, shares, seed, near)
    while True:
        worst, ratio = -1, 1e-9
        for place in range(1, size):
            if near.inside[place] and near.against[place] > ratio * shares[near.rows[place]] + 1e-9:
                worst, ratio = place, near.against[place] / shares[near.rows[place]]
        if worst < 0:
            break
        _turn(shares, near, size, worst, -1)
    for place in range(size):
        if not near.inside[place] and near.against[place] < 1e-9:
            _turn(shares, near, size, place, 1)
    count = 0
    for place in range(size):
        near.places[near.rows[place]] = -1
        near.rows[count] = near.rows[place]
        count += near.inside[place]
    return count


@step
def _gather(rivals: Csr, shares: Floats, seed: int, near: _Neighbourhood) -> int:
    near.rows[0], near.places[seed], size = seed, 0, 1
    for entry in range(rivals.indptr[seed], rivals.indptr[seed + 1]):
        if near.places[rivals.indices[entry]] < 0 and size < _MOST_MEMBERS:
            near.rows[size], near.places[rivals.indices[entry]] = rivals.indices[entry], size
            size += 1
    for place in range(size):
        row, first = near.rows[place], place * size
        for other in range(size):
            near.rivals[first + other] = other == place
        for entry in range(rivals.indptr[row], rivals.indptr[row + 1]):
            rival = near.places[np.uint32(rivals.indices[np.uint64(entry)])]
            if rival >= 0:
                near.rivals[np.uint64(first + rival)] = True
        near.against[place], near.inside[place] = 0.0, False
    for place in range(size):
        _turn(shares, near, size, place, 1)
    return size


@step
def _turn(shares: Floats, near: _Neighbourhood, size: int, place: int, sign: int) -> None:
    near.inside[place], share = sign > 0, sign * shares[near.rows[place]]
    for other in range(size):
        near.against[np.uint64(other)] += share * (not near.rivals[np.uint64(place * size + other)])


@kernel
def grow_list(
    rivals: Rivals, first: Int32s, worth: Floats, marks: Bools, found: Int32s, search: Search
) -> Int32s:
    """Some mutual rivals, and then the candidates of most `worth` that are rivals of all so far.

    `marks` is all false before and after. It and the last two are scratch space.
    """
    row = np.int64(first[0])
    size = list_rivals(rivals, int(row), found, search)
    pool, members, count = found[:size].copy(), np.empty(_MOST_LISTED, np.int32), 0
    while row >= 0 and count < len(members):
        members[count], listed = row, list_rivals(rivals, int(row), found, search)
        for item in range(listed):
            marks[found[item]] = found[item] != row
        count, kept, best, most = count + 1, 0, -1, 0.0
        for item in range(size):
            if marks[pool[item]]:
                pool[kept], kept = pool[item], kept + 1
                if worth[pool[item]] > most:
                    best, most = pool[item], worth[pool[item]]
        for item in range(listed):
            marks[found[item]] = False
        size, row = kept, np.int64(first[count] if count < len(first) else best)
    return members[:count]
