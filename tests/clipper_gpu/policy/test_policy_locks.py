"""Existing stations become locks, and each move or miss is reported."""

import numpy as np
import pytest
import shapely
from scipy import sparse

from clipper_gpu import ClipperError, ClipperWarning, Instance, solve
from clipper_gpu.policy.policy import resolve_policy
from tests.support.towns import at, block, collection, feature, grid_town, ring, save, zones_file

TOWN = grid_town()


def lock_of(**entry):
    return resolve_policy({"budget": 9, "lock": [entry]}, TOWN).locks[0]


def moves(lock):
    return [(match.id, round(match.metres)) for match in lock.matches]


@pytest.mark.may_warn
def test_points_move_to_the_nearest_candidate_or_miss(tmp_path):
    spots = {"Quay": at(2.1, 3), "Pier": at(-0.8, 0), "Mill": at(7, 7.3), "Berlin": (13.4, 52.5)}
    stations = (feature(shapely.Point(spot), name=name) for name, spot in spots.items())
    path = save(tmp_path / "s.geojson", collection(*stations))
    with pytest.warns(ClipperWarning, match=r"2 of its 4 .*\(Pier\), 80 m.*\(Berlin\), far away"):
        lock = lock_of(file=path)
    assert moves(lock) == [("x2y3", 10), ("x7y7", 30)]
    assert [miss["name"] for miss in lock.source["misses"]] == [
        "feature 2 (Pier)",
        "feature 4 (Berlin)",
    ]
    assert moves(lock_of(file=path, within=20)) == [("x2y3", 10)]
    assert ("x0y0", 80) in moves(lock_of(file=path, within=100))
    assert moves(lock_of(file=path, where={"name": "Mill"})) == [("x7y7", 30)]


def test_a_polygon_locks_its_most_central_candidate_or_the_nearest(tmp_path):
    beside = shapely.Polygon([at(8.2, 7.9), at(8.3, 7.9), at(8.3, 8.1), at(8.2, 8.1)])
    with pytest.warns(ClipperWarning, match="locks only one site"):
        lock = lock_of(file=zones_file(tmp_path / "s.json", block(1, 1, 3, 3), beside))
    assert moves(lock) == [("x2y2", 0), ("x8y8", 20)]


def test_parts_that_lie_apart_are_stations_of_their_own(tmp_path):
    bays = shapely.MultiPolygon([block(1, 1, 1, 1), block(5, 5, 5, 5)])
    with pytest.warns(ClipperWarning, match="each part of 'feature 1'"):
        lock = lock_of(file=zones_file(tmp_path / "s.json", bays))
    assert sorted(moves(lock)) == [("x1y1", 0), ("x5y5", 0)]


def test_two_stations_at_one_candidate_make_one_lock(tmp_path):
    path = zones_file(tmp_path / "s.json", shapely.Point(at(1.1, 1)), shapely.Point(at(0.9, 1)))
    with pytest.warns(ClipperWarning, match="2 stations share 1"):
        assert len(lock_of(file=path).rows) == 1


def test_stations_inline_in_a_table_and_in_gbfs(tmp_path):
    lon, lat = at(4, 6)
    (tmp_path / "s.csv").write_text(f"name,lat,lon\nA,{lat},{lon}", encoding="utf-8")
    station = {"station_id": "1", "name": [{"text": "A", "language": "en"}], "lat": lat, "lon": lon}
    feed = save(tmp_path / "station_information.json", {"data": {"stations": [station]}})
    for entry in (
        {"point": [lon, lat]},
        {"point": [597_400, 6_643_600], "crs": 32632},
        {"polygon": ring(4, 6, 4, 6)},
        {"file": tmp_path / "s.csv"},
        {"file": feed},
    ):
        assert moves(lock_of(**entry)) == [("x4y6", 0)]


def test_an_entry_that_locks_nothing_is_refused():
    with pytest.raises(ClipperError, match=r"nearest is 200 m away.*within"):
        lock_of(point=at(-2, 0))
    with pytest.raises(ClipperError, match="swapped"):
        lock_of(point=at(2, 2)[::-1])


def test_a_lock_overrides_an_exclusion():
    document = {
        "budget": 1,
        "exclude": [{"polygon": ring(4, 4, 6, 6)}],
        "lock": [{"point": at(5, 5)}],
    }
    plan = solve(TOWN, resolve_policy(document, TOWN).scenario, backend="numpy")
    assert TOWN.ids[plan.sites].tolist() == ["x5y5"]


def test_exempt_locks_may_stand_close_but_new_sites_may_not():
    metres = sparse.csr_array([[0, 10, 0, 0], [10, 0, 10, 0], [0, 10, 0, 0], [0, 0, 0, 0]])
    city = Instance.from_arrays(np.eye(4), [1, 1, 9, 1], distances=metres)
    document = {"budget": 3, "spacing": 25, "lock": [{"ids": [0, 1]}]}
    with pytest.raises(ClipperError, match="exempt_locks"):
        solve(city, resolve_policy(document, city).scenario, backend="numpy")
    exempt = resolve_policy(document | {"exempt_locks": True}, city).scenario
    assert list(solve(city, exempt, backend="numpy").sites) == [0, 1, 3]
