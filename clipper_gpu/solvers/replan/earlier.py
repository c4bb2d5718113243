"""What every version of replanning reads alike: the earlier plan's sites, and the least gain."""

import math
from collections.abc import Sequence
from decimal import Decimal

from clipper_gpu.kernels.arrays import Int32s
from clipper_gpu.kernels.errors import ClipperError, warn
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.plan import Plan


def ids_of(city: Instance, previous: Plan) -> list[Label]:
    """The ids of a plan's sites, with a warning if the city lacks some."""
    if not isinstance(previous, Plan):
        raise ClipperError(
            f"previous cannot be of type {type(previous).__name__}. Pass a plan from cg.solve, "
            "or the `plan` of a stored run."
        )
    ids: list[Label] = previous.ids.tolist()
    if previous.city is not city and (gone := len(ids) - len(known_rows(city, ids))):
        if gone == len(ids):
            raise ClipperError(
                "No site of the earlier plan is a candidate of this city. Prepare both from the "
                "same streets with the same grid, or solve afresh."
            )
        warn(f"{gone:,} of the earlier plan's sites are no candidates of this city, and must go.")
    return ids


def known_rows(city: Instance, ids: Sequence[Label]) -> Int32s:
    """The rows of those ids that the city has."""
    known = _known_ids(city)
    return city.rows_of(name for name in ids if name in known)


@per_city
def _known_ids(city: Instance) -> frozenset[Label]:
    return frozenset(city.ids.tolist())


def least_units(city: Instance, min_gain: float | None) -> int:
    """What a change must gain, in whole units."""
    # Decimal, because 0.07 * 100 is just over 7 in binary.
    return max(math.ceil(Decimal(repr(min_gain or 0)) * city.scale), 1)
