"""What an archive holds beyond its run. docs/reference/decisions.md describes the format.

`verify` makes each of these again and compares, so their text is a part of the format's version,
and so is that of `Bound.sentence`. tests/test_released_formats.py fails if any of it changes.
"""

import json
import math
import unicodedata
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date as Date
from typing import Any

from clipper_gpu.files import formats
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.plan import Plan, site_columns
from clipper_gpu.model.values import set_checked
from clipper_gpu.prep.files.iso_dates import parse_date
from clipper_gpu.solvers.audit import Audit
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.storage.run import Run
from clipper_gpu.storage.run_files import OWN_CITY
from clipper_gpu.storage.run_record import sealed


def audit_summary(report: Audit) -> dict[str, Any]:
    """The audit's totals."""
    # An archive's bytes must not depend on the order in which Python or NumPy adds fractions.
    add: Any = math.fsum if report.omitted.dtype.kind == "f" else sum
    omitted, added = add(report.omitted.tolist()), add(report.pooled.tolist())
    return {
        "rounds": report.rounds,
        "rounds_without_omission": report.rounds_without_omission,
        "share_without_omission": report.share_without_omission,
        "omitted": omitted,
        "omitted_over_added": omitted / added if added else 0.0,
        "stop": report.stop,
    }


def audit_columns(plan: Plan, report: Audit) -> dict[str, list[Any]]:
    """A row per round, counted from 1. The round of an early stop has no site."""
    selections = plan.ids[len(plan.scenario.locks) :].tolist()
    ids = plan.city.ids
    return {
        "round": list(range(1, report.rounds + 1)),
        "site": [*selections, None][: report.rounds],
        "best": report.best.tolist(),
        "pooled": report.pooled.tolist(),
        "omitted": report.omitted.tolist(),
        "missed": [None if row < 0 else ids[row].item() for row in report.missed],
    }


VERSION = 1
README, SIGN_OFF = "README.txt", "sign-off.json"
AUDIT, GEOMETRY = "audit.json", "policy.geojson"
LOCATIONS = {"city": [OWN_CITY]}

_MOST_CHARACTERS = {"name": 200, "note": 10_000}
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


@dataclass(frozen=True)
class SignOff:
    """The policy owner's acceptance of a plan. It is a statement, not a digital signature.

    Parameters
    ----------
    name : str
    date : datetime.date or str
        Such as "2026-05-17". It is kept as text.
    note : str, optional
    """

    name: str
    date: Date | str
    note: str = ""

    def __post_init__(self) -> None:
        set_checked(
            self,
            name=_text(self.name, "name"),
            date=parse_date(self.date, "The sign-off's date").isoformat(),
            note=_text(self.note or "", "note"),
        )
        if not self.name or len(self.name.splitlines()) > 1:
            raise ClipperError("A sign-off needs the policy owner's name, on one line.")

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return asdict(self)


def sign_off_bytes(sign_off: SignOff, run: Run) -> bytes:
    """The sign-off, with the output checksum of the plan that it accepts."""
    return json_bytes(sign_off.to_dict() | {"checksum": run.checksum})


def parse_sign_off(data: bytes, run: Run) -> SignOff | None:
    """The sign-off in a member's bytes, or None if they are not those of one for this run."""
    try:
        values = json.loads(data)
        sign_off = SignOff(values["name"], values["date"], values["note"])
    except (ClipperError, ValueError, TypeError, LookupError, RecursionError):
        return None
    return sign_off if sign_off_bytes(sign_off, run) == data else None


def manifest_bytes(checksum: object, files: Mapping[str, str]) -> bytes:
    """The list of members, with a checksum of its own."""
    head = {"format": formats.ARCHIVE.mark, "version": VERSION, "checksum": checksum}
    return json_bytes(
        sealed(head | {"signed_off": SIGN_OFF in files, "files": dict(sorted(files.items()))})
    )


def audit_bytes(run: Run, report: Audit) -> bytes:
    """The full audit: its totals, and every round."""
    return json_bytes(audit_summary(report) | {"per_round": audit_columns(run.plan, report)})


def policy_geometry(run: Run) -> dict[str, Any]:
    """The policy as any GIS can show it, whatever the formats of its files were."""
    features = []
    if run.city.geography is not None:
        from clipper_gpu.exports.parking_zones import exclusion_features

        sites = site_columns(run.plan)
        locks = zip(sites["id"], sites["lon"], sites["lat"], sites["locked"], strict=True)
        features = exclusion_features(run) + [
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": [lon, lat]},
                "properties": {"kind": "lock", "name": str(name)},
            }
            for name, lon, lat, locked in locks
            if locked
        ]
    return {"type": "FeatureCollection", "features": features}


def facts(run: Run, report: Audit, bound: Bound | None, sign_off: SignOff | None) -> list[str]:
    """The decision in a few lines."""
    plan = run.plan
    lines = [
        f"Plan      {len(plan.sites):,} sites cover {plan.coverage:.2f} % of the demand",
        f"Audit     nothing omitted in {report.rounds_without_omission:,} of {report.rounds:,} "
        f"rounds; stop: {report.stop}",
    ]
    if plan.steps:
        lines.append("          improved or replanned: an omission marks a departure from greedy")
    lines.append(f"Bound     {bound.sentence(plan) if bound else 'none'}")
    signed = f"{sign_off.name}, {sign_off.date}" if sign_off else "none: it is not signed off"
    notes = sign_off.note.splitlines() if sign_off else []
    return [*lines, f"Sign-off  {signed}", *(f"          {line}".rstrip() for line in notes)]


def readme_bytes(run: Run, lines: list[str]) -> bytes:
    """The `facts` and a guide to the archive, for a reader who has no CLIPPER."""
    checksums = [f"Output checksum  {run.checksum}", f"City checksum    {run.city.checksum}"]
    title = f"A CLIPPER decision archive, format version {VERSION}"
    return "\n".join([title, "", *lines, "", *checksums, "", _EXPLANATION]).encode()


def _text(value: Any, name: str) -> str:
    most = _MOST_CHARACTERS[name]
    if not isinstance(value, str) or len(value) > most:
        raise ClipperError(f"The sign-off's {name} must be a text of at most {most:,} characters.")
    if any(unicodedata.category(sign) in ("Cc", "Cs") and sign not in "\r\n\t" for sign in value):
        raise ClipperError(f"The sign-off's {name} holds a control character. Type it again.")
    return value.strip()
