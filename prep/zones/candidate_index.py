"""The candidates as geometry sees them: which lie in a zone, and which is nearest to a station."""

from functools import cached_property

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Floats, Int32s, Int64s
from clipper_gpu.prep.layers import reproject
from clipper_gpu.prep.layers.layer import LONLAT, Geometries, Layer

_ON_THE_LINE = 0.001  # metres: the unit of all lengths, and above every error of projection
_NEAR_DEGREES = 0.5


class Candidates:
    """Positions in a metric CRS, with the longitudes and latitudes that are published for them."""

    def __init__(self, crs: str, millimetres: Int64s, lonlat: Floats) -> None:
        self.crs, self.xy, self._lonlat = crs, millimetres / 1000, lonlat
        (west, south), (east, north) = lonlat.min(axis=0), lonlat.max(axis=0)
        self.bounds: reproject.Bounds = (west, south, east, north)
        self.window = reproject.widened(self.bounds, _NEAR_DEGREES)
        """The longitudes and latitudes beyond which geometry is cut off."""

    @cached_property
    def stored(self) -> shapely.STRtree:
        """An index of the positions in millimetres."""
        return shapely.STRtree(shapely.points(self.xy))

    @cached_property
    def published(self) -> shapely.STRtree:
        """An index of the positions that the longitudes and latitudes stand for."""
        return shapely.STRtree(
            shapely.points(reproject.move_points(self._lonlat, LONLAT, self.crs))
        )

    def project(self, geometries: Geometries, crs: str) -> shapely.STRtree:
        """Geometries in the candidates' CRS. Those far from the city come back empty."""
        return reproject.project(geometries, crs, self.crs, self.window)

    def whereabouts(self, layer: Layer) -> str:
        """Why a layer may lie far from the city, and the cure."""
        return reproject.whereabouts(layer, self.window)

    def within(self, geometries: Geometries, metres: float, *, drawn_in: str) -> Int32s:
        """The rows in, on or at most `metres` from any of the projected geometries, ascending.

        A candidate's two positions differ by rounding. A boundary drawn through either excludes
        it, but one drawn in degrees can only have been drawn through the published position.
        """
        indexes = [self.published, *([] if reproject.in_degrees(drawn_in) else [self.stored])]
        parts, inside = shapely.get_parts(geometries), np.zeros(len(self.xy), bool)
        for index in indexes:
            for start in range(0, len(parts), 64):  # many large zones must not fill the memory
                found = index.query(parts[start : start + 64], "dwithin", metres + _ON_THE_LINE)
                inside[found[1]] = True
        return np.flatnonzero(inside).astype(np.int32)
