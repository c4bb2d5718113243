"""What commands print. Results go to standard output; progress and warnings to standard error."""

import json
import logging
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from clipper_gpu.kernels.errors import ClipperWarning

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _plain(text: object) -> str:
    """Names from users' files must not steer the terminal."""
    return _CONTROLS.sub("?", str(text))


def say(*lines: str) -> None:
    """Print lines for people."""
    print(_plain("\n".join(lines)), flush=True)


def print_json(result: Mapping[str, Any]) -> None:
    """Print the one JSON object of a command run with `--json`."""
    print(json.dumps(result, indent=2, allow_nan=False), flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table for people: the first column to the left, the others to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, column in enumerate(columns):
        table.add_column(_plain(column), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*(f"{cell:,}" if type(cell) is int else _plain(cell) for cell in row))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def fail(message: str, *, as_json: bool) -> None:
    """Report a user error."""
    print(f"Error: {_plain(message)}", file=sys.stderr)
    if as_json:
        with suppress(OSError):  # standard output may be what has failed
            print_json({"ok": False, "error": message})


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(_plain(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Show the library's progress (its log) and its warnings as plain lines."""

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        print(f"Warning: {_plain(message)}", file=sys.stderr, flush=True)

    logger, handler = logging.getLogger("clipper_gpu"), _Progress()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ClipperWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
