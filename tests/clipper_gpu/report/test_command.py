"""`clipper report` on ordinary and on odd runs."""

import re
from dataclasses import replace

import pytest

import clipper_gpu as cg
from clipper_gpu.report.document import write_report
from clipper_gpu.report.runs import bound_of
from clipper_gpu.solvers.time_limit import Clock
from clipper_gpu.storage.bound_file import load_bound
from tests.support.cases import city_of
from tests.support.street_town import stored, street_town


def words(path):
    return " ".join(re.sub(r"<[^>]*>", " ", path.read_text(encoding="utf-8")).split())


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    city = city_of([{0, 1}, {0}, {2}, {3}, {4}], [0.5, 0.25, 0.5, 0.125, 0.125])
    return stored(
        tmp_path / "run", city, {"budget": 3, "exclude": [{"ids": [4]}]}, method="fixed", width=1
    )


def test_a_city_from_arrays_gets_all_but_the_map(clipper, run, tmp_path):
    assert clipper("report", "run", "--against", "run", "-o", "report.html").code == 0
    assert load_bound(run) is None
    text = words(tmp_path / "report.html")
    for expected in (
        "There is no map",
        "No plan under this policy can cover more than 91.67",
        "In 1 of 2 rounds, nothing better",
        "although a permitted place would add coverage",
    ):
        assert expected in text


def test_the_words_keep_caps_apart_from_groups_and_settle_an_unchecked_stop(run, tmp_path):
    policy = {"budget": 3, "caps": {"0": 3}}
    unchecked = stored(tmp_path / "other", run.city, policy, method="fixed", width=1, scan=False)
    assert unchecked.plan.stop == "unverified"
    write_report(unchecked, "report.html")
    text = words(tmp_path / "report.html")
    assert "The most sites per group: 3 in group 0." in text
    assert "although a permitted place would add coverage" in text


def test_lost_positions_get_a_notice_and_filtered_ones_their_times(run, tmp_path):
    filters = {"since": "2026-05-01", "weekdays": ["sat", "sun"], "hours": [7, 8, 17]}
    counts = {"endpoints_used": 90, "endpoints_rejected": {"too_far": 10, "filtered_out": 900}}
    city = replace(run.city, provenance=counts | {"trips": {"filters": filters}})
    write_report(stored(tmp_path / "filtered", city, {"budget": 1}), "report.html")
    text = words(tmp_path / "report.html")
    assert "10 % of the positions" in text
    assert "since 2026-05-01; Sat, Sun; 7:00 to 9:00 and 17:00 to 18:00." in text


def test_the_default_bound_does_not_go_by_the_clock(tmp_path, monkeypatch):
    run = stored(tmp_path / "run", street_town(), {"budget": 9})
    first = bound_of(run, "auto")
    monkeypatch.setattr(Clock, "seconds", 1e9)
    assert bound_of(run, "numpy").certificate.tolist() == first.certificate.tolist()
    assert first.units < cg.bound(run.city, run.plan.scenario, 1).units  # which had no time


def test_a_bound_is_shown_and_kept_in_place_of_a_damaged_one(clipper, run, tmp_path):
    (run.folder / "bound.json").write_text("{")
    result = clipper("report", "run", "-o", "one.html", "--bound", 0.05, "--json").json
    bound = load_bound(run)
    assert result["bound_coverage"] == bound.coverage
    assert bound.sentence(run.plan) in words(tmp_path / "one.html")
    clipper("report", "run", "-o", "two.html")
    assert (tmp_path / "one.html").read_bytes() == (tmp_path / "two.html").read_bytes()


def test_an_empty_plan_is_set_against_one_on_other_trips(clipper, tmp_path):
    before = stored(tmp_path / "before", street_town(1), {"budget": 3})
    after = stored(tmp_path / "after", street_town(2), {"budget": 0})
    assert (
        clipper("report", after.folder, "--against", before.folder, "-o", tmp_path / "r.html").code
        == 0
    )
    text = words(tmp_path / "r.html")
    assert "rest on different data" in text
    assert "3 over the budget" in text
    assert "no round to audit" in text


@pytest.mark.parametrize(("name", "start"), [("map.PNG", b"\x89PNG"), ("map.pdf", b"%PDF")])
def test_the_suffix_decides_the_format(clipper, tmp_path, name, start):
    run = stored(tmp_path / "run", street_town(), {"budget": 3})
    assert clipper("report", run.folder, "-o", tmp_path / name).code == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("run -o report.docx", "End it in"),
        ("run -o map.png", "no positions"),
        ("run -o map.pdf --bound 1", "prints that to PDF"),
        ("run -o report.html --bound -1", "--bound must be"),
        ("run -o report.html --against nowhere", "does not exist"),
    ],
)
def test_mistakes_get_a_cure(clipper, run, line, cure):
    outcome = clipper("report", *line.split())
    assert outcome.code == 2
    assert cure in outcome.err


def test_a_report_is_made_of_runs_and_spares_their_files(run):
    with pytest.raises(cg.ClipperError, match="save_run"):
        write_report(run.plan, "report.html")
    with pytest.raises(cg.ClipperError, match="belongs to the run"):
        write_report(run, run.folder / "run.json")
    with pytest.raises(cg.ClipperError, match="Give a path"):
        write_report(run, None)
    with pytest.raises(cg.ClipperError, match="write_map"):
        write_report(run, "report.pdf")
    with pytest.raises(cg.ClipperError, match=r"cg\.bound"):
        write_report(run, "report.html", bound=10)
