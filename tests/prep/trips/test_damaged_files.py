"""Seeded damage to every format gives counts or a message, never another exception."""

import csv
import gzip
import io
import json
import os
import random
import struct

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_gpu import ClipperError
from clipper_gpu.prep.trips.formats import delimited
from clipper_gpu.prep.trips.formats.feeds import JsonStream
from tests.prep.trips.lattice import HERE, LAT, LON, at, count, trips
from tests.prep.trips.test_containers import routes, zipped
from tests.prep.trips.test_feeds import mds_trips

ROUNDS = int(os.environ.get("CLIPPER_FUZZ_ROUNDS", 10))
FEW = trips()[:4].assign(weight=1.5)
TOKENS = [
    *(bytes([byte]) for byte in b'",;\t\n\r\0\xff{}[]:-.e/\\'),
    *(b"null", b"true", b"[]", b"{}", b"1e999", b"NaN", b"9" * 30, b"\\ud800", b"\xef\xbb\xbf"),
    *(b"lat", b"POINT EMPTY", b"SRID=9;", b"+99:99", b"0000-00-00", b"31/12/99"),
]


def sample(kind, folder):
    text = FEW.to_csv(index=False, date_format="%d.%m.%Y %H:%M" if kind == "csv" else None).encode()
    if kind in ("xlsx", "gpkg"):
        path = folder / f"sample.{kind}"
        FEW.to_excel(path) if kind == "xlsx" else routes(4326)[:4].to_file(path)
        return path.read_bytes()
    return {
        "csv": lambda: text,
        "gzip": lambda: gzip.compress(text, mtime=0),
        "zip": lambda: zipped({"a.csv": text}),
        "wkt": lambda: routes(4326)[:3].to_csv().encode(),
        "geojson": lambda: routes(3857)[:2].to_json(default=str).encode(),
        "mds": lambda: json.dumps({"data": {"trips": mds_trips("1.2.0")[:2]}}).encode(),
        "parquet": FEW.to_parquet,
    }[kind]()


def damaged(content, dice):
    for _ in range(dice.randint(1, 3)):
        at, token = dice.randrange(len(content)), dice.choice(TOKENS)
        content = content[:at] + token + content[at + dice.choice([0, len(token), len(token), 9]) :]
    return content


@pytest.mark.may_warn
@pytest.mark.parametrize(
    "kind", ["csv", "wkt", "geojson", "mds", "gzip", "zip", "parquet", "xlsx", "gpkg"]
)
def test_damage_never_gives_a_traceback(save, tmp_path, kind):
    content, dice = sample(kind, tmp_path), random.Random(kind)
    options = {"since": "2024-01-01", "timezone": "UTC", "date_order": "dmy"}
    assert count(save(content, f"a.{kind}"), **options).used >= 4
    messages = []
    for turn in range(ROUNDS):
        try:
            count(save(damaged(content, dice), f"a.{kind}"), **(options if turn % 2 else {}))
        except ClipperError as error:
            messages.append(str(error))
    assert all(f"a.{kind}" in message for message in messages)


@pytest.mark.parametrize("spell", [bytes, bytes.hex])
@pytest.mark.parametrize("kind", [4, 5, 7])
def test_deeply_nested_wkb_does_not_overflow_the_stack(kind, spell):
    point = shapely.Point(LON[0], LAT[0]).wkb
    nested = struct.pack("<BII", 1, kind, 1) * 300_000 + point
    demand = count(pd.DataFrame({"geom": [spell(point), spell(nested)]}))
    assert (demand.used, demand.rejected) == (1, {"missing_coordinates": 1})


@pytest.mark.parametrize("options", [{"flavor": "iso"}, {"include_srid": True}, {"byte_order": 0}])
def test_long_routes_in_wkb_are_still_read(options):
    parts = np.column_stack([LON, LAT, LAT]).reshape(4, 100, 3)
    route = shapely.set_srid(shapely.MultiLineString(list(parts)), 4326)
    frame = pd.DataFrame({"geom": [shapely.to_wkb(route, **options)]})
    assert count(frame).weights.tolist() == at(0, 399)


@settings(max_examples=15)
@given(
    notes=st.lists(st.text('a,;"\n ', max_size=6), min_size=1, max_size=9), block=st.integers(5, 60)
)
def test_any_quoted_text_leaves_the_rows_whole(tmp_path_factory, notes, block):
    rows = [["before", "lat", "lon", "after"], *([note, *HERE.split(","), note] for note in notes)]
    csv.writer(text := io.StringIO()).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "quoted.csv"
    path.write_bytes(text.getvalue().encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK_BYTES", block)
        demand = count(path)
    assert (demand.used, demand.rejected) == (len(notes), {})


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text('a"\\]}é😀'),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["a", "data"]), inner),
    max_leaves=5,
)


@settings(max_examples=60)
@given(records=st.lists(VALUES, max_size=4), size=st.integers(1, 9))
def test_streamed_json_equals_the_standard_parser(records, size):
    text = json.dumps({"ttl": 1e-7, "data": {"trips": records}, "z": -12.5})
    pieces = (text[at : at + size] for at in range(0, len(text), size))
    assert [record for record, _ in JsonStream(pieces, "a.json")] == records
