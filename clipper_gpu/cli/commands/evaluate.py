"""`clipper evaluate`: how a run or a file of points does, on its own trips or on others."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clipper_gpu.cli.options import AsJson, attribute_filter
from clipper_gpu.cli.output import print_json, print_table, say
from clipper_gpu.cli.subject import is_run, suffix_of
from clipper_gpu.files.atomic import check_file
from clipper_gpu.kernels.errors import ClipperError

if TYPE_CHECKING:
    from clipper_gpu.analysis.evaluate import Evaluation
    from clipper_gpu.analysis.match_points import Matching
    from clipper_gpu.model.instance import Instance

_SHOWN = 5


def command(
    sites: Annotated[
        Path,
        typer.Argument(metavar="RUN|FILE", help="A run, or a file of points such as stations."),
    ],
    city: Annotated[
        Path | None,
        typer.Option("--city", metavar="CITY", help="The city to judge on. By default the run's."),
    ] = None,
    within: Annotated[
        float, typer.Option(metavar="METRES", help="The longest move of a point to its candidate.")
    ] = 50,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Take only such points. Repeat for more values."),
    ] = None,
    layer: Annotated[str | None, typer.Option(help="The layer, if there are several.")] = None,
    crs: Annotated[str | None, typer.Option(help="The CRS of a file that states none.")] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write a row per site to this CSV file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure a plan or today's stations: coverage per district, walks, and each site's load."""
    from clipper_gpu.analysis.evaluate import SITE_COLUMNS, evaluate
    from clipper_gpu.analysis.match_points import match_points
    from clipper_gpu.files.spreadsheet import write_csv
    from clipper_gpu.storage.city_file import load
    from clipper_gpu.storage.run_sources import refuse_input

    if output:
        suffix_of(output, ".csv")
        check_file(output, (sites, city))
        refuse_input(output)
    as_planned = decay = None
    if is_run(sites):
        if where or layer or crs:
            raise ClipperError(f"--where, --layer and --crs are for a file, and {sites} is a run.")
        instance, matching, as_planned, decay = _from_run(sites, city, within, output)
    elif not sites.exists():
        raise ClipperError(f"{sites} does not exist. Name a run, or a file of points.")
    elif city is None:
        raise ClipperError(f"{sites} is no run. To judge its points, name a city with --city.")
    else:
        instance = load(city)
        options: dict[str, Any] = {"layer": layer, "crs": crs, "where": attribute_filter(where)}
        matching = match_points(instance, sites, within=within, **options)
    result = evaluate(instance, matching.rows, decay=decay)
    if output:
        rows = result.to_rows()
        write_csv({key: [row[key] for row in rows] for key in SITE_COLUMNS}, output)
    if as_json:
        print_json(result.to_dict() | {"coverage_as_planned": as_planned} | matching.to_dict())
        return
    _print_summary(result, matching, as_planned, decayed=decay is not None)
    _print_groups(result)
    _print_walks(result)
    _print_sites(result)
    if output:
        say("", f"Wrote {output}")


def _from_run(
    folder: Path, other: Path | None, within: float, output: Path | None
) -> tuple["Instance", "Matching", float, Any]:
    """The city to judge on, the run's sites in it, their coverage as planned, and the decay."""
    from clipper_gpu.analysis.match_points import Matching, match_run
    from clipper_gpu.storage.city_file import load
    from clipper_gpu.storage.run import BOUND, RECORD, load_run, read_record, solved_on
    from clipper_gpu.storage.run_sources import refuse_input

    path, record = read_record(folder)
    if output:
        check_file(output, [path / name for name in (RECORD, BOUND, *record["files"])])
    city = load(other) if other else None
    if city and not solved_on(record, city):
        matching = match_run(city, path, within=within)
        return city, matching, record["coverage"], record["scenario"].get("decay")
    run = load_run(path, city=city)
    if output:
        refuse_input(output, run)
    return run.city, Matching(run.plan.sites), run.plan.coverage, run.plan.scenario.decay


def _print_summary(
    result: "Evaluation", matching: "Matching", as_planned: float | None, *, decayed: bool
) -> None:
    from statistics import median

    from clipper_gpu.text.numbers import figure, percent, points

    total = result.city.weight_of(result.city.total_units)
    say(
        f"Sites      {len(result.sites):,}",
        f"Coverage   {percent(result.coverage)} ({figure(result.covered)} of {figure(total)})",
    )
    if decayed:
        say(f"Score      {percent(100 * result.score / (total or 1))} ({figure(result.score)})")
    if as_planned is not None and as_planned != result.coverage:
        change = points(result.coverage - as_planned)
        say(f"Planned    {percent(as_planned)} on the run's own city; here {change} points")
    moves = [match.metres for match in matching.matches]
    if any(moves) or matching.misses:
        say(
            f"Matched    {len(moves):,} of {len(moves) + len(matching.misses):,} points, moved by "
            f"{median(moves):.1f} m in the median and {max(moves):.1f} m at most"
        )
    for miss in sorted(matching.misses, key=lambda miss: miss.metres or 1e9)[:_SHOWN]:
        gap = "far away" if miss.metres is None else f"{miss.metres:,.0f} m from a candidate"
        say(f"Missed     {miss.name}, {gap}")
    if len(matching.misses) > _SHOWN:
        say(f"Missed     {len(matching.misses) - _SHOWN:,} more, which --json lists")


def _print_groups(result: "Evaluation") -> None:
    from clipper_gpu.model.wording import group_noun
    from clipper_gpu.text.numbers import figure, metres, percent

    say("")
    noun = group_noun(result.city).capitalize()
    if result.city.geography is None:
        rows = [(str(g.group), g.sites, figure(g.load)) for g in result.groups]
        print_table([noun, "Sites", "Load"], rows)
        lacks = "is" if result.walks else "are no walks and"
        say("", f"This city has no positions, so there {lacks} no coverage by group.")
        return
    print_table(
        [noun, "Sites", "Demand", "Coverage", "Mean walk"],
        [
            (str(g.group), g.sites, figure(g.total or 0), percent(g.coverage), metres(g.mean_walk))
            for g in result.groups
        ],
    )


def _print_walks(result: "Evaluation") -> None:
    from clipper_gpu.model.wording import walk_words
    from clipper_gpu.text.numbers import percent

    if (walks := result.walks) is None or walks.mean is None:
        return
    mean, median, p90 = (walk_words(result.city, w) for w in (walks.mean, walks.median, walks.p90))
    unit = " m" if result.city.costs is None else ""
    say(
        "",
        f"Covered demand walks {mean} on average; half of it at most "
        f"{median}, and nine tenths at most {p90}.",
    )
    print_table(
        ["A site within", *(f"{reach:g}{unit}" for reach, _ in walks.within)],
        [["Of all demand", *(percent(share, 1) for _, share in walks.within)]],
    )
    if walks.no_path and unit:
        say(f"From {percent(walks.no_path)} of the demand, no street leads to a site.")


def _print_sites(result: "Evaluation") -> None:
    from clipper_gpu.model.wording import group_noun
    from clipper_gpu.text.numbers import figure

    rows = result.to_rows()
    tables = {"Site": rows}
    if len(rows) > 2 * _SHOWN:
        tables = {
            "Highest load": sorted(rows, key=lambda row: -row["load"])[:_SHOWN],
            "Least missed": sorted(rows, key=lambda row: row["sole"])[:_SHOWN],
        }
    amounts = ("catchment", "load", "sole")
    for title, shown in tables.items():
        say("")
        print_table(
            [title, group_noun(result.city).capitalize(), "Catchment", "Load", "Sole coverage"],
            [(str(r["id"]), str(r["group"]), *(figure(r[key]) for key in amounts)) for r in shown],
        )
