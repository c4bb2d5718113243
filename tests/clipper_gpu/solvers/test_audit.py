"""Many audits at once, and the bound by which `cpu` passes over most rows."""

import numpy as np
import pytest
from hypothesis import given, settings

import clipper_gpu as cg
from clipper_gpu.doctor.self_tests import generated_city
from clipper_gpu.kernels.cpu import audit as kernel
from clipper_gpu.solvers import audit
from tests.support.audits import assert_audits_agree, findings, staircase, unlike_plans
from tests.support.cases import city_of, seeds


@settings(max_examples=40)
@given(seed=seeds)
def test_unlike_plans_get_their_own_audits_in_order(seed):
    assert_audits_agree(*unlike_plans(seed, 150), "cpu")


@pytest.mark.parametrize("rounds", [1, 17, 300])
@pytest.mark.parametrize("heaviest", [1, 10**9])
def test_any_number_of_steps_in_a_row(rounds, heaviest):
    assert_audits_agree(*staircase(rounds, heaviest), "cpu")


@pytest.mark.parametrize("weight", [1, 3, 7, 2**24 + 1, 10**10 + 7])
@pytest.mark.parametrize("lead", [0, 1])
def test_the_bound_keeps_a_row_that_only_just_reaches_the_floor(weight, lead):
    """Row 2 is in no sample. It ties with the sampled row 0 and wins by rank, or leads it by 1."""
    weights = [7 * weight, 1, *[weight] * 7]
    weights[-1] += lead
    city = city_of([{0}, {1}, set(range(2, 9))], weights)
    plan = cg.solve(city, cg.Scenario(1), "fixed", 1, ranking=[1 + lead, 3, 2 - lead])
    report = cg.audit(city, plan, "cpu")
    assert (report.best.tolist(), report.missed.tolist()) == ([7 * weight + lead], [2])


def test_few_rows_need_an_exact_scan(monkeypatch):
    city, screens, make = generated_city(100), [], kernel._screen
    monkeypatch.setattr(kernel, "_screen", lambda *a: screens.append(make(*a)) or screens[-1])
    assert_audits_agree(city, [cg.solve(city, cg.Scenario(60), "fixed", 50)], "cpu")
    sums = city.coverage @ screens[0].shares.reshape(-1, kernel.LANES).astype(np.int64)
    assert 0 < (sums >= kernel.FULL).any(axis=1).mean() < 0.2


def test_neither_threads_nor_parts_change_an_audit(monkeypatch):
    monkeypatch.setenv("CLIPPER_THREADS", "3")
    monkeypatch.setattr(kernel, "_ENTRIES_PER_TASK", 10)
    city, plans = unlike_plans(5)
    monkeypatch.setattr(audit, "_ROWS_AT_ONCE", 2 * len(city.ids))
    assert_audits_agree(city, plans, "cpu")


def test_any_iterable_of_plans_or_none():
    city, plans = unlike_plans(1)
    reports = cg.audit_many(city, reversed(plans))
    assert list(map(findings, reports)) == [findings(cg.audit(city, p)) for p in plans[::-1]]
    assert not any(report.pooled.flags.writeable for report in reports)
    assert cg.audit_many(city, []) == []


def test_wrong_arguments_are_named():
    city, other = city_of([{0}, {1}]), city_of([{0}])
    plan = cg.solve(city, cg.Scenario(1))
    for arguments, message in [
        ((city, plan), "For one, use cg.audit"),
        ((city, [plan, np.arange(2)]), r"plans\[1\]: plan cannot be of type ndarray"),
        ((city, [plan, cg.solve(other, cg.Scenario(1))]), r"plans\[1\]: .* another city"),
        ((plan, [plan]), "city cannot be of type Plan"),
        ((city, [], "gpu"), "backend"),
    ]:
        with pytest.raises(cg.ClipperError, match=message):
            cg.audit_many(*arguments)
