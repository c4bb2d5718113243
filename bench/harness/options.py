"""The command line that all programs share."""

import argparse
from collections.abc import Sequence

Arguments = Sequence[str] | None
"""A program's arguments. None stands for those of the process."""


def parser_for(program: str, description: str | None) -> argparse.ArgumentParser:
    """A parser that knows `--small`."""
    parser = argparse.ArgumentParser(
        f"python -m bench.{program}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--small", action="store_true", help="only check the program, on tiny generated inputs"
    )
    return parser


def allow_generated(parser: argparse.ArgumentParser) -> None:
    """Add `--generated`, for a program that can do without the frozen instance."""
    parser.add_argument(
        "--generated",
        action="store_true",
        help="use a generated city of the frozen instance's size (the default without public data)",
    )


def parse(parser: argparse.ArgumentParser, arguments: Arguments) -> argparse.Namespace:
    """Read the arguments, and mark the output of a small run as no measurement."""
    asked = parser.parse_args(arguments)
    if asked.small:
        print("Small mode: all inputs are tiny and generated. Figures and targets mean nothing.\n")
    return asked
