"""What all zone formats share: the options of an import, its result, and rule precedence."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from clipper_gpu.kernels.arrays import Bools
from clipper_gpu.kernels.errors import ClipperWarning
from clipper_gpu.prep.layers.layer import Geometries, Layer

UNDER_PERMISSION = "under an earlier permission"

_SLIVER = 1e-9  # of a zone's area: what an overlay leaves behind by rounding


@dataclass(frozen=True)
class ZoneOptions:
    """How to read a zone file. The names are the keys of an [[exclude]] entry."""

    layer: str | None = None
    crs: str | None = None
    where: Mapping[str, object] | None = None
    buffer: float = 0
    as_of: date | None = None
    precedence: str | None = None
    vehicle_type: str | None = None
    geographies: Path | None = None


class Bans(NamedTuple):
    """The areas of a source in which no site may stand."""

    layer: Layer
    """One feature per ban, less whatever overrides it."""
    as_of: date | None = None
    notes: tuple[ClipperWarning, ...] = ()
    """What the user should be told beyond the layer's repairs and skipped features."""
    elsewhere: object = None
    """What a ban on all the rest of the city leaves closed, in the layer's CRS."""


class Overlay(NamedTuple):
    """Zones after each ban has yielded to the permissions that come before it."""

    geometries: Geometries
    void: Bools
    """The bans of which nothing is left."""
    trimmed: Bools
    """The bans that lost a part."""


def first_rule_wins(geometries: Geometries, bans: Bools, permissions: Bools) -> Overlay:
    """Take from each ban what an earlier permission covers."""
    left, allowed = geometries.copy(), np.flatnonzero(permissions)
    index = shapely.STRtree(geometries[allowed])
    shapely.prepare(geometries[allowed])
    for row in np.flatnonzero(bans).tolist():
        near = allowed[index.query(geometries[row])]
        earlier = geometries[near[near < row]]
        if shapely.covers(earlier, geometries[row]).any():
            left[row] = shapely.Polygon()
        elif len(earlier := earlier[shapely.intersects(earlier, geometries[row])]):
            left[row] = shapely.difference(geometries[row], shapely.union_all(earlier))
    before, after = shapely.area(geometries), shapely.area(left)
    void = bans & (before > 0) & (after <= _SLIVER * before)
    return Overlay(left, void, bans & ~void & (after < (1 - _SLIVER) * before))
