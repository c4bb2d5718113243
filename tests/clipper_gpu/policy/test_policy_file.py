"""The policy file: its keys, typos, dates, pins and paths."""

import hashlib
import subprocess
import sys
import tomllib
import unicodedata
from dataclasses import replace
from datetime import date
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest

from clipper_gpu import ClipperError, ClipperWarning, Instance, Scenario, solve
from clipper_gpu.policy.policy import Policy, read_policy, rename_files, resolve_policy
from clipper_gpu.policy.writer import policy_text
from tests.support.towns import at, block, excluded, grid_town, ids, ring, zones_file

TOWN = grid_town()
ZONES = 'budget = 5\n[[exclude]]\nfile = "zones.geojson"\n'


@pytest.fixture
def read(tmp_path):
    zones_file(tmp_path / "zones.geojson", block(1, 1, 2, 2))

    def call(text, encoding="utf-8", **options):
        (tmp_path / "policy.toml").write_bytes(text.encode(encoding))
        return read_policy(tmp_path / "policy.toml", TOWN, **options)

    return call


def test_every_rule_reaches_the_scenario(read):
    policy = read(
        'budget = 9\ncaps = "balanced"\nspacing = 25.5\nexempt_locks = true\n'
        'conflicts = [["x0y0", "x0y1"]]\nactive_groups = ["Old Town"]\n'
        '[[exclude]]\nids = ["x9y9"]\n[[exclude]]\nfile = "zones.geojson"\n'
        '[[lock]]\nids = ["x5y5", "x1y1"]\n'
    )
    assert policy.scenario == Scenario(
        budget=9,
        caps="balanced",
        spacing=25.5,
        exempt_locks=True,
        conflicts=[["x0y0", "x0y1"]],
        active_groups=["Old Town"],
        forbidden=["x1y1", "x1y2", "x2y1", "x2y2", "x9y9"],
        locks=["x5y5", "x1y1"],
    )


def test_the_budget_can_come_from_outside(read):
    assert read("budget = 5", budget=7).document["budget"] == 7
    assert read("", budget=0).scenario.budget == 0
    with pytest.raises(ClipperError, match="no budget"):
        read("spacing = 5")


@pytest.mark.may_warn
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(read, encoding):
    policy = read('budget = 5\r\n[caps]\r\n"Grünau" = 2\r\n', encoding)
    assert policy.scenario.caps == {"Grünau": 2}


def test_caps_by_district_name_bind_the_plan():
    caps = {unicodedata.normalize("NFD", "Grünau"): 2}
    plan = solve(TOWN, resolve_policy({"budget": 9, "caps": caps}, TOWN).scenario, backend="numpy")
    assert len(plan.sites) == 9
    assert len(set(TOWN.ids[plan.sites]) & ids(0, 0, 4, 10)) == 2


def test_a_cap_on_a_district_without_candidates_is_only_pointed_out():
    town = replace(TOWN, provenance={"districts": {"without_candidates": ["Airport"]}})
    with pytest.warns(ClipperWarning, match="No candidate lies in 'Airport'"):
        policy = resolve_policy({"budget": 9, "caps": {"Airport": 1, "Old Town": 3}}, town)
    assert policy.scenario.caps == {"Old Town": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budjet = 5", "Did you mean 'budget'"),
        ("budget = 5\n[[excludes]]", "Did you mean 'exclude'"),
        ('budget = 5\ncaps = "balnced"', "Did you mean 'balanced'"),
        ('budget = 5\ncaps = { "Old town" = 1 }', "Did you mean 'Old Town'"),
        ('budget = 5\nactive_groups = ["Grunau"]', "Did you mean 'Grünau'"),
        ('budget = 5\n[[lock]]\nids = ["x10y1o"]', r"\[\[lock\]\] 1: .*Did you mean 'x10y1"),
        ('budget = 5\nconflicts = [["x1y1", "x10_y10"]]', "Did you mean 'x10y10'"),
        (ZONES + "bufer = 5", r"\[\[exclude\]\] 1: .*Did you mean 'buffer'"),
        (ZONES.replace("zones.", "zone."), "Did you mean 'zones.geojson'"),
        (ZONES + 'precedence = "ban"', "Did you mean 'bans'"),
        (ZONES + 'precedence = "bans"', "only for GBFS"),
        (ZONES + "spacing = 25", "belongs at the top"),
        (ZONES + 'ids = ["x1y1"]', "exactly one of"),
        (ZONES + "buffer = -5", "from 0"),
        (ZONES + "where = { kind = inf }", "where must be a table"),
        (ZONES + 'valid_from = "17.05.2026"', "a date such as"),
        (ZONES + "valid_from = 2026-05-18\nvalid_until = 2026-05-17", "Swap them"),
        (ZONES + "valid_until = 2026-05-17", "as_of = 2026-05-17"),
        ("budget = 5\n[[exclude]]\ncircle = { lon = 1, lat = 2, raduis = 3 }", "mean 'radius'"),
        ("budget = 5\n[[exclude]]\npolygon = [[1, 2], [3, 4]]", "three corners"),
        ('budget = 5\n[exclude]\nfile = "zones.geojson"', "double brackets"),
        ('budget = 5\n[caps]\n"Old Town" = 1\nspacing = 25', "Move it above"),
        ('budget = 5\nmethod = "fixed"', "--method"),
        ("budget = 5.5", "whole number"),
        ("budget = 5\nspacing = 25 m", "line 2"),
        ('[[exclude]]\nfile = "C:\\Users\\z.shp"', "with / instead"),
        ("caps = \u201cnone\u201d", "straight quotes"),
        ("budget =\u00a05", "non-breaking"),
        ("version = 9\nnovelty = 1", "newer than this release"),
        pytest.param("conflicts = " + "[" * 5_000, "nests too deeply", id="brackets"),
    ],
)
def test_a_mistake_is_named_with_its_cure(read, text, message):
    with pytest.raises(ClipperError, match=message) as caught:
        read(text)
    assert "policy.toml" in str(caught.value)


def test_an_entry_holds_from_its_first_day_through_its_last():
    event = {"ids": ["x1y1"], "valid_from": "2026-05-16", "valid_until": date(2026, 5, 17)}
    found = [len(excluded(TOWN, as_of=f"2026-05-{day}", **event)) for day in range(15, 19)]
    assert found == [0, 1, 1, 0]


def test_a_lock_that_is_not_in_force_is_left_out(read):
    text = 'budget = 5\nas_of = 2026-01-01\n[[lock]]\nids = ["x1y1"]\nvalid_from = 2026-06-01'
    assert read(text).scenario.locks == ()
    assert read(text, as_of="2026-06-01").scenario.locks == ("x1y1",)


def test_a_pin_refuses_a_changed_file(read, tmp_path):
    digest = hashlib.sha256((tmp_path / "zones.geojson").read_bytes()).hexdigest()
    pinned = f'{ZONES}sha256 = "{digest.upper()}"'
    assert [(file.name, file.sha256) for file in read(pinned).files] == [("zones.geojson", digest)]
    zones_file(tmp_path / "zones.geojson", block(3, 3, 3, 3))
    with pytest.raises(ClipperError, match=rf"zones\.geojson has changed.*{digest}"):
        read(pinned)
    assert read(ZONES).scenario.forbidden == ("x3y3",)


def test_the_pin_of_a_shapefile_covers_its_side_cars(read, tmp_path):
    gpd.GeoSeries([block(1, 1, 2, 2)], crs=4326).to_file(tmp_path / "zones.shp")
    text = ZONES.replace("geojson", "shp")
    policy = read(text)
    assert {"zones.shp", "zones.shx", "zones.dbf", "zones.prj"} <= {f.name for f in policy.files}
    (tmp_path / "zones.prj").unlink()
    with pytest.raises(ClipperError, match="has changed"):
        read(f'{text}sha256 = "{policy.exclusions[0].source["sha256"]}"')


def test_a_confined_policy_reads_only_its_own_folder(tmp_path):
    (folder := tmp_path / "sent" / "gis").mkdir(parents=True)
    outside = zones_file(tmp_path / "private.json", block(1, 1, 1, 1))
    zones_file(folder / "own.json", block(2, 2, 2, 2))

    def forbidden(confined=True, **entry):
        document = {"budget": 1, "exclude": [entry]}
        return resolve_policy(document, TOWN, folder.parent, confined=confined).scenario.forbidden

    assert forbidden(file="gis\\own.json") == ("x2y2",)
    assert forbidden(file="../private.json", confined=False) == ("x1y1",)
    entries = [{"file": name} for name in ("../private.json", "..\\private.json", outside)]
    entries.append({"file": "gis/own.json", "geographies": outside})
    if sys.platform != "win32":
        gpd.GeoSeries([block(1, 1, 2, 2)], crs=4326).to_file(folder / "z.shp")
        (folder / "z.dbf").unlink()
        for link in ("link.json", "z.dbf"):
            (folder / link).symlink_to(outside)
        entries += [{"file": "gis/link.json"}, {"file": "gis/z.shp"}]
    for entry in entries:
        with pytest.raises(ClipperError, match="outside the policy's folder"):
            forbidden(**entry)


def test_a_written_policy_reads_back_the_same(read, tmp_path):
    lon, lat = at(5, 5)
    document = {
        "exclude": [
            {"file": "zones.geojson", "name": 'A "quoted"\nname \\', "valid_from": "2026-01-01"},
            {"circle": {"lon": lon, "lat": lat, "radius": 120}},
            {"polygon": ring(7, 7, 8, 8)},
        ],
        "lock": [{"point": at(0, 0)}],
        "budget": 5,
        "as_of": "2026-05-17",
        "caps": {"Old Town": 2, "Grünau": 3},
    }
    (tmp_path / "written.toml").write_text(policy_text(document), encoding="utf-8")
    policy = read_policy(tmp_path / "written.toml", TOWN)
    assert policy.document == document
    assert policy.scenario == resolve_policy(document, TOWN, tmp_path).scenario


def test_files_are_renamed_in_a_copy():
    document = {"exclude": [{"file": "a", "geographies": "b"}], "lock": [{"file": "c"}]}
    assert rename_files(document, "in/{}".format) == {
        "exclude": [{"file": "in/a", "geographies": "in/b"}],
        "lock": [{"file": "in/c"}],
    }
    assert document["lock"] == [{"file": "c"}]


def test_a_city_from_arrays_takes_ids_but_no_geometry():
    city = Instance.from_arrays(np.eye(4), np.ones(4))
    scenario = Scenario(budget=2, locks=[3], forbidden=[0, 1], conflicts=[[1, 2]])
    text = policy_text(Policy.from_scenario(scenario, city).document)
    assert resolve_policy(tomllib.loads(text), city).scenario == scenario
    assert excluded(city, ids=["2"]) == {2}
    with pytest.raises(ClipperError, match="has no positions"):
        excluded(city, polygon=ring(1, 1, 2, 2))


@pytest.mark.may_warn
def test_a_geojson_policy_loads_no_dataframe_library(read, tmp_path):
    read(ZONES + '[[lock]]\nfile = "zones.geojson"')
    program = (
        "import sys; from tests.support.towns import grid_town;"
        "from clipper_gpu import read_policy;"
        "assert read_policy(sys.argv[1], grid_town()).scenario.forbidden;"
        "assert not {'pandas', 'geopandas', 'pyogrio', 'pyarrow'} & set(sys.modules)"
    )
    command = [sys.executable, "-W", "ignore", "-c", program, tmp_path / "policy.toml"]
    subprocess.run(command, cwd=Path(__file__).parents[3], check=True)
