"""The proof that each set of a certificate is one of mutual rivals, in plain NumPy.

It walks the streets for itself, and shares no code with the search that found the sets.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Distances, Int64s, Ints
from clipper_gpu.kernels.constraints import Rivals, rivals_of
from clipper_gpu.kernels.threads import spans
from clipper_gpu.kernels.walks import NO_WALKS
from clipper_gpu.solvers.bounds.prices import RivalSet, refusal, whole_numbers

MOST_BALLS = 32
_TABLE = 1 << 24  # entries of 4 bytes
_MOST_WALKERS = 1024
_PAIRS = 1 << 22
_ZERO = 1 << 30


def check_layout(sets: Sequence[RivalSet], count: int) -> None:
    """Refuse sets that are not made of whole numbers, or name no candidate of so many."""
    for each in sets:
        whole_numbers(each.rows, count, "rows")
        whole_numbers(each.centres, 2**31, "centres")
        whole_numbers(each.reaches, 2**31, "reaches")
        balls = len(each.centres)
        if len(each.reaches) != balls or balls > MOST_BALLS or bool(balls) == bool(each.rows):
            raise refusal(
                f"A set of the certificate needs either rows, or up to {MOST_BALLS} centres with "
                "a reach each."
            )


def proven_members(rivals: Rivals, sets: Sequence[RivalSet]) -> Csr:
    """The candidates of each set, each once. The sets have passed `check_layout`.

    Raises
    ------
    ClipperError
        If two of them are not shown to be rivals.
    """
    count, walks = rivals.classes_of.rows, rivals.walks
    listed = Csr.from_lists(sorted(set(each.rows)) for each in sets)
    _prove_lists(rivals._replace(walks=NO_WALKS, spacing=0) if walks.needed else rivals, listed)
    centres = Csr.from_lists(each.centres for each in sets)
    if not len(centres.indices):
        return listed
    reaches = np.fromiter(chain.from_iterable(each.reaches for each in sets), np.int64)
    if not walks.needed or centres.indices.max() >= walks.streets.pairs.rows:
        raise refusal("A centre of the certificate is on no street that this spacing is walked on.")
    streets = _with_long_arcs(walks.streets, np.append(np.arange(count), centres.indices))
    walkers = _Walkers(streets)
    _prove_balls(walkers, walks.limit, centres, reaches)
    return listed.beside(_within(walkers, centres, reaches, count))


def within_a_class(rivals: Rivals, rows: Ints) -> bool:
    """Whether one conflict class holds all these distinct candidates."""
    classes = rivals.classes_of.take(rows)
    pairs = np.unique(classes.indices.astype(np.int64) * len(rows) + classes.owners())
    return bool(
        len(pairs) and np.unique(pairs // len(rows), return_counts=True)[1].max() == len(rows)
    )


def _prove_lists(rivals: Rivals, sets: Csr) -> None:
    places = np.full(rivals.classes_of.rows, -1)
    for number in np.flatnonzero(sets.lengths() > 1).tolist():
        rows = sets.row(number)
        if within_a_class(rivals, rows):
            continue
        places[rows] = np.arange(len(rows))
        for first, last in spans(len(rows), _PAIRS // len(rows) + 1):
            theirs = rivals_of(rivals, rows[first:last])
            shown = np.eye(last - first, len(rows) + 1, first, bool)
            shown[theirs.owners(), places[theirs.indices]] = True
            if not shown[:, :-1].all():
                raise _no_rivals(number)
        places[rows] = -1


def _with_long_arcs(streets: Distances, stops: Int64s) -> Distances:
    """The streets, with arcs that run on through the bends from one stop or junction to the next.

    An arc is still a walk along the streets, so no two nodes come nearer to each other.
    """
    (indptr, heads), tails = streets.pairs, streets.pairs.owners()
    bend = np.diff(indptr) == 2
    bend[stops] = False
    ends, lengths = heads.copy(), streets.millimetres.astype(np.int64)
    going = np.flatnonzero(bend[heads] & ~bend[tails])
    last = going
    while len(going):
        first = indptr[heads[last]]
        last = first + (heads[first] == tails[last])
        ends[going] = heads[last]
        lengths[going] += streets.millimetres[last]
        going, last = going[bend[heads[last]]], last[bend[heads[last]]]
    return Distances(Csr(indptr, ends), np.minimum(lengths, 2**31 - 1).astype(np.int32))


class _Walkers:
    """Several walks at once. `table` has, per walker and node, `_ZERO` + the most that is left to
    walk on arrival, or 0. A walk ends one arc after nothing is left.
    """

    def __init__(self, streets: Distances) -> None:
        self.streets, self.nodes = streets, streets.pairs.rows
        self.most, self.degrees = (
            min(max(_TABLE // self.nodes, MOST_BALLS), _MOST_WALKERS),
            streets.pairs.lengths(),
        )
        self.table = np.zeros(self.most * self.nodes, np.int32)
        self.cells = np.empty(0, np.int64)
        """The positions in `table` that are not 0, ascending."""

    def walk(self, walkers: Ints, starts: Ints, lengths: Int64s) -> None:
        """Forget the last walks, and let each walker set out from its starts."""
        (indptr, heads), table, touched = self.streets.pairs, self.table, [self.cells[:0]]
        table[self.cells] = 0
        cells, left = walkers.astype(np.int64) * self.nodes + starts, lengths + _ZERO
        while len(better := np.flatnonzero(left > table[cells])):
            # Of the walks that reach a cell together, only the one with most left goes on.
            keys = np.sort(cells[better] << 31 | left[better])
            keys = keys[np.append(np.diff(keys >> 31) != 0, True)]
            cells, left = keys >> 31, keys & 2**31 - 1
            touched.append(cells[table[cells] == 0])
            table[cells] = left
            tails = cells % self.nodes
            degrees = self.degrees[tails] * (left >= _ZERO)
            walk = np.repeat(np.arange(len(tails)), degrees)
            arcs = np.arange(len(walk)) + (indptr[tails] + degrees - np.cumsum(degrees))[walk]
            cells = (cells - tails)[walk] + heads[arcs]
            left = left[walk] - self.streets.millimetres[arcs]
        self.cells = np.sort(np.concatenate(touched))


def _prove_balls(walkers: _Walkers, limit: int, centres: Csr, reaches: Int64s) -> None:
    """Show for any two balls of a set, and each with itself, that reaches and walk fit the limit.

    From each centre it walks half the limit less the reach. Any two of these walks must meet.
    """
    sets, half, first = centres.owners(), (limit + 1) // 2, 0
    if len(wide := np.flatnonzero(2 * reaches > limit)):
        raise _no_rivals(sets[wide[0]])
    while first < len(sets):
        last = centres.indptr[np.searchsorted(centres.indptr, first + walkers.most, "right") - 1]
        balls = np.arange(last - first)
        walkers.walk(balls, centres.indices[first:last], half - reaches[first:last])
        starts = np.searchsorted(walkers.cells, np.append(balls, len(balls)) * walkers.nodes)
        reached = Csr(starts, (walkers.cells % walkers.nodes).astype(np.int32))
        # The search lists the widest ball first, so the earlier of two has fewer nodes to try.
        same = sets[first:last, None] == sets[first:last]
        earlier, later = np.nonzero(np.triu(same, 1))
        tried = reached.take(earlier)
        left = walkers.table[walkers.cells[reached.positions(earlier)]].astype(np.int64)
        other = walkers.table[later[tried.owners()] * walkers.nodes + tried.indices]
        met = tried.where((other > 0) & (left + other - 2 * _ZERO >= 2 * half - limit))
        if len(apart := np.flatnonzero(met.lengths() == 0)):
            raise _no_rivals(sets[first + later[apart[0]]])
        first = last


def _within(walkers: _Walkers, centres: Csr, reaches: Int64s, count: int) -> Csr:
    """Per set, the candidates within the reach of one of its centres."""
    lengths, members = [], []
    for span in spans(centres.rows, walkers.most):
        numbers = np.arange(*span)
        starts = centres.take(numbers)
        walkers.walk(starts.owners(), starts.indices, reaches[centres.positions(numbers)])
        sets, nodes = np.divmod(walkers.cells, walkers.nodes)
        keep = (nodes < count) & (walkers.table[walkers.cells] >= _ZERO)
        lengths.append(np.bincount(sets[keep], minlength=len(numbers)))
        members.append(nodes[keep])
    return Csr.from_lengths(np.concatenate(lengths), np.concatenate(members))


def _no_rivals(number: int) -> Exception:
    return refusal(f"Set {number} of the certificate is not shown to be one of mutual rivals.")
