"""Both host back ends against a naive reading of the method, on cases full of ties."""

from collections import Counter

import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from tests.support import oracle
from tests.support.agreement import assert_follows_oracle
from tests.support.cases import random_case, random_options, seeds


@pytest.mark.parametrize("method", ["full", "fixed", "adaptive", "updated"])
@settings(max_examples=150)
@given(seed=seeds)
def test_plan_and_audit_follow_the_oracle(method, seed):
    assert_follows_oracle(seed, method, ["cpu", "numpy"])


def test_the_cases_reach_every_stop_and_omit_gains():
    seen = Counter()
    for seed in range(80):
        case = random_case(seed)
        run = oracle.greedy(case, "fixed", **random_options(seed, len(case.covers)))
        seen.update([run.stop], omitted=run.best != run.pooled, enlarged=bool(run.enlarged))
    wanted = ["budget", "exhausted", "truncated", "unverified", "omitted", "enlarged"]
    assert [name for name in wanted if not seen[name]] == []


@settings(max_examples=12)
@given(seed=seeds)
def test_back_ends_agree_on_cases_of_many_tiles(seed):
    case = random_case(seed, most=400)
    city, scenario = case.city(), case.scenario()
    options = random_options(seed, len(case.covers))
    for method in ("full", "fixed", "adaptive"):
        fast, plain = (
            cg.solve(city, scenario, method, backend=name, **options) for name in ("cpu", "numpy")
        )
        assert (fast.sites.tolist(), fast.stop) == (plain.sites.tolist(), plain.stop)
        audits = [cg.audit(city, fast, name) for name in ("cpu", "numpy")]
        assert audits[0].best.tolist() == audits[1].best.tolist()
