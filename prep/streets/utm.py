"""From longitude and latitude to whole millimetres in the local UTM zone, and back."""

from functools import cached_property

import numpy as np
import shapely
from pyproj import Transformer

from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.prep.layers.layer import Geometries
from clipper_gpu.prep.layers.make_valid import make_valid


class Projection:
    """The UTM zone that holds the median of some positions."""

    def __init__(self, lonlat: Floats) -> None:
        lon, lat = np.quantile(lonlat, 0.5, axis=0, method="lower")
        zone = int((lon + 180) // 6) % 60 + 1
        self.crs = f"EPSG:{(32600 if lat >= 0 else 32700) + zone}"

    @cached_property
    def _transformer(self) -> Transformer:
        return Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)

    def millimetres(self, lonlat: Floats) -> Floats:
        """Project and round. A position on the far side of the earth may come out infinite."""
        metres: Floats = np.column_stack(self._transformer.transform(*lonlat.T.copy()))
        return np.rint(1000 * metres)

    def lonlat(self, xy: Int64s) -> Floats:
        """Longitude and latitude to seven decimals, about a centimetre, as OpenStreetMap has it."""
        x, y = xy.T / 1000
        return np.column_stack(self._transformer.transform(x, y, direction="INVERSE")).round(7)

    def shapes(self, geometries: Geometries) -> Geometries:
        """Project valid polygons to valid polygons in millimetres."""
        shapes = shapely.transform(geometries, self.millimetres)
        shapes = shapes[np.isfinite(shapely.bounds(shapes)).all(axis=1)]
        return make_valid(shapes)
