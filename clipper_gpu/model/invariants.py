"""Checks that a city's arrays fit together, whichever program or file they came from."""

import numpy as np

from clipper_gpu.kernels.arrays import Array, Csr, Distances, Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.keys import MOST_WEIGHT
from clipper_gpu.model.costs import Costs
from clipper_gpu.model.groups import Partition


def require(sound: object, name: str) -> None:
    """Refuse a city in which the part called `name` is not sound."""
    if not sound:
        raise ClipperError(f"The city is damaged in its {name}. Prepare it again.")


def is_vector(array: Array, dtype: type, length: int, below: int) -> bool:
    """Whether `array` holds `length` integers of this type, from 0 up to but without `below`."""
    return bool(
        array.dtype == dtype
        and array.shape == (length,)
        and array.flags.c_contiguous
        and (length == 0 or (array.min() >= 0 and array.max() < below))
    )


def check_lists(name: str, lists: Csr, *, rows: int, below: int) -> None:
    """There are `rows` lists, each strictly ascending, with entries under `below`."""
    indptr, indices = lists
    require(rows >= 0 and is_vector(indptr, np.int64, rows + 1, indices.size + 1), name)
    require(indptr[0] == 0 and np.all(indptr[1:] >= indptr[:-1]), name)
    require(is_vector(indices, np.int32, int(indptr[-1]), below), name)
    rising = np.ones(len(indices) + 1, bool)
    np.greater(indices[1:], indices[:-1], out=rising[1:-1])
    rising[indptr] = True
    require(rising.all(), name)


def check_numbers(
    units: Int64s, scale: int, groups: Partition, near: Distances | None, count: int
) -> None:
    """The weights, groups and distances belong to `count` candidates."""
    require(is_vector(units, np.int64, len(units), MOST_WEIGHT + 1), "weights")
    require(scale >= 1 and units.sum(dtype=np.float64) <= MOST_WEIGHT, "weights")
    require(is_vector(groups.codes, np.int32, count, len(groups.labels)), "groups")
    if near is not None:
        check_lists("distances", near.pairs, rows=count, below=count)
        require(is_vector(near.millimetres, np.int32, len(near.pairs.indices), 2**31), "distances")


def check_costs(costs: Costs, points: int, count: int) -> None:
    """There is one finite cost for each listed pair of a demand point and a candidate."""
    check_lists("costs", costs.pairs, rows=points, below=count)
    values = costs.values
    require(values.dtype == np.float64 and values.shape == costs.pairs.indices.shape, "costs")
    require(np.all((values >= 0) & (values < np.inf)) and 0 <= costs.radius < np.inf, "costs")
    for array in (*costs.pairs, values):
        array.flags.writeable = False
