"""`--place`, against a stand-in for Nominatim and Overpass on the loopback interface."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs

import osmnx
import pytest

import clipper_gpu as cg
from tests.support.street_maps import Map, corners, count_in, lonlat, positions, prepare, walk

PLACE = "Teststadt, Germany"
TOWN = Map().footway((0, 0), (100, 0)).footway((200, 0), (300, 0), (600, 0))
TOWN.way((100, 0), (200, 0), highway="cycleway", foot="designated", bridge="yes")
TOWN.way(*corners(5, 5, 45, 35), amenity="parking")
TOWN.way(*corners(245, -20, 285, 20), landuse="cemetery")


def overpass_answer(streets):
    ways = [
        {"type": "way", "id": number, "nodes": refs, "tags": tags}
        for number, (refs, tags) in enumerate(TOWN.ways, 1)
        if ("highway" in tags) == streets
    ]
    nodes = [
        {"type": "node", "id": number, "lon": lon, "lat": lat}
        for number, (lon, lat) in enumerate(lonlat(*TOWN.nodes).tolist(), 1)
        if any(number in way["nodes"] for way in ways)
    ]
    return {"elements": nodes + ways}


def nominatim_answer(*box):
    outline = {"type": "Polygon", "coordinates": [lonlat(*corners(*box)).tolist()]}
    found = {"boundingbox": ["52", "53", "10", "11"], "lat": "52", "lon": "10", "importance": 1}
    return [found | {"geojson": outline, "display_name": "Teststadt"}]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        slots = "\n\n\n\n2 slots available now.\n"
        self.answer(200, slots if self.path == "/status" else json.dumps(self.server.places))

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        content = overpass_answer('way["highway"]' in form["data"][0]) | self.server.extra
        self.answer(self.server.status, json.dumps(content))

    def answer(self, status, text):
        self.server.asked += 1
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.places = nominatim_answer(-50, -50, 405, 50)
        server.status, server.extra, server.asked = 200, {}, 0
        for name in ("CLIPPER_NOMINATIM_URL", "CLIPPER_OVERPASS_URL"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        # Were those variables ever ignored, no test could reach the real services by default.
        for name in ("nominatim_url", "overpass_url"):
            monkeypatch.setattr(osmnx.settings, name, f"http://127.0.0.1:{server.server_port}/no")
        monkeypatch.setattr(socket, "getaddrinfo", socket.getaddrinfo)  # OSMnx replaces it
        monkeypatch.setattr(osmnx._nominatim, "time", SimpleNamespace(sleep=lambda _: None))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_download_follows_the_rules_of_an_extract(server, tmp_path):
    settings = dict(vars(osmnx.settings))
    city = prepare(None, (0, 0), place=PLACE, downloads=tmp_path)
    assert walk(city, (0, 0), (400, 0)) == pytest.approx(400, rel=0.004)
    assert count_in(city, 5, 5, 45, 35) == 12
    for bridge_cemetery_or_outside in ((101, 199), (245, 285), (405, 600)):
        left, right = bridge_cemetery_or_outside
        assert count_in(city, left, -1, right, 1) == 0
    assert vars(osmnx.settings) == settings


def test_a_download_is_kept_checked_and_used_again(server, clipper, tmp_path):
    positions((0, 0)).to_csv(tmp_path / "trips.csv")
    rest = ["--trips", tmp_path / "trips.csv", "-o", tmp_path / "a.city", "--json"]
    checksum = clipper("prepare", "--place", PLACE, *rest).json["checksum"]
    (kept,), asked = tmp_path.glob("teststadt-germany-*.graphml"), server.asked
    assert clipper("prepare", "--place", PLACE.upper(), *rest).json["checksum"] == checksum
    assert clipper("prepare", "--streets", kept, *rest).json["checksum"] == checksum
    kept.write_bytes(kept.read_bytes().replace(b"footway", b"service"))
    assert "does not match the checksum" in clipper("prepare", "--place", PLACE, *rest).err
    assert server.asked == asked


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"places": []}, "Name a town or district"),
        ({"places": nominatim_answer(0, 0, 90_000, 90_000)}, "limit for a download"),
        ({"status": 429}, "429.* try again"),
        ({"extra": {"remark": "runtime error: Query timed out"}}, "gave up before the end"),
    ],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, fault, message):
    vars(server).update(fault)
    with pytest.raises(cg.ClipperError, match=message):
        prepare(None, (0, 0), place=PLACE, downloads=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_place_and_a_file_exclude_each_other(server):
    with pytest.raises(cg.ClipperError, match="either as --streets"):
        prepare("town.osm", (0, 0), place=PLACE)
    assert server.asked == 0
