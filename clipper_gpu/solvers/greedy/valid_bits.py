"""Which candidates are valid, for many scenarios at once and at a cost that follows what changes.

Arrays are flat. A cell is `scenario * words + word`, and a pair is `scenario * groups + group`.
"""

from collections.abc import Sequence

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.constraints import Constraints, Rivals, rivals_of
from clipper_gpu.kernels.device import WORD, Bits, Words


class Closures:
    """Says what new sites rule out: candidates by row, and a full account as `rows + account`."""

    def __init__(self, constraints: Sequence[Constraints]) -> None:
        self.accounts = constraints[0].at_most.accounts
        self.room = np.concatenate([rules.at_most.limits for rules in constraints])
        self.account_count = len(constraints[0].at_most.limits)
        self.walked = _walked(constraints)
        self.spacing = np.array([rules.rivals.spacing for rules in constraints])
        for _, sharing in self.walked:
            self.spacing[sharing] = 0
        # The distances that serve the widest spacing hold every pair that a narrower one needs.
        self.near = constraints[int(self.spacing.argmax())].rivals.near
        self.conflicts = _Conflicts(constraints)

    def closed_at_first(self) -> tuple[Int64s, Int64s]:
        """The accounts with a cap of 0, and their scenarios."""
        scenarios, accounts = np.divmod(np.flatnonzero(self.room == 0), self.account_count)
        return scenarios, accounts + len(self.accounts)

    def place(self, scenarios: Int64s, sites: Ints) -> tuple[Int64s, Int64s]:
        """Give each scenario a site. Return all that closes, and the scenario in which it does."""
        accounts = self.accounts[sites]
        spent = scenarios * self.account_count + accounts
        np.subtract.at(self.room, spent, 1)
        full = self.room[spent] == 0
        closed = [(scenarios, sites), (scenarios[full], accounts[full] + len(self.accounts))]
        if len(self.near.millimetres):
            close = self.near.closer_than(self.spacing[scenarios], sites).pairs
            closed.append((np.repeat(scenarios, close.lengths()), close.indices))
        for rivals, sharing in self.walked:
            close = rivals_of(rivals, sites[sharing[scenarios]])
            closed.append(
                (np.repeat(scenarios[sharing[scenarios]], close.lengths()), close.indices)
            )
        if len(self.conflicts.members):
            closed.append(self.conflicts.rivals(scenarios, sites))
        where, what = (np.concatenate(parts) for parts in zip(*closed, strict=True))
        return where, what


def _walked(constraints: Sequence[Constraints]) -> list[tuple[Rivals, Bools]]:
    """Each spacing that is walked, without conflict classes, and the scenarios that have it."""
    limits = np.array([rules.rivals.walks.limit for rules in constraints])
    distinct = {rules.rivals.walks.limit: rules.rivals for rules in constraints}
    # Where a spacing is walked, `near` is an empty list per candidate.
    return [
        (rivals._replace(classes_of=rivals.near.pairs), limits == limit)
        for limit, rivals in distinct.items()
        if rivals.walks.needed
    ]


class _Conflicts:
    """All scenarios' conflict classes in one table. Those that share theirs share an entry."""

    def __init__(self, constraints: Sequence[Constraints]) -> None:
        distinct = {id(rules.rivals.classes): rules.rivals.classes for rules in constraints}
        shifts = {key: at * len(constraints[0].at_most.accounts) for at, key in enumerate(distinct)}
        self.shifts = np.array([shifts[id(rules.rivals.classes)] for rules in constraints])
        lengths = np.concatenate([classes.lengths() for classes in distinct.values()])
        rows = np.concatenate([classes.indices for classes in distinct.values()])
        self.classes = Csr.from_lengths(lengths, rows)
        sizes = [len(classes.indices) for classes in distinct.values()]
        shifted = rows + np.repeat(list(shifts.values()), sizes)
        self.members, positions = np.unique(shifted, return_inverse=True)
        self.classes_of = Csr.grouping(positions, len(self.members), self.classes.owners())

    def rivals(self, scenarios: Int64s, sites: Ints) -> tuple[Int64s, Int32s]:
        """The candidates that share a class with each scenario's site."""
        shifted = sites + self.shifts[scenarios]
        positions = np.searchsorted(self.members[:-1], shifted)
        found = self.members[positions] == shifted
        owners, entries = _entries(self.classes_of, positions[found], scenarios[found])
        owners, entries = _entries(self.classes, self.classes_of.indices[entries], owners)
        return owners, self.classes.indices[entries]


class Validity:
    """A bit per slot that says whether its candidate is valid and its group active."""

    def __init__(self, words: Words, rows: Int32s, constraints: Sequence[Constraints]) -> None:
        self.words, self.group_count = words, len(words.starts) - 1
        self.closers, self.masks = _closers(words, rows, constraints[0])
        count = len(constraints[0].allowed)
        self.row_at = np.full(len(words.groups) * WORD, count)
        """By place. The padding at a group's end holds one row too many, which is never valid."""
        self.row_at[words.places] = rows
        self.bits: Bits = np.concatenate([self._allowed(rules) for rules in constraints])
        counted = np.zeros((len(constraints), len(words.groups) + 1), np.int32)
        by_word = np.bitwise_count(self.bits).reshape(len(constraints), -1)
        np.cumsum(by_word, axis=1, dtype=np.int32, out=counted[:, 1:])
        self.live = np.diff(counted[:, words.starts]).astype(np.int64).ravel()
        """By pair, the number of valid candidates."""

    def _allowed(self, rules: Constraints) -> Bits:
        packed = np.packbits(np.append(rules.allowed, False).take(self.row_at), bitorder="little")
        return np.asarray(packed.view("<u4") * rules.active[self.words.groups], np.uint32)

    def _pairs_of(self, cells: Int64s) -> Int64s:
        scenarios = cells // max(len(self.words.groups), 1)
        groups = self.words.groups[cells - scenarios * len(self.words.groups)]
        return np.asarray(scenarios * self.group_count + groups)

    def first_cells(self, pairs: Int64s) -> Int64s:
        """The cell with which each pair begins."""
        scenarios, groups = np.divmod(pairs, self.group_count)
        return np.asarray(scenarios * len(self.words.groups) + self.words.starts[groups])

    def close(self, scenarios: Int64s, closed: Int64s) -> tuple[Int64s, Int64s]:
        """Close what `Closures` names. Return the changed cells, ascending, and their pairs."""
        bases, entries = _entries(self.closers, closed, scenarios * len(self.words.groups))
        cells = bases + self.closers.indices[entries]
        masks = self.masks[entries] & self.bits[cells]
        hits = np.flatnonzero(masks)
        cells, masks = _merged(cells[hits], masks[hits])
        pairs = self._pairs_of(cells)
        self.bits[cells] ^= masks
        np.subtract.at(self.live, pairs, count_bits(masks))
        return cells, pairs


def count_bits(bits: Bits) -> Int64s:
    """The number of bits that are set in each word."""
    return np.bitwise_count(bits).astype(np.int64)


def _entries(lists: Csr, rows: Ints, tags: Int64s) -> tuple[Int64s, Int64s]:
    """For each entry of the given lists, the tag of its list and its position."""
    return np.repeat(tags, lists.indptr[rows + 1] - lists.indptr[rows]), lists.positions(rows)


def _merged(cells: Int64s, masks: Bits) -> tuple[Int64s, Bits]:
    """The distinct cells, ascending, each with the union of its masks."""
    keys = np.sort(cells << WORD | masks)
    cells = keys >> WORD
    is_first = np.ones(len(cells), bool)
    is_first[1:] = cells[1:] != cells[:-1]
    firsts = np.flatnonzero(is_first)
    return cells[firsts], np.bitwise_or.reduceat(keys.astype(np.uint32), firsts)


def _closers(words: Words, rows: Int32s, rules: Constraints) -> tuple[Csr, Bits]:
    """For each candidate and then each account, the words that it stands in, and its bits there."""
    count = len(rules.at_most.accounts)
    owners = np.concatenate([rows, rules.at_most.accounts[rows] + count]).astype(np.int64)
    places = np.tile(words.places, 2)
    order = np.argsort(owners, kind="stable")
    owners, word, bit = owners[order], places[order] // WORD, places[order] % WORD
    firsts = np.flatnonzero(np.diff(owners, prepend=-1) | np.diff(word, prepend=-1))
    masks = np.bitwise_or.reduceat(np.uint32(1) << bit.astype(np.uint32), firsts)
    lengths = np.bincount(owners[firsts], minlength=count + len(rules.at_most.limits))
    return Csr.from_lengths(lengths, word[firsts]), masks
