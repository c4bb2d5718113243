"""A series of stored runs, compared each with the next: as plain values and as GeoJSON."""

from collections.abc import Iterator, Sequence
from typing import Any

from clipper_gpu.analysis.compare.plans import Comparison, compare
from clipper_gpu.analysis.compare.sites import Removal
from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import ClipperError, naming
from clipper_gpu.model.groups import Label
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.rule import PolicyChange
from clipper_gpu.storage import city_file
from clipper_gpu.storage.run import Run, city_among, load_run
from clipper_gpu.storage.run_sources import refuse_input

_RECORDED = (
    ("exclude", "exclusions", "forbidden"),
    ("allow", "allow", "allowed"),
    ("lock", "locks", "locked"),
    ("serve", "serve", "served"),
)
"""Each section, its key in a run's record, and what is counted of an entry there."""


def load_runs(folders: Sequence[PathLike], cities: Sequence[PathLike] = ()) -> list[Run]:
    """Load runs, and each of their cities once. `cities` are those that have moved."""
    known, runs = list(map(city_file.load, cities)), []
    for folder in folders:
        runs.append(run := load_run(folder, city=city_among(folder, known)))
        known.append(run.city)
    return runs


def compare_runs(before: Run, after: Run) -> Comparison:
    """`compare`, with the runs named in any error."""
    with naming(f"{before.folder} and {after.folder}"):
        return compare(before.plan, after.plan)


def run_changes(before: Run, after: Run, comparison: Comparison) -> dict[str, Any]:
    """The comparison as plain values, with what only runs know: checksums and policy entries."""
    values = comparison.to_dict()
    for key, run in (("before", before), ("after", after)):
        facts = {"run": str(run.folder), "checksum": run.checksum, "city": run.city.checksum}
        values[key] = facts | values[key]
    values["policy_changes"] += [change._asdict() for change in entry_changes(before, after)]
    return values


def entry_changes(before: Run, after: Run) -> Iterator[PolicyChange]:
    """The [[entries]] that were dropped, added or changed, by their names."""
    for rule, key, counted in _RECORDED:
        old, new = (_entries(run, key, counted) for run in (before, after))
        for name in {**old, **new}:
            was, now = old.get(name), new.get(name)
            if was == now:
                continue
            verb = "changed" if was and now else "dropped" if was else "added"
            counts = " to ".join(f"{entry[counted]:,}" for entry in (was, now) if entry)
            text = f"[[{rule}]] {verb}: {name[0]} ({counts} {counted})"
            yield PolicyChange(rule, was, now, text)


def held_throughout(runs: Sequence[Run]) -> list[Label]:
    """The sites that every run holds, in the order of the first."""
    common = set.intersection(*(set(run.plan.ids.tolist()) for run in runs))
    return [name for name in runs[0].plan.ids.tolist() if name in common]


def write_changes(runs: Sequence[Run], steps: Sequence[Comparison], output: PathLike) -> None:
    """Write as GeoJSON, for each run and the next, a point for every site of either."""
    if not str(output).lower().endswith((".geojson", ".json")):
        raise ClipperError(f"The changes are written as GeoJSON: let {output} end in .geojson.")
    refuse_input(output, *runs)
    features = [
        feature
        for before, after, step in zip(runs, runs[1:], steps, strict=False)
        for feature in _features(step, before.folder.resolve().name, after.folder.resolve().name)
    ]
    with atomic_file(output) as draft:
        draft.write_bytes(json_bytes({"type": "FeatureCollection", "features": features}))


def _entries(run: Run, key: str, counted: str) -> dict[tuple[str, int], dict[str, Any]]:
    """By name, and by position among those of that name."""
    entries: dict[tuple[str, int], dict[str, Any]] = {}
    for entry in run.record["policy"].get(key, ()):
        name = entry["name"]
        facts = {fact: entry.get(fact) for fact in ("name", "sha256", "area_m2", counted)}
        entries[name, sum(known == name for known, _ in entries)] = facts
    return entries


def _features(step: Comparison, before: str, after: str) -> Iterator[dict[str, object]]:
    removals = {site.id: site._asdict() for site in step.removals}

    def points(plan: Plan, ids: Sequence[Label], change: str) -> Iterator[dict[str, object]]:
        if plan.city.lonlat is None:
            raise ClipperError(
                "These runs' city was made from arrays and has no coordinates, so there is no "
                "GeoJSON. Use --json, which lists the ids."
            )
        for name, place in zip(ids, plan.city.lonlat[plan.city.rows_of(ids)].tolist(), strict=True):
            details = removals.get(name) or dict.fromkeys(Removal._fields) | {"id": name}
            yield {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": place},
                "properties": {"id": name, "change": change, "before": before, "after": after}
                | details,
            }

    yield from points(step.after, step.retained, "retained")
    yield from points(step.before, step.removed, "removed")
    yield from points(step.after, step.added, "added")
