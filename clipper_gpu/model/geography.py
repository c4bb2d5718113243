"""Where a city's candidates and demand points lie. An instance made from arrays has none."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import Distances, Floats, Int32s, Int64s, Ints
from clipper_gpu.model.groups import Partition


@dataclass(frozen=True, eq=False)
class Geography:
    """Positions in whole millimetres of a local metric CRS, and the streets between them."""

    crs: str
    xy: Int64s
    lonlat: Floats
    demand_rows: Int32s
    """The candidate at which each demand point stands."""
    radius: int
    """The longest covered walk, in millimetres."""
    districts: Partition | None = None

    def walks(self, rows: Ints, limit: int) -> Distances:
        """The candidates within `limit` millimetres of each given row, itself included."""
        raise NotImplementedError

    def street_segments(self) -> Floats:
        """The walk network as straight pieces: shape (pieces, 2 ends, 2), metres in `crs`."""
        raise NotImplementedError

    def arrays(self) -> dict[str, np.ndarray[Any, Any]]:
        """All that the city's checksum covers, by name."""
        return {"xy": self.xy, "demand_rows": self.demand_rows}
