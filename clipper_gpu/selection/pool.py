"""The host's side of a rollout: which candidates are valid, and which of them are in the pool."""

import numpy as np

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.keys import LAST_TIE
from clipper_gpu.kernels.problem import ADAPTIVE, FIXED, WIDEST, Job, Pooling
from clipper_gpu.model.caps import largest_remainder


class Pool:
    """The valid candidates of one scenario, and the lists that its groups offer."""

    def __init__(self, job: Job) -> None:
        self.order, self.rules = job.order, job.constraints
        self.room = self.rules.caps.copy()
        self.valid = self.rules.allowed & (self.room[self.rules.accounts] > 0)
        self.ties = np.zeros(len(self.valid), np.int32)
        self.cut = False
        """Whether any list is shorter than its group's valid candidates."""

    def place(self, row: int) -> None:
        """Make a candidate a site, and close all that it rules out."""
        rules = self.rules
        self.valid[row] = False
        if rules.spacing:
            entries = slice(*rules.near.pairs.indptr[row : row + 2])
            clash = rules.near.millimetres[entries] < rules.spacing
            self.valid[rules.near.pairs.indices[entries][clash]] = False
        for conflict in rules.classes_of.row(row):
            self.valid[rules.classes.row(conflict)] = False
        account = rules.accounts[row]
        self.room[account] -= 1
        if self.room[account] == 0:
            self.valid[rules.members.row(account)] = False

    def top_singleton(self) -> int:
        """The largest singleton coverage of a valid candidate, which no gain can pass."""
        return int(np.max(self.order.singleton, where=self.valid, initial=0))

    def form(self, pooling: Pooling) -> tuple[Int32s, Int32s]:
        """Form this round's pool. Return the candidates whose ties changed, and their new ties."""
        order = self.order
        slots = np.flatnonzero(self.valid[order.rows] & self.rules.active[order.groups])
        live = np.split(slots.astype(np.int32), np.searchsorted(slots, order.starts[1:-1]))
        widths = self._widths(pooling, live)
        listed = np.concatenate([group[:width] for group, width in zip(live, widths, strict=True)])
        self.cut = len(listed) < len(slots)
        ties = np.zeros_like(self.ties)
        np.maximum.at(ties, order.rows[listed], LAST_TIE - listed)
        changed = np.flatnonzero(ties != self.ties).astype(np.int32)
        self.ties = ties
        return changed, ties[changed]

    def _widths(self, pooling: Pooling, live: list[Int32s]) -> list[int]:
        if pooling.kind != ADAPTIVE:
            return [pooling.width if pooling.kind == FIXED else WIDEST] * len(live)
        singleton, rows = self.order.singleton, self.order.rows
        claims = [len(group) * int(singleton[rows[group]].max(initial=0)) for group in live]
        floors = [pooling.min_slots if len(group) else 0 for group in live]
        shares = largest_remainder(pooling.slots - sum(floors), claims)
        return [floor + share for floor, share in zip(floors, shares, strict=True)]
