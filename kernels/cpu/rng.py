"""SplitMix64: random numbers that no machine and no library's release can change.

Stored runs replay through every bit of it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.kernels.cpu.jit import kernel, step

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


NOISE_BITS = 8


class RandomStream:
    """One stream of random numbers. Kernels draw from it through `counter`."""

    def __init__(self, seed: int) -> None:
        # An odd multiple sets the streams of neighbouring seeds far apart.
        self.counter = np.array([seed * 0x2545F4914F6CDD1D % 2**62], np.int64)

    def numbers(self, size: int, count: int) -> Int64s:
        """`size` numbers from 0 up to but without `count`."""
        numbers = np.empty(size, np.int64)
        _draw_all(self.counter, count, numbers)
        return numbers

    def choice(self, options: Sequence[int]) -> int:
        """One of the options."""
        return options[int(self.numbers(1, len(options))[0])]

    def branch(self) -> Int64s:
        """The counter of another stream, alone in its cache line so that threads do not collide."""
        high, low = self.numbers(2, 2**30).tolist()
        return np.full(24, high << 30 | low, np.int64)[8:16]

    def noise(self, size: int) -> Int64s:
        """About Gumbel noise, in steps of 2**-NOISE_BITS.

        The largest of several gains, each with this noise times a temperature, is a Boltzmann draw.
        """
        uniform = (self.numbers(size, 2**20) + 0.5) / 2**20
        return np.asarray(-_logarithm(-_logarithm(uniform)) * 2**NOISE_BITS, np.int64)


def _logarithm(values: Floats) -> Floats:
    """A chord between powers of two. A library's logarithm may differ in its last bit."""
    fraction, exponent = np.frexp(values)
    logarithms: Floats = (exponent + 2 * fraction - 2) * 0.6931
    return logarithms


@step
def draw(counter: Int64s, count: int) -> int:
    """The next number from 0 up to but without `count`, which is under 2**31."""
    counter[0] += 1
    return (mixed(counter[0]) & 0xFFFFFFFF) * count >> 32


@kernel
def _draw_all(counter: Int64s, count: int, numbers: Int64s) -> None:
    for place in range(len(numbers)):
        numbers[place] = draw(counter, count)
