"""Random numbers that are the same on every machine and in every release: SplitMix64."""

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.jit import step


@step
def mixed(number: int) -> int:
    """64 well-stirred bits from a counter."""
    bits = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits ^ bits >> np.uint64(31)))


@step
def below(counter: Int64s, count: int) -> int:
    """The next number from 0 up to but without `count`, which is under 2**31."""
    counter[0] += 1
    return (mixed(counter[0]) & 0xFFFFFFFF) * count >> 32
