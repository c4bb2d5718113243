"""What the page needs of the city. It is sent once, and plans then name candidates by row."""

import base64
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from clipper_gpu.analysis.nearest_site import walk_from
from clipper_gpu.kernels.arrays import Floats, Ints
from clipper_gpu.kernels.network import Network
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.wording import group_noun
from clipper_gpu.prep.layers.layer import LONLAT, Geometries
from clipper_gpu.prep.layers.reproject import move_points
from clipper_gpu.report import palette
from clipper_gpu.report.figures import GENERATED, is_generated
from clipper_gpu.report.maps.borders import cluster_borders, district_borders
from clipper_gpu.report.maps.extent import CREDIT, geography_of


def street_lines(network: Network | None) -> Geometries:
    """Shapely lines, in metres, that hold every edge once.

    They are the runs of a depth-first walk, and then the edges that it left out. `line_merge`
    would give much the same, but takes seconds on a city.
    """
    if network is None or not len(network.ends):
        return np.empty(0, object)
    count, (one, other) = len(network.xy), network.ends.T.astype(np.int64)

    def graph(rows: Ints, columns: Ints) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count + 1, count + 1))

    # One more node leads to every component, so that a single walk reaches them all.
    components = connected_components(graph(one, other), directed=False)[1][:count]
    starts = np.unique(components, return_index=True)[1]
    joined = graph(np.append(one, np.full(len(starts), count)), np.append(other, starts))
    order, parents = depth_first_order(joined, count, directed=False)
    reached = order[1:][parents[order[1:]] != count]
    left_out = (parents[one] != other) & (parents[other] != one)
    tails, heads = np.append(parents[reached], one[left_out]), np.append(reached, other[left_out])

    begins = np.append(True, tails[1:] != heads[:-1])
    taken = np.column_stack([begins, np.ones_like(begins)])
    nodes = np.column_stack([tails, heads])[taken]
    lines = np.repeat(np.cumsum(begins) - 1, taken.sum(axis=1))
    drawn: Geometries = shapely.linestrings(network.xy[nodes] / 1000, indices=lines)
    return drawn


_MERCATOR = "EPSG:3857"
_STRAY = 0.01  # the share of demand on each side that may lie outside the first view
_TOLERANCE = 0.3  # metres: less than a pixel at every useful zoom


def packed(array: ArrayLike, dtype: str) -> str:
    """An array as text from which the page makes a typed array."""
    return base64.b64encode(np.ascontiguousarray(array, dtype).tobytes()).decode("ascii")


def city_map(city: Instance) -> dict[str, Any]:
    """Streets, borders, candidates and demand, in Web Mercator metres from `origin`."""
    geography = geography_of(city)
    places = move_points(geography.lonlat, LONLAT, _MERCATOR)
    origin = places.mean(axis=0).round()

    def on_map(xy: Floats) -> Floats:
        moved: Floats = move_points(xy, geography.crs, _MERCATOR) - origin if len(xy) else xy
        return moved

    def lines(geometry: shapely.Geometry | Geometries) -> dict[str, str]:
        parts = shapely.simplify(shapely.get_parts(geometry), _TOLERANCE, preserve_topology=False)
        ends = np.cumsum(shapely.get_num_coordinates(parts))
        xy = on_map(shapely.get_coordinates(parts))
        return {"xy": packed(xy, "<f4"), "ends": packed(ends, "<u4")}

    demand = on_map(geography.demand_xy / 1000)
    borders = district_borders(city) or cluster_borders(city)
    names = [
        [name, *np.median(places[inside] - origin, axis=0).tolist()]
        for code, name in enumerate(borders.names if borders else ())
        if borders and name and (inside := borders.codes == code).any()
    ]
    return {
        "origin": origin.tolist(),
        "busiest": _busiest(city, demand if city.total_units else places - origin).tolist(),
        "extent": (np.quantile(places, [0, 1], axis=0) - origin).tolist(),
        "candidates": packed(places - origin, "<f4"),
        "demand": {
            "xy": packed(demand, "<f4"),
            "weights": packed(city.weights, "<f4"),
        },
        "streets": lines(street_lines(geography.network)),
        "borders": lines(borders.lines if borders else shapely.MultiLineString()),
        "names": names,
        "noun": group_noun(city),
        "radius": geography.radius / 1000,
        "generated": GENERATED if is_generated(city) else None,
        "credit": CREDIT,
        "marks": {kind: mark._asdict() for kind, mark in palette.MARKS.items()},
    }


def _busiest(city: Instance, places: Floats) -> Floats:
    """Two corners around nearly all demand, where the map opens."""
    if not city.total_units:
        return np.quantile(places, [0, 1], axis=0)
    shares = [_STRAY, 1 - _STRAY]
    return np.quantile(places, shares, axis=0, weights=city.units, method="inverted_cdf")


def catchment(city: Instance, row: int, demand: Ints) -> str:
    """The streets within a candidate's walk and its `demand` points, as pairs of Mercator ends."""
    geography = geography_of(city)
    points = np.vstack([geography.xy[row], geography.demand_xy[demand]])
    ends = np.repeat(points, 2, axis=0)
    nodes, network = walk_from(city, np.array([row]), covered_only=True), geography.network
    if nodes and network:
        inside = (nodes.site[network.ends] >= 0).all(axis=1)
        ends = np.vstack([ends, network.xy[network.ends[inside].ravel()]])
    return packed(move_points(ends / 1000, geography.crs, _MERCATOR), "<f8")


def outline(city: Instance, area: shapely.Geometry) -> list[list[list[list[float]]]]:
    """An exclusion's polygons, each as rings of longitudes and latitudes."""
    crs = geography_of(city).crs
    # A long straight side in the city's CRS is a curve on the map.
    detailed = shapely.segmentize(shapely.simplify(area, _TOLERANCE), 500)
    drawn = shapely.transform(detailed, lambda xy: move_points(xy, crs, LONLAT).round(6))
    return [
        [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(polygon)]
        for polygon in shapely.get_parts(drawn)
    ]


def palette_css() -> str:
    """The colours of the report, as CSS variables."""
    colours = {k: v for k, v in vars(palette).items() if k.isupper() and isinstance(v, str)}
    lines = (f"--{name.lower().replace('_', '-')}: {value};" for name, value in colours.items())
    return f":root {{ {' '.join(lines)} }}"
