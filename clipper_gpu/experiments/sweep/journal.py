"""The plans that a sweep has finished, kept beside its table so that it can resume.

After a header, each line holds one plan under its input checksum, and begins with a checksum of
its own. So a line that was torn or damaged is only solved again, and a plan is never taken for
that of other inputs. Every release gives the same plan for the same inputs, so any may resume.

Since releases may share a journal, a line that needs a later format version than 1 states it.
"""

import hashlib
import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

import clipper_gpu.release
from clipper_gpu.experiments.sweep.tasks import Outcomes, Solved
from clipper_gpu.files import formats
from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.kernels.errors import ClipperError

_HEADING = formats.JOURNAL.heading(1)
_HEADER = json.dumps(_HEADING).encode() + b"\n"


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
    lines = [_line(_body(key, plan)) for key, plan in outcomes.items() if isinstance(plan, Solved)]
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


def _body(key: str, plan: Solved) -> bytes:
    notes = {"sites": plan.sites.tolist(), "key": key, "release": clipper_gpu.release.VERSION}
    entry = formats.JOURNAL.lowest(plan._asdict() | notes)
    own = {name: value for name, value in entry.items() if (name, value) not in _HEADING.items()}
    return json.dumps(own, separators=(",", ":")).encode()


def _entry(path: Path, body: bytes, wanted: Collection[str]) -> Outcomes:
    with suppress(*formats.NONSENSE):
        if formats.JOURNAL.version(stored := _HEADING | json.loads(body), path):
            entry = formats.JOURNAL.migrated(stored)
            if entry["key"] not in wanted:
                return {}
            entry["sites"] = np.array(entry["sites"], np.int32)
            return {entry["key"]: Solved(*(entry[name] for name in Solved._fields))}
    raise _foreign(path)


def _check_header(path: Path, line: bytes) -> None:
    with suppress(ValueError, RecursionError):
        if formats.JOURNAL.version(json.loads(line), path):
            return
    raise _foreign(path)


def _foreign(path: Path) -> ClipperError:
    return ClipperError(
        f"{path} is not the journal of a sweep. Move it away, or choose another output."
    )
