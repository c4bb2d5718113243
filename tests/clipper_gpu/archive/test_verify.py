import errno
import json
import os
import random
import re
import shutil
import stat
import zipfile

import pytest

import clipper_gpu as cg
from clipper_gpu.archive import zip as archive_zip
from clipper_gpu.archive import zip as verify_members
from clipper_gpu.archive.members import WRITERS
from clipper_gpu.archive.verify import verify
from clipper_gpu.archive.write import SignOff, write_archive
from clipper_gpu.files.json_text import json_bytes
from tests.support.decisions import forged, members_of, sha256, stored_run, town, zipped
from tests.support.plans import plan_with

ROUNDS = int(os.environ.get("CLIPPER_FUZZ", "120"))
SIGN_OFF = SignOff("Owner", "2026-05-17", "Accepted")
NAMES = [
    *("manifest.json", "README.txt", "audit.json", "bound.json", "city.city", "policy.geojson"),
    *("inputs/zones.geojson", "policy.toml", "run.json", "sign-off.json", "sites.csv"),
    "sites.geojson",
]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """An archive whose run and city are gone."""
    folder = tmp_path_factory.mktemp("decision")
    run = stored_run(folder / "work", method="fixed", width=2)
    bound = cg.bound(run.city, run.plan.scenario, 0, backend="numpy")
    write_archive(run, folder / "a.zip", sign_off=SIGN_OFF, bound=bound, backend="numpy")
    shutil.rmtree(folder / "work")
    return folder / "a.zip"


@pytest.fixture
def members(archive):
    return members_of(archive)


@pytest.fixture
def faults(clipper, tmp_path):
    """Verify a zip of these members, which must fail and leave nothing behind."""

    def check(members, **options):
        path = zipped(tmp_path / "b.zip", members, **options)
        outcome = clipper("verify", path, "--json", "--backend", "numpy", "-o", tmp_path / "out")
        assert (outcome.code, outcome.json["ok"]) == (1, False)
        assert not (tmp_path / "out").exists()
        assert "clipper-verify-" not in outcome.out
        return outcome.json["faults"]

    return check


def test_the_zip_alone_passes_and_gives_a_working_run(clipper, archive, members, tmp_path):
    assert sorted(members) == sorted(NAMES)
    checksum, run = sha256(archive.read_bytes()), tmp_path / "run"
    result = clipper("verify", archive, "--sha256", checksum.upper(), "-o", run, "--json").json
    assert (result["ok"], result["sign_off"]) == (True, SIGN_OFF.to_dict())
    assert clipper("replay", run).code == 0
    assert write_archive(run, tmp_path / "again.zip", sign_off=SIGN_OFF).sha256 == checksum
    assert clipper("verify", archive, "-o", run).code == 2
    assert clipper("verify", archive, "-o", run, "--force").code == 0


def test_packed_again_it_passes_but_is_another_file(archive, members, tmp_path):
    path = zipped(tmp_path / "b.zip", {"inputs/": b""} | members, zipfile.ZIP_STORED)
    assert verify(path, backend="numpy").ok
    assert list(verify(path, sha256=sha256(archive.read_bytes())).faults) == ["archive"]


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("name", NAMES)
def test_an_altered_missing_or_duplicated_member_is_named(faults, members, name):
    assert list(faults(members | {name: members[name] + b" "})) == [name]
    assert list(faults({k: v for k, v in members.items() if k != name})) == [name]
    assert list(faults([*members.items(), (name, members[name])])) == [name]


@pytest.mark.parametrize("name", ["notes.txt", "inputs/more.csv", "empty/", "Sites.csv"])
def test_an_added_member_is_named_even_if_the_manifest_lists_it(faults, members, name):
    assert list(faults(members | {name: b""})) == [name]
    assert list(faults(forged(members | {name: b""}))) in ([name], [name.lower()])


def test_no_member_is_written_outside_the_folder(faults, members, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    for name in ("../out.txt", (scratch / "out.txt").as_posix(), "inputs/../../out.txt", "C:out"):
        assert "outside" in faults(forged(members | {name: b"x"}))[name]
        assert not any(scratch.iterdir())
    link = zipfile.ZipInfo("sites.csv")
    link.external_attr = stat.S_IFLNK << 16
    linked = [(link if name == "sites.csv" else name, data) for name, data in members.items()]
    assert "link" in faults(linked)["sites.csv"]


def test_unpacking_is_bounded(faults, members, monkeypatch):
    bomb = forged(members | {"city.city": bytes(40 * 2**20)})
    assert "over the limit" in faults(bomb)["city.city"]
    assert "method" in faults(members, method=zipfile.ZIP_BZIP2)["manifest.json"]
    monkeypatch.setattr(archive_zip, "MOST_MEMBERS", 11)
    assert "over the limit" in faults(members)["archive"]


def test_a_member_larger_than_it_declares_is_not_unpacked_whole(tmp_path):
    with zipfile.ZipFile(zipped(tmp_path / "b.zip", {"a": bytes(2**20)})) as archive:
        archive.getinfo("a").file_size = 10
        assert archive_zip.unpack_member(archive, "a", tmp_path) is None
    assert (tmp_path / "a").stat().st_size <= 10


def test_a_full_disk_is_no_fault_of_the_archive(archive, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(verify_members, "unpack_member", full)
    with pytest.raises(cg.ClipperError, match="No space left"):
        verify(archive)


def test_truncated_newer_and_foreign_files_are_named_as_such(clipper, archive, members, tmp_path):
    path, data = tmp_path / "b.zip", archive.read_bytes()
    for size in (0, 1, 100, len(data) - 1):
        path.write_bytes(data[:size])
        outcome = clipper("verify", path)
        assert (outcome.code, "truncated" in outcome.out) == (1, True)
    newer = members["manifest.json"].replace(b'"version": 1', b'"version": 9')
    outcome = clipper("verify", zipped(path, members | {"manifest.json": newer}))
    assert (outcome.code, "newer" in outcome.err) == (2, True)
    path.write_bytes(members["sites.csv"])
    assert "not a zip" in clipper("verify", path).err
    assert clipper("verify", tmp_path / "none.zip").code == 2
    assert clipper("verify", archive, "--sha256", "abc").code == 2


@pytest.mark.parametrize("name", ["run.json", "bound.json", "city.city"])
def test_a_member_of_a_newer_format_is_no_failed_check(clipper, members, tmp_path, name):
    old, new = (b"CITY\1", b"CITY\7") if name == "city.city" else (b'ion": 1', b'ion": 7')
    path = zipped(tmp_path / "b.zip", forged(members | {name: members[name].replace(old, new, 1)}))
    outcome = clipper("verify", path, "--backend", "numpy")
    assert outcome.code == 2
    assert re.search(f"Error: {name} is .* version 7", outcome.err)


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [
        ("sites.csv", b"x5y5", b"x5y6", "sites.csv"),
        ("sites.geojson", b"x5y5", b"x5y6", "sites.geojson"),
        ("audit.json", b'"best": [', b'"best": [1', "audit.json"),
        ("bound.json", b'"value": ', b'"value": 1', "bound.json"),
        ("policy.toml", b"spacing = 120", b"spacing = 110", "policy.toml"),
        ("policy.toml", b"inputs/zones", b"../zones", "policy.toml"),
        ("policy.geojson", b"[[[[10.7", b"[[[[10.6", "policy.geojson"),
        ("inputs/zones.geojson", b"[10.7", b"[10.6", "inputs/zones.geojson"),
        ("README.txt", b"sites cover ", b"sites cover 1", "README.txt"),
        ("sign-off.json", b"Owner", b"Other", "README.txt"),
        ("sign-off.json", b'"checksum": "', b'"checksum": "0', "sign-off.json"),
        ("run.json", b'["city.city"]', b'["../city.city"]', "run.json"),
        ("run.json", b'"provenance": {', b'"provenance": {"place": "X"', "city.city"),
    ],
)
def test_a_forgery_with_fresh_checksums_is_caught(faults, members, name, old, new, named):
    assert old in members[name]
    assert named in faults(forged(members | {name: members[name].replace(old, new, 1)}))


def test_a_record_that_lists_what_no_file_can_be_called_fails(faults, members):
    name = "a" * 5000
    assert name in faults(forged(members, lambda record: record["files"].update({name: "0"})))


@pytest.mark.parametrize("depth", [*range(440, 500, 10), *range(900, 1000, 10), 100_000])
def test_a_deeply_nested_record_fails(faults, members, depth):
    nested = b'"deep": ' + b'{"a": ' * depth + b"1" + b"}" * depth + b', "steps"'
    files = members | {"run.json": members["run.json"].replace(b'"steps"', nested)}
    del files["manifest.json"]
    manifest = WRITERS[1].manifest_bytes("", {name: sha256(data) for name, data in files.items()})
    assert "run.json" in faults(files | {"manifest.json": manifest})


def test_forging_nothing_passes(members, tmp_path):
    assert verify(zipped(tmp_path / "b.zip", forged(members)), backend="numpy").ok


def test_an_outline_that_another_library_rounds_otherwise_passes(members, tmp_path):
    geometry = json.loads(members["policy.geojson"])
    geometry["features"][0]["geometry"]["coordinates"][0][0][1][0] += 1e-7
    nudged = forged(members | {"policy.geojson": json_bytes(geometry)})
    assert verify(zipped(tmp_path / "b.zip", nudged), backend="numpy").ok


def test_a_policy_in_an_archive_reads_no_file_outside_it(faults, members, tmp_path):
    (outside := tmp_path / "zones.geojson").write_bytes(members["inputs/zones.geojson"])
    policy = members["policy.toml"].replace(b"inputs/zones.geojson", outside.as_posix().encode())
    assert "outside" in faults(forged(members | {"policy.toml": policy}))["policy.toml"]


def test_another_city_an_infeasible_plan_and_another_feasible_plan_are_caught(
    faults, members, archive, tmp_path
):
    cg.save(town(seed=2), tmp_path / "other.city")
    assert "city.city" in faults(
        forged(members | {"city.city": (tmp_path / "other.city").read_bytes()})
    )

    def into_the_ban(record):
        record["plan"]["ids"][1] = "x7y7"

    assert "forbidden" in faults(forged(members, into_the_ban))["run.json"]

    verify(archive, output=tmp_path / "real", backend="numpy")
    real = cg.load_run(tmp_path / "real")
    rows = real.plan.sites[:0:-1]
    plan = plan_with(real.city, real.plan.scenario, real.plan.settings, rows, backend="numpy")
    other = cg.save_run(plan, tmp_path / "other", policy=real.policy).folder
    swapped = {n: (other / n).read_bytes() for n in ("run.json", "sites.csv", "sites.geojson")}
    forgery = forged(members | swapped, lambda r: r.update(locations={"city": ["city.city"]}))
    assert "round 1" in faults(forgery)["run.json"]


def test_fuzzed_zips_pass_only_with_every_member_intact(archive, members, tmp_path):
    data, rng, path = archive.read_bytes(), random.Random(1), tmp_path / "b.zip"
    directory = data.index(b"PK\1\2")
    for _ in range(ROUNDS):
        damaged = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            start, stop = rng.choice([(2, 60), (2, len(data)), (directory, len(data))])
            damaged[rng.randrange(start, stop)] = rng.choice([0, 1, 255, rng.randrange(256)])
        path.write_bytes(damaged)
        if verify(path, backend="numpy").ok:
            assert members_of(path) == members


def slots_of(value):
    keys = value if isinstance(value, dict) else range(min(len(value), 2))
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots_of(value[key])


def test_fuzzed_members_with_fresh_checksums_give_no_traceback(members, tmp_path):
    rng, caught = random.Random(2), 0
    odd = [None, True, -1, 0.5, 10**30, 1e308, "", "x\0", "\ud800", [], [[]], [None], {}, {"a": 1}]
    odd += [[{}], ["x5y5"], [10**30], {"a" * 5000: "b"}, {"\ud800": "b"}]
    names = ["run.json"] * 5 + ["manifest.json", "policy.geojson", "bound.json", "sign-off.json"]
    for _ in range(ROUNDS):
        document = json.loads(members[name := rng.choice(names)])
        holder, key = rng.choice(list(slots_of(document)))
        holder[key] = rng.choice(odd)
        if rng.random() < 0.1:
            del holder[key]
        changed = members | {name: json_bytes(document)}
        path = zipped(tmp_path / "b.zip", changed if name == "manifest.json" else forged(changed))
        try:
            caught += not verify(path, backend="numpy").ok
        except cg.ClipperError as error:
            caught += "newer" in str(error)
    # The rest are claims that nothing follows from, such as the version of a library.
    assert caught > 0.7 * ROUNDS
