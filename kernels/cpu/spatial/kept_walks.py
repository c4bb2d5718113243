"""The candidates within a wide spacing of a site: walked once, and then read from `Walks`."""

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.cpu.atomics import acquire, fetch_add, release
from clipper_gpu.kernels.cpu.jit import kernel, subroutine
from clipper_gpu.kernels.cpu.spatial.dijkstra import Search, new_search, spread
from clipper_gpu.kernels.threads import spans, thread_map
from clipper_gpu.kernels.walks import Walks

_ROWS_PER_TASK = 1024


@subroutine
def list_within(walks: Walks, search: Search, row: int | np.int64) -> int:
    """List in `search.reached` the candidates within the limit, itself too, and count them."""
    starts, kept, reached = walks.starts, walks.kept, search.reached
    candidates = len(starts) - 1
    start = acquire(starts, row)
    if start:
        for item in range(kept[start - 1]):
            reached[np.uint64(item)] = kept[np.uint64(start + item)]
        return int(kept[start - 1])
    count = 0
    for item in range(spread(walks.streets, search, row, walks.limit)):
        node = reached[np.uint64(item)]
        search.left[np.uint32(node)] = 0
        reached[np.uint64(count)] = node
        count += node < candidates
    start = fetch_add(starts, candidates, count + 1) + 1
    if start + count <= len(kept):
        kept[start - 1] = count
        for item in range(count):
            kept[np.uint64(start + item)] = reached[np.uint64(item)]
        release(starts, row, start)
    return count


def lists_within(walks: Walks, rows: Ints, numbers: Int32s | None = None) -> Csr:
    """For each row, the candidates within the limit, nearest first.

    `numbers` gives each candidate another number, or -1 to leave it out.
    """
    sources, lengths = np.array(rows, np.int64), np.empty(len(rows), np.int64)
    renumbering = np.empty(0, np.int32) if numbers is None else numbers.view()
    renumbering.flags.writeable = False  # one specialisation

    def work(span: tuple[int, int]) -> Int32s:
        part = slice(*span)
        return _lists(walks, new_search(walks.streets), sources[part], renumbering, lengths[part])

    parts = thread_map(work, spans(len(rows), _ROWS_PER_TASK) or [(0, 0)])
    return Csr.from_lengths(lengths, np.concatenate(parts))


@kernel
def _lists(walks: Walks, search: Search, rows: Int64s, numbers: Int32s, lengths: Int64s) -> Int32s:
    found, used = np.empty(1 << 12, np.int32), 0
    for position in range(len(rows)):
        count, first = list_within(walks, search, rows[position]), used
        if used + count > len(found):
            fewer, found = found, np.empty(2 * (used + count), np.int32)
            for item in range(used):
                found[item] = fewer[item]
        for item in range(count):
            row = search.reached[np.uint64(item)]
            number = numbers[np.uint32(row)] if len(numbers) else row
            found[np.uint64(used)] = number
            used += number >= 0
        lengths[position] = used - first
    return found[:used]
