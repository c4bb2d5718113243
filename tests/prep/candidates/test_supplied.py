"""Candidates that the user brings, and a boundary."""

import pytest
import shapely

import clipper_gpu as cg
from tests.support.street_maps import (
    Map,
    blocks,
    covered_from,
    layer,
    places,
    positions,
    prepare,
    walk,
)

POINTS = [(0, 10), (150, -20), (1000, 0)]


@pytest.fixture
def road(tmp_path):
    return Map().footway((0, 0), (1000, 0)).write(tmp_path / "road.osm")


def test_the_walk_includes_the_links_to_the_street(road):
    city = prepare(road, *POINTS, candidates=layer(*POINTS))
    assert walk(city, *POINTS[:2]) == pytest.approx(180, abs=0.05)
    assert covered_from(city, POINTS[0]) == set(POINTS[:2])


def test_ids_of_a_table_stay_as_written(road, tmp_path):
    positions(*POINTS).assign(ID=["007", "7", "NA"]).to_csv(tmp_path / "own.csv", index=False)
    city = prepare(road, *POINTS, candidates=tmp_path / "own.csv")
    assert places(city)[city.rows_of(["007", "7", "NA"]), 0] == pytest.approx(
        [0, 150, 1000], abs=0.05
    )


def test_a_conflict_class_holds_in_every_plan_and_is_stored(road, tmp_path):
    own = layer(*POINTS, code=[1, 2, 3], kerb=["a", None, "a"])
    options = {"candidates": own, "id_column": "code", "conflict_column": "kerb", "radius": 50}
    cg.save(prepare(road, *POINTS, POINTS[2], **options), tmp_path / "own.city")
    plan = cg.solve(cg.load(tmp_path / "own.city"), cg.Scenario(budget=3), backend="numpy")
    assert plan.ids.tolist() == [3, 2]


@pytest.mark.parametrize("columns", [{}, {"id": list("abcd")}, {"conflict_class": list("xyxy")}])
def test_the_order_of_candidates_changes_nothing_even_at_one_place(road, columns):
    own = layer(*POINTS, POINTS[0], **columns)
    one, other = (prepare(road, *POINTS, candidates=rows) for rows in (own, own[::-1]))
    assert one.checksum == other.checksum
    assert len(set(one.ids.tolist())) == 4


def test_a_polygon_is_one_candidate_and_a_far_one_is_named(road):
    own = layer(shapely.box(90, 5, 110, 15), (500, 300), id=["bay", "field"])
    with pytest.warns(cg.ClipperWarning, match="more than 100 m .*'field'"):
        assert prepare(road, (100, 0), candidates=own).ids.tolist() == ["bay"]


def test_demand_between_sparse_candidates_counts_where_it_stands(road, tmp_path):
    demand = [(180, 0), (180, 0), (220, 0), (500, 0)]
    cg.save(prepare(road, *demand, candidates=layer((0, 0), (1000, 0))), tmp_path / "own.city")
    city = cg.load(tmp_path / "own.city")
    plan = cg.solve(city, cg.Scenario(2), backend="numpy")
    assert (plan.covered, plan.coverage, city.provenance["endpoints_used"]) == (2, 50, 4)
    ((east, _),) = covered_from(city, (0, 0))
    assert east == pytest.approx(180, abs=5)


def test_demand_counts_in_its_own_district_though_another_has_a_nearer_candidate(road):
    halves = layer(shapely.box(-9, -9, 100, 9), shapely.box(100, -9, 1009, 9), name=["w", "e"])
    city = prepare(road, (150, 0), candidates=layer((0, 0), (1000, 0)), districts=halves)
    (home,) = city.groups.codes[city.geography.demand_rows]
    assert city.groups.labels[home] == "e"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": layer(*POINTS, id=list("aab"))}, "repeats the id 'a'"),
        ({"candidates": layer(*POINTS, id=["a", None, "b"])}, "feature 2 has no id"),
        ({"candidates": layer(*POINTS, code=[1, 2, 3]), "id_column": "cod"}, "mean 'code'"),
        ({"candidates": layer((0, 500))}, "No candidate .* within 100 m"),
        (
            {"candidates": layer(*POINTS), "boundary": layer(shapely.box(400, -9, 500, 9))},
            "inside the boundary",
        ),
        ({"boundary": layer(shapely.box(0, 9000, 9, 9009))}, "boundary lies away"),
        ({"boundary": layer(shapely.box(0, 90, 9, 99))}, "no place .* inside the boundary"),
        ({"boundary": layer((0, 0))}, "holds no polygon"),
    ],
)
def test_refusals(road, options, message):
    with pytest.raises(cg.ClipperError, match=message):
        prepare(road, (0, 0), **options)


def test_a_boundary_holds_the_candidates_but_not_the_walks(tmp_path):
    streets = blocks().write(tmp_path / "town.osm")
    city = prepare(streets, (0, 50), boundary=layer(shapely.box(-5, 25, 105, 75)))
    assert len(city.ids) == 10
    assert walk(city, (0, 50), (100, 50)) == pytest.approx(200, abs=0.05)
    assert set(city.ids) < set(prepare(streets, (0, 50)).ids)
