"""Downloaded streets, kept beside their checksum so that a place gives the same city again."""

import logging
from pathlib import Path

from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.streets.sources.download import download, download_name
from clipper_gpu.prep.streets.sources.read import file_checksum

_log = logging.getLogger(__name__)


def kept_streets(place: str, folder: PathLike) -> Path:
    """The GraphML file of a place in `folder`, downloaded first if it is not there."""
    if not isinstance(place, str) or not place.strip():
        raise ClipperError(f'place must be a name such as "Braunschweig, Germany", not {place!r}.')
    path = Path(folder) / download_name(place)
    record = path.with_name(f"{path.name}.sha256")
    if path.is_file():
        if not record.is_file() or record.read_bytes()[:64] != file_checksum(path).encode():
            raise ClipperError(
                f"{path} does not match the checksum in {record.name}. Delete it to download "
                f"{place!r} again, or use it as it is with --streets."
            )
        _log.info("Using the earlier download %s. Delete it to get newer streets.", path)
        return path
    # The checksum lands first, so that a download in its place always has one.
    with atomic_file(path) as draft, atomic_file(record) as note:
        download(place, draft)
        note.write_bytes(f"{file_checksum(draft)}  {path.name}\n".encode())
    _log.info("The download is kept as %s", path)
    return path
