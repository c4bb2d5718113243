"""The demand of each accounting group."""

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.numpy_backend import row_sums
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.model.instance import Instance, per_city


@per_city
def demand_homes(city: Instance) -> tuple[Int32s, Int64s]:
    """Per demand point, the group in which it lies, and the units with which it counts there.

    Without positions, that is the group of the candidates that cover it, if they agree.
    """
    codes, points = city.groups.codes, city.incidence.indices
    if city.geography is not None:
        return read_only((codes[city.geography.demand_rows], city.units))
    homes = np.full(len(city.units), 0 if len(city.groups.labels) == 1 else -1, np.int32)
    claims = codes[city.incidence.owners()]
    homes[points] = claims
    if len(shared := points[(homes[points] != claims) & (city.units[points] > 0)]):
        raise ClipperError(
            "min_coverage must know the group in which each demand point lies. This city has no "
            f"positions, and candidates of several groups cover demand point {shared.min()}. "
            "Use min_sites, or make the city with clipper prepare."
        )
    return read_only((np.maximum(homes, 0), np.where(homes < 0, 0, city.units)))


def units_by_group(city: Instance, points: Bools | None = None) -> Int64s:
    """The demand in each group: all of it, or that of the marked points."""
    homes, units = demand_homes(city)
    sums = np.zeros(len(city.groups.labels), np.int64)
    np.add.at(sums, homes, units if points is None else units * points)
    return sums


@per_city
def has_demand(city: Instance) -> Bools:
    """Per group, whether demand lies in it, or without positions, in reach of its candidates."""
    if city.geography is not None or len(city.groups.labels) == 1:
        return read_only(units_by_group(city) > 0)
    useful = city.groups.codes[row_sums(city.incidence, city.units) > 0]
    return read_only(np.bincount(useful, minlength=len(city.groups.labels)) > 0)
