"""Streets from OSMnx graphs, GraphML and line layers."""

import gzip

import networkx
import numpy as np
import osmnx
import pytest
import shapely
from shapely import LineString

import clipper_gpu as cg
from tests.support.street_maps import Map, blocks, count_in, layer, lonlat, places, prepare, walk

WEST, EAST = (0, 0), (100, 0)


def graph_of(points, *edges):
    graph = networkx.MultiDiGraph(crs="EPSG:4326")
    for node, (x, y) in enumerate(lonlat(*points)):
        graph.add_node(node, x=x, y=y)
    graph.add_edges_from(edges)
    return graph


@pytest.fixture
def bent(tmp_path):
    town = blocks(2).way((200, 200), (260, 280), (400, 280), highway="residential", oneway="yes")
    return town.write(tmp_path / "town.osm")


@pytest.mark.parametrize("crs", [None, "EPSG:25832", "EPSG:3857"])
def test_a_simplified_graph_gives_the_walks_of_its_file(bent, tmp_path, crs):
    graph = osmnx.graph_from_xml(bent)
    graph = osmnx.project_graph(graph, to_crs=crs) if crs else graph
    saved, packed = tmp_path / "town.graphml", tmp_path / "packed"
    osmnx.save_graphml(graph, saved)
    packed.write_bytes(gzip.compress(saved.read_bytes()))
    edges = osmnx.graph_to_gdfs(graph, nodes=False)
    for streets in (graph, saved, packed, edges):
        city = prepare(streets, WEST)
        assert walk(city, (400, 280), WEST) == pytest.approx(640, rel=0.004)
        assert len(city.ids) == pytest.approx(len(prepare(bent, WEST).ids), abs=1)


@pytest.mark.parametrize("tags", [{"barrier": "fence"}, {"highway": "motorway"}], ids=str)
def test_what_graph_from_xml_lets_through_is_not_walkable(tmp_path, tags):
    town = Map().footway(WEST, EAST).way(EAST, (200, 0), **tags).footway((200, 0), (300, 0))
    graph = osmnx.graph_from_xml(town.write(tmp_path / "town.osm"), simplify=False)
    assert walk(prepare(graph, WEST), WEST, (300, 0)) == np.inf


@pytest.mark.parametrize("lengths", [(100, 150), (150, 100)])
def test_of_parallel_edges_the_shorter_counts(lengths):
    graph = graph_of([WEST, (90, 0)], *((0, 1, {"length": metres}) for metres in lengths))
    assert walk(prepare(graph, WEST), (90, 0), WEST) == pytest.approx(100, abs=0.05)


def test_an_edge_of_no_length_connects():
    graph = graph_of([WEST, EAST, EAST, (200, 0)], (0, 1), (1, 2, {"length": 0}), (2, 3))
    assert walk(prepare(graph, WEST), WEST, (200, 0)) == pytest.approx(200, abs=0.05)


def test_a_merged_edge_is_as_strict_as_its_strictest_part():
    merged = {"highway": "['footway', 'steps']"}
    graph = graph_of([WEST, EAST, (200, 0)], (0, 1, {"highway": "path"}), (1, 2, merged))
    assert places(prepare(graph, WEST))[:, 0].max() == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (networkx.path_graph(3), "a node lacks 'x'"),
        (networkx.MultiDiGraph(), "holds no walkable way"),
        (graph_of([WEST, EAST], (0, 1, {"length": -5})), "has the length -5"),
        (graph_of([WEST, EAST], (0, 1, {"geometry": "LINE"})), "is no street graph"),
    ],
)
def test_a_faulty_graph_is_refused(graph, message):
    with pytest.raises(cg.ClipperError, match=message):
        prepare(graph, WEST)


def test_truncated_graphml_is_refused(tmp_path):
    (tmp_path / "cut.graphml").write_text("<graphml><graph><node", encoding="utf-8")
    with pytest.raises(cg.ClipperError, match="cannot be read as GraphML"):
        prepare(tmp_path / "cut.graphml", WEST)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_lines_in_web_mercator_are_measured_in_true_metres(tmp_path, suffix):
    layer(LineString([WEST, (1000, 0)])).to_crs(3857).to_file(tmp_path / f"lines.{suffix}")
    city = prepare(tmp_path / f"lines.{suffix}", WEST)
    assert walk(city, WEST, (1000, 0)) == pytest.approx(1000, abs=0.05)


def test_lines_without_a_crs_ask_for_one():
    lines = layer(LineString([WEST, EAST])).set_crs(None, allow_override=True)
    with pytest.raises(cg.ClipperError, match="CRS"):
        prepare(lines, WEST)
    assert len(prepare(lines, WEST, layers_crs="EPSG:32632").ids) == 11


@pytest.mark.parametrize(("start", "metres"), [(0, 150), (0.3, 150), (-0.3, 150.6), (5, np.inf)])
def test_a_line_joins_the_one_that_it_nearly_touches(start, metres):
    lines = layer(LineString([WEST, EAST]), LineString([(50, start), (50, 100)]))
    assert walk(prepare(lines, WEST), WEST, (50, 100)) == pytest.approx(metres, abs=0.1)


def test_lines_drawn_without_junctions_meet_where_they_cross():
    lines = [LineString([WEST, EAST]), LineString([(50, -50), (50, 50)])]
    with pytest.warns(cg.ClipperWarning, match="They are joined there"):
        assert walk(prepare(layer(*lines), WEST), WEST, (50, 50)) == pytest.approx(100, abs=0.05)
    city = prepare(layer(*lines, BRIDGE=["T", "F"]), (50, 50))
    assert count_in(city, -1, -1, 45, 1) == 0


def test_among_drawn_junctions_a_bare_crossing_is_a_bridge_and_a_vertex_is_not():
    main = LineString([WEST, (10, 0), (20, 0), (200, 0)])
    spurs = [LineString([(x, 0), (x, 30)]) for x in (10, 20)]
    over, through = LineString([(50, -50), (50, 50)]), LineString([(90, -50), (90, 0), (90, 50)])
    with pytest.warns(cg.ClipperWarning, match="taken as bridges"):
        city = prepare(layer(main, *spurs, over, through), WEST)
    assert walk(city, WEST, (50, 50)) == np.inf
    assert walk(city, WEST, (90, 50)) == pytest.approx(140, abs=0.1)


def test_the_attributes_of_lines_count_as_tags():
    lines = [LineString([(x, 0), (x + 100, 0)]) for x in (0, 100, 200)]
    with pytest.warns(cg.ClipperWarning, match="2 of 3 lines are not walkable"):
        city = prepare(layer(*lines, fclass=["footway", "motorway", None]), WEST)
    assert len(city.ids) == 11


@pytest.mark.may_warn
def test_the_order_and_direction_of_lines_change_nothing():
    ends = np.random.default_rng(0).uniform(0, 300, (12, 2, 2))
    cities = [prepare(layer(*shapely.linestrings(e)), (150, 150)) for e in (ends, ends[::-1, ::-1])]
    assert cities[0].checksum == cities[1].checksum


def test_polygons_are_no_streets():
    with pytest.raises(cg.ClipperError, match="holds no lines"):
        prepare(layer(shapely.box(0, 0, 9, 9)), WEST)
