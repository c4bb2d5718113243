"""The zip of an archive: the same bytes for the same files, and unpacked within limits."""

import hashlib
import json
import shutil
import stat
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from clipper_gpu.archive.members import WRITERS
from clipper_gpu.archive.members_v1 import MembersV1
from clipper_gpu.files import formats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.files.documents import MOST_BYTES, read_bytes
from clipper_gpu.storage.run import MANIFEST
from clipper_gpu.storage.run_files import OWN_CITY

MOST_MEMBERS = 10_000
MOST_UNPACKED = 16 * 2**30
MOST_EXPANSION, _FREE_BYTES = 100, 16 * 2**20
_CHUNK = 2**20
_UNIX = 3

DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error),
    *(EOFError, ValueError, OverflowError, RuntimeError),
)
"""What `zipfile` raises for damaged bytes, apart from an `OSError` for a seek before the start."""


def pack(folder: Path, names: Sequence[str], output: Path) -> None:
    """Zip the named files of a folder, with nothing of the clock or the system."""
    for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
        with zipfile.ZipFile(output, "w") as archive:
            for name in names:
                entry = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
                entry.create_system, entry.external_attr = _UNIX, (stat.S_IFREG | 0o644) << 16
                entry.compress_type, entry.file_size = method, (folder / name).stat().st_size
                with (folder / name).open("rb") as source, archive.open(entry, "w") as target:
                    shutil.copyfileobj(source, target, _CHUNK)
        # A very regular city packs so well that it would look like a bomb. It is stored as it is.
        if not (faults := dict(entry_faults(archive.infolist(), output.stat().st_size))):
            return
    raise ClipperError(f"This run cannot be archived: {next(iter(faults.values()))}")


def file_checksum(path: Path) -> str:
    """The SHA-256 of a file of any size."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def entry_faults(entries: Collection[zipfile.ZipInfo], size: int) -> Iterator[tuple[str, str]]:
    """The members of a zip of `size` bytes that must not be unpacked, and a sentence on each."""
    if len(entries) > MOST_MEMBERS:
        yield "archive", f"It holds {len(entries):,} members, over the limit of {MOST_MEMBERS:,}."
        return
    counts = Counter(entry.orig_filename for entry in entries)
    room = min(MOST_UNPACKED, _FREE_BYTES + MOST_EXPANSION * size)
    # The smallest first, so that it is the large member that gets named.
    for entry in sorted(entries, key=lambda entry: entry.file_size):
        name, limit = entry.orig_filename, room
        if name != OWN_CITY:
            limit = min(room, MOST_BYTES)
        if counts[name] > 1:
            yield name, f"{name} is in the archive {counts[name]} times."
        elif not _stays_inside(name):
            yield name, f"{name} is a name that could lead outside the archive's folder."
        elif stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
            yield name, f"{name} is a link or a device, not a file."
        elif entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # The other methods cannot be stopped at the size that an entry declares.
            yield name, f"{name} is packed by a method that CLIPPER does not use."
        elif entry.file_size > limit:
            yield name, f"{name} unpacks to {entry.file_size:,} bytes, over the limit of {limit:,}."
        else:
            room -= entry.file_size


def unpack_member(archive: zipfile.ZipFile, name: str, folder: Path) -> str | None:
    """Write a member that has no entry fault. Return its SHA-256, or None if it is damaged.

    `zipfile` stops at the declared size, and then fails on the CRC if there was more.
    """
    path, digest = folder / name, hashlib.sha256()
    if not 0 <= archive.getinfo(name).header_offset < archive.start_dir:
        return None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with archive.open(name) as source, path.open("xb") as target:
            while chunk := source.read(_CHUNK):
                digest.update(chunk)
                target.write(chunk)
    except UnicodeEncodeError:
        raise ClipperError(
            f"This system's locale cannot spell the name of the member {name}. Set PYTHONUTF8=1."
        ) from None
    except (*DAMAGE, FileExistsError, NotADirectoryError):  # two names may be one file here
        return None
    return digest.hexdigest()


def _stays_inside(name: str) -> bool:
    parts = name.removesuffix("/").split("/")
    if "\\" in name or "\0" in name or any(part in ("", ".", "..") for part in parts):
        return False
    too_long = len(parts) > 8 or any(len(part.encode(errors="replace")) > 255 for part in parts)
    return not (too_long or any(PureWindowsPath(part).drive for part in parts))


WHOLE = "archive"
"""In place of a member's name, where the fault lies with the zip as a whole."""


class Manifest(NamedTuple):
    """What an archive claims to hold, and the version that wrote it."""

    checksum: object
    files: dict[str, str]
    writer: MembersV1


def unpack_checked(path: Path, folder: Path) -> tuple[Manifest | None, dict[str, str]]:
    """Unpack the members that the manifest lists. Return it, and a sentence on each that is wrong.

    A member that it does not list is named, and never unpacked.
    """
    with path.open("rb") as stream:
        start = stream.read(2)
        try:
            archive = zipfile.ZipFile(stream)
        except (*DAMAGE, OSError):
            if not b"PK".startswith(start):
                raise ClipperError(
                    f"{path} is not a zip file. Name an archive that `clipper archive` wrote."
                ) from None
            return None, {WHOLE: f"{path} is truncated or damaged: its list of members is lost."}
        with archive:
            faults = dict(entry_faults(archive.infolist(), path.stat().st_size))
            if WHOLE in faults or MANIFEST in faults:
                return None, faults
            manifest, fault = _manifest(archive, folder, path)
            faults |= {MANIFEST: f"{MANIFEST} {fault}."} if fault else {}
            if manifest is not None:
                faults |= _members(archive, folder, manifest.files, faults)
    return manifest, faults


def _manifest(
    archive: zipfile.ZipFile, folder: Path, path: Path
) -> tuple[Manifest | None, str | None]:
    if MANIFEST not in archive.namelist():
        return None, "is missing: it was removed, or this zip is no CLIPPER archive"
    if unpack_member(archive, MANIFEST, folder) is None:
        return None, "is damaged and cannot be unpacked"
    data = read_bytes(folder / MANIFEST)
    try:
        stored = json.loads(data)
        writer = WRITERS[formats.ARCHIVE.version(stored, path) or 1]
        as_written = writer.manifest_bytes(stored["checksum"], stored["files"]) == data
        values = formats.ARCHIVE.migrated(stored) if as_written else stored
        manifest = Manifest(values["checksum"], values["files"], writer)
    except formats.NONSENSE:
        return None, "was altered or damaged: it is no longer the manifest of an archive"
    return manifest, None if as_written else "was altered: it does not match its own checksum"


def _members(
    archive: zipfile.ZipFile, folder: Path, listed: dict[str, str], refused: dict[str, str]
) -> dict[str, str]:
    entries = {entry.orig_filename: entry for entry in archive.infolist()}
    # Other zip programs give each folder an empty entry of its own.
    folders = {f"{up}/" for name in listed if name in entries for up in PurePosixPath(name).parents}
    faults = {}
    for name in sorted({*listed, *entries} - {MANIFEST, *refused}):
        if name not in entries:
            faults[name] = f"{name} is missing."
        elif name not in listed:
            if name not in folders or entries[name].file_size:
                faults[name] = f"{name} was added: the manifest does not list it."
        elif (checksum := unpack_member(archive, name, folder)) is None:
            faults[name] = f"{name} is damaged and cannot be unpacked."
        elif checksum != listed[name]:
            faults[name] = f"{name} was altered: it does not match its checksum."
    return faults
