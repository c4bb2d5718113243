"""A city as the selectors see it: who covers whom, with what weight, in which groups."""

import hashlib
import json
import struct
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, fields
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from clipper_gpu.kernels.arrays import Array, Csr, Distances, Floats, Int32s, Int64s, Weights
from clipper_gpu.kernels.errors import ClipperError, listing, suggestion
from clipper_gpu.kernels.keys import MOST_SLOTS
from clipper_gpu.model.cache import Identity, Recent
from clipper_gpu.model.costs import Costs
from clipper_gpu.model.geography import Geography
from clipper_gpu.model.groups import Label, Partition, ProposalGroups, label_array
from clipper_gpu.model.invariants import check_costs, check_lists, check_numbers
from clipper_gpu.model.values import millimetres, set_checked
from clipper_gpu.model.weights import InUnits, scale_weights

Derived = TypeVar("Derived")

_MANY_IDS = 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Instance(InUnits):
    """Candidates and weighted demand points. Make one with `from_arrays`, `prepare` or `load`.

    Attributes
    ----------
    coverage : scipy.sparse.csr_array
        Candidates × demand points, 1 where the candidate covers the point.
    weights : numpy.ndarray
        One weight per demand point.
    ids : numpy.ndarray
        One id per candidate: whole numbers or texts.
    lonlat : numpy.ndarray or None
        Longitude and latitude per candidate, where the city has a geography.
    scale : int
        The power of ten that made the weights whole.
    checksum : str
        SHA-256 of the content, whatever the files and their order were.
    """

    incidence: Csr
    units: Int64s
    """The weights times `scale`. Every sum and comparison is made in these."""
    scale: int
    ids: Array
    groups: Partition
    proposal_groups: ProposalGroups
    near: Distances | None = None
    near_limit: int | None = None
    """The millimetres up to which `near` holds every pair. None: whatever is absent is far."""
    conflicts: Csr = field(default_factory=lambda: Csr.from_lists([]))
    """Conflict classes that came with the candidates and hold in every scenario."""
    geography: Geography | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    """How the city was prepared, as plain JSON values. The checksum leaves it out."""
    costs: Costs | None = None
    """What `from_costs` was given. It has a checksum of its own."""
    _derived: dict[Hashable, object] = field(init=False)
    _lock: AbstractContextManager[object] = field(init=False)

    def __post_init__(self) -> None:
        count = len(self.ids)
        if max(count, len(self.proposal_groups.members.indices)) > MOST_SLOTS:
            raise ClipperError(
                f"The proposal groups hold more than {MOST_SLOTS:,} candidates. "
                "Use a coarser grid or a smaller area."
            )
        # The compiled kernels trust every index, so they are all checked here, once.
        check_lists("coverage", self.incidence, rows=count, below=len(self.units))
        check_lists("conflict classes", self.conflicts, rows=self.conflicts.rows, below=count)
        labels, members = self.proposal_groups
        check_lists("proposal groups", members, rows=len(labels), below=count)
        check_numbers(self.units, self.scale, self.groups, self.near, count)
        if self.costs is not None:
            check_costs(self.costs, len(self.units), count)
        for array in (*self.incidence, self.units, self.ids, self.groups.codes, *members):
            array.flags.writeable = False
        set_checked(self, _derived={}, _lock=threading.RLock())

    @classmethod
    def from_arrays(
        cls,
        coverage: object,
        weights: object,
        groups: object = None,
        proposal_groups: object = None,
        distances: object = None,
        ids: object = None,
        *,
        distance_limit: float | None = None,
    ) -> "Instance":
        """Make an instance from a coverage matrix. The inputs are copied.

        Parameters
        ----------
        coverage : sparse or dense matrix
            Candidates × demand points, non-zero where the candidate covers the point.
        weights : array
            One weight per column.
        groups : array, optional
            The accounting group of each candidate. By default there is one group.
        proposal_groups : list of row lists, or mapping from label to rows, optional
            They may overlap. By default they are the accounting groups.
        distances : sparse or dense matrix, optional
            Symmetric metres between candidates, for spacing. An absent pair is far apart.
        ids : array, optional
            A distinct whole number or text per candidate. By default, its row.
        distance_limit : float, optional
            The metres at which `distances` was cut off. A wider spacing is then refused.
        """
        from clipper_gpu.model.from_matrices import distances_of, incidence_of

        incidence, columns = incidence_of(coverage)
        units, scale = scale_weights(weights)
        count = incidence.rows
        if len(units) != columns:
            raise ClipperError(
                f"coverage has {columns:,} columns, but there are {len(units):,} weights. "
                "Its rows are the candidates and its columns the demand points."
            )
        if count == 0:
            raise ClipperError("coverage has no rows. There must be at least one candidate.")
        partition = Partition.from_labels(np.zeros(count, int) if groups is None else groups, count)
        return cls(
            incidence=incidence,
            units=units,
            scale=scale,
            ids=np.arange(count, dtype=np.int64) if ids is None else _distinct(ids, count),
            groups=partition,
            proposal_groups=ProposalGroups.from_partition(partition)
            if proposal_groups is None
            else ProposalGroups.from_rows(proposal_groups, count),
            near=None if distances is None else distances_of(distances, count),
            near_limit=None
            if distance_limit is None
            else millimetres(distance_limit, "distance_limit"),
        )

    @cached_property
    def coverage(self) -> Any:
        from scipy import sparse

        indptr, indices = self.incidence
        offsets = indptr.astype(np.int32 if len(indices) < 2**31 else np.int64)
        ones = np.ones(len(indices), np.int64)
        return sparse.csr_array((ones, indices.copy(), offsets), (len(self.ids), len(self.units)))

    @property
    def weights(self) -> Weights:
        return self.weight_of(self.units)

    @property
    def lonlat(self) -> Floats | None:
        return self.geography.lonlat if self.geography else None

    @cached_property
    def total_units(self) -> int:
        return int(self.units.sum())

    def rows_of(self, ids: Iterable[Label], role: str = "candidate") -> Int32s:
        """The rows of the given ids. `role` says in an error where an unknown id stood."""
        given = ids if isinstance(ids, tuple) else tuple(ids)
        if len(given) < _MANY_IDS:
            return self._look_up(given, role)
        # The policies of a sweep share their exclusions, and looking those up holds the GIL for
        # longer than a rollout takes.
        return _recent_rows(self).get(Identity(given), lambda: self._look_up(given, role)).copy()

    def _look_up(self, ids: tuple[Label, ...], role: str) -> Int32s:
        if not ids:
            return np.empty(0, np.int32)
        if self._ids_are_rows:
            with suppress(struct.error):  # `pack` takes a third of NumPy's time, and no text
                given = np.frombuffer(struct.pack(f"{len(ids)}I", *ids), np.uint32)
                if given.max() < len(self.ids):
                    return given.astype(np.int32)
        rows = self._rows_by_id
        try:
            return np.fromiter(map(rows.__getitem__, ids), np.int32, len(ids))
        except KeyError:
            unknown = [name for name in ids if name not in rows]
        raise ClipperError(
            f"No candidate of this city has the {role} id {listing(unknown)}."
            f"{suggestion(unknown[0], rows)}"
        )

    @cached_property
    def _ids_are_rows(self) -> bool:
        return self.ids.dtype.kind == "i" and np.array_equal(self.ids, np.arange(len(self.ids)))

    @cached_property
    def _rows_by_id(self) -> dict[Label, int]:
        return dict(zip(self.ids.tolist(), range(len(self.ids)), strict=True))

    @cached_property
    def checksum(self) -> str:
        arrays: dict[str, Iterable[Any]] = {
            "incidence": self.incidence,
            "units": [self.units],
            "groups": [self.groups.codes, *self.proposal_groups.members],
            "conflicts": self.conflicts,
            "near": [*self.near.pairs, self.near.millimetres] if self.near else [],
        }
        if self.geography:
            arrays |= {f"geography.{k}": [v] for k, v in sorted(self.geography.arrays().items())}
        facts = [self.scale, self.near_limit, self.groups.labels, self.proposal_groups.labels]
        digest = hashlib.sha256(json.dumps([*facts, self.ids.tolist()]).encode())
        for name, parts in arrays.items():
            for part in parts:
                little = np.ascontiguousarray(part, part.dtype.newbyteorder("<"))
                digest.update(f"{name} {little.dtype.str} {little.shape}".encode())
                digest.update(little.reshape(-1).view(np.uint8).data)
        return digest.hexdigest()

    def derived(self, key: Hashable, build: Callable[[], Derived]) -> Derived:
        """Build something from this city once, and keep it with the city. See `per_city`."""
        kept = self._derived
        if key not in kept:
            with self._lock:
                if key not in kept:
                    kept[key] = build()
        return cast(Derived, kept[key])

    def __getstate__(self) -> dict[str, Any]:
        # What was derived may live on a device, and is quick to build again.
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}

    def __setstate__(self, state: dict[str, Any]) -> None:
        set_checked(self, **state)
        self.__post_init__()

    def __repr__(self) -> str:
        return (
            f"<Instance: {len(self.ids):,} candidates, {len(self.units):,} demand points, "
            f"{len(self.groups.labels):,} groups>"
        )


def per_city(build: Callable[[Instance], Derived]) -> Callable[[Instance], Derived]:
    """Decorate a function of a city alone, so that it runs once and its result stays with the city.

    For something that comes in many variants, let it return a `Recent`.
    """

    @wraps(build)
    def kept(city: Instance) -> Derived:
        found = city._derived.get(build)
        return city.derived(build, lambda: build(city)) if found is None else found  # type: ignore[return-value]

    return kept


@per_city
def _recent_rows(city: Instance) -> Recent[Identity, Int32s]:
    return Recent(8)


def _distinct(ids: object, count: int) -> Array:
    array = label_array(ids, count, "ids")
    names, repeats = np.unique(array, return_counts=True)
    if len(names) < count:
        raise ClipperError(f"ids must be distinct: {listing(names[repeats > 1].tolist())} repeat.")
    return array
