"""`prepare` as a function and as a command: its inputs, its limits and real cities."""

import inspect
from dataclasses import fields

import networkx
import numpy as np
import osmium
import pandas
import pyproj
import pytest
import shapely

import clipper_gpu as cg
from clipper_gpu.cli.commands.prepare import command
from clipper_gpu.prep.streets.tags import way_kind
from clipper_gpu.prep.trips.options import TripOptions
from tests.support.street_maps import Map, covered_from, layer, positions, prepare, row_at, walk

DEMAND = [(0, 3), (100, -4), (100, 2), (990, 0), (500, 60)]


@pytest.fixture
def road(tmp_path):
    return Map().footway((0, 0), (1000, 0)).write(tmp_path / "road.osm")


@pytest.fixture
def trips(tmp_path):
    positions(*DEMAND).to_csv(tmp_path / "trips.csv", index=False)
    return tmp_path / "trips.csv"


def test_files_and_frames_in_any_order_give_one_city(road, trips):
    frame = positions(*DEMAND)
    sources = [trips, str(trips), frame[::-1], [frame[:2], frame[2:]], layer(*DEMAND).to_crs(3857)]
    cities = [cg.prepare(road, source) for source in sources]
    assert len({city.checksum for city in cities}) == 1
    assert sorted(cities[0].weights) == [1, 1, 2]


def test_a_site_covers_demand_at_exactly_the_radius(road):
    metres = walk(prepare(road, (0, 0)), (0, 0), (200, 0))
    assert covered_from(prepare(road, (0, 0), radius=metres), (200, 0)) == {(0, 0)}
    assert covered_from(prepare(road, (0, 0), radius=metres - 0.001), (200, 0)) == set()


@pytest.mark.parametrize(("grid", "spacing"), [(10, 295), (1, 40.5)])
def test_a_spacing_beyond_what_is_stored_is_computed(road, tmp_path, grid, spacing):
    demand = [(x, 0) for x in range(0, 1001, 10)]
    cg.save(prepare(road, *demand, radius=5, grid=grid), tmp_path / "road.city")
    city = cg.load(tmp_path / "road.city")
    assert city.near_limit < 1000 * spacing
    plan = cg.solve(city, cg.Scenario(budget=99, spacing=spacing), backend="numpy")
    gaps = np.diff(np.sort(city.geography.xy[plan.sites, 0])) / 1000
    assert spacing - 0.01 <= gaps.min() < spacing + 10


def test_an_id_is_the_geohash_of_its_place():
    line = shapely.LineString([(10.40744, 57.64911), (10.408, 57.64911)])
    start = pandas.DataFrame({"lon": [10.40744], "lat": [57.64911]})
    assert cg.prepare(line, start, candidates=start).ids.tolist() == ["c-u4pruydqqv"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": 0.5}, "--grid must be from 1 to 1,000"),
        ({"grid": float("nan")}, "--grid"),
        ({"weight": [1, 2]}, "name of a column"),
        ({"radius": 0}, "--radius must be from"),
        ({"radius": 5001}, "--radius must be from"),
        ({"radius": "200"}, "--radius"),
        ({"snap": 1e9}, "--snap must be from"),
        ({"raduis": 9}, "Did you mean 'radius'"),
        ({"streets": None}, "either as --streets"),
        ({"streets": "none.osm.pbf"}, "does not exist"),
        ({"trips": None}, "There are no trips"),
        ({"id_column": "id"}, "no use without --candidates"),
        ({"proposal_groups": "districts"}, "no use without --districts"),
        ({"proposal_groups": "k-means"}, "Did you mean 'kmeans'"),
    ],
)
def test_bad_options_are_refused(road, trips, options, message):
    with pytest.raises(cg.ClipperError, match=message):
        cg.prepare(**{"streets": road, "trips": trips} | options)


def test_too_many_candidates_are_refused_before_any_is_placed(tmp_path):
    town = Map()
    for y in range(0, 6000, 100):
        town.footway((0, y), (100_000, y))
    with pytest.raises(cg.ClipperError, match=r"6,000 km of ways.* limit is 5,000,000"):
        prepare(town.write(tmp_path / "vast.osm"), (0, 0), grid=1)


def test_the_command_accounts_for_every_endpoint(clipper, road, trips, tmp_path):
    arguments = ["prepare", "--streets", road, "--trips", trips, "-o", tmp_path / "road.city"]
    summary = clipper(*arguments, "--json").json
    assert (summary["candidates"], summary["demand_points"]) == (101, 3)
    assert (summary["endpoints_used"], summary["endpoints_rejected"]) == (4, {"too_far": 1})
    assert summary["checksum"] == cg.load(tmp_path / "road.city").checksum
    assert "Endpoints used      5" in clipper(*arguments, "--snap", 70).out
    assert row_at(cg.load(tmp_path / "road.city"), (500, 0)) in (
        cg.load(tmp_path / "road.city").geography.demand_rows
    )


@pytest.mark.parametrize("output", ["trips.city", "trips.csv", "."])
def test_the_command_replaces_nothing_but_a_city(clipper, road, trips, tmp_path, output):
    content, odd = trips.read_bytes(), tmp_path / "trips.city"
    odd.write_bytes(content)
    assert clipper("prepare", "--streets", road, "--trips", odd, "-o", tmp_path / output).code == 2
    assert odd.read_bytes() == trips.read_bytes() == content


def test_the_command_has_a_flag_for_every_option():
    options = {*cg.prepare.__kwdefaults__, *(item.name for item in fields(TripOptions))}
    assert options - set(inspect.signature(command).parameters) == {"downloads"}


def raw_graph(path, crs):
    """The walkable ways of a file, with nothing of ours but the choice of ways."""
    graph, project = networkx.Graph(), pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    ways = osmium.FileProcessor(path).with_locations()
    at, edges = {}, []
    for way in ways.with_filter(osmium.filter.KeyFilter("highway")):
        if way.is_way() and way_kind(dict(way.tags)) is not None:
            nodes = [(node.ref, node.location) for node in way.nodes]
            at |= {ref: (place.lon, place.lat) for ref, place in nodes if place.valid()}
            edges += networkx.utils.pairwise(ref for ref, _ in nodes)
    at = dict(zip(at, np.transpose(project.transform(*np.transpose([*at.values()]))), strict=True))
    graph.add_edges_from(edge for edge in edges if edge[0] in at and edge[1] in at)
    return graph, at


def test_walks_in_oslo_agree_with_networkx(data):
    streets = data / "oslo" / "oslo_east_2019.osm.pbf"
    city = cg.prepare(streets, data / "oslo" / "scooter_snapshots_2020-09-25.csv.gz")
    told = city.provenance
    assert told["endpoints_used"] + sum(told["endpoints_rejected"].values()) == 77_842
    assert 1750 <= min(sizes := np.bincount(city.groups.codes)) <= max(sizes) <= 2750

    graph, at = raw_graph(streets, city.geography.crs)
    edges, xy = list(graph.edges), city.geography.xy / 1000
    tree = shapely.STRtree(shapely.linestrings([[at[u], at[v]] for u, v in edges]))
    rows, hits = tree.query(shapely.points(xy), "dwithin", distance=0.003)
    # Off every edge lies a candidate in a car park. On several, it may belong to any of them.
    plain = np.bincount(rows, minlength=len(xy)) == 1
    at |= {-1 - row: point for row, point in enumerate(xy)}
    on_edge = {}
    for row, hit in zip(rows[plain[rows]].tolist(), hits[plain[rows]].tolist(), strict=True):
        on_edge.setdefault(edges[hit], []).append(-1 - row)
    for (u, v), nodes in on_edge.items():
        networkx.add_path(graph, [u, *sorted(nodes, key=lambda n: np.hypot(*at[n] - at[u])), v])

    compared, demand = 0, city.geography.demand_rows
    for row in np.random.default_rng(0).choice(demand[plain[demand]], 60).tolist():
        reach = networkx.single_source_dijkstra_path_length(
            graph, -1 - row, 201, lambda u, v, _: np.hypot(*at[u] - at[v])
        )
        theirs = np.full(len(xy), 201.0)
        theirs[[-1 - n for n in reach if n < 0]] = [reach[n] for n in reach if n < 0]
        pairs, millimetres = city.geography.walks([row], 201_000)
        ours = np.full(len(xy), 201.0)
        ours[pairs.indices] = millimetres / 1000
        assert np.abs(ours - theirs)[plain].max() < 0.05
        assert np.array_equal(city.incidence.row(row), np.flatnonzero(ours[demand] <= 200))
        stored = city.near.pairs.row(row).tolist()
        assert sorted([row, *stored]) == np.flatnonzero(ours <= 60).tolist()
        compared += np.count_nonzero(plain[pairs.indices])
    assert compared > 5000


@pytest.mark.may_warn
def test_columbus_at_25_metres(data):
    folder = data / "columbus"
    with pytest.warns(cg.ClipperWarning, match="Few sidewalks"):
        city = cg.prepare(
            folder / "columbus_2016.osm.pbf",
            folder / "vehicle_snapshots_2026.csv.gz",
            grid=25,
            districts=folder / "districts.geojson",
        )
    assert "Downtown" in city.groups.labels
    assert city.provenance["endpoints_used"] > 100_000
    plan = cg.solve(city, cg.Scenario(budget=300, spacing=100), backend="numpy")
    assert (plan.stop, plan.coverage > 50) == ("budget", True)
