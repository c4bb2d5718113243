"""Which columns of a table hold what: by name, checked against the first values, or as told."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from clipper_gpu.kernels.errors import ClipperError, listing, suggestion
from clipper_gpu.prep.files import column_names
from clipper_gpu.prep.files.text_tables import is_data
from clipper_gpu.prep.trips import values
from clipper_gpu.prep.trips.formats.table import Column, Table
from clipper_gpu.prep.trips.options import SIDES, TripOptions

Place = tuple[str, ...]
"""The columns of one end: longitude and latitude, or a single column of points."""

_CURE = (
    "Name them with --columns 'start_lon=A,start_lat=B,end_lon=C,end_lat=D', with "
    "--columns 'lon=A,lat=B' for single positions, or with --columns 'point=A' for WKT."
)


class NoCoordinates(ClipperError):
    """A table has nothing to do with trips, which is no fault in one part of an archive."""


class Layout(NamedTuple):
    """The places by side, and the other columns that matter."""

    places: Mapping[str, Place]
    trip_id: str | None
    operator: str | None
    weight: str | None

    def roles(self) -> dict[str, str]:
        """Every column in use, under the role by which it could be named."""
        roles = {
            side + part: name
            for side, place in self.places.items()
            for part, name in zip(("lon", "lat") if place[1:] else ("point",), place, strict=True)
        }
        others = {"trip_id": self.trip_id, "operator": self.operator, "weight": self.weight}
        return roles | {role: name for role, name in others.items() if name is not None}


def find_layout(table: Table, options: TripOptions) -> Layout:
    """Decide the layout, or refuse where the names allow more than one."""
    told = options.roles()
    if options.weight is not None:
        told["weight"] = "" if options.weight.lower() == "none" else options.weight
    places = _told_places(table, told) or _found_places(table)
    if is_data([name for place in places.values() for name in place]):
        raise ClipperError(f"{table.name} has no header. Add a first row that names its columns.")
    trip_id = _single(table, "trip_id", told)
    operator = _single(table, "operator", told) if trip_id else None
    return Layout(places, trip_id, operator, _single(table, "weight", told))


def column_named(table: Table, name: str, role: str) -> str:
    """The column that the user means, forgiving case and spacing."""
    if name in table.sample:
        return name
    alike = [
        column
        for column in table.sample
        if column_names.squeeze(column) == column_names.squeeze(name)
    ]
    if len(alike) != 1:
        raise ClipperError(
            f"{table.name} has no column {name!r} for {role}.{suggestion(name, table.sample)} "
            f"Its columns are {listing(table.sample, 30)}."
        )
    return alike[0]


def _single(table: Table, role: str, told: Mapping[str, str]) -> str | None:
    if role in told:
        return column_named(table, told[role], role) if told[role] else None
    found = sorted(name for name in table.sample if column_names.purpose(name) == role)
    if role == "trip_id":
        found = [name for name in found if column_names.squeeze(name) == "tripid"] or found
    if len(found) > 1 and role != "operator":
        flag = "--weight NAME" if role == "weight" else f"--columns '{role}=NAME'"
        raise ClipperError(
            f"In {table.name}, each of {listing(found)} could be the {role}. Choose with {flag}."
        )
    return found[0] if found else None


def _told_places(table: Table, told: Mapping[str, str]) -> dict[str, Place]:
    places = {}
    for side in SIDES:
        roles = [side + part for part in ("lon", "lat", "point") if told.get(side + part)]
        if roles not in ([], [f"{side}lon", f"{side}lat"], [f"{side}point"]):
            raise ClipperError(
                f"--columns names {' and '.join(roles)}. "
                f"Give either both {side}lon and {side}lat, or {side}point."
            )
        if roles:
            places[side] = tuple(column_named(table, told[role], role) for role in roles)
    if "" in places and len(places) > 1:
        raise ClipperError(f"--columns names both single positions and ends of trips. {_CURE}")
    return places


def _found_places(table: Table) -> dict[str, Place]:
    pairs, halves = _pairs(name for name in table.sample if _could_be_numbers(table, name))
    whole = _point_columns(table, paired=any(pairs.values()))
    found = {side: pairs[side] or whole[side] for side in SIDES}
    if found["start_"] or found["end_"]:
        # The first rows may say "unknown" for the other end, and later ones give numbers.
        by_name = _pairs(table.sample)[0]
        found |= {side: found[side] or by_name[side] for side in SIDES[:2]}
    # A layer's own geometry states its CRS, so it outranks a copy in the attributes.
    found[""] = [place for place in whole[""] if place[0] in table.crs] or found[""]
    if found["start_"] and found["end_"]:
        found[""] = []
    lone = [
        name for name in halves if (side := column_names.meaning(name).side) and not found[side]
    ]
    if lone and any(found.values()):
        raise ClipperError(f"{table.name} has {listing(lone)} but no column to match. {_CURE}")
    chosen = {side: places for side, places in found.items() if places}
    if not chosen:
        raise _no_places(table)
    if any(places[1:] for places in chosen.values()) or ("" in chosen and len(chosen) > 1):
        rivals = [name for places in chosen.values() for place in places for name in place]
        raise ClipperError(
            f"In {table.name} it is not clear which of the columns {listing(rivals, 30)} hold the "
            f"starts and ends of trips. {_CURE}"
        )
    return {side: places[0] for side, places in chosen.items()}


def _no_places(table: Table) -> ClipperError:
    for pairs in _pairs(table.sample)[0].values():
        if pairs and (cells := table.sample[pairs[0][0]].drop_null()):
            return ClipperError(
                f"In {table.name}, {listing(pairs[0])} hold values such as "
                f"{str(cells[0])[:40]!r}. Write coordinates as decimal numbers, such as 10.5236."
            )
    sides = {column_names.meaning(name).side for name in table.sample}
    kind = ClipperError if {"start_", "end_"} <= sides else NoCoordinates
    return kind(
        f"{table.name} has no columns of coordinates that are known by name. "
        f"Its columns are {listing(table.sample, 30) or 'none'}. {_CURE}"
    )


def _pairs(columns: Iterable[str]) -> tuple[dict[str, list[Place]], list[str]]:
    """The pairs of coordinate columns on each side, and the longitudes or latitudes left over."""
    axes: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name in columns:
        side, kind, _ = column_names.meaning(name)
        axes[side, kind].append(name)
    pairs: dict[str, list[Place]] = {}
    for side in SIDES:
        pairs[side] = _pair(axes[side, "lon"], axes[side, "lat"]) or _pair(
            axes[side, "x"], axes[side, "y"]
        )
    return pairs, [name for side in SIDES for kind in ("lon", "lat") for name in axes[side, kind]]


def _pair(east: list[str], north: list[str]) -> list[Place]:
    """Pair names that differ in their axis alone, so that "long_trip" is no longitude."""
    pairs: list[Place] = [(x, y) for x in east[:30] for y in north[:30]]
    alike = [pair for pair in pairs if len({column_names.meaning(name).rest for name in pair}) == 1]
    repeated = any("#" in name for name in east + north)
    return pairs if repeated else alike or pairs


def _could_be_numbers(table: Table, name: str) -> bool:
    if column_names.meaning(name).kind in ("", "time"):
        return False
    sample = table.sample[name]
    return _is_blank(sample) or bool(np.isfinite(values.numbers(sample)).any())


def _is_blank(sample: Column) -> bool:
    if pa.types.is_binary(sample.type) or pa.types.is_nested(sample.type):
        return bool(sample.null_count == len(sample))
    return bool(values.without_blanks(values.texts(sample)).null_count == len(sample))


def _point_columns(table: Table, paired: bool) -> dict[str, list[Place]]:
    found: dict[str, list[Place]] = {side: [] for side in SIDES}
    for name, sample in table.sample.items():
        meaning = column_names.meaning(name)
        marker = r"^[(\[]? *-?\d+\.\d+ *[,; ]|^0[01]0" if meaning.is_place else "^$."
        likely = values.matches(values.texts(sample), rf"(?i)^(SRID|MULTI|POINT|LINES)|{marker}")
        encoded = name in table.crs or (meaning.is_place and pa.types.is_binary(sample.type))
        if (encoded or likely.any()) and np.isfinite(values.points(sample)[0].x).any():
            found[meaning.side].append((name,))
    # The first rows may have no points in a column that is named as the other end's is.
    twins = {column_names.meaning(name).rest for side in SIDES[:2] for (name,) in found[side]}
    for name, sample in table.sample.items():
        side, kind, rest = column_names.meaning(name)
        twin = side and not kind and rest in twins
        if not found[side] and (twin or (name in table.crs and not paired)) and _is_blank(sample):
            found[side].append((name,))
    return found
