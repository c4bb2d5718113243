"""The known traps of OpenStreetMap files, each through XML and PBF."""

import random
import warnings

import numpy as np
import pytest

import clipper_gpu as cg
from tests.support.street_maps import (
    Map,
    blocks,
    corners,
    count_in,
    covered_from,
    places,
    prepare,
    row_at,
    walk,
)


@pytest.fixture(params=["osm", "osm.pbf"])
def build(request, tmp_path):
    def call(town, *demand, **options):
        path = town.write(tmp_path / f"town.{request.param}")
        return prepare(path, *(demand or [(0, 0)]), **options)

    return call


def banks(**tags):
    """Two footways, and between them from 100 m to 200 m the way under test."""
    town = Map().footway((0, 0), (100, 0)).footway((200, 0), (300, 0))
    return town.way((100, 0), (200, 0), **tags)


def test_an_island_is_served(build):
    town = Map().footway((0, 0), (900, 0)).footway((0, 500), (50, 500))
    plan = cg.solve(build(town, (400, 0), (20, 500)), cg.Scenario(budget=2), backend="numpy")
    assert (len(plan.sites), plan.coverage) == (2, 100)


def test_unconnected_paths_five_metres_apart_neither_cover_nor_clash(build):
    town = Map().footway((0, -2), (100, -2)).footway((0, 3), (100, 3))
    city = build(town, (50, -2), (50, 3))
    assert covered_from(city, (50, -2)) == {(50, -2)}
    locks = city.ids[[row_at(city, (50, -2)), row_at(city, (50, 3))]].tolist()
    plan = cg.solve(city, cg.Scenario(budget=2, locks=locks, spacing=50), backend="numpy")
    assert plan.coverage == 100


def test_walks_start_and_end_inside_a_long_edge(build):
    city = build(Map().footway((0, 0), (1000, 0)), (650, 0), (750, 0))
    assert covered_from(city, (500, 0)) == {(650, 0)}
    assert len(city.ids) == 101


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": "cycleway", "foot": "designated", "bridge": "yes"},
        {"highway": "steps"},
        {"highway": "footway", "tunnel": "building_passage"},
        {"highway": "residential", "bridge": "viaduct"},
        {"highway": "footway", "footway": "crossing"},
        {"highway": "footway", "indoor": "yes"},
        {"highway": "corridor"},
        {"highway": "service"},
        {"highway": "primary", "sidewalk": "no"},
    ],
    ids=str,
)
def test_a_way_that_is_walkable_but_takes_no_site(build, tags):
    city = build(banks(**tags))
    assert walk(city, (50, 0), (250, 0)) == pytest.approx(200, abs=0.05)
    assert count_in(city, 101, -5, 199, 5) == 0


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": "secondary", "sidewalk": "separate"},
        {"highway": "residential", "oneway": "yes"},
        {"highway": "footway", "bridge": "no", "name": "a, b=c %20 ü\n,highway=motorway"},
        {"highway": "path", "access": "private", "foot": "yes"},
    ],
    ids=str,
)
def test_a_way_that_is_walkable_both_ways_and_takes_sites(build, tags):
    city = build(banks(**tags))
    assert (
        walk(city, (50, 0), (250, 0))
        == walk(city, (250, 0), (50, 0))
        == pytest.approx(200, abs=0.05)
    )
    assert count_in(city, 101, -5, 199, 5) == 9


@pytest.mark.parametrize(
    "tags",
    [
        {"barrier": "fence"},
        {"building": "yes"},
        {"highway": "motorway"},
        {"highway": "construction"},
        {"highway": "trunk", "motorroad": "yes"},
        {"highway": "residential", "foot": "no"},
        {"highway": "footway", "access": "private"},
    ],
    ids=str,
)
def test_a_way_that_is_not_walkable(build, tags):
    city = build(banks(**tags))
    assert walk(city, (50, 0), (250, 0)) == np.inf
    assert count_in(city, 101, -5, 199, 5) == 0


def test_of_parallel_ways_the_shorter_counts(build):
    town = banks(highway="footway").footway((200, 0), (100, 0))
    town.footway((100, 0), (100, 25), (200, 25), (200, 0))
    assert walk(build(town), (100, 0), (200, 0)) == pytest.approx(100, abs=0.05)


def test_an_edge_of_no_length_connects(build):
    twin = (100, 1e-6)  # another node at the same position
    town = Map().footway((0, 0), (100, 0)).footway((100, 0), twin).footway(twin, (200, 0))
    assert walk(build(town), (0, 0), (200, 0)) == pytest.approx(200, abs=0.05)


def test_the_present_parts_of_a_cut_way_are_used(build):
    town = Map().footway((0, 0), (100, 0), (150, 900), (200, 0), (300, 0), (900, 0))
    town.missing = {(150, 900), (900, 0)}
    with pytest.warns(cg.ClipperWarning, match="lacks nodes of 1 ways"):
        city = build(town)
    assert len(city.ids) == 22
    assert walk(city, (100, 0), (200, 0)) == np.inf


def test_a_town_without_sidewalks_gets_candidates_and_is_told(build):
    with pytest.warns(cg.ClipperWarning, match="Few sidewalks are mapped"):
        city = build(Map().way((0, 0), (300, 0), highway="residential"))
    assert len(city.ids) == 31


def test_a_drawn_sidewalk_takes_the_place_of_its_street(build):
    town = Map().way((0, 0), (300, 0), highway="residential")
    town.footway((0, 10), (150, 10), footway="sidewalk").way((0, 0), (0, 10), highway="steps")
    city = build(town)
    assert count_in(city, 0.5, 9, 300, 11) == 15
    assert count_in(city, -1, -1, 155, 1) == 0
    assert count_in(city, 175, -1, 301, 1) == 13


@pytest.mark.parametrize("grid", [10, 50])
@pytest.mark.parametrize(
    ("apart", "joined", "replaced"), [(14.8, True, True), (15.2, True, False), (8, False, False)]
)
def test_only_a_joined_sidewalk_within_15_m_replaces_a_street(build, grid, apart, joined, replaced):
    # On a slant, the grid's spots on the street do not face those on the sidewalk.
    start, stop = (-0.6 * apart, 0.8 * apart), (800 - 0.6 * apart, 600 + 0.8 * apart)
    town = Map().way((0, 0), (800, 600), highway="residential")
    town.footway(start, stop, footway="sidewalk")
    if joined:
        town.way((0, 0), start, highway="steps")
    notes = build(town, grid=grid).provenance["candidates"]
    on_street = notes["on_streets_without_mapped_sidewalk"]
    assert (on_street == 0) if replaced else (on_street > 700 / grid)


def test_a_town_of_sidewalks_alone_has_candidates(build):
    city = build(Map().footway((0, 0), (150, 0), footway="sidewalk"))
    assert count_in(city, -1, -1, 151, 1) == len(city.ids) >= 15


def test_public_parking_takes_candidates_and_private_parking_none(build):
    town = Map().footway((0, 0), (400, 0))
    town.way(*corners(5, 5, 45, 35), amenity="parking")
    town.way(*corners(105, 5, 145, 35), amenity="parking", access="private")
    town.way(*corners(205, 5, 245, 35), amenity="parking", parking="underground")
    city = build(town)
    assert count_in(city, 5, 5, 45, 35) == count_in(city, 0, 5, 400, 35) == 12
    assert 30 <= walk(city, (0, 0), (10, 30)) < 90


def test_a_restricted_area_is_walked_through_and_its_hole_stays_open(build):
    outer = corners(95, -50, 305, 50)
    town = Map().footway((0, 0), (400, 0))
    town.multipolygon(outer[:3], outer[2:], corners(175, -20, 225, 20), landuse="cemetery")
    city = build(town)
    assert count_in(city, 95, -1, 305, 1) == count_in(city, 175, -1, 225, 1) == 5
    assert walk(city, (0, 0), (400, 0)) == pytest.approx(400, abs=0.05)


@pytest.fixture
def town():
    town = blocks().way(*corners(15, 15, 65, 55), amenity="parking")
    return town.multipolygon(corners(150, 150, 250, 250), landuse="military")


def test_format_order_and_numbering_change_nothing(town, tmp_path):
    shuffled = list(town.elements())
    random.Random(0).shuffle(shuffled)
    suffixes = ["osm", "osm.pbf", "osm.gz", "osm.bz2"]
    files = [town.write(tmp_path / f"a.{suffix}") for suffix in suffixes]
    files.append(town.write(tmp_path / "shuffled.osm", shuffled))
    files.append(town.write(tmp_path / "shuffled.osm.pbf", shuffled))
    files.append(town.write(tmp_path / "drafted.osm", town.elements(sign=-1)))
    files.append(town.write(tmp_path / "b.osm.pbf").rename(tmp_path / "Straßen ohne Endung"))
    files.append(tmp_path / "wide.xml")
    files[-1].write_text(files[0].read_text(encoding="utf-8"), encoding="utf-16")
    assert len({prepare(file, (0, 0), (200, 100)).checksum for file in files}) == 1


@pytest.mark.parametrize("mark", ['visible="false"', 'action="delete"'])
def test_a_deleted_way_is_gone(tmp_path, mark):
    town = banks(highway="footway")
    lines = [line.replace('<way id="3"', f'<way id="3" {mark}') for line in town.elements()]
    city = prepare(town.write(tmp_path / "edited.osm", lines), (0, 0))
    assert walk(city, (50, 0), (250, 0)) == np.inf


def test_ids_survive_new_trips_and_streets_elsewhere(town, build):
    before = build(town, (0, 0))
    after = build(town.footway((600, 0), (900, 300)), (300, 300), (100, 50))
    assert len(after.ids) > len(before.ids)
    assert np.array_equal(places(after)[after.rows_of(before.ids.tolist())], places(before))


@pytest.mark.parametrize("grid", [2, 10, 25])
def test_a_slanted_way_gets_about_one_candidate_per_step(build, grid):
    city = build(Map().footway((0, 0), (800, 600)), grid=grid)
    steps = np.diff(np.sort(np.linalg.norm(places(city), axis=1))) / grid
    assert 0.69 < steps.min() <= steps.max() < 2.2
    assert steps.mean() == pytest.approx(1.1, abs=0.2)


@pytest.mark.parametrize(
    ("town", "message"),
    [
        (Map().way((0, 0), (9, 0), barrier="fence"), "holds no walkable way"),
        (Map().way((0, 0), (9, 0), highway="steps"), "no place for a candidate"),
        (Map().footway((0, 0), (0, 600_000)), "span more than 500 km"),
    ],
)
def test_unusable_streets_are_refused(build, town, message):
    with pytest.raises(cg.ClipperError, match=message):
        build(town)


@pytest.mark.parametrize("suffix", ["osm", "osm.pbf", "osm.gz"])
def test_a_truncated_file_is_refused_by_name(town, tmp_path, suffix):
    path = town.write(tmp_path / f"cut.{suffix}")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(cg.ClipperError, match=r"cut\.osm"):
        prepare(path, (0, 0))


@pytest.mark.may_warn
def test_damaged_xml_gives_a_city_or_a_refusal(town, tmp_path):
    path, chance, refused = town.write(tmp_path / "town.osm"), random.Random(1), 0
    text = path.read_text(encoding="utf-8")
    values = [at + 2 for at in range(len(text)) if text.startswith('="', at)]
    for at in chance.sample(values, 40):
        value = chance.choice(["", "0", "-1", "95", "1e9", "nan", "9" * 18, "x y", "179.9"])
        path.write_text(text[:at] + value + text[text.index('"', at) :], encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            try:
                assert len(prepare(path, (0, 0), grid=50).ids)
            except cg.ClipperError:
                refused += 1
    assert 0 < refused < 40
