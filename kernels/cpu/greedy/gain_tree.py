"""Every candidate's current gain, and the best of those in the pool.

Invariant: `gains` is exact for every lane, and no key in the pool is above the bound of its tile.
Gains only fall, so a bound stays true when it goes stale, and is renewed only when it or one
of its 15 neighbours leads.
"""

from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Array, Int32s, Int64s, Ints
from clipper_gpu.kernels.cpu.jit import step
from clipper_gpu.kernels.cpu.simd import (
    LANES,
    best_key,
    lane_with,
    largest,
    prefetch,
    subtract_where,
)
from clipper_gpu.kernels.cpu.tiles import Tiles
from clipper_gpu.kernels.keys import TIE_BITS

_CACHE_LINE = 64
_AHEAD = 12
"""How many demand points ahead the lists are fetched, since each lies somewhere else in memory."""


class GainTree(NamedTuple):
    gains: Ints
    ties: Int32s
    uncovered: Ints
    """Per demand point, its weight until it is covered."""
    fresh: Int32s
    bounds: Int64s
    """A tree of 16 children per node, level after level: a bound per tile first, the root last."""
    levels: Int64s
    """Where each level begins in `bounds`, counted in tiles."""


def new_tree(tiles: Tiles) -> GainTree:
    """Room for a tree. `reset` fills it, which needs no lock of the interpreter."""
    width, levels = len(tiles.singleton) // LANES, [0]
    while len(levels) == 1 or width > 1:
        width = -(-width // LANES)
        levels.append(levels[-1] + width)
    gains = _aligned(len(tiles.singleton), tiles.singleton.dtype)
    ties = _aligned(len(gains), np.dtype(np.int32))
    return GainTree(
        gains,
        ties,
        np.empty_like(tiles.units),
        np.empty(tiles.longest + 1, np.int32),
        np.empty(levels[-1] * LANES + 1, np.int64),
        np.array(levels, np.int64),
    )


def _aligned(size: int, dtype: np.dtype[Any]) -> Array:
    """A tile that straddles two cache lines takes twice as long to load and to update."""
    room = np.empty(size + _CACHE_LINE, dtype)
    skip = -room.__array_interface__["data"][0] % _CACHE_LINE // room.itemsize
    return room[skip : skip + size]


@step
def reset(tree: GainTree, tiles: Tiles) -> None:
    """Nothing is covered, and the pool is empty."""
    for lane in range(len(tree.gains)):
        tree.gains[lane], tree.ties[lane] = tiles.singleton[lane], 0
    for point in range(len(tree.uncovered)):
        tree.uncovered[point] = tiles.units[point]
    for node in range(len(tree.bounds)):
        tree.bounds[node] = 0


@step
def fetch(tiles: Tiles, row: int) -> None:
    """Start loading a candidate's demand points, ahead of `cover`."""
    for entry in range(tiles.incidence.indptr[row], tiles.incidence.indptr[row + 1] + 15, 16):
        prefetch(tiles.incidence.indices, entry)


@step
def cover(tree: GainTree, tiles: Tiles, row: int) -> int:
    """Cover a site's demand, lower the gains of all who shared it, and return the site's gain."""
    count = 0
    for entry in range(tiles.incidence.indptr[row], tiles.incidence.indptr[row + 1]):
        point = np.uint32(tiles.incidence.indices[np.uint64(entry)])
        prefetch(tiles.starts, point)
        tree.fresh[np.uint64(count)] = point
        count += tree.uncovered[point] != 0
    gain = 0
    for item in range(-_AHEAD, count):
        if item + _AHEAD < count:
            ahead = np.uint32(tree.fresh[item + _AHEAD])
            prefetch(tiles.entries, tiles.starts[ahead])
            prefetch(tiles.entries, tiles.starts[ahead] + 16)
            prefetch(tiles.entries, tiles.starts[ahead + 1] - 1)
        if item < 0:
            continue
        point = np.uint32(tree.fresh[item])
        weight = tree.uncovered[point]
        tree.uncovered[point] = 0
        gain += weight
        for entry in range(tiles.starts[point], tiles.starts[point + 1]):
            subtract_where(tree.gains, tiles.entries[np.uint64(entry)], weight)
    return gain


@step
def set_tie(tree: GainTree, lane: int, tie: int) -> None:
    """Put a lane into the pool, move it there, or take it out with a tie of 0."""
    tree.ties[lane] = tie
    key = np.int64(tree.gains[lane]) << TIE_BITS | tie if tie else 0
    node = lane
    for level in tree.levels:
        node //= LANES
        if tree.bounds[level * LANES + node] >= key:
            break
        tree.bounds[level * LANES + node] = key


@step
def renew_bounds(tree: GainTree) -> None:
    """Make every bound exact, after ties were written directly."""
    for tile in range(len(tree.gains) // LANES):
        tree.bounds[tile] = best_key(tree.gains, tree.ties, tile)
    for level in range(1, len(tree.levels)):
        below, here = tree.levels[level - 1], tree.levels[level]
        for node in range(here - below):
            tree.bounds[here * LANES + node] = largest(tree.bounds, below + node)


@step
def _fetch_tiles(tree: GainTree, node: int) -> None:
    """Start loading all 16 tiles below a node, which are then renewed or covered together."""
    for tile in range(node * LANES, (node + 1) * LANES):
        prefetch(tree.gains, tile * LANES)
        prefetch(tree.ties, tile * LANES)


@step
def best(tree: GainTree) -> int:
    """The best key in the pool, or 0 if no gain there is positive."""
    while True:
        claimed = tree.bounds[len(tree.bounds) - 1]
        if claimed >> TIE_BITS == 0:
            return 0
        # The tree stays in the cache, where the tables from a tie to its lane would not.
        node = 0
        for level in range(len(tree.levels) - 2, -1, -1):
            if level == 0:
                _fetch_tiles(tree, node)
            node = node * LANES + lane_with(tree.bounds, tree.levels[level] + node, claimed)
        key = best_key(tree.gains, tree.ties, node)
        if key == claimed:
            return int(key)
        # Neighbours go stale together. Renewing them now saves a trip to memory for each.
        first = node // LANES * LANES
        for tile in range(first, min(first + LANES, len(tree.gains) // LANES)):
            tree.bounds[tile] = best_key(tree.gains, tree.ties, tile)
        for level in range(1, len(tree.levels)):
            node //= LANES
            key = largest(tree.bounds, tree.levels[level - 1] + node)
            tree.bounds[tree.levels[level] * LANES + node] = key
