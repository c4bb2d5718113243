"""`clipper doctor`: what this machine can run, whether it runs it right, and how fast."""

from pathlib import Path
from typing import Annotated, Any

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson
from clipper_gpu.cli.output import print_json, print_table, say


def command(
    *,
    city: Annotated[
        Path | None,
        typer.Option("--city", metavar="CITY", help="Use this city in place of a generated one."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find, check and time the back ends of this machine.

    The exit code is 1 if a back end fails or differs from numpy. A missing GPU is no failure.
    """
    from clipper_gpu.doctor.doctor import examine

    found = examine(None if city is None else cg.load(city))
    if as_json:
        print_json(found)
    else:
        _print(found)
    if not found["ok"]:
        raise typer.Exit(1)


def _print(found: dict[str, Any]) -> None:
    city, cudf = found["city"], found["cudf"]
    say(
        f"CLIPPER   {found['version']} on Python {found['python']}, {found['platform']}",
        f"Threads   {found['threads']}",
        f"Packages  {', '.join(map(' '.join, found['packages'].items()))}",
        f"GPU       {_gpu_line(found['gpu'])}",
        f"cuDF      {'ready' if cudf['usable'] else 'not in use. ' + cudf['reason']}",
        "",
        f"On {'a generated' if city['generated'] else 'your'} city of {city['candidates']:,} "
        f"candidates and {city['entries']:,} incidence entries:",
    )
    many = f"{found['scenarios']:,}"
    columns = ["Back end", "Against numpy", "Solve", "Audit", f"Each of {many} solves"]
    print_table(columns, [_row(name, trial) for name, trial in found["backends"].items()])
    say("", f"auto uses cpu for one solve, and {found['auto']['solve_many']} for {many} at once.")
    for name, trial in found["backends"].items():
        if trial["failed"]:
            say(
                f"{name} FAILED: {', '.join(trial['failed'])}",
                "Use another back end, and report this with the output of `clipper doctor --json`.",
            )


def _gpu_line(gpu: dict[str, Any]) -> str:
    if not gpu["usable"]:
        return f"not in use. {gpu['reason']}"
    return (
        f"{gpu['name']}, compute capability {gpu['capability']}, driver for CUDA {gpu['driver']}, "
        f"{gpu['free_bytes'] / 2**30:.1f} of {gpu['total_bytes'] / 2**30:.1f} GiB free"
    )


def _row(name: str, trial: dict[str, Any]) -> list[str]:
    verdict = "FAILED" if trial["failed"] else "reference" if name == "numpy" else "identical"
    seconds = [trial["seconds"].get(task) for task in ("solve", "audit", "solve_many")]
    return [name, verdict, *("" if s is None else f"{1000 * s:,.1f} ms" for s in seconds)]
