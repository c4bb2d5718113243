"""The working folder, which one server holds at a time."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.workshop.session.history import History, damaged, history_bytes, parse_history
from clipper_gpu.workshop.session.policy_cache import UPLOADS

INDEX, HISTORY, ALTERNATIVES, DECISIONS = "workshop.json", "history", "alternatives", "decisions"
_LOCK = ".workshop.lock"


class Folder:
    """Reads and writes a session's files. The system frees its lock if the server dies."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(os.path.realpath(path))
        if self.path.exists() and not self._is_ours():
            raise ClipperError(f"{path} exists and is no workshop. Choose another folder with -o.")
        self._lock = FileLock(self.path / _LOCK, timeout=0, thread_local=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except Timeout:
            raise ClipperError(
                f"Another `clipper serve` is working in {path}. Use its page, stop it, or choose "
                "another folder with -o."
            ) from None
        except OSError as error:
            raise ClipperError(
                f"Cannot write in {path}: {error.strerror}. Choose another folder with -o."
            ) from error

    def close(self) -> None:
        self._lock.release()

    def read_history(self, city: str) -> History | None:
        """The stored session, if there is one. It must be for the city with this checksum."""
        path = self.path / INDEX
        if not path.exists():
            return None
        history = parse_history(read_json(path), path)
        if history.city != city:
            raise ClipperError(
                f"The workshop in {self.path} was held on another city, or the city has changed: "
                f"its checksum is {city[:12]}, not {history.city[:12]}. Serve the earlier city, or "
                "start a new workshop with -o FOLDER. To carry rules over, name an alternative's "
                "policy.toml as POLICY."
            )
        return history

    def write_history(self, history: History) -> None:
        write_bytes(self.path / INDEX, history_bytes(history))

    def state_path(self, number: int) -> Path:
        return self.path / HISTORY / f"{number:06}.json"

    def forget(self, numbers: set[int]) -> None:
        """Delete states to which nothing leads any more."""
        for number in numbers:
            with suppress(OSError):
                self.state_path(number).unlink()

    def _is_ours(self) -> bool:
        if not self.path.is_dir():
            return False
        # A first start that was interrupted leaves these two, and no history.
        names = {entry.name for entry in self.path.iterdir() if not entry.name.startswith(".")}
        begun = (self.path / _LOCK).exists() and names <= {HISTORY, UPLOADS}
        return not names or begun or INDEX in names


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file whole or not at all."""
    with atomic_file(path) as draft:
        draft.write_bytes(data)


def read_json(path: Path) -> Any:
    """One of the session's own files."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise damaged(path) from error
