"""`clipper report`: a run as one file to send and print, or as the four-panel map."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clipper_gpu.cli.options import AsJson, Backend, MovedCity, Run
from clipper_gpu.cli.output import print_json, say
from clipper_gpu.cli.subject import suffix_of
from clipper_gpu.kernels.errors import AlteredError, ClipperError, warn

if TYPE_CHECKING:
    from clipper_gpu.solvers.bounds.bound import Bound
    from clipper_gpu.storage.run import Run as Stored


def command(
    run: Run,
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", help="The report as .html, or its maps as .png, .pdf or .svg."
        ),
    ],
    against: Annotated[
        Path | None, typer.Option(metavar="RUN", help="An earlier run, to show what changed.")
    ] = None,
    bound: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Search this long for a bound, which the run keeps."),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The report's heading.")] = None,
    city: MovedCity = None,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Write one offline file to send to a council, or the four-panel map."""
    from clipper_gpu.report.document import write_report
    from clipper_gpu.report.maps.maps import write_map
    from clipper_gpu.report.runs import checked_runs
    from clipper_gpu.storage.run import load_run
    from clipper_gpu.storage.run_sources import load_earlier

    is_page = suffix_of(output, ".html", ".htm", ".png", ".pdf", ".svg").startswith(".htm")
    if not is_page and (bound is not None or title):
        raise ClipperError(
            f"--bound and --title are for the report, and {output} would hold only the maps. "
            "Write an .html file; a browser prints that to PDF."
        )
    stored, limit = load_run(run, city=city), None
    earlier = load_earlier(against, stored.city) if against else None
    checked_runs(stored, earlier, output)  # before the search for a bound, which can be long
    if is_page:
        limit = _tightest(stored, bound, backend)
        write_report(stored, output, earlier, title=title, bound=limit, backend=backend)
    else:
        write_map(stored, output, earlier)
    size = output.stat().st_size
    if as_json:
        facts = {"output": str(output), "bytes": size, "checksum": stored.checksum}
        print_json(facts | {"bound_coverage": limit and limit.coverage})
        return
    say(f"Wrote {output} ({-(-size // 1000):,} kB)")
    if output.suffix.lower() == ".pdf":
        say("That is the four-panel map. For the whole report as PDF, write .html and print it.")


def _tightest(run: "Stored", seconds: float | None, backend: str) -> "Bound":
    """The run's bound, after a search for a tighter one if there is time for that."""
    from clipper_gpu.model.values import amount
    from clipper_gpu.report.runs import bound_of
    from clipper_gpu.solvers.bounds.bound import bound
    from clipper_gpu.solvers.steps import MOST_SECONDS
    from clipper_gpu.storage.bound_file import load_bound, save_bound

    if seconds is None:
        return bound_of(run, backend)
    seconds = amount(seconds, "--bound", MOST_SECONDS)
    found = bound(run.city, run.plan.scenario, seconds, backend=backend)
    with suppress(AlteredError):  # a damaged one is replaced
        if (kept := load_bound(run)) and kept.units <= found.units:
            return kept
    try:
        save_bound(run, found)
    except ClipperError as error:
        warn(f"The bound is in the report, but the run does not keep it. {error}")
    return found
