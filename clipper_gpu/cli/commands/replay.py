"""`clipper replay`: solve a run again, and confirm that it comes out the same."""

import typer

from clipper_gpu.cli.options import AsJson, Backend, MovedCity, Run
from clipper_gpu.cli.output import print_json, say


def command(
    run: Run, city: MovedCity = None, backend: Backend = "auto", as_json: AsJson = False
) -> None:
    """Solve a run again and confirm that the plan is identical.

    If not, name the input that changed or the first round that differs, and exit with 1.
    """
    from clipper_gpu.archive.replay import replay

    result = replay(run, city=city, backend=backend)
    facts = result.to_dict()
    if as_json:
        print_json(facts)
    elif result.ok and result.plan:
        say(
            f"{run} replays identically on the {facts['backend']} back end: "
            f"{len(result.plan.sites):,} sites cover {result.plan.coverage:.2f} %.",
            f"Output checksum {facts['checksum']}",
        )
    else:
        say(f"{run} fails its replay.", *(f"  {fault}" for fault in result.faults.values()))
    if not result.ok:
        raise typer.Exit(1)
