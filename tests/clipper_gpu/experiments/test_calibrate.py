"""What a calibration measures, and what it recommends."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import clipper_gpu as cg
from clipper_gpu.experiments.calibrate.advice import advice
from clipper_gpu.experiments.calibrate.run import Calibration, calibrate, load_states
from clipper_gpu.experiments.calibrate.trials import Measure, Setting, Tolerances, Trial
from clipper_gpu.report.charts.calibration import calibration_chart
from tests.support.cases import city_of

QUICK = ["--width", "16", "--slots", "512", "--repeats", "1", "--max-seconds", "100"]


def judged(tolerances, *figures):
    """From the seconds, loss and stop of `full` and then of the widths 1, 2, and so on."""
    trials = []
    for width, (seconds, loss, stop) in enumerate(figures):
        setting = Setting("fixed", width=width) if width else Setting("full")
        easy = Measure("easy", 0.001, 95, 0, 0, 1, 1, 0, "budget")
        hard = Measure("hard", seconds, 90 - loss, loss, 0, 1, 1, 0, stop)
        trials.append(Trial("none", setting, (easy, hard), tolerances))
    return Calibration(tolerances, tuple(trials))


FIGURES = (2, 0, "budget"), (0.1, 0.4, "budget"), (0.5, 0.1, "budget"), (0.05, 0, "truncated")


@pytest.mark.parametrize(
    ("tolerances", "flags", "words"),
    [
        (Tolerances(2), "--method full", "fastest pool within the tolerances is --method fixed"),
        (Tolerances(2, 0), "--method full", "No pool that was tried"),
        (Tolerances(1), "--method fixed --width 2", "Full-set greedy takes 2.00 s"),
        (Tolerances(0.2), "--method fixed --width 1", "at most 0.40 points"),
        (Tolerances(0.2, 0.3), None, "fastest that covers enough is --method fixed --width 2"),
        (Tolerances(9, 1, 91), None, "below 91 % in 1 state, with 90.00 % in hard"),
    ],
)
def test_the_worst_state_decides(tolerances, flags, words):
    result = judged(tolerances, *FIGURES)
    assert (result.recommended and result.recommended.setting.flags()) == flags
    assert words in " ".join(advice(result))
    assert (flags or "No setting") in calibration_chart(result).get_suptitle()


def test_the_figures_are_those_of_solve_and_audit_under_the_same_caps(demo):
    plan = cg.load_run(demo / "edit").plan
    city = plan.city
    result = calibrate({"edit": plan}, Tolerances(100), widths=[4], slots=[256], repeats=1)
    assert result.cap_policies == ["none", "balanced", "prioritized"]
    assert len(result.trials) == 3 * (1 + 3 * 2)
    for trial in result.trials:
        policy = replace(plan.scenario, caps=trial.caps)
        full, own = cg.solve(city, policy), cg.solve(city, policy, **trial.setting.options())
        report, (measure,) = cg.audit(city, own), trial.measures
        assert measure.loss == pytest.approx(full.coverage - own.coverage)
        assert measure.changed_sites == len(cg.compare(full, own).removed)
        assert measure.rounds_without_omission == report.rounds_without_omission
        assert (measure.omitted, measure.stop) == (report.omitted.sum(), report.stop)
    assert result.under("balanced")[0].coverage < plan.coverage
    assert max(trial.loss for trial in result.trials) > 1


def test_other_caps_are_offered_but_never_recommended():
    city = city_of([{0}, {1}, {2}], [5, 4, 1], groups=[0, 0, 1])
    states = {"capped": cg.solve(city, cg.Scenario(2, {0: 1}))}
    result = calibrate(states, Tolerances(100, min_coverage=80), widths=[1], slots=[], repeats=1)
    recorded, free, *_ = result.to_dict()["cap_policies"]
    assert result.recommended is None
    assert (recorded["caps"], recorded["best"], recorded["full_coverage"]) == ("recorded", None, 60)
    assert (free["changes_rules"], free["best"]["flags"]) == (True, "--method full")
    assert 'caps = "none": the mean coverage of full changes by +30.00' in " ".join(advice(result))


def test_with_one_group_no_other_caps_are_tried():
    states = {"one": cg.solve(city_of([{0}, {1}]), cg.Scenario(0))}
    assert calibrate(states, Tolerances(), repeats=1).cap_policies == ["none"]


def test_a_tried_setting_is_what_clipper_solve_does(in_demo, clipper):
    result = clipper("calibrate", "edit", *QUICK, "--json", "-o", "c.svg", "-o", "c.csv").json
    assert result["recommended"]["flags"] == "--method full"
    for number, trial in enumerate(result["trials"][1:7:2]):
        line = ["helsinki.city", "edit.toml", *trial["flags"].split(), "-o", f"run{number}"]
        assert clipper("solve", *line, "--json").json["coverage"] == trial["coverage"]
    assert len({trial["coverage"] for trial in result["trials"][1:7:2]}) == 3
    assert clipper("replay", "run2").code == 0
    assert b"Generated demand" in Path("c.svg").read_bytes()
    assert len(Path("c.csv").read_bytes().splitlines()) == 1 + len(result["trials"])


def test_nothing_meets_the_tolerances(in_demo, clipper):
    outcome = clipper("calibrate", ".", *QUICK, "--min-coverage", "99", "--caps", "none")
    assert outcome.code == 1
    assert "stays below 99 % in 2 states" in outcome.out


def test_a_chain_gives_its_states_in_order_on_one_city(in_demo, clipper):
    clipper("chain", "helsinki.city", "--budget", "20", "-o", "chain")
    shutil.move("helsinki.city", "moved.city")
    runs = load_states(["chain", "chain/E3", "edit"], "moved.city")
    assert [run.folder.name for run in runs] == [*(f"E{n}" for n in range(11)), "edit"]
    assert len({id(run.city) for run in runs}) == 1
    newer = json.dumps({"format": "clipper-chain", "version": 2})
    for content, message in ((newer, "format version 2, newer"), ("[", "not the index")):
        Path("chain/chain.json").write_text(content, encoding="utf-8")
        with pytest.raises(cg.ClipperError, match=message):
            load_states(["chain"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("helsinki.city", "holds no run"),
        ("nowhere", "does not exist"),
        ("edit --max-loss -1", "--max-loss must be"),
        ("edit --max-seconds nan", "--max-seconds must be"),
        ("edit --width 0", "--width must be"),
        ("edit --caps balance", "Did you mean 'balanced'"),
        ("edit --ranking best", "--ranking cannot be"),
        ("edit -o edit/sites.csv", "belongs to the run"),
    ],
)
def test_refusals(in_demo, clipper, line, message):
    outcome = clipper("calibrate", *line.split())
    assert outcome.code == 2
    assert message in outcome.err
