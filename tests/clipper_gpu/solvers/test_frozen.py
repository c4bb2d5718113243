"""The reference figures of the frozen Heidelberg instance."""

import pytest

import clipper_gpu as cg

TABLE = [
    ("balanced", "full", {}, (600, 441_415, "budget", 600, 600, 0)),
    ("balanced", "updated", {}, (600, 441_415, "budget", 600, 600, 0)),
    ("balanced", "fixed", {"width": 1024}, (600, 413_450, "budget", 43, 600, 607_369)),
    ("balanced", "fixed", {"width": 256}, (532, 298_383, "truncated", 17, 533, 1_678_405)),
    ("prioritized", "full", {}, (600, 456_448, "budget", 600, 600, 0)),
    ("prioritized", "adaptive", {"slots": 8192}, (600, 370_728, "budget", 29, 600, 1_141_336)),
]


@pytest.mark.parametrize(("caps", "method", "options", "expected"), TABLE)
def test_reference_table(frozen, caps, method, options, expected):
    plan = cg.solve(frozen, cg.Scenario(600, caps), method, backend="cpu", **options)
    report = cg.audit(frozen, plan, "cpu")
    assert plan.sites[:3].tolist() == [45893, 27679, 5660]
    audited = (report.rounds_without_omission, report.rounds, report.omitted.sum())
    assert (len(plan.sites), plan.covered, plan.stop, *audited) == expected


def test_numpy_agrees_at_city_scale_under_every_rule(frozen):
    spaced = cg.solve(frozen, cg.Scenario(40, spacing=60)).ids
    rules = {"locks": spaced[::2], "forbidden": range(0, 60_000, 7), "spacing": 60}
    scenario = cg.Scenario(300, "prioritized", conflicts=[range(45_000, 45_500)], **rules)
    fast, plain = (cg.solve(frozen, scenario, "adaptive", backend=b) for b in ("cpu", "numpy"))
    assert fast.sites.tolist() == plain.sites.tolist()
    audits = [cg.audit(frozen, fast, backend) for backend in ("cpu", "numpy")]
    assert audits[0].best.tolist() == audits[1].best.tolist()
    assert audits[0].missed.tolist() == audits[1].missed.tolist()
