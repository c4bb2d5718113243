"""Weights as 64-bit integers, so that no sum depends on its order."""

import math
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from clipper_gpu.kernels.arrays import Array, Int64s, Weights, to_host
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.keys import MOST_WEIGHT


class InUnits:
    """Something that counts weight in whole units: `scale` to a weight, `total_units` in all."""

    if TYPE_CHECKING:

        @property
        def scale(self) -> int: ...
        @property
        def total_units(self) -> int: ...

    @overload
    def weight_of(self, units: int) -> float: ...
    @overload
    def weight_of(self, units: Array) -> Weights: ...
    def weight_of(self, units: int | Array) -> float | Weights:
        """Turn whole units, one or an array, back into the user's weights."""
        return units if self.scale == 1 else units / float(self.scale)

    def percent_of(self, units: int) -> float:
        """Whole units as a percentage of all demand."""
        return 100 * units / self.total_units if self.total_units else 0.0


def scale_weights(weights: Any) -> tuple[Int64s, int]:
    """Return whole units and the power of ten by which the weights were multiplied.

    The scale is the smallest that makes every weight whole, or else the largest that keeps the
    total within `MOST_WEIGHT`. A positive weight never rounds to nothing.
    """
    try:
        values = np.asarray(to_host(weights))
        if values.dtype.kind == "c":
            raise TypeError("they are complex")
        precision = np.finfo(np.float32 if values.dtype == np.float32 else np.float64).eps
        values = values.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ClipperError(f"The weights must be numbers: {error}.") from error
    if values.ndim != 1:
        raise ClipperError(f"The weights must be a flat list, not of shape {values.shape}.")
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if len(bad):
        raise ClipperError(
            f"Weight {bad[0]} is {values[bad[0]]}. Weights must be finite and not negative."
        )
    if values.max(initial=0) > MOST_WEIGHT or (total := math.fsum(values)) > MOST_WEIGHT:
        raise ClipperError(
            f"The weights add up to more than {MOST_WEIGHT:,}, the most that is counted exactly. "
            "Divide them all by the same number."
        )

    def is_whole(scaled: Any) -> bool:
        return bool(np.all(np.abs(scaled - np.rint(scaled)) <= 2 * precision * scaled))

    scale = 1
    room = MOST_WEIGHT - len(values)  # each weight may round up by one unit
    while not is_whole(values * scale) and total * scale * 10 <= room and scale < 10**300:
        scale *= 10
    units = np.maximum(np.rint(values * float(scale)), values > 0).astype(np.int64)
    return units, scale
