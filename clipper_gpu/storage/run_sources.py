"""The files that a run was made from: whether they have changed, and that no output is one."""

import hashlib
import os
from pathlib import Path

from clipper_gpu.files.atomic import PathLike, refuse_replacing
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.prep.files.documents import read_bytes
from clipper_gpu.storage.run import BOUND, RECORD, Run, city_among, load_run, read_record
from clipper_gpu.storage.run_files import originals
from clipper_gpu.storage.run_record import Record


def as_run(run: Run | PathLike) -> Run:
    """Take a run, or load one from its folder."""
    if not isinstance(run, Run | str | os.PathLike):
        raise ClipperError(
            f"run cannot be of type {type(run).__name__}. Store a plan with cg.save_run first."
        )
    return run if isinstance(run, Run) else load_run(run)


def load_earlier(folder: PathLike, city: Instance, its_city: PathLike | None = None) -> Run:
    """The run to start from in a city. It may have been solved on other trips, in `its_city`."""
    return load_run(folder, city=city_among(folder, [city]) or its_city)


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
    """Refuse an output that would replace a part of any run, or an input of one of these."""
    for run in runs:
        _refuse_part(output, run.folder, run.record)
        inputs = [run.city_path, *originals(run.folder, run.record)]
        refuse_replacing(output, inputs, f"belongs to the run {run.folder}, as one of its inputs")
    # No file of a run lies deeper than inputs/folder-2/.
    for above in Path(os.path.realpath(output)).parents[:3]:
        try:
            other = read_record(above)
        except (ClipperError, OSError):
            continue
        _refuse_part(output, *other)


def _refuse_part(output: PathLike, folder: Path, record: Record) -> None:
    own = [folder / name for name in (RECORD, BOUND, *record["files"])]
    refuse_replacing(output, [folder, *own], f"belongs to the run {folder}")
