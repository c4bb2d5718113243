"""`clipper register`: record a zone file, or compare two versions of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clipper_gpu.cli.options import AsJson, City, attribute_filter
from clipper_gpu.cli.output import print_json, say
from clipper_gpu.files.atomic import check_file
from clipper_gpu.kernels.errors import ClipperError

if TYPE_CHECKING:
    from clipper_gpu.model.instance import Instance
    from clipper_gpu.policy.register import Registration


def command(
    city: City,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A zone file, or its record.")],
    newer: Annotated[
        Path | None, typer.Argument(metavar="[NEWER]", help="A later version of the file.")
    ] = None,
    source: Annotated[str | None, typer.Option(help="Who published it, and where.")] = None,
    valid_from: Annotated[str | None, typer.Option(metavar="DATE", help="Its first day.")] = None,
    valid_until: Annotated[str | None, typer.Option(metavar="DATE", help="Its last day.")] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Read a GBFS or MDS feed as of this date.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Take only such zones. Repeat for more values."),
    ] = None,
    layer: Annotated[str | None, typer.Option(help="The layer, if there are several.")] = None,
    crs: Annotated[str | None, typer.Option(help="The CRS of a file that states none.")] = None,
    buffer: Annotated[float | None, typer.Option(help="Widen the zones by these metres.")] = None,
    precedence: Annotated[str | None, typer.Option(help="bans or order, for a feed.")] = None,
    vehicle_type: Annotated[str | None, typer.Option(help="Whose rules count in a feed.")] = None,
    geographies: Annotated[Path | None, typer.Option(help="The areas of an MDS policy.")] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write the record, as GeoJSON.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Record a zone file and what it forbids, or compare two versions.

    With two, the source, the validity dates and the record are those of the newer one.
    """
    from clipper_gpu import load
    from clipper_gpu.policy.register import change_between, read_registration, write_registration
    from clipper_gpu.policy.writer import policy_text

    reading: dict[str, Any] = {
        "as_of": as_of,
        "where": attribute_filter(where),
        "layer": layer,
        "crs": crs,
    }
    reading |= {"buffer": buffer, "precedence": precedence, "vehicle_type": vehicle_type}
    reading |= {"geographies": geographies}
    about = {"source": source, "valid_from": valid_from, "valid_until": valid_until}
    instance = load(city)
    old = (
        (read_registration(file, instance) or _registered(instance, file, reading))
        if newer
        else None
    )
    new = read_registration(newer or file, instance)
    if new and any(value is not None for value in (about if old else reading | about).values()):
        raise ClipperError(
            f"{newer or file} is a record, which options do not change. Name the zone file itself."
        )
    new = new or _registered(instance, newer or file, reading | about)
    change = change_between(old, new) if old else None
    if output:
        check_file(output, (city, *(old.files if old else ()), *new.files))
        write_registration(new, instance, output)
    if as_json:
        since = {"previous": old.facts, **change.to_dict()} if old and change else {}
        print_json({**new.facts, "entry": new.entry, "forbidden_ids": new.forbidden, **since})
        return
    if old:
        say(*_described(old.facts), "")
    say(*_described(new.facts), "")
    if change:
        say(
            "From the first to the second",
            f"  Area gained      {_area(change.area_gained)}",
            f"  Area lost        {_area(change.area_lost)}",
            f"  Newly forbidden  {len(change.newly_forbidden):,} candidates",
            f"  Newly allowed    {len(change.newly_allowed):,} candidates",
            "",
        )
    pinned = policy_text({"as_of": as_of or valid_from or valid_until, "exclude": [new.entry]})
    say("To use and pin it, add this to a policy in this folder:", "", pinned.rstrip())


def _registered(city: "Instance", file: Path, keys: Mapping[str, Any]) -> "Registration":
    from clipper_gpu.policy.register import register

    try:
        return register(city, file, **keys)
    except ClipperError as error:
        if not error.fields.get("keys"):
            raise
        key = error.fields["keys"][0]
        flag = "where NAME=VALUE" if key == "where" else key.replace("_", "-")
        text = f"{error.text} In this command, that is the option --{flag}."
        raise error.reworded(text) from error


def _described(facts: Mapping[str, Any]) -> list[str]:
    valid = (f"{end} {facts[key]}" for end in ("from", "until") if facts.get(key := f"valid_{end}"))
    skipped = ", ".join(f"{count} ({reason})" for reason, count in facts["skipped"].items())
    share = facts["forbidden"] / facts["candidates"]
    rows = {
        "SHA-256": facts.get("sha256"),
        "Source": facts.get("source"),
        "Format": facts.get("format"),
        "CRS": str(facts.get("crs"))[:70],
        "Valid": " ".join(valid),
        "As of": facts.get("as_of"),
        "Zones": f"{facts['zones']:,}",
        "Repaired": f"{len(facts['repairs']):,}",
        "Skipped": skipped,
        "Area": _area(facts["area_m2"]),
        "Forbids": f"{facts['forbidden']:,} of {facts['candidates']:,} candidates ({share:.1%})",
    }
    return [str(facts.get("file")), *(f"  {key:<10}{text}" for key, text in rows.items() if text)]


def _area(square_metres: float) -> str:
    return f"{square_metres / 1e6:,.3f} km²" if square_metres >= 1e5 else f"{square_metres:,.0f} m²"
