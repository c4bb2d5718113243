"""`clipper archive`: a decision as one zip that anyone can check."""

from pathlib import Path
from typing import Annotated

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson, Backend, MovedCity, Run
from clipper_gpu.cli.output import print_json, say
from clipper_gpu.kernels.errors import ClipperError


def command(
    run: Run,
    output: Annotated[Path, typer.Option("-o", "--output", help="The zip to write.")],
    name: Annotated[
        str | None, typer.Option("--sign-off", metavar="NAME", help="The policy owner's name.")
    ] = None,
    date: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="The day of the sign-off.")
    ] = None,
    note: Annotated[str | None, typer.Option(help="A note on the sign-off.")] = None,
    bound: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Also prove how much any plan can cover."),
    ] = None,
    city: MovedCity = None,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Replay and audit a run, and write it with its city and sign-off as one zip."""
    if (name is None) != (date is None) or (note is not None and name is None):
        raise ClipperError(
            "A sign-off needs both --sign-off NAME and --date DATE, such as 2026-05-17. "
            "The date is never taken from the clock."
        )
    from clipper_gpu.archive.write import SignOff, check_archive_output, write_archive

    sign_off = None if name is None or date is None else SignOff(name, date, note or "")
    stored = cg.load_run(run, city=city)
    check_archive_output(stored, output)
    limit = None
    if bound is not None:
        limit = cg.bound(stored.city, stored.plan.scenario, bound, backend=backend)
    archive = write_archive(stored, output, sign_off=sign_off, bound=limit, backend=backend)
    if as_json:
        print_json({"ok": True, "archive": str(output), "sha256": archive.sha256} | archive.summary)
        return
    say(
        *archive.lines,
        f"SHA-256   {archive.sha256}",
        "",
        f"Wrote {output}. Keep its SHA-256 somewhere else, such as in the minutes.",
    )
