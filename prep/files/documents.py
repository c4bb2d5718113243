"""Small files from strangers, read whole and within limits: bytes, text and JSON."""

import codecs
import json
import os
import re
import stat
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from clipper_gpu.kernels.errors import ClipperError, suggestion, warn
from clipper_gpu.prep.files.text_tables import marked_encoding

MOST_BYTES = 256 * 2**20
MOST_NESTING = 64

Json: TypeAlias = "bool | int | float | str | Sequence[Json] | Mapping[str, Json] | None"
"""A value that JSON can hold."""
Unchecked: TypeAlias = Any
"""Part of a user's document that is read on trust, by code that reports what that raises."""

_REMOTE = re.compile(r"[a-z][a-z0-9+]+:[/\\]|[/\\]vsi[a-z0-9_]+[/\\?]", re.IGNORECASE)
_NO_BRACKETS = bytes(set(range(256)) - set(b'[]{}"'))


def local_path(name: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The path that a name stands for, seen from `folder`. An address is refused."""
    text = os.fspath(name)
    if _REMOTE.match(text):
        raise ClipperError(
            f"{text} is not a local file. Download it and name the copy, so that it has a checksum."
        )
    return folder / text


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    """The content of an ordinary file of at most `most` bytes."""
    try:
        facts = path.stat()
        if not stat.S_ISREG(facts.st_mode):
            kind = "a folder" if stat.S_ISDIR(facts.st_mode) else "a device or a pipe"
            raise ClipperError(f"{path} is {kind}. Name an ordinary file.")
        if facts.st_size > most:
            raise ClipperError(
                f"{path} is larger than the limit of {most // 2**20} MB. "
                "Save only the part that concerns this city."
            )
        return path.read_bytes()
    except FileNotFoundError:
        near = [entry.name for entry in path.parent.glob("*")]
        hint = suggestion(path.name, near) or " Check its name and folder."
        raise ClipperError(f"{path} does not exist.{hint}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ClipperError(f"Cannot read {path}: {cause}. Check its name and rights.") from error


def decode(data: bytes, name: str) -> str:
    """Text with plain line ends, in the encoding that the bytes mark or show."""
    encoding = (marked_encoding(data) or "utf-8").removesuffix("-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or 0 in data:
            raise ClipperError(f"{name} is not text, or is damaged. Save it as UTF-8.") from error
        text = _salvaged(data, name)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _salvaged(data: bytes, name: str) -> str:
    """Text that is not valid UTF-8: UTF-8 with a few stray bytes, or else the Windows code page."""
    text = data.decode(errors="replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * stray:
        warn(f"{name} has bytes that are not UTF-8 ({stray:,}). Check any accented names.")
        return text
    warn(f"{name} is not UTF-8 and was read as Windows-1252. Check any accented names.")
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def parse_json(text: str, name: str) -> Unchecked:
    """One JSON value, or a list of them where the text holds one after another."""
    if _nesting(text) > MOST_NESTING:
        raise ClipperError(
            f"{name} nests more than {MOST_NESTING} levels deep, which no zone file needs. "
            "Export it again as plain GeoJSON."
        )
    decoder, gap = json.JSONDecoder(strict=False), re.compile(r"[\s\x1e]*")
    values, position = [], 0
    try:
        while (position := gap.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            value, position = decoder.raw_decode(text, position)
            values.append(value)
    except ValueError as error:
        raise ClipperError(
            f"{name} is not valid JSON ({error}). If it was cut short, download or export it again."
        ) from error
    return values[0] if len(values) == 1 else values


def _nesting(text: str) -> int:
    """The depth of brackets outside strings, found before a recursive parser meets it."""
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NO_BRACKETS), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))
