"""The edit chain: the paper's table, its order of locks, and the command that saves it."""

import json
import shutil
from dataclasses import replace
from itertools import cycle, pairwise

import numpy as np
import pytest

import clipper_gpu as cg
from clipper_gpu.experiments.chain import folder as chain_folder
from clipper_gpu.experiments.chain.states import chain_states
from clipper_gpu.kernels.network import Network
from clipper_gpu.model.settings import METHODS
from clipper_gpu.storage.run import load_run
from tests.support.towns import ORIGIN, town_at

NAMES = [f"E{number}" for number in range(11)]


def street(count, step, reach):
    """Candidates `step` metres apart on one street, each covering `reach` neighbours a side."""
    rows = np.arange(count)
    xy = np.column_stack([rows * step, rows * 0])
    geography = town_at(ORIGIN + xy).geography
    ends = np.column_stack([rows[:-1], rows[1:]]).astype(np.int32)
    network = Network(geography.xy, ends, np.full(count - 1, 1000 * step, np.int32))
    weights = np.random.default_rng(0).integers(1, 1000, count)
    city = cg.Instance.from_arrays(abs(rows[:, None] - rows) <= reach, weights, rows * 3 // count)
    return replace(city, geography=replace(geography, network=network))


@pytest.fixture(scope="module")
def town():
    return street(600, 20, 1)


@pytest.fixture(scope="module")
def states(town):
    return chain_states(town, 40)


@pytest.fixture
def small(tmp_path):
    cg.save(street(120, 40, 2), tmp_path / "small.city")
    return tmp_path / "small.city"


def test_the_states_follow_the_papers_table(states):
    scenarios = [state.policy.scenario for state in states]
    assert [state.name for state in states] == NAMES
    assert [state.exclusions for state in states] == [0, 1, 2, 2, 3, 3, 4, 5, 5, 6, 7]
    assert [len(s.locks) for s in scenarios] == [0, 0, 0, 4, 4, 6, 8, 8, 10, 12, 14]
    assert [state.halos for state in states] == [0] * 8 + [10, 15, 20]
    assert [s.spacing for s in scenarios] == [0] * 5 + [25, 35, 45, 50, 55, 60]
    assert {(s.budget, s.caps, s.exempt_locks) for s in scenarios} == {(40, "balanced", False)}
    for before, after in pairwise(scenarios):
        assert after.locks[: len(before.locks)] == before.locks
        assert set(before.forbidden) <= set(after.forbidden)


def test_exclusions_surround_the_strongest_sites_and_locks_spare_them(town, states):
    baseline = cg.solve(town, states[0].policy.scenario).sites.tolist()
    alone = town.coverage @ town.units
    strongest = sorted(baseline, key=lambda row: -alone[row])
    around = {row + step for row in strongest[:5] for step in range(-3, 4)}  # 60 m in, 80 m out
    assert set(states[7].policy.scenario.forbidden) == around & set(range(600))
    locks = states[10].policy.scenario.locks
    assert set(locks) <= set(strongest[7:])
    assert locks[0] == strongest[7]
    assert locks[1] == max(strongest[7:], key=lambda row: alone[row] * abs(row - locks[0]))


def test_halos_stand_on_the_densest_cells(town):
    units = town.units.copy()
    units[[100, 400]] = 10**6, 10**5
    halos = chain_states(replace(town, units=units), 40)[8].policy.exclusions[5:]
    assert halos[0].rows.tolist() == list(range(93, 108))  # 140 m in, 160 m out
    assert halos[1].rows.tolist() == list(range(393, 408))


def test_locks_stay_feasible_where_the_baseline_is_crowded():
    city = street(60, 10, 0)
    with pytest.warns(cg.ClipperWarning) as caught:
        states = chain_states(city, 60, "none")
    assert "21 locks" in str(caught[0].message)
    assert "20 halos" in str(caught[1].message)
    locks = states[10].policy.scenario.locks
    assert 5 <= len(locks) < 21
    assert np.diff(sorted(locks)).min() >= 6
    assert len(cg.solve_many(city, [state.policy for state in states])) == 11


def test_a_city_without_positions_is_refused():
    with pytest.raises(cg.ClipperError, match="no positions"):
        chain_states(cg.Instance.from_arrays(np.eye(3), [1, 1, 1]), 2)


def test_each_state_is_an_ordinary_policy_and_run(clipper, small, tmp_path):
    folder = tmp_path / "chain"
    result = clipper("chain", small, "--budget", 20, "-o", folder, "--json").json
    assert [state["name"] for state in result["states"]] == NAMES
    stored = json.loads((folder / "chain.json").read_text(encoding="utf-8"))
    assert stored | {"output": str(folder)} == result
    sites = [set(load_run(folder / name).plan.ids.tolist()) for name in NAMES]
    for state, (before, after) in zip(result["states"][1:], pairwise(sites), strict=True):
        assert (state["removed"], state["added"]) == (len(before - after), len(after - before))
        assert state["against_baseline"]["retained"] == len(after & sites[0])
    assert result["states"][10]["removed"] > 0
    again = clipper("solve", small, folder / "E10.toml", "-o", tmp_path / "again", "--json").json
    assert again["checksum"] == result["states"][10]["checksum"]


@pytest.mark.parametrize(
    ("method", "caps"), list(zip(METHODS, cycle(["balanced", "prioritized", "none"])))
)
def test_every_method_gives_runs_that_audit_and_replay(clipper, small, tmp_path, method, caps):
    options = ["--method", method, "--caps", caps, "--width", 9, "--slots", 60, "--seed", 3]
    done = clipper("chain", small, "--budget", 4, "-o", tmp_path / "chain", *options)
    assert done.code == 0, done.err
    assert ("Proven" in done.out) == method.startswith("milp")
    last = tmp_path / "chain" / "E10"
    plan = load_run(last).plan
    assert (plan.settings.method, plan.settings.seed, plan.scenario.caps) == (method, 3, caps)
    assert clipper("replay", last, "--json").json["ok"]
    assert clipper("audit", last, "--json").json["stop"] == plan.stop


def test_the_folder_moves_with_its_city(clipper, small, tmp_path):
    (tmp_path / "here").mkdir()
    city = shutil.move(small, tmp_path / "here")
    assert clipper("chain", city, "--budget", 1, "-o", tmp_path / "here" / "chain").code == 0
    (tmp_path / "here").rename(tmp_path / "there")
    assert load_run(tmp_path / "there" / "chain" / "E9").city_path.parent.name == "there"


def test_a_failure_leaves_the_earlier_chain_whole(clipper, small, tmp_path, monkeypatch):
    folder, save_run = tmp_path / "chain", chain_folder.save_run
    clipper("chain", small, "--budget", 2, "-o", folder)
    (folder / "notes.txt").write_text("mine", encoding="utf-8")
    assert "--force" in clipper("chain", small, "--budget", 3, "-o", folder).err

    def fill_disk(plan, output, **options):
        if output.name == "E7":
            raise OSError(28, "No space left on device")
        return save_run(plan, output, **options)

    with monkeypatch.context() as patch:
        patch.setattr(chain_folder, "save_run", fill_disk)
        assert clipper("chain", small, "--budget", 3, "-o", folder, "--force").code == 2
    assert len(load_run(folder / "E0").plan.sites) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["chain", "small.city"]

    assert clipper("chain", small, "--budget", 3, "-o", folder, "--force").code == 0
    assert len(load_run(folder / "E0").plan.sites) == 3
    assert (folder / "notes.txt").read_text(encoding="utf-8") == "mine"
    inside = shutil.copy(small, folder / "E0")
    assert "replaced" in clipper("chain", inside, "--budget", 3, "-o", folder, "--force").err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--budget", 0], "budget"),
        (["--budget", 5, "--caps", "balance"], "Did you mean 'balanced'"),
        (["--budget", 5, "--method", "lasy"], "Did you mean 'lazy'"),
    ],
)
def test_bad_options_write_nothing(clipper, small, tmp_path, options, words):
    done = clipper("chain", small, "-o", tmp_path / "chain", *options)
    assert (done.code, words in done.err) == (2, True)
    assert not (tmp_path / "chain").exists()
