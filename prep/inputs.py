"""The geographic inputs of one preparation."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import shapely

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.candidates.districts import polygons_of
from clipper_gpu.prep.layers.layer import LONLAT, Layer
from clipper_gpu.prep.layers.read import read_input
from clipper_gpu.prep.streets.network import Layout, lay_out
from clipper_gpu.prep.streets.sources.read import read_streets

_CURES = {
    "crs": "Name it, as in --layers-crs EPSG:25832, or save the file with its CRS.",
    "layer": "Save the right one as a file of its own.",
}


class Inputs:
    """Reads the geographic inputs, and notes each file's name, without its folder, and checksum."""

    def __init__(self, layers_crs: object) -> None:
        self._layers_crs = layers_crs
        self.files: dict[str, dict[str, str]] = {}

    def layer(self, role: str, source: object, crs: str) -> Layer:
        """The "candidates", "districts" or "boundary", in the given CRS."""
        with _cures_as_flags():
            layer = read_input(source, crs, self._layers_crs, None if role == "candidates" else 2)
        self.files[role] = {path.name: checksum for path, checksum in layer.files.items()}
        return layer

    def layout(self, source: object, boundary: object) -> Layout:
        """The streets, clipped near any boundary."""
        if boundary is not None:
            polygons = polygons_of(self.layer("boundary", boundary, LONLAT), "boundary")
            boundary = shapely.union_all(polygons.geometries)
        logging.getLogger(__name__).info("Reading streets")
        with _cures_as_flags():
            streets = read_streets(source, self._layers_crs)
        self.files["streets"] = {path.name: checksum for path, checksum in streets.files.items()}
        return lay_out(streets, boundary)


@contextmanager
def _cures_as_flags() -> Iterator[None]:
    """The readers name the keys of a policy entry as cures, and those are of no use here."""
    try:
        yield
    except ClipperError as error:
        for key in error.fields.get("keys", ()):
            if key in _CURES:
                raise error.with_cure(_CURES[key]) from error.__cause__
        raise
