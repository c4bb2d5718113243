"""Ids made from locations, and the order of rows that goes with them."""

import numpy as np
from numpy.typing import NDArray

from clipper_gpu.kernels.arrays import Floats, Int64s

_ALPHABET = np.array(list("0123456789bcdefghjkmnpqrstuvwxyz"))
_LETTERS = 10  # a cell of about a metre
_BITS = 5 * _LETTERS // 2


def geohashes(lonlat: Floats) -> Int64s:
    """Each position's geohash as a number. Sorting by it keeps neighbours close in memory."""
    cells = np.floor((lonlat / (360, 180) + 0.5) * 2**_BITS).astype(np.int64)
    east, north = np.minimum(cells, 2**_BITS - 1).T.copy()
    codes = np.zeros(len(lonlat), np.int64)
    for bit in range(_BITS):
        codes |= (east >> bit & 1) << (2 * bit + 1) | (north >> bit & 1) << (2 * bit)
    return codes


def location_ids(codes: Int64s) -> NDArray[np.str_]:
    """Ids for ascending geohashes, such as `c-u4xsudvx3k`. A repeat gets `-2`, `-3` and so on.

    The prefix keeps a spreadsheet from reading an id as a number or a date.
    """
    letters = _ALPHABET[codes[:, None] >> np.arange(5 * _LETTERS - 5, -1, -5) & 31]
    ids = np.char.add("c-", letters.view(f"U{_LETTERS}").ravel())
    repeats = np.arange(len(codes)) - np.searchsorted(codes, codes)
    suffixes = np.array(["", *(f"-{number + 2}" for number in range(repeats.max(initial=0)))])
    return np.char.add(ids, suffixes[repeats]) if len(suffixes) > 1 else ids
