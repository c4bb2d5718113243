"""The plans that a sweep has finished, kept beside its table so that it can resume.

After a header, each line holds one plan under its input checksum, and begins with a checksum of
its own. So a line that was torn or damaged is only solved again, and a plan is never taken for
that of other inputs.
"""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path

import numpy as np

import clipper_gpu.release
from clipper_gpu.experiments.sweep.tasks import Outcomes, Solved
from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.kernels.errors import ClipperError

FORMAT, VERSION = "clipper-sweep-journal", 1
_HEADER = json.dumps({"format": FORMAT, "version": VERSION}).encode() + b"\n"


def journal_of(table: PathLike) -> Path:
    """Where the journal of a table lies."""
    return Path(table).with_name(f"{Path(table).name}.journal")


def open_journal(path: Path, wanted: Collection[str]) -> Outcomes:
    """Return the wanted plans that a journal holds, and leave it ready for more."""
    if path.exists() and not path.is_file():
        raise _foreign(path)
    lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
    if lines and not _HEADER.startswith(lines[0]):
        _check_header(path, lines[0])
    found, intact = Outcomes(), [_HEADER]
    for line in lines[1:]:
        seal, _, body = line.rstrip().partition(b" ")
        if seal == _seal(body):
            intact.append(_line(body))
            found |= _entry(path, body, wanted)
    with atomic_file(path) as draft:
        draft.write_bytes(b"".join(intact))
    return found


def append(path: Path, outcomes: Outcomes) -> None:
    """Add the plans. Errors are left out, so that their rows get another try."""
    entries = [
        plan._asdict()
        | {"sites": plan.sites.tolist(), "key": key, "release": clipper_gpu.release.VERSION}
        for key, plan in outcomes.items()
        if isinstance(plan, Solved)
    ]
    lines = [_line(json.dumps(entry, separators=(",", ":")).encode()) for entry in entries]
    try:
        with path.open("ab") as stream:
            # A sweep to the same table may have finished and removed the file.
            stream.write(b"".join(lines if stream.tell() else [_HEADER, *lines]))
    except OSError as error:
        raise ClipperError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, and run the same "
            "command to resume."
        ) from error


def _seal(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest()[:16].encode()


def _line(body: bytes) -> bytes:
    return b"%s %s\n" % (_seal(body), body)


def _entry(path: Path, body: bytes, wanted: Collection[str]) -> Outcomes:
    try:
        entry = json.loads(body)
        key, release = entry.pop("key"), entry.pop("release")
        if key not in wanted or release != clipper_gpu.release.VERSION:
            return {}
        return {key: Solved(**entry | {"sites": np.array(entry["sites"], np.int32)})}
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise _foreign(path) from error


def _check_header(path: Path, line: bytes) -> None:
    try:
        header = json.loads(line)
        kind, version = header["format"], int(header["version"])
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise _foreign(path) from error
    if kind != FORMAT:
        raise _foreign(path)
    if version > VERSION:
        raise ClipperError(
            f"{path} is a journal of format version {version}, newer than the version {VERSION} "
            "that this release reads. Upgrade CLIPPER, or delete it to start again."
        )


def _foreign(path: Path) -> ClipperError:
    return ClipperError(
        f"{path} is not the journal of a sweep. Move it away, or choose another output."
    )
