"""The running totals. They are integers, so the order of the trips cannot change them."""

from collections import Counter

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int32s, Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.keys import MOST_WEIGHT
from clipper_gpu.prep.trips.dataframe_engine import Engine, sum_by
from clipper_gpu.prep.trips.outcomes import ABSENT, Reason, Trips

_BILLION = 10**9


def reasons_in(outcomes: Int32s) -> Counter[Reason]:
    """How often each reason occurs."""
    counts = np.bincount(-outcomes[(outcomes < 0) & (outcomes != ABSENT)])
    return Counter({Reason(-code): int(counts[code]) for code in np.flatnonzero(counts).tolist()})


class Tally:
    """Weight by candidate, held as wholes, billionths and billionths of those."""

    def __init__(self, engine: Engine, candidates: int) -> None:
        self._engine = engine
        self._parts = np.zeros((3, candidates), np.int64)
        self._total = 0.0
        self.used = 0
        self.rejected: Counter[Reason] = Counter()

    def add(self, trips: Trips) -> None:
        """Count both ends of some trips."""
        self.rejected += reasons_in(trips.outcomes)
        used = trips.outcomes >= 0
        weights = np.repeat(trips.weights, 2)[used.ravel()]
        self.used += len(weights)
        self._total += float(np.minimum(weights, 2 * MOST_WEIGHT).sum())
        if self._total > MOST_WEIGHT:
            raise ClipperError(
                f"The weights of the trips add up to more than {MOST_WEIGHT:,}. Divide them all by "
                "the same number, or check that --weight names the right column."
            )
        if len(weights):
            rows, sums = sum_by(self._engine, trips.outcomes[used], _split(weights))
            self._parts[: len(sums), rows] += sums

    def weights(self) -> Int64s | Floats:
        """The weight of each candidate: integers unless a fraction was counted."""
        wholes, billionths, rest = self._parts
        if not billionths.any() and not rest.any():
            return np.array(wholes)
        return np.asarray(wholes + (billionths + rest / _BILLION) / _BILLION)


def _split(weights: Floats) -> Int64s:
    wholes = np.floor(weights)
    if np.array_equal(wholes, weights):
        return wholes[None].astype(np.int64)
    billionths = np.rint((weights - wholes) * _BILLION)
    rest = np.rint(((weights - wholes) * _BILLION - billionths) * _BILLION)
    return np.stack([wholes, billionths, rest]).astype(np.int64)
