import json
import shutil
from dataclasses import replace

import pytest

import clipper_gpu as cg
from clipper_gpu.archive.replay import replay
from clipper_gpu.storage.bound_file import save_bound
from tests.support import towns
from tests.support.decisions import forge_run, stored_run, town
from tests.support.plans import plan_with


@pytest.fixture
def run(tmp_path):
    return stored_run(tmp_path / "work")


def failed(clipper, run):
    outcome = clipper("replay", run.folder, "--json", "--backend", "numpy")
    assert (outcome.code, outcome.json["ok"]) == (1, False)
    return outcome.json


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize("method", ["full", "fixed", "adaptive"])
def test_a_moved_run_replays_on_any_back_end(clipper, tmp_path, backend, method):
    run = stored_run(tmp_path / "here", method=method, width=3, slots=8, min_slots=1)
    (tmp_path / "here").rename(tmp_path / "there")
    result = clipper("replay", tmp_path / "there" / "run", "--backend", backend, "--json").json
    assert (result["ok"], result["checksum"], result["backend"]) == (True, run.checksum, backend)
    assert result["changed_originals"] == []


def test_an_improved_and_a_replanned_plan_replay(run, tmp_path):
    improved = cg.improve(run.city, run.plan, work=2)
    stricter = replace(run.plan.scenario, forbidden=improved.ids[1:3])
    for number, plan in enumerate([improved, cg.replan(run.city, stricter, improved)]):
        result = replay(cg.save_run(plan, tmp_path / str(number)))
        assert result.ok
        assert result.plan.ids.tolist() == plan.ids.tolist()


@pytest.mark.parametrize(
    "name", ["run.json", "sites.csv", "sites.geojson", "policy.toml", "inputs/zones.geojson"]
)
def test_an_altered_or_truncated_file_is_named(clipper, run, name):
    data = (run.folder / name).read_bytes()
    for content in (data + b"\n", data[: len(data) // 2]):
        (run.folder / name).write_bytes(content)
        assert name in failed(clipper, run)["faults"]
    assert name in clipper("replay", run.folder, "--backend", "numpy").out


def test_a_changed_or_damaged_city_fails_and_a_missing_one_is_an_error(clipper, run):
    data = run.city_path.read_bytes()
    for content in (data[:-9], b"x" + data[1:], data[:-1] + bytes([data[-1] ^ 1])):
        run.city_path.write_bytes(content)
        assert "run.city" in failed(clipper, run)["faults"]["city"]
    cg.save(town(seed=2), run.city_path)
    assert "has changed" in failed(clipper, run)["faults"]["city"]
    run.city_path.unlink()
    assert clipper("replay", run.folder).code == 2


def test_a_policy_that_resolves_otherwise_fails_despite_its_checksums(clipper, run):
    smaller = towns.collection(towns.feature(towns.block(4, 4, 7, 6)))
    towns.save(run.folder / "inputs/zones.geojson", smaller)
    forge_run(run.folder)
    faults = failed(clipper, run)["faults"]
    assert "forbidden loses 'x4y7'" in faults["policy.toml"]
    assert "inputs/zones.geojson" in faults


def test_the_first_round_that_differs_is_named(clipper, run, tmp_path):
    rows = run.plan.sites[1:].copy()
    rows[[2, 3]] = rows[[3, 2]]
    other = plan_with(run.city, run.plan.scenario, run.plan.settings, rows, backend="numpy")
    result = failed(clipper, cg.save_run(other, tmp_path / "other"))
    assert result["first_difference"] == 3
    assert repr(run.plan.ids[3].item()) in result["faults"]["run.json"]


@pytest.mark.parametrize(
    ("edit", "word"),
    [
        (lambda record: record["ranks"].update(sha256="0"), "ranks"),
        (lambda record: record["group_order"].reverse(), "group_order"),
        (lambda record: record["caps"].update({"Old Town": 7}), "caps"),
        (lambda record: record["plan"]["screening_units"].append(1), "screening"),
        (lambda record: record["policy"]["exclusions"][0].update(area_m2=1.0), "policy"),
        (lambda record: record["scenario"].update(budget=9), "round 8"),
    ],
)
def test_a_false_claim_in_a_resealed_record_is_named(clipper, run, edit, word):
    forge_run(run.folder, edit)
    assert word in failed(clipper, run)["faults"]["run.json"]


def test_a_false_bound_fails(clipper, run):
    save_bound(run, cg.bound(run.city, run.plan.scenario, 0, backend="numpy"))
    assert replay(run, backend="numpy").ok
    values = json.loads((run.folder / "bound.json").read_bytes())
    towns.save(run.folder / "bound.json", values | {"units": values["units"] - 1})
    assert list(failed(clipper, run)["faults"]) == ["bound.json"]


def test_a_changed_original_is_named_and_fails_nothing(clipper, run):
    original = run.folder.parent / "zones.geojson"
    shutil.copy(run.folder / "sites.geojson", original)
    outcome = clipper("replay", run.folder, "--json", "--backend", "numpy")
    assert (outcome.code, outcome.json["changed_originals"]) == (0, [str(original)])
    assert "zones.geojson has changed" in outcome.err


def test_a_newer_run_or_an_unknown_back_end_is_no_failed_check(clipper, run):
    assert clipper("replay", run.folder, "--backend", "abacus").code == 2
    forge_run(run.folder, lambda record: record.update(version=9))
    outcome = clipper("replay", run.folder)
    assert outcome.code == 2
    assert "newer" in outcome.err


def test_an_altered_input_is_blamed_alone(clipper, run):
    towns.zones_file(run.folder / "inputs/zones.geojson", towns.block(0, 0, 1, 1))
    assert list(failed(clipper, run)["faults"]) == ["inputs/zones.geojson"]


def test_a_newer_search_or_bound_is_no_failed_check(clipper, run):
    towns.save(run.folder / "bound.json", {"format": "clipper-bound", "version": 3})
    outcomes = [clipper("replay", run.folder)]
    (run.folder / "bound.json").unlink()
    forge_run(run.folder, lambda record: record.update(steps=[{"step": "improve", "version": 3}]))
    outcomes.append(clipper("replay", run.folder))
    assert [(each.code, "Upgrade" in each.err) for each in outcomes] == [(2, True)] * 2


def test_a_difference_names_the_release_that_solved_the_run(clipper, run):
    def earlier(record):
        record["plan"]["screening_units"].append(1)
        record["environment"]["versions"].update(clipper="0.0.1", highspy="0.0.2")

    forge_run(run.folder, earlier)
    fault = failed(clipper, run)["faults"]["run.json"]
    assert "clipper 0.0.1" in fault
    assert "highspy" not in fault


def test_a_long_search_is_announced_before_it_starts(clipper, run, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    step = {"step": "improve", "version": 1, "seed": 0, "work": 10**8}
    forge_run(run.folder, lambda record: record.update(steps=[step]))
    monkeypatch.setattr("clipper_gpu.archive.replay.repeat", interrupted)
    outcome = clipper("replay", run.folder)
    assert (outcome.code, "hours. Ctrl-C stops it" in outcome.err) == (130, True)
