"""The errors and warnings of every layer, defined in the lowest so that imports point one way."""

import copy
import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, Self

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
        `keys` lists the keys of a policy entry that would put it right, and `choices` their values.
    places : tuple of str
        Where it arose, outermost first. `str` puts them before the text.
    cause, cure : str
        The text. The cure is kept apart where it depends on how the user gave the input.
    """

    def __init__(
        self,
        *args: object,
        cure: str = "",
        code: str | None = None,
        fields: Mapping[str, object] | None = None,
    ) -> None:
        super().__init__(*args)
        self.code = code
        self.fields: dict[str, Any] = dict(fields or {})
        self.places: tuple[str, ...] = ()
        self.cause, self.cure = super().__str__(), cure
        if cure:
            self.args = (self.text,)

    @property
    def text(self) -> str:
        """The message without its places."""
        return f"{self.cause} {self.cure}" if self.cure else self.cause

    def at(self, *places: str) -> Self:
        """A copy that names these places instead of its own."""
        return self._copy(places=places)

    def reworded(self, text: str) -> Self:
        """A copy that says the same in other words."""
        return self._copy(cause=text, cure="")

    def with_cure(self, cure: str) -> Self:
        """A copy that gives other advice."""
        return self._copy(cure=cure)

    def with_path(self, path: str, shown: str) -> Self:
        """A copy that shows a path in another way, wherever it names it."""
        return self._copy(
            places=tuple(place.replace(path, shown) for place in self.places),
            cause=self.cause.replace(path, shown),
            cure=self.cure.replace(path, shown),
            fields={
                key: value.replace(path, shown) if isinstance(value, str) else value
                for key, value in self.fields.items()
            },
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {"code": self.code, "fields": self.fields, "places": self.places, "text": self.text}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The message that `to_dict` describes."""
        message = cls(values["text"], code=values["code"], fields=values["fields"])
        return message.at(*values["places"])

    def _copy(self, **changes: object) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        other.args = (": ".join([*other.places, other.text]),)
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
def silenced(wanted: bool = True) -> Iterator[None]:
    """Let `warn` say nothing in this thread, as for work that would only repeat a warning."""
    token = muted.set(wanted or muted.get())
    try:
        yield
    finally:
        muted.reset(token)


class naming:
    """Add the place at which it arose to any user error, which keeps its class, code and fields.

    A batch enters two of these per scenario, so it is a class, which is quicker than a generator.
    """

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ClipperError):
            raise error.at(self._place, *error.places) from error.__cause__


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
