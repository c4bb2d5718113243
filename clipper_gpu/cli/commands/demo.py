"""`clipper demo`: a worked example that needs no network."""

from pathlib import Path
from typing import Annotated

import typer

import clipper_gpu as cg
from clipper_gpu.cli.options import AsJson, Force
from clipper_gpu.cli.output import print_json, say
from clipper_gpu.cli.summaries import change_lines, plan_lines


def command(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write.")
    ] = Path("demo"),
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Plan central Helsinki with generated trips, before and after a policy edit."""
    from clipper_gpu.archive.audit_table import audit_summary
    from clipper_gpu.demo.build import CITY, MAP, RADIUS, REPORT, build_demo
    from clipper_gpu.storage.run_record import summary

    baseline, edit, audit = build_demo(output, overwrite=force)
    changes = cg.compare(baseline, edit)
    if as_json:
        files = {"city": CITY, "map": MAP, "report": REPORT}
        results = {"baseline": summary(baseline), "edit": summary(edit), "trips": "generated"}
        results |= {"audit": audit_summary(audit), "changes": changes.to_dict()}
        print_json(results | {key: str(output / name) for key, name in files.items()})
        return
    city = f'"{output / CITY}"' if " " in str(output) else output / CITY
    say(
        "",
        f"Central Helsinki: {len(edit.city.ids):,} candidates on real streets, generated trips, "
        f"walks of {RADIUS} m.",
        "",
        "The baseline (baseline.toml)",
        *(f"  {line}" for line in plan_lines(summary(baseline), baseline.city)),
        "",
        "With no-parking zones, locked stations and spacing (edit.toml)",
        *(f"  {line}" for line in [*plan_lines(summary(edit), edit.city), *change_lines(changes)]),
        f"  Audit      nothing omitted in {audit.rounds_without_omission} of {audit.rounds} rounds",
        "",
        f"See the map:      {output / MAP}",
        f"Read the report:  {output / REPORT}",
        f"Draw your own rules in the workshop:  clipper serve {city}",
    )
