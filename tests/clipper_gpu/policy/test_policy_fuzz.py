"""Whatever a policy or a file that it names holds, the outcome is a policy or a `ClipperError`."""

import copy
import io
import json
import os
import random
import zipfile
from contextlib import suppress

import pytest
import shapely

from clipper_gpu import ClipperError
from clipper_gpu.policy.policy import read_policy, resolve_policy
from clipper_gpu.policy.register import (
    change_between,
    read_registration,
    register,
    write_registration,
)
from clipper_gpu.policy.writer import policy_text
from tests.support import towns
from tests.support.towns import at, block, collection, feature, mds_rule, ring, save

pytestmark = pytest.mark.may_warn


TOWN = towns.grid_town()
ROUNDS = int(os.environ.get("CLIPPER_FUZZ_ROUNDS", "60"))
ODD_VALUES = [
    *(None, True, 0, -1, 90, 1e-320, 1e308, 10**400, float("nan"), 253_402_300_799),
    *("", "x", "\0", "\ud800", "0001-01-01T00:00:00+10:00", "9999-12-31", "EPSG:4978", "9" * 5000),
    *([], [[]], [None], [1, 2], [[1, 2]], ["x"], {}, {"x": {}}, [{}], {"type": "Point"}),
    *("Point", "MultiPolygon", "LineString", "GeometryCollection", "EPSG:3857"),
]
ODD_BYTES = [bytes([b]) for b in b"\0\xff\"'\n,;<>[]{}(-. 9"] + [b"", b"e999", b"nan", b"9" * 400]

PARTS = shapely.GeometryCollection([block(4, 4, 5, 5), shapely.LineString(ring(7, 7, 8, 8))])
PLACES = towns.mds_geographies(hub=block(2, 2, 2, 2), area=block(1, 1, 4, 4), park=PARTS)
POLICY = {
    "budget": 5,
    "as_of": "2026-05-17",
    "caps": {"Old Town": 3},
    "conflicts": [["x1y1", "x1y2"]],
    "active_groups": ["Grünau"],
    "exclude": [
        {"file": "z.json", "where": {"kind": ["ban"]}, "buffer": 5, "crs": "EPSG:4326"},
        {"circle": {"lon": 10.74, "lat": 59.92, "radius": 90}, "valid_until": "2026-05-17"},
        {"polygon": ring(1, 1, 2, 2), "name": "Square"},
    ],
    "lock": [{"point": at(1, 1), "within": 20}, {"ids": ["x3y3"]}],
}
DOCUMENTS = {
    "geojson": collection(
        feature(shapely.MultiPolygon([block(1, 1, 2, 2)]), kind="ban", name="A"),
        feature(PARTS, kind="hub"),
        feature(shapely.Point(at(3, 3))),
    )
    | {"crs": {"type": "name", "properties": {"name": "EPSG:4326"}}},
    "gbfs": towns.gbfs_feed(
        towns.gbfs_zone(block(1, 1, 2, 2), False, version=3, vehicles=["a"], start=1, end=2e9),
        towns.gbfs_zone(
            block(2, 2, 8, 8), True, vehicles=["a"], name=[{"text": "A"}], end="2030-01-01T00:00Z"
        ),
        global_rules=[{"ride_end_allowed": False}],
    ),
    "stations": {"data": {"stations": [{"name": "A", "lon": at(1, 1)[0], "lat": at(1, 1)[1]}]}},
    "mds": {
        "updated": 1.8e12,
        "policies": [
            towns.mds_policy(
                mds_rule("hub", vehicle_types=["scooter"]),
                mds_rule("area", "park", maximum=0, days=["sun"], start_time="10:00:00"),
                prev_policies=["o"],
                end_date=1.9e12,
            )
        ],
        **PLACES,
    },
}


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("z.geojson"), text)
    return buffer.getvalue()


TEXTS = {
    "kml": towns.kml(towns.placemark("A", ring(1, 1, 3, 3), ring(2, 2, 2, 2), kind="ban")).encode(),
    "csv": b'name;lat;lon\n"A";59,914;10,737\nB;59,915;10,738\n',
    "wkt": f'id,wkt\n1,"SRID=4326;{shapely.to_wkt(PARTS, 4)}"\n'.encode(),
    "json": json.dumps(feature(block(1, 1, 2, 2))).encode(),
    "zip": zipped(json.dumps(feature(shapely.Point(10.737, 59.914)))),
}


def slots(node):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from slots(node[key])


def with_odd_values(document):
    chance = random.Random(0)
    for _ in range(ROUNDS):
        changed = json.loads(json.dumps(document))
        for _ in range(chance.choice([1, 1, 2])):
            named = [slot for slot in slots(changed) if isinstance(slot[0], dict)]
            node, key = chance.choice(chance.choice([named, list(slots(changed))]) or [({0: 0}, 0)])
            node[key] = copy.deepcopy(chance.choice(ODD_VALUES))
            if chance.random() < 0.15:
                del node[key]
        yield changed


def with_odd_bytes(data):
    chance = random.Random(0)
    for _ in range(ROUNDS):
        changed = bytearray(data)
        for _ in range(chance.choice([1, 1, 3])):
            start = chance.randrange(len(data))
            changed[start : start + chance.choice([0, 1, 1, 5, 50])] = chance.choice(ODD_BYTES)
        yield changed


def use(document, folder="."):
    """Resolve a policy and store it, as a run does."""
    with suppress(ClipperError):
        policy = resolve_policy(document, TOWN, folder)
        sources = [entry.source for entry in (*policy.exclusions, *policy.locks)]
        json.dumps([policy.document, sources], allow_nan=False)
        policy_text(policy.document).encode()


def use_file(path):
    use({"budget": 1, "exclude": [{"file": path}]})
    use({"budget": 1, "as_of": "2026-05-17", "exclude": [{"file": path, "buffer": 5}]})
    use({"budget": 1, "lock": [{"file": path}]})


@pytest.mark.parametrize("kind", DOCUMENTS)
def test_odd_values_in_zone_files(tmp_path, kind):
    path = save(tmp_path / "z", DOCUMENTS[kind])
    assert towns.excluded(TOWN, path, buffer=99)
    for document in with_odd_values(DOCUMENTS[kind]):
        path.write_text(json.dumps(document), encoding="utf-8")
        use_file(path)


@pytest.mark.parametrize("kind", TEXTS)
def test_odd_bytes_in_zone_files(tmp_path, kind):
    (path := tmp_path / "z").write_bytes(TEXTS[kind])
    assert towns.excluded(TOWN, path, buffer=99)
    for data in with_odd_bytes(TEXTS[kind]):
        path.write_bytes(data)
        use_file(path)


def test_odd_policies(tmp_path):
    save(tmp_path / "z.json", DOCUMENTS["geojson"])
    assert resolve_policy(POLICY, TOWN, tmp_path).scenario.forbidden
    for document in with_odd_values(POLICY):
        use(document, tmp_path)
    for data in with_odd_bytes(policy_text(POLICY).encode()):
        (tmp_path / "p.toml").write_bytes(data)
        with suppress(ClipperError):
            read_policy(tmp_path / "p.toml", TOWN)


def test_odd_registrations(tmp_path):
    sound = register(TOWN, towns.zones_file(path := tmp_path / "z.json", block(1, 1, 2, 2)))
    write_registration(sound, TOWN, path)
    for document in with_odd_values(json.loads(path.read_bytes())):
        path.write_text(json.dumps(document), encoding="utf-8")
        with suppress(ClipperError):
            if odd := read_registration(path, TOWN):
                assert (odd.facts, odd.forbidden) == (sound.facts, sound.forbidden)
                assert not any(change_between(sound, odd)[2:])
