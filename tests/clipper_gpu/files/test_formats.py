"""Formats can gain a version, and what was stored before stays as it was."""

import json
import shutil
from pathlib import Path

import pytest

import clipper_gpu as cg
from clipper_gpu.archive import audit_table, members
from clipper_gpu.experiments.chain.folder import read_index
from clipper_gpu.experiments.sweep.journal import open_journal
from clipper_gpu.exports import parking_zones
from clipper_gpu.files import formats, spreadsheet
from clipper_gpu.files.formats import Change, Format, NewerError
from clipper_gpu.kernels.errors import AlteredError
from clipper_gpu.model.plan import site_columns
from clipper_gpu.policy import entries
from clipper_gpu.policy.register import read_registration, register, write_registration
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.storage import run_record
from clipper_gpu.storage.bound_file import load_bound
from clipper_gpu.text import numbers
from clipper_gpu.workshop.session.history import parse_history
from tests.released.frozen import FIXTURES
from tests.support.decisions import forge_run, members_of

STUDIES = FIXTURES / "v1_studies"
ARCHIVES = ("decision.zip", "arrays.zip", "replanned.zip")


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "v1", tmp_path / "v1"))


def several_names(values):
    return {"names": [values.pop("name")]} | values


def one_name(values):
    names = values.pop("names")
    return values | {"name": names[0]} if len(names) == 1 else None


NOTE = Format("a note", "note", changes={2: Change(several_names, one_name)})


def test_an_older_version_is_migrated_and_its_values_are_left_alone():
    stored = {"format": "note", "version": 1, "name": "a"}
    assert NOTE.version(stored, "n.json") == 1
    assert NOTE.migrated(stored) == {"format": "note", "version": 2, "names": ["a"]}
    assert stored == {"format": "note", "version": 1, "name": "a"}


def test_a_writer_takes_the_lowest_version_that_holds_its_content():
    assert NOTE.lowest({"names": ["a"]}) == {"format": "note", "version": 1, "name": "a"}
    assert NOTE.lowest({"names": []}) == {"format": "note", "version": 2, "names": []}


def test_a_newer_version_asks_for_an_upgrade():
    with pytest.raises(NewerError, match=r"n\.json is a note of format version 3.*Upgrade"):
        NOTE.version({"format": "note", "version": 3}, "n.json")


@pytest.mark.parametrize(
    "values",
    [[], {"version": 1}, {"format": "run", "version": 9}]
    + [{"format": "note", "version": version} for version in (0, True, "1", 1.0, None)],
)
def test_what_no_release_wrote_has_no_version(values):
    assert NOTE.version(values, "n.json") is None


def test_every_version_has_its_migration_and_its_writer():
    table = [each for each in vars(formats).values() if isinstance(each, Format)]
    assert len(table) == 9
    for each in table:
        assert sorted(each.changes) == list(range(2, each.newest + 1))
    for kind, writers in ((formats.RUN, run_record.WRITERS), (formats.ARCHIVE, members.WRITERS)):
        assert {key: writer.version for key, writer in writers.items()} == {
            version: version for version in range(1, kind.newest + 1)
        }


def registration():
    city = cg.load("town.city")
    write_registration(register(city, "zones.geojson"), city, "r.geojson")
    return read_registration("r.geojson", city).forbidden


def workshop():
    path = STUDIES / "workshop" / "workshop.json"
    return parse_history(json.loads(path.read_bytes()), path)


READERS = {
    "CITY": lambda: cg.load("town.city").checksum,
    "POLICY": lambda: cg.read_policy("policy.toml", cg.load("town.city")).scenario,
    "RUN": lambda: cg.replay("pooled", backend="numpy").run.checksum,
    "ARCHIVE": lambda: cg.verify("arrays.zip", backend="numpy").archive.lines,
    "BOUND": lambda: load_bound(cg.load_run("improved")).units,
    "REGISTRATION": registration,
    "CHAIN": lambda: read_index(STUDIES / "chain" / "chain.json")["states"],
    "JOURNAL": lambda: open_journal(Path(shutil.copy(STUDIES / "grid.csv.journal", ".")), ()),
    "WORKSHOP": workshop,
}


@pytest.mark.may_warn
@pytest.mark.parametrize("name", READERS)
def test_every_reader_checks_the_stored_values_and_then_migrates_them(name, monkeypatch):
    before, migrated = READERS[name](), []

    def migrate(values):
        migrated.append(values["version"])
        return values

    monkeypatch.setitem(getattr(formats, name).changes, 2, Change(migrate, lambda values: values))
    assert READERS[name]() == before
    assert set(migrated) == {1}


@pytest.mark.parametrize(("decay", "version"), [(None, 1), ("gentle", 2)])
def test_only_what_version_1_cannot_hold_is_of_version_2(decay, version):
    run = cg.save_run(cg.solve(cg.load("town.city"), cg.Scenario(3, decay=decay)), "run")
    cg.write_archive(run, "a.zip", sign_off=cg.SignOff("A", "2026-01-01"))
    assert cg.verify("a.zip").faults == {}
    held = members_of("a.zip")
    assert json.loads(held["manifest.json"])["version"] == run.record["version"] == version
    assert f"version = {version}".encode() in held["policy.toml"]
    assert ("score" in run.record, b"Score" in held["README.txt"]) == (version == 2,) * 2


def test_the_released_archives_verify_whatever_the_live_wording(monkeypatch):
    def other(*_):
        return {"score": "other words"}

    run = cg.load_run("improved")
    # Through the code object, so that it also reaches every module that has imported the name.
    for live in (
        Bound.sentence,
        site_columns,
        run_record.summary,
        audit_table.audit_summary,
        audit_table.audit_columns,
        spreadsheet.csv_bytes,
        parking_zones.exclusion_features,
        entries._description,
        *(numbers.figure, numbers.percent, numbers.points, numbers.counted),
    ):
        monkeypatch.setattr(live, "__code__", other.__code__)
    assert site_columns(run.plan) == other()
    assert [cg.verify(name).faults for name in ARCHIVES] == [{}] * 3
    assert cg.replay("pooled").faults == {}


@pytest.mark.parametrize("read", [cg.load_run, cg.replay])
@pytest.mark.parametrize(
    ("table", "novelty"),
    [("scenario", {"minimum": 2}), ("settings", {"beam": 2}), ("settings", {"method": "beam"})],
)
def test_a_sealed_run_with_an_unknown_field_is_from_a_later_release(read, table, novelty):
    forge_run(Path("pooled"), lambda record: record[table].update(novelty))
    with pytest.raises(NewerError, match=r"A later release made pooled.*Upgrade"):
        read("pooled")


def test_an_unknown_field_under_a_broken_seal_is_an_alteration():
    record = Path("pooled/run.json")
    record.write_bytes(record.read_bytes().replace(b'"spacing"', b'"minimum"'))
    with pytest.raises(AlteredError):
        cg.load_run("pooled")
    assert "run.json" in cg.replay("pooled").faults


def test_a_newer_policy_in_a_run_is_no_failed_check():
    policy = Path("pooled/policy.toml")
    policy.write_bytes(policy.read_bytes().replace(b"version = 1", b"version = 9"))
    forge_run(Path("pooled"))
    with pytest.raises(NewerError, match="a policy of format version 9"):
        cg.replay("pooled")
