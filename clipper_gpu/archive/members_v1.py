"""Version 1 of what an archive holds beyond its run. Frozen: `verify` makes it again and compares.

So this file has its own copy of every word and column, and takes only numbers from other code.
A later version is a subclass in a file of its own, with an entry in `members.WRITERS`.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from clipper_gpu.archive.sign_off import SignOff
from clipper_gpu.exports.parking_zones import in_degrees
from clipper_gpu.files import formats
from clipper_gpu.files.formats import Values
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.plan import Plan
from clipper_gpu.solvers.audit import Audit
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.storage.run import Run
from clipper_gpu.storage.run_record import sealed
from clipper_gpu.storage.run_v1 import entry_names

README, SIGN_OFF = "README.txt", "sign-off.json"
AUDIT, GEOMETRY = "audit.json", "policy.geojson"

_EXPLANATION = """\
Members
  sites.csv, sites.geojson  the plan
  run.json                  its scenario, settings, software versions and checksums
  policy.toml, inputs/      the policy, and the files that it reads
  policy.geojson            the areas that the policy excludes and the sites that it locks
  city.city                 candidates, walk network and demand counted by place: no trips
  audit.json                per round, the best gain of all candidates and the gain taken
  bound.json                if present, the certificate of the bound
  sign-off.json             if present, the policy owner's name, date and note
  manifest.json             the SHA-256 of every other member

To check all this, run `clipper verify` on the zip. Unpacked, the folder is a run.

A passed check shows that no member was damaged, and that the plan, the audit and the bound
follow from the city and the policy in here. It does not show that these inputs are true, or who
made the archive or signed it off: the sign-off is a statement, not a digital signature, and
anyone can make another archive that passes. To show that this is the archive that was decided
on, keep the zip's SHA-256 somewhere else, such as in the minutes of the decision.
"""


class Decision(NamedTuple):
    """All from which an archive's members follow."""

    run: Run
    audit: Audit
    bound: Bound | None
    sign_off: SignOff | None


class MembersV1:
    """The writer of version 1."""

    version = 1
    required: tuple[str, ...] = (
        *("run.json", "sites.csv", "sites.geojson", "policy.toml", "city.city"),
        *(AUDIT, GEOMETRY, README),
    )
    optional: tuple[str, ...] = ("bound.json", SIGN_OFF)
    explanation = _EXPLANATION

    def needed(self, decision: Decision) -> bool:
        """Whether no earlier version can hold the decision."""
        return True

    def exact_members(self, decision: Decision) -> dict[str, bytes]:
        """The members that must come out the same to the byte."""
        return {AUDIT: json_bytes(self.audit(decision)), README: self.readme(decision).encode()}

    def manifest_bytes(self, checksum: object, files: Mapping[str, str]) -> bytes:
        """The list of members, with a checksum of its own."""
        listed = {"signed_off": SIGN_OFF in files, "files": dict(sorted(files.items()))}
        heading = formats.ARCHIVE.heading(self.version)
        return json_bytes(sealed(heading | {"checksum": checksum} | listed))

    def sign_off_bytes(self, sign_off: SignOff, run: Run) -> bytes:
        """The sign-off, with the output checksum of the plan that it accepts."""
        values = {"name": sign_off.name, "date": sign_off.date, "note": sign_off.note}
        return json_bytes(values | {"checksum": run.checksum})

    def parse_sign_off(self, data: bytes, run: Run) -> SignOff | None:
        """The sign-off in a member's bytes, or None if they are not those of one for this run."""
        try:
            values = json.loads(data)
            sign_off = SignOff(values["name"], values["date"], values["note"])
        except (ClipperError, *formats.NONSENSE):
            return None
        return sign_off if self.sign_off_bytes(sign_off, run) == data else None

    def audit(self, decision: Decision) -> Values:
        """The totals, and a row per round. The round of an early stop has no site."""
        plan, report = decision.run.plan, decision.audit
        # The bytes must not depend on the order in which Python or NumPy adds fractions.
        add: Callable[[Iterable[float]], float]
        add = math.fsum if report.omitted.dtype.kind == "f" else sum
        omitted, added = add(report.omitted.tolist()), add(report.pooled.tolist())
        selections = plan.ids[len(plan.scenario.locks) :].tolist()
        return {
            "rounds": report.rounds,
            "rounds_without_omission": report.rounds_without_omission,
            "share_without_omission": report.share_without_omission,
            "omitted": omitted,
            "omitted_over_added": omitted / added if added else 0.0,
            "stop": report.stop,
            "per_round": {
                "round": list(range(1, report.rounds + 1)),
                "site": [*selections, None][: report.rounds],
                "best": report.best.tolist(),
                "pooled": report.pooled.tolist(),
                "omitted": report.omitted.tolist(),
                "missed": [None if row < 0 else plan.city.ids[row].item() for row in report.missed],
            },
        }

    def geometry(self, run: Run) -> Values:
        """The policy as any GIS can show it, whatever the formats of its files were."""
        features = []
        if run.city.lonlat is not None:
            entries = zip(entry_names(run.policy, "exclude"), run.policy.exclusions, strict=True)
            for name, item in entries:
                if item.geometry and item.geometry.area:
                    area = in_degrees([item.geometry], run.city)[0].__geo_interface__
                    features.append(
                        _feature(area, kind="no_parking", name=name, forbidden=len(item.rows))
                    )
            for row in run.plan.sites[: len(run.plan.scenario.locks)]:
                point = {"type": "Point", "coordinates": run.city.lonlat[row].tolist()}
                features.append(_feature(point, kind="lock", name=str(run.city.ids[row].item())))
        return {"type": "FeatureCollection", "features": features}

    def facts(self, decision: Decision) -> list[str]:
        """The decision in a few lines."""
        plan, report, sign_off = decision.run.plan, decision.audit, decision.sign_off
        lines = [
            f"Plan      {len(plan.sites):,} sites cover {plan.coverage:.2f} % of the demand",
            f"Audit     nothing omitted in {report.rounds_without_omission:,} of "
            f"{report.rounds:,} rounds; stop: {report.stop}",
        ]
        if plan.steps:
            lines.append(
                "          improved or replanned: an omission marks a departure from greedy"
            )
        bound = self.bound_sentence(decision.bound, plan) if decision.bound else "none"
        signed = f"{sign_off.name}, {sign_off.date}" if sign_off else "none: it is not signed off"
        notes = sign_off.note.splitlines() if sign_off else []
        lines += [f"Bound     {bound}", f"Sign-off  {signed}"]
        return lines + [f"          {line}".rstrip() for line in notes]

    def bound_sentence(self, bound: Bound, plan: Plan) -> str:
        """The bound, rounded up, beside the plan's coverage."""
        covered = f"{plan.coverage:.2f}"
        start, end = "No plan under this policy can cover more than", f"this one covers {covered} %"
        if plan.covered_units == bound.units:
            return f"{start} {covered} %; {end}. It is optimal."
        hundredths = -(-bound.units * 10_000 // max(plan.city.total_units, 1))
        return f"{start} {hundredths / 100:.2f} %; {end}."

    def readme(self, decision: Decision) -> str:
        """The `facts` and a guide to the archive, for a reader who has no CLIPPER."""
        run = decision.run
        checksums = [f"Output checksum  {run.checksum}", f"City checksum    {run.city.checksum}"]
        title = f"A CLIPPER decision archive, format version {self.version}"
        return "\n".join([title, "", *self.facts(decision), "", *checksums, "", self.explanation])


def _feature(geometry: object, **properties: object) -> Values:
    return {"type": "Feature", "geometry": geometry, "properties": properties}
