"""A solve as plain arrays: what every back end takes and returns.

Candidates are rows, weights are whole units and lengths are millimetres.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Int32s, Int64s
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.walks import Walks

Bundle = TypeVar("Bundle")

WHOLE, FIXED, ADAPTIVE = range(3)
"""How long a group's list is: all its valid candidates, `width` of them, or a share of `slots`."""

WIDEST = 2**31 - 1


class Order(NamedTuple):
    """The proposal groups' rank orders, joined in group order. A position in them is a slot."""

    starts: Int64s
    """Each group's first slot, and then the number of slots."""
    rows: Int32s
    groups: Int32s
    slots_of: Csr
    """Each candidate's slots, ascending."""
    singleton: Int64s
    by_singleton: Int32s
    """All candidates by falling singleton coverage."""
    by_group_singleton: Int32s
    """The same within each group. It equals `rows` unless another source ranks them."""
    homes: Int64s
    """Per candidate with just one slot, `group << 32 | slot`, and otherwise -1. It says in one trip
    to memory what `slots_of` and `groups` say in three."""


class Pooling(NamedTuple):
    """How a round's pool is formed, and when it grows."""

    kind: int
    width: int
    slots: int
    min_slots: int
    enlarge: bool
    """Double the pool and restart a round that finds no gain or passes the trigger."""
    trigger: int


WHOLE_POOL = Pooling(WHOLE, width=1, slots=1, min_slots=0, enlarge=False, trigger=0)


class Job(NamedTuple):
    """One rollout."""

    order: Order
    constraints: Constraints
    pooling: Pooling


class Trace(NamedTuple):
    """What a rollout did."""

    rows: Int64s
    gains: Int64s
    screening: Int64s
    """The screening score of each round, the one that found no gain included."""
    enlarged: Int64s
    """The round, counted from 0, of each doubling of the pool."""
    locked: int
    """The units that the locks cover."""
    gain_left: bool
    """The rollout stopped short, and a valid candidate outside the pool has a positive gain."""
    gpu_mode: str | None = None
    """On a GPU, who applied the rules: the device if "resident", and the host if "stepped"."""


def read_only(bundle: Bundle) -> Bundle:
    """Protect the arrays of nested named tuples. Numba then sees one type, and compiles once."""
    value: Any = bundle
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif isinstance(value, tuple) and not isinstance(value, Walks):  # those grow
        for part in value:
            read_only(part)
    return bundle
