"""`clipper export`: a run for a GIS, a spreadsheet or the operators."""

from pathlib import Path
from typing import Annotated

import typer

from clipper_gpu.cli.options import AsJson, Force, MovedCity, Run
from clipper_gpu.cli.output import print_json, say

_FORMATS = "gpkg, geojson, zones, csv, gbfs, gbfs-2.3, mds, mds-geography or mds-policy."


def command(
    run: Run,
    output: Annotated[
        Path, typer.Option("-o", "--output", help="A file, or a folder for several formats.")
    ],
    formats: Annotated[
        list[str] | None, typer.Option("--format", metavar="FORMAT", help=f"{_FORMATS} Repeatable.")
    ] = None,
    radius: Annotated[float, typer.Option(help="Of each site's parking zone, in metres.")] = 10,
    date: Annotated[
        str | None,
        typer.Option("--date", metavar="DATE", help="When the feeds are published. [today]"),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="When the MDS policy starts. [a day later]")
    ] = None,
    area: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where the MDS policy allows parking only at sites."),
    ] = None,
    replaces: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The MDS policies that these replace.")
    ] = None,
    language: Annotated[str, typer.Option(help="Of the station names in GBFS 3.0.")] = "en",
    city: MovedCity = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a run as GeoPackage, GeoJSON, CSV, GBFS stations or MDS policies.

    A file's name shows its format. A folder gets every format, or those of --format.
    """
    from clipper_gpu.exports.export import export
    from clipper_gpu.storage.run import load_run

    loaded = load_run(run, city=city)
    files = export(
        loaded,
        output,
        formats or (),
        radius=radius,
        published=date,
        start=start,
        language=language,
        area=area,
        replaces=replaces,
        overwrite=force,
    )
    sites = len(loaded.plan.sites)
    if as_json:
        names = {name: str(path) for name, path in files.items()}
        print_json({"sites": sites, "files": names, "checksum": loaded.checksum})
    else:
        say(f"Exported {sites:,} sites:", *(f"  {name:<15}{path}" for name, path in files.items()))
