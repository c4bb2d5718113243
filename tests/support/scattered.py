"""A generated town on a grid, where greedy is well short of the best plan."""

from functools import cache

import numpy as np
from scipy import sparse

import clipper_gpu as cg


@cache
def scattered_town(side=24, factor=1):
    """Candidates 10 m apart that cover 25 m around them, in four districts.

    It uses no library's random numbers, so that it is the same town for good.
    """
    rows = np.arange(side * side)
    x, y = np.divmod(rows, side)
    squares = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    metres = np.where(squares <= 36, np.rint(10 * np.sqrt(squares)), 0)
    return cg.Instance.from_arrays(
        sparse.csr_array(squares <= 6),
        ((rows**3 + 7 * rows) % 101 // 20) ** 2 * factor,
        groups=2 * (2 * x // side) + 2 * y // side,
        distances=sparse.csr_array(metres),
        ids=[f"x{a}y{b}" for a, b in zip(x, y, strict=True)],
        distance_limit=60,
    )


def strict_policy(**changes):
    """A policy for that town in which every kind of rule binds."""
    rules = {
        "budget": 24,
        "caps": {0: 4, 1: 7},
        "locks": ["x3y3", "x20y11"],
        "forbidden": [f"x{x}y{y}" for x in range(10, 14) for y in range(24)],
        "conflicts": [[f"x{x}y{y}" for x in range(14, 24) for y in range(16, 24)]],
        "spacing": 42,
    }
    return cg.Scenario(**rules | changes)
