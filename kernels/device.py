"""What the host loop asks of the place where gains are computed, be it NumPy or a GPU."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from clipper_gpu.kernels.arrays import Int32s, Int64s
from clipper_gpu.kernels.problem import Timeline


class Change(NamedTuple):
    """What has happened to one scenario since its last round."""

    sites: Int32s
    """New sites, whose demand is now covered."""
    rows: Int32s
    """Distinct candidates that entered, left or moved in the pool."""
    ties: Int32s
    """Their new ties: 0 for those that left."""


class Batch(Protocol):
    """Scenarios that advance in lockstep."""

    def best_keys(self, changes: Mapping[int, Change]) -> dict[int, int]:
        """Apply each scenario's change, and return the best key in its pool: 0 if it is empty."""


class Device(Protocol):
    """Holds one city's incidence and weights."""

    def capacity(self) -> int:
        """The most scenarios in one batch."""

    def batch(self, scenarios: int) -> Batch:
        """Start rollouts with nothing covered and empty pools."""

    def row_sums(self, values: Int64s) -> Int64s:
        """For each candidate, the sum of the values of the demand points that it covers."""

    def step_maxima(self, timeline: Timeline) -> Int64s:
        """For each round, the best key among the gain steps that end in it."""
