"""What sites and candidates cover, and when."""

import math

import numpy as np

from clipper_gpu.kernels.arrays import Bools, Int32s, Int64s, Ints
from clipper_gpu.model.instance import Instance


def first_cover(city: Instance, sites: Ints) -> Int32s:
    """Per demand point, the position of the first site that covers it, or `len(sites)`."""
    rows = city.incidence.take(sites)
    first = np.full(len(city.units), len(sites), np.int32)
    np.minimum.at(first, rows.indices, rows.owners())
    return first


def added_units(city: Instance, sites: Ints) -> Int64s:
    """What each site adds to those before it."""
    added = np.zeros(len(sites) + 1, np.int64)
    np.add.at(added, first_cover(city, sites), city.units)
    return added[:-1]


def covered_units(city: Instance, sites: Ints) -> int:
    """What the sites cover together."""
    covered = np.zeros(len(city.units), bool)
    covered[city.incidence.take(sites).indices] = True
    return int(city.units @ covered)


def reached_by(city: Instance, candidates: Bools) -> Bools:
    """Per demand point, whether one of the marked candidates covers it."""
    reached = np.zeros(len(city.units), bool)
    reached[city.incidence.indices[np.repeat(candidates, city.incidence.lengths())]] = True
    return reached


def units_for(city: Instance, percent: float) -> int:
    """The fewest units whose `plan.coverage` is at least the target."""
    units = max(math.floor(percent * city.total_units / 100) - 1, 0)
    while units < city.total_units and city.percent_of(units) < percent:
        units += 1
    return units
