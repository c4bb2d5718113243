"""The search for sets of mutual rivals in which a relaxation puts more than one site."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Distances, Floats, Int32s, Int64s
from clipper_gpu.kernels.constraints import Constraints, rivals_of
from clipper_gpu.kernels.cpu.cliques import grow_list, heavy_sets
from clipper_gpu.kernels.cpu.constraints import rivals_buffer
from clipper_gpu.kernels.cpu.spatial.balls import grow_balls, new_growth, walk_from, without_bends
from clipper_gpu.kernels.cpu.spatial.dijkstra import new_search
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.kernels.threads import spans, thread_map
from clipper_gpu.kernels.walks import NO_WALKS
from clipper_gpu.solvers.bounds.prices import RivalSet

_BALLS = 16
_NODES_PER_TASK = 100_000
"""About the nodes that the walks of one task reach: some milliseconds of work."""
_TASKS_PER_STEP = 8
_NEW_PER_ROUND = 1_000_000
_MOST_KEPT = 1 << 24
"""Nodes in all kept walks. They take 8 bytes each, and as much again while they are searched."""


class Found(NamedTuple):
    members: Int32s
    proof: RivalSet
    """Its price is 0."""


class Asked(NamedTuple):
    """One round of the search."""

    shares: Floats
    rows: Int64s
    """The candidates whose shares count, the largest first."""
    load: float
    """The shares that a set must pass."""
    most: int
    """Of the sets of each kind."""
    stakes: Floats
    """Per candidate, what a share is worth there."""
    worth: Floats
    """Per candidate, how much it is wanted in a set. It is not at all, unless that is positive."""


class RivalSearch:
    """Sets come as lists from stored distances and from the classes, and as balls on streets."""

    def __init__(self, rules: Constraints) -> None:
        rivals, self.rules, self.rounds = rules.rivals, rules, 0
        self.limit, self.streets = rivals.walks.limit, rivals.walks.streets
        self.listed = rivals
        if rivals.walks.needed:
            self.listed = rivals._replace(walks=read_only(NO_WALKS), spacing=0)
            self.streets = read_only(without_bends(self.streets, len(rules.allowed), self.limit))
        self.walks: dict[int, Int32s] = {}
        self.walk_size = _NODES_PER_TASK

    def find(self, asked: Asked) -> Iterator[list[Found]]:
        """Yield sets a few at a time, and now and then none, so that a clock can be read."""
        self.rounds += 1
        if self.listed.spacing or self.listed.classes.rows:
            yield from self._lists(asked)
        if self.limit >= 0 and len(asked.rows):
            yield from self._balls(asked)

    def _lists(self, asked: Asked) -> Iterator[list[Found]]:
        classes, rows = self.listed.classes, asked.rows
        loads = np.bincount(classes.owners(), asked.shares[classes.indices], classes.rows)
        if len(crowded := np.flatnonzero(loads > max(asked.load, 1.1))):
            yield [_as_list(classes.row(number)) for number in crowded.tolist()]
        places = _places(rows, len(asked.shares))
        among = rivals_of(self.listed, rows, places >= 0)
        sets = self._heaviest(Csr(among.indptr, places[among.indices]), asked)
        scratch = np.zeros(len(places), bool), rivals_buffer(self.rules)
        search = new_search(self.listed.walks.streets)
        for span in spans(len(sets), 256):
            firsts = (rows[first].astype(np.int32) for first in sets[slice(*span)])
            yield [
                _as_list(grow_list(self.listed, f, asked.worth, *scratch, search)) for f in firsts
            ]

    def _balls(self, asked: Asked) -> Iterator[list[Found]]:
        if not self.walks:
            self._walk(asked.rows[:1].tolist())
            self.walk_size = self.walks[asked.rows[0]].shape[1]
        rows = asked.rows[: max(_MOST_KEPT // self.walk_size, 2)]
        # While the shares are far from keeping the spacing, the largest show enough.
        unknown = np.array([row not in self.walks for row in rows.tolist()])
        most = max(_NEW_PER_ROUND // self.walk_size, int(asked.shares.sum()) + 2)
        soon = np.cumsum(unknown) <= most
        rows, new = rows[soon | ~unknown], rows[soon & unknown].tolist()
        if (len(self.walks) + len(new)) * self.walk_size > _MOST_KEPT:
            self.walks = {row: self.walks[row] for row in rows.tolist() if row in self.walks}
        size = _NODES_PER_TASK // self.walk_size + 1
        for tasks in _steps(len(new), size):
            thread_map(self._walk, [new[task] for task in tasks])
            yield []
        parts = [self.walks[row] for row in rows.tolist()]
        nodes, millimetres = np.concatenate(parts, axis=1)
        walks = Distances(Csr.from_lengths([part.shape[1] for part in parts], nodes), millimetres)
        self.walk_size = len(nodes) // len(rows)
        places = _places(rows, self.streets.pairs.rows)[nodes]
        among = Csr(walks.pairs.indptr, places).where(places >= 0)
        sets = self._heaviest(among, asked._replace(rows=rows))

        def grown(task: slice) -> list[Found]:
            growth, search = new_growth(self.streets.pairs.rows, _BALLS), new_search(self.streets)
            found, worth = [], asked.worth.copy()
            for first in sets[task]:
                worth[rows[first]] = 1e9 * asked.shares[rows[first]]
                balls, count = grow_balls(
                    self.streets, self.limit, walks, first, worth, growth, search
                )
                worth[rows[first]] = asked.worth[rows[first]]
                order = np.argsort(-growth.reaches[:balls], kind="stable")
                centres, reaches = growth.centres[order].tolist(), growth.reaches[order].tolist()
                proof = RivalSet(0, (), tuple(centres), tuple(reaches))
                found.append(Found(growth.members[:count].copy(), proof))
            return found

        for tasks in _steps(len(sets), size // 4 + 1):
            yield [each for part in thread_map(grown, tasks) for each in part]

    def _walk(self, rows: list[int]) -> None:
        search = new_search(self.streets)
        for row in rows:
            self.walks[row] = walk_from(self.streets, search, row, self.limit)

    def _heaviest(self, among: Csr, asked: Asked) -> list[Int32s]:
        """Sets of places in `asked.rows`, those first whose excess is worth most."""
        shares, stakes = asked.shares[asked.rows], asked.stakes[asked.rows]
        seeds = np.argsort(
            asked.rows * (2 * self.rounds + 1) * 2_654_435_761 % 2**32, kind="stable"
        )
        sets = heavy_sets(among, shares, seeds, asked.load)
        loads = np.bincount(sets.owners(), shares[sets.indices], sets.rows)
        stake = np.bincount(sets.owners(), stakes[sets.indices], sets.rows) / sets.lengths()
        order = np.argsort((1 - loads) * np.sqrt(stake), kind="stable")
        return [sets.row(number) for number in order[: asked.most]]


def _as_list(rows: Int32s) -> Found:
    members = np.unique(rows)
    return Found(members, RivalSet(0, tuple(members.tolist())))


def _places(rows: Int64s, count: int) -> Int32s:
    places = np.full(count, -1, np.int32)
    places[rows] = np.arange(len(rows))
    return places


def _steps(count: int, size: int) -> Iterator[list[slice]]:
    """Tasks of `size` items, as many at a time as make one step."""
    tasks = [slice(*span) for span in spans(count, size)]
    for span in spans(len(tasks), _TASKS_PER_STEP):
        yield tasks[slice(*span)]
