"""The costs of a city from `from_costs`: stored, and checked where a decay depends on them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import clipper_gpu as cg
from clipper_gpu.analysis.compare.series import load_runs
from clipper_gpu.storage.bound_file import save_bound

COSTS = np.array([[0, 5.5, 9], [7, 2.25, np.inf], [3, 3, 1]])
CITY, OTHER = (cg.from_costs(costs, radius=6) for costs in (COSTS, COSTS * 0.99))
DECAYED = cg.Scenario(2, decay=[[1, 1], [3, 2 / 3], [9, 0.1]])


def test_the_costs_leave_the_citys_checksum_as_it_was():
    bare = cg.Instance.from_arrays(COSTS.T <= 6, [1, 1, 1])
    assert CITY.checksum == OTHER.checksum == bare.checksum


def test_every_layout_gives_the_same_costs():
    rows, columns = np.nonzero(np.isfinite(COSTS))
    table = pd.DataFrame({"from": rows, "to": columns, "cost": COSTS[rows, columns]})
    dearer = pd.concat([table.assign(cost=table["cost"] + 1), table[::-1]])
    with pytest.warns(cg.ClipperWarning, match="lowest cost holds"):
        long = cg.from_costs(dearer, radius=6, columns=list(table))
    matrix = cg.from_costs(sparse.coo_array((table["cost"], (rows, columns))), radius=6)
    assert long.costs.checksum == matrix.costs.checksum == CITY.costs.checksum


def test_a_saved_city_keeps_its_costs_and_notices_a_changed_one(tmp_path):
    cg.save(CITY, path := tmp_path / "a.city")
    assert cg.solve(cg.load(path), DECAYED).score == cg.solve(CITY, DECAYED).score
    path.write_bytes(path.read_bytes().replace(np.float64(2.25).tobytes(), bytes(8)))
    with pytest.raises(cg.ClipperError, match="does not match its checksum"):
        cg.load(path)


@pytest.mark.may_warn
def test_a_run_under_a_decay_replays_and_its_archive_verifies(tmp_path):
    plan = cg.improve(CITY, cg.solve(CITY, DECAYED), work=3)
    run = cg.save_run(plan, tmp_path / "run")
    save_bound(run, cg.bound(CITY, DECAYED, 0.01))
    assert cg.load_run(run.folder).plan.score == plan.score
    assert cg.write_archive(run, tmp_path / "a.zip").summary["score"] == plan.score
    assert cg.verify(tmp_path / "a.zip").faults == {}


def test_a_run_without_a_decay_is_stored_without_the_costs(tmp_path):
    plain = cg.save_run(cg.solve(CITY, cg.Scenario(2)), tmp_path / "plain")
    cg.save(replace(CITY, costs=None), tmp_path / "bare.city")
    assert plain.city_path.read_bytes() == (tmp_path / "bare.city").read_bytes()
    decayed = cg.save_run(cg.solve(CITY, DECAYED), tmp_path / "decayed")
    assert load_runs([plain.folder, decayed.folder])[1].plan.score == decayed.plan.score


def test_other_costs_are_another_city_to_a_plan_under_a_decay(tmp_path):
    plan = cg.solve(CITY, DECAYED)
    run = cg.save_run(plan, tmp_path / "run")
    cg.save(OTHER, tmp_path / "other.city")
    with pytest.raises(cg.ClipperError, match="made on another city"):
        cg.audit(OTHER, plan)
    with pytest.raises(cg.ClipperError, match="does not hold the plan's city"):
        cg.save_run(plan, tmp_path / "second", city_path=tmp_path / "other.city")
    assert "does not hold the costs" in str(cg.replay(run.folder, city=OTHER).faults)
