"""What every benchmark shares: the clock, the unit and the report against targets."""

import platform
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

import clipper_gpu as cg
from clipper_gpu.kernels.threads import thread_count


def seconds(work: Callable[..., object], *arguments: Any, **options: Any) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def median_seconds(work: Callable[[Any], object], inputs: Iterable[Any]) -> float:
    """The median wall time over the inputs. The first only warms up."""
    return statistics.median([seconds(work, item) for item in inputs][1:])


def product_seconds(city: cg.Instance) -> float:
    """The unit: one SciPy CSR matrix-vector product of the incidence, with no type conversion."""
    matrix = city.coverage.astype(np.float64)
    return median_seconds(matrix.dot, [city.weights.astype(np.float64)] * 16)


def hardware() -> str:
    """The processor and the threads in use."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {thread_count()} threads, Python {platform.python_version()}"


def verdict(value: float, *, most: float | None = None, least: float | None = None) -> str:
    """Whether a figure meets its target."""
    if most is not None:
        return f"at most {most:g}: {'met' if value <= most else 'MISSED'}"
    if least is not None:
        return f"at least {least:g}: {'met' if value >= least else 'MISSED'}"
    return ""
