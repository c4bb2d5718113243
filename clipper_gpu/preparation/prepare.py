"""From a city's streets and trips to an instance."""

import logging
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

import clipper_gpu.release
from clipper_gpu.files.atomic import PathLike
from clipper_gpu.kernels.errors import ClipperError, suggestion
from clipper_gpu.model.geography import Geography, Outlines
from clipper_gpu.model.groups import Partition, ProposalGroups
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.values import amount, one_of
from clipper_gpu.model.weights import scale_weights
from clipper_gpu.prep.candidates.clusters import kmeans_groups
from clipper_gpu.prep.candidates.districts import (
    Districts,
    assign,
    named_shapes,
    nearest_in_district,
)
from clipper_gpu.prep.candidates.grid import Candidates, grid_candidates
from clipper_gpu.prep.candidates.incidence import incidence, near_pairs, snapper
from clipper_gpu.prep.candidates.supplied import own_candidates
from clipper_gpu.prep.inputs import Inputs
from clipper_gpu.prep.trips.count import Demand, count_endpoints
from clipper_gpu.prep.trips.locate import Target
from clipper_gpu.prep.trips.options import TripOptions
from clipper_gpu.preparation.downloads import kept_streets
from clipper_gpu.solvers.backends import snapping_backend

_NEAR = 60_000  # millimetres up to which the walks between candidates are stored
_NEAR_STEPS = 12  # but no more grid steps than this: the pairs grow with the square

_log = logging.getLogger(__name__)


def prepare(
    streets: object = None,
    trips: object = None,
    *,
    place: str | None = None,
    downloads: PathLike = ".",
    boundary: object = None,
    grid: float = 10,
    radius: float = 200,
    snap: float | None = None,
    candidates: object = None,
    id_column: str | None = None,
    conflict_column: str | None = None,
    districts: object = None,
    district_column: str | None = None,
    proposal_groups: str | None = None,
    layers_crs: object = None,
    backend: str = "auto",
    **trip_options: Any,
) -> Instance:
    """Place candidates along the streets, count the trips' endpoints, and find who covers whom.

    A layer is a vector file, a GeoDataFrame or a Shapely geometry, in any CRS.

    Parameters
    ----------
    streets : path, graph or layer
        An OpenStreetMap extract (PBF or XML), an OSMnx graph, GraphML, or a layer of lines.
    trips : path, DataFrame or GeoDataFrame, or a list of them
        Trips with a start and an end, or single positions.
    place : str, optional
        In place of `streets`, a name such as "Braunschweig, Germany" to download through OSMnx.
    downloads : path
        The folder that keeps that download, which is used again if it is there.
    boundary : layer, optional
        Polygons outside of which there are no candidates.
    grid : float
        The metres between candidates, from 1 to 1,000.
    radius : float
        The longest covered walk, up to 5,000 m.
    snap : float, optional
        The most metres from an endpoint to its candidate. By default 50, or two grid steps.
    candidates : layer, optional
        Your own candidates in place of the grid.
    id_column, conflict_column : str, optional
        Their attributes for the id and the conflict class. By default "id" and "conflict_class".
    districts : layer, optional
        The accounting groups. By default these are k-means clusters.
    district_column : str, optional
        The attribute that names the districts. By default it is found.
    proposal_groups : {"districts", "kmeans"}, optional
        By default they are the accounting groups.
    layers_crs : str, optional
        The CRS of layers that state none.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where endpoints are snapped. The city is the same on all.
    **trip_options
        `columns`, `trips_crs`, `weight`, `encoding`, `since`, `until`, `weekdays`, `hours`,
        `date_order`, `timezone` and `engine`, each like the flag of `clipper prepare`.

    Returns
    -------
    Instance
        Its `provenance` has the settings, the inputs' checksums and the endpoint tallies.
    """
    lengths = _lengths(grid, radius, snap)
    options = _trip_options(trips, trip_options)
    if (streets is None) == (place is None):
        raise ClipperError("Give the streets either as --streets FILE or as --place NAME.")
    _needs("--candidates", candidates, id_column=id_column, conflict_column=conflict_column)
    _needs("--districts", districts, district_column=district_column)
    if proposal_groups is not None:
        one_of(proposal_groups, ("districts", "kmeans"), "--proposal-groups")
        _needs("--districts", districts, proposal_groups=proposal_groups == "districts")

    backend, inputs = snapping_backend(backend), Inputs(layers_crs)
    layout = inputs.layout(streets if place is None else kept_streets(place, downloads), boundary)
    crs = layout.projection.crs
    _log.info("Placing candidates")
    if candidates is None:
        sites = grid_candidates(layout, lengths.grid)
    else:
        layer = inputs.layer("candidates", candidates, crs)
        sites = own_candidates(layout, lengths.grid, layer, id_column, conflict_column)
    areas = None
    if districts is not None:
        layer = inputs.layer("districts", districts, crs)
        shapes, district_column = named_shapes(layer, district_column)
        areas = assign(sites.xy, shapes, layer.name)

    _log.info("Snapping endpoints to %s candidates", f"{len(sites.ids):,}")
    demand = count_endpoints(trips, _target(crs, sites, lengths, backend), options)
    provenance = {
        "version": clipper_gpu.release.VERSION,
        "settings": {name: length / 1000 for name, length in lengths._asdict().items()},
        "backend": backend,
        "place": place,
        "files": inputs.files,
        "candidates": sites.notes,
        "districts": areas and {"column": district_column, **areas.notes},
        "endpoints_used": demand.used,
        "endpoints_rejected": dict(demand.rejected),
        "trips": demand.notes,
    }
    return _city(crs, sites, demand, lengths, areas, proposal_groups, provenance)


class _Lengths(NamedTuple):
    """In millimetres."""

    grid: int
    radius: int
    snap: int


def _lengths(grid: float, radius: float, snap: float | None) -> _Lengths:
    def checked(metres: Any, name: str, least: float, most: float) -> int:
        if not least <= amount(metres, f"{name} (in metres)") <= most:
            raise ClipperError(f"{name} must be from {least:g} to {most:,} metres, not {metres:g}.")
        return round(1000 * float(metres))

    step = checked(grid, "--grid", 1, 1_000)
    reach = max(50_000, 2 * step) if snap is None else checked(snap, "--snap", 0.001, 5_000)
    return _Lengths(step, checked(radius, "--radius", 0.001, 5_000), reach)


def _trip_options(trips: Any, given: dict[str, Any]) -> TripOptions:
    known = [item.name for item in fields(TripOptions)]
    for name in given.keys() - set(known):
        ours = prepare.__kwdefaults__ or {}
        raise ClipperError(f"prepare has no option {name!r}.{suggestion(name, [*known, *ours])}")
    if trips is None:
        raise ClipperError("There are no trips. Give at least one file with --trips.")
    return TripOptions(**given)


def _needs(flag: str, source: object, **dependants: object) -> None:
    for name, value in dependants.items():
        if value and source is None:
            raise ClipperError(f"--{name.replace('_', '-')} has no use without {flag}. Add that.")


def _target(crs: str, sites: Candidates, lengths: _Lengths, backend: str) -> Target:
    xy = sites.network.xy[: sites.stands]
    left, bottom, right, top = (np.concatenate([xy.min(0), xy.max(0)]) / 1000).tolist()
    snap = snapper(xy, lengths.snap, backend)
    return Target(crs, (left, bottom, right, top), snap, len(xy), lengths.grid / 1000)


def _city(
    crs: str,
    sites: Candidates,
    demand: Demand,
    lengths: _Lengths,
    areas: Districts | None,
    proposing: str | None,
    provenance: dict[str, Any],
) -> Instance:
    count, streets = len(sites.ids), sites.network.adjacency()
    radius, near_limit = lengths.radius, min(_NEAR, _NEAR_STEPS * lengths.grid)
    nodes = np.flatnonzero(demand.weights > 0).astype(np.int32)
    units, scale = scale_weights(demand.weights[nodes])
    _log.info("Walking from %s demand points", f"{len(nodes):,}")
    covered = incidence(streets, count, nodes, radius)
    stands = nodes if sites.stands > count else None
    homes = (
        nodes if stands is None else nearest_in_district(sites.network.xy[nodes], sites.xy, areas)
    )
    districts = Partition(areas.names, areas.codes) if areas else None
    if districts and proposing != "kmeans":
        proposers = districts
    else:
        proposers = Partition.from_labels(kmeans_groups(sites.xy), count)
    outlines = Outlines(*areas.outlines()) if areas else None
    return Instance(
        incidence=covered,
        units=units,
        scale=scale,
        ids=sites.ids,
        groups=districts or proposers,
        proposal_groups=ProposalGroups.from_partition(proposers),
        near=near_pairs(streets, count, near_limit),
        near_limit=near_limit,
        conflicts=sites.conflicts,
        geography=Geography(
            crs, sites.xy, sites.lonlat, homes, radius, districts, sites.network, outlines, stands
        ),
        provenance=provenance,
    )
