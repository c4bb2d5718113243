"""The [[entries]] of a policy, once they are resolved in one city."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.model.groups import Label
from clipper_gpu.model.values import Labels


class InputFile(NamedTuple):
    """A file that a policy read."""

    name: str
    """As the policy names it, from the policy's folder. A side-car is named like its main file."""
    path: Path
    sha256: str


class Match(NamedTuple):
    """A station, and the candidate that is locked for it `metres` away."""

    name: str
    lon: float
    lat: float
    id: Label
    row: int
    metres: float


class Miss(NamedTuple):
    """A station with no candidate in reach. The nearest is `metres` away; None if very far."""

    name: str
    lon: float
    lat: float
    metres: float | None


@dataclass(frozen=True, eq=False)
class Exclusion:
    """One [[exclude]] entry, resolved.

    Attributes
    ----------
    name : str
        For people: the entry's `name`, or else a description.
    rows : numpy.ndarray
        The candidates that it forbids, ascending.
    geometry : shapely.MultiPolygon or None
        Its area in the city's CRS. None for ids, and for an entry that is not in force.
    source : mapping
        Plain JSON values: `kind` and `in_force`; for geometry also `file`, `sha256`, `format`,
        `crs`, `as_of`, `zones`, `repairs`, `skipped`, `area_m2` and `forbidden`.
    """

    section: ClassVar[str] = "exclude"
    name: str
    rows: Int32s
    geometry: Any = None
    source: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[InputFile, ...] = ()


@dataclass(frozen=True, eq=False)
class Lock:
    """One [[lock]] entry, resolved.

    Attributes
    ----------
    rows : numpy.ndarray
        The candidates that it locks. Two stations may share one.
    matches, misses : tuple
        The stations that found a candidate, with their moves, and those that did not.
    source : mapping
        Plain JSON values, as for an exclusion, with `matches` and `misses` as lists of tables.
    """

    section: ClassVar[str] = "lock"
    name: str
    rows: Int32s
    matches: tuple[Match, ...] = ()
    misses: tuple[Miss, ...] = ()
    source: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[InputFile, ...] = ()


@dataclass(frozen=True, eq=False)
class Allowance:
    """One [[allow]] entry, resolved like an exclusion. `rows` are the candidates inside."""

    section: ClassVar[str] = "allow"
    name: str
    rows: Int32s
    geometry: Any = None
    source: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[InputFile, ...] = ()


class Place(Labels):
    """The ids of the candidates that serve a place. Its name is for messages, and is not stored."""

    name = ""

    @classmethod
    def named(cls, name: str, ids: Iterable[Label]) -> "Place":
        place = cls(ids)
        place.name = name
        return place


@dataclass(frozen=True, eq=False)
class Service:
    """One [[serve]] entry, resolved. `rows` are the candidates that serve any of its places."""

    section: ClassVar[str] = "serve"
    name: str
    rows: Int32s
    places: tuple[Place, ...] = ()
    source: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[InputFile, ...] = ()


Entry = Exclusion | Allowance | Lock | Service
