import csv

import pytest

import clipper_gpu as cg
from tests.support.scattered import scattered_town


@pytest.fixture(autouse=True)
def earlier_run(tmp_path, monkeypatch, clipper):
    monkeypatch.chdir(tmp_path)
    cg.save(scattered_town(), "town.city")
    (tmp_path / "edit.toml").write_text("budget = 20\nspacing = 45\n", encoding="utf-8")
    assert clipper("solve", "town.city", "--budget", 20, "-o", "old").code == 0


EDIT = ("town.city", "edit.toml", "--from", "old")


def test_a_row_is_what_solve_gives_with_that_limit(clipper):
    result = clipper("tradeoff", *EDIT, "--json").json
    solved = clipper("solve", *EDIT, "--max-changes", 2, "-o", "new", "--json").json
    compared = clipper("compare", "old", "new", "--json").json
    assert result["points"][2]["covered"] == solved["covered"]
    assert result["points"][2]["removed"] == compared["removed"]
    fresh = clipper("solve", "town.city", "edit.toml", "-o", "fresh", "--json").json
    assert result["fresh"]["covered"] == fresh["covered"]
    assert clipper("replay", "new").code == 0


def test_takes_the_runs_own_policy_and_writes_a_table(clipper, tmp_path):
    outcome = clipper("tradeoff", "town.city", "--from", "old", "--budget", 17, "-o", "t.csv")
    assert "Solved afresh" in outcome.out
    first = next(csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()))
    assert (first["retained"], first["removed"], first["added"]) == ("17", "3", "0")


def test_draws_a_chart(clipper, tmp_path):
    assert clipper("tradeoff", *EDIT, "-o", "t.png").code == 0
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("output", "message"), [("old/sites.csv", "belongs to the run"), ("t.txt", "ending")]
)
def test_refuses_a_bad_output(clipper, output, message):
    outcome = clipper("tradeoff", *EDIT, "-o", output)
    assert outcome.code == 2
    assert message in outcome.err


def test_finds_the_earlier_runs_city_where_it_was_moved(clipper, tmp_path):
    town = cg.load("town.city")
    later = cg.Instance.from_arrays(town.coverage, town.weights[::-1], ids=town.ids)
    cg.save(later, "later.city")
    (tmp_path / "town.city").rename("moved.city")
    command = ("tradeoff", "later.city", "--from", "old")
    assert "--city" in clipper(*command).err
    assert clipper(*command, "--city", "moved.city", "--json").json["points"][0]["retained"] == 20
