"""Plans that differ in everything, and their audits on one back end against those of `numpy`."""

from dataclasses import replace

import numpy as np

import clipper_gpu as cg
from tests.support.cases import city_of, random_case, random_options


def findings(report):
    arrays = report.best, report.pooled, report.omitted, report.missed
    return [array.tolist() for array in arrays], report.stop


def unlike_plans(seed, most=60):
    """Their rules, methods, rankings and lengths differ, and one has no round at all."""
    case = random_case(seed, most)
    city, base, count = case.city(), case.scenario(), len(case.covers)
    random = np.random.default_rng(seed)
    scenarios = [base, replace(base, budget=len(base.locks), caps="none")]
    for caps in ("none", "balanced", {case.groups[0]: 0}):
        rules = {"forbidden": random.choice(count, count // 3), "spacing": 10 * (seed % 3)}
        scenarios.append(cg.Scenario(int(random.integers(1, 50)), caps, **rules))
    methods = random.choice(["full", "fixed", "adaptive"], len(scenarios)).tolist()
    return city, [
        cg.solve(city, scenario, method, backend="cpu", **random_options(seed + at, count))
        for at, (scenario, method) in enumerate(zip(scenarios, methods, strict=True))
    ]


def staircase(rounds, heaviest):
    """A plan that takes one demand point a round, beside rows of any length that it passes over."""
    random = np.random.default_rng(rounds)
    lengths = [0, 1, 2, 31, 32, 33, 127, 128, 129, 700, *random.integers(0, 60, 10)]
    covers = [{point} for point in range(rounds)]
    covers += [set(random.permutation(rounds + 40)[:size].tolist()) for size in lengths]
    city = city_of(covers, random.integers(1, heaviest + 1, rounds + 40))
    options = {"width": 1, "backend": "cpu", "ranking": -np.arange(len(covers))}
    return city, [cg.solve(city, cg.Scenario(rounds), "fixed", **options)]


def assert_audits_agree(city, plans, backend):
    expected = [findings(cg.audit(city, plan, "numpy")) for plan in plans]
    assert list(map(findings, cg.audit_many(city, plans, backend))) == expected
