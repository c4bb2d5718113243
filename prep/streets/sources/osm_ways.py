"""The ways of an OpenStreetMap file with their nodes' positions, in bulk.

Asking pyosmium for each tag and node costs microseconds apiece, which would be most of a city's
preparation. So libosmium filters and locates the ways and writes them to a scratch file in its
line format OPL, whose text is quick to take apart.
"""

import ctypes
import io
import re
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium

from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.kernels.errors import ClipperError

Tags = tuple[tuple[bytes, bytes], ...]

_FORMAT = "opl,add_metadata=version,locations_on_ways=true"
_NODE = np.dtype([("id", np.int64), ("lonlat", np.float64, 2)])
_AS_TABLE = bytes.maketrans(b",xy", b"\n  ")


class Way(NamedTuple):
    """A way with one node or more."""

    id: int
    tags: Tags
    nodes: bytes
    """As in `n7x10.75y59.91,n8xy`, where the file lacks node 8."""

    def is_ring(self) -> bool:
        """Whether it ends where it starts and can enclose an area."""
        nodes = self.nodes.split(b",")
        return len(nodes) > 3 and nodes[0] == nodes[-1]


class WayReader:
    """Holds the positions of a file's nodes, and reads its ways as often as asked."""

    def __init__(self, file: osmium.io.File) -> None:
        self._file = file
        self._table = osmium.index.create_map("flex_mem")
        self._locator = osmium.NodeLocationsForWays(self._table)
        self._locator.ignore_errors()
        with osmium.io.Reader(file, osmium.osm.NODE) as nodes:
            osmium.apply(nodes, self._locator)

    def tagged(self, any_of: Sequence[str], keys: Collection[str]) -> Iterator[Way]:
        """The ways that have one of the keys `any_of`, with those of their tags that are `keys`."""
        wanted = re.compile(f",({'|'.join(map(re.escape, sorted(keys)))})=([^,]*)".encode())
        for number, tags, nodes in self._lines(osmium.filter.KeyFilter(*any_of)):
            yield Way(number, tuple(wanted.findall(b"," + tags)), nodes)

    def numbered(self, ids: Collection[int]) -> Iterator[Way]:
        """The ways with the given ids, without their tags."""
        if ids:
            filters = [osmium.filter.IdFilter(ids)] if min(ids) > 0 else []
            yield from (Way(n, (), nodes) for n, _, nodes in self._lines(*filters) if n in ids)

    def nodes_of(self, ways: Sequence[Way]) -> tuple[Int64s, Int64s, Floats]:
        """Each way's number of nodes, and end to end their ids and positions, NaN if absent."""
        lengths = np.array([way.nodes.count(b"n") for way in ways], np.int64)
        text = b",".join(way.nodes for way in ways).replace(b"xy", b"x999y999")
        rows = io.BytesIO(text.translate(_AS_TABLE, b"n"))
        table = np.loadtxt(rows, _NODE, ndmin=1) if ways else np.empty(0, _NODE)
        ids, lonlat = table["id"].copy(), table["lonlat"].copy()
        # Editors number new nodes downwards, and libosmium's table omits those.
        if len(drafts := np.flatnonzero(ids < 0)):
            nodes: Any = osmium.FileProcessor(self._file, osmium.osm.NODE)
            known = {n.id: (n.location.x / 1e7, n.location.y / 1e7) for n in nodes if n.id < 0}
            lonlat[drafts] = [known.get(node, (np.nan, np.nan)) for node in ids[drafts].tolist()]
        lonlat[~(np.abs(lonlat) <= (180, 90)).all(axis=1)] = np.nan
        return lengths, ids, lonlat

    def _lines(self, *filters: Any) -> Iterator[tuple[int, bytes, bytes]]:
        """The id, tags and nodes of each way. OPL escapes spaces and commas in texts."""
        with tempfile.TemporaryDirectory(prefix="clipper-", ignore_cleanup_errors=True) as folder:
            path = Path(folder) / "ways.opl"
            with _writer(path) as writer, osmium.io.Reader(self._file, osmium.osm.WAY) as ways:
                osmium.apply(ways, *filters, self._locator, writer)
            with path.open("rb") as lines:
                for line in lines:
                    number, *_, state, tags, nodes = line.split()
                    if state != b"dD" and len(nodes) > 1:
                        yield int(number[1:]), tags[1:], nodes[1:]


@contextmanager
def _writer(path: Path) -> Iterator[osmium.SimpleWriter]:
    writer = osmium.SimpleWriter(osmium.io.File(str(path), _FORMAT))
    try:
        with writer:
            yield writer
    except Exception as error:
        # The destructor of a writer that has failed aborts the process, so it must never run.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(writer))
        first = error.__context__ or error  # closing fails too, and says less
        if "Write failed" in str(first):
            raise ClipperError(
                f"Cannot use the scratch folder {tempfile.gettempdir()}: {first}. Free some "
                "space, or name another folder in TMPDIR."
            ) from error
        raise first from None
