"""Districts as accounting groups."""

from collections import Counter

import pytest
import shapely

import clipper_gpu as cg
from tests.support.street_maps import Map, layer, prepare


def strip(left, right):
    return shapely.box(left, -50, right, 50)


HALVES = strip(-5, 495), strip(495, 1005)


@pytest.fixture
def build(tmp_path):
    road = Map().footway((0, 0), (1000, 0)).write(tmp_path / "road.osm")
    demand = [(x, 0) for x in range(0, 1001, 100)]
    return lambda districts, **options: prepare(road, *demand, districts=districts, **options)


def sizes(city):
    return Counter(city.groups.labels[code] for code in city.groups.codes)


def test_caps_go_by_district_name_beside_other_proposal_groups(build):
    city = build(layer(*HALVES, Name=["Wést", "East"]), proposal_groups="kmeans", radius=20)
    assert sizes(city) == {"Wést": 50, "East": 51}
    assert city.proposal_groups.labels == (0,)
    plan = cg.solve(city, cg.Scenario(budget=9, caps={"Wést": 1, "East": 3}), backend="numpy")
    assert Counter(plan.to_geodataframe()["group"]) == {"Wést": 1, "East": 3}


@pytest.mark.parametrize(
    ("columns", "chosen", "names"),
    [
        ({"id": [7, 8], "town": ["x", "x"], "bnavn": ["a", "b"]}, None, ("a", "b")),
        ({"id": [7, 8], "name": ["a", "b"]}, "ID", ("7", "8")),
        ({"town": ["x", "x"]}, None, ("1", "2")),
    ],
)
def test_the_names_are_found_or_chosen(build, columns, chosen, names):
    city = build(layer(*HALVES, **columns), district_column=chosen)
    assert city.groups.labels == city.proposal_groups.labels == names
    assert [label for label, _ in city.geography.district_rings()] == list(names)


@pytest.mark.may_warn
def test_overlaps_gaps_and_the_outside_are_settled_and_reported(build):
    shapes = strip(-5, 295), strip(95, 145), strip(315, 498), shapely.box(0, 900, 9, 909)
    districts = layer(*shapes, name=["wide", "inner", "next", "empty"])
    with pytest.warns(cg.ClipperWarning) as caught:
        city = build(districts)
    assert sizes(city) == {"wide": 26, "inner": 5, "next": 22, "(outside)": 48}
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("48 candidates lie outside", "5 candidates", "'empty'"))
    assert build(districts[::-1]).checksum == city.checksum


def test_namesakes_are_one_district_and_the_crs_does_not_matter(build):
    districts = layer(strip(-5, 95), strip(95, 895), strip(895, 1005), name=["a", "b", "a"])
    assert sizes(build(districts.to_crs(3857))) == {"a": 21, "b": 80}


def test_districts_of_another_place_are_refused(build):
    with pytest.raises(cg.ClipperError, match="No candidate lies in a district"):
        build(layer(shapely.box(0, 9000, 9, 9009)))
