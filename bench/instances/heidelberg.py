"""The frozen Heidelberg instance (real streets, generated demand), and what stands in for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

import clipper_gpu as cg
from bench.instances.generated import LIKE_FROZEN, city_of
from bench.instances.public import data_folder, public_file

FILE, NEAR_METRES = "heidelberg/arrays.npz", 60
Arrays = Mapping[str, np.ndarray]


class Subject(NamedTuple):
    """The city that a program measures, and the arrays that it was made of."""

    name: str
    city: cg.Instance
    budget: int
    arrays: Arrays

    def __str__(self) -> str:
        city = self.city
        return (
            f"{self.name}: {len(city.ids):,} candidates, {len(city.units):,} demand points, "
            f"{len(city.groups.labels)} groups, {len(city.incidence.indices):,} coverage entries"
        )


def instance_of(arrays: Arrays) -> cg.Instance:
    """Make a city through the public interface."""
    count, indices = len(arrays["groups"]), arrays["indices"]
    shape = (count, len(arrays["weights"]))
    coverage = sparse.csr_array((np.ones(len(indices), bool), indices, arrays["indptr"]), shape)
    near = (arrays["near_metres"], arrays["near_indices"], arrays["near_indptr"])
    return cg.Instance.from_arrays(
        coverage,
        arrays["weights"],
        groups=arrays["groups"],
        distances=sparse.csr_array(near, (count, count)),
        distance_limit=NEAR_METRES,
    )


def arrays_of(city: cg.Instance) -> Arrays:
    """A built city in the layout of the frozen file."""
    return {
        "indptr": city.incidence.indptr,
        "indices": city.incidence.indices,
        "weights": city.units,
        "groups": city.groups.codes,
        "xy": city.geography.xy / 1000,
        "near_indptr": city.near.pairs.indptr,
        "near_indices": city.near.pairs.indices,
        "near_metres": city.near.millimetres / 1000,
    }


def frozen(data: Path | None = None) -> Subject:
    """Load it from the public data."""
    with np.load(public_file(FILE, data)) as file:
        arrays = dict(file)
    name = "Frozen instance (real streets, generated demand)"
    return Subject(name, instance_of(arrays), LIKE_FROZEN.budget, arrays)


def frozen_instance(data: Path | None = None) -> cg.Instance:
    """Its city alone."""
    return frozen(data).city


def generated(*, small: bool) -> Subject:
    """A city of its size, or a tiny one, that needs no data."""
    size = LIKE_FROZEN.shrunk() if small else LIKE_FROZEN
    arrays = arrays_of(city_of(size))
    name = "Generated city (generated streets and demand)"
    return Subject(name, instance_of(arrays), size.budget, arrays)


def frozen_or_generated(*, small: bool, generate: bool) -> Subject:
    """The frozen instance if it is there and nothing else is asked for."""
    if not (small or generate):
        if (data_folder() / FILE).is_file():
            return frozen()
        print(
            f"There is no {data_folder() / FILE}, so a generated city stands in for the frozen "
            "instance. bench/README.md says where the public data comes from.\n"
        )
    return generated(small=small)
