"""A sweep's table, its bad rows, and how it resumes."""

import csv
import json
import logging
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pyarrow import parquet

import clipper_gpu as cg
from clipper_gpu.cli.options import numbers_in
from clipper_gpu.experiments.sweep import run as sweeping
from clipper_gpu.experiments.sweep import tasks as sweep_tasks
from clipper_gpu.experiments.sweep.grid import Grid
from clipper_gpu.experiments.sweep.run import sweep
from clipper_gpu.report.charts.sweep import sweep_chart
from clipper_gpu.storage.run_record import output_checksum
from tests.support.cases import city_of
from tests.support.emulator.fixtures import emulated

GRID = Grid(["edit.toml"], budgets=[10, 20, 30], spacings=[0, 80], caps=["none", "balanced"])
JOURNAL = Path("t.csv.journal")


@pytest.fixture
def city(in_demo):
    return cg.load("helsinki.city")


def table_of(city, grid, name="whole.csv", **options):
    sweep(city, grid, name, **options)
    return Path(name).read_bytes()


def interrupt(city, grid, after):
    """Press Ctrl-C when so many rows are in the journal."""
    append, count = sweeping.append, iter(range(1, after))

    def counting(*arguments):
        append(*arguments)
        if next(count, None) is None:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweeping, "append", counting)
        with pytest.raises(KeyboardInterrupt):
            sweep(city, grid, "t.csv")
    assert not Path("t.csv").exists()


def test_each_row_is_the_plan_of_its_policy(city):
    zones = ["none", "no_parking.geojson"]
    grid = replace(
        GRID, policies=["baseline.toml"], zones=zones, methods=["full", "fixed"], widths=[8, 64]
    )
    rows, plans = sweep(city, grid, "t.csv").rows, {}
    assert len(rows) == 2 * 3 * 2 * 2 * 3
    banned = cg.ids_inside(city, zones[1])
    for row in rows:
        forbidden = banned if row["zones"] == zones[1] else ()
        policy = cg.Scenario(row["budget"], row["caps"], (), forbidden, spacing=row["spacing"])
        plan = plans[row["row"]] = cg.solve(city, policy, row["method"], row["width"] or 1)
        assert (row["checksum"], row["coverage"]) == (output_checksum(plan), plan.coverage)
        before = plans[row["against_row"]]
        changes = cg.compare(before, plan).to_dict()
        assert before.scenario.budget == row["budget"]
        for key in ("retained", "removed", "added", "removed_forbidden", "coverage_change"):
            assert row[key] == changes[key]
    assert any(row["removed_forbidden"] for row in rows)
    assert len({row["input_checksum"] for row in rows}) == len(rows)
    assert not JOURNAL.exists()


def test_zones_add_to_the_base_and_may_be_a_policy_file(city):
    Path("base.toml").write_text(f'[[exclude]]\nids = ["{city.ids[0]}"]', encoding="utf-8")
    grid = Grid(["base.toml"], ["none", "no_parking.geojson", "edit.toml"], [10])
    with pytest.warns(cg.ClipperWarning, match="only its exclusions count"):
        none, file, policy = sweep(city, grid, "t.csv").rows
    assert none["forbidden"] == 1
    assert file["forbidden"] == len({city.ids[0], *cg.ids_inside(city, "no_parking.geojson")})
    assert (policy["locked"], policy["input_checksum"]) == (0, file["input_checksum"])


def test_an_empty_version_of_the_zones_is_pointed_out(city):
    Path("empty.toml").touch()
    with pytest.warns(cg.ClipperWarning, match="empty.toml has no"):
        sweep(city, Grid(zones=["empty.toml"], budgets=[1]), "t.csv")


def test_threads_and_lockstep_give_the_same_bytes(city, monkeypatch):
    grid = replace(GRID, budgets=[2, 6, 9], methods=["fixed"], ranking="shared")
    whole = table_of(city, grid)
    assert whole.count(b"The locks break the policy") == 4
    monkeypatch.setenv("CLIPPER_THREADS", "1")
    assert table_of(city, grid, "one.csv") == whole
    batches, solve_many = [], sweep_tasks.solve_many
    monkeypatch.setattr(
        sweep_tasks, "solve_many", lambda *a, **k: batches.append(len(a[1])) or solve_many(*a, **k)
    )
    assert table_of(city, grid, "lockstep.csv", backend="numpy") == whole
    assert batches == [8]


def test_the_emulated_gpu_gives_the_same_bytes(tmp_path):
    city = city_of([{0, 1}, {1, 2}, {3}, {0, 3, 4}], groups=[0, 0, 1, 1])
    grid = Grid(budgets=[1, 2, 3], spacings=[0, 5], caps=["none", "balanced"])
    with emulated() as cupy:
        on_gpu = table_of(city, grid, tmp_path / "gpu.csv", backend="cuda")
    assert cupy.counts["launches"] == cupy.counts["rollout"] == 1
    assert on_gpu == table_of(city, grid, tmp_path / "cpu.csv")


@pytest.mark.parametrize(
    ("damage", "kept"),
    [
        pytest.param(lambda data: data, 5, id="intact"),
        pytest.param(lambda data: data[:-1], 5, id="no line end"),
        pytest.param(lambda data: data[:-40], 4, id="torn"),
        pytest.param(lambda data: data + bytes(300), 5, id="zeros after a power cut"),
        pytest.param(lambda data: data.replace(b'_units":', b'_units":1', 1), 4, id="altered"),
        pytest.param(lambda data: data.replace(b"\n", b"\r\n"), 5, id="line ends"),
        pytest.param(lambda data: data[:9], 0, id="torn header"),
    ],
)
def test_it_resumes_to_the_same_table(city, monkeypatch, damage, kept):
    whole = table_of(city, GRID)
    interrupt(city, GRID, 5)
    JOURNAL.write_bytes(damage(JOURNAL.read_bytes()))
    interrupt(city, GRID, 2)
    solves, solve = [], sweep_tasks.solve
    monkeypatch.setattr(sweep_tasks, "solve", lambda *a, **k: solves.append(1) or solve(*a, **k))
    assert sweep(city, GRID, "t.csv").resumed == kept + 2
    assert len(solves) == 12 - kept - 2
    assert Path("t.csv").read_bytes() == whole


def test_it_resumes_after_a_kill(city, clipper):
    line = ["sweep", "helsinki.city", "--budget", "1:50:1", "-o", "t.csv", "--json"]
    environment = os.environ | {"CLIPPER_THREADS": "1"}
    script = (
        "import sys, time; from clipper_gpu.cli.app import run; "
        "from clipper_gpu.experiments.sweep import run as sweep"
        "\nappend, left = sweep.append, [3]"
        "\ndef stalling(*a):"
        "\n    append(*a); left[0] -= 1"
        "\n    if not left[0]: print('stalled', flush=True); time.sleep(60)"
        "\nsweep.append = stalling; run(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, *line]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"stalled"
        process.kill()
    line[3] = "1:8:1"  # the journal serves any grid that shares rows with its own
    assert clipper(*line).json["resumed"] == 3
    assert Path("t.csv").read_bytes() == table_of(city, Grid(budgets=range(1, 9)))


@pytest.mark.parametrize("changed", ["city", "policy", "zones", "ranking"])
def test_plans_of_other_inputs_are_never_mixed_in(city, changed, caplog):
    interrupt(city, GRID, 6)
    grid = replace(GRID, ranking="shared") if changed == "ranking" else GRID
    if changed == "city":
        city = replace(city, units=np.roll(city.units, 1))
    elif changed == "policy":
        text = Path("edit.toml").read_text(encoding="utf-8")
        Path("edit.toml").write_text(text.partition("[[lock]]")[0], encoding="utf-8")
    elif changed == "zones":
        zones = json.loads(Path("no_parking.geojson").read_bytes())
        del zones["features"][0]
        Path("no_parking.geojson").write_text(json.dumps(zones), encoding="utf-8")
    with caplog.at_level(logging.INFO):
        assert sweep(city, grid, "t.csv").resumed == 0
    assert "Starting afresh" in caplog.text
    assert Path("t.csv").read_bytes() == table_of(city, grid)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my notes\n", "not the journal"),
        (b'{"format": "clipper-sweep-journal", "version": 2}\n', "format version 2, newer"),
    ],
)
def test_a_foreign_journal_is_left_alone(city, content, message):
    JOURNAL.write_bytes(content)
    with pytest.raises(cg.ClipperError, match=message):
        sweep(city, GRID, "t.csv")
    assert JOURNAL.read_bytes() == content


def test_a_bad_policy_is_a_row_and_only_that_is_solved_again(in_demo, clipper):
    Path("=bad.toml").write_text("budget = 5\nspacng = 1", encoding="utf-8")
    line = ["sweep", "helsinki.city", "=bad.toml", "edit.toml", "-o", "t.csv"]
    outcome = clipper(*line)
    assert outcome.code == 1
    assert "Row 1: =bad.toml: Unknown key 'spacng'" in outcome.out
    bad, good = csv.DictReader(Path("t.csv").read_text(encoding="utf-8").splitlines())
    assert (bad["policy"], bad["error"][:2], bad["coverage"]) == ("'=bad.toml", "'=", "")
    assert (good["checksum"], good["error"]) == (cg.load_run("edit").checksum, "")
    Path("=bad.toml").write_text("budget = 5", encoding="utf-8")
    result = clipper(*line, "--json", "--against", "edit", "--times", "--plot", "t.svg").json
    assert (result["ok"], result["resumed"], result["table"][1]["removed"]) == (True, 1, 0)
    assert result["table"][0]["seconds"] > 0
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")
    assert b"New sites against the given run" in Path("t.svg").read_bytes()


def test_parquet_holds_the_rows_with_their_types(city):
    rows = sweep(city, replace(GRID, budgets=[1, 10]), "t.parquet").rows
    table = parquet.read_table("t.parquet")
    assert table.to_pylist() == rows
    types = [str(table.schema.field(name).type) for name in ("zones", "width", "coverage")]
    assert types == ["string", "int64", "double"]
    assert "seconds" not in table.column_names


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o t.csv", "give --budget"),
        ("--budget 1,000 -o t.csv", "no mark between thousands"),
        ("--budget 2.5 -o t.csv", "whole number"),
        ("--budget 9:1:1 -o t.csv", "does not count upwards"),
        ("--budget 1:1000:1 --spacing 0:1000:1 -o t.csv", "1,001,000 rows"),
        ("--budget 5 --method ful -o t.csv", "Did you mean 'full'"),
        ("--budget 5 --width 8 -o t.csv", "no use without --method fixed"),
        ("--budget 5 -o t.xlsx", ".csv or .parquet"),
        ("--budget 5 --zones trips.csv -o trips.csv", "one of the inputs"),
        ("faulty.toml baseline.toml -o trips.csv", "one of the inputs"),
        ("--budget 5 --against edit -o edit/sites.csv", "belongs to the run"),
        ("edit.toml --budget 1,2 -o t.csv", "No row can be solved"),
    ],
)
def test_refusals(in_demo, clipper, flags, message):
    Path("faulty.toml").write_text('oops = 1\n[[lock]]\nfile = "trips.csv"', encoding="utf-8")
    outcome = clipper("sweep", "helsinki.city", *flags.split())
    assert (outcome.code, list(Path().glob("t.*"))) == (2, [])
    assert message in outcome.err


def test_series_are_exact_and_distinct():
    assert numbers_in(["0:0.3:0.1, 7", "7.0"], "--spacing") == (0, 0.1, 0.2, 0.3, 7)


def test_the_chart_draws_the_rows_and_keeps_names_as_text(city):
    Path("_$a$.toml").write_text("spacing = 90", encoding="utf-8")
    rows = sweep(city, Grid(["baseline.toml", "_$a$.toml"], budgets=[30, 10]), "t.csv").rows
    chart = sweep_chart(city, rows)
    drawn = {tuple(map(tuple, line.get_xydata())) for line in chart.axes[0].lines}
    assert ((10, rows[1]["coverage"]), (30, rows[0]["coverage"])) in drawn
    texts = {text.get_text(): text.get_parse_math() for text in chart.legends[0].get_texts()}
    assert texts["_$a$.toml, 90 m apart"] is False
    assert "Generated demand" in chart.get_suptitle()
