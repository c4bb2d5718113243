"""Files within files: compression and zip archives, opened within limits."""

import bz2
import contextlib
import gzip
import hashlib
import io
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.documents import MOST_BYTES

Stream = IO[bytes]
Opener = Callable[[], contextlib.AbstractContextManager[Stream]]

GZIP = b"\x1f\x8b"
ZIPS = (b"PK\x03\x04", b"PK\x05\x06")
_CODECS: dict[bytes, Callable[[Stream], Any]] = {
    GZIP: gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: _zstandard(stream),
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


class Limits(NamedTuple):
    """What one file may unpack to, over all its members and levels."""

    size: int
    """The bytes to which any file may unpack."""
    expansion: int
    """How many times its own size a file may unpack to, where that is more."""
    members: int
    nesting: int
    zip_methods: tuple[int, ...] | None
    """The ways in which a zip archive may be compressed, or None for all that Python reads."""
    cure: str


# Trips pass through in blocks, and real ones unpack to about 20 times their size.
TRIP_LIMITS = Limits(
    size=2**30,
    expansion=200,
    members=100_000,
    nesting=4,
    zip_methods=None,
    cure="If it really holds trips, unpack it yourself and name the files in it.",
)
# A layer is held in memory whole. Other methods cannot be stopped at the size that is declared.
LAYER_LIMITS = Limits(
    size=MOST_BYTES,
    expansion=0,
    members=10_000,
    nesting=1,
    zip_methods=(zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED),
    cure="Pack only the layer and the area that you need.",
)


class _Allowance:
    """How much of its limits one file has used."""

    def __init__(self, name: str, size: int, limits: Limits) -> None:
        self.limits = limits
        self._name = name
        self._most = max(limits.size, limits.expansion * size)
        self._sizes: dict[object, int] = {}
        self._total = 0

    def reach(self, part: object, size: int) -> None:
        """Note that a part is at least this long. Reading it a second time costs nothing."""
        self._total += max(0, size - self._sizes.get(part, 0))
        self._sizes[part] = max(size, self._sizes.get(part, 0))
        limits = self.limits
        if len(self._sizes) > limits.members:
            raise ClipperError(
                f"{self._name} holds more than {limits.members:,} files. {limits.cure}"
            )
        if self._total > self._most:
            ratio = f" (over {limits.expansion} times its size)" if limits.expansion else ""
            raise ClipperError(
                f"{self._name} unpacks to more than the limit of {self._most // 2**20:,} MB"
                f"{ratio}. {limits.cure}"
            )


class Part(NamedTuple):
    """A file on disk, or one inside another. `open` may be called more than once."""

    name: str
    open: Opener
    allowance: _Allowance
    path: Path | None = None
    depth: int = 0

    @classmethod
    def on_disk(cls, path: Path) -> "Part":
        """A whole file of trips."""
        allowance = _Allowance(path.name, path.stat().st_size, TRIP_LIMITS)
        return cls(path.name, lambda: path.open("rb"), allowance, path)

    @classmethod
    def in_memory(cls, name: str, data: bytes) -> "Part":
        """The bytes of a layer's file."""
        return cls(name, lambda: io.BytesIO(data), _Allowance(name, len(data), LAYER_LIMITS))

    def read(self) -> bytes:
        """All bytes. Asking for them block by block stops a member at the size it declares."""
        whole = io.BytesIO()
        with self.open() as stream:
            shutil.copyfileobj(stream, whole)
        return whole.getvalue()

    def head(self, size: int) -> bytes:
        """The first bytes."""
        with self.open() as stream:
            return stream.read(size)

    def inner(self, name: str, open: Opener) -> "Part":
        """A part one level further in."""
        most = self.allowance.limits.nesting
        if self.depth >= most:
            raise ClipperError(
                f"{self.name} is packed too many levels deep (over {most}). Unpack it first."
            )
        return Part(name, open, self.allowance, None, self.depth + 1)

    def copy_to(self, path: Path) -> None:
        """Unpack to a file."""
        with self.open() as stream, path.open("wb") as file:
            shutil.copyfileobj(stream, file)

    @contextlib.contextmanager
    def as_file(self, suffix: str = "") -> Iterator[Path]:
        """A path, for readers that must seek: the file itself, or a temporary copy."""
        if self.path is not None:
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="clipper-trips-") as folder:
            self.copy_to(path := Path(folder, "part" + suffix))
            yield path


@lru_cache(maxsize=4)
def digest(part: Part) -> str:
    """The SHA-256 of a part."""
    total = hashlib.sha256()
    with part.open() as stream:
        while block := stream.read(2**20):
            total.update(block)
    return total.hexdigest()


class _Metered(io.RawIOBase):
    """A stream whose length is charged to an allowance, because compression does not state it."""

    def __init__(self, stream: Stream, charge: Callable[[int], None]) -> None:
        self._stream, self._charge, self._position = stream, charge, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._stream.read(len(buffer))
        buffer[: len(block)] = block
        self._position += len(block)
        self._charge(self._position)
        return len(block)


def _zstandard(stream: Stream) -> Stream:
    import pyarrow as pa  # slow to load, and zones are read without it

    unpacked: Stream = pa.CompressedInputStream(stream, "zstd")
    return unpacked


def decompressed(part: Part) -> Part:
    """The part with any layers of gzip, bzip2, xz or Zstandard taken off."""
    head, key = part.head(8), object()
    codec = next((codec for magic, codec in _CODECS.items() if head.startswith(magic)), None)
    if codec is None:
        return part

    @contextlib.contextmanager
    def unpack() -> Iterator[Stream]:
        with part.open() as packed, codec(packed) as stream:
            yield io.BufferedReader(_Metered(stream, lambda size: part.allowance.reach(key, size)))

    return decompressed(part.inner(part.name, unpack))


def entries(part: Part, archive: zipfile.ZipFile) -> list[tuple[PurePosixPath, zipfile.ZipInfo]]:
    """Everything in an archive, with its path, if the whole is within the limits."""
    listed, methods = archive.infolist(), part.allowance.limits.zip_methods
    for entry in listed:
        # zipfile reads no more than the stated size, so the statement can be trusted.
        part.allowance.reach(object(), entry.file_size)
    if methods is not None and any(entry.compress_type not in methods for entry in listed):
        raise ClipperError(f"{part.name} uses an unusual compression. Unpack it first.")
    return [(PurePosixPath(entry.filename.replace("\\", "/")), entry) for entry in listed]


def members(part: Part, archive: zipfile.ZipFile) -> list[Part]:
    """The files of an archive, by name, without the hidden ones that systems add."""
    found = []
    for path, entry in sorted(entries(part, archive), key=lambda pair: pair[1].filename):
        steps = path.parts
        hidden = not steps or "__MACOSX" in steps or steps[-1].startswith((".", "~$"))
        if entry.flag_bits & 1:
            raise ClipperError(f"{part.name} is protected by a password. Unpack it first.")
        if not hidden and not entry.is_dir():
            name = "/".join((part.name, *steps))
            found.append(part.inner(name, partial(archive.open, entry)))
    return found
