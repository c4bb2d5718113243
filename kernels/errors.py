"""The errors and warnings of every layer, defined in the lowest so that imports point one way."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

muted = ContextVar("muted", default=False)
"""While true, `warn` says nothing. Unlike a warnings filter, this holds for one thread alone."""


class ClipperError(Exception):
    """Something that the user can put right. The message names the cause and the cure."""


class AlteredError(ClipperError):
    """Something stored is no longer what was written. To a check, that is a failure."""


class ClipperWarning(UserWarning):
    """The work went on, but the user should know what was assumed, repaired or left out."""


def warn(message: str) -> None:
    """Issue a `ClipperWarning`."""
    if not muted.get():
        warnings.warn(message, ClipperWarning, stacklevel=3)


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put the place at which it arose before the message of any user error."""
    try:
        yield
    except ClipperError as error:
        raise ClipperError(f"{place}: {error}") from error.__cause__


def suggestion(typed: object, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to a typo, or nothing."""
    word = str(typed).strip().casefold()
    names = {str(name).casefold(): name for name in known}
    if len(names) > 2000:
        # difflib is slow on a city's ids, and a typo leaves one half of the word intact.
        head, tail = word[: len(word) // 2], word[len(word) // 2 :]
        names = {k: v for k, v in names.items() if k.startswith(head) or k.endswith(tail)}
    close = difflib.get_close_matches(word, names, n=1)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Name the first few items and count the rest."""
    names = [repr(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ClipperError(
            f"{purpose} needs the package {module}, which cannot be imported ({error}). "
            f'Install it from the project\'s folder with: pip install ".[{extra}]"'
        ) from error
