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
    """With a GPU, as one block that can be pasted into an issue."""
    to_send = found["gpu"].get("hardware", False)
    if to_send:
        say("```text")
    _print_checks(found)
    _print_crossover(found)
    failures = {name: trial["failed"] for name, trial in found["backends"].items()}
    for name, failed in failures.items():
        if failed:
            say(f"{name} FAILED: {', '.join(failed)}")
    if to_send:
        say("```", "Please send us the block above. The kernels have not run on a GPU of ours.")
    if not found["ok"]:
        say("Use another back end, and report this with the output of `clipper doctor --json`.")


def _print_checks(found: dict[str, Any]) -> None:
    city, cudf = found["city"], found["cudf"]
    say(
        f"CLIPPER   {found['version']} on Python {found['python']}, {found['platform']}",
        f"Threads   {found['threads']} on {found['processor']}",
        f"Packages  {', '.join(map(' '.join, found['packages'].items()))}",
        f"GPU       {_gpu_line(found['gpu'])}",
        f"cuDF      {'ready' if cudf['usable'] else 'not in use. ' + cudf['reason']}",
        "",
        f"On {'a generated' if city['generated'] else 'your'} city of {city['candidates']:,} "
        f"candidates and {city['entries']:,} incidence entries:",
    )
    many = [f"Each of {found['scenarios']:,} {what}" for what in ("solves", "audits")]
    columns = ["Back end", "Against numpy", "Solve", "Audit", *many]
    print_table(columns, [_row(name, trial) for name, trial in found["backends"].items()])
    say("")


def _print_crossover(found: dict[str, Any]) -> None:
    gpu, trials, crossover = found["gpu"], found["backends"], found["crossover"]
    if not gpu["usable"]:
        say("auto uses cpu for everything.")
        return
    if not gpu["hardware"]:
        say("This device is emulated. It was checked, and not timed.")
    columns = {"auto (modelled)": crossover["modelled"]}
    if measured := crossover["measured"]:
        columns["Measured"] = measured
        start = gpu["start_seconds"]
        say(
            f"Start-up: {start['import']:.2f} s to import CuPy, {start['open']:.2f} s to open the "
            f"device, {trials['cuda']['upload']:.2f} s to upload the city.",
            "",
        )
        rows = [
            [f"{call} on {name}", *map(_milliseconds, trials[name]["batches"][call].values())]
            for call in measured
            for name in ("cpu", "cuda")
        ]
        print_table(["Batch of", *map(str, trials["cuda"]["batches"]["solve_many"])], rows)
        say("")
    states = {"cold": "in a new process", "warm": "after start-up"}
    rows = [
        [f"{call} {when}", *(sizes[call][state] or "never" for sizes in columns.values())]
        for call in crossover["modelled"]
        for state, when in states.items()
    ]
    print_table(["Smallest batch for cuda", *columns], rows)
    if measured:
        say(f"A measured size above {found['scenarios']:,} is extrapolated.")


def _gpu_line(gpu: dict[str, Any]) -> str:
    if not gpu["usable"]:
        return f"not in use. {gpu['reason']}"
    return (
        f"{gpu['name']}, compute capability {gpu['capability']}, driver for CUDA {gpu['driver']}, "
        f"{gpu['free_bytes'] / 2**30:.1f} of {gpu['total_bytes'] / 2**30:.1f} GiB free"
    )


def _row(name: str, trial: dict[str, Any]) -> list[str]:
    verdict = "FAILED" if trial["failed"] else "reference" if name == "numpy" else "identical"
    tasks = ("solve", "audit", "solve_many", "audit_many")
    return [name, verdict, *(_milliseconds(trial["seconds"].get(task)) for task in tasks)]


def _milliseconds(seconds: float | None) -> str:
    return "" if seconds is None else f"{1000 * seconds:,.2f} ms"
