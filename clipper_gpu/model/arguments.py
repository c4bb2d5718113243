"""Checks that the public functions were handed the right kinds of object."""

from typing import Protocol

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.objective import plain, same_problem
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario


class HasScenario(Protocol):
    """A `Policy`, as the layers below it see one."""

    @property
    def scenario(self) -> Scenario: ...


AnyPolicy = Scenario | HasScenario
"""What the public functions take as a policy."""


def _wrong(value: object, name: str, cure: str) -> ClipperError:
    return ClipperError(f"{name} cannot be of type {type(value).__name__}. {cure}")


def expect_city(city: object) -> Instance:
    """Refuse anything but an instance."""
    if not isinstance(city, Instance):
        raise _wrong(city, "city", "Make one with cg.load, cg.prepare or cg.Instance.from_arrays.")
    return city


def expect_scenario(policy: object) -> Scenario:
    """Take a scenario, or the scenario of a policy that was read from a file."""
    scenario = getattr(policy, "scenario", policy)
    if not isinstance(scenario, Scenario):
        raise _wrong(policy, "policy", "Make one with cg.Scenario or cg.read_policy.")
    return scenario


def expect_plan(city: object, plan: object) -> Plan:
    """Refuse anything but a plan that was made on this city."""
    if not isinstance(plan, Plan):
        raise _wrong(plan, "plan", "Make one with cg.solve.")
    if not same_problem(plan.city, plain(expect_city(city)), plan.scenario):
        raise ClipperError("The plan was made on another city. Pass `plan.city`, or solve again.")
    return plan
