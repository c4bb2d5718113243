"""Walks from demand points to candidates: along a city's streets, or the costs it was made from."""

from fractions import Fraction

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Floats, Ints
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.decay_steps import NAMED, Steps, checked_decay
from clipper_gpu.model.instance import Instance

MOST_PAIRS = 50_000_000
"""For steps beyond the radius. Making the columns takes some 50 bytes for each."""
_SAMPLE = 64


def radius_of(city: Instance) -> float | None:
    """The longest covered walk, in metres or as a cost. None if the city knows no walks."""
    if city.costs is not None:
        return city.costs.radius
    return city.geography.radius / 1000 if city.geography and city.geography.network else None


def steps_in(city: Instance, decay: object) -> Steps:
    """The steps of a decay in this city's unit. A city that lacks the walks for them is refused."""
    if (radius := radius_of(city)) is None:
        raise ClipperError(
            "decay needs the walk from each demand point to each candidate, and this city knows "
            "only who covers whom. Make it again with cg.from_costs, which keeps the costs, "
            "or with `clipper prepare` and its streets. Or drop decay.",
            code="no_walks",
        )
    steps = checked_decay(decay)
    if not isinstance(steps, Steps):
        return Steps((float(part * Fraction(radius)), share) for part, share in NAMED[str(steps)])
    if city.costs is not None and not city.costs.complete and (longest := _longest(steps)) > radius:
        raise ClipperError(
            f"decay reaches to {longest:g}, but this city is so large that it kept only the "
            f"costs within its radius of {radius:g}. End the steps there, or make the city "
            f"again with cg.from_costs and radius={longest!r}."
        )
    return steps


def stops_short(city: Instance, decay: object) -> bool:
    """Whether a decay gives nothing for some walks that still count as covered."""
    return decay is not None and _longest(steps_in(city, decay)) < (radius_of(city) or 0)


def _longest(steps: Steps) -> float:
    return max(walk for walk, share in steps if share)


def steps_of_pairs(city: Instance, walks: Floats) -> tuple[Csr, Ints]:
    """Per demand point its candidates, and for each the first of `walks` that it does not pass.

    Every pair within the last walk is there. One beyond it, if it is listed, gets `len(walks)`.
    """
    if city.costs is not None:
        return city.costs.pairs, np.searchsorted(walks, city.costs.values)
    assert city.geography is not None
    limits = np.rint(np.minimum(walks, 1e9) * 1000).astype(np.int64)
    if limits[-1] > city.geography.radius:
        every = len(city.units) // _SAMPLE + 1
        sample = city.geography.demand_nodes[::every]
        expected = every * len(city.geography.walks_from_nodes(sample, int(limits[-1])).millimetres)
        if expected > (most := max(MOST_PAIRS, 2 * len(city.incidence.indices))):
            raise ClipperError(
                f"decay reaches to {walks[-1]:,g} m. Some {expected:,} pairs of a demand point and "
                f"a candidate lie that near, and the most is {most:,}. End the steps sooner, or "
                "prepare the city with a coarser --grid."
            )
    pairs, millimetres = city.geography.walks_of_demand(int(limits[-1]))
    return pairs, np.searchsorted(limits, millimetres)
