"""From a cap policy to the most sites in each accounting group."""

from collections.abc import Mapping, Sequence

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s
from clipper_gpu.model.groups import Partition, find_label
from clipper_gpu.model.scenario import Scenario


def resolve_caps(scenario: Scenario, groups: Partition, locks: Int32s, allowed: Bools) -> Int64s:
    """The cap of each group, in group order. A group with no cap gets the whole budget."""
    count, budget = len(groups.labels), scenario.budget
    caps = np.full(count, budget, np.int64)
    locked = np.bincount(groups.codes[locks], minlength=count)
    if isinstance(scenario.caps, Mapping):
        for label, cap in scenario.caps.items():
            caps[find_label(label, groups.labels, "accounting group")] = cap
    elif scenario.caps == "balanced":
        caps[:] = np.maximum(-(-budget // count), locked)
    elif scenario.caps == "prioritized":
        free = allowed.copy()
        free[locks] = False
        sizes = np.bincount(groups.codes[free], minlength=count).tolist()
        shares = np.array(largest_remainder(budget - len(locks), sizes))
        caps[:] = locked + (3 * shares + 1) // 2  # the share times 1.5, rounded up
    return caps


def largest_remainder(amount: int, claims: Sequence[int]) -> list[int]:
    """Split `amount` in proportion to the claims, ties by position. No claims, no shares."""
    total = sum(claims)
    if amount <= 0 or total == 0:
        return [0] * len(claims)
    parts = [divmod(amount * claim, total) for claim in claims]
    shares = [whole for whole, _ in parts]
    for position in sorted(range(len(parts)), key=lambda i: -parts[i][1])[: amount - sum(shares)]:
        shares[position] += 1
    return shares
