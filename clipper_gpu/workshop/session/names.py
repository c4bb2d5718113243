"""Names that users type, and the file names that are made from them."""

import re
import unicodedata
from collections.abc import Callable
from itertools import count

from clipper_gpu.kernels.errors import ClipperError

MOST_CHARACTERS = 80
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)


def typed_name(value: object) -> str:
    """Check a name from the page."""
    name = " ".join(value.split()) if isinstance(value, str) else ""
    if not 0 < len(name) <= MOST_CHARACTERS:
        raise ClipperError(
            f"Type a name of 1 to {MOST_CHARACTERS} characters.",
            code="name_length",
            fields={"most": MOST_CHARACTERS},
        )
    if any(unicodedata.category(sign) in ("Cc", "Cs") for sign in name):
        raise ClipperError(
            "The name holds a control character. Type it again.", code="name_unprintable"
        )
    return unicodedata.normalize("NFC", name)


def slug(name: str, otherwise: str) -> str:
    """Letters, digits and dashes: one harmless part of a path on every system."""
    text = re.sub(r"\W+", "-", unicodedata.normalize("NFC", name))[:48].strip("-") or otherwise
    return f"{text}-" + otherwise if _DEVICES.fullmatch(text) else text


def file_name(name: str) -> str:
    """The name under which an upload is kept. Its folders are dropped and its ending stays."""
    last = re.split(r"[/\\]", name)[-1]
    parts = re.fullmatch(r"(.+)(\.[A-Za-z0-9]{1,10})", last, re.DOTALL)
    stem, ending = (parts[1], parts[2].lower()) if parts else (last, "")
    return ".".join(slug(piece, "file") for piece in stem.split(".", 1)) + ending


def unused(name: str, taken: Callable[[str], bool], pattern: str = "{} ({})") -> str:
    """The name, with a number if it is taken."""
    names = (name if number == 1 else pattern.format(name, number) for number in count(1))
    return next(each for each in names if not taken(each))
