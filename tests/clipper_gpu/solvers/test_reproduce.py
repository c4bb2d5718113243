import hashlib
import json
from dataclasses import replace

import pytest

import clipper_gpu as cg
from clipper_gpu.model.settings import Settings
from clipper_gpu.solvers.reproduce import REPEATS, repeat
from clipper_gpu.solvers.steps import KINDS, Improvement, written
from tests.support.scattered import scattered_town, strict_policy

IMPROVE = {"step": "improve", "version": 1, "seed": 0, "work": 1}
REPLAN = {"step": "replan", "version": 1, "max_changes": 4, "min_gain": 2.0, "previous": []}
EARLIER = [f"x{x}y{y}" for x in range(1, 24, 4) for y in range(2, 24, 5)]


def test_repeats_a_chain_of_steps_from_its_json_alone():
    city = scattered_town()
    plan = cg.replan(city, strict_policy(), cg.solve(city, cg.Scenario(30)), max_changes=2)
    plan = cg.improve(city, cg.improve(city, plan, 0.02, seed=3), 0.02)
    again = repeat(city, plan.scenario, plan.settings, json.loads(json.dumps(plan.steps)))
    assert (again.ids.tolist(), again.steps) == (plan.ids.tolist(), plan.steps)


@pytest.mark.parametrize(
    ("side", "policy", "steps", "expected"),
    [
        (24, strict_policy(), [IMPROVE | {"work": 200}], "13519a4e25ca"),
        (24, strict_policy(), [REPLAN | {"previous": EARLIER}], "68656456a8fa"),
        (
            24,
            strict_policy(),
            [REPLAN | {"previous": EARLIER}, IMPROVE | {"work": 150}],
            "b8ca4a780b13",
        ),
        (48, cg.Scenario(100, "balanced"), [IMPROVE | {"seed": 7, "work": 900}], "5fd739b03e06"),
    ],
)
def test_version_1_gives_the_plans_that_it_always_gave(side, policy, steps, expected):
    """Stored runs depend on this. Never change a checksum: add a version."""
    plan = repeat(scattered_town(side), policy, Settings(), steps)
    assert hashlib.sha256(" ".join(plan.ids).encode()).hexdigest()[:12] == expected


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (IMPROVE, "must be a list"),
        ([IMPROVE] * 1001, "at most 1,000"),
        ([7], "not a table"),
        ([IMPROVE | {"version": 3}], "version 3.*upgrade"),
        ([IMPROVE | {"version": True}], "does not know"),
        ([IMPROVE | {"step": ["anneal"]}], "does not know"),
        ([IMPROVE | {"work": 10**15}], "work must be"),
        ([IMPROVE | {"work": None}], "work must be"),
        ([IMPROVE | {"seed": "0"}], "seed must be"),
        ([IMPROVE | {"seconds": 1}], "must state"),
        ([IMPROVE, REPLAN], "Step 2.*only be the first"),
        ([REPLAN | {"previous": [["x1y1"]]}], "previous must list"),
        ([REPLAN | {"min_gain": float("inf")}], "min_gain must be"),
    ],
)
def test_refuses_steps_that_no_release_wrote(steps, message):
    with pytest.raises(cg.ClipperError, match=message):
        repeat(scattered_town(), strict_policy(), Settings(), steps)


def test_each_step_is_repeated_by_the_code_of_its_stored_version(monkeypatch):
    def idle(city, plan, step):
        return replace(plan, steps=(*plan.steps, written(step)))

    monkeypatch.setitem(KINDS, ("improve", 3), Improvement)
    monkeypatch.setitem(REPEATS, ("improve", 3), idle)
    city, policy, first = scattered_town(), strict_policy(), IMPROVE | {"work": 200}
    steps = [first, IMPROVE | {"version": 3}]
    greedy = cg.solve(city, policy).covered
    assert repeat(city, policy, Settings(), [first | {"version": 3}]).covered == greedy
    both = repeat(city, policy, Settings(), steps)
    assert both.covered > greedy
    assert list(both.steps) == steps
    with pytest.raises(cg.ClipperError, match="'replan' in version 3"):
        repeat(city, policy, Settings(), [REPLAN | {"version": 3}])


def test_every_known_step_but_the_reservation_has_its_code():
    assert set(REPEATS) == set(KINDS) - {("reserve", 1)}


def test_improve_refuses_a_plan_with_a_step_that_it_does_not_know():
    city = scattered_town()
    plan = replace(cg.solve(city, strict_policy()), steps=(IMPROVE | {"version": 99},))
    with pytest.raises(cg.ClipperError, match="'improve' in version 99"):
        cg.improve(city, plan, work=0)
