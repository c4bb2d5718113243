"""Stored steps of version 1 give the plans that they gave, however deep the search went.

If a test here fails, mend the code: stored runs replay through these algorithms, tie for tie.
Each case names a generated city and policy, and its `reaches` says how far its search gets.
"""

import hashlib
import json
from contextlib import suppress
from itertools import islice

import pytest

import clipper_gpu as cg
from clipper_gpu.solvers.bounds.bound import _relaxed
from clipper_gpu.solvers.reproduce import repeat
from tests.released.frozen import pinned
from tests.released.lattice import lattice, policy

RELEASED = pinned("search")


def cases(kind):
    return pytest.mark.parametrize("case", RELEASED[kind], ids=lambda case: case["name"])


def digest(values):
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]


def outcome(plan):
    order = digest([plan.ids.tolist(), plan.gains.tolist()])
    return {"sites": len(plan.sites), "covered": plan.covered, "stop": plan.stop, "order": order}


def problem(case):
    return lattice(case["side"]), policy(case["side"], case["budget"], case["rules"])


def earlier_plan(case):
    """Made under no rule, and with a narrow pool, so that much can be gained by moving sites."""
    return cg.solve(lattice(case["side"]), cg.Scenario(budget=case["earlier"]), "fixed", width=60)


def replayed(case):
    city, scenario = problem(case)
    previous = {"previous": earlier_plan(case).ids.tolist()} if "earlier" in case else {}
    steps = [step | previous if step["step"] == "replan" else step for step in case["steps"]]
    plan = repeat(city, scenario, cg.solve(city, scenario).settings, steps)
    return outcome(plan) | {"steps": digest([sorted(step.items()) for step in plan.steps])}


def traded(case):
    """What the stored step gives for each `max_changes`, as version 1's trade-off listed it."""
    (city, scenario), earlier, rows = problem(case), earlier_plan(case), []
    step = {"step": "replan", "version": 1, "min_gain": None, "previous": earlier.ids.tolist()}
    for limit in range(case["gives"]["entries"]):
        plan = repeat(city, scenario, earlier.settings, [step | {"max_changes": limit}])
        kept = len(set(plan.ids.tolist()) & set(step["previous"]))
        rows.append([limit, kept, len(earlier.sites) - kept, len(plan.sites) - kept, plan.covered])
    return {"entries": len(rows), "last": rows[-1], "all": digest(rows)}


def by_seed(case):
    return [outcome(cg.solve(*problem(case), case["method"], seed=seed)) for seed in (0, 1, 2)]


def bounded(case):
    """The first certificate, the first 300 steps, and the last certificate if the search ends."""
    trail = []

    def note(_, percent):
        trail.append(percent)
        if len(trail) == 300 and not case["ends"]:
            raise TimeoutError

    bounds = [cg.bound(*problem(case), 0)]
    with suppress(TimeoutError):
        bounds.append(cg.bound(*problem(case), 600, progress=note))
    proofs = [[bound.value, digest(bound.certificate.tolist())] for bound in bounds]
    return {"proofs": proofs, "steps": len(trail), "trail": digest(trail)}


@pytest.mark.parametrize("side", RELEASED["cities"])
def test_the_generated_cities_are_those_of_the_pins(side):
    assert lattice(int(side)).checksum == RELEASED["cities"][side]


@cases("steps")
def test_stored_steps_give_their_plan(case):
    assert replayed(case) == case["gives"]


@cases("tradeoffs")
def test_each_further_change_buys_what_it_bought(case):
    assert traded(case) == case["gives"]


@cases("seeded")
def test_each_seed_gives_its_own_plan(case):
    assert len({plan["order"] for plan in case["gives"]}) == 3
    assert by_seed(case) == case["gives"]


@cases("bounds")
def test_the_relaxation_proves_what_it_proved(case, monkeypatch):
    if case["rules"]:  # today's bound goes on to price these rules
        monkeypatch.setattr("clipper_gpu.solvers.bounds.lp_with_rules._PLAIN_STEPS", 10**6)
    assert bounded(case) == case["gives"]


@cases("bounds")
def test_as_many_steps_prove_no_less_today(case):
    relaxations = [_relaxed(*problem(case), "cpu")[0] for _ in range(2)]
    for steps in (relaxations[0].plain_steps(), relaxations[1].steps()):
        list(islice(steps, 300))
    then, now = (cg.Bound(*problem(case), each.certificate, each.prices) for each in relaxations)
    assert not any(then.prices)
    assert now.value < then.value if case["rules"] else now.value == then.value
