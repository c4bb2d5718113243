"""The steps of a decay: checked as a user gives them, or looked up by name."""

import math
from fractions import Fraction
from typing import Any

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.values import amount, listed, one_of

MOST_STEPS = 100_000

NAMED = {
    "gentle": ((Fraction(1, 4), 1.0), (Fraction(1, 2), 0.92), (Fraction(1), 0.83)),
    "linear": tuple((Fraction(step + 1, 10), (10 - step) / 10) for step in range(10)),
}
"""Walks are fractions of the radius. Stored runs hold only the name, so a table never changes."""

_SHAPE = (
    "Give steps of [walk, share], such as [[50, 1.0], [100, 0.9], [200, 0.8]], or a named table: "
    f"{' or '.join(map(repr, NAMED))}."
)


class Steps(tuple[tuple[float, float], ...]):
    """Pairs of walk and share that have been checked, so that a derived scenario need not be."""

    __slots__ = ()


def checked_decay(decay: Any) -> Steps | str | None:
    """A user's value for `decay`, in an immutable form."""
    if decay is None or isinstance(decay, Steps):
        return decay
    if isinstance(decay, str):
        return one_of(decay, NAMED, "decay")
    try:
        given = listed(decay, "decay")
    except ClipperError:
        given = []
    if not given:
        raise ClipperError(f"decay cannot be {decay!r:.60}. {_SHAPE}")
    if len(given) > MOST_STEPS:
        raise ClipperError(
            f"decay has {len(given):,} steps, and the most is {MOST_STEPS:,}. "
            "Round the walks, so that fewer differ."
        )
    steps, before = [], (-math.inf, 1.0)
    for number, pair in enumerate(given, 1):
        walk, share = step = _step(pair, number)
        if walk <= before[0] or share > before[1]:
            raise ClipperError(
                f"Step {number:,} of decay, [{walk:.12g}, {share:.12g}], cannot follow "
                f"[{before[0]:.12g}, {before[1]:.12g}]. Walks must rise, and shares must not."
            )
        steps.append(before := step)
    if steps[0][1] == 0:
        raise ClipperError("Every share of decay is 0, so no site would count. Start with 1.")
    return Steps(steps)


def _step(pair: Any, number: int) -> tuple[float, float]:
    pair = pair.tolist() if hasattr(pair, "tolist") else pair
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise ClipperError(f"Step {number:,} of decay cannot be {pair!r:.60}. {_SHAPE}")
    return (
        amount(pair[0], f"The walk of step {number:,} of decay"),
        amount(pair[1], f"The share of step {number:,} of decay", 1),
    )
