"""Cleaning and counting, written once against the interface that pandas and cuDF share.

Only comparisons and integer sums happen here, which no engine rounds. No null is left in a
column that is compared: pandas would answer False for it, and cuDF null.
"""

import importlib
import logging
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int32s, Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.trips.formats.table import Series
from clipper_gpu.prep.trips.options import Filters
from clipper_gpu.prep.trips.outcomes import Reason

Library = Any
"""The module `pandas` or `cudf`."""
Result = TypeVar("Result")

_OTHERWISE = "Use --engine pandas, which gives the same counts."
_log = logging.getLogger(__name__)

_EPOCH_ORDINAL = 719_163
_EPOCH_WEEKDAY = 3


class Region(NamedTuple):
    """A box around the city, in the coordinates of a table."""

    west: float
    south: float
    east: float
    north: float
    in_degrees: bool


class Endpoints(NamedTuple):
    """One end of some trips. NaN is unknown."""

    x: Floats
    y: Floats
    weight: Floats
    clock: Floats | None


class Engine:
    """Runs each step on cuDF if that is wanted and works, and otherwise on pandas.

    A step changes nothing outside itself, so one that cuDF fails can be done again by pandas.
    """

    def __init__(self, name: str) -> None:
        self._insists = name == "cudf"
        self._cudf: Library = None
        if name == "pandas":
            return
        try:
            cudf = importlib.import_module("cudf")
            int(cudf.Series([1]).sum())
        except Exception as error:  # without a driver or device, each release raises its own kind
            if self._insists:
                raise ClipperError(
                    f"cuDF cannot run here ({_gist(error)}). It needs an NVIDIA GPU and the cuDF "
                    f"extra. {_OTHERWISE}"
                ) from error
        else:
            _log.info("Counting trips with cuDF")
            self._cudf = cudf

    def run(self, step: Callable[[Library], Result]) -> Result:
        """Do one step. Once cuDF has failed, "auto" leaves it aside for the rest."""
        if (cudf := self._cudf) is not None:
            try:
                return step(cudf)
            except Exception as error:  # libcudf's errors arrive as nearly any built-in kind
                what = "ran out of memory" if isinstance(error, MemoryError) else "failed"
                cause = f"cuDF {what} while counting trips ({_gist(error)})."
                if self._insists:
                    raise ClipperError(f"{cause} {_OTHERWISE}") from error
                if self._cudf is not None:
                    self._cudf = None
                    _log.info("%s Counting the rest with pandas.", cause)
        return step(importlib.import_module("pandas"))


def _gist(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def clean(engine: Engine, ends: Endpoints, region: Region, filters: Filters | None) -> Int32s:
    """Give each endpoint the first reason that applies to it, or 0 if it is ready to snap."""
    return engine.run(lambda library: _clean(library, ends, region, filters))


def _clean(library: Library, ends: Endpoints, region: Region, filters: Filters | None) -> Int32s:
    frame = library.DataFrame({"x": ends.x, "y": ends.y, "weight": ends.weight})
    (x, no_x), (y, no_y), (weight, no_weight) = (_filled(frame[c]) for c in ("x", "y", "weight"))
    limit_x, limit_y = (180.0, 90.0) if region.in_degrees else (1e9, 1e9)
    faults = {
        **(_untimely(library, ends.clock, filters) if filters and ends.clock is not None else {}),
        Reason.MISSING_COORDINATES: no_x | no_y,
        Reason.ZERO_COORDINATES: (x == 0.0) & (y == 0.0),
        Reason.SWAPPED_COORDINATES: _inside(y, x, region) & ~_inside(x, y, region),
        Reason.OUT_OF_RANGE: (x.abs() > limit_x) | (y.abs() > limit_y),
        Reason.BAD_WEIGHT: no_weight | (weight < 0.0) | (weight == np.inf),
    }
    outcome = library.Series(np.zeros(len(frame), np.int32))
    for reason, applies in reversed(faults.items()):
        if applies.any():
            outcome = outcome.mask(applies, np.int32(reason))
    return np.array(outcome.to_numpy(), np.int32)


def _filled(series: Series) -> tuple[Series, Series]:
    """The series with 0 where it is unknown, and where that is. Both calls take NaN for null."""
    return series.fillna(0.0), series.isna()


def _inside(x: Series, y: Series, region: Region) -> Series:
    return (x >= region.west) & (x <= region.east) & (y >= region.south) & (y <= region.north)


def _untimely(library: Library, clock: Floats, filters: Filters) -> dict[Reason, Series]:
    seconds, missing = _filled(library.Series(clock))
    hour = seconds.astype("int64") // 3600
    day = hour // 24
    outside = missing
    if filters.since:
        outside = outside | (day < filters.since.toordinal() - _EPOCH_ORDINAL)
    if filters.until:
        outside = outside | (day > filters.until.toordinal() - _EPOCH_ORDINAL)
    if filters.weekdays:
        outside = outside | ~((day + _EPOCH_WEEKDAY) % 7).isin(list(filters.weekdays))
    if filters.hours:
        outside = outside | ~(hour % 24).isin(list(filters.hours))
    return {Reason.MISSING_TIME: missing, Reason.FILTERED_OUT: outside}


def sum_by(engine: Engine, keys: Int32s, amounts: Int64s) -> tuple[Int32s, Int64s]:
    """The distinct keys, in no set order, and each row of `amounts` summed for each of them."""
    parts = {f"part{number}": row for number, row in enumerate(amounts)}

    def step(library: Library) -> tuple[Int32s, Int64s]:
        frame = library.DataFrame({"key": keys, **parts})
        sums = frame.groupby("key", sort=False).sum().reset_index()
        return sums["key"].to_numpy(), np.stack([sums[part].to_numpy() for part in parts])

    return engine.run(step)
