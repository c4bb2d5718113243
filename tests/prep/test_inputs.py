"""Streets, candidates, districts and a boundary together, each as its own source sends it."""

import networkx
import pandas
import pytest
import shapely

import clipper_gpu as cg
from clipper_gpu import ClipperError, ClipperWarning
from tests.support.street_maps import CRS, ORIGIN, layer, lonlat, positions, prepare

ROAD = shapely.LineString([(0, 0), (400, 0)])
HALVES = layer(shapely.box(-9, -9, 200, 9), shapely.box(200, -9, 409, 9), name=["West", "East"])
SITES = pandas.DataFrame([(100, 2), (300, 2)], columns=["x", "y"]) + ORIGIN


@pytest.mark.parametrize(
    "districts",
    [HALVES.to_crs(3857), list(HALVES.to_crs(4326).geometry)],
    ids=["stated", "degrees"],
)
def test_layers_crs_leaves_the_other_layers_alone(districts):
    streets = layer(ROAD).to_crs(4326)
    city = prepare(streets, (0, 0), candidates=SITES, districts=districts, layers_crs=CRS)
    assert sorted(city.groups.codes) == [0, 1]


def test_a_missing_crs_names_the_flag():
    with pytest.raises(ClipperError, match="--layers-crs EPSG"):
        prepare(layer(ROAD), (0, 0), candidates=SITES)


@pytest.mark.may_warn
def test_one_geopackage_serves_each_role_with_the_layer_that_can(tmp_path):
    path = tmp_path / "city.gpkg"
    for name, frame in {"edges": layer(ROAD), "nodes": layer((0, 0)), "wards": HALVES}.items():
        frame.to_file(path, layer=name)
    assert prepare(path, (0, 0), districts=path).groups.labels == ("East", "West")
    with pytest.raises(ClipperError, match=r"'wards'\. Save the right one as a file"):
        prepare(path, (0, 0), candidates=path)


def test_a_workbook_is_read_from_its_only_sheet_with_positions(tmp_path):
    with pandas.ExcelWriter(path := tmp_path / "sites.xlsx") as book:
        pandas.DataFrame({"About": ["Generated"]}).to_excel(book, sheet_name="Notes")
        SITES.to_excel(book, sheet_name="Sites")
    assert len(prepare(layer(ROAD), (0, 0), candidates=path, layers_crs=CRS).ids) == 2


def test_a_candidate_of_several_parts_gets_a_warning():
    with pytest.warns(ClipperWarning, match="several parts, but gives one candidate"):
        prepare(layer(ROAD), (0, 0), candidates=layer(shapely.MultiPoint([(0, 0), (300, 0)])))


def test_trips_may_come_from_a_glob_of_pathlib(tmp_path):
    for x in (0, 300):
        positions((x, 0)).to_csv(tmp_path / f"{x}.csv")
    assert cg.prepare(layer(ROAD), tmp_path.glob("*.csv")).weights.tolist() == [1, 1]


def test_a_boundary_around_the_world_cuts_nothing():
    bounded = prepare(layer(ROAD), (0, 0), boundary=shapely.box(-180, -90, 180, 90))
    assert bounded.checksum == prepare(layer(ROAD), (0, 0)).checksum


@pytest.mark.parametrize("where", ["geometry", "clipper_boundary"])
def test_nested_wkt_in_a_graph_does_not_overflow_the_stack(where):
    graph = networkx.MultiGraph([(0, 1)])
    for node, (x, y) in enumerate(lonlat((0, 0), (100, 0))):
        graph.add_node(node, x=x, y=y)
    holder = graph.edges[0, 1, 0] if where == "geometry" else graph.graph
    holder[where] = "GEOMETRYCOLLECTION(" * 300_000 + "POINT(1 2)" + ")" * 300_000
    with pytest.raises(ClipperError, match="nests"):
        prepare(graph, (0, 0))
