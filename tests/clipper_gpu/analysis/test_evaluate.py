"""Evaluations against sums over a dense table of walks."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import clipper_gpu as cg
from clipper_gpu.analysis.evaluate import evaluate
from clipper_gpu.analysis.match_points import match_plan, match_points
from clipper_gpu.kernels.network import Network
from tests.support.cases import city_of
from tests.support.street_town import RADIUS, manhattan, street_town
from tests.support.towns import at, collection, feature, save


@pytest.mark.parametrize("seed", range(5))
def test_every_figure_follows_from_the_walks(seed):
    city = street_town(seed)
    rows = np.sort(np.random.default_rng(seed).choice(121, 9, replace=False))
    table, weights = manhattan()[rows], city.weights
    walk, reach = table.min(axis=0), table <= RADIUS
    covered, west = walk <= RADIUS, np.arange(121) < 55
    result = evaluate(city, rows[::-1])
    assert result.covered == weights[covered].sum() == result.load.sum()
    assert result.catchment[::-1].tolist() == (reach @ weights).tolist()
    assert result.sole[::-1].tolist() == (reach @ (weights * (reach.sum(axis=0) == 1))).tolist()
    loads = np.bincount(table.argmin(axis=0), weights * covered, 9)
    assert result.load[::-1].tolist() == loads.tolist()
    each = np.repeat(walk[covered], weights[covered])
    assert result.walks.mean == pytest.approx(each.mean())
    quantiles = np.quantile(each, [0.5, 0.9], method="inverted_cdf").tolist()
    assert [result.walks.median, result.walks.p90] == quantiles
    for metres, share in result.walks.within:
        assert share == pytest.approx(100 * weights[walk <= metres].sum() / weights.sum())
    first, served = result.groups[0], weights * (west & covered)
    assert (first.group, first.sites, first.covered) == ("Grünau", west[rows].sum(), served.sum())
    assert first.coverage == pytest.approx(100 * served.sum() / weights[west].sum())
    assert first.mean_walk == pytest.approx(np.average(walk, weights=served))


def test_parallel_streets_count_once_and_islands_have_no_path():
    city = street_town()
    ends = np.array([[0, 1], [0, 1], [1, 2]], np.int32)
    network = Network(city.geography.xy, ends, np.array([150_000, 90_000, 0], np.int32))
    walks = evaluate(replace(city, geography=replace(city.geography, network=network)), [0]).walks
    share = 100 * city.weights[:3].sum() / city.weights.sum()
    assert (dict(walks.within)[100], 100 - walks.no_path) == pytest.approx((share, share))


def test_a_city_from_arrays_shares_demand_equally():
    result = evaluate(city_of([{0, 1}, {1}, {2}], [0.5, 3, 1], groups=list("abb")), [0, 1, 1])
    assert (result.covered, result.load.tolist(), result.sole.tolist()) == (3.5, [2, 1.5], [0.5, 0])
    assert result.walks is None
    assert result.groups[1][:4] == ("b", 1, 1.5, None)


def test_no_sites_cover_nothing():
    result = evaluate(street_town(), [])
    assert (result.coverage, result.walks.mean, result.walks.no_path) == (0, None, 100)


@pytest.mark.parametrize("sites", [["x0y0"], [121], [-1], [0.5], 3, "stations.csv", [[1, 2]]])
def test_sites_must_be_rows(sites):
    with pytest.raises(cg.ClipperError, match="row"):
        evaluate(street_town(), sites)


def test_a_plan_is_found_in_another_city_by_place_not_by_name():
    plan = cg.solve(street_town(), cg.Scenario(6))
    assert evaluate(street_town(1), plan).sites.tolist() == plan.sites.tolist()
    moved = match_plan(street_town(1, shift=10, prefix="new-"), plan)
    assert moved.rows.tolist() == plan.sites.tolist()
    assert [match.metres for match in moved.matches] == pytest.approx([200**0.5] * 6, abs=0.02)
    inner = cg.solve(plan.city, cg.Scenario(1, locks=["x5y5"]))
    assert match_plan(street_town(shift=100), inner).matches[0].id == "x4y4"


@pytest.mark.may_warn
def test_points_are_moved_shared_or_missed(tmp_path):
    places = {"A": (1, 1.2), "B": (1, 0.9), "C": (-2, 0), "D": (7, 7)}
    points = [feature(shapely.Point(at(*xy)), name=name) for name, xy in places.items()]
    file, city = save(tmp_path / "stations.geojson", collection(*points)), street_town()
    with pytest.warns(cg.ClipperWarning) as said:
        matching = match_points(city, file)
    assert city.ids[matching.rows].tolist() == ["x1y1", "x7y7"]
    assert [round(match.metres) for match in matching.matches] == [20, 10, 0]
    assert [(miss.name, round(miss.metres)) for miss in matching.misses] == [("feature 3 (C)", 200)]
    assert ["1 of the 4" in str(said[0].message), "share 2" in str(said[1].message)] == [True, True]
    assert len(match_points(city, file, within=250).rows) == 3
    with pytest.raises(cg.ClipperError, match="nearest is 200 m away"):
        match_points(city, file, where={"name": "C"})


@pytest.mark.parametrize("text", ["id\n2\n0\n", "Sites\r\n\r\nname; ID\r\na;2\r\n;\r\nb; 0"])
def test_a_city_from_arrays_takes_a_file_of_ids(tmp_path, text):
    (tmp_path / "sites.csv").write_bytes(text.encode("utf-16"))
    assert match_points(city_of([{0}, {1}, {2}]), tmp_path / "sites.csv").rows.tolist() == [2, 0]
