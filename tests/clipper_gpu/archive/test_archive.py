import errno
import json
import shutil
import time
import zipfile

import geopandas
import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.archive import zip as archive_zip
from clipper_gpu.archive.audit_table import audit_summary
from clipper_gpu.archive.verify import verify
from clipper_gpu.archive.write import SignOff, write_archive
from clipper_gpu.solvers.audit import Audit
from clipper_gpu.storage.bound_file import save_bound
from tests.support import towns
from tests.support.decisions import POLICY, members_of, sha256, stored_run

SIGNED = ("--sign-off", "Amt für Verkehr", "--date", "2026-05-17", "--note", "One\nTwo")
QUICK = ("--backend", "numpy")


@pytest.fixture
def run(tmp_path):
    return stored_run(tmp_path / "work", method="fixed", width=2)


def test_the_bytes_depend_on_no_place_clock_or_back_end(clipper, tmp_path, monkeypatch):
    archives = []
    for number, backend in enumerate(["numpy", "cpu"]):
        folder = tmp_path / backend
        policy = POLICY.replace("zones.geojson", (folder / "zones.geojson").as_posix())
        run = stored_run(folder, policy, backend=backend)
        monkeypatch.setattr(time, "time", lambda number=number: 1.8e9 + 1e7 * number)
        clipper("archive", run.folder, "-o", folder / "a.zip", *SIGNED, "--backend", backend)
        archives.append((folder / "a.zip").read_bytes())
    assert archives[0] == archives[1]
    for data in members_of(folder / "a.zip").values():
        assert tmp_path.name.encode() not in data
        assert b'"backend"' not in data


def test_it_holds_the_audit_the_geometry_and_the_sign_off(clipper, run, tmp_path):
    result = clipper(
        "archive", run.folder, "-o", tmp_path / "a.zip", *SIGNED, *QUICK, "--json"
    ).json
    members, report = members_of(tmp_path / "a.zip"), cg.audit(run.city, run.plan, "numpy")
    assert (result["ok"], result["sha256"]) == (True, sha256((tmp_path / "a.zip").read_bytes()))
    assert report.omitted.any()
    assert json.loads(members["audit.json"])["per_round"]["best"] == report.best.tolist()
    features = json.loads(members["policy.geojson"])["features"]
    assert [each["properties"]["kind"] for each in features] == ["no_parking", "lock"]
    assert "Amt für Verkehr, 2026-05-17" in members["README.txt"].decode()
    listed = json.loads(members.pop("manifest.json"))["files"]
    assert listed == {name: sha256(data) for name, data in members.items()}


@pytest.mark.may_warn
def test_a_policy_with_files_of_every_kind_and_place_is_self_contained(tmp_path):
    work = tmp_path / "work"
    for name, corner in (("a/zone.shp", 0), ("b/zone.gpkg", 2), ("../c/zone.shp", 9)):
        (work / name).parent.mkdir(parents=True)
        block = towns.block(corner, corner, corner + 1, corner + 1)
        geopandas.GeoSeries([block], crs=4326).to_crs(3857).to_file(work / name)
    files = ("a/zone.shp", "b/zone.gpkg", "../c/zone.shp", (tmp_path / "past.json").as_posix())
    policy = "budget = 5\nas_of = 2026-05-17\n"
    policy += "".join(f'[[exclude]]\nfile = "{name}"\n' for name in files)
    policy += f"valid_until = 2025-12-31\n[[lock]]\npoint = {towns.at(5, 5)}\n"
    write_archive(stored_run(work, policy), tmp_path / "a.zip", backend="numpy")
    shutil.rmtree(work)
    shutil.rmtree(tmp_path / "c")
    assert verify(tmp_path / "a.zip", backend="numpy").archive.summary["forbidden"] == 12
    assert not any(
        tmp_path.name.encode() in data for data in members_of(tmp_path / "a.zip").values()
    )


def test_without_a_sign_off_it_says_so(clipper, run, tmp_path):
    assert "not signed off" in clipper("archive", run.folder, "-o", tmp_path / "a.zip", *QUICK).err
    assert b"not signed off" in members_of(tmp_path / "a.zip")["README.txt"]
    assert "not signed off" in clipper("verify", tmp_path / "a.zip", *QUICK).out


def test_the_tighter_bound_is_archived(clipper, run, tmp_path):
    path = tmp_path / "a.zip"
    loose = clipper("archive", run.folder, "-o", path, "--bound", 0, *QUICK, "--json").json["bound"]
    assert clipper("verify", path, *QUICK, "--json").json["bound"] == loose
    save_bound(run, tight := cg.bound(run.city, run.plan.scenario, 0.3, backend="numpy"))
    assert run.plan.covered <= tight.value < loose
    for flags in ([], ["--bound", 0]):
        result = clipper("archive", run.folder, "-o", path, *flags, *QUICK, "--json").json
        assert result["bound"] == tight.value
    with pytest.raises(cg.ClipperError, match="no bound for"):
        write_archive(run, path, bound=cg.bound(run.city, cg.Scenario(2), 0, backend="numpy"))


@pytest.mark.parametrize(
    "flags",
    [
        ["--sign-off", "Owner"],
        ["--note", "Fine"],
        ["--sign-off", " ", "--date", "2026-05-17"],
        ["--sign-off", "Owner\nBound none", "--date", "2026-05-17"],
        ["--sign-off", "Owner\x1b[2J", "--date", "2026-05-17"],
        ["--sign-off", "Owner", "--date", "17.05.2026"],
    ],
)
def test_a_bad_sign_off_is_refused(clipper, run, tmp_path, flags):
    assert clipper("archive", run.folder, "-o", tmp_path / "a.zip", *flags).code == 2
    assert not (tmp_path / "a.zip").exists()


def test_no_input_is_replaced_and_no_altered_run_archived(clipper, run, tmp_path):
    for output in (run.city_path, run.folder / "run.json", run.folder):
        assert "Choose another output" in clipper("archive", run.folder, "-o", output).err
    (run.folder / "sites.csv").write_bytes(b"id\n")
    with pytest.raises(cg.ClipperError, match=r"sites\.csv"):
        write_archive(run, tmp_path / "a.zip", backend="numpy")
    assert not (tmp_path / "a.zip").exists()


@pytest.mark.parametrize("budget", [0, 3, 9])
def test_a_city_of_arrays_with_fractional_weights_is_archived(tmp_path, budget):
    city = cg.Instance.from_arrays(np.eye(4), [0.1, 0.2, 0.7, 0])
    plan = cg.solve(city, cg.Scenario(budget, forbidden=[1]), backend="numpy", ranking=[1, 2, 3, 4])
    sign_off = SignOff("Owner", "2026-05-17")
    write_archive(cg.save_run(plan, tmp_path / "r"), tmp_path / "a.zip", sign_off=sign_off)
    assert verify(tmp_path / "a.zip", backend="numpy").archive.summary["covered"] == plan.covered


@pytest.mark.may_warn
def test_what_would_pack_too_well_is_stored_and_what_is_too_large_refused(
    run, tmp_path, monkeypatch
):
    path = tmp_path / "a.zip"
    monkeypatch.setattr(archive_zip, "_FREE_BYTES", 0)
    monkeypatch.setattr(archive_zip, "MOST_EXPANSION", 1)
    write_archive(run, path, backend="numpy")
    with zipfile.ZipFile(path) as archive:
        assert archive.getinfo("city.city").compress_type == zipfile.ZIP_STORED
    assert verify(path, backend="numpy").ok
    monkeypatch.setattr(archive_zip, "MOST_UNPACKED", 50_000)
    with pytest.raises(cg.ClipperError, match="over the limit"):
        write_archive(run, path, backend="numpy")


def test_a_new_plan_in_an_unpacked_archive_keeps_no_old_sign_off(clipper, run, tmp_path):
    folder = tmp_path / "unpacked"
    clipper("archive", run.folder, "-o", tmp_path / "a.zip", *SIGNED, *QUICK)
    verify(tmp_path / "a.zip", output=folder, backend="numpy")
    (folder / "notes.txt").touch()
    clipper("solve", folder / "city.city", "--budget", 2, "-o", folder, "--force", *QUICK)
    assert {path.name for path in folder.iterdir()} == {
        *("city.city", "notes.txt", "policy.toml", "run.json", "sites.csv", "sites.geojson")
    }
    assert len(cg.load_run(folder).plan.sites) == 2


def test_fractional_omissions_add_up_alike_on_every_python_and_numpy():
    omitted, taken = np.array([1e16, 1.0, 1.0]), np.array([1.0, 1.0, 1e16])
    totals = audit_summary(Audit(omitted + taken, taken, omitted, np.zeros(3, int), "budget"))
    assert (totals["omitted"], totals["omitted_over_added"]) == (1e16 + 2, 1)


def test_archiving_a_milp_warns_that_it_rests_on_highs(tmp_path):
    plan = cg.solve(cg.Instance.from_arrays(np.eye(3), [1, 2, 3]), cg.Scenario(2), "milp")
    with pytest.warns(cg.ClipperWarning, match="version of highspy"):
        write_archive(
            cg.save_run(plan, tmp_path / "r"),
            tmp_path / "a.zip",
            sign_off=SignOff("Owner", "2026-05-17"),
        )


@pytest.mark.may_warn
def test_a_full_disk_is_told_of_the_archive_and_not_of_its_draft(run, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("clipper_gpu.storage.city_file.write_arrays", full)
    with pytest.raises(cg.ClipperError, match=r"Cannot write .*a\.zip: No space left"):
        write_archive(run, tmp_path / "a.zip", backend="numpy")


@pytest.mark.may_warn
def test_an_archive_in_place_of_a_run_says_how_to_unpack_it(clipper, run, tmp_path):
    write_archive(run, tmp_path / "a.zip", backend="numpy")
    outcome = clipper("replay", tmp_path / "a.zip")
    assert (outcome.code, "clipper verify" in outcome.err) == (2, True)
