"""Accounting groups, which share out the candidates, and proposal groups, which may overlap."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Array, Csr, Int32s, to_host
from clipper_gpu.kernels.errors import ClipperError, listing, suggestion

Label = int | str


class Partition(NamedTuple):
    """Each candidate in exactly one group. `codes` points into the sorted `labels`."""

    labels: tuple[Label, ...]
    codes: Int32s

    @classmethod
    def from_labels(cls, labels: object, count: int) -> "Partition":
        """Group `count` candidates by a label each."""
        names, codes = np.unique(label_array(labels, count, "groups"), return_inverse=True)
        return cls(tuple(names.tolist()), codes.astype(np.int32))

    def members(self) -> Csr:
        """The rows of each group, ascending."""
        return Csr.grouping(self.codes, len(self.labels))


class ProposalGroups(NamedTuple):
    """The groups that offer candidates to the pool, in pool order, each with ascending rows."""

    labels: tuple[Label, ...]
    members: Csr

    @classmethod
    def from_partition(cls, partition: Partition) -> "ProposalGroups":
        """Let the groups of a partition propose."""
        return cls(partition.labels, partition.members())

    @classmethod
    def from_rows(cls, groups: object, count: int) -> "ProposalGroups":
        """Take row lists, labelled by position, or a mapping from labels to row lists."""
        if not isinstance(groups, Iterable):
            raise ClipperError("proposal_groups must be a list of row lists.")
        named = groups if isinstance(groups, Mapping) else dict(enumerate(groups))
        if not named:
            raise ClipperError("proposal_groups is empty. Give at least one list of rows.")
        labels = label_array(list(named), len(named), "proposal_groups").tolist()
        lists = [_member_rows(label, rows, count) for label, rows in named.items()]
        return cls(tuple(labels), Csr.from_lists(lists))


def _member_rows(label: Label, rows: object, count: int) -> Int32s:
    rows = to_host(rows)
    array = np.asarray(list(rows) if isinstance(rows, set | frozenset) else rows)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ClipperError(f"Proposal group {label!r} must be a list of row numbers.")
    outside = array[(array < 0) | (array >= count)]
    if outside.size:
        raise ClipperError(
            f"Proposal group {label!r} names row {outside[0]}, but rows run from 0 to {count - 1}."
        )
    return np.unique(array).astype(np.int32)


def label_array(labels: object, count: int, name: str) -> Array:
    """One whole number or one text per candidate, as an array that needs no pickle."""
    labels = to_host(labels)
    # NumPy would turn a list that mixes texts with numbers or NaN into texts without a word.
    array = np.array(labels, dtype=object if isinstance(labels, list | tuple) else None)
    if array.shape != (count,):
        raise ClipperError(f"{name} must hold {count:,} values in a flat list, not {array.shape}.")
    if array.dtype.kind in "OT":
        values = array.tolist()
        texts = sum(isinstance(value, str) for value in values)
        array = np.array(values) if texts in (0, count) else array
    if array.dtype.kind in "fb" and np.all(np.abs(array) < 2**53) and np.all(array % 1 == 0):
        array = array.astype(np.int64)
    if array.dtype.kind not in "iuU" or array.ndim != 1:
        raise ClipperError(f"{name} must be all whole numbers or all texts, with none missing.")
    if array.dtype.kind == "u" and array.max(initial=0) >= 2**63:
        return array.astype(str)
    return array if array.dtype.kind == "U" else array.astype(np.int64)


def find_label(label: Label, labels: tuple[Label, ...], kind: str) -> int:
    """The position of a label. 3 and "3" are one label, since the keys of a file are texts."""
    names = [str(known) for known in labels]
    if str(label) not in names:
        raise ClipperError(
            f"This city has no {kind} {label!r}.{suggestion(label, labels)} "
            f"It has {listing(labels, 20)}."
        )
    return names.index(str(label))


def spelled_label(name: Label, labels: tuple[Label, ...], kind: str) -> Label:
    """The city's label for a name from a file, however the accents of either are encoded."""
    label = {spelling(label): label for label in labels}.get(spelling(name))
    return labels[find_label(name, labels, kind)] if label is None else label


def spelling(name: Label) -> str:
    """A name in the one form in which names are compared."""
    return unicodedata.normalize("NFC", str(name))
