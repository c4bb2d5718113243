"""The array types that the layers pass to each other."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Of any element type, such as ids, which are whole numbers or texts."""
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
Ints = NDArray[np.signedinteger[Any]]
Weights = NDArray[np.int64 | np.float64]
"""In the user's own unit: whole numbers if all that were given are."""


class Csr(NamedTuple):
    """Lists of integers, stored end to end. Offsets are 64-bit, entries 32-bit."""

    indptr: Int64s
    indices: Int32s

    @classmethod
    def from_lengths(cls, lengths: Ints | Sequence[int], entries: Ints) -> "Csr":
        """Cut `entries` into lists of the given lengths."""
        indptr = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, dtype=np.int64, out=indptr[1:])
        return cls(indptr, np.ascontiguousarray(entries, np.int32))

    @classmethod
    def from_lists(cls, lists: Iterable[Ints | Sequence[int]]) -> "Csr":
        """Join lists of integers."""
        parts = [np.asarray(part, np.int32) for part in lists]
        entries = np.concatenate([*parts, np.empty(0, np.int32)])
        return cls.from_lengths([len(part) for part in parts], entries)

    @classmethod
    def joined(cls, parts: Sequence["Csr"]) -> "Csr":
        """The lists of one part after those of another."""
        lengths = np.concatenate([np.empty(0, np.int64), *(part.lengths() for part in parts)])
        return cls.from_lengths(lengths, cls.from_lists(part.indices for part in parts).indices)

    @classmethod
    def grouping(cls, keys: Ints, count: int, values: Ints | None = None) -> "Csr":
        """List, for each key below `count`, its values (by default its positions) in order."""
        order = np.argsort(keys, kind="stable")
        lengths = np.bincount(keys, minlength=count)
        return cls.from_lengths(lengths, order if values is None else values[order])

    @property
    def rows(self) -> int:
        """The number of lists."""
        return len(self.indptr) - 1

    def row(self, row: int) -> Int32s:
        """One list, as a view."""
        return self.indices[self.indptr[row] : self.indptr[row + 1]]

    def lengths(self) -> Int64s:
        """The length of each list."""
        return np.diff(self.indptr)

    def owners(self) -> Int32s:
        """The list to which each entry belongs."""
        return np.repeat(np.arange(self.rows, dtype=np.int32), self.lengths())

    def positions(self, rows: Ints) -> Int64s:
        """Where the entries of the given lists stand in `indices`, list after list."""
        ends = self.indptr[1:].take(rows)
        lengths = ends - self.indptr.take(rows)
        positions: Int64s = (ends - lengths.cumsum()).repeat(lengths)
        positions += np.arange(len(positions))
        return positions

    def take(self, rows: Ints) -> "Csr":
        """The given lists, in the given order."""
        lengths = self.indptr[rows + 1] - self.indptr[rows]
        return Csr.from_lengths(lengths, self.indices[self.positions(rows)])

    def through(self, other: "Csr") -> "Csr":
        """These lists, with each entry replaced by the list of `other` that it names."""
        named = other.take(self.indices)
        return Csr(named.indptr[self.indptr], named.indices)

    def followed_by(self, other: "Csr") -> "Csr":
        """These lists, and then those of `other`."""
        indptr = np.concatenate([self.indptr, other.indptr[1:] + self.indptr[-1]])
        return Csr(indptr, np.concatenate([self.indices, other.indices]))

    def beside(self, other: "Csr") -> "Csr":
        """Each of these lists, continued by the same list of `other`."""
        if not len(self.indices) or not len(other.indices):
            return self if len(self.indices) else other
        entries = np.insert(self.indices, self.indptr[1:][other.owners()], other.indices)
        return Csr(self.indptr + other.indptr, entries)

    def where(self, keep: Bools) -> "Csr":
        """The same lists with only the entries that are marked."""
        kept = np.flatnonzero(keep)
        return Csr(np.searchsorted(kept, self.indptr), self.indices[kept])


class Distances(NamedTuple):
    """For each row, other candidates and the walk to each in whole millimetres. Absent is far."""

    pairs: Csr
    millimetres: Int32s

    def closer_than(self, limit: int | Ints, rows: Ints | None = None) -> "Distances":
        """The lists of `rows`, or of all, with only the walks below one limit or one per row."""
        pairs, lengths = self
        if rows is not None:
            entries = pairs.positions(rows)
            sizes = pairs.indptr[rows + 1] - pairs.indptr[rows]
            pairs, lengths = Csr.from_lengths(sizes, pairs.indices[entries]), lengths[entries]
        close = lengths < (np.repeat(limit, pairs.lengths()) if np.ndim(limit) else limit)
        return Distances(pairs.where(close), lengths[close])


def to_host(array: Any) -> Any:
    """Bring an object of CuPy, cuDF or cuSpatial to the host. Anything else passes through.

    They are known by the homes of their classes, so none of these libraries is imported.
    """
    libraries = {str(kind.__module__).partition(".")[0] for kind in type(array).__mro__}
    if "cuspatial" in libraries:  # its frames are cuDF's too, but would lose their geometry
        return array.to_geopandas()
    if "cudf" in libraries and hasattr(array, "to_pandas"):  # proxies of cudf.pandas have none
        return array.to_pandas()
    if libraries & {"cupy", "cupyx"}:
        return array.get()
    return array
