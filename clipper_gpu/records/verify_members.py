"""The first half of `verify`: unpack an archive, and hold each member against the manifest."""

import json
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.documents import read_bytes
from clipper_gpu.records.archive_members import VERSION, manifest_bytes
from clipper_gpu.records.archive_zip import DAMAGE, entry_faults, unpack_member
from clipper_gpu.records.run import ARCHIVE_FORMAT, MANIFEST

WHOLE = "archive"
"""In place of a member's name, where the fault lies with the zip as a whole."""


def unpack_checked(path: Path, folder: Path) -> tuple[dict[str, Any] | None, dict[str, str]]:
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
                faults |= _members(archive, folder, manifest["files"], faults)
    return manifest, faults


def _manifest(
    archive: zipfile.ZipFile, folder: Path, path: Path
) -> tuple[dict[str, Any] | None, str | None]:
    if MANIFEST not in archive.namelist():
        return None, "is missing: it was removed, or this zip is no CLIPPER archive"
    if unpack_member(archive, MANIFEST, folder) is None:
        return None, "is damaged and cannot be unpacked"
    data = read_bytes(folder / MANIFEST)
    try:
        manifest = json.loads(data)
        version = manifest["version"]
        if manifest["format"] == ARCHIVE_FORMAT and type(version) is int and version > VERSION:
            raise ClipperError(
                f"{path} is an archive of format version {version}, newer than the version "
                f"{VERSION} that this release reads. Upgrade CLIPPER."
            )
        as_written = manifest_bytes(manifest["checksum"], manifest["files"]) == data
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return None, "was altered or damaged: it is no longer the manifest of an archive"
    return manifest, None if as_written else "was altered: it does not match its own checksum"


def _members(
    archive: zipfile.ZipFile, folder: Path, listed: dict[str, Any], refused: dict[str, str]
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
