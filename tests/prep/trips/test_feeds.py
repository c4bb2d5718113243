"""MDS trips, GBFS vehicles and other JSON."""

import json

import pandas as pd
import pytest

from clipper_gpu.prep.trips.formats import feeds
from tests.prep.trips.lattice import (
    BOTH,
    ENDS,
    LAT,
    LON,
    STARTS,
    at,
    count,
    refusal,
    trips,
    weights,
)

NOON = 1_704_110_400
"""Monday, 1 January 2024, 12:00 UTC."""


def point(row, **properties):
    geometry = {"type": "Point", "coordinates": [LON[row], LAT[row]]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def place(row):
    return {"lat": LAT[row], "lng": LON[row]}


def mds_trips(version):
    found = []
    for number, (start, end) in enumerate(zip(STARTS, ENDS, strict=True)):
        began = (NOON + 3600 * number) * 1000
        trip = {"provider_id": "p", "device_id": "d", "trip_id": f"t{number}", "accuracy": 5}
        trip |= {"start_time": began, "end_time": began + 60_000, "publication_time": began + 10**9}
        if version == "2.0.0":
            trip |= {"start_location": place(start), "end_location": place(end), "duration": 60}
        else:
            out_of_order = [(0, 30_000), (end, 60_000), (start, 0), (1, 9_000)]
            features = [point(row, timestamp=began + after) for row, after in out_of_order]
            trip["route"] = {"type": "FeatureCollection", "features": features}
        found.append(trip)
    return found


def mds(version):
    listed = {"trips": mds_trips(version)}
    return {"version": version, **(listed if version == "2.0.0" else {"data": listed})}


@pytest.mark.parametrize("version", ["1.2.0", "2.0.0"])
def test_mds_endpoints_by_timestamp_with_times_in_milliseconds(save, version):
    path = save(mds(version), "trips.json")
    assert weights(path) == BOTH
    assert weights(path, hours="13-15", until="2024-01-01", timezone="Europe/Berlin") == at(
        STARTS[:2], ENDS[:2]
    )
    assert "--timezone" in refusal(path, hours="13-15")


@pytest.mark.parametrize("version", ["1.2.0", "2.0.0"])
def test_mds_trips_in_a_frame_or_parquet(save, version):
    frame = pd.DataFrame(mds_trips(version))
    assert weights(frame) == weights(save(frame.to_parquet())) == BOTH


@pytest.mark.may_warn
def test_overlapping_mds_pages_count_each_trip_once(save):
    pages = save(mds("1.2.0"), "a.json"), save({"trips": mds_trips("2.0.0")[:5]}, "b.json")
    demand = count(*pages, save({"version": "2.0.0", "trips": []}, "c.json"))
    assert (demand.weights.tolist(), demand.rejected) == (BOTH, {"duplicate_trip": 10})


def test_short_routes_have_missing_ends(save):
    routes = [[], [point(1, timestamp=NOON)], [point(2), point(3)]]
    demand = count(save({"data": {"trips": [{"route": {"features": r}} for r in routes]}}))
    assert (demand.weights.tolist(), demand.rejected) == (at(1, 2, 3), {"missing_coordinates": 3})


@pytest.mark.parametrize(
    ("key", "updated"), [("bikes", NOON), ("vehicles", "2024-01-01T12:00:00Z")]
)
def test_gbfs_vehicles_stand_at_the_time_of_the_feed(save, key, updated):
    flags = {"is_reserved": False, "is_disabled": False, "last_reported": NOON - 10**6}
    vehicles = [{"vehicle_id": "v", "lat": LAT[r], "lon": LON[r], **flags} for r in STARTS]
    docked = {"vehicle_id": "w", "station_id": "s", **flags}
    path = save({"data": {key: [docked, *vehicles]}, "last_updated": updated, "ttl": 0})
    demand = count(path, hours="13", weekdays="mon", timezone="Europe/Berlin")
    assert (demand.weights.tolist(), demand.rejected) == (at(STARTS), {"missing_coordinates": 1})


def test_gbfs_stations_are_not_demand(save):
    path = save({"data": {"stations": [{"station_id": "s", "lat": LAT[0], "lon": LON[0]}]}})
    assert "no columns of coordinates" in refusal(path)


def test_features_without_a_point_are_counted(save):
    features = [{"type": "Feature", "properties": None, "geometry": None}, point(4, weight=3)]
    demand = count(save({"type": "FeatureCollection", "features": features}))
    assert (demand.weights.tolist(), demand.rejected) == (at(4, 4, 4), {"missing_coordinates": 1})


@pytest.mark.parametrize("piece", [7, 2**20])
@pytest.mark.parametrize("form", ["list", "lines", "wrapped", "utf-16"])
def test_plain_records_in_pieces_of_any_size(save, monkeypatch, form, piece):
    monkeypatch.setattr(feeds, "PIECE_BYTES", piece)
    text = trips().to_json(orient="records", lines=form == "lines", date_format="iso")
    text = f'{{"count": 123456, "rides": {text}}}' if form == "wrapped" else text
    assert weights(save(text.encode("utf-16" if form == "utf-16" else "utf-8"))) == BOTH


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps(mds("2.0.0"))[:-40], "cut off"),
        ("[" * 200_000, "nested too deeply"),
        ('{"a":' * 200_000, "nested too deeply"),
        (json.dumps([{f"key{n}": 1} for n in range(3000)]), "more than 2,000 fields"),
        ('[{"lat": 1' + "0" * 5000 + "}]", "cannot be read"),
        ('{"error": "unauthorized"}', "'error'"),
    ],
    ids=["cut", "lists", "objects", "fields", "digits", "no trips"],
)
def test_json_past_its_limits(save, text, words):
    assert words in refusal(save(text))


def test_an_endless_value_is_refused(save, monkeypatch):
    monkeypatch.setattr(feeds, "PIECE_BYTES", 100)
    monkeypatch.setattr(feeds, "LARGEST_VALUE", 1000)
    assert "one value is longer" in refusal(save([{"note": "x" * 9000}]))
