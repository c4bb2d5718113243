"""Which candidates a zone forbids."""

import unicodedata

import numpy as np
import pytest
import shapely

from clipper_gpu import ClipperError, ClipperWarning
from clipper_gpu.policy.policy import ids_inside, resolve_policy
from tests.support.towns import (
    CRS,
    ORIGIN,
    at,
    block,
    collection,
    excluded,
    feature,
    grid_town,
    ids,
    ring,
    save,
    town_at,
    zones_file,
)

TOWN = grid_town()
ALL = ids(0, 0, 10, 10)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "zones.geojson"


def test_both_lobes_of_a_bow_tie_are_excluded(file):
    bow_tie = shapely.Polygon([at(0.5, 3.5), at(9.5, 6.5), at(9.5, 3.5), at(0.5, 6.5)])
    save(file, collection(feature(bow_tie, name="Knot")))
    with pytest.warns(ClipperWarning, match=r"repaired .* feature 1 \(Knot\): Self-intersection"):
        found = excluded(TOWN, file)
    assert {"x1y4", "x1y5", "x9y5", "x9y6"} <= found
    assert not {"x5y4", "x5y6"} & found


@pytest.mark.may_warn
def test_the_overlap_of_two_parts_is_excluded(file):
    zones_file(file, shapely.MultiPolygon([block(1, 1, 4, 4), block(3, 3, 6, 6)]))
    assert excluded(TOWN, file) == ids(1, 1, 4, 4) | ids(3, 3, 6, 6)


@pytest.mark.parametrize("outline", [(-180, -90, 180, 90), (-10, 35, 40, 72), (10, 59, 11, 61)])
def test_the_hole_in_a_huge_polygon_stays_open(file, outline):
    zones_file(file, shapely.Polygon(shapely.box(*outline).exterior, [ring(2, 2, 8, 8)]))
    assert excluded(TOWN, file) == ALL - ids(2, 2, 8, 8)


def test_a_candidate_on_the_boundary_is_excluded(file):
    lon, lat = TOWN.geography.lonlat[TOWN.rows_of(["x5y5"])[0]]
    # The edges are kilometres long, so they bend by far more than a millimetre when projected.
    for south, north in ((lat, lat + 0.0001), (lat - 0.0001, lat)):
        assert "x5y5" in excluded(TOWN, zones_file(file, shapely.box(10, south, 11, north)))
    assert "x5y5" in excluded(TOWN, zones_file(file, shapely.box(lon, lat, 11, 60)))
    assert "x5y5" not in excluded(TOWN, zones_file(file, shapely.box(10, lat + 1e-7, 11, 60)))
    square = shapely.box(*(ORIGIN + 200), *(ORIGIN + 400))
    assert set(ids_inside(TOWN, square, crs=CRS)) == ids(2, 2, 4, 4)


def test_features_without_an_area_are_skipped_and_counted(file):
    empty = {"type": "Polygon", "coordinates": []}
    flat = {"type": "Polygon", "coordinates": [[at(5, 5), at(6, 6)]]}
    zones_file(file, None, empty, flat, shapely.Point(at(9, 9)), block(1, 1, 1, 1))
    with pytest.warns(ClipperWarning) as caught:
        policy = resolve_policy({"budget": 1, "exclude": [{"file": file}]}, TOWN)
    assert any("skipped: 2 (no geometry)" in str(warning.message) for warning in caught)
    assert policy.scenario.forbidden == ("x1y1",)
    assert policy.exclusions[0].source["skipped"] == {
        "no geometry": 2,
        "collapsed to nothing": 1,
        "a point or a line, and no buffer": 1,
    }


@pytest.mark.may_warn
@pytest.mark.parametrize(
    "wkt",
    [
        "GEOMETRYCOLLECTION (POLYGON EMPTY, POLYGON ({}))",
        "GEOMETRYCOLLECTION (POLYGON ((1 2, 1 2, 1 2, 1 2)), MULTIPOLYGON (EMPTY, ({})))",
        "MULTIPOLYGON (EMPTY, ({}))",
        "POLYGON ({}, EMPTY)",
    ],
)
def test_empty_parts_do_not_crash_the_process(wkt):
    outline = block(1, 1, 2, 2).exterior.wkt.removeprefix("LINEARRING ")
    assert set(ids_inside(TOWN, shapely.from_wkt(wkt.format(outline)))) == ids(1, 1, 2, 2)


@pytest.fixture
def mixed(file):
    return save(
        file,
        collection(
            feature(block(1, 1, 1, 1), zone_type="no_parking", level=1, area="Grünau"),
            feature(block(2, 2, 2, 2), zone_type="no_ride", level=2.0, active=True),
            feature(block(3, 3, 3, 3), zone_type="mandatory_parking", level="2"),
        ),
    )


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"zone_type": ["no_parking", "no_ride"]}, {"x1y1", "x2y2"}),
        ({"ZONE_TYPE": "no_ride"}, {"x2y2"}),
        ({"level": 2}, {"x2y2", "x3y3"}),
        ({"level": "2", "active": True}, {"x2y2"}),
        ({"area": unicodedata.normalize("NFD", "Grünau")}, {"x1y1"}),
    ],
)
def test_filters(mixed, where, expected):
    assert excluded(TOWN, mixed, where=where) == expected


def test_a_filter_with_a_typo_does_not_pass_silently(mixed):
    with pytest.raises(ClipperError, match="Did you mean 'zone_type'"):
        excluded(TOWN, mixed, where={"zonetype": "no_ride"})
    with pytest.raises(ClipperError, match="Did you mean 'no_ride'"):
        excluded(TOWN, mixed, where={"zone_type": "no_rid"})
    with pytest.warns(ClipperWarning, match="Did you mean 'no_ride'"):
        excluded(TOWN, mixed, where={"zone_type": ["no_parking", "no_rid"]})
    with pytest.raises(ClipperError, match="meets all of"):
        excluded(TOWN, mixed, where={"level": 1, "active": True})


def test_zones_of_several_kinds_without_a_filter_are_pointed_out(mixed):
    with pytest.warns(ClipperWarning, match=r"all 3 zones count as bans.*where = \{ zone_type"):
        assert len(excluded(TOWN, mixed)) == 3


def test_buffers_widen_areas_lines_and_points(file):
    plus = {"x5y5", "x4y5", "x6y5", "x5y4", "x5y6"}
    assert excluded(TOWN, zones_file(file, block(5, 5, 5, 5)), buffer=59) == {"x5y5"}
    assert excluded(TOWN, file, buffer=61) == plus
    zones_file(file, shapely.LineString([at(2, 2.5), at(6, 2.5)]))
    assert excluded(TOWN, file, buffer=51) == ids(2, 2, 6, 3)
    with pytest.raises(ClipperError, match=r"only points or lines.*buffer"):
        excluded(TOWN, file)


def test_circles_and_inline_polygons():
    lon, lat = at(5, 5)
    assert len(excluded(TOWN, circle={"lon": lon, "lat": lat, "radius": 141})) == 5
    assert excluded(TOWN, circle={"lon": lon, "lat": lat, "radius": 142}) == ids(4, 4, 6, 6)
    assert excluded(TOWN, polygon=ring(1, 1, 2, 3)[:-1]) == ids(1, 1, 2, 3)
    holed = [ring(1, 1, 3, 3), ring(2, 2, 2, 2)]
    assert excluded(TOWN, polygon=holed) == ids(1, 1, 3, 3) - {"x2y2"}
    metres = (ORIGIN + np.array([[-10, -10], [150, -10], [-10, 150]])).tolist()
    assert excluded(TOWN, polygon=metres, crs=CRS) == {"x0y0", "x1y0", "x0y1"}


@pytest.mark.may_warn
@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([block(20, 20, 21, 21)], r"touches no candidate, so it forbids nothing\.$"),
        ([shapely.box(13, 52, 13.2, 52.2)], "touches no candidate.*near longitude 13"),
        ([shapely.Polygon([p[::-1] for p in ring(1, 1, 2, 2)])], "touches no candidate.*swapped"),
        ([], "holds no ban"),
    ],
)
def test_a_file_that_touches_no_candidate_is_reported(file, shapes, message):
    with pytest.warns(ClipperWarning, match=message):
        assert excluded(TOWN, zones_file(file, *shapes)) == set()


def test_random_zones_agree_with_a_test_of_each_point():
    random = np.random.default_rng(1)
    town = town_at(ORIGIN + random.uniform(0, 1000, (300, 2)))
    points = shapely.points(town.geography.lonlat)
    for _ in range(20):
        corners = [at(*xy) for xy in random.uniform(-2, 12, (5, 2))]
        zone = shapely.MultiPoint(corners).convex_hull
        assert list(ids_inside(town, zone)) == np.flatnonzero(zone.intersects(points)).tolist()
