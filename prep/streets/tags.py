"""What OpenStreetMap's tags say about walking and about room for a parking site."""

from collections.abc import Mapping
from enum import IntEnum
from itertools import islice, product

Tags = Mapping[str, str]


class Kind(IntEnum):
    """What a walkable way offers."""

    PASSAGE = 0
    """Steps, bridges, tunnels, crossings and indoor ways: never a candidate."""
    LANE = 1
    """Service roads, tracks and fast roads: candidates only inside public parking."""
    STREET = 2
    """An ordinary street: candidates unless a drawn sidewalk runs beside it."""
    FOOTWAY = 3
    SIDEWALK = 4


_FOOTWAYS = {"footway", "living_street", "path", "pedestrian", "sidewalk", "trail"}
_MINOR_STREETS = {"residential", "road", "unclassified"}
_MAIN_STREETS = {"primary", "secondary", "tertiary"}
_LANES = {"bridleway", "cycleway", "service", "track", "trunk", "trunk_link"}
_LANES |= {f"{street}_link" for street in _MAIN_STREETS}
_PASSAGES = {"access_ramp", "corridor", "crossing", "elevator", "platform", "ramp", "steps"}
_WALKABLE = _FOOTWAYS | _MINOR_STREETS | _MAIN_STREETS | _LANES | _PASSAGES
_ONLY_IF_SIGNED = {"bus_guideway", "busway", "motorway", "motorway_link"}

_OPEN = {"designated", "official", "permissive", "yes"}
_CLOSED = {"military", "no", "permit", "private"}
NOT_PUBLIC = _CLOSED | {"customers", "delivery", "employees", "residents"}
_SIDEWALK_KEYS = ("sidewalk", "sidewalk:both", "sidewalk:left", "sidewalk:right")
_CROSSING_KEYS = ("footway", "path", "cycleway")
_OFF_GROUND_KEYS = ("bridge", "tunnel", "indoor", "conveying", "ford")

WAY_KEYS = frozenset(
    {"highway", "foot", "access", "service", "motorroad", "location"}
    | {*_SIDEWALK_KEYS, *_CROSSING_KEYS, *_OFF_GROUND_KEYS}
)
"""Every key that `way_kind` reads."""

RESTRICTED = {
    "aeroway": ("aerodrome",),
    "amenity": ("grave_yard", "prison"),
    "landuse": ("cemetery", "construction", "military"),
}
AREA_KEYS = ("aeroway", "amenity", "landuse", "leisure", "military")
"""An area matters only if it has one of these keys."""
KEYS = WAY_KEYS | {*AREA_KEYS, "building", "parking"}
"""Every key that a rule of this module reads."""


def way_kind(tags: Tags) -> Kind | None:
    """The kind of a way, or None if nobody may walk on it. `oneway` does not bind walkers."""
    if not _is_walkable(tags):
        return None
    if (
        tags["highway"] in _PASSAGES
        or any(tags.get(key, "no") != "no" for key in _OFF_GROUND_KEYS)
        or any(tags.get(key) in ("crossing", "traffic_island") for key in _CROSSING_KEYS)
        or tags.get("location") in ("underground", "indoor", "roof")
    ):
        return Kind.PASSAGE
    if tags.get("foot", tags.get("access")) in NOT_PUBLIC:
        return Kind.LANE
    return _ground_kind(tags)


def attribute_kind(attributes: Mapping[str, object]) -> Kind | None:
    """The kind of a graph's edge or a layer's line. Without `highway` it is a footway.

    OSMnx lists the values of all the ways that it merged into an edge. The strictest holds.
    """
    choices = {"highway": ["footway"]}
    for key in WAY_KEYS & attributes.keys():
        given = attributes[key]
        listed = given if isinstance(given, list) else [given]
        if values := sorted(filter(None, map(_tag_value, listed))):
            choices[key] = values
    combinations = islice(product(*(choices[key] for key in sorted(choices))), 256)
    kinds = [way_kind(dict(zip(sorted(choices), values, strict=True))) for values in combinations]
    return None if None in kinds else min(kind for kind in kinds if kind is not None)


def has_highway(value: object) -> bool:
    """Whether the `highway` attribute of an edge or a line is filled in."""
    return bool(_tag_value(value))


def _tag_value(value: object) -> str:
    """Tables spell yes and no in many ways, and have NaN where OpenStreetMap has no tag."""
    text = str(value).strip().lower()
    if value is None or text in ("nan", "<na>"):
        return ""
    if text in ("t", "true", "1", "1.0", "y"):
        return "yes"
    return "no" if text in ("f", "false", "0", "0.0", "n") else text


def _is_walkable(tags: Tags) -> bool:
    highway, foot = tags.get("highway"), tags.get("foot")
    if foot in _OPEN:
        return highway in _WALKABLE or highway in _ONLY_IF_SIGNED
    closed = (foot or tags.get("access")) in _CLOSED or tags.get("motorroad") == "yes"
    return highway in _WALKABLE and not closed


def _ground_kind(tags: Tags) -> Kind:
    highway = tags["highway"]
    sidewalks = {tags[key] for key in _SIDEWALK_KEYS if key in tags}
    if highway in _FOOTWAYS or (highway == "cycleway" and tags.get("foot") in _OPEN):
        beside_street = "sidewalk" in (highway, *(tags.get(key) for key in _CROSSING_KEYS))
        return Kind.SIDEWALK if beside_street else Kind.FOOTWAY
    if sidewalks & {"both", "left", "right", "yes"} or tags.get("service") == "parking_aisle":
        return Kind.FOOTWAY
    no_sidewalk = bool(sidewalks) and sidewalks <= {"no", "none"}
    if highway in _MINOR_STREETS or (highway in _MAIN_STREETS and not no_sidewalk):
        return Kind.STREET
    return Kind.LANE


def is_area_of_interest(tags: Tags) -> bool:
    """Whether an area is restricted, or else a car park at street level that anyone may use."""
    if not any(key in tags for key in AREA_KEYS):
        return False
    return is_restricted(tags) or (tags.get("amenity") == "parking" and _is_on_ground(tags))


def is_restricted(tags: Tags) -> bool:
    """Whether an area is closed to parking sites."""
    if any(tags.get(key) in values for key, values in RESTRICTED.items()):
        return True
    if tags.get("military", "no") != "no":
        return True
    return tags.get("access") in NOT_PUBLIC and _is_on_ground(tags) and "highway" not in tags


def _is_on_ground(tags: Tags) -> bool:
    built = ("carports", "garage_boxes", "multi-storey", "rooftop", "sheds", "underground")
    return tags.get("parking") not in built and tags.get("building", "no") == "no"
