"""A city on the GPU: the `Device` of the `cuda` back end."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int64s, Ints
from clipper_gpu.kernels.cuda.audit import CudaAuditor
from clipper_gpu.kernels.cuda.runtime import MEMORY_SHARE, DeviceArray, Gpu
from clipper_gpu.kernels.device import WORD, Change, Words
from clipper_gpu.kernels.numpy_backend import columns_of
from clipper_gpu.kernels.problem import Order
from clipper_gpu.kernels.timeline import Finished, Scan

_MOST_SCENARIOS = 1024
"""Beyond this, a round's fixed cost no longer counts and the host's arrays outgrow its cache."""
_MOST_CELLS = 2**24
"""Words in a batch. This bounds the host's arrays, and keeps the kernels' numbers in 32 bits."""
_ENTRIES_PER_WORK = 4
"""Summing a row gathers weights from all over, so a warp's 32 entries count as 8 accesses."""


class _Slots(NamedTuple):
    """An order on the device."""

    order: Order
    words: int
    entries: int
    """Of all slots' rows, which the first round of a whole pool sums."""
    first_slots: DeviceArray
    rows: DeviceArray
    place_starts: DeviceArray
    places: DeviceArray


class CudaDevice:
    """The incidence and the weights, uploaded once. Threads may share it."""

    def __init__(self, gpu: Gpu, incidence: Csr, units: Int64s) -> None:
        self.gpu, self.incidence, self.points = gpu, incidence, len(units)
        self.point_words = -(-len(units) // WORD)
        self._lock = threading.Lock()
        self._columns: tuple[DeviceArray, ...] = ()
        self._slots: _Slots | None = None
        with gpu.working():
            self.rows = gpu.upload(*incidence)
            (self.units,) = gpu.upload(units)
            self._values = gpu.mirror(len(units), np.int64)
            self._sums = gpu.mirror(incidence.rows, np.int64)
        self._auditor = CudaAuditor(gpu, incidence, len(units), (*self.rows, self.units))

    def capacity(self, order: Order) -> int:
        """The most scenarios whose state fits the free memory, and whose round fits a launch."""
        with self.gpu.working():
            slots = self._for_rollouts(order)[1]
            words, free, work = slots.words, self.gpu.free_bytes(), self.gpu.launch_work()
        # Gains and covered bits. Per word: pool, stale bits, queue, key, and two for the message.
        each = 8 * len(order.rows) + 4 * self.point_words + 28 * words + 24
        if free < each:
            raise self.gpu.too_small(f"{free:,} bytes, and a scenario needs {each:,}")
        fitting = min(
            int(MEMORY_SHARE * free) // each, work * _ENTRIES_PER_WORK // (slots.entries + 1)
        )
        return max(1, min(fitting, _MOST_SCENARIOS, _MOST_CELLS // max(words, 1)))

    def batch(self, order: Order, scenarios: int) -> "CudaBatch":
        """Start rollouts with nothing covered and empty pools."""
        with self.gpu.working():
            return CudaBatch(self, *self._for_rollouts(order), scenarios)

    def row_sums(self, values: Int64s) -> Int64s:
        """For each candidate, the sum of the values of the demand points that it covers."""
        if len(values) != self.points:
            raise ValueError(f"{len(values)} values for {self.points} demand points")
        kernel, rows = self.gpu.kernels["row_sums"], self.incidence.rows
        with self._lock, self.gpu.working():
            (sent,) = self._values.send(values)
            kernel(kernel.blocks_for(rows), *self.rows, sent, self._sums.device, rows)
            return self._sums.fetch(rows)

    def audits(self, plans: Sequence[Finished]) -> list[Scan]:
        """Find the best key of every round of each plan."""
        return self._auditor(plans)

    def _for_rollouts(self, order: Order) -> tuple[tuple[DeviceArray, ...], _Slots]:
        """The transposed incidence and the latest order, which an audit or a bound never needs."""
        with self._lock:
            if not self._columns:
                columns = columns_of(self.incidence, self.points)
                self._columns = self.gpu.upload(*columns)
            if self._slots is None or self._slots.order is not order:
                words = Words.of(order)
                starts, slots = order.slots_of
                tables = words.first_slots, order.rows, starts.astype(np.int32), words.places[slots]
                entries = int(self.incidence.lengths()[order.rows].sum())
                self._slots = _Slots(order, len(words.groups), entries, *self.gpu.upload(*tables))
            return self._columns, self._slots


class CudaBatch:
    """Scenarios in lockstep. A round is one upload, three launches and one read-back for all."""

    def __init__(
        self, city: CudaDevice, columns: tuple[DeviceArray, ...], slots: _Slots, scenarios: int
    ) -> None:
        gpu, words, slot_count = city.gpu, slots.words, len(slots.order.rows)
        self._city, self._words = city, words
        covered = gpu.zeros(scenarios * city.point_words, np.uint32)
        pools, stale = (gpu.zeros(scenarios * words, np.uint32) for _ in range(2))
        word_keys = gpu.zeros(scenarios * words, np.int64)
        gains = gpu.empty(scenarios * slot_count, np.int64)
        queue, queued = gpu.empty(scenarios * words, np.int32), gpu.zeros(1, np.int32)
        self._message = gpu.mirror(scenarios * (2 * words + 4) + 2, np.int32)
        self._keys = gpu.mirror(scenarios, np.int64)

        state, sizes = (covered, pools, stale), (city.point_words, words)
        places = slots.place_starts, slots.places
        self._cover = (*city.rows, *columns, *places, *state, queue, queued, *sizes)
        fixed = (*city.rows, city.units, slots.first_slots, slots.rows)
        self._gains = (queue, queued, *fixed, *state, gains, word_keys, *sizes, slot_count)
        self._best = (word_keys, self._keys.device, queued, words)

    def best_keys(self, change: Change) -> Int64s:
        """Apply the change, and return the best key in each of its pools: 0 in an empty one."""
        gpu, count = self._city.gpu, len(change.scenarios)
        parts: list[Ints] = [change.scenarios, *change.sites, *change.words]
        parts.append(change.bits.view(np.int32))
        with gpu.working():
            if (size := sum(map(len, parts))) > len(self._message.host):
                self._message = gpu.mirror(size, np.int32)  # only locks can outgrow it
            message = self._message.send(*parts)
            gpu.kernels["cover"](count, *message, *self._cover)
            blocks = gpu.blocks_for_warps("pooled_gains", count * self._words)
            gpu.kernels["pooled_gains"](blocks, *self._gains)
            gpu.kernels["best_keys"](count, message[0], *self._best)
            return self._keys.fetch(count)
