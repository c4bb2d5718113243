"""Generated cities and policies for the pins. They take no random numbers, and never change."""

from functools import cache

import numpy as np
from scipy import sparse

import clipper_gpu as cg


def scrambled(numbers, salt):
    """A hash of each number, below 2**31."""
    values = np.asarray(numbers, np.int64) + 7919 * salt
    for factor in (1_103_515_245, 747_796_405, 1_664_525):
        values = (values * factor + 12_345) % 2**31
        values ^= values >> 15
    return values


@cache
def lattice(side):
    """Candidates 50 m apart, in four districts. Each covers most of the points close to it."""
    cells = np.arange(side * side, dtype=np.int64)
    x, y = np.divmod(cells, side)
    pairs = []
    for dx in range(-3, 4):
        for dy in range(abs(dx) - 3, 4 - abs(dx)):
            rows = cells[(x + dx >= 0) & (x + dx < side) & (y + dy >= 0) & (y + dy < side)]
            pairs.append([rows, rows + dx * side + dy, np.full(len(rows), abs(dx) + abs(dy))])
    rows, columns, blocks = np.concatenate(pairs, axis=1)
    covers = (blocks <= 2) & (scrambled(rows * 31 + columns, 1) % 8 > 0)
    shape = (len(cells), len(cells))
    return cg.Instance.from_arrays(
        sparse.csr_array((np.ones(covers.sum()), (rows[covers], columns[covers])), shape),
        20 + scrambled(cells, 2) % 60,
        groups=2 * (3 * x > side) + (2 * y > side),
        distances=sparse.csr_array((50 * blocks, (rows, columns)), shape),
    )


def policy(side, budget, rules=""):
    """A scenario with the rules whose names stand in `rules`."""
    cells = np.arange(side * side)
    each = {
        "caps": {"0": budget // 8, "1": budget // 7, "3": budget // 3},
        "spacing": 160,
        "conflicts": [cells[start::side][:12] for start in range(side)]
        + [cells[start : start + 6] for start in range(0, len(cells), 9)],
        "locks": cells[side + 1 :: 13 * side + 7],
        "forbidden": cells[scrambled(cells, 3) % 7 == 0],
    }
    chosen = each if rules == "all" else rules.split()
    return cg.Scenario(budget=budget, **{name: each[name] for name in chosen})
