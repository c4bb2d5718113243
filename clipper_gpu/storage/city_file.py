"""A city as one versioned, checksummed file that loads with NumPy alone."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from clipper_gpu.files import formats
from clipper_gpu.files.atomic import PathLike, as_path, atomic_file, check_file
from clipper_gpu.kernels.arrays import Csr, Distances
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.network import Network
from clipper_gpu.model.costs import Costs
from clipper_gpu.model.geography import Geography, Outlines
from clipper_gpu.model.groups import Label, Partition, ProposalGroups
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.invariants import require
from clipper_gpu.storage.array_container import (
    Arrays,
    altered,
    read_arrays,
    starts_as_city,
    write_arrays,
)

Part = TypeVar("Part", Network, Outlines)


def save(city: Instance, path: PathLike) -> None:
    """Write a city to one file, whole or not at all. The same city gives the same bytes.

    Parameters
    ----------
    city : Instance
        From `prepare`, `from_costs`, `Instance.from_arrays` or `load`.
    path : path
        The file to write, by custom ending in `.city`. An existing file is replaced.
    """
    if not isinstance(city, Instance):
        raise ClipperError(f"save takes a city and then a path, not a {type(city).__name__} first.")
    with atomic_file(as_path(path, "path")) as draft:
        write_draft(city, draft)


def write_draft(city: Instance, draft: Path, *, with_costs: bool = True) -> None:
    """Write a city as a part of another output, which sees to being whole."""
    facts, arrays = _facts_of(city), dict(_arrays_of(city))
    if with_costs and (costs := city.costs) is not None:
        facts["costs"] = {k: getattr(costs, k) for k in ("radius", "complete", "checksum")}
        arrays["costs.indptr"], arrays["costs.indices"] = costs.pairs
        arrays["costs.values"] = costs.values
    write_arrays(draft, facts, arrays)


def load(path: PathLike) -> Instance:
    """Read a city that `clipper prepare` or `save` wrote, and verify its checksum.

    Raises
    ------
    ClipperError
        If the file is missing, truncated, altered or of a newer format version.
    """
    file = as_path(path, "path")
    try:
        if not file.is_file():
            cause = "is not a file" if file.exists() else "does not exist"
            raise ClipperError(f"{file} {cause}. Name a city that `clipper prepare` wrote.")
        facts, arrays = read_arrays(file)
        try:
            city = _city(facts, arrays)
        except ClipperError as error:
            raise altered(file, "its arrays do not fit together") from error
        if city.checksum != facts["checksum"] or (
            city.costs is not None and city.costs.checksum != facts["costs"]["checksum"]
        ):
            raise altered(file, "its content does not match its checksum")
    except OSError as error:
        raise ClipperError(f"Cannot read {file}: {error.strerror or error}.") from error
    except formats.NONSENSE as error:
        raise altered(file, "its header does not describe a city") from error
    return city


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before long work begins, an output that would replace something other than a city."""
    check_file(path, inputs)
    file = Path(path)
    if file.suffix != ".city" and file.is_file() and not starts_as_city(file):
        raise ClipperError(f"{path} exists and is not a city file. Choose another output.")


def _facts_of(city: Instance) -> dict[str, object]:
    place = city.geography
    return {
        "checksum": city.checksum,
        "scale": city.scale,
        "near_limit": city.near_limit,
        "groups": city.groups.labels,
        "proposal_groups": city.proposal_groups.labels,
        "provenance": dict(city.provenance),
        "geography": place
        and {
            "crs": place.crs,
            "radius": place.radius,
            "districts": place.districts and place.districts.labels,
        },
    }


def _arrays_of(city: Instance) -> Arrays:
    arrays = {"ids": city.ids, "units": city.units, "groups": city.groups.codes}
    lists = {
        "incidence": city.incidence,
        "proposal_groups": city.proposal_groups.members,
        "conflicts": city.conflicts,
    }
    if city.near:
        lists["near"], arrays["near.millimetres"] = city.near
    for name, (indptr, indices) in lists.items():
        arrays |= {f"{name}.indptr": indptr, f"{name}.indices": indices}
    if city.geography:
        arrays |= {k: v for k, v in city.geography.arrays().items() if k != "facts"}
    return arrays


def _city(facts: formats.Values, arrays: Arrays) -> Instance:
    def lists(name: str) -> Csr:
        return Csr(arrays[f"{name}.indptr"], arrays[f"{name}.indices"])

    limit, scale = facts["near_limit"], facts["scale"]
    require(limit is None or (type(limit) is int and 0 <= limit < 2**31), "distances")
    require(type(scale) is int and scale <= 10**300, "weights")
    require(isinstance(facts["provenance"], dict), "provenance")
    near = Distances(lists("near"), arrays["near.millimetres"]) if "near.indptr" in arrays else None
    costs = None
    if "costs" in facts:
        radius, complete = facts["costs"]["radius"], facts["costs"]["complete"]
        require(type(radius) is float and type(complete) is bool, "costs")
        costs = Costs(lists("costs"), arrays["costs.values"], radius, complete)
    city = Instance(
        incidence=lists("incidence"),
        units=arrays["units"],
        scale=scale,
        ids=_ids(arrays["ids"]),
        groups=Partition(_labels(facts["groups"]), arrays["groups"]),
        proposal_groups=ProposalGroups(_labels(facts["proposal_groups"]), lists("proposal_groups")),
        near=near,
        near_limit=limit,
        conflicts=lists("conflicts"),
        geography=_geography(facts["geography"], arrays) if facts["geography"] else None,
        provenance=facts["provenance"],
        costs=costs,
    )
    if place := city.geography:
        require(len(place.xy) == len(city.ids), "positions")
        require(len(place.demand_rows) == len(city.units), "demand")
    return city


def _geography(facts: formats.Values, arrays: Arrays) -> Geography:
    def part(kind: type[Part], name: str) -> Part | None:
        stored = f"{name}.xy" in arrays
        return kind(*(arrays[f"{name}.{field}"] for field in kind._fields)) if stored else None

    crs, districts = facts["crs"], facts["districts"]
    # Only a code: PROJ would follow a definition from a stranger to the files that it names.
    require(isinstance(crs, str) and crs.removeprefix("EPSG:").isdecimal(), "CRS")
    require(type(facts["radius"]) is int, "radius")
    return Geography(
        crs=crs,
        xy=arrays["xy"],
        lonlat=arrays["lonlat"],
        demand_rows=arrays["demand_rows"],
        radius=facts["radius"],
        districts=Partition(_labels(districts), arrays["districts"]) if districts else None,
        network=part(Network, "network"),
        outlines=part(Outlines, "outlines"),
        stands=arrays.get("stands"),
    )


def _labels(labels: list[Label]) -> tuple[Label, ...]:
    require(isinstance(labels, list) and set(map(type, labels)) in ({int}, {str}), "groups")
    require(len(set(labels)) == len(labels), "groups")
    return tuple(labels)


def _ids(ids: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    require(ids.ndim == 1 and len(ids) and ids.dtype.kind in "iU", "ids")
    require(ids.dtype.kind == "i" or ids.view(np.uint32).max() <= sys.maxunicode, "ids")
    # Ids made from locations ascend, which is quicker to see than that any ids are distinct.
    require(np.all(ids[1:] > ids[:-1]) or len(set(ids.tolist())) == len(ids), "ids")
    return ids
