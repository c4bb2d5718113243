"""Runs come back whole, wherever they are moved, or say what happened to them."""

import csv
import json
import shutil

import geopandas
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clipper_gpu as cg
from clipper_gpu.storage.run_record import sealed
from tests.support import towns
from tests.support.cases import city_of, random_case, random_options, seeds


@pytest.fixture
def project(tmp_path):
    """A city, a policy with two zone files of one name, and its run."""
    folder = tmp_path / "project"
    (folder / "later").mkdir(parents=True)
    city = towns.grid_town()
    cg.save(city, folder / "town.city")
    towns.save(folder / "zones.json", towns.collection(towns.feature(towns.block(0, 0, 1, 1))))
    frame = geopandas.GeoDataFrame(geometry=[towns.block(3, 3, 3, 4)], crs=4326)
    frame.to_crs(3857).to_file(folder / "later" / "zones.shp")
    frame.translate(0, 0.002).to_file(folder / "later" / "zones.json", driver="GeoJSON")
    entries = (f'[[exclude]]\nfile = "{name}"\n' for name in FILES)
    (folder / "policy.toml").write_text("budget = 5\n" + "".join(entries))
    policy = cg.read_policy(folder / "policy.toml", city)
    plan = cg.solve(city, policy)
    cg.save_run(plan, folder / "run", city_path=folder / "town.city", policy=policy)
    return folder


FILES = ("zones.json", "later/zones.shp", "later/zones.json")


def rewrite(run, change, *, reseal=True):
    record = json.loads((run / "run.json").read_text())
    change(record)
    (run / "run.json").write_text(json.dumps(sealed(record) if reseal else record))


@settings(max_examples=25)
@given(seed=seeds)
def test_any_plan_comes_back_as_it_was(tmp_path_factory, seed):
    case, folder = random_case(seed), tmp_path_factory.mktemp("run")
    plan = cg.solve(case.city(), case.scenario(), "fixed", **random_options(seed, len(case.covers)))
    cg.save_run(plan, folder)
    back = cg.load_run(folder).plan
    assert (back.scenario, back.settings, back.caps) == (plan.scenario, plan.settings, plan.caps)
    assert (back.stop, back.covered) == (plan.stop, plan.covered)
    for name in ("sites", "gains", "screening", "enlarged"):
        assert getattr(back, name).tolist() == getattr(plan, name).tolist()


def test_a_moved_run_needs_nothing_but_its_city(project, tmp_path):
    moved = project.rename(tmp_path / "elsewhere")
    shutil.rmtree(moved / "later")
    (moved / "zones.json").unlink()
    run = cg.load_run(moved / "run")
    assert [len(exclusion.rows) for exclusion in run.policy.exclusions] == [4, 2, 2]
    assert run.policy.scenario == run.plan.scenario


def test_a_run_moved_alone_finds_its_city_or_asks_for_it(project, tmp_path):
    run = (project / "run").rename(tmp_path / "run")
    checksum = cg.load_run(run).checksum
    city = (project / "town.city").rename(project / "renamed.city")
    with pytest.raises(cg.ClipperError, match=r"no longer at .*town\.city.*--city"):
        cg.load_run(run)
    assert cg.load_run(run, city=city).checksum == checksum


def test_a_city_that_was_prepared_again_is_noticed(project):
    cg.save(city_of([{0}]), project / "town.city")
    with pytest.raises(cg.ClipperError, match=r"town\.city has changed"):
        cg.load_run(project / "run")


def test_the_checksum_follows_the_plan_alone(tmp_path, monkeypatch):
    def checksum(name, budget, backend, threads):
        monkeypatch.setenv("CLIPPER_THREADS", threads)
        plan = cg.solve(random_case(5, most=200).city(), cg.Scenario(budget), backend=backend)
        return cg.save_run(plan, tmp_path / name).checksum

    one, other = checksum("a", 3, "cpu", "1"), checksum("b", 3, "numpy", "3")
    assert one == other != checksum("c", 2, "cpu", "1")


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    ids = ["=1+1", "+SUM(A1)", "-2", "@cmd", " =A1", 'plain, "quoted"']
    xy = towns.ORIGIN + 100 * np.arange(12).reshape(6, 2)
    city = towns.town_at(xy, "EPSG:32617", ids=ids, groups=["=HYPERLINK()"] * 6)
    cg.save_run(cg.solve(city, cg.Scenario(6, locks=["-2"])), tmp_path)
    with (tmp_path / "sites.csv").open(newline="", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert list(rows[0]) == ["id", "lon", "lat", "group", "locked", "gain"]
    assert {row["id"] for row in rows} == {f"'{name}" for name in ids[:5]} | {ids[5]}
    assert (rows[0]["group"], rows[0]["locked"]) == ("'=HYPERLINK()", "True")
    assert float(rows[0]["lon"]) < 0
    assert sorted(geopandas.read_file(tmp_path / "sites.geojson")["id"]) == sorted(ids)


@pytest.mark.parametrize("name", ["run.json", "sites.csv", "policy.toml", "inputs/zones.json"])
def test_a_truncated_file_is_named(project, name):
    file = project / "run" / name
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(cg.ClipperError, match="altered or damaged") as refusal:
        cg.load_run(project / "run")
    assert name in str(refusal.value)


@pytest.mark.parametrize(
    ("change", "reseal", "message"),
    [
        (lambda record: record["scenario"].update(budget=6), False, "run.json does not match"),
        (lambda record: record.update(version=9), False, "version 9, newer"),
        (lambda record: record["scenario"].update(budget=4), True, "breaks its policy"),
        (lambda record: record["plan"]["ids"].reverse(), True, "'checksum' is not that of"),
        (lambda record: record["plan"].update(covered_units=99), True, "gains are not those"),
        (lambda record: record.update(coverage=99), True, "'coverage' is not that of"),
        (lambda record: record["files"].update({"../town.city": ""}), True, "outside the run"),
    ],
)
def test_an_edited_record_is_refused(project, change, reseal, message):
    rewrite(project / "run", change, reseal=reseal)
    with pytest.raises(cg.ClipperError, match=message):
        cg.load_run(project / "run")


def test_nonsense_anywhere_in_a_resealed_record_is_a_clear_error_or_harmless(project):
    run = project / "run"
    text, expected = (run / "run.json").read_text(), cg.load_run(run).checksum
    nonsense = st.sampled_from([None, -1, 2**70, 1.5, "x", "\0", [], [[]], [None], {}, {"a": 1}])

    @settings(max_examples=200)
    @given(data=st.data())
    def check(data):
        def damage(record):
            key = data.draw(st.sampled_from(sorted(record)))
            if isinstance(record[key], dict) and record[key] and data.draw(st.integers(0, 5)):
                damage(record[key])
            else:
                record[key] = data.draw(nonsense)

        (run / "run.json").write_text(text)
        rewrite(run, damage)
        try:
            checksum = cg.load_run(run).checksum
        except cg.ClipperError:
            return
        assert checksum == expected

    check()


def test_a_run_is_saved_only_with_its_own_policy_and_city(project):
    run = cg.load_run(project / "run")
    with pytest.raises(cg.ClipperError, match="another policy"):
        cg.save_run(cg.solve(run.city, cg.Scenario(5)), project / "new", policy=run.policy)
    plan = cg.solve(city_of([{0}]), cg.Scenario(1))
    with pytest.raises(cg.ClipperError, match="does not hold the plan's city"):
        cg.save_run(plan, project / "new", city_path=project / "town.city")


def test_a_zone_file_that_changes_during_the_solve_is_not_stored(project):
    city = cg.load(project / "town.city")
    policy = cg.read_policy(project / "policy.toml", city)
    (project / "zones.json").write_text("{}")
    with pytest.raises(cg.ClipperError, match="changed after the policy was read"):
        cg.save_run(cg.solve(city, policy), project / "new", policy=policy)
    assert not (project / "new").exists()


@pytest.mark.parametrize(
    ("name", "old", "new"), [("sites.csv", b"\r\n", b"\n"), ("policy.toml", b"\n", b"\r\n")]
)
def test_converted_line_ends_are_named_as_such(project, name, old, new):
    file = project / "run" / name
    file.write_bytes(file.read_bytes().replace(old, new))
    with pytest.raises(cg.ClipperError, match=f"{name} has other line ends"):
        cg.load_run(project / "run")


def test_a_loaded_run_never_takes_the_policy_of_its_successor(project):
    run = cg.load_run(project / "run")
    cg.save_run(cg.solve(run.city, cg.Scenario(2)), run.folder, overwrite=True)
    with pytest.raises(cg.ClipperError, match="changed after the run was loaded"):
        cg.export(run, project / "zones.geojson")


def test_a_run_solved_again_in_place_names_no_originals(project):
    run = cg.load_run(project / "run")
    policy = cg.read_policy(run.folder / "policy.toml", run.city, budget=3)
    again = cg.save_run(cg.solve(run.city, policy), run.folder, policy=policy, overwrite=True)
    assert again.record["locations"]["city"] == ["city.city"]
    assert cg.replay(again).changed_originals == ()


def test_an_argument_of_the_wrong_kind_is_named(project):
    run, new = cg.load_run(project / "run"), project / "new"
    calls = [
        ("path", lambda: cg.load(run.city)),
        ("path", lambda: cg.save(run.city, None)),
        ("run", lambda: cg.load_run(run)),
        ("city", lambda: cg.load_run(run.folder, city=3)),
        ("output", lambda: cg.save_run(run.plan, None)),
        ("city_path", lambda: cg.save_run(run.plan, new, city_path=run.city)),
        ("policy", lambda: cg.save_run(run.plan, new, policy="policy.toml")),
        ("output", lambda: cg.write_archive(run, None)),
        ("archive", lambda: cg.verify(run)),
        ("output", lambda: cg.export(run, None)),
    ]
    for name, call in calls:
        with pytest.raises(cg.ClipperError, match=f"^{name} cannot be of type"):
            call()
    assert not new.exists()
