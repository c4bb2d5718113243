"""Resident rollouts: the device applies the rules, and one launch serves a batch of scenarios."""

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Distances, Int32s, Int64s
from clipper_gpu.kernels.cuda.device import CudaDevice
from clipper_gpu.kernels.cuda.resident_batch import (
    REPORT,
    Layout,
    Message,
    Sizes,
    all_finished,
    exchanged_bytes,
)
from clipper_gpu.kernels.cuda.resident_tables import Columns, OrderTables, by_position
from clipper_gpu.kernels.cuda.runtime import MEMORY_SHARE, DeviceArray
from clipper_gpu.kernels.listed import Listed, ListedJob, Spacing
from clipper_gpu.kernels.problem import Order, Pooling, Trace

MOST_SCENARIOS = 1024
"""In a batch. So many fill any device, and more would only hold more memory."""
_MOST_EXCHANGED = 2**28
"""Bytes of a batch's message and results. They are pinned, and their offsets have 32 bits."""
_BLOCK_WORK = 2**21
"""The most of `Gpu.launch_work` for one block. It stops after the round in which it has spent its
share, and the host, which then hears Ctrl-C, launches again."""

_NO_SPACING = Spacing(0, Distances(Csr.from_lists([]), np.empty(0, np.int32)), on_streets=False)


class _City(NamedTuple):
    """The kernel's `City` on the device, and what the host must know of it."""

    arguments: tuple[DeviceArray | int, ...]
    positions: Int32s
    sizes: Sizes
    longest_round: int


class ResidentRollouts:
    """A city's tables for the kernel `rollout`, uploaded on first use. Threads may share it."""

    def __init__(self, device: CudaDevice) -> None:
        self._device, self._gpu = device, device.gpu
        self._lock = threading.Lock()
        self._city: _City | None = None
        self._order: tuple[Order, tuple[DeviceArray | int, ...]] | None = None
        self._distances: dict[int, tuple[Distances, tuple[DeviceArray, ...]]] = {}

    def run(self, jobs: Sequence[ListedJob], positions: Int32s) -> list[Trace]:
        """Run each job to its stop, in as few batches as the memory allows.

        `positions` has each candidate's place in an order that keeps neighbours together.
        """
        traces: dict[int, Trace] = {}
        with self._gpu.working():
            with self._lock:
                city = self._city = self._city or self._upload_city(jobs[0], positions)
            for spacing, places in _alike(jobs):
                alike = [jobs[place] for place in places]
                traces.update(zip(places, self._run_alike(city, alike, spacing), strict=True))
        return [traces[place] for place in range(len(jobs))]

    def _run_alike(self, city: _City, jobs: list[ListedJob], spacing: Spacing) -> Iterator[Trace]:
        with self._lock:
            tables = (*city.arguments, *self._order_on_device(jobs[0].order, city.positions))
            tables += self._distances_on_device(spacing)
        waiting = [job.constraints for job in jobs]
        sizes = city.sizes._replace(
            class_entries=max(len(rules.classes.indices) for rules in waiting),
            street_nodes=spacing.near.pairs.rows if spacing.on_streets else 0,
        )
        while waiting:
            count = self._fitting(waiting, sizes, city.longest_round)
            yield from self._run_batch(waiting[:count], sizes, tables, jobs[0].pooling)
            del waiting[:count]

    def _fitting(self, waiting: list[Listed], sizes: Sizes, longest_round: int) -> int:
        """How many of these fit the free memory, and can each play a round within one launch."""
        round_work = 1 + longest_round + sizes.street_nodes
        most = max(1, min(MOST_SCENARIOS, self._gpu.launch_work() // round_work))
        exchanged = np.cumsum([exchanged_bytes(rules, sizes) for rules in waiting[:most]])
        needed = exchanged + 8 * Layout.of(sizes).starts[-1] * np.arange(1, len(exchanged) + 1)
        if (free := self._gpu.free_bytes()) < needed[0]:
            raise self._gpu.too_small(f"{free:,} bytes, and a scenario needs {needed[0]:,}")
        fits = (needed <= MEMORY_SHARE * free) & (exchanged <= _MOST_EXCHANGED)
        return max(1, int(fits.sum()))

    def _run_batch(
        self,
        batch: list[Listed],
        sizes: Sizes,
        tables: tuple[DeviceArray | int, ...],
        pooling: Pooling,
    ) -> list[Trace]:
        gpu, count, layout = self._gpu, len(batch), Layout.of(sizes)
        message = Message(batch, sizes)
        sent = gpu.mirror(sum(map(len, message.parts)), np.int32)
        results = gpu.mirror(message.result_cells, np.int64)
        starts = gpu.mirror(len(layout.starts), np.int64)
        states = gpu.zeros(count * layout.starts[-1], np.int64)
        sent.send(*message.parts)
        allowance = min(gpu.launch_work() // count, _BLOCK_WORK)
        memory = (*starts.send(np.array(layout.starts)), layout.shared, states, results.device)
        arguments = (*tables, *map(int, pooling), sent.device, *memory)

        def launch(cells: int) -> Int64s:
            gpu.kernels["rollout"](count, *arguments, allowance)
            return results.look(cells)

        reports = len(REPORT) * count
        if not all_finished(launch(message.result_cells)[:reports]):
            while not all_finished(launch(reports)):
                pass
            results.look(message.result_cells)
        return message.traces(results.host)

    def _upload_city(self, job: ListedJob, positions: Int32s) -> _City:
        device, order = self._device, job.order
        accounts, members, limits = job.constraints.at_most
        columns = Columns.of(device.incidence, device.points, positions)
        wide = int(order.singleton.max(initial=0)) >= 2**31
        by_row = by_position(order.singleton, positions), positions, accounts, *members
        arrays = (*self._gpu.upload(*columns.lists), device.units, *self._gpu.upload(*by_row))
        sizes = Sizes(len(positions), device.points, len(order.starts) - 1, len(limits), wide)
        arguments = (*device.rows, *arrays, sizes.candidates, sizes.accounts, int(wide))
        return _City(arguments, positions, sizes, columns.longest_round)

    def _order_on_device(self, order: Order, positions: Int32s) -> tuple[DeviceArray | int, ...]:
        """Only the latest is kept."""
        if self._order is None or self._order[0] is not order:
            tables = self._gpu.upload(*OrderTables.of(order, positions))
            self._order = order, (*tables, len(order.starts) - 1)
        return self._order[1]

    def _distances_on_device(self, spacing: Spacing) -> tuple[DeviceArray | int, ...]:
        """All are kept: a city has its table and its streets, whatever the spacing."""
        near = spacing.near
        if id(near) not in self._distances:
            self._distances[id(near)] = near, self._gpu.upload(*near.pairs, near.millimetres)
        return (*self._distances[id(near)][1], near.pairs.rows, int(spacing.on_streets))


def _alike(jobs: Sequence[ListedJob]) -> list[tuple[Spacing, list[int]]]:
    """The places of the jobs that can share a launch, and the distances that they read."""
    spacings = [job.constraints.spacing for job in jobs]
    # A job without a spacing can join those that read a table, which costs it nothing.
    otherwise = next((one for one in spacings if one and not one.on_streets), _NO_SPACING)
    groups: dict[object, tuple[Spacing, list[int]]] = {}
    for place, (job, own) in enumerate(zip(jobs, spacings, strict=True)):
        spacing = own or otherwise
        key = id(job.order), job.pooling, id(spacing.near)
        groups.setdefault(key, (spacing, []))[1].append(place)
    return list(groups.values())
