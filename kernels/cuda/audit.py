"""Audits on the GPU: a batch of plans is one upload, one reduction and one read-back."""

import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Ints
from clipper_gpu.kernels.cuda.runtime import MEMORY_SHARE, DeviceArray, Gpu
from clipper_gpu.kernels.device import WORD
from clipper_gpu.kernels.timeline import Finished, Outline, Scan, outline_of

_READS_PER_TASK = 64
"""What a row counts for beyond its entries. It also keeps a launch's tasks within 32 bits."""
_MOST_BYTES = 2**30
"""Per batch. This also keeps its offsets within 32 bits."""

_Batch = list[tuple[Finished, Outline]]


class CudaAuditor:
    """Audits the plans of a city that is on the device. Threads may share it."""

    def __init__(
        self, gpu: Gpu, incidence: Csr, points: int, on_device: tuple[DeviceArray, ...]
    ) -> None:
        """`on_device` holds the incidence's two arrays, and the weights."""
        self._gpu, self._city, self._points = gpu, on_device, points
        self._rows, self._lengths = incidence.rows, incidence.lengths()
        self._lock = threading.Lock()
        self._sources: list[Int32s] = []
        self._tables: tuple[DeviceArray, ...] = ()

    def __call__(self, plans: Sequence[Finished]) -> list[Scan]:
        """Scan each plan, in as few batches as the memory allows."""
        with self._gpu.working():
            return [scan for batch in self._batches(plans) for scan in self._scan(batch)]

    def _most_reads(self) -> int:
        """Incidence entries per launch. A warp reads several in one access, even at worst."""
        return 2 * self._gpu.launch_work()

    def _batches(self, plans: Sequence[Finished]) -> Iterator[_Batch]:
        """Each fits the memory, and one launch can build its timelines."""
        room = min(MEMORY_SHARE * self._gpu.free_bytes() - 4 * self._rows, _MOST_BYTES)
        most_reads = self._most_reads()
        batch: _Batch = []
        tables: set[int] = set()
        size = reads = 0
        for plan in plans:
            outline = outline_of(plan)
            lists = len(outline.sites) + 2 * len(outline.closed) + len(outline.groups_until)
            words = self._points + self._rows + self._rows // WORD + lists + 4 * plan.rounds + 10
            more_reads = words + 2 * int(self._lengths[plan.sites].sum())
            with_ties = 4 * (words + self._rows * len(tables | {id(plan.ties)}))
            if batch and (size + with_ties > room or reads + more_reads > most_reads):
                yield batch
                batch, size, reads, tables = [], 0, 0, set()
            batch.append((plan, outline))
            size, reads = size + 4 * words, reads + more_reads
            tables.add(id(plan.ties))
        if batch:
            yield batch

    def _scan(self, batch: _Batch) -> list[Scan]:
        gpu, count, sizes = self._gpu, len(batch), (self._points, self._rows)
        outlines = [outline for _, outline in batch]
        accounts, ties, tie_tables = self._tables_of([plan for plan, _ in batch])
        starts = _starts([outline.rounds for outline in outlines])
        rounds = int(starts[-1])

        parts = [tie_tables, starts, *_lists(outlines)]
        message = gpu.mirror(sum(map(len, parts)), np.int32)
        results = gpu.mirror(2 * rounds, np.int64)
        timelines = [gpu.empty(count * size, np.int32) for size in sizes]
        tables, round_starts, *lists = message.send(*parts)
        maxima, added = results.device[:rounds], results.device[rounds:]
        given, groups = (*self._city, accounts, round_starts, *lists), len(outlines[0].groups_until)
        gpu.kernels["timelines"](count, *given, *timelines, maxima, added, *sizes, groups)

        arguments = (*self._city, *timelines, ties, tables, round_starts, maxima, *sizes, count)
        for first, last in self._launches(count, int(np.diff(starts).max())):
            if first:
                gpu.wait()  # so that Ctrl-C is heard, and a display gets its turn
            blocks = gpu.blocks_for_warps("step_maxima", last - first)
            gpu.kernels["step_maxima"](blocks, *arguments, first, last - first)
        found = results.fetch(2 * rounds).reshape(2, rounds)
        return [Scan(*found[:, first:last]) for first, last in pairwise(starts)]

    def _launches(self, plans: int, rounds: int) -> Iterator[tuple[int, int]]:
        """Spans of tasks, each within the bound. A row is read once for every 32 steps."""
        passes = np.minimum(self._lengths, rounds) // WORD + 1
        reads = np.append(0, np.cumsum(self._lengths * passes + _READS_PER_TASK)) * float(plans)
        marks = np.arange(0, reads[-1], self._most_reads())
        firsts = np.interp(marks, reads, np.arange(self._rows + 1) * plans).astype(np.int64)
        return pairwise(np.unique(np.append(firsts, self._rows * plans)).tolist())

    def _tables_of(self, plans: list[Finished]) -> tuple[DeviceArray, DeviceArray, Ints]:
        """The groups and the distinct ties, which stay for the next batch, and each plan's ties."""
        distinct = {id(plan.ties): plan.ties for plan in plans}
        sources = [plans[0].rules.at_most.accounts, *distinct.values()]
        with self._lock:
            if list(map(id, sources)) != list(map(id, self._sources)):
                self._sources, self._tables = [], ()  # frees the old ones first
                self._tables = self._gpu.upload(sources[0], np.concatenate(sources[1:]))
                self._sources = sources
            accounts, ties = self._tables
        numbers = {key: number for number, key in enumerate(distinct)}
        return accounts, ties, np.array([numbers[id(plan.ties)] for plan in plans])


def _starts(lengths: list[int]) -> Ints:
    return np.cumsum([0, *lengths])


def _lists(outlines: list[Outline]) -> list[Ints]:
    """The arguments of `timelines` from `site_starts` to `allowed`."""
    rows = len(outlines[0].allowed)
    bits = np.zeros((len(outlines), 4 * -(-rows // WORD)), np.uint8)
    for packed, outline in zip(bits, outlines, strict=True):
        packed[: -(-rows // 8)] = np.packbits(outline.allowed, bitorder="little")
    return [
        _starts([len(outline.sites) for outline in outlines]),
        _starts([len(outline.closed) for outline in outlines]),
        np.array([outline.locks for outline in outlines]),
        np.concatenate([outline.sites for outline in outlines]),
        np.concatenate([outline.closed for outline in outlines]),
        np.concatenate([outline.closed_after for outline in outlines]),
        np.concatenate([outline.groups_until for outline in outlines]),
        bits.view("<i4").ravel(),
    ]
