"""A plan in the operators' languages: GBFS 3.0 and 2.3, and MDS 2.0."""

import string
import uuid
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import quote

from clipper_gpu.exports.parking_zones import collection, feature
from clipper_gpu.files.json_text import json_checksum
from clipper_gpu.model.groups import Label
from clipper_gpu.prep.layers.layer import Geometry

Document = dict[str, Any]

_MDS_VERSION = "2.0.0"
_MOST_CHARACTERS = 255  # in any MDS text
_NAMESPACE = uuid.UUID("7d1f5c0e-4b0b-4c59-9d0a-5a3c1c6e2f41")  # changing it changes every id
_ID_SIGNS = string.punctuation.replace("%", "")
_TTL = 3600


class Station(NamedTuple):
    """A site as it is published."""

    id: Label
    lon: float
    lat: float
    area: Geometry
    """A MultiPolygon in degrees."""


def station_information(
    stations: Sequence[Station], version: str, published: datetime, language: str
) -> Document:
    """The sites as virtual stations. A station's id is its site's, so it persists between plans."""
    old = version == "2.3"
    listed = [
        {
            # A GBFS id is printable ASCII with no spaces.
            "station_id": quote(str(site.id), _ID_SIGNS, errors="replace"),
            "name": str(site.id) if old else [{"text": str(site.id), "language": language}],
            "lat": site.lat,
            "lon": site.lon,
            "is_virtual_station": True,
            "station_area": site.area.__geo_interface__,
        }
        for site in stations
    ]
    updated = int(published.timestamp()) if old else published.isoformat(timespec="seconds")
    return {"last_updated": updated, "ttl": _TTL, "version": version, "data": {"stations": listed}}


def mds_files(
    stations: Sequence[Station],
    banned: Geometry,
    mandatory: Geometry,
    dates: tuple[datetime, datetime],
    replaces: Sequence[str],
) -> tuple[Document, Document]:
    """The geographies and the policies. Every id is derived from the content that it names.

    The bans are a policy of their own: behind the sites' permission, where the first matching
    rule wins, they would read as an area of mandatory parking.
    """
    published, start = (round(1000 * moment.timestamp()) for moment in dates)
    geographies: list[Document] = []

    def rule(name: str, areas: list[tuple[str, str, Geometry]], **limit: int) -> Document:
        own = [_geography(*area, published) for area in areas]
        geographies.extend(own)
        return _identified(
            "rule_id",
            name=name,
            rule_type="count",
            rule_units="devices",
            geographies=[geography["geography_id"] for geography in own],
            states={"available": [], "non_operational": []},
            **limit,
        )

    def policy(name: str, description: str, rules: list[Document]) -> Document:
        return _identified(
            "policy_id",
            name=name,
            description=description,
            mode_id="micromobility",
            start_date=start,
            published_date=published,
            rules=rules,
            **({"prev_policies": list(replaces)} if replaces else {}),
        )

    parking, policies = [], []
    if stations:
        zones = [(str(site.id), "stop", site.area) for site in stations]
        parking.append(rule("Parking is allowed at these sites", zones, minimum=0))
    if mandatory is not None:
        area = ("Mandatory parking area", "policy_zone", mandatory)
        parking.append(rule("No parking elsewhere in this area", [area], maximum=0))
    if parking:
        policies.append(policy("Parking sites", "The designated parking sites.", parking))
    if not banned.is_empty:
        ban = rule("No parking", [("No-parking zones", "policy_zone", banned)], maximum=0)
        policies.append(policy("No-parking zones", "Vehicles may not be left here.", [ban]))
    head = {"version": _MDS_VERSION, "last_updated": published}
    return head | {"geographies": geographies}, head | {"policies": policies}


def _geography(name: str, kind: str, area: Geometry, published: int) -> Document:
    name = " ".join(name.splitlines())[:_MOST_CHARACTERS]
    return _identified(
        "geography_id",
        name=name,
        geography_type=kind,
        published_date=published,
        geography_json=collection([feature(area, {"name": name})]),
    )


def _identified(key: str, **content: object) -> Document:
    return {key: str(uuid.uuid5(_NAMESPACE, json_checksum(content))), **content}
