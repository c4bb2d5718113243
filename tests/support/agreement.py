"""One test body for every back end."""

import clipper_gpu as cg
from tests.support import oracle
from tests.support.cases import random_case, random_options


def assert_follows_oracle(seed, method, backends, case=None):
    """Solve and audit a generated case, and compare all that comes out with the oracle.

    Return the oracle's run, which is None if it has no answer.
    """
    case = case or random_case(seed)
    options = random_options(seed, len(case.covers))
    expected = oracle.greedy(case, method, **options)
    city = case.city()
    for backend in backends if expected else ():
        plan = cg.solve(city, case.scenario(), method, backend=backend, **options)
        assert plan.backend == backend
        assert plan.sites.tolist() == expected.sites
        assert plan.gains.tolist() == expected.pooled[: len(plan.gains)]
        assert plan.covered == oracle.value(case, expected.sites)
        assert (plan.stop, plan.caps) == (expected.stop, expected.caps)
        assert plan.screening.tolist() == expected.screening
        assert plan.enlarged.tolist() == expected.enlarged

        report = cg.audit(city, plan, backend)
        assert report.best.tolist() == expected.best
        assert report.pooled.tolist() == expected.pooled
        assert report.missed.tolist() == expected.missed
        assert report.stop == expected.true_stop
    return expected
