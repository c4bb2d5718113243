"""SplitMix64: random numbers that no machine and no library's release can change.

Stored runs replay through every bit of it.
"""

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.jit import step

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


@step
def _stirred(state: np.uint64) -> np.uint64:
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


@step
def mixed(number: int) -> int:
    """The 64 bits at this place in the stream of seed 0, counted from 1."""
    return np.int64(_stirred(np.uint64(number) * _STRIDE))  # type: ignore[return-value]


def new_stream(seed: int) -> NDArray[np.uint64]:
    """The generator's one word of state."""
    return np.array([seed], np.uint64)


@step
def below(stream: NDArray[np.uint64], limit: int) -> int:
    """The next whole number from 0 up to but not including `limit`, which fits 32 bits."""
    stream[0] += _STRIDE
    high = _stirred(stream[0]) >> np.uint64(32)
    return int(np.int64(high * np.uint64(limit) >> np.uint64(32)))
