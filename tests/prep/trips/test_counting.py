"""Every endpoint is used or counted under a reason, whatever the order and the batches."""

import tempfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import clipper_gpu as cg
from clipper_gpu.prep.trips import duplicates
from clipper_gpu.prep.trips.formats import columnar, delimited
from tests.prep.trips.lattice import (
    BOTH,
    CRS,
    HERE,
    LAT,
    LON,
    XY,
    at,
    count,
    heard,
    messy,
    refusal,
    trips,
    weights,
)


def test_a_clean_file_earns_no_warning(save):
    demand, said = heard(save(trips()))
    assert (demand.weights.tolist(), demand.used, demand.rejected, said) == (BOTH, 60, {}, "")
    assert demand.weights.dtype == np.int64


@pytest.mark.may_warn
@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("0,0,1", "zero_coordinates"),
        (",,1", "missing_coordinates"),
        (f"{LAT[0]},n/a,1", "missing_coordinates"),
        (f"{LAT[0] - 0.0005},{LON[0]},1", "too_far"),
        ("-33.9,151.2,1", "too_far"),
        (f"{LON[0]},{LAT[0]},1", "swapped_coordinates"),
        ("91,10,1", "out_of_range"),
        ("inf,10,1", "out_of_range"),
        (f"{HERE},-1", "bad_weight"),
        (f"{HERE},inf", "bad_weight"),
        (f"{HERE},", "bad_weight"),
    ],
)
def test_each_fault_has_its_reason(save, row, reason):
    demand = count(save(f"lat,lon,weight\n{HERE},1\n{row}\n"))
    assert (demand.weights.tolist(), demand.rejected) == (at(0), {reason: 1})


@pytest.mark.may_warn
def test_ids_are_text(save):
    frame = trips([0] * 5, [1] * 5).assign(trip_id=["007", "7", "NA", "", ""])
    assert count(save(frame)).used == 10
    assert count(save(pd.concat([frame, frame]))).rejected == {"duplicate_trip": 6}


def test_a_trip_in_two_files_counts_once_and_is_reported(save):
    paths = save(trips()[:20], "a.csv"), save(trips()[15:].to_parquet(), "b.parquet")
    demand, said = heard(*paths)
    assert (demand.weights.tolist(), demand.rejected) == (BOTH, {"duplicate_trip": 10})
    assert "repeat a trip id: 5" in said
    assert "differ" not in said


def test_ids_that_do_not_identify_trips_are_doubted(save):
    path = save(trips().assign(trip_id="1.23E+15"))
    assert "--columns 'trip_id='" in heard(path)[1]
    assert weights(path, columns="trip_id=") == BOTH


@pytest.mark.may_warn
def test_vehicles_operators_and_events_do_not_repeat_trips(save):
    assert weights(save(trips().assign(trip_id=1).rename(columns={"trip_id": "id"}))) == BOTH
    assert count(save(trips([0, 0], [1, 1]).assign(trip_id=1, operator=["a", "b"]))).used == 4
    events = "".join(f"1,2024-01-01 10:{minute},{HERE}\n" for minute in (10, 30, 30))
    assert count(save("trip_id,time,lat,lon\n" + events)).used == 2


@pytest.mark.may_warn
def test_a_bare_id_repeats_a_trip_only_with_its_places_and_times(save):
    frame = trips().rename(columns={"trip_id": "ID"})
    overlapping = save(frame[:20], "a.csv"), save(frame[15:], "b.csv")
    demand = count(*overlapping)
    assert (demand.weights.tolist(), demand.rejected) == (BOTH, {"duplicate_trip": 10})
    assert count(*overlapping, columns="trip_id=").used == 70
    commute = trips([0, 0], [1, 1]).drop(columns="trip_id").assign(id=5)
    assert count(commute).used == count(commute.drop(columns=["start_time", "end_time"])).used == 4


def test_a_copy_of_a_file_counts_once(save):
    frame = trips().drop(columns="trip_id")
    demand, said = heard(save(frame, "a.csv"), save(frame, "a (1).csv"))
    assert (demand.weights.tolist(), demand.rejected) == (BOTH, {"duplicate_file": 60})
    assert "repeats another file" in said


def test_rounded_coordinates_are_used_with_a_warning(save):
    demand, said = heard(save(trips().round({"start_lat": 3, "start_lon": 3})))
    assert demand.used + demand.rejected.get("too_far", 0) == 60
    assert demand.used > 50
    assert "rounded to 3 decimals, about 111 m, which is coarser than the grid of 10 m" in said


def test_weights(save):
    path = save(f"lat,lon,Gewicht,trips\n{HERE},0.1,50000000000\n{HERE},0.2,50000000001\n")
    assert weights(path)[0] == 0.3
    assert weights(path, weight="trips")[0] == 100_000_000_001
    assert weights(path, weight="none")[0] == 2
    assert "--weight 'trips'" in heard(save(f"lat,lon,trips\n{HERE},5\n"))[1]


@pytest.mark.parametrize(
    ("weight", "words"),
    [
        ('"1,234"', "decimals or thousands"),
        ("heavy", "--weight"),
        ("0", "is 0"),
        ("1e30", "add up"),
    ],
)
def test_doubtful_weights_are_refused(save, weight, words):
    assert words in refusal(save(f"lat,lon,weight\n{HERE},{weight}\n"))


@pytest.mark.may_warn
@pytest.mark.parametrize("options", [{}, {"weekdays": "mon-fri", "hours": "6-22"}])
def test_order_batches_and_spilling_change_nothing(save, monkeypatch, tmp_path, options):
    frame = messy()
    whole = count(save(frame), **options)
    assert whole.used + sum(whole.rejected.values()) == 2 * len(frame)
    assert len(whole.rejected) >= 7

    monkeypatch.setattr(delimited, "BLOCK_BYTES", 30_000)
    monkeypatch.setattr(columnar, "BATCH_ROWS", 330)
    monkeypatch.setattr(duplicates, "HELD", 100)
    monkeypatch.setattr(duplicates, "_FILES", 4)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    mixed = frame.sample(frac=1, random_state=1)
    split = [save(mixed[400:], "a.csv"), save(mixed[:400].to_parquet(), "b.parquet")]
    for sources in ([save(mixed)], [mixed], split):
        again = count(*sources, **options)
        assert (again.weights.tolist(), *again[1:3]) == (whole.weights.tolist(), *whole[1:3])
    assert not list(tmp_path.glob("clipper-*"))


def test_no_temporary_space_names_the_cure(save, monkeypatch, tmp_path):
    monkeypatch.setattr(duplicates, "HELD", 10)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert "TMPDIR" in refusal(save(trips()))


def test_a_stored_city_knows_only_counts(save, tmp_path):
    streets = gpd.GeoDataFrame(geometry=shapely.linestrings(XY.reshape(20, 20, 2)), crs=CRS)
    frame = trips().assign(vehicle_id="scooter-4711", trip_id=lambda f: "secret-" + f.trip_id)
    # Other pairs of ends, other times and other ids, but the same counts.
    other = frame.assign(vehicle_id="x", start_time="2031-05-05", trip_id=range(30))
    other[["end_lat", "end_lon"]] = frame[["end_lat", "end_lon"]].to_numpy()[::-1]
    stored = []
    for number, given in enumerate((frame, other)):
        cg.save(cg.prepare(streets, given), path := tmp_path / f"{number}.city")
        stored.append(path.read_bytes())
    assert stored[0] == stored[1]
    city = cg.prepare(streets, save(frame))
    assert not any(word in str(city.provenance) for word in ("secret", "4711", "2024-01"))
