"""Where the work runs. Every back end gives the same result, bit for bit."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.cuda import runtime as gpu
from clipper_gpu.kernels.device import Device
from clipper_gpu.kernels.listed import ListedJob
from clipper_gpu.kernels.numpy_backend import NumpyDevice
from clipper_gpu.kernels.problem import Job, Trace
from clipper_gpu.kernels.threads import thread_count
from clipper_gpu.kernels.timeline import Finished, Scan
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.values import one_of
from clipper_gpu.solvers.auto import least_batch
from clipper_gpu.solvers.greedy import lockstep
from clipper_gpu.solvers.greedy.ranking import singleton_units

if TYPE_CHECKING:
    from clipper_gpu.kernels.cpu.tiles import Tiles
    from clipper_gpu.kernels.cuda.resident import ResidentRollouts

BACKENDS = ("auto", "cpu", "cuda", "numpy")

BATCH_ROWS = 1024
"""The most rows of a sweep that go to a device together: a full launch of resident rollouts."""


class Backend(Protocol):
    """One city on one back end."""

    @property
    def name(self) -> str: ...

    def rollouts(self, jobs: Sequence[Job]) -> list[Trace]:
        """Run each job to its stop."""

    def row_sums(self, values: Int64s) -> Int64s:
        """For each candidate, the sum of the values of the demand points that it covers."""

    def audits(self, plans: Sequence[Finished]) -> list[Scan]:
        """Find the best key of every round of each plan. Each has at least one round."""


def choose_backend(
    city: Instance, name: str, *, scenarios: int = 1, method: str = "full"
) -> Backend:
    """The back end of that name, or for "auto" the one that suits so many solves, or audits."""
    if one_of(name, BACKENDS, "backend") == "numpy":
        return HostLoop("numpy", city, _numpy_device(city))
    if name == "cuda":
        return _on_gpu(city)
    if name == "auto" and suits_gpu(city, scenarios, method):
        try:
            return _on_gpu(city)
        except gpu.GpuError as error:
            note_fallback(error)
    return Compiled("cpu", city)


def snapping_backend(name: str) -> str:
    """The back end that snaps endpoints. A missing GPU shows here, before any file is read."""
    if one_of(name, BACKENDS, "backend") == "cuda":
        gpu.open_gpu()
    # Reading trips takes longer than snapping them, so a GPU would not repay loading CuPy.
    return "cpu" if name == "auto" else name


def suits_gpu(city: Instance, count: int, work: str) -> bool:
    """Whether "auto" would try a GPU now. `work` is a greedy method, or `auto.AUDIT`."""
    if count < 2 or not gpu.has_driver():
        return False
    paid = gpu.paid(_uploaded_to(city))
    least = least_batch(work, len(city.incidence.indices), thread_count(), paid)
    return least is not None and count >= least


def note_fallback(error: gpu.GpuError) -> None:
    """Say why "auto" leaves the GPU aside. Each plan records the back end that made it."""
    logging.getLogger(__name__).info("Working on the CPU. %s", error.reason)


@per_city
def _numpy_device(city: Instance) -> Device:
    return NumpyDevice(city.incidence, city.units)


def _on_gpu(city: Instance) -> Backend:
    from clipper_gpu.kernels.cuda.device import CudaDevice
    from clipper_gpu.kernels.cuda.resident import ResidentRollouts

    def upload() -> tuple[CudaDevice, ResidentRollouts]:
        device = CudaDevice(found, city.incidence, city.units)
        return device, ResidentRollouts(device)

    found = gpu.open_gpu()
    backend = Cuda("cuda", city, *city.derived(found, upload))
    _uploaded_to(city).add(found)
    return backend


@per_city
def _uploaded_to(city: Instance) -> set[gpu.Gpu]:
    return set()


def roll_out(backend: Backend, jobs: Sequence[Job | ListedJob]) -> list[Trace]:
    """Run each job to its stop. Only `Cuda` takes listed ones, and it takes a mixture too."""
    stated = iter(backend.rollouts([job for job in jobs if isinstance(job, Job)]))
    if not isinstance(backend, Cuda):
        return list(stated)
    listed = iter(backend.resident_rollouts([job for job in jobs if isinstance(job, ListedJob)]))
    return [next(stated if isinstance(job, Job) else listed) for job in jobs]


@per_city
def tiles_of(city: Instance) -> "Tiles":
    """The city as the compiled rollout reads it."""
    from clipper_gpu.kernels.cpu.tiles import build_tiles

    return build_tiles(city.incidence, city.units, singleton_units(city))


@per_city
def _row_totals(city: Instance) -> Int64s:
    from clipper_gpu.kernels.cpu.audit import row_totals

    return row_totals(city.incidence, city.units)


@dataclass(frozen=True)
class Compiled:
    """The whole rollout in Numba."""

    name: str
    city: Instance

    def rollouts(self, jobs: Sequence[Job]) -> list[Trace]:
        from clipper_gpu.kernels.cpu.greedy.rollout import rollout

        return [rollout(tiles_of(self.city), job) for job in jobs]

    def row_sums(self, values: Int64s) -> Int64s:
        from clipper_gpu.kernels.cpu.tiles import row_sums

        return row_sums(tiles_of(self.city), values)

    def audits(self, plans: Sequence[Finished]) -> list[Scan]:
        from clipper_gpu.kernels.cpu.audit import audits

        return audits(self.city.incidence, self.city.units, _row_totals(self.city), plans)


@dataclass(frozen=True)
class HostLoop:
    """The host loop, with gains from NumPy or from a GPU."""

    name: str
    city: Instance
    device: Device

    def rollouts(self, jobs: Sequence[Job]) -> list[Trace]:
        return lockstep.rollouts(self.city, self.device, jobs)

    def row_sums(self, values: Int64s) -> Int64s:
        return self.device.row_sums(values)

    def audits(self, plans: Sequence[Finished]) -> list[Scan]:
        return self.device.audits(plans)


@dataclass(frozen=True)
class Cuda(HostLoop):
    """A GPU, in its two modes: stepped by the host loop, or with whole rollouts resident."""

    resident: "ResidentRollouts"

    def rollouts(self, jobs: Sequence[Job]) -> list[Trace]:
        return [trace._replace(gpu_mode="stepped") for trace in super().rollouts(jobs)]

    def resident_rollouts(self, jobs: Sequence[ListedJob]) -> list[Trace]:
        """The same traces, with the rules applied on the device."""
        return self.resident.run(jobs, tiles_of(self.city).lanes) if jobs else []
