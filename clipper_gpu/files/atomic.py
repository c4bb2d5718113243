"""Outputs that appear whole or not at all, whatever stops the writer.

Each writer fills a hidden draft of its own beside the output and then renames it, so two writers
never mix and no lock can go stale.
"""

import ctypes
import errno
import os
import shutil
import sys
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from clipper_gpu.kernels.errors import ClipperError

PathLike = str | os.PathLike[str]

DRAFT = ".clipper-draft-"


def as_path(value: object, name: str) -> Path:
    """An argument of a public function that must name a file or a folder."""
    if not isinstance(value, str | os.PathLike):
        raise ClipperError(f"{name} cannot be of type {type(value).__name__}. Give a path.")
    return Path(value)


@contextmanager
def atomic_file(output: PathLike) -> Iterator[Path]:
    """Yield a draft path with the output's own name. On success it replaces the output."""
    path = Path(os.path.realpath(output))
    check_file(output)
    with _draft_folder(path, output) as folder:
        if path.exists() and not path.is_file():
            raise ClipperError(f"{output} is a device or a pipe. Name an ordinary file to write.")
        draft = folder / path.name
        yield draft
        _flush(draft)
        draft.replace(path)


@contextmanager
def atomic_folder(
    output: PathLike, *, marker: str, owned: Collection[str], overwrite: bool
) -> Iterator[Path]:
    """Yield an empty draft folder. On success it takes the output's place.

    A folder with content is replaced only with `overwrite`, and only if it holds the file
    `marker`. What it holds beyond the `owned` names is the user's, and is carried over.
    """
    path = Path(os.path.realpath(output))
    with _draft_folder(path, output) as folder:
        check_folder(output, marker=marker, overwrite=overwrite)
        draft = folder / "new"
        draft.mkdir()
        yield draft
        for file in draft.rglob("*"):
            if file.is_file():
                _flush(file)
        stood_in = _holds_working_folder(path)
        if not stood_in and _take_free_place(draft, path):
            return
        check_folder(output, marker=marker, overwrite=overwrite)
        spare = shutil.copytree(draft, folder / "spare") if stood_in else None
        _carry_over(path, draft, owned)
        _swap(draft, path)
        if spare:
            # A shell that stands in the old folder would be left in a deleted one. So that one is
            # brought up to date while it is out of sight, and then takes its place again.
            _refill(draft, spare, owned)
            _swap(draft, path)


def check_folder(output: PathLike, *, marker: str, overwrite: bool) -> None:
    """Refuse an output folder that `atomic_folder` would refuse, before long work begins."""
    path = recovered(output)
    _check_writable(output)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not (path / marker).is_file():
        raise ClipperError(f"{output} exists and holds no {marker}. Choose another output.")
    if not overwrite:
        raise ClipperError(
            f"{output} exists already. Choose another output, or replace it with --force "
            "(overwrite=True in Python)."
        )


def check_file(output: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output file that is a folder or one of the inputs, before long work begins."""
    if os.path.isdir(output):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise ClipperError(f"{output} is a folder. Name a file to write.")
    refuse_replacing(output, inputs)
    if os.path.isfile(output) or not os.path.exists(output):  # noqa: PTH110, PTH113
        _check_writable(output)


def _check_writable(output: PathLike) -> None:
    """The draft goes beside the output, so it is the folder above that must take it."""
    for above in Path(os.path.realpath(output)).parents:
        if os.path.exists(above):  # noqa: PTH110
            if above.is_dir() and os.access(above, os.W_OK):
                return
            fault = "is read-only" if above.is_dir() else "is not a folder"
            raise ClipperError(f"Cannot write {output}: {above} {fault}. Choose another output.")


def refuse_replacing(
    output: PathLike, inputs: Iterable[PathLike | None], fault: str = "is one of the inputs"
) -> None:
    """Refuse an output that leads to the place of an input, whatever their links and their case."""
    if any(path and _same_place(output, path) for path in inputs):
        raise ClipperError(f"{output} {fault}. Choose another output.")


def _same_place(one: PathLike, other: PathLike) -> bool:
    try:
        return Path(one).samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
    except ValueError:
        return False


def recovered(folder: PathLike) -> Path:
    """The folder, put back first if a writer died between the two renames of `_swap`."""
    path = Path(folder)
    if not os.path.lexists(path):
        with suppress(OSError, ValueError):
            _aside(path).rename(path)
    return path


@contextmanager
def _draft_folder(path: Path, output: PathLike) -> Iterator[Path]:
    folder = path.parent / f"{DRAFT}{uuid.uuid4().hex[:12]}"
    try:
        folder.mkdir(parents=True)
        yield folder
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise ClipperError(
            f"Cannot write {output}: {error.strerror or error}. Whatever stood there is unchanged. "
            f"{'Free some space or choose' if full else 'Choose'} another output."
        ) from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _flush(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


def _holds_working_folder(path: Path) -> bool:
    try:
        return Path.cwd().is_relative_to(path)
    except OSError:
        return False


def _take_free_place(draft: Path, path: Path) -> bool:
    """Rename the draft, unless something stands in its place."""
    with suppress(OSError):
        path.rmdir()  # an empty folder is in nobody's way
    try:
        draft.rename(path)
    except OSError:
        if not path.exists():
            raise
        return False
    return True


def _refill(old: Path, new: Path, owned: Collection[str]) -> None:
    for entry in list(old.iterdir()):
        if entry.name in owned or (new / entry.name).exists():
            entry.rename(old.with_name(f"old-{entry.name}"))
    for entry in list(new.iterdir()):
        entry.rename(old / entry.name)


def _carry_over(old: Path, new: Path, owned: Collection[str]) -> None:
    for entry in old.iterdir():
        target = new / entry.name
        if entry.name in owned or entry.name.startswith(DRAFT) or target.exists():
            continue
        if entry.is_dir() and not entry.is_symlink():
            shutil.copytree(entry, target, symlinks=True)
        else:
            shutil.copy2(entry, target, follow_symlinks=False)


def _aside(path: Path) -> Path:
    return path.with_name(f".{path.name}.previous")


def _swap(draft: Path, path: Path) -> None:
    """Let the draft and the folder change places: in one step where the system can."""
    if _exchange(draft, path):
        return
    aside = _aside(path)
    shutil.rmtree(aside, ignore_errors=True)
    try:
        path.rename(aside)
        draft.rename(path)
    finally:
        recovered(path)
    with suppress(OSError):
        aside.rename(draft)


def _exchange(one: Path, other: Path) -> bool:
    if sys.platform not in ("linux", "darwin"):
        return False
    libc, exchange, here = ctypes.CDLL(None), 2, -100
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(here, bytes(one), here, bytes(other), exchange) == 0)
    return hasattr(libc, "renamex_np") and libc.renamex_np(bytes(one), bytes(other), exchange) == 0
