"""`clipper calibrate`: which setting meets local tolerances for time and coverage."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clipper_gpu.cli.options import AsJson, Backend, MovedCity, flag
from clipper_gpu.cli.output import print_json, print_table, say
from clipper_gpu.files.atomic import check_file

if TYPE_CHECKING:
    from clipper_gpu.experiments.calibrate.run import Calibration

Many = list[str] | None


def command(
    states: Annotated[
        list[Path], typer.Argument(metavar="STATE...", help="Runs, or the folder of a chain.")
    ],
    *,
    max_seconds: Annotated[float, flag("S", "The longest that one solve may take.")] = 1,
    max_loss: Annotated[
        float, flag("POINTS", "The most coverage to lose against full-set greedy.")
    ] = 0.5,
    min_coverage: Annotated[float, flag("PERCENT", "The least coverage in any state.")] = 0,
    width: Annotated[Many, flag("K,...", "Widths to try. By default 64,256,1024,4096.")] = None,
    slots: Annotated[Many, flag("N,...", "Slot budgets. By default 2048,8192,32768.")] = None,
    caps: Annotated[
        Many, flag("NAME,...", "Cap policies beside the recorded. By default all three.")
    ] = None,
    ranking: Annotated[
        Many, flag("NAME,...", "Of singleton, shared and spread. By default all.")
    ] = None,
    repeats: Annotated[int, flag("N", "Take each time as the median of so many solves.")] = 3,
    output: Annotated[
        list[Path] | None,
        flag("FILE", "A plot (.png, .pdf, .svg) or a .csv. May be repeated.", "-o", "--output"),
    ] = None,
    city: MovedCity = None,
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Try pools, caps and ranking rules on recorded states, and recommend a setting.

    It exits 1 if no setting meets the tolerances under the recorded caps.
    """
    from clipper_gpu.cli.options import names_in, numbers_in
    from clipper_gpu.cli.subject import suffix_of
    from clipper_gpu.experiments.calibrate.advice import advice
    from clipper_gpu.experiments.calibrate.run import SLOTS, WIDTHS, calibrate, load_states
    from clipper_gpu.experiments.calibrate.trials import Tolerances
    from clipper_gpu.model.rules.caps import CAP_POLICIES
    from clipper_gpu.solvers.greedy.ranking_rules import RANKINGS
    from clipper_gpu.storage.run_sources import refuse_input

    tolerances = Tolerances(max_seconds, max_loss, min_coverage)
    widths, budgets = numbers_in(width, "--width"), numbers_in(slots, "--slots")
    files = {file: suffix_of(file, ".png", ".pdf", ".svg", ".csv") for file in output or ()}
    runs = load_states(states, city)
    for file in files:
        refuse_input(file, *runs)
        check_file(file)
    result = calibrate(
        {run.folder.as_posix(): run.plan for run in runs},
        tolerances,
        widths=widths or WIDTHS,
        slots=budgets or SLOTS,
        caps=names_in(caps) or CAP_POLICIES,
        rankings=names_in(ranking) or RANKINGS,
        repeats=repeats,
        backend=backend,
    )
    for file, suffix in files.items():
        if suffix == ".csv":
            _write_trials(result, file)
        else:
            from clipper_gpu.report.charts.calibration import write_calibration
            from clipper_gpu.report.figures import is_generated

            write_calibration(result, file, generated=any(is_generated(run.city) for run in runs))
    if as_json:
        print_json(result.to_dict() | {"advice": [line.strip() for line in advice(result)]})
    else:
        _print_trials(result)
        say("", *advice(result), *(f"Wrote {file}" for file in files))
    if result.recommended is None:
        raise typer.Exit(1)


def _write_trials(result: "Calibration", file: Path) -> None:
    from clipper_gpu.files.spreadsheet import write_csv

    rows = [trial.summary() | {"misses": " ".join(trial.misses)} for trial in result.trials]
    write_csv({key: [row[key] for row in rows] for key in rows[0] if key != "flags"}, file)


def _print_trials(result: "Calibration") -> None:
    from clipper_gpu.experiments.calibrate.advice import duration
    from clipper_gpu.text.numbers import percent, points

    def cells(row: dict[str, Any]) -> list[object]:
        size = row["width"] or row["slots"]
        return [
            f"{row['method']} {size or ''}",
            row["ranking"] if size else "",
            duration(row["seconds"]),
            percent(row["coverage"]),
            points(row["loss"]).removeprefix("+"),
            row["changed_sites"],
            percent(row["share_without_omission"], 0),
            ", ".join(row["misses"]) or "–",
        ]

    columns = ["Method", "Ranking", "Time", "Coverage", "Loss", "Changed", "No omission", "Misses"]
    for position, caps in enumerate(result.cap_policies):
        say(f"\nCaps: {caps} (other rules)" if position else f"Caps: {caps} (as recorded)")
        print_table(columns, (cells(trial.summary()) for trial in result.under(caps)))
    say(
        "",
        "Coverage is the states' mean. Time, loss and changed sites are those of the worst state,",
        "against full under the same caps. No omission is the share of audited rounds.",
    )
