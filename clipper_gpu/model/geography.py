"""Where a city's candidates and demand points lie. An instance made from arrays has none."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Array, Distances, Floats, Int32s, Int64s, Ints
from clipper_gpu.kernels.network import Network
from clipper_gpu.kernels.walks import Walks
from clipper_gpu.model.groups import Label, Partition
from clipper_gpu.model.invariants import is_vector, require

_FARTHEST = 2**31 - 2  # millimetres: a walk and one more must fit 31 bits


class Outlines(NamedTuple):
    """The closed rings of the districts, end to end, in millimetres. Holes are rings too."""

    xy: Int64s
    indptr: Int64s
    codes: Int32s
    """The district of each ring."""


@dataclass(frozen=True, eq=False)
class Geography:
    """Positions in whole millimetres of a local metric CRS, and the streets between them."""

    crs: str
    xy: Int64s
    lonlat: Floats
    demand_rows: Int32s
    """The candidate at which each demand point stands, or else in whose groups it counts."""
    radius: int
    """The longest covered walk, in millimetres."""
    districts: Partition | None = None
    network: Network | None = None
    """Its first nodes are the candidates. Without it, no walk leads from one to another."""
    outlines: Outlines | None = None
    stands: Int32s | None = None
    """The node of each demand point, if not all stand at candidates. Read `demand_nodes`."""

    def __post_init__(self) -> None:
        # The compiled kernels trust every index, so they are all checked here, once.
        count = len(self.xy)
        require(_is_pairs(self.xy, np.int64) and _is_pairs(self.lonlat, np.float64), "positions")
        require(len(self.lonlat) == count and np.all(np.abs(self.lonlat) <= (180, 90)), "positions")
        require(is_vector(self.demand_rows, np.int32, self.demand_rows.size, count), "demand")
        require(0 <= self.radius <= _FARTHEST, "radius")
        labels = self.districts.labels if self.districts else ()
        if self.districts:
            require(is_vector(self.districts.codes, np.int32, count, len(labels)), "districts")
        if self.outlines:
            xy, indptr, codes = self.outlines
            require(_is_pairs(xy, np.int64), "districts")
            require(is_vector(codes, np.int32, codes.size, len(labels)), "districts")
            require(is_vector(indptr, np.int64, codes.size + 1, len(xy) + 1), "districts")
            require(np.all(np.diff(indptr) > 0), "districts")
        if self.network:
            xy, ends, millimetres = self.network
            require(_is_pairs(xy, np.int64) and np.array_equal(xy[:count], self.xy), "streets")
            require(_is_pairs(ends, np.int32), "streets")
            require(is_vector(ends.reshape(-1), np.int32, ends.size, len(xy)), "streets")
            require(is_vector(millimetres, np.int32, len(ends), 2**31), "streets")
        nodes = len(self._streets.xy)
        require(is_vector(self.demand_nodes, np.int32, len(self.demand_rows), nodes), "demand")

    @property
    def demand_nodes(self) -> Int32s:
        """The node of the network at which each demand point stands."""
        return self.demand_rows if self.stands is None else self.stands

    @property
    def demand_xy(self) -> Int64s:
        """The position of each demand point."""
        return self._streets.xy[self.demand_nodes]

    def walks(self, rows: Ints, limit: int) -> Distances:
        """The candidates within `limit` millimetres of each given row, itself included.

        Each list ascends. A result too large for memory is refused with a `ClipperError`.
        """
        from clipper_gpu.kernels.cpu.spatial.dijkstra import walks

        rows = np.asarray(rows)
        if limit < 0 or np.any((rows < 0) | (rows >= len(self.xy))):
            raise ValueError("walks takes rows of candidates and a limit from 0 up")
        return walks(self._adjacency, rows, min(int(limit), _FARTHEST), len(self.xy))

    def are_apart(self, rows: Ints, least: int, exempt: Ints) -> bool:
        """Whether every walk between two of the rows takes at least `least` millimetres.

        A walk between two of `exempt` does not count.
        """
        from clipper_gpu.kernels.cpu.spatial.dijkstra import are_apart

        is_exempt = np.isin(rows, exempt)
        least = min(least, _FARTHEST + 1)
        return are_apart(self._adjacency, rows[is_exempt], rows[~is_exempt], least)

    def walks_within(self, limit: int) -> Walks:
        """For finding the candidates within `limit` millimetres of one site after another."""
        return Walks.on(self._adjacency, len(self.xy), min(limit, _FARTHEST))

    def walks_of_demand(self, limit: int) -> Distances:
        """The candidates within `limit` millimetres of each demand point, as `walks` lists them."""
        return self.walks_from_nodes(self.demand_nodes, limit)

    def walks_from_nodes(self, nodes: Ints, limit: int) -> Distances:
        """The same for any nodes of the network."""
        from clipper_gpu.kernels.cpu.spatial.dijkstra import walks

        return walks(self._adjacency, nodes, min(limit, _FARTHEST), len(self.xy))

    def district_rings(self) -> list[tuple[Label, Floats]]:
        """Each ring of each district, holes too: its label, and its points in metres in `crs`."""
        if not self.districts or not self.outlines:
            return []
        xy, indptr, codes = self.outlines
        return [
            (self.districts.labels[code], xy[indptr[ring] : indptr[ring + 1]] / 1000)
            for ring, code in enumerate(codes)
        ]

    def arrays(self) -> dict[str, Array]:
        """All that the city's checksum covers, by name."""
        facts = [self.crs, self.radius, *(self.districts.labels if self.districts else ())]
        arrays: dict[str, Array] = {
            "facts": np.frombuffer(json.dumps(facts).encode(), np.uint8),
            "xy": self.xy,
            "lonlat": self.lonlat,
            "demand_rows": self.demand_rows,
        }
        if self.stands is not None:
            arrays["stands"] = self.stands
        if self.districts:
            arrays["districts"] = self.districts.codes
        for name, part in (("network", self.network), ("outlines", self.outlines)):
            if part:
                arrays |= {f"{name}.{key}": array for key, array in part._asdict().items()}
        return arrays

    @property
    def _streets(self) -> Network:
        return self.network or Network(self.xy, np.empty((0, 2), np.int32), np.empty(0, np.int32))

    @cached_property
    def _adjacency(self) -> Distances:
        return self._streets.adjacency()


def _is_pairs(array: Array, dtype: type) -> bool:
    return bool(array.dtype == dtype and array.ndim == 2 and array.shape[1] == 2)
