"""Arguments and flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

from clipper_gpu.kernels.errors import ClipperError

City = Annotated[Path, typer.Argument(metavar="CITY", help="A city from `clipper prepare`.")]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="A folder from `clipper solve`.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
MovedCity = Annotated[
    Path | None, typer.Option("--city", metavar="CITY", help="The run's city, if it has moved.")
]
Backend = Annotated[str, typer.Option("--backend", help="auto, cpu, cuda or numpy.")]
Method = Annotated[
    str, typer.Option("--method", help="full, fixed, adaptive, updated, or one of the controls.")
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
