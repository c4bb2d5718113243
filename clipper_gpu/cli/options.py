"""Arguments and flags that mean the same in every command."""

import re
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from clipper_gpu.kernels.errors import ClipperError

City = Annotated[Path, typer.Argument(metavar="CITY", help="A city from `clipper prepare`.")]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="A folder from `clipper solve`.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
MovedCity = Annotated[
    Path | None, typer.Option("--city", metavar="CITY", help="The run's city, if it has moved.")
]
Backend = Annotated[str, typer.Option("--backend", help="auto, cpu, cuda or numpy.")]
Method = Annotated[
    str, typer.Option("--method", help="full, fixed, adaptive, updated, or a baseline method.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the output folder if it exists.")]
Seed = Annotated[int, typer.Option("--seed", help="The seed of all random choices.")]


def attribute_filter(conditions: list[str] | None) -> dict[str, list[str]] | None:
    """The values that `--where NAME=VALUE` allows, by attribute."""
    where: dict[str, list[str]] = {}
    for condition in conditions or ():
        name, equals, value = condition.partition("=")
        if not equals:
            raise ClipperError(f"--where takes NAME=VALUE, such as kind=ban, not {condition!r}.")
        where.setdefault(name.strip(), []).append(value)
    return where or None


MOST_VALUES = 100_000
_NUMBER = re.compile(r"(0|[1-9][0-9]{0,14})(\.[0-9]{1,9})?")


def names_in(texts: Iterable[str] | None) -> tuple[str, ...]:
    """The distinct items, in the order given."""
    return tuple(dict.fromkeys(item.strip() for text in texts or () for item in text.split(",")))


def numbers_in(texts: Iterable[str] | None, flag: str) -> tuple[float, ...]:
    """The distinct numbers, in the order given. Whole ones are of type int."""
    values = [value for item in names_in(texts) for value in _expanded(item, flag)]
    return tuple(dict.fromkeys(int(v) if v == int(v) else float(v) for v in values))


def _expanded(item: str, flag: str) -> list[Decimal]:
    parts = [part.strip() for part in item.split(":")]
    # A leading zero is refused because it is what "1,000" leaves after its comma.
    if len(parts) not in (1, 3) or not all(map(_NUMBER.fullmatch, parts)):
        raise ClipperError(
            f"{flag} cannot be {item!r}. Give numbers from 0 up, as 100,200,1000 or as "
            "FIRST:LAST:STEP, with a decimal point and no mark between thousands."
        )
    if len(parts) == 1:
        return [Decimal(parts[0])]
    first, last, step = map(Decimal, parts)
    if step == 0 or last < first:
        raise ClipperError(f"{flag} {item} does not count upwards. Write it as FIRST:LAST:STEP.")
    if (count := int((last - first) // step) + 1) > MOST_VALUES:
        raise ClipperError(f"{flag} {item} has {count:,} values. Take a larger step.")
    return [first + step * position for position in range(count)]


def flag(metavar: str, text: str, *names: str) -> OptionInfo:
    """An option that takes a value, with its help."""
    option: OptionInfo = typer.Option(*names, metavar=metavar, help=text)
    return option
