"""What this machine can run: each back end is found, checked against `numpy`, and timed."""

import logging
import math
import platform
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import clipper_gpu.release
from clipper_gpu.doctor import timings
from clipper_gpu.doctor.self_tests import PROBES, generated_city
from clipper_gpu.kernels.cuda import runtime as gpu
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.threads import thread_count
from clipper_gpu.model.instance import Instance
from clipper_gpu.prep.files.documents import Json
from clipper_gpu.solvers.auto import AUDIT, least_batch

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "highspy", "dask")
_GPU_PACKAGES = ("cupy", "cupy-cuda12x", "cupy-cuda13x", "cudf", "cudf-cu12", "cudf-cu13")
_LARGE_SIDE = 350
"""It gives 5 million entries, as a real city has. On a small one no GPU could win."""
_BATCHES = {"solve_many": "full", "audit_many": AUDIT}
"""The calls that are timed, and the work that each is to the rule of "auto"."""

_log = logging.getLogger(__name__)


@dataclass
class Trial:
    """How one back end fared."""

    failed: list[str] = field(default_factory=list)
    """The probes in which it differs from `numpy`, or the error that stopped it."""
    seconds: dict[str, float] = field(default_factory=dict)
    """For "solve", "audit" and, except on `numpy`, for each one of the largest batches."""
    batches: dict[str, timings.Seconds] = field(default_factory=dict)
    upload: float | None = None


def examine(city: Instance | None = None) -> dict[str, Any]:
    """Describe the machine and try its back ends, on a generated city or the given one."""
    found = _gpu_facts()
    # A stand-in for CuPy is checked like a GPU, but its time says nothing of one.
    racing = bool(found["usable"] and found["hardware"])
    subject = city or (generated_city(_LARGE_SIDE) if racing else generated_city())
    _log.info("Working out the reference results with numpy")
    expected = {name: probe(subject, "numpy") for name, probe in PROBES.items()}
    trials = {"numpy": Trial(seconds=timings.time_single(subject, "numpy"))}
    for backend in ("cpu", "cuda") if found["usable"] else ("cpu",):
        _log.info("Trying %s", backend)
        trials[backend] = _trial(subject, backend, expected, racing=racing)
    modelled = {call: _modelled(subject, work) for call, work in _BATCHES.items()}
    takes_gpu = {
        call: found["usable"] and (sizes["cold"] or math.inf) <= timings.SIZES[-1]
        for call, sizes in modelled.items()
    }
    return {
        "ok": not any(trial.failed for trial in trials.values()),
        "version": clipper_gpu.release.VERSION,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "processor": _processor(),
        "threads": thread_count(),
        "packages": _versions(*_PACKAGES, *_GPU_PACKAGES),
        "gpu": found,
        "cudf": _cudf_facts(),
        "city": {
            "generated": city is None,
            "candidates": len(subject.ids),
            "entries": len(subject.incidence.indices),
        },
        "scenarios": timings.SIZES[-1],
        "backends": {name: vars(trial) for name, trial in trials.items()},
        "auto": {"solve": "cpu"}
        | {call: "cuda" if it else "cpu" for call, it in takes_gpu.items()},
        "crossover": {"modelled": modelled, "measured": _measured(trials, found)},
    }


def _modelled(city: Instance, work: str) -> dict[str, int | None]:
    """The rule of "auto" in a new process, and once the city is on the device."""
    states = {"cold": gpu.Paid.NOTHING, "warm": gpu.Paid.UPLOADED}
    entries, threads = len(city.incidence.indices), thread_count()
    return {name: least_batch(work, entries, threads, paid) for name, paid in states.items()}


def _measured(
    trials: dict[str, Trial], found: dict[str, Any]
) -> dict[str, dict[str, int | None]] | None:
    """The same from this machine's timings, if it has a GPU and both back ends are sound."""
    cpu, cuda = trials["cpu"], trials.get("cuda")
    if cuda is None or cuda.upload is None or not cpu.batches:
        return None
    starts = {"cold": sum(found["start_seconds"].values()) + cuda.upload, "warm": 0}
    return {
        call: {
            name: timings.crossover(cpu.batches[call], cuda.batches[call], start)
            for name, start in starts.items()
        }
        for call in _BATCHES
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _versions(*names: str) -> dict[str, str]:
    versions = {}
    for name in names:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


def _gpu_facts() -> dict[str, Json]:
    try:
        start = {"import": timings.seconds_of(gpu.import_cupy)}
        start["open"] = timings.seconds_of(gpu.open_gpu)
        found = gpu.open_gpu()
        with found.working():
            free, runtime = found.free_bytes(), found.cupy.cuda.runtime
            driver = gpu.version_text(runtime.driverGetVersion())
    except gpu.GpuError as error:
        reason = error.reason if gpu.has_driver() else gpu.NO_DRIVER
        return {"usable": False, "reason": reason}
    return {
        "usable": True,
        "hardware": found.is_hardware,
        "start_seconds": dict(start) if found.is_hardware else {},
        "name": found.name,
        "capability": found.capability,
        "driver": driver,
        "free_bytes": free,
        "total_bytes": found.total_bytes,
    }


def _cudf_facts() -> dict[str, Json]:
    if not _versions(*(name for name in _GPU_PACKAGES if name.startswith("cudf"))):
        return {"usable": False, "reason": "It is not installed. pandas gives the same counts."}
    from clipper_gpu.prep.trips.dataframe_engine import Engine

    try:
        Engine("cudf")
    except ClipperError as error:
        return {"usable": False, "reason": str(error)}
    return {"usable": True}


def _trial(city: Instance, backend: str, expected: dict[str, object], *, racing: bool) -> Trial:
    """With `racing`, there is a GPU to time against the CPU."""
    try:
        upload = timings.time_upload(city) if racing and backend == "cuda" else None
        failed = [name for name, probe in PROBES.items() if probe(city, backend) != expected[name]]
        if failed or (backend == "cuda" and not racing):
            return Trial(failed)
        batches, most = timings.time_batches(city, backend, thorough=racing), timings.SIZES[-1]
        each = {call: seconds[most] / most for call, seconds in batches.items()}
        return Trial([], timings.time_single(city, backend) | each, batches, upload)
    except Exception as error:  # wrong keys from a faulty device can break anything downstream
        return Trial([f"{type(error).__name__}: {error}"])
