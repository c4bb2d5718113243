"""What every reader of streets returns, whatever it read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.prep.layers.layer import Geometry

Kinds = NDArray[np.int8]


@dataclass(frozen=True, kw_only=True)
class Streets:
    """Walkable ways as straight edges between nodes. All geometry is in longitude and latitude."""

    name: str
    """What messages call the source."""
    lonlat: Floats
    """The nodes. Those at one position stand in an order that does not depend on the file's."""
    ends: Int64s
    kinds: Kinds
    """A `Kind` per edge."""
    metres: Floats | None = None
    """The length of each edge where the source knows better than the coordinates, or else NaN."""
    parking: tuple[Geometry, ...] = ()
    restricted: tuple[Geometry, ...] = ()
    boundary: Geometry = None
    has_junctions: bool = True
    """False for a drawing of lines, whose junctions must be found."""
    files: Mapping[Path, str] = field(default_factory=dict)
    """The SHA-256 of every file read."""


def edges_along(nodes: Int64s, lengths: Int64s) -> tuple[Int64s, Int64s]:
    """Cut lines, given as their nodes end to end, into edges. Returns their ends and lines."""
    lines = np.repeat(np.arange(len(lengths)), lengths)
    first = np.flatnonzero(lines[1:] == lines[:-1])
    return np.column_stack([nodes[first], nodes[first + 1]]), lines[first]
