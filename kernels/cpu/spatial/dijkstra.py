"""Shortest walks up to a limit, from many nodes of a network."""

from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Distances, Int32s, Int64s, Ints
from clipper_gpu.kernels.cpu.jit import arrays_kernel, kernel, step, subroutine
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.threads import spans, thread_map

MOST_PAIRS = 250_000_000
"""The most pairs that one call of `walks` returns. They take 2 GB."""

_SAMPLES = ((32, 2.0), (256, 1.1))  # sources tried, and the error allowed for in their estimate
_NODES_PER_TASK = 1 << 20
_LOW = (1 << 32) - 1


class Search(NamedTuple):
    """The working memory of one thread."""

    left: Int64s
    """Per node, 1 + the millimetres left to walk on arrival. 0 between searches."""
    heap: Int64s
    reached: Int32s


def walks(streets: Distances, sources: Ints, limit: int, targets: int) -> Distances:
    """For each source node, the nodes below `targets` within `limit` millimetres, ascending.

    `streets` is the adjacency of a network. A result past `MOST_PAIRS` is refused: at once where
    a sample of the sources shows it clearly, and otherwise as soon as it is reached.
    """
    sources = np.array(sources, np.int32)
    for size, slack in _SAMPLES:
        sample = sources[:: len(sources) // size + 1].copy()
        _, found, _, visited = _walk(streets, new_search(streets), sample, limit, targets)
        expected = len(found) * len(sources) // max(len(sample), 1)
        if expected > slack * MOST_PAIRS:
            raise _too_many(limit)
        if 2 * expected < MOST_PAIRS:
            break
    sizes: list[int] = []

    def work(span: tuple[int, int]) -> tuple[Int64s, Int32s, Int32s]:
        part = _walk(streets, new_search(streets), sources[slice(*span)], limit, targets)
        sizes.append(len(part[1]))
        if sum(sizes) > MOST_PAIRS:
            raise _too_many(limit)
        return part[:3]

    size = min(_NODES_PER_TASK * len(sample) // max(visited, 1) + 1, 8192)
    parts = thread_map(work, spans(len(sources), size) or [(0, 0)])
    lengths, nodes, millimetres = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Distances(Csr.from_lengths(lengths, nodes), millimetres)


def are_apart(streets: Distances, given: Ints, tested: Ints, least: int) -> bool:
    """Whether each node of `tested` is at least `least` millimetres from the others of both lists.

    A shorter walk has an edge whose ends lie within half of that from its two nodes. So each node
    is walked from only half as far as `walks` would have to, over a quarter of the area.
    """
    nodes, spare = (
        np.concatenate([given, tested], dtype=np.int32),
        np.zeros(streets.pairs.rows, np.int64),
    )
    return _are_apart(streets, new_search(streets), spare, nodes, len(given), least)


def thin_out(
    streets: Distances, order: Int64s, cells: Int64s, apart: int, apart_in_cell: int
) -> Bools:
    """Go through the first `len(cells)` nodes in `order` and keep those with no kept node near.

    Near is a walk of at most `apart` millimetres, or `apart_in_cell` between nodes of one cell.
    """
    kept, search = np.ones(len(cells), bool), new_search(streets)
    for start, stop in spans(len(cells), 1 << 15):
        _thin(streets, search, cells, kept, order[start:stop], (apart, apart_in_cell))
    return kept


def _too_many(limit: int) -> ClipperError:
    return ClipperError(
        f"More than {MOST_PAIRS:,} pairs of candidates lie within a walk of {limit / 1000:,g} m, "
        "which is the most that is held in memory. Use a shorter radius or spacing, a coarser "
        "grid or a smaller area."
    )


def new_search(streets: Distances) -> Search:
    """Working memory for walks on these streets."""
    # The system hands out only the pages that a search touches. Each arc is pushed at most once.
    nodes, arcs = streets.pairs.rows, len(streets.millimetres)
    return Search(
        np.zeros(nodes, np.int64), np.empty(arcs + 1, np.int64), np.empty(nodes, np.int32)
    )


@step
def _push(heap: Int64s, size: int, key: int) -> None:
    while size > 0 and heap[(size - 1) >> 1] < key:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = key


@step
def _drop_top(heap: Int64s, size: int) -> None:
    """Remove the largest key, leaving `size` keys."""
    key, hole, child = heap[size], 0, 1
    while child < size:
        child += heap[child + 1] > heap[child]
        if heap[child] <= key:
            break
        heap[hole] = heap[child]
        hole, child = child, 2 * child + 1
    heap[hole] = key


@subroutine
def spread(streets: Distances, search: Search, source: int | np.int64, limit: int) -> int:
    """Dijkstra's search. Fills `left` for the nodes that it lists in `reached`, and counts them.

    A key is what is left to walk above the node's number, so the largest is the nearest node.
    """
    left, heap, reached = search
    indptr, heads = streets.pairs
    left[source] = limit + 1
    heap[0] = (limit + 1) << 32 | source
    size, count = 1, 0
    while size:
        rest, node = heap[0] >> 32, heap[0] & _LOW
        size -= 1
        _drop_top(heap, size)
        if rest < left[node]:
            continue
        reached[count] = node
        count += 1
        for arc in range(indptr[node], indptr[node + 1]):
            head, onward = heads[arc], rest - streets.millimetres[arc]
            if onward > left[head]:
                left[head] = onward
                _push(heap, size, onward << 32 | head)
                size += 1
    return count


@arrays_kernel
def _walk(
    streets: Distances, search: Search, sources: Int32s, limit: int, targets: int
) -> tuple[Int64s, Int32s, Int32s, int]:
    """Per source its number of targets; the targets; the walks; and all nodes visited."""
    lengths = np.empty(len(sources), np.int64)
    found = np.empty(1 << 16, np.int64)
    used = visited = 0
    for position in range(len(sources)):
        count = spread(streets, search, np.int64(sources[position]), limit)
        if used + count > len(found):
            found = np.concatenate((found, np.empty(used + count, np.int64)))
        start = used
        for node in search.reached[:count]:
            if node < targets:
                found[used] = np.int64(node) << 32 | (limit + 1 - search.left[node])
                used += 1
            search.left[node] = 0
        _sort(found[start:used])
        lengths[position] = used - start
        visited += count
    nodes, millimetres = np.empty(used, np.int32), np.empty(used, np.int32)
    for entry in range(used):
        nodes[entry], millimetres[entry] = found[entry] >> 32, found[entry] & _LOW
    return lengths, nodes, millimetres, visited


@kernel
def _are_apart(
    streets: Distances, search: Search, spare: Int64s, nodes: Int32s, given: int, least: int
) -> bool:
    """`spare` is `least` less the walk from the nearest earlier node, or 0 beyond half of it."""
    (indptr, heads), half = streets.pairs, least // 2
    for position in range(len(nodes)):
        count = spread(streets, search, np.int64(nodes[position]), half)
        for item in range(count if position >= given else 0):
            node = search.reached[item]
            walk = half + 1 - search.left[node]
            if walk < spare[node]:
                return False
            for arc in range(indptr[node], indptr[node + 1]):
                if walk + streets.millimetres[arc] < spare[heads[arc]]:
                    return False
        for item in range(count):
            node = search.reached[item]
            spare[node] = max(spare[node], least - (half + 1 - search.left[node]))
            search.left[node] = 0
    return True


@step
def _sort(keys: Int64s) -> None:
    """Shell sort: as quick on short lists as Numba's own sort, which takes seconds to compile."""
    gap = 1
    while 9 * gap < len(keys):
        gap = 3 * gap + 1
    while gap:
        for position in range(gap, len(keys)):
            key, hole = keys[position], position
            while hole >= gap and keys[hole - gap] > key:
                keys[hole] = keys[hole - gap]
                hole -= gap
            keys[hole] = key
        gap //= 3


@kernel
def _thin(
    streets: Distances,
    search: Search,
    cells: Int64s,
    kept: Bools,
    sources: Int64s,
    limits: tuple[int, int],
) -> None:
    apart, apart_in_cell = limits
    for source in sources:
        if not kept[source]:
            continue
        for node in search.reached[: spread(streets, search, source, apart_in_cell)]:
            walk = apart_in_cell + 1 - search.left[node]
            search.left[node] = 0
            if node < len(cells) and (walk <= apart or cells[node] == cells[source]):
                kept[node] = node == source
