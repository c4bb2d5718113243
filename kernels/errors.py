"""The errors and warnings of every layer, defined in the lowest so that imports point one way."""

import copy
import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Self

muted = ContextVar("muted", default=False)
"""While true, `warn` says nothing. Unlike a warnings filter, this holds for one thread alone."""


class Message(Exception):
    """An English text for people, with a code and fields for programs, which never read the text.

    Attributes
    ----------
    code : str or None
        Names the sentence, so that code can react to it or word it anew, in any language.
    fields : dict
        The values in the sentence, unformatted and fit for JSON. With the code they say it all.
    places : tuple of str
        Where it arose, outermost first. `str` puts them before the text.
    text : str
        The message without its places.
    """

    def __init__(
        self, *args: object, code: str | None = None, fields: Mapping[str, object] | None = None
    ) -> None:
        super().__init__(*args)
        self.code = code
        self.fields = dict(fields or {})
        self.places: tuple[str, ...] = ()
        self.text = super().__str__()

    def at(self, *places: str) -> Self:
        """A copy that names these places instead of its own."""
        return self._copy(places, self.text)

    def reworded(self, text: str) -> Self:
        """A copy that says the same in other words."""
        return self._copy(self.places, text)

    def _copy(self, places: tuple[str, ...], text: str) -> Self:
        other = copy.copy(self)
        other.places, other.text, other.args = places, text, (": ".join([*places, text]),)
        return other

    def __reduce__(self) -> tuple[object, ...]:
        # Not through __init__, to which a subclass may give other arguments.
        return _blank, (type(self), self.args), self.__dict__


def _blank(kind: type[Message], args: tuple[object, ...]) -> Message:
    return kind.__new__(kind, *args)


class ClipperError(Message):
    """Something that the user can put right. The message names the cause and the cure."""


class AlteredError(ClipperError):
    """Something stored is no longer what was written. To a check, that is a failure."""


class ClipperWarning(Message, UserWarning):
    """The work went on, but the user should know what was assumed, repaired or left out."""


def warn(message: str | ClipperWarning) -> None:
    """Issue a `ClipperWarning`."""
    if not muted.get():
        warnings.warn(message, ClipperWarning, stacklevel=3)


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Add the place at which it arose to any user error, which keeps its class, code and fields."""
    try:
        yield
    except ClipperError as error:
        raise error.at(place, *error.places) from error.__cause__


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
