"""What all figures share: their style, users' text in them, and the formats they leave in."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure

from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.report import palette

FONT = "DejaVu Sans"  # it ships with Matplotlib, so a figure looks the same everywhere
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False, "fontfamily": FONT}
"""The options of any text that a user wrote: a dollar sign in a name is a dollar sign."""
GENERATED = "Generated demand, not real trips"

_STYLE = {
    "font.size": 8.5,
    "text.color": palette.INK,
    "axes.edgecolor": palette.MUTED,
    "axes.labelcolor": palette.MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": palette.MUTED,
    "ytick.color": palette.MUTED,
    "grid.color": palette.RULE,
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "clipper",
}
# No dates, so that the same run gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
}
_styling = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Draw as we do, whatever the user's Matplotlib settings are. These are global to a process."""
    with _styling, matplotlib.style.context(["default", _STYLE]):
        yield


def is_generated(city: Instance) -> bool:
    """Whether the city's demand was made up, which every figure must then say."""
    return bool(city.provenance.get("generated"))


def drawable(text: object, most: int = 40) -> str:
    """A name on one short line, with a replacement mark for any letter that the font lacks."""
    line = " ".join(str(text).split())
    line = line if len(line) <= most else f"{line[: most - 1]}…"
    return "".join(c if c.isprintable() and ord(c) in _letters() else "\ufffd" for c in line)


@cache
def _letters() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())


def format_of(output: PathLike) -> str:
    """The image format that a file name asks for."""
    if (suffix := Path(output).suffix.lower()[1:]) not in _METADATA:
        raise ClipperError(f"The ending of {output} says what to write. Use .png, .pdf or .svg.")
    return suffix


def rendered(figure: Figure, kind: str, dpi: int = 220) -> bytes:
    """A figure as the content of a file."""
    stream = io.BytesIO()
    figure.savefig(
        stream, format=kind, dpi=dpi, metadata=_METADATA[kind], bbox_inches="tight", pad_inches=0.04
    )
    return stream.getvalue()


def save_figure(figure: Figure, output: PathLike) -> None:
    """Write a figure in the format of the output's suffix, whole or not at all."""
    content = rendered(figure, format_of(output))
    with atomic_file(output) as draft:
        draft.write_bytes(content)
