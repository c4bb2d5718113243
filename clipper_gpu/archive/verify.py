"""Check an archive with nothing but the zip: its checksums, and then all that it claims."""

import json
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import shapely

from clipper_gpu.archive import members
from clipper_gpu.archive.members_v1 import AUDIT, GEOMETRY, README, SIGN_OFF, Decision
from clipper_gpu.archive.replay import CITY, Verdict, replay
from clipper_gpu.archive.write import Archive
from clipper_gpu.archive.zip import WHOLE, Manifest, file_checksum, unpack_checked
from clipper_gpu.files import formats
from clipper_gpu.files.atomic import PathLike, as_path, atomic_folder, check_folder
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import AlteredError, ClipperError
from clipper_gpu.prep.files.documents import read_bytes
from clipper_gpu.solvers.audit import audit
from clipper_gpu.storage import city_file
from clipper_gpu.storage.bound_file import load_bound
from clipper_gpu.storage.run import MANIFEST, RECORD, Run, read_record
from clipper_gpu.storage.run_files import INPUTS, OWN_CITY, POLICY

_SAME_OUTLINE = 5e-7  # degrees: a few centimetres, by which GEOS and PROJ may change their minds


def same_geometry(data: bytes, expected: formats.Values) -> bool:
    """The same features, with outlines that lie within centimetres of each other."""
    if data == json_bytes(expected):
        return True

    def same(one: formats.Values, other: formats.Values) -> bool:
        a, b = (shapely.geometry.shape(feature["geometry"]) for feature in (one, other))
        near = a.buffer(_SAME_OUTLINE).covers(b) and b.buffer(_SAME_OUTLINE).covers(a)
        return bool(near) and {**one, "geometry": None} == {**other, "geometry": None}

    try:
        stored = json.loads(data)
        pairs = zip(stored["features"], expected["features"], strict=True)
        laid_out = json_bytes({**expected, "features": stored["features"]}) == data
        return laid_out and all(same(*pair) for pair in pairs)
    except (*formats.NONSENSE, shapely.errors.ShapelyError):
        return False


_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Verification(Verdict):
    """The outcome of `verify`.

    Attributes
    ----------
    ok : bool
    faults : mapping
        For each member that is wrong, or for "archive" as a whole, a sentence that says how.
    sha256 : str
        Of the zip.
    archive : Archive or None
        What the archive says, if it passed.
    """

    sha256: str
    archive: Archive | None = None

    def to_dict(self) -> formats.Values:
        """Plain values for JSON."""
        head = super().to_dict() | {"sha256": self.sha256}
        return head | (self.archive.summary if self.archive else {})


def verify(
    archive: PathLike,
    *,
    sha256: str | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    backend: str = "auto",
) -> Verification:
    """Check every checksum, the plan's feasibility, its replay, its audit and its bound.

    Parameters
    ----------
    archive : path
        A zip from `write_archive`.
    sha256 : str, optional
        The zip's checksum, as it was noted elsewhere.
    output : path, optional
        Where to unpack the archive, as a run, if it passes.
    overwrite : bool
        Replace a run that stands there.
    backend : {"auto", "cpu", "cuda", "numpy"}

    Raises
    ------
    ClipperError
        Only if the file is missing or no zip at all, or it or a member has a newer format version.
    """
    path = as_path(archive, "archive")
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise ClipperError(f"{path} {cause}. Name a zip that `clipper archive` wrote.")
    if sha256 is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", sha256 := str(sha256).strip()):
        raise ClipperError(f"A SHA-256 has 64 hexadecimal digits, and {sha256!r} does not.")
    if output is not None:
        check_folder(as_path(output, "output"), marker=RECORD, overwrite=overwrite)
    with _scratch_folder(path) as folder:
        own = file_checksum(path)
        try:
            faults, content = _checked(path, folder, own, backend)
        except ClipperError as error:
            inside = error.with_path(f"{folder}{os.sep}", "")
            raise inside.with_path(str(folder), "the archived run") from error
        faults = {name: _without(folder, text) for name, text in faults.items()}
        if sha256 is not None and sha256.lower() != own:
            faults.setdefault(WHOLE, f"{path} is another file than the one with SHA-256 {sha256}.")
        if faults:
            return Verification(faults, own)
        if output is not None:
            owned = {MANIFEST, INPUTS}
            for writer in members.WRITERS.values():
                owned.update(writer.required, writer.optional)
            with atomic_folder(output, marker=RECORD, owned=owned, overwrite=overwrite) as draft:
                for entry in folder.iterdir():
                    shutil.move(entry, draft)
    return Verification({}, own, content)


def _without(folder: Path, text: str) -> str:
    """Leave out the scratch folder, which will be gone when the user reads the text."""
    return text.replace(f"{folder}{os.sep}", "").replace(str(folder), "the archived run")


@contextmanager
def _scratch_folder(path: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="clipper-verify-") as scratch:
            yield Path(scratch).resolve()
    except OSError as error:
        raise ClipperError(
            f"Cannot unpack {path} into {tempfile.gettempdir()}: {error.strerror or error}. "
            "Check that it can be read, and free some space or set TMPDIR to another folder."
        ) from error


def _checked(
    path: Path, folder: Path, sha256: str, backend: str
) -> tuple[dict[str, str], Archive | None]:
    _log.info("Checking the checksums")
    manifest, faults = unpack_checked(path, folder)
    # If only the manifest is wrong, it may have been made to fit a member: find that one too.
    if manifest is None or faults.keys() - {MANIFEST}:
        return faults, None
    writer, listed = manifest.writer, manifest.files
    if missing := {name: f"{name} is missing." for name in writer.required if name not in listed}:
        return faults | missing, None
    run, unfounded = _replayed(folder, listed, backend)
    if run is None:
        return faults | unfounded, None

    _log.info("Auditing every round")
    report, bound, sign_off = audit(run.city, run.plan, backend), load_bound(run), None
    if SIGN_OFF in listed:
        sign_off = writer.parse_sign_off(read_bytes(folder / SIGN_OFF), run)
        if sign_off is None:
            faults[SIGN_OFF] = f"{SIGN_OFF} is not a sign-off of this plan."
    decision = Decision(run, report, bound, sign_off)
    for name, expected in writer.exact_members(decision).items():
        if name not in listed or read_bytes(folder / name) != expected:
            faults[name] = _disagreement(name, decision)
    archive = Archive.of(sha256, *decision, writer=writer)
    return dict(_against_run(run, manifest)) | faults, archive


def _disagreement(name: str, decision: Decision) -> str:
    if name == AUDIT:
        return f"{AUDIT} is not the audit of this plan."
    if name == README and decision.sign_off:
        return f"{README} does not agree with the plan, the bound or {SIGN_OFF}."
    return f"{name} does not agree with the plan or the bound."


def _replayed(
    folder: Path, listed: Collection[str], backend: str
) -> tuple[Run | None, dict[str, str]]:
    """The archived run if it replays, or else its faults."""
    try:
        city = city_file.load(folder / OWN_CITY)
    except AlteredError as error:
        return None, {OWN_CITY: str(error)}
    try:
        _, record = read_record(folder)
    except AlteredError as error:
        return None, {RECORD: str(error)}
    # Checked first, because a replay would look at the places that a record names.
    if record.get("locations") != members.LOCATIONS:
        return None, {RECORD: f"{RECORD} names files outside the archive."}
    if missing := [name for name in record["files"] if name not in listed]:
        return None, {name: f"{name} is missing, though {RECORD} lists it." for name in missing}
    replayed = replay(folder, city=city, backend=backend)
    faults = dict(replayed.faults)
    if faults.pop(CITY, None):
        faults[OWN_CITY] = f"{OWN_CITY} is not the city on which the plan in {RECORD} was solved."
    return replayed.run, faults


def _against_run(run: Run, manifest: Manifest) -> Iterator[tuple[str, str]]:
    if manifest.checksum != run.checksum:
        yield MANIFEST, f"{MANIFEST} gives the output checksum of another plan."
    writer = manifest.writer
    known = {*writer.required, *writer.optional, *(file.name for file in run.policy.files)}
    for name in sorted(manifest.files.keys() - known):
        yield (
            name,
            f"{name} was added: it is no part of an archive, and the policy does not read it.",
        )
    if run.record["city"].get("provenance") != run.city.provenance:
        yield OWN_CITY, f"{OWN_CITY} and {RECORD} name different sources for the city."
    if not same_geometry(read_bytes(run.folder / GEOMETRY), writer.geometry(run)):
        yield GEOMETRY, f"{GEOMETRY} does not show the areas and locks of {POLICY}."
