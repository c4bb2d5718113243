"""The recorded states on which a calibration runs: runs, and the runs of a chain."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.prep.documents import read_bytes
from clipper_gpu.records.atomic import PathLike, recovered
from clipper_gpu.records.run import RECORD, Run, load_run, read_record
from clipper_gpu.study.chain import EDITS
from clipper_gpu.study.chain_folder import FORMAT, INDEX, VERSION


def load_states(sources: Iterable[PathLike], city: PathLike | None = None) -> list[Run]:
    """Load each run once, and each city once.

    Parameters
    ----------
    sources : paths
        Runs, folders that `clipper chain` wrote, or folders of runs.
    city : path, optional
        Their city, if it has moved.
    """
    folders = {os.path.realpath(path): path for source in sources for path in _runs_in(source)}
    cities: dict[str, Instance] = {}
    runs = []
    for folder in folders.values():
        checksum = str(read_record(folder)[1]["city"].get("checksum"))
        runs.append(load_run(folder, city=cities.get(checksum, city)))
        cities[checksum] = runs[-1].city
    return runs


def _runs_in(source: PathLike) -> list[Path]:
    path = recovered(source)
    if path.name in (INDEX, RECORD) and path.is_file():
        path = path.parent
    if (path / INDEX).is_file():
        _check_chain(path / INDEX)
        return [path / name for name in EDITS]
    if (path / RECORD).is_file():
        return [path]
    if inside := sorted(record.parent for record in path.glob(f"[!.]*/{RECORD}")):
        return inside
    cause = "holds no run" if path.exists() else "does not exist"
    raise ClipperError(
        f"{source} {cause}. Name folders that `clipper solve` or `clipper chain` wrote."
    )


def _check_chain(file: Path) -> None:
    try:
        index = json.loads(read_bytes(file))
        kind, version = index["format"], int(index["version"])
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        kind, version = None, 0
    if kind != FORMAT:
        raise ClipperError(f"{file} is not the index of a chain. Restore it, or name the runs.")
    if version > VERSION:
        raise ClipperError(
            f"{file} is a chain of format version {version}, newer than the version {VERSION} that "
            "this release reads. Upgrade CLIPPER."
        )
