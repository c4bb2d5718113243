"""How much any plan can cover at most, with a proof that one sparse product checks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.problem import read_only
from clipper_gpu.model.arguments import AnyPolicy, expect_city, expect_plan, expect_scenario
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import measure, objective, score_verb
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.values import amount, set_checked
from clipper_gpu.solvers.backends import choose_backend
from clipper_gpu.solvers.bounds.certificate import check_certificate, prove
from clipper_gpu.solvers.bounds.prices import NO_PRICES, Prices
from clipper_gpu.solvers.residual import residual
from clipper_gpu.solvers.steps import MOST_SECONDS

if TYPE_CHECKING:
    from clipper_gpu.solvers.bounds.lp_with_rules import RelaxationWithRules

__all__ = ["Bound", "bound", "check_certificate", "quick_bound"]

_QUICK_WORK = 10**9  # entries of the incidence that a short search may read, over all its steps
_LEAST_STEPS, _MOST_STEPS = 40, 600
_STEPS_WITH_RULES = 60
_RULE_NAMES = {
    "spacing": "the spacing",
    "conflicts": "the conflict classes",
    "sites": "the minimums of sites",
    "coverage": "the minimum coverage",
}


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """What no plan under a policy can pass. No bound is made without checking its certificate.

    Attributes
    ----------
    value : int or float
        In the unit of `plan.score`, and `coverage` the same in percent of all demand.
    certificate : numpy.ndarray
        A whole multiplier per demand point, which proves a bound on its own.
    prices : Prices
        The prices of spacing, conflict classes and minimums, with which it proves this bound.
    left_out : tuple of str
        The rules that the proof makes no use of: "spacing", "conflicts", "sites" (the minimum
        sites and the places to serve) or "coverage" (the minimum coverage).
    """

    city: Instance
    scenario: Scenario
    certificate: Int64s
    prices: Prices = NO_PRICES
    units: int = field(init=False)
    left_out: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        units, left_out = prove(self.city, self.scenario, self.certificate, self.prices)
        certificate = read_only(np.array(self.certificate, np.int64))
        set_checked(self, units=units, left_out=left_out, certificate=certificate)

    @property
    def value(self) -> float:
        return measure(self.city, self.scenario).weight_of(self.units)

    @property
    def coverage(self) -> float:
        return measure(self.city, self.scenario).percent_of(self.units)

    def sentence(self, plan: Plan) -> str:
        """The bound beside a plan's coverage, for people. The bound is rounded up."""
        if expect_plan(self.city, plan).scenario != self.scenario:
            raise ClipperError("The plan was solved under another policy. Bound that policy.")
        covered = f"{plan.measure.percent_of(plan.score_units):.2f}"
        optimal, verb = plan.score_units == self.units, score_verb(self.scenario)
        return (
            f"No plan under this policy can {verb} more than "
            f"{covered if optimal else self._rounded_up()} %; this one {verb}s {covered} %."
            f"{' It is optimal.' if optimal else self._omissions()}"
        )

    def _omissions(self) -> str:
        if not self.left_out:
            return ""
        *others, last = (_RULE_NAMES[rule] for rule in self.left_out)
        listed = f"{', '.join(others)} and {last}" if others else last
        return f" The bound leaves out {listed}."

    def _rounded_up(self) -> str:
        hundredths = -(
            -self.units * 10_000 // max(measure(self.city, self.scenario).total_units, 1)
        )
        return f"{hundredths / 100:.2f}"

    def __repr__(self) -> str:
        return f"<Bound: no plan {score_verb(self.scenario)}s more than {self._rounded_up()} %>"


def bound(
    city: Instance,
    policy: AnyPolicy,
    seconds: float = 10,
    *,
    backend: str = "auto",
    progress: Callable[[float, float], object] | None = None,
) -> Bound:
    """Prove how much a plan under a policy can cover at most.

    Parameters
    ----------
    city, policy
        What to cover, and the rules to keep.
    seconds : float
        The time limit, compilation and the check aside. The bound holds however short that is,
        and tightens with time. The search ends sooner once the bound has stopped falling.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the sparse products run.
    progress : function, optional
        Called after each step with the share of the time that is spent and the bound in percent.
    """
    from clipper_gpu.solvers.time_limit import running_clock

    city, scenario = expect_city(city), expect_scenario(policy)
    seconds = amount(seconds, "seconds", MOST_SECONDS)
    with running_clock() as clock:
        relaxation, locked = _relaxed(city, scenario, backend)
        for _ in relaxation.steps():
            spent = min(clock.seconds / seconds, 1.0) if seconds else 1.0
            if progress is not None:
                progress(spent, measure(city, scenario).percent_of(locked + relaxation.limit))
            if spent == 1:
                break
    return Bound(city, scenario, relaxation.certificate, relaxation.prices)


def quick_bound(city: Instance, scenario: Scenario, backend: str) -> Bound:
    """The bound of a short search that counts steps and not seconds, and so always ends alike."""
    relaxation, _ = _relaxed(city, scenario, backend)
    steps = _QUICK_WORK // max(len(city.incidence.indices), 1)
    for _ in islice(relaxation.plain_steps(), min(max(steps, _LEAST_STEPS), _MOST_STEPS)):
        pass
    # A spacing within the stored distances costs so little that it would not repay its kernels.
    rivals = relaxation.rules.rivals
    if relaxation.has_minimums or rivals.walks.needed or rivals.classes.rows:
        for _ in islice(relaxation.steps_with_rules(), _STEPS_WITH_RULES):
            pass
    return Bound(city, scenario, relaxation.certificate, relaxation.prices)


def _relaxed(city: Instance, scenario: Scenario, backend: str) -> tuple["RelaxationWithRules", int]:
    """The relaxation of what the locks leave, and the units that they cover."""
    # Here, so that checking a stored bound needs no compiler.
    from clipper_gpu.solvers.bounds.lp_with_rules import RelaxationWithRules

    city = objective(city, scenario)
    rules, product = compile_rules(city, scenario), choose_backend(city, backend).row_sums
    left = residual(city, rules, rules.fixed)
    locked = city.total_units - int(left.weights.sum())
    return RelaxationWithRules(left, rules, product), locked
