"""The files that a run was made from: whether they have changed, and that no output is one."""

import hashlib
import os
from pathlib import Path

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.documents import read_bytes
from clipper_gpu.records.atomic import PathLike
from clipper_gpu.records.run import BOUND, RECORD, Run, load_run
from clipper_gpu.records.run_record import Record


def as_run(run: Run | PathLike) -> Run:
    """Take a run, or load one from its folder."""
    if not isinstance(run, Run | str | os.PathLike):
        raise ClipperError(
            f"run cannot be of type {type(run).__name__}. Store a plan with cg.save_run first."
        )
    return run if isinstance(run, Run) else load_run(run)


def originals(folder: Path, record: Record) -> dict[Path, object]:
    """Where the policy and its files lay when the run was solved, and the SHA-256 of each."""
    places = record.get("locations")
    if not isinstance(places, dict):
        return {}
    copies = places["originals"] if isinstance(places.get("originals"), dict) else {}
    named = [(places.get("policy"), record["policy"].get("sha256"))]
    named += [(place, record["files"].get(copy)) for copy, place in copies.items()]
    return {
        Path(os.path.normpath(folder.resolve() / place)): checksum
        for place, checksum in named
        if isinstance(place, str)
    }


def changed_originals(folder: Path, record: Record) -> list[Path]:
    """The originals that now hold something else. One that is gone may just have been moved."""
    changed = []
    for path, checksum in originals(folder, record).items():
        try:
            if hashlib.sha256(read_bytes(path)).hexdigest() != checksum:
                changed.append(path)
        except ClipperError:
            continue
    return changed


def refuse_input(output: PathLike, *runs: Run) -> None:
    """Refuse an output that would replace a part of a run, its city or one of its originals."""
    for run in runs:
        own = [run.folder / name for name in (RECORD, BOUND, *run.record["files"])]
        for path in (run.folder, run.city_path, *own, *originals(run.folder, run.record)):
            if is_same_file(output, path):
                raise ClipperError(
                    f"{output} is an input of the run {run.folder}, or a part of it. "
                    "Choose another output."
                )


def is_same_file(one: PathLike, other: PathLike) -> bool:
    """Whether two paths lead to one place, whatever their links and their case."""
    try:
        return Path(one).samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
    except ValueError:
        return False
