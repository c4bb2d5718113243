"""The three instances with their edit chains, and the paper's names for the methods."""

from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import clipper_gpu as cg
from bench.instances.generated import SIZES, Size, city_of
from clipper_gpu.experiments.chain.states import chain_states
from clipper_gpu.kernels.problem import Job, Pooling
from clipper_gpu.model import methods
from clipper_gpu.model.compile import compile_rules
from clipper_gpu.solvers.greedy.ranking import order_of

METHODS: dict[str, dict[str, Any]] = {
    "full-set": {"method": "full"},
    **{f"F({width})": {"method": "fixed", "width": width} for width in (256, 512, 1024)},
    **{f"A({slots})": {"method": "adaptive", "slots": slots} for slots in (4096, 8192)},
    **{name: {"method": name} for name in ("updated", "stochastic", "threshold", "local")},
}


@dataclass(frozen=True)
class Case:
    """One instance. Its chain comes from the balanced baseline, and serves both cap policies."""

    name: str
    position: int
    size: Size
    city: cg.Instance
    chain: list[cg.Scenario]
    solved: dict[tuple[str, str], list[cg.Plan]] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, *, small: bool) -> "Case":
        size = SIZES[name].shrunk() if small else SIZES[name]
        city = city_of(size)
        chain = [state.policy.scenario for state in chain_states(city, size.budget)]
        return cls(name, list(SIZES).index(name), size, city, chain)

    def states(self, caps: str) -> list[cg.Scenario]:
        return [replace(state, caps=caps) for state in self.chain]

    def plans(self, caps: str, method: str) -> list[cg.Plan]:
        if (caps, method) not in self.solved:
            plans = cg.solve_many(self.city, self.states(caps), backend="cpu", **METHODS[method])
            self.solved[caps, method] = plans
        return self.solved[caps, method]

    def coverage(self, caps: str, method: str) -> float:
        """The mean over the chain."""
        return fmean(plan.coverage for plan in self.plans(caps, method))

    def gap(self, caps: str, method: str) -> float:
        """The points below full-set greedy under the same caps."""
        return self.coverage(caps, "full-set") - self.coverage(caps, method)

    def job(self, state: cg.Scenario, method: str) -> Job:
        """A state made ready for a rollout: here the paper's timer starts."""
        options = METHODS[method]
        kind = methods.METHODS[options["method"]].pool
        pooling = Pooling(kind, options.get("width", 1), options.get("slots", 1), 16, False, 0)
        return Job(order_of(self.city), compile_rules(self.city, state), pooling)
