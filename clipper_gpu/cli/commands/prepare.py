"""`clipper prepare`: from streets and trips to a city file."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson, Backend, flag
from clipper_gpu.cli.output import print_json, say
from clipper_gpu.prep.trips.options import TripOptions

if TYPE_CHECKING:
    from clipper_gpu.model.instance import Instance

_TRIP_HELP = {item.name: item.metadata["help"] for item in fields(TripOptions)}


def command(
    context: typer.Context,
    *,
    streets: Annotated[
        str | None, flag("FILE", "An OpenStreetMap extract (PBF, XML), GraphML or a line layer.")
    ] = None,
    place: Annotated[
        str | None, flag("NAME", "Or download the streets of a place, kept beside the output.")
    ] = None,
    trips: Annotated[
        list[str], flag("FILE", "Trips or positions: a file, folder or glob. May be repeated.")
    ],
    output: Annotated[Path, flag("CITY", "The city file to write.", "-o", "--output")],
    boundary: Annotated[str | None, flag("FILE", "Polygons that hold all candidates.")] = None,
    grid: Annotated[float, flag("METRES", "The step between candidates.")] = 10,
    radius: Annotated[float, flag("METRES", "The longest covered walk.")] = 200,
    snap: Annotated[
        float | None,
        flag(
            "METRES", "How far an endpoint may lie from its candidate. By default 50, or 2 steps."
        ),
    ] = None,
    candidates: Annotated[
        str | None, flag("FILE", "Your own candidates, in place of the grid.")
    ] = None,
    id_column: Annotated[str | None, flag("NAME", "Their ids. By default 'id'.")] = None,
    conflict_column: Annotated[
        str | None, flag("NAME", "Their conflict classes. By default 'conflict_class'.")
    ] = None,
    districts: Annotated[
        str | None, flag("FILE", "Polygons as accounting groups, in place of k-means clusters.")
    ] = None,
    district_column: Annotated[
        str | None, flag("NAME", "The districts' names. By default, found.")
    ] = None,
    proposal_groups: Annotated[
        str | None, flag("KIND", "'districts' or 'kmeans'. By default, the accounting groups.")
    ] = None,
    layers_crs: Annotated[
        str | None, flag("CRS", "The CRS of lines, polygons or candidates that state none.")
    ] = None,
    columns: Annotated[str | None, flag("ROLES", _TRIP_HELP["columns"])] = None,
    trips_crs: Annotated[str | None, flag("CRS", _TRIP_HELP["trips_crs"])] = None,
    weight: Annotated[str | None, flag("NAME", _TRIP_HELP["weight"])] = None,
    encoding: Annotated[str | None, flag("NAME", _TRIP_HELP["encoding"])] = None,
    since: Annotated[str | None, flag("DAY", _TRIP_HELP["since"])] = None,
    until: Annotated[str | None, flag("DAY", _TRIP_HELP["until"])] = None,
    weekdays: Annotated[str | None, flag("DAYS", _TRIP_HELP["weekdays"])] = None,
    hours: Annotated[str | None, flag("RANGES", _TRIP_HELP["hours"])] = None,
    date_order: Annotated[str | None, flag("ORDER", _TRIP_HELP["date_order"])] = None,
    timezone: Annotated[str | None, flag("ZONE", _TRIP_HELP["timezone"])] = None,
    engine: Annotated[str, flag("NAME", _TRIP_HELP["engine"])] = "auto",
    backend: Backend = "auto",
    as_json: AsJson = False,
) -> None:
    """Turn a city's streets and trips into a city file."""
    from clipper_gpu.storage.city_file import check_output

    check_output(output, filter(None, [streets, *trips, boundary, candidates, districts]))
    # Every other flag is the keyword of `prepare` with the same name.
    options = {k: v for k, v in context.params.items() if k not in ("output", "as_json")}
    city = cg.prepare(**options, downloads=output.parent)
    cg.save(city, output)
    summary = _summary(city) | {"output": str(output)}
    if as_json:
        print_json(summary)
    else:
        say(*_lines(summary))


def _summary(city: "Instance") -> dict[str, Any]:
    return {
        "candidates": len(city.ids),
        "demand_points": len(city.units),
        "total": city.weight_of(city.total_units),
        "groups": len(city.groups.labels),
        "proposal_groups": len(city.proposal_groups.labels),
        "endpoints_used": city.provenance["endpoints_used"],
        "endpoints_rejected": city.provenance["endpoints_rejected"],
        "checksum": city.checksum,
        "provenance": dict(city.provenance),
    }


def _lines(summary: dict[str, Any]) -> list[str]:
    rejected, districts = summary["endpoints_rejected"], summary["provenance"]["districts"]
    kind = "k-means"
    if districts:
        kind = f"districts, named by {districts['column'] or 'number from west to east'}"
    return [
        f"Candidates          {summary['candidates']:,}",
        f"Groups              {summary['groups']:,} ({kind})",
        f"Demand points       {summary['demand_points']:,}",
        f"Endpoints used      {summary['endpoints_used']:,}",
        f"Endpoints rejected  {sum(rejected.values()):,}",
        *(f"  {reason.replace('_', ' ')}: {count:,}" for reason, count in rejected.items()),
        f"Wrote {summary['output']} (checksum {summary['checksum'][:12]})",
    ]
