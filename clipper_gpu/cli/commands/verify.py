"""`clipper verify`: check an archive with nothing but the zip."""

from pathlib import Path
from typing import Annotated

import typer

from clipper_gpu.cli.options import AsJson, Backend, Force
from clipper_gpu.cli.output import print_json, say


def command(
    archive: Annotated[Path, typer.Argument(metavar="ZIP", help="From `clipper archive`.")],
    sha256: Annotated[
        str | None, typer.Option("--sha256", help="The zip's SHA-256, as it was noted elsewhere.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="If it passes, unpack it here as a run.")
    ] = None,
    force: Force = False,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Check an archive's checksums, feasibility, replay, audit and bound.

    If anything is wrong, name the member and exit with 1.
    """
    from clipper_gpu.archive.verify import verify

    result = verify(archive, sha256=sha256, output=output, overwrite=force, backend=backend)
    if as_json:
        print_json(result.to_dict())
    elif result.archive:
        say(
            f"{archive} is whole. Its plan is feasible and replays from the inputs in it.",
            "",
            *result.archive.lines,
            f"SHA-256   {result.sha256}{', as you noted' if sha256 else ''}",
        )
        if not sha256:
            say("", "This does not show who made it. Compare the SHA-256 with one kept elsewhere.")
        if output:
            say(f"Unpacked as the run {output}.")
    else:
        say(f"{archive} fails.", *(f"  {fault}" for fault in result.faults.values()))
    if not result.ok:
        raise typer.Exit(1)
