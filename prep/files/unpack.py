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

import pyarrow as pa

from clipper_gpu.kernels.errors import ClipperError

MOST_NESTING = 4
MOST_MEMBERS = 100_000
MOST_EXPANSION = 200
"""How many times its own size a file may unpack to. Real trips reach about 20."""
ALWAYS_ALLOWED = 2**30
"""The bytes to which any file may unpack."""

Stream = IO[bytes]

_CODECS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


class Allowance:
    """What one file on disk may still unpack to, over all its members and levels."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        self._most = max(ALWAYS_ALLOWED, MOST_EXPANSION * path.stat().st_size)
        self._sizes: dict[object, int] = {}
        self._total = 0

    def reach(self, part: object, size: int) -> None:
        """Note that a part is at least this long. Reading it a second time costs nothing."""
        self._total += max(0, size - self._sizes.get(part, 0))
        self._sizes[part] = max(size, self._sizes.get(part, 0))
        if self._total > self._most or len(self._sizes) > MOST_MEMBERS:
            raise ClipperError(
                f"{self._name} unpacks to more than {self._most / 2**30:.1f} GiB (over "
                f"{MOST_EXPANSION} times its size) or {MOST_MEMBERS:,} files. If it really holds "
                "trips, unpack it yourself and name the files in it."
            )


class Part(NamedTuple):
    """A file on disk, or one inside another. `open` may be called more than once."""

    name: str
    open: Callable[[], contextlib.AbstractContextManager[Stream]]
    allowance: Allowance
    path: Path | None = None
    depth: int = 0

    @classmethod
    def on_disk(cls, path: Path) -> "Part":
        """The part that a whole file is."""
        return cls(path.name, lambda: path.open("rb"), Allowance(path), path)

    def head(self, size: int) -> bytes:
        """The first bytes."""
        with self.open() as stream:
            return stream.read(size)

    def inner(self, name: str, open: Callable[[], Any]) -> "Part":
        """A part one level further in."""
        if self.depth >= MOST_NESTING:
            raise ClipperError(
                f"{self.name} is packed more than {MOST_NESTING} levels deep. Unpack it first."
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


def members(part: Part, archive: zipfile.ZipFile) -> list[Part]:
    """The files of an archive, by name, without the hidden ones that systems add."""
    found = []
    for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
        # zipfile reads no more than the stated size, so the statement can be trusted.
        part.allowance.reach(object(), entry.file_size)
        steps = PurePosixPath(entry.filename.replace("\\", "/")).parts
        hidden = not steps or "__MACOSX" in steps or steps[-1].startswith((".", "~$"))
        if entry.flag_bits & 1:
            raise ClipperError(f"{part.name} is protected by a password. Unpack it first.")
        if not hidden and not entry.is_dir():
            name = "/".join((part.name, *steps))
            found.append(part.inner(name, partial(archive.open, entry)))
    return found
