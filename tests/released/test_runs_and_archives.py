"""What a release stored, every later one opens, replays and verifies.

If a test here fails, mend the code. The fixtures and the checksums below never change.
"""

import hashlib
import shutil
from pathlib import Path

import pytest

import clipper_gpu as cg
from clipper_gpu.storage.run_record import output_checksum

V1 = Path(__file__).parents[1] / "fixtures" / "v1"
EVERY_BYTE = "0cedbe65bf68499132d504fe0b2dee5b00f0515a2254409f724761f3f4184594"
CITY = "c77b9d22273428cb08738553d4d59c25177c1a6354ba1bcdc9d7f0b880b388d4"
PLANS = {
    "pooled": "4022783643d75cd095cef4d9e7336d73a7dee8b5ad6f918665cf90087b557177",
    "improved": "7bceeb4c92f410d3d6388ee6bc1a9d62735f9937c0a26ca9b89ccfab8a26b464",
}
ARCHIVES = {
    "decision.zip": "1ca658a2d92bff0c175ccca5c19f3c36cd4264f3c7bd29f03e30fad6787fc372",
    "arrays.zip": "305f0552c3ad39e2bd61e30acff055a5cbd1d0bc7b4daa6e6eb707f99023cb45",
    "replanned.zip": "6950de8fbbc6c97a875e87bd9d9dc5152691ad5b8fedde8504f27faef397b295",
}
# A run of any of these replays only if its method still breaks every tie as it did.
# The ties of the MILPs are HiGHS's, so those are not held here.
METHODS = {
    "full": "3589e10047bb7ed4",
    "fixed": "4022783643d75cd0",
    "adaptive": "bad9617649713763",
    "updated": "3589e10047bb7ed4",
    "rescan": "3589e10047bb7ed4",
    "lazy": "3589e10047bb7ed4",
    "stochastic": "3589e10047bb7ed4",
    "threshold": "bd4308b8cc250474",
    "local": "3589e10047bb7ed4",
}


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))


def test_the_fixtures_are_as_they_were_released():
    files = {path.relative_to(V1).as_posix(): path for path in V1.rglob("*") if path.is_file()}
    digest = hashlib.sha256()
    for name in sorted(files.keys() - {"README.md"}):
        if not files[name].name.startswith("."):  # a file manager's
            digest.update(name.encode() + files[name].read_bytes())
    assert digest.hexdigest() == EVERY_BYTE


def test_the_city_opens_with_its_streets():
    city = cg.load("town.city")
    assert (city.checksum, city.groups.labels) == (CITY, ("Grünau", "Old Town"))
    assert city.geography.network is not None


def test_the_policy_gives_the_stored_plan(clipper):
    solve = ("solve", "town.city", "policy.toml", "--method", "fixed", "--width", 3)
    result = clipper(*solve, "-o", "again", "--json").json
    assert (result["checksum"], result["locked"]) == (PLANS["pooled"], 2)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_plan_that_it_gave(method):
    city = cg.load("town.city")
    policy = cg.read_policy("policy.toml", city)
    plan = cg.solve(city, policy, method, width=3, slots=6, min_slots=1, seed=7)
    assert output_checksum(plan)[:16] == METHODS[method]


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize("run", PLANS)
def test_the_runs_replay(clipper, run, backend):
    result = clipper("replay", run, "--backend", backend, "--json").json
    assert (result["faults"], result["changed_originals"]) == ({}, [])
    assert result["checksum"] == cg.load_run(run).checksum == PLANS[run]


@pytest.mark.may_warn
def test_the_runs_are_audited_compared_exported_and_archived(clipper):
    assert clipper("audit", "pooled", "--json").json["omitted"] == 92
    assert clipper("audit", "improved", "--json").json["bound"] == 841
    changes = clipper("compare", "pooled", "improved", "--json").json
    assert (changes["retained"], changes["removed"], changes["added"]) == (3, 5, 5)
    assert clipper("export", "improved", "-o", "published/zones.geojson").code == 0
    assert cg.verify("a.zip", sha256=cg.write_archive("improved", "a.zip").sha256).ok


@pytest.mark.parametrize("archive", ARCHIVES)
def test_the_archives_verify_and_unpack_as_runs(clipper, archive):
    result = clipper("verify", archive, "--sha256", ARCHIVES[archive], "-o", "run", "--json").json
    assert result["faults"] == {}
    assert cg.load_run("run").checksum == result["checksum"]


def test_the_decision_keeps_its_plan_and_its_sign_off():
    summary = cg.verify("decision.zip").archive.summary
    assert summary["checksum"] == PLANS["improved"]
    assert summary["sign_off"]["name"] == "Amt für Verkehr"
