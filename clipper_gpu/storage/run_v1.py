"""Version 1 of a run's record and site files. Frozen: `replay` makes them again and compares.

So this file has its own copy of every word and column, and takes only numbers from other code.
A later version is a subclass in a file of its own, with an entry in `run_record.WRITERS`.
"""

import csv
import hashlib
import io
import re
from collections.abc import Iterable, Mapping

from clipper_gpu.files import formats
from clipper_gpu.files.formats import Values
from clipper_gpu.files.json_text import json_bytes, json_checksum
from clipper_gpu.model.coverage import added_units
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.settings import Settings
from clipper_gpu.policy.policy import Policy
from clipper_gpu.solvers.greedy.ranking import order_of

_FORMULA = re.compile(r"^(?=[\t\r\n])|(?:^|(?<=;))(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")


class RunV1:
    """The writer of version 1."""

    version = 1

    def needed(self, plan: Plan) -> bool:
        """Whether no earlier version can hold the plan."""
        return True

    def output_checksum(self, plan: Plan) -> str:
        """The SHA-256 of the sites in order, their gains and the stop, and of nothing else."""
        numbers = [plan.gain_units.tolist(), plan.covered_units, plan.city.scale]
        return json_checksum([plan.ids.tolist(), *numbers, plan.stop])

    def figures(self, plan: Plan) -> Values:
        """What the record says of the plan at its top level."""
        city = plan.city
        return {
            "sites": len(plan.sites),
            "locked": len(plan.scenario.locks),
            "forbidden": len(plan.scenario.forbidden),
            "covered": plan.covered,
            "total": city.weight_of(city.total_units),
            "coverage": plan.coverage,
            "stop": plan.stop,
            "checksum": self.output_checksum(plan),
        }

    def record(self, plan: Plan, policy: Policy) -> Values:
        """All of a record that depends on neither the place, the machine nor the back end."""
        city, origin = plan.city, policy.origin
        ranks = order_of(city, plan.settings.ranking).rows.astype("<i4")
        return {
            **formats.RUN.heading(self.version),
            **self.figures(plan),
            "city": {
                "checksum": city.checksum,
                "candidates": len(city.ids),
                "demand_points": len(city.units),
                "scale": city.scale,
                "provenance": dict(city.provenance),
            },
            "policy": {
                "file": origin and origin.name,
                "sha256": origin and origin.sha256,
                "exclusions": _entries(policy, "exclude", (e.source for e in policy.exclusions)),
                "locks": _entries(policy, "lock", (lock.source for lock in policy.locks)),
            },
            "scenario": plan.scenario.to_dict(),
            "settings": plan.settings.to_dict(),
            "steps": [dict(step) for step in plan.steps],
            "group_order": city.proposal_groups.labels,
            "ranks": {
                "source": "singleton coverage" if plan.settings.ranking is None else "settings",
                "sha256": hashlib.sha256(ranks.tobytes()).hexdigest(),
            },
            "allocation": self.allocation(plan.settings),
            "caps": {str(label): cap for label, cap in plan.caps.items()},
            "plan": {
                "ids": plan.ids.tolist(),
                "gain_units": plan.gain_units.tolist(),
                "covered_units": plan.covered_units,
                "screening_units": plan.screening_units.tolist(),
                "enlarged": plan.enlarged.tolist(),
            },
        }

    def allocation(self, settings: Settings) -> Values:
        """How many candidates each proposal group offers in a round."""
        if settings.method == "adaptive":
            rule = "largest remainder of valid candidates times top singleton coverage"
            return {"rule": rule, "slots": settings.slots, "min_slots": settings.min_slots}
        if settings.method in ("fixed", "updated", "milp-pool"):
            return {"rule": "the same for every group", "width": settings.width}
        return {"rule": "every valid candidate"}

    def columns(self, plan: Plan) -> dict[str, list[object]]:
        """The columns of sites.csv, which are also the properties in sites.geojson."""
        city, count = plan.city, len(plan.sites)
        nowhere: list[list[object]] = [[None] * count, [None] * count]
        lon, lat = nowhere if city.lonlat is None else city.lonlat[plan.sites].T.tolist()
        return {
            "id": plan.ids.tolist(),
            "lon": lon,
            "lat": lat,
            "group": [city.groups.labels[code] for code in city.groups.codes[plan.sites]],
            "locked": [position < len(plan.scenario.locks) for position in range(count)],
            "gain": city.weight_of(added_units(city, plan.sites)).tolist(),
        }

    def site_files(self, plan: Plan) -> dict[str, bytes]:
        """The sites as a table and as points, by file name."""
        columns = self.columns(plan)
        rows = list(zip(*columns.values(), strict=True))
        features = []
        for row in rows:
            site = dict(zip(columns, row, strict=True))
            point = {"type": "Point", "coordinates": [site["lon"], site["lat"]]}
            geometry = None if site["lon"] is None else point
            features.append({"type": "Feature", "geometry": geometry, "properties": site})
        points = json_bytes({"type": "FeatureCollection", "features": features})
        return {"sites.csv": _csv([columns, *rows]), "sites.geojson": points}


def entry_names(policy: Policy, section: str) -> list[str]:
    """What version 1 calls each [[exclude]] or each [[lock]] entry."""
    return [entry.get("name") or _unnamed(entry) for entry in policy.document.get(section, ())]


def _entries(policy: Policy, section: str, sources: Iterable[Mapping[str, object]]) -> list[Values]:
    names = entry_names(policy, section)
    return [{"name": name, **source} for name, source in zip(names, sources, strict=True)]


def _unnamed(entry: Values) -> str:
    if "file" in entry:
        return str(entry["file"]).replace("\\", "/").rpartition("/")[2]
    if circle := entry.get("circle"):
        return f"{circle['radius']:g} m around {circle['lon']:.5f}, {circle['lat']:.5f}"
    if point := entry.get("point"):
        return f"point {point[0]:.5f}, {point[1]:.5f}"
    return "polygon" if "polygon" in entry else f"{len(entry['ids']):,} by id"


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    """With an apostrophe before any text that a spreadsheet would take for a formula."""
    text = io.StringIO(newline="")
    csv.writer(text).writerows(
        [_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue().encode(errors="replace")
