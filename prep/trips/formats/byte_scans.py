"""The two loops over raw bytes that no library offers."""

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.cpu.jit import kernel, step

Bytes = NDArray[np.uint8]
Hashes = NDArray[np.uint64]

QUOTE, LINE_FEED = b'"\n'


@kernel
def last_row_end(text: Bytes, delimiter: int) -> tuple[int, int]:
    """Return where the last whole CSV row ends, and where a runaway quote opens, or -1.

    A quote that was never closed swallows rows up to the next quote. It shows as a cell of several
    lines that goes on after its closing quote.
    """
    end, at = 0, 0
    while at < len(text):
        if text[at] == LINE_FEED:
            end = at + 1
        elif text[at] == QUOTE and (at == end or text[at - 1] == delimiter):
            opening = at
            at, lines = _closing_quote(text, at + 1)
            after = text[at + 1] if at + 1 < len(text) else LINE_FEED
            if lines and after != delimiter and after != LINE_FEED:
                return end, opening
        at += 1
    return end, -1


@step
def _closing_quote(text: Bytes, at: int) -> tuple[int, int]:
    lines = 0
    while at < len(text):
        if text[at] == QUOTE:
            if at + 1 == len(text) or text[at + 1] != QUOTE:
                break
            at += 1
        elif text[at] == LINE_FEED:
            lines += 1
        at += 1
    return at, lines


@kernel
def fold_texts(text: Bytes, offsets: Int32s, hashes: Hashes) -> None:
    """Fold each text into its row of `hashes`, 128 bits wide, eight bytes at a time."""
    for row in range(len(hashes)):
        start, stop = offsets[row], offsets[row + 1]
        low, high = _mix(hashes[row, 0] + np.uint64(stop - start + 1)), hashes[row, 1]
        for first in range(start, stop, 8):
            word = np.uint64(0)
            for at in range(first, min(first + 8, stop)):
                word = (word << np.uint64(8)) | np.uint64(text[at])
            low = _mix(low ^ word)
            high = _mix(high + low)
            low += high
        hashes[row, 0], hashes[row, 1] = low, high


@step
def _mix(value: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64: a bijection in which every bit affects every other."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))
