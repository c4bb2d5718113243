"""What this machine can run: each back end is found, checked against `numpy`, and timed."""

import logging
import platform
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import clipper_gpu.release
from clipper_gpu.doctor.self_tests import PROBES, generated_city, policies
from clipper_gpu.kernels.cuda import runtime as gpu
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.threads import thread_count
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.prep.files.documents import Json
from clipper_gpu.solvers.audit import audit
from clipper_gpu.solvers.backends import LOCKSTEP_SCENARIOS, suits_lockstep
from clipper_gpu.solvers.solve import solve, solve_many

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "highspy", "dask")
_GPU_PACKAGES = ("cupy", "cupy-cuda12x", "cupy-cuda13x", "cudf", "cudf-cu12", "cudf-cu13")

_log = logging.getLogger(__name__)


@dataclass
class Trial:
    """How one back end fared."""

    failed: list[str] = field(default_factory=list)
    """The probes in which it differs from `numpy`, or the error that stopped it."""
    seconds: dict[str, float] = field(default_factory=dict)
    """For "solve", "audit" and, except on `numpy`, "solve_many" per scenario."""


def examine(city: Instance | None = None) -> dict[str, Any]:
    """Describe the machine and try its back ends, on a generated city or the given one."""
    subject = generated_city() if city is None else city
    found = _gpu_facts()
    _log.info("Working out the reference results with numpy")
    expected = {name: probe(subject, "numpy") for name, probe in PROBES.items()}
    trials = {"numpy": Trial(seconds=_timings(subject, "numpy"))}
    for backend in ("cpu", "cuda") if found["usable"] else ("cpu",):
        _log.info("Checking and timing %s", backend)
        trials[backend] = _trial(subject, backend, expected)
    in_lockstep = found["usable"] and suits_lockstep(subject, LOCKSTEP_SCENARIOS, "full")
    return {
        "ok": not any(trial.failed for trial in trials.values()),
        "version": clipper_gpu.release.VERSION,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "threads": thread_count(),
        "packages": _versions(*_PACKAGES, *_GPU_PACKAGES),
        "gpu": found,
        "cudf": _cudf_facts(),
        "city": {
            "generated": city is None,
            "candidates": len(subject.ids),
            "entries": len(subject.incidence.indices),
        },
        "scenarios": LOCKSTEP_SCENARIOS,
        "backends": {name: vars(trial) for name, trial in trials.items()},
        "auto": {"solve": "cpu", "solve_many": "cuda" if in_lockstep else "cpu"},
    }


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
        found = gpu.open_gpu()
        with found.working():
            free, runtime = found.free_bytes(), found.cupy.cuda.runtime
            driver = gpu.version_text(runtime.driverGetVersion())
    except gpu.GpuError as error:
        reason = error.reason if gpu.has_driver() else gpu.NO_DRIVER
        return {"usable": False, "reason": reason}
    return {
        "usable": True,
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


def _trial(city: Instance, backend: str, expected: dict[str, object]) -> Trial:
    try:
        failed = [name for name, probe in PROBES.items() if probe(city, backend) != expected[name]]
        return Trial(failed, {} if failed else _timings(city, backend))
    except Exception as error:  # wrong keys from a faulty device can break anything downstream
        return Trial([f"{type(error).__name__}: {error}"])


def _timings(city: Instance, backend: str) -> dict[str, float]:
    """The probes ran first, so that compiling and uploading are over."""
    policy = Scenario(max(1, min(600, len(city.ids) // 100)), "balanced")
    repeats = 1 if backend == "numpy" else 3
    plan = solve(city, policy, backend="cpu" if backend == "cuda" else backend)
    seconds = {
        "solve": _least(lambda: solve(city, policy, backend=backend), repeats),
        "audit": _least(lambda: audit(city, plan, backend), repeats),
    }
    if backend != "numpy":
        many = policies(city, policy, LOCKSTEP_SCENARIOS)
        seconds["solve_many"] = _least(lambda: solve_many(city, many, backend=backend)) / len(many)
    return seconds


def _least(work: Callable[[], object], repeats: int = 1) -> float:
    taken = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        taken.append(time.perf_counter() - start)
    return min(taken)
