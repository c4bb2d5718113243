"""The rule of "auto": a model of the seconds that a batch takes on the CPU and on a GPU.

Nothing here was measured on a GPU. The host's figures are rounded from timings on the frozen
instance, and the device's are modelled. `clipper doctor` measures what this rule estimates.
"""

import math
from typing import NamedTuple

from clipper_gpu.kernels.cuda.runtime import Paid

AUDIT = "audit"

IMPORT_SECONDS = 0.4
OPEN_SECONDS = 1.5
"""For CUDA's context, and for loading kernels that CuPy has compiled before."""
MARGIN = 1.5
"""The GPU must seem this much quicker, since its figures are the uncertain ones."""


class Costs(NamedTuple):
    """Of one kind of work, in seconds. All but `host` are per incidence entry."""

    cpu: float
    """For each solve or audit, on one thread."""
    host: float
    """What one thread of the host still does for each, beside a GPU."""
    device: float
    """For each, in a batch that fills the device."""
    latency: float
    """For a batch, however small."""
    upload: float
    """Once, for preparing the city's tables and copying them."""


_POOLED = Costs(cpu=0.6e-9, host=0.2e-3, device=0.03e-9, latency=3e-9, upload=20e-9)
_WHOLE = _POOLED._replace(cpu=0.4e-9)
COSTS = {
    "full": _WHOLE,
    "updated": _WHOLE,
    "fixed": _POOLED,
    "adaptive": _POOLED,
    AUDIT: Costs(cpu=1e-9, host=0.5e-3, device=0.07e-9, latency=0.1e-9, upload=1e-9),
}


def least_batch(work: str, entries: int, threads: int, paid: Paid) -> int | None:
    """The smallest batch for which "auto" takes the GPU, or None if it takes it for none.

    `work` is a greedy method, whose rollouts are resident, or `AUDIT`.
    """
    costs = COSTS[work]
    start = costs.latency * entries
    start += 0 if paid >= Paid.IMPORTED else IMPORT_SECONDS
    start += 0 if paid >= Paid.OPENED else OPEN_SECONDS
    start += 0 if paid >= Paid.UPLOADED else costs.upload * entries
    saved = costs.cpu * entries / threads - MARGIN * (costs.host + costs.device * entries)
    # One alone stays on the CPU: what it could gain is less than the model can tell.
    return max(2, math.ceil(MARGIN * start / saved)) if saved > 0 else None
