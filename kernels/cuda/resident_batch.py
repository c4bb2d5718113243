"""What a batch of resident rollouts sends, keeps and reads back, as src/rollout.cu describes it."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s, Ints
from clipper_gpu.kernels.cuda.resident_tables import FLAG
from clipper_gpu.kernels.device import WORD
from clipper_gpu.kernels.listed import Listed
from clipper_gpu.kernels.problem import WIDEST, Trace

SHARED_CELLS = 3968
PROGRESS_CELLS = 16
MOST_DOUBLINGS = 33
REPORT = ("finished", "done", "doublings", "locked", "gain_left")
_WARPS = 8
_SCENARIO_INTS = 13


class Sizes(NamedTuple):
    """All that decides how large a scenario's state is."""

    candidates: int
    points: int
    groups: int
    accounts: int
    wide: bool
    """Gains need 64 bits."""
    class_entries: int = 0
    street_nodes: int = 0

    def parts(self) -> dict[str, int]:
        """The bytes of each part of the state, with those that gain most by shared memory first."""
        tiles = -(-self.candidates // WORD)
        regions = -(-(tiles // _WARPS + 1) // WORD) * _WARPS
        return {
            "stale": 4 * regions,
            "region_keys": 8 * regions,
            **dict.fromkeys(("frontiers", "listed", "live", "widths", "heads"), 4 * self.groups),
            "claims": 8 * self.groups,
            "room": 4 * self.accounts,
            "valid": 4 * tiles,
            "covered": 4 * -(-self.points // WORD),
            "tile_keys": 8 * WORD * regions,
            "gains": (8 if self.wide else 4) * self.candidates,
            "last_entries": 4 * self.candidates if self.class_entries else 0,
            "earlier_entries": 4 * self.class_entries,
            "left_to_walk": 4 * self.street_nodes,
            "waiting": 4 * self.street_nodes,
            "queues": 8 * self.street_nodes,
        }


class Layout(NamedTuple):
    """A scenario's state as one run of 8-byte cells."""

    starts: list[int]
    """Each part's first cell, and then the number of cells."""
    shared: int
    """How many of them a block holds in shared memory."""

    @classmethod
    def of(cls, sizes: Sizes) -> "Layout":
        # Whole cache lines, so that a tile's gains take as few as they can.
        cells = (-(-size // 128) * 16 for size in sizes.parts().values())
        starts = list(accumulate(cells, initial=PROGRESS_CELLS))
        return cls(starts, max(start for start in starts if start <= SHARED_CELLS))


def log_cells(rules: Listed, sizes: Sizes) -> int:
    """The room for a scenario's log. Each site covers a new point, and the last round may fail."""
    return MOST_DOUBLINGS + 3 * min(rules.rounds, sizes.candidates + 1, sizes.points + 1)


def exchanged_bytes(rules: Listed, sizes: Sizes) -> int:
    """The most that a scenario adds to the message and to the results."""
    listed = len(rules.fixed) + len(rules.barred) + len(rules.classes.indices)
    ints = _SCENARIO_INTS + listed + sizes.groups + sizes.accounts
    return 4 * ints + 8 * (len(REPORT) + log_cells(rules, sizes))


class Message:
    """A `Scenario` for each block, and then their lists, of which equal ones stand once."""

    def __init__(self, batch: Sequence[Listed], sizes: Sizes) -> None:
        self._size = _SCENARIO_INTS * len(batch)
        self._firsts: dict[bytes, int] = {}
        self._classes: dict[int, tuple[int, int]] = {}
        self._batch = batch
        logs = (log_cells(rules, sizes) for rules in batch)
        *self._logs, self.result_cells = accumulate(logs, initial=len(REPORT) * len(batch))
        heads = np.array(list(map(self._scenario, batch, self._logs)), np.int32)
        self.parts = heads.ravel(), np.frombuffer(b"".join(self._firsts), np.int32)

    def _scenario(self, rules: Listed, log: int) -> tuple[int, ...]:
        spacing = min(rules.spacing.millimetres, WIDEST) if rules.spacing else 0
        if id(rules.classes) not in self._classes:  # the city's own are long, and shared
            self._classes[id(rules.classes)] = self._span(_flagged(rules.classes))
        return (
            rules.rounds,
            spacing,
            log,
            *self._span(rules.fixed),
            *self._span(rules.barred),
            *self._span((~rules.active).nonzero()[0]),
            *self._span(np.minimum(rules.at_most.limits, WIDEST)),
            *self._classes[id(rules.classes)],
        )

    def _span(self, values: Ints) -> tuple[int, int]:
        if not (count := len(values)):
            return 0, 0
        first = self._firsts.setdefault(values.astype(np.int32, copy=False).tobytes(), self._size)
        if first == self._size:
            self._size += count
        return first, count

    def traces(self, results: Int64s) -> list[Trace]:
        """Read the results of the finished batch. Only the rows, which a plan copies, are views."""
        reports = results[: len(REPORT) * len(self._batch)].reshape(-1, len(REPORT)).tolist()
        traces = []
        for rules, log, report in zip(self._batch, self._logs, reports, strict=True):
            _, done, doublings, locked, gain_left = report
            first, screened = log + MOST_DOUBLINGS, min(done + 1, rules.rounds)
            rows = results[first : first + 3 * done : 3]
            gains = results[first + 1 : first + 3 * done : 3].copy()
            scores = results[first + 2 : first + 3 * screened : 3].copy()
            enlarged = results[log : log + doublings].copy()
            traces.append(Trace(rows, gains, scores, enlarged, locked, bool(gain_left), "resident"))
        return traces


def all_finished(reports: Int64s) -> bool:
    """Whether no block of a batch needs another launch."""
    return bool(reports[:: len(REPORT)].all())


def _flagged(classes: Csr) -> Int32s:
    """The classes end to end, with `FLAG` on every other one that is not empty."""
    lengths = classes.lengths()
    lengths = lengths[lengths > 0]
    flags = np.arange(len(lengths), dtype=np.int32) % 2 * FLAG
    return np.asarray(classes.indices | np.repeat(flags, lengths), np.int32)
