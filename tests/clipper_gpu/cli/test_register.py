"""`clipper register`, with one version of a zone file and with two."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import shapely

import clipper_gpu as cg
from tests.support import towns
from tests.support.towns import at, block, excluded, grid_town, ids, save, zones_file

TOWN = grid_town()


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cg.save(TOWN, "town.city")
    zones_file(Path("old.json"), block(1, 1, 3, 2), None)
    zones_file(Path("new.json"), block(2, 1, 5, 2))


def test_one_version(clipper):
    about = "--source", "City office", "--valid-from", "2026-05-01"
    facts = clipper("register", "town.city", "old.json", *about, "--json").json
    expected = {
        "sha256": hashlib.sha256(Path("old.json").read_bytes()).hexdigest(),
        "source": "City office",
        "crs": "EPSG:4326",
        "valid_from": "2026-05-01",
        "zones": 1,
        "repairs": [],
        "skipped": {"no geometry": 1},
        "area_m2": pytest.approx(280 * 180, abs=1),
        "forbidden": 6,
    }
    assert {key: facts[key] for key in expected} == expected
    assert set(facts["forbidden_ids"]) == ids(1, 1, 3, 2)


def test_repairs_are_listed(clipper):
    zones_file(Path("knot.json"), shapely.Polygon([at(0, 0), at(4, 4), at(4, 0), at(0, 4)]))
    facts = clipper("register", "town.city", "knot.json", "--json").json
    assert facts["repairs"][0].startswith("feature 1: Self-intersection")
    assert facts["area_m2"] == pytest.approx(80_000, abs=5)


@pytest.mark.may_warn
def test_the_printed_entry_pins_the_file(clipper):
    out = clipper("register", "town.city", "old.json", "--valid-until", "2026-05-01").out
    Path("p.toml").write_text("budget = 1" + out.partition("folder:")[2], encoding="utf-8")
    assert set(cg.read_policy("p.toml", TOWN).scenario.forbidden) == ids(1, 1, 3, 2)
    Path("new.json").replace("old.json")
    with pytest.raises(cg.ClipperError, match="has changed"):
        cg.read_policy("p.toml", TOWN)


def test_two_versions(clipper):
    change = clipper("register", "town.city", "old.json", "new.json", "--json").json
    assert set(change["newly_forbidden_ids"]) == ids(4, 1, 5, 2)
    assert set(change["newly_allowed_ids"]) == ids(1, 1, 1, 2)
    areas = change["area_gained_m2"], change["area_lost_m2"]
    assert areas == pytest.approx((200 * 180, 100 * 180), abs=5)
    assert (change["previous"]["forbidden"], change["forbidden"]) == (6, 8)
    text = clipper("register", "town.city", "old.json", "new.json").out
    assert "Newly forbidden  4 candidates" in text


def test_a_record_outlives_its_file(clipper):
    clipper("register", "town.city", "old.json", "--source", "City office", "-o", "record.geojson")
    Path("old.json").unlink()
    change = clipper("register", "town.city", "record.geojson", "new.json", "--json").json
    assert (change["newly_forbidden"], change["newly_allowed"]) == (4, 2)
    assert change["previous"]["source"] == "City office"
    assert excluded(TOWN, "record.geojson") == ids(1, 1, 3, 2)
    cg.save(towns.town_at(towns.ORIGIN + np.array([[0, 0], [150, 150]])), "other.city")
    assert clipper("register", "other.city", "record.geojson", "--json").json["forbidden_ids"] == [
        1
    ]
    assert "is a record" in clipper("register", "town.city", "record.geojson", "--buffer", 5).err


def test_the_record_of_a_file_without_bans(clipper):
    clipper("register", "town.city", zones_file(Path("none.json")), "-o", "record.geojson")
    change = clipper("register", "town.city", "record.geojson", "new.json", "--json").json
    assert change["newly_forbidden"] == 8


def test_a_newer_or_damaged_record_is_named(clipper):
    clipper("register", "town.city", "old.json", "-o", "record.geojson")
    record = json.loads(Path("record.geojson").read_bytes())
    save(Path("damaged.geojson"), record | {"features": []})
    assert "altered or damaged" in clipper("register", "town.city", "damaged.geojson").err
    record["clipper_registration"]["version"] = 2
    assert "version 2, newer" in clipper("register", "town.city", save(Path("v2.json"), record)).err


@pytest.mark.parametrize("output", ["town.city", "old.json", "new.json"])
def test_no_input_is_replaced(clipper, output):
    before = Path(output).read_bytes()
    assert clipper("register", "town.city", "old.json", "new.json", "-o", output).code == 2
    assert Path(output).read_bytes() == before


def test_a_feed_asks_for_its_options_by_flag(clipper):
    zones = towns.gbfs_zone(block(0, 0, 9, 9), True), towns.gbfs_zone(block(1, 1, 1, 1), False)
    feed = save(Path("feed.json"), towns.gbfs_feed(*zones))
    assert "--precedence" in clipper("register", "town.city", feed).err
    facts = clipper("register", "town.city", feed, "--precedence", "bans", "--json").json
    assert (facts["forbidden"], facts["as_of"][:10]) == (1, "2025-06-15")


def test_a_filter_takes_several_values(clipper):
    zones = (towns.feature(block(n, n, n, n), kind=kind) for n, kind in enumerate("abc"))
    path = save(Path("kinds.json"), towns.collection(*zones))
    outcome = clipper(
        "register", "town.city", path, "--where", "kind=a", "--where", "kind=c", "--json"
    )
    assert outcome.json["forbidden_ids"] == ["x0y0", "x2y2"]
