"""The rules as the lists that state them: the form that resident rollouts upload.

Unlike `Constraints`, it holds nothing of its own that is as long as the city has candidates.
"""

from typing import NamedTuple

from clipper_gpu.kernels.arrays import Bools, Csr, Distances, Int32s
from clipper_gpu.kernels.constraints import GroupLimits
from clipper_gpu.kernels.problem import Order, Pooling


class Spacing(NamedTuple):
    """No two sites closer than a walk of so many millimetres."""

    millimetres: int
    near: Distances
    """Every pair that is closer, or else a street graph whose first nodes are the candidates."""
    on_streets: bool


class Listed(NamedTuple):
    """A new site may stand on a candidate of an active group that no list holds against it."""

    rounds: int
    fixed: Int32s
    barred: Int32s
    active: Bools
    classes: Csr
    spacing: Spacing | None
    at_most: GroupLimits


class ListedJob(NamedTuple):
    """One resident rollout."""

    order: Order
    constraints: Listed
    pooling: Pooling
