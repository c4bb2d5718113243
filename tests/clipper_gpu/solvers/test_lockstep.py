"""The host loop with many scenarios at once, and its arithmetic."""

import numpy as np
import pytest

from clipper_gpu.model.rules.caps import largest_remainder
from clipper_gpu.solvers.greedy.pools import lowest_bits, shares
from tests.support.lockstep import assert_lockstep_equals_single


@pytest.mark.parametrize("method", ["full", "fixed", "adaptive"])
@pytest.mark.parametrize("seed", range(3, 13))
def test_scenarios_in_lockstep_do_not_disturb_each_other(method, seed):
    assert_lockstep_equals_single(seed, method, "numpy")


@pytest.mark.parametrize(("most", "slots"), [(4, 20), (10**6, 8192), (2**60, 2**31 - 1)])
def test_shares_are_those_of_the_largest_remainder_even_beyond_64_bits(most, slots):
    random = np.random.default_rng(0)
    claims, amounts = random.integers(0, most, (300, 7)), random.integers(-3, slots, 300)
    claims[0] = 0
    expected = list(map(largest_remainder, amounts.tolist(), claims.tolist()))
    assert shares(amounts[:, None], claims).tolist() == expected


def test_lowest_bits():
    words = [2**32 - 1, 2**31 + 1, 0xC000_0000, *np.random.default_rng(0).integers(2**32, size=40)]
    for word in map(int, words):
        bits = [1 << at for at in range(32) if word >> at & 1]
        counts = np.arange(1, len(bits))
        kept = lowest_bits(np.full(len(counts), word, np.uint32), counts)
        assert kept.tolist() == [sum(bits[:count]) for count in counts]
