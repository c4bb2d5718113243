"""Register a zone file: what it is, what it forbids, and what changed since its last version."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from clipper_gpu.files import formats
from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.kernels.errors import ClipperError, naming
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.policy.entries import resolve_exclusion
from clipper_gpu.policy.geometry import candidates_of
from clipper_gpu.policy.schema import checked_entry
from clipper_gpu.policy.scope import Scope
from clipper_gpu.prep.files.documents import decode, local_path, parse_json, read_bytes
from clipper_gpu.prep.files.iso_dates import parse_date
from clipper_gpu.prep.layers.layer import LONLAT
from clipper_gpu.prep.layers.reproject import project

_MARK = "clipper_registration"
_VALIDITY = ("valid_from", "valid_until")


@dataclass(frozen=True, eq=False)
class Registration:
    """One version of a zone file, as one city sees it.

    Attributes
    ----------
    entry : mapping
        The [[exclude]] entry that uses the file and pins it by its checksum.
    facts : mapping
        Plain JSON values: checksum, source, CRS, dates, zones, repairs and area.
    forbidden : tuple
        The ids of the candidates that it forbids.
    geometry : shapely.MultiPolygon
        The banned area, in the city's CRS.
    files : tuple of pathlib.Path
        The files that it was read from.
    """

    entry: Mapping[str, Any]
    facts: Mapping[str, Any]
    forbidden: tuple[Label, ...]
    geometry: Any
    files: tuple[Path, ...]


class Change(NamedTuple):
    """From one version to the next. Areas are in square metres, candidates by id."""

    area_gained: float
    area_lost: float
    newly_forbidden: tuple[Label, ...]
    newly_allowed: tuple[Label, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {
            "area_gained_m2": self.area_gained,
            "area_lost_m2": self.area_lost,
            "newly_forbidden": len(self.newly_forbidden),
            "newly_allowed": len(self.newly_allowed),
            "newly_forbidden_ids": list(self.newly_forbidden),
            "newly_allowed_ids": list(self.newly_allowed),
        }


def register(city: Instance, file: PathLike, *, as_of: Any = None, **keys: Any) -> Registration:
    """Read a zone file as a policy would, and record what it is.

    Parameters
    ----------
    city : Instance
        A prepared city.
    file : path
        Any file that an [[exclude]] entry takes.
    as_of : date, optional
        When to read a GBFS or MDS feed. By default, at its own date.
    **keys
        The other keys of an [[exclude]] entry, such as `source`, `valid_from` or `where`.
    """
    entry = checked_entry("exclude", {"file": file, **keys})
    scope = Scope(city, Path(), None if as_of is None else parse_date(as_of, "as_of"))
    # The file is measured whether or not it is valid yet.
    exclusion = resolve_exclusion({k: v for k, v in entry.items() if k not in _VALIDITY}, scope)
    facts = {key: entry.get(key) for key in ("file", "source", *_VALIDITY)}
    facts |= {k: v for k, v in exclusion.source.items() if k not in ("kind", "in_force")}
    facts |= {"candidates": len(city.ids), "city": city.checksum}
    entry |= {key: facts[key] for key in ("sha256", "geographies_sha256") if key in facts}
    forbidden, files = city.ids[exclusion.rows].tolist(), (file.path for file in exclusion.files)
    return Registration(entry, facts, tuple(forbidden), exclusion.geometry, tuple(files))


def change_between(old: Registration, new: Registration) -> Change:
    """What the newer version closes and opens."""
    before, after = set(old.forbidden), set(new.forbidden)
    return Change(
        area_gained=round(shapely.difference(new.geometry, old.geometry).area, 1),
        area_lost=round(shapely.difference(old.geometry, new.geometry).area, 1),
        newly_forbidden=tuple(name for name in new.forbidden if name not in before),
        newly_allowed=tuple(name for name in old.forbidden if name not in after),
    )


def write_registration(registration: Registration, city: Instance, path: PathLike) -> None:
    """Store a registration as GeoJSON of the banned area, with the record beside the feature."""
    area = project(np.array([registration.geometry]), candidates_of(city).crs, LONLAT, None)[0]
    content = {
        "entry": registration.entry,
        "facts": registration.facts,
        "forbidden_ids": registration.forbidden,
    }
    record = formats.REGISTRATION.lowest(content)
    feature = {
        "type": "Feature",
        "properties": {key: registration.facts[key] for key in ("file", "sha256", "source")},
        "geometry": shapely.orient_polygons(area).__geo_interface__,
    }
    record["checksum"] = _checksum(record, feature["geometry"])
    text = json.dumps({_MARK: record, "type": "FeatureCollection", "features": [feature]})
    with atomic_file(path) as draft:
        draft.write_text(f"{text}\n", encoding="utf-8", newline="\n")


def read_registration(path: PathLike, city: Instance) -> Registration | None:
    """A stored registration, which outlives the file that it describes. None for another file."""
    data = read_bytes(local_path(path))
    if f'"{_MARK}"'.encode() not in data:
        return None
    with naming(str(path)):
        record, geometry = _checked_record(parse_json(decode(data, "It"), "It"))
    candidates, facts = candidates_of(city), record["facts"]
    area = candidates.project(np.array([shapely.geometry.shape(geometry)]), LONLAT)
    if facts["city"] == city.checksum:
        rows = city.rows_of(record["forbidden_ids"])
    else:
        rows = candidates.within(area, 0, drawn_in=LONLAT)
    facts |= {"forbidden": len(rows), "candidates": len(city.ids), "city": city.checksum}
    forbidden = tuple(city.ids[rows].tolist())
    return Registration(record["entry"], facts, forbidden, area[0], (Path(path),))


def _checked_record(document: formats.Values) -> tuple[formats.Values, formats.Values]:
    """The record and its geometry, if they are as they were written."""
    with suppress(*formats.NONSENSE):
        record = document[_MARK]
        version = formats.REGISTRATION.version(record, "It")
        geometry = document["features"][0]["geometry"]
        if version and record.pop("checksum") == _checksum(record, geometry):
            return formats.REGISTRATION.migrated(record), geometry
    raise ClipperError("This registration is altered or damaged. Register the zone file again.")


def _checksum(record: Mapping[str, object], geometry: object) -> str:
    return hashlib.sha256(json.dumps([record, geometry], sort_keys=True).encode()).hexdigest()
