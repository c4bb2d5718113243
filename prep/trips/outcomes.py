"""What becomes of an endpoint: the row of its candidate, or a negative code for a reason."""

from enum import IntEnum
from typing import NamedTuple

from clipper_gpu.kernels.arrays import Floats, Int32s


class Reason(IntEnum):
    """Why an endpoint is not used. The names, in lower case, are the keys that users see."""

    TOO_FAR = -1
    MISSING_COORDINATES = -2
    ZERO_COORDINATES = -3
    SWAPPED_COORDINATES = -4
    OUT_OF_RANGE = -5
    BAD_WEIGHT = -6
    MISSING_TIME = -7
    FILTERED_OUT = -8
    DUPLICATE_TRIP = -9
    DUPLICATE_FILE = -10
    MALFORMED_ROW = -11


ABSENT = -100
"""The second end of a single position, which is no endpoint at all."""


class Trips(NamedTuple):
    """The outcomes of some rows, of shape (rows, 2), and their weights."""

    outcomes: Int32s
    weights: Floats
