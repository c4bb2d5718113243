"""SplitMix64: the controls' random numbers, which no library's release can change."""

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.jit import step


def new_stream(seed: int) -> NDArray[np.uint64]:
    """The generator's one word of state."""
    return np.array([seed], np.uint64)


@step
def below(stream: NDArray[np.uint64], limit: int) -> int:
    """The next whole number from 0 up to but not including `limit`, which fits 32 bits."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    word = stream[0]
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    word ^= word >> np.uint64(31)
    return int(np.int64((word >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32)))
