"""From the coordinates of a table to the nearest candidate."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyproj

from clipper_gpu.kernels.arrays import Floats, Int32s, Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files import column_names
from clipper_gpu.prep.trips import values
from clipper_gpu.prep.trips.columns import Place
from clipper_gpu.prep.trips.dataframe_engine import Region
from clipper_gpu.prep.trips.formats.table import Table
from clipper_gpu.prep.trips.outcomes import Reason

DEGREES = "EPSG:4326"
_NEAR = 2_000.0
"""Metres around the candidates within which an exchanged pair of coordinates shows a swap."""
_HOPELESS = 100_000.0
"""Metres around the candidates beyond which a point is too far without asking."""


class Target(NamedTuple):
    """The candidates at which endpoints are counted.

    Attributes
    ----------
    crs
        Their metric CRS, such as "EPSG:32632".
    bounds
        Their least x, least y, greatest x and greatest y, in metres.
    snap
        Maps millimetres of shape (k, 2) to rows of candidates, or -1 where none is near enough.
        It is called from several threads.
    candidates
        Their number.
    grid
        Their spacing in metres.
    """

    crs: str
    bounds: tuple[float, float, float, float]
    snap: Callable[[Int64s], Int32s]
    candidates: int
    grid: float


class Projection:
    """Takes points in one CRS to their candidates."""

    def __init__(self, crs: pyproj.CRS, target: Target) -> None:
        self._target = target
        self._transformer, self.region = _route(crs, target.crs, tuple(target.bounds))

    def snap(self, x: Floats, y: Floats) -> Int32s:
        """The nearest candidate of each point, or `Reason.TOO_FAR`."""
        rows = np.full(len(x), Reason.TOO_FAR, np.int32)
        # pyproj takes an array of one element for a scalar.
        x, y = map(
            np.asarray, self._transformer.transform(*((x, y) if len(x) > 1 else ([*x], [*y])))
        )
        west, south, east, north = _widen(self._target.bounds, _HOPELESS)
        near = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        if near.any():
            millimetres = np.rint(np.column_stack([x[near], y[near]]) * 1000).astype(np.int64)
            rows[near] = self._target.snap(millimetres)
        return rows


def crs_of(table: Table, place: Place, told: str | None) -> pyproj.CRS:
    """What the column states; else what the user said; else that of the layer; else degrees."""
    for column, crs in table.crs.items():
        if crs is not None and f"{place[0]}.".startswith(f"{column}."):
            return parse_crs(crs, f"The CRS of {table.name}")
    first = values.texts(table.sample[place[0]]).drop_null()
    if marked := first.filter(values.matches(first, r"^SRID=[1-9]")).to_pylist():
        return parse_crs("EPSG:" + marked[0][5:].partition(";")[0], f"The SRID in {table.name}")
    stated = told or next((crs for crs in table.crs.values() if crs is not None), DEGREES)
    crs = parse_crs(stated, "--trips-crs" if told else f"The CRS of {table.name}")
    if (
        crs.is_projected
        and place[1:]
        and (column_names.meaning(place[0]).kind == "lon" or not told)
    ):
        # Degrees stay degrees when they come along with projected files or geometry.
        sample = np.abs(values.numbers(table.sample[place[0]]))
        if np.sum((sample > 0) & (sample <= 180)) > np.sum(sample > 180):
            return pyproj.CRS(DEGREES)
    return crs


def parse_crs(stated: object, what: str) -> pyproj.CRS:
    """A CRS that has a place on the map."""
    try:
        crs = pyproj.CRS.from_user_input(stated)
        if crs.is_geographic or crs.is_projected:
            return crs
    except pyproj.exceptions.CRSError:
        pass
    raise ClipperError(
        f"{what} is {str(stated)[:80]!r}, which is no known CRS of maps. "
        "It must be one such as EPSG:4326 (degrees) or EPSG:25832."
    )


@lru_cache(maxsize=16)
def _route(
    source: pyproj.CRS, target: str, bounds: tuple[float, ...]
) -> tuple[pyproj.Transformer, Region]:
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        back = pyproj.Transformer.from_crs(target, source, always_xy=True)
        box = back.transform_bounds(*_widen(bounds, _NEAR))
    except pyproj.exceptions.ProjError as error:
        raise ClipperError(
            f"Trips in the CRS {source.name!r} cannot lie in this city ({error}). "
            "Check their CRS and --trips-crs."
        ) from error
    return transformer, Region(*box, source.is_geographic)


def _widen(bounds: tuple[float, ...], margin: float) -> tuple[float, float, float, float]:
    return bounds[0] - margin, bounds[1] - margin, bounds[2] + margin, bounds[3] + margin
