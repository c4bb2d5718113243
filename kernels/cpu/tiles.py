"""The transposed incidence, packed so that one vector operation updates 16 gains.

Candidates that cover much the same demand are put side by side in a tile of 16 lanes. A demand
point then lists the tiles that cover it, each with a bit mask of lanes, in place of the
candidates. Any arrangement gives the same plans; a good one gives few entries.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.cpu.jit import kernel, step
from clipper_gpu.kernels.cpu.simd import LANES, subtract_where
from clipper_gpu.kernels.problem import read_only

_PROBES = 16
"""How many of a candidate's demand points stand for it when its likes are sought."""
_REACH = 512
"""How far from the candidate a demand point's list is read, which keeps the search linear."""


class Tiles(NamedTuple):
    """Gains are 32 bits wide where the city allows, which halves the work."""

    incidence: Csr
    lanes: Int32s
    """Each candidate's place among all tiles' lanes."""
    singleton: Ints
    """By lane, padded to whole tiles."""
    units: Ints
    starts: Int64s
    entries: NDArray[np.unsignedinteger[Any]]
    """Per demand point, from its start: `tile << 16 | lanes that cover it`."""
    longest: int
    """The most demand points of one candidate."""


def build_tiles(incidence: Csr, units: Int64s, singleton: Int64s) -> Tiles:
    """Arrange and pack a city. This takes some twenty solves' time, once."""
    count, points = incidence.rows, len(units)
    arranged, unlike = np.empty(count, np.int32), np.empty(count, np.int64)
    search = _Search(np.zeros(count, bool), *(np.zeros(count + 1, np.int32) for _ in range(2)))
    _arrange(incidence, transposed(incidence, points), search, unlike, arranged)
    tiles = -(-count // LANES)
    narrow = singleton.max(initial=0) < 2**31 and tiles <= 2**16
    gain_type, entry_type = ("int32", "uint32") if narrow else ("int64", "uint64")

    # Room for the worst case costs nothing: pages that are never written are never mapped.
    owners, packed = (np.empty(len(incidence.indices) + 1, kind) for kind in ("int32", "int64"))
    size = _tile_masks(incidence, arranged, np.zeros(points, np.int32), owners, packed)
    # With one entry per row, the transpose lists where each point's entries stand.
    starts, sources = transposed(read_only(Csr(np.arange(size + 1), owners[:size])), points)
    entries = packed[:size].astype(entry_type)[sources]
    lanes = np.empty(count, np.int32)
    lanes[arranged] = np.arange(count, dtype=np.int32)
    by_lane = np.zeros(tiles * LANES, gain_type)
    by_lane[lanes] = singleton
    # A weight too large for the narrow type belongs to a point that nobody covers.
    weights = np.minimum(units, np.iinfo(gain_type).max).astype(gain_type)
    longest = int(incidence.lengths().max(initial=0))
    return read_only(Tiles(incidence, lanes, by_lane, weights, starts, entries, longest))


def transposed(incidence: Csr, points: int) -> Csr:
    """For each demand point, the candidates that cover it, ascending."""
    indptr = np.zeros(points + 1, np.int64)
    indices = np.empty(len(incidence.indices), np.int32)
    _transpose(incidence, indptr, indices)
    return read_only(Csr(indptr, indices))


@step
def _count_into(starts: Int64s, keys: Int32s) -> None:
    """Leave key k's first position in `starts[k + 1]`, so that filling moves it to its last."""
    for key in keys:
        starts[np.uint32(key + 1)] += 1
    total = 0
    for key in range(1, len(starts)):
        starts[key], total = total, total + starts[key]


@kernel
def _transpose(incidence: Csr, indptr: Int64s, indices: Int32s) -> None:
    _count_into(indptr, incidence.indices)
    for row in range(len(incidence.indptr) - 1):
        for entry in range(incidence.indptr[row], incidence.indptr[row + 1]):
            following = np.uint32(incidence.indices[entry] + 1)
            indices[indptr[following]] = row
            indptr[following] += 1


@kernel
def _tile_masks(
    incidence: Csr, arranged: Int32s, masks: Int32s, owners: Int32s, packed: Int64s
) -> int:
    """Tile by tile, list each demand point that the tile covers and its entry. Count them."""
    size = 0
    for tile in range(-(-len(arranged) // LANES)):
        first = size
        for lane in range(min(LANES, len(arranged) - tile * LANES)):
            row = arranged[tile * LANES + lane]
            for entry in range(incidence.indptr[row], incidence.indptr[row + 1]):
                point = np.uint32(incidence.indices[entry])
                owners[size] = point
                size += masks[point] == 0
                masks[point] |= 1 << lane
        for item in range(first, size):
            packed[item] = tile << LANES | masks[owners[item]]
            masks[owners[item]] = 0
    return size


class _Search(NamedTuple):
    placed: NDArray[np.bool_]
    shared: Int32s
    """Per candidate, how many of the seed's probes it covers. All zero between seeds."""
    found: Int32s


@kernel
def _arrange(
    incidence: Csr, columns: Csr, search: _Search, unlike: Int64s, arranged: Int32s
) -> None:
    """Fill tile after tile with a seed and the unplaced candidates most like it."""
    count = len(incidence.indptr) - 1
    size = unseen = 0
    seed = -1
    while size < count:
        if seed < 0:
            while search.placed[unseen]:
                unseen += 1
            seed = unseen
        arranged[size], search.placed[seed] = seed, True
        size += 1
        found = _find_likes(search, incidence, columns, seed, unlike)
        # The best that no longer fits seeds the next tile, so that neighbouring tiles lie close.
        seed = _take_likest(search.found, unlike, found)
        while seed >= 0 and size % LANES:
            arranged[size], search.placed[seed] = seed, True
            size, found = size + 1, found - 1
            seed = _take_likest(search.found, unlike, found)


@step
def _find_likes(search: _Search, incidence: Csr, columns: Csr, seed: int, unlike: Int64s) -> int:
    """List the unplaced candidates that share demand with the seed, and how much they differ."""
    first, length = incidence.indptr[seed], incidence.indptr[seed + 1] - incidence.indptr[seed]
    probes, found = min(length, _PROBES), 0
    for probe in range(probes):
        point = incidence.indices[first + probe * length // probes]
        low, high = columns.indptr[point], columns.indptr[point + 1]
        if high - low > 2 * _REACH:
            middle = low + (high - low) * seed // len(search.placed)
            low, high = max(low, middle - _REACH), min(high, middle + _REACH)
        for entry in range(low, high):
            row = np.uint32(columns.indices[entry])
            free = not search.placed[row]
            search.found[found] = row
            found += free & (search.shared[row] == 0)
            search.shared[row] += free
    for item in range(found):
        row = search.found[item]
        other = incidence.indptr[row + 1] - incidence.indptr[row]
        # An estimate of the demand points that only one of the two covers, times `probes`.
        both = min(search.shared[row] * length, other * probes)
        unlike[item] = (length + other) * probes - 2 * both
        search.shared[row] = 0
    return found


@step
def _take_likest(rows: Int32s, unlike: Int64s, count: int) -> int:
    """Remove and return the row that differs least, or -1."""
    if count == 0:
        return -1
    best = 0
    for item in range(1, count):
        if unlike[item] < unlike[best]:
            best = item
    row = rows[best]
    rows[best], unlike[best] = rows[count - 1], unlike[count - 1]
    return int(row)


@kernel
def row_sums(tiles: Tiles, values: Int64s) -> Int64s:
    """For each candidate, the sum of the values of the demand points that it covers."""
    room = np.zeros(len(tiles.singleton) + 8, np.int64)
    # A tile that starts on a cache line takes two of them, not three.
    skip = -np.int64(room.ctypes.data) % 64 // 8
    sums = room[skip : skip + len(tiles.singleton)]
    starts, entries, lanes = tiles.starts, tiles.entries, tiles.lanes
    for point in range(len(values)):
        value = values[point]
        if value:
            for entry in range(starts[point], starts[point + 1]):
                subtract_where(sums, entries[np.uint64(entry)], -value)
    by_row = np.empty(len(lanes), np.int64)
    for row in range(len(by_row)):
        by_row[row] = sums[np.uint32(lanes[row])]
    return by_row
