"""The files that a run was made from: whether they have changed, and that no output is one."""

import hashlib
import os
from pathlib import Path

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.documents import read_bytes
from clipper_gpu.records.atomic import PathLike, refuse_replacing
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
        refuse_replacing(output, [run.folder, *own], f"belongs to the run {run.folder}")
        inputs = [run.city_path, *originals(run.folder, run.record)]
        refuse_replacing(output, inputs, f"belongs to the run {run.folder}, as one of its inputs")
