"""A grid of policies: its axes, and the cell at each of their crossings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clipper_gpu.experiments.sweep.tasks import Base, Search, Task
from clipper_gpu.kernels.errors import ClipperError, listing, naming, warn
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import methods_taking
from clipper_gpu.model.objective import costs_checksum
from clipper_gpu.model.rules.caps import CAP_POLICIES
from clipper_gpu.model.settings import Settings
from clipper_gpu.model.values import millimetres, one_of, set_checked, whole_number
from clipper_gpu.policy.policy import Policy, read_policy, resolve_policy
from clipper_gpu.policy.schema import FILE_KEYS, SECTIONS, Document, checked, parse_policy
from clipper_gpu.prep.files.documents import decode, local_path, read_bytes
from clipper_gpu.prep.files.iso_dates import parse_date
from clipper_gpu.solvers.greedy.ranking_rules import RANKINGS

MOST_CELLS = 100_000
NO_ZONES = "none"
WITH_WIDTH, WITH_SLOTS = methods_taking("width"), methods_taking("slots")
_TO_SET_KEYS = "To set keys, give --zones a .toml file with an [[exclude]] entry for this one."
_OF_ZONES = ("version", "as_of", "exclude", "allow")


@dataclass(frozen=True)
class Grid:
    """The values to try. An empty axis leaves that rule as each policy has it.

    Attributes
    ----------
    policies : file names
        The base policies. With none, there are no rules but the grid's.
    zones : file names
        Versions of the zones, each added to the base policy's exclusions: a zone file, a policy
        file whose [[exclude]] entries count, or "none".
    widths, slots : numbers
        Each multiplies only the methods that use it.
    """

    policies: Sequence[str] = ()
    zones: Sequence[str] = ()
    budgets: Sequence[float] = ()
    spacings: Sequence[float] = ()
    caps: Sequence[str] = ()
    methods: Sequence[str] = ("full",)
    widths: Sequence[float] = ()
    slots: Sequence[float] = ()
    min_slots: int = 16
    ranking: str = "singleton"
    seed: int = 0
    as_of: str | None = None

    def __post_init__(self) -> None:
        if not self.policies and not self.budgets:
            raise ClipperError("Say how many sites to place: give --budget, or a policy file.")
        set_checked(
            self,
            budgets=[whole_number(budget, "--budget") for budget in self.budgets],
            spacings=[millimetres(spacing, "--spacing") / 1000 for spacing in self.spacings],
            caps=[one_of(caps, CAP_POLICIES, "--caps") for caps in self.caps],
            ranking=one_of(self.ranking, RANKINGS, "--ranking"),
        )
        if self.as_of is not None:
            parse_date(self.as_of, "--as-of")
        axes = (self.policies, self.zones, self.budgets, self.spacings, self.caps, self.searches())
        if (count := math.prod(len(axis) or 1 for axis in axes)) > MOST_CELLS:
            raise ClipperError(
                f"The grid has {count:,} rows, and a sweep takes {MOST_CELLS:,}. Split it up."
            )
        sizes = (("--width", self.widths, WITH_WIDTH), ("--slots", self.slots, WITH_SLOTS))
        for flag, values, methods in sizes:
            if values and not set(methods) & set(self.methods):
                raise ClipperError(f"{flag} has no use without --method {methods[0]}. Add that.")

    def searches(self) -> list[Search]:
        """Each method, at each of the sizes that it uses."""
        found = []
        for method in self.methods:
            sizes: list[dict[str, Any]] = []
            if method in WITH_WIDTH:
                sizes = [{"width": width} for width in self.widths]
            elif method in WITH_SLOTS:
                sizes = [{"slots": slots} for slots in self.slots]
            for size in sizes or [{}]:
                s = Settings(method, min_slots=self.min_slots, seed=self.seed, **size)
                found.append(Search(method, s.width, s.slots, s.min_slots, self.ranking, s.seed))
        return found

    def named_files(self) -> Iterator[Path]:
        """The files that the grid names, and those that they name, even in a faulty policy."""
        for path in map(Path, (*self.policies, *self.zones)):
            yield path
            if path.suffix.lower() == ".toml" or path in map(Path, self.policies):
                yield from _named_in(path)


class Cell(NamedTuple):
    """One row of the table before it is solved."""

    labels: dict[str, Any]
    task: Task | str
    """Or why there is nothing to solve."""


def cells_of(city: Instance, grid: Grid) -> list[Cell]:
    """Read each file once, and cross the axes. A file at fault spoils only its own cells."""
    cells, searches = [], grid.searches()
    for policy, zones, base in _bases(city, grid):
        own = base.scenario if isinstance(base, Base) else None
        axes: list[Sequence[Any]] = [
            grid.caps or [own and own.caps],
            grid.spacings or [own and own.spacing],
            searches,
            grid.budgets or [own and own.budget],
        ]
        for caps, spacing, search, budget in product(*axes):
            labels = {
                "policy": policy and Path(policy).as_posix(),
                "zones": zones and Path(zones).as_posix(),
                "caps": "table" if isinstance(caps, dict) else caps,
                "spacing": spacing,
                "method": search.method,
                "width": search.width if search.method in WITH_WIDTH else None,
                "slots": search.slots if search.method in WITH_SLOTS else None,
                "budget": budget,
            }
            task = Task(base, budget, spacing, caps, search) if isinstance(base, Base) else base
            cells.append(Cell(labels, task))
    return cells


def _bases(city: Instance, grid: Grid) -> Iterator[tuple[str | None, str | None, Base | str]]:
    names: Sequence[str | None] = grid.policies or [None]
    versions: Sequence[str | None] = grid.zones or [None]
    budget = 0 if grid.budgets else None  # with budgets in the grid, a policy need not have one
    for name in names:
        try:
            if name is None:
                policy = resolve_policy({}, city, budget=budget, as_of=grid.as_of)
            else:
                policy = read_policy(name, city, budget=budget, as_of=grid.as_of)
        except ClipperError as error:
            yield from ((name, version, str(error)) for version in versions)
            continue
        for version in versions:
            try:
                yield name, version, _with_zones(city, policy, version, grid.as_of)
            except ClipperError as error:
                yield name, version, str(error)


def _with_zones(city: Instance, policy: Policy, version: str | None, as_of: str | None) -> Base:
    checksum = city.checksum + (costs_checksum(city, policy.scenario) or "")
    if version is None or version == NO_ZONES:
        return Base(checksum, policy.scenario)
    dated = {"as_of": policy.as_of}
    if (path := local_path(version)).suffix.lower() == ".toml":
        document = dated | _exclusions_of(path)
        with naming(version):
            zones = resolve_policy(document, city, path.parent, budget=0, as_of=as_of).scenario
    else:
        try:
            zones = resolve_policy(
                dated | {"exclude": [{"file": version}]}, city, budget=0
            ).scenario
        except ClipperError as error:
            # The user wrote no entry, and has none to which a key could be added.
            unplaced = error.at(*error.places[1:])
            if error.fields.get("keys"):
                unplaced = unplaced.reworded(f"{unplaced.text} {_TO_SET_KEYS}")
            raise unplaced from error
    rows = np.unique(city.rows_of([*policy.scenario.forbidden, *zones.forbidden]))
    return Base(checksum, replace(policy.scenario, forbidden=city.ids[rows].tolist()))


def _exclusions_of(path: Path) -> Document:
    text = decode(read_bytes(path), str(path))
    with naming(str(path)):
        document = checked(parse_policy(text))
    if unused := [key for key in document if key not in (*_OF_ZONES, "budget")]:
        warn(
            f"{path} is a version of the zones, so only its exclusions count, and not "
            f"{listing(unused)}. To use all of it, name it as a policy, after the city."
        )
    if not document.get("exclude") and not document.get("allow"):
        warn(f"{path} has no [[exclude]] entry, so this version of the zones forbids nothing.")
    return {key: value for key, value in document.items() if key in _OF_ZONES}


def _named_in(path: Path) -> list[Path]:
    try:
        document = parse_policy(decode(read_bytes(path), str(path)))
    except ClipperError:
        return []
    sections = [part for key in SECTIONS if isinstance(part := document.get(key), list)]
    entries = [entry for section in sections for entry in section if isinstance(entry, dict)]
    names = [entry.get(key) for entry in entries for key in FILE_KEYS]
    return [path.parent / name.replace("\\", "/") for name in names if isinstance(name, str)]
