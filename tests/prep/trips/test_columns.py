"""Coordinates are found by their names, and doubt is refused."""

import logging

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from clipper_gpu.prep.trips.locate import Target
from tests.prep.trips.lattice import (
    BOTH,
    COORDINATES,
    CRS,
    ENDS,
    HERE,
    LAT,
    LON,
    STARTS,
    XY,
    at,
    count,
    heard,
    refusal,
    trips,
    weights,
)

UNSEEN = [
    "Start Latitude|Start Longitude|End Latitude|End Longitude",
    "STARTLAT|STARTLNG|ENDLAT|ENDLNG",
    "originLat|originLng|destinationLat|destinationLng",
    "lat_from|long_from|lat_to|long_to",
    "rental_lat|rental_lon|return_lat|return_lon",
    "Rental place latitude|Rental place longitude|Return place latitude|Return place longitude",
    "rental_start_lat|rental_start_lon|rental_end_lat|rental_end_lon",
    "pickup_latitude|pickup_longitude|dropoff_latitude|dropoff_longitude",
    "Start Centroid Latitude|Start Centroid Longitude|End Centroid Latitude|End Centroid Longitude",
    "start.lat|start.lon|stop.lat|stop.lon",
    " Latitude (start) | Longitude (start) | Latitude (end) | Longitude (end) ",
    "o_lat|o_lng|d_lat|d_lng",
    "startdocklatitude|startdocklongitude|enddocklatitude|enddocklongitude",
    "Anfangsbreite|Anfangslänge|Endbreite|Endlänge",
    "Anmietung Lat|Anmietung Lon|Rückgabe Lat|Rückgabe Lon",
    "slat|slon|elat|elon",
    "start_y|start_x|end_y|end_x",
    "Start Breitengrad|Start Längengrad|Ziel Breitengrad|Ziel Längengrad",
    "Startbreite|Startlänge|Zielbreite|Ziellänge",
    "AUSLEIHE_BREITE|AUSLEIHE_LAENGE|RUECKGABE_BREITE|RUECKGABE_LAENGE",
    "Breitengrad Ausleihort|Längengrad Ausleihort|Breitengrad Rückgabeort|Längengrad Rückgabeort",
    "Ausgangsbreite|Ausgangslänge|Endbreite|Endlänge",
    "abholung_lat|abholung_lon|rückgabe_lat|rückgabe_lon",
    "von_lat|von_lon|nach_lat|nach_lon",
    "Abfahrtsbreitengrad|Abfahrtslängengrad|Ankunftsbreitengrad|Ankunftslängengrad",
    "Fahrtbeginn Lat|Fahrtbeginn Lon|Fahrtende Lat|Fahrtende Lon",
    "Mietbeginn Breite|Mietbeginn Länge|Mietende Breite|Mietende Länge",
    "Startposition Breite [°N]|Startposition Länge [°E]|Endposition Breite|Endposition Länge",
]
REAL = {
    "citibike_2017_quoted.csv": (
        "start station latitude|start station longitude|end station latitude|end station longitude"
    ),
    "divvy_2021.csv": "start_lat|start_lng|end_lat|end_lng",
    "entur_oslo_snapshot_semicolon.csv": "lat|lon",
    "louisville_dockless_2019.csv": "StartLatitude|StartLongitude|EndLatitude|EndLongitude",
    "nextbike_berlin_2019.csv": "from_lat|from_long|to_lat|to_long",
    "nextbike_dortmund_2019_events_latin1.csv": "p_lat|p_lng",
    "nextbike_giessen_2026.csv": "start_latitude|start_longitude|end_latitude|end_longitude",
}
REAL_HEADERS = [
    "tripduration,starttime,stoptime,start station id,start station name,start station latitude,"
    "start station longitude,end station id,end station name,end station latitude,"
    "end station longitude,bikeid,usertype,birth year,gender",
    "ride_id,rideable_type,started_at,ended_at,start_station_name,start_station_id,"
    "end_station_name,end_station_id,start_lat,start_lng,end_lat,end_lng,member_casual",
    "id,operator,lat,lon,battery,timestamp",
    "TripID,StartDate,StartTime,EndDate,EndTime,TripDuration,TripDistance,StartLatitude,"
    "StartLongitude,EndLatitude,EndLongitude,DayOfWeek,HourNum",
    ",index,trip_id,bike_id,trip_duration,trip_start_time,trip_end_time,from_station,"
    "from_station_id,from_station_mode,from_lat,from_long,to_station,to_station_id,"
    "to_station_mode,to_lat,to_long",
    ",p_spot,p_place_type,datetime,b_number,trip,p_uid,p_bikes,p_lat,b_bike_type,p_name,p_number,"
    "p_lng,p_bike",
    "bike_number,start_latitude,start_longitude,start_time,end_latitude,end_longitude,end_time,"
    "duration,date,distance,segments",
]


def columns_of(demand):
    return demand.notes["files"][0]["columns"]


@pytest.mark.parametrize("header", UNSEEN)
def test_unseen_headers_read_in_any_order(save, header):
    names = dict(zip(COORDINATES, header.split("|"), strict=True))
    frame = trips().assign(long_trip=1, Länge=850.5).rename(columns=names)
    demand = count(save(frame.iloc[:, ::-1]))
    assert demand.weights.tolist() == BOTH
    assert [columns_of(demand)[role] for role in names] == [n.strip() for n in names.values()]


@pytest.mark.parametrize(("header", "used"), [*zip(REAL_HEADERS, REAL.values(), strict=True)])
def test_real_headers_over_rows_of_our_own(save, header, used):
    cells = dict(zip(used.split("|"), trips()[COORDINATES].to_numpy().T, strict=False))
    frame = pd.DataFrame({name: cells.get(name, np.arange(30)) for name in header.split(",")})
    assert weights(save(frame)) == (BOTH if len(cells) == 4 else at(STARTS))


@pytest.mark.may_warn
@pytest.mark.parametrize(("name", "used"), REAL.items())
def test_real_files_read_with_no_options(data, name, used):
    path = data / "trip_layouts" / name
    frame = pd.read_csv(path, sep=";" if "semicolon" in name else ",", encoding="latin-1")
    lat, lon = frame[used.split("|")].dropna().to_numpy().reshape(-1, 2).T
    crs = f"EPSG:{32601 + int(np.median(lon) + 180) // 6}"
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    seen = []

    def snap(points):
        seen.extend(points.tolist())
        return np.zeros(len(points), np.int32)

    target = Target(crs, (x.min(), y.min(), x.max(), y.max()), snap, 1, 10)
    demand = count(path, target=target)
    assert demand.used + sum(demand.rejected.values()) == len(frame) * (used.count("|") + 1) // 2
    assert demand.used == len(lat)
    assert np.allclose(np.sort(seen, axis=0), np.sort(np.c_[x, y], axis=0) * 1000, rtol=0, atol=1)
    by_day = [count(path, target=target, since="2000-01-01", timezone="UTC", hours="0-24").used]
    assert by_day == [demand.used]


def test_the_columns_in_use_are_said(save, caplog):
    with caplog.at_level(logging.INFO):
        count(save(trips()))
    assert "start_lon=start_lon, start_lat=start_lat, end_lon=end_lon" in caplog.text


@pytest.mark.parametrize(
    "spell",
    [
        lambda lon, lat: f"POINT ({lon} {lat})",
        lambda lon, lat: f"POINT\xa0({lon}\xa0{lat})",
        lambda lon, lat: f"point z({lon} {lat} 71)",
        lambda lon, lat: f"SRID=4326;POINT({lon} {lat})",
        lambda lon, lat: shapely.Point(lon, lat).wkb_hex,
        lambda lon, lat: f"({lat}, {lon})",
        lambda lon, lat: f"[{lon}, {lat}]",
    ],
)
def test_whole_points_in_one_column(save, spell):
    ends = {"origin": STARTS, "destination": ENDS}
    frame = pd.DataFrame({k: list(map(spell, LON[rows], LAT[rows])) for k, rows in ends.items()})
    assert weights(save(frame)) == BOTH


def test_a_row_of_data_is_not_taken_for_the_header(save):
    points = [f"POINT ({LON[row]} {LAT[row]})" for row in STARTS]
    frame = pd.DataFrame({"wkt": points, "a": "Breite Straße", "b": "Lange Straße"})
    assert weights(save("Generated on 01.02.2024\n" + frame.to_csv())) == at(STARTS)


def test_a_route_gives_its_two_ends(save):
    route = f"LINESTRING ({LON[3]} {LAT[3]}, {LON[5]} {LAT[5]}, {LON[9]} {LAT[9]})"
    assert weights(save(f'id,wkt\n1,"{route}"\n')) == at(3, 9)


@pytest.mark.parametrize("names", [("x", "y"), ("Rechtswert", "Hochwert"), ("Easting", "Northing")])
def test_projected_numbers_need_their_crs(save, names):
    path = save(pd.DataFrame(XY[STARTS], columns=names))
    assert "--trips-crs" in refusal(path)
    assert weights(path, trips_crs=CRS) == at(STARTS)


def test_web_mercator_is_reprojected(save):
    x, y = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(LON, LAT)
    assert weights(save(pd.DataFrame({"x": x, "y": y})), trips_crs="EPSG:3857") == [1] * len(XY)


def test_a_wrong_crs_is_refused(save):
    path = save(pd.DataFrame(XY, columns=["x", "y"]))
    assert "CRS" in refusal(path, trips_crs="EPSG:25833")
    assert "no known CRS" in refusal(path, trips_crs="EPSG:1")


def test_a_swap_is_refused_by_name_and_its_cure_works(save):
    path = save(trips().rename(columns={"end_lat": "end_lon", "end_lon": "end_lat"}))
    message = refusal(path)
    assert "latitude and longitude are swapped in 'end_lon' and 'end_lat'" in message
    assert weights(path, columns=message.split("'")[-2]) == BOTH


def test_rival_columns_are_listed_with_the_option(save):
    path = save(trips().assign(start_station_lat=LAT[0], start_station_lon=LON[0]))
    assert all(
        word in refusal(path) for word in ("'start_station_lat'", "'start_lat'", "--columns")
    )
    assert weights(path, columns={name: name for name in COORDINATES}) == BOTH


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"a,b\n{HERE}\n", "Its columns are 'a', 'b'"),
        (f"lat,lon,lat,lon\n{HERE},{HERE}\n", "not clear"),
        (f"start_lat,start_lon,end_lat\n{HERE},52.2\n", "'end_lat' but no column to match"),
        (f"lat,lon,end_lat,end_lon\n{HERE},{HERE}\n", "not clear"),
        (f"lat1,lon1,lat2,lon2\n{HERE},{HERE}\n", "not clear"),
        (f"POINT ({LON[0]} {LAT[0]})\n" * 3, "has no header"),
        (f"{HERE}\n{HERE}\n", "no columns of coordinates"),
    ],
)
def test_unclear_layouts_are_refused(save, text, words):
    assert words in refusal(save(text))


def test_named_columns_forgive_case_and_suggest(save):
    path = save(f"Nord Wert,Ost\n{HERE}\n")
    assert weights(path, columns="lat=nordwert,lon=OST") == at(0)
    assert "Did you mean 'Ost'" in refusal(path, columns="lat=nordwert,lon=Osst")
    assert "both lon and lat" in refusal(path, columns="lat=nordwert")


def test_one_end_alone_is_used_with_a_warning(save):
    demand, said = heard(save(trips().drop(columns=["end_lat", "end_lon"])))
    assert demand.weights.tolist() == at(STARTS)
    assert "only the starts" in said


@pytest.mark.parametrize("blank", ["", "NaN", "NULL", "unknown"])
def test_a_column_that_starts_without_numbers_is_still_found(save, blank):
    rows = f"{HERE},{blank},{blank}\n" * 300 + f"{HERE},{HERE}\n"
    demand = count(save(",".join(COORDINATES) + "\n" + rows))
    assert (demand.used, demand.rejected) == (302, {"missing_coordinates": 300})
