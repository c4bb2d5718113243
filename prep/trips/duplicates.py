"""Counting each trip id once, in bounded memory.

A trip waits as a record of 40 bytes, in which a hash of 128 bits stands for its id. When many have
gathered they go to temporary files, split by hash, so that the repeats of an id share a file.
"""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.trips import values
from clipper_gpu.prep.trips.formats.byte_scans import Hashes, fold_texts
from clipper_gpu.prep.trips.formats.table import Column
from clipper_gpu.prep.trips.outcomes import ABSENT, Trips

HELD = 500_000
"""The most records that wait in memory."""

_FILES = 256
_RECORD = np.dtype([("id", "u8", 2), ("operator", "u8"), ("outcomes", "i4", 2), ("weight", "f8")])

Records = NDArray[Any]


class Keys(NamedTuple):
    """Hashes of trip ids and of operators. Zero stands for none."""

    ids: Hashes
    operators: Hashes


def hashed(column: Column, seeds: Hashes | None = None) -> Hashes:
    """Hash values as trimmed text, so that 007, 7 and NA differ. An empty one leaves its seed."""
    binary = pa.types.is_binary(column.type) or pa.types.is_fixed_size_binary(column.type)
    text = (column if binary else values.texts(column)).cast(pa.binary()).fill_null(b"")
    _, offsets, data = text.buffers()
    bounds = np.frombuffer(offsets, np.int32)[text.offset :][: len(text) + 1].copy()
    seeds = np.zeros((len(text), 2), np.uint64) if seeds is None else seeds
    hashes = seeds.copy()
    fold_texts(np.frombuffer(bytes(data or b""), np.uint8), bounds, hashes)
    empty = np.diff(bounds) == 0
    hashes[empty] = seeds[empty]
    return hashes


class Ledger(contextlib.ExitStack):
    """Holds trips until all ids are known. Leaving the context removes its files."""

    def __init__(self) -> None:
        super().__init__()
        self._waiting: list[Records] = [np.empty(0, _RECORD)]
        self._folder: Path | None = None
        self.repeats = 0
        self.repeated_endpoints = 0
        self.repeats_differ = False

    def hold(self, trips: Trips, keys: Keys) -> Trips:
        """Keep the trips that have an id, and return the others."""
        records = np.empty(len(trips.weights), _RECORD)
        records["id"], records["operator"] = keys.ids, keys.operators
        records["outcomes"], records["weight"] = (
            trips.outcomes,
            np.nan_to_num(trips.weights, nan=-1),
        )
        named = (keys.ids[:, 0] | keys.ids[:, 1]) != 0
        self._waiting.append(records if named.all() else records[named])
        if sum(map(len, self._waiting)) > HELD:
            self._spill()
        return Trips(trips.outcomes[~named], trips.weights[~named])

    def release(self) -> Iterator[Trips]:
        """Every trip that was held, once."""
        if self._folder is None:
            kept = self._distinct(np.concatenate(self._waiting))
            yield Trips(kept["outcomes"], kept["weight"])
            return
        self._spill()
        ready: list[Records] = []
        for number in range(_FILES):
            ready.append(self._distinct_in(self._folder / str(number)))
            if sum(map(len, ready)) > HELD or number == _FILES - 1:
                kept, ready = np.concatenate(ready), []
                yield Trips(kept["outcomes"], kept["weight"])

    def _distinct_in(self, path: Path) -> Records:
        """Read in blocks, because all trips land in one file if they share one id."""
        kept = np.empty(0, _RECORD)
        with path.open("rb") as file:
            while block := file.read(HELD * _RECORD.itemsize):
                kept = self._distinct(np.concatenate([kept, np.frombuffer(block, _RECORD)]))
        return kept

    def _spill(self) -> None:
        records = np.concatenate(self._waiting)
        self._waiting = [np.empty(0, _RECORD)]
        files = (records["id"][:, 1] % _FILES).astype(np.uint8)
        stops = np.cumsum(np.bincount(files, minlength=_FILES))
        parts = np.split(records.take(np.argsort(files, kind="stable")), stops[:-1])
        try:
            if self._folder is None:
                folder = tempfile.TemporaryDirectory(prefix="clipper-trips-")
                self._folder = Path(self.enter_context(folder))
            for number, part in enumerate(parts):
                with (self._folder / str(number)).open("ab") as file:
                    file.write(part.tobytes())
        except OSError as error:
            raise ClipperError(
                f"Finding repeated trip ids takes {_RECORD.itemsize} bytes of temporary space per "
                f"trip, which failed: {error}. Point TMPDIR to a folder with room, or ignore the "
                "ids with --columns 'trip_id='."
            ) from error

    def _distinct(self, records: Records) -> Records:
        """Keep one record of each trip, chosen by content and never by position."""
        low = records["id"][:, 0]
        ordered = np.sort(low)
        suspect = np.isin(low, ordered[1:][ordered[1:] == ordered[:-1]])
        if not suspect.any():
            return records
        rivals = records[suspect]
        outcomes = rivals["outcomes"]
        # Within an id: by operator, the unknown one last; then the most endpoints used first.
        preference = (-rivals["weight"], *-outcomes.T, -(outcomes >= 0).sum(axis=1))
        rivals = rivals[np.lexsort((*preference, ~rivals["operator"], *rivals["id"].T))]
        before, this = rivals[:-1], rivals[1:]
        repeat = (this["id"] == before["id"]).all(axis=1) & (
            (this["operator"] == before["operator"]) | (this["operator"] == 0)
        )
        moved = (this["outcomes"] != before["outcomes"]).any(axis=1)
        self.repeats += int(repeat.sum())
        self.repeated_endpoints += int((this["outcomes"][repeat] != ABSENT).sum())
        self.repeats_differ |= bool((repeat & (moved | (this["weight"] != before["weight"]))).any())
        return np.concatenate([records[~suspect], rivals[:1], this[~repeat]])
