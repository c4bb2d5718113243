"""The guards and the command, against servers that the tests start on loopback."""

import json
import re
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection

import pytest
import shapely

from clipper_gpu.workshop.server import routes
from clipper_gpu.workshop.views.city import street_lines


def fetch(port, path, body=None, headers=()):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body, dict(headers))
        response = connection.getresponse()
        response.content = response.read()
        return response


@pytest.fixture
def own(session):
    return {"X-Clipper-Session": session.history.id}


@pytest.mark.parametrize(
    "foreign",
    [
        {"Host": "planner.example"},
        {"Host": "localhost.planner.example:80"},
        {"Host": "planner.example@localhost"},
        {"Origin": "http://planner.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_every_route_refuses_other_hosts_and_origins(server, session, own, foreign):
    revision = session.history.revision
    for route in server.routes.app.routes:
        body = b"{}" if "POST" in route.methods else None
        assert fetch(server.port, route.path, body, own | foreign).status == 403, route.path
    assert session.history.revision == revision


def test_its_own_names_and_a_followed_link_are_served(server, own):
    for host in (f"localhost:{server.port}", f"[::1]:{server.port}"):
        headers = own | {"Host": host, "Origin": f"http://{host}"}
        assert fetch(server.port, "/api/view", b"{}", headers).status == 200
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert fetch(server.port, "/", headers=link).status == 200
    assert fetch(server.port, "/api/city", headers=link).status == 403


def test_bad_requests_get_a_message(server, own):
    assert fetch(server.port, "/api/undo", b"{}").status == 409
    for body in (b"", b"[]", b"\xff", b"[" * 100_000):
        assert fetch(server.port, "/api/edit", body, own).status == 400
    odd = [None, True, -1, 1e300, "\ud800", [], [[]], {}]
    keys = ("edit", "name", "row", "lon", "lat", "files", "section", "options", "known", "date")
    for route in (r.path for r in server.routes.app.routes if "POST" in r.methods):
        for value in odd:
            body = json.dumps(dict.fromkeys(keys, value)).encode()
            assert fetch(server.port, route, body, own).status in (200, 422), (route, value)


def test_no_address_leads_to_a_file(server):
    for path in ("/page/../routes.py", "/page/__init__.py", "/api/archive/..%2Fworkshop.json"):
        assert fetch(server.port, path).status == 404


def test_uploads_are_limited_whether_or_not_they_state_a_length(server, session, own, monkeypatch):
    monkeypatch.setattr(routes, "MOST_BYTES", 100)
    for body in (b"x" * 101, iter([b"x" * 60] * 2)):
        assert fetch(server.port, "/api/upload?name=a.json", body, own).status == 413
    assert not (session.folder.path / "uploads").exists()
    assert fetch(server.port, "/api/upload?name=a.json", b"x" * 100, own).status == 200


@pytest.mark.parametrize("tiles", [False, True])
def test_tiles_are_named_and_allowed_only_on_request(session, serving, tiles):
    with serving(session, tiles=tiles) as server:
        response = fetch(server.port, "/api/city")
    assert bool(json.loads(response.content)["tiles"]) == tiles
    assert ("https:" in response.getheader("content-security-policy")) == tiles


def test_the_lines_hold_every_street_once(town):
    xy, ends, millimetres = network = town.geography.network
    lines, pieces = street_lines(network), xy[ends[millimetres > 0]] / 1000
    assert shapely.length(lines).sum() == pytest.approx(100 * len(pieces))
    assert shapely.union_all(lines).equals(shapely.union_all(shapely.linestrings(pieces)))


def test_a_port_in_use_is_explained(server, clipper, town_file, tmp_path):
    outcome = clipper("serve", town_file, "--port", server.port, "-o", tmp_path / "other")
    assert outcome.code == 2
    assert f"Port {server.port} is in use" in outcome.err
    assert not (tmp_path / "other").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="a test cannot press Ctrl-C there")
def test_the_command_serves_until_ctrl_c(town_file, tmp_path):
    # A shell's background jobs, and so their children, ignore Ctrl-C.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from clipper_gpu.cli.app import main; main()"
    )
    command = [sys.executable, "-c", script, "serve", town_file, "--port", "0", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*command, "-o", tmp_path], **pipes) as process:
        try:
            port = int(re.search(r"http://127.0.0.1:(\d+)/", process.stdout.readline())[1])
            assert b"CLIPPER" in fetch(port, "/").content
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, "Stopped" in out, "Traceback" in err) == (0, True, False)
