"""One state of the workshop: a policy, how it was solved, and its plan."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from clipper_gpu.kernels.errors import ClipperError, ClipperWarning
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import Scenario
from clipper_gpu.model.values import one_of, set_checked, whole_number
from clipper_gpu.policy.policy import Policy
from clipper_gpu.policy.schema import Document
from clipper_gpu.solvers.replan.replan import replan
from clipper_gpu.solvers.solve import solve
from clipper_gpu.storage.run_record import altered, computed_on, describe, plan_of
from clipper_gpu.workshop.session.policy_cache import Resolver, Rule, heard_warnings

_FIRST_SHARE, _MOST_FIRST_SITES = 0.8, 1000


@dataclass(frozen=True)
class Options:
    """How a policy is solved. With `keep`, `replan` takes the method's place."""

    method: str = "full"
    width: int = 1024
    slots: int = 8192
    keep: bool = False
    moves: int = 0
    """With `keep`: how many sites may move beyond those that must."""

    def __post_init__(self) -> None:
        if not isinstance(self.keep, bool):
            raise ClipperError(f"keep must be true or false, not {self.keep!r}.")
        set_checked(
            self,
            method=one_of(self.method, GREEDY, "The method"),
            width=whole_number(self.width, "The shortlist", least=1),
            slots=whole_number(self.slots, "The shortlist", least=1),
            moves=whole_number(self.moves, "The number of further moves"),
        )


@dataclass(frozen=True, eq=False)
class State:
    """All that undo brings back."""

    policy: Policy
    rules: tuple[Rule, ...]
    options: Options
    plan: Plan
    warnings: tuple[ClipperWarning, ...] = ()
    """Those that belong to no single entry."""


def solved(
    resolver: Resolver, document: Document, options: Options, earlier: Plan | None, backend: str
) -> State:
    """Solve a policy. If the options keep changes few, that is against the `earlier` plan."""
    city = resolver.city
    with heard_warnings() as heard:
        policy, rules = resolver.policy(document)
        if options.keep and earlier is not None:
            plan = replan(city, policy.scenario, earlier, max_changes=options.moves)
        else:
            sizes = (options.width, options.slots)
            plan = solve(city, policy.scenario, options.method, *sizes, backend=backend)
    return State(policy, rules, options, plan, tuple(heard))


def first_budget(city: Instance, backend: str) -> int:
    """A round number of sites that covers about four fifths of the demand."""
    plan = solve(city, Scenario(budget=min(_MOST_FIRST_SITES, len(city.ids))), backend=backend)
    sites = int(np.searchsorted(np.cumsum(plan.gain_units), _FIRST_SHARE * city.total_units)) + 1
    step = 1 if sites < 20 else 10 if sites < 200 else 50
    return min(round(sites / step) * step, plan.scenario.budget)


def stored(state: State) -> dict[str, Any]:
    """A state as plain values. The plan is kept too, since an improved one takes long to repeat."""
    record = describe(state.plan, state.policy)
    values: dict[str, object] = {
        "policy": state.policy.document,
        "options": asdict(state.options),
        "warnings": list(map(str, state.warnings)),
        "run": {k: v for k, v in record.items() if k not in ("city", "policy", "scenario")}
        | {"environment": computed_on(state.plan)},
    }
    if any(warning.code for warning in state.warnings):
        values["coded_warnings"] = [warning.to_dict() for warning in state.warnings]
    return values


def restored(values: Any, resolver: Resolver, name: object) -> State:
    """The state that `stored` wrote. Its plan passes the checker again."""
    try:
        with heard_warnings():
            policy, rules = resolver.policy(values["policy"])
        record = values["run"] | {"scenario": policy.scenario.to_dict()}
        options = Options(**values["options"])
        if "coded_warnings" in values:
            notes = tuple(map(ClipperWarning.from_dict, values["coded_warnings"]))
        else:
            notes = tuple(map(ClipperWarning, values["warnings"]))
    except (TypeError, LookupError, AttributeError) as error:
        raise altered(name, "it does not describe a state of the workshop") from error
    return State(policy, rules, options, plan_of(record, resolver.city, name), notes)
