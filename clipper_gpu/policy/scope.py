"""The city, the folder and the day in which a policy's entries are read."""

from datetime import date
from os.path import realpath
from pathlib import Path
from typing import NamedTuple

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.prep.files.documents import local_path


class Scope(NamedTuple):
    """All that an entry's meaning depends on, besides the entry."""

    city: Instance
    folder: Path
    as_of: date | None
    confined: bool = False

    def path(self, name: str) -> Path:
        """The file that an entry names. Either kind of slash parts folders on every system."""
        path = local_path(name.replace("\\", "/"), self.folder)
        self.check_inside(path, name)
        return path

    def check_inside(self, path: Path, name: str) -> None:
        """If the policy is confined, refuse a path that leads out of its folder, even by a link."""
        if self.confined and (
            "\0" in name or not Path(realpath(path)).is_relative_to(realpath(self.folder))
        ):
            raise ClipperError(f"{name} lies outside the policy's folder. Put the file inside it.")
