"""The methods of `solve`: the options that each takes, and the terms that it can keep."""

from dataclasses import dataclass
from typing import Literal

from clipper_gpu.kernels.errors import ClipperError, ClipperWarning, warn
from clipper_gpu.kernels.problem import ADAPTIVE, FIXED, WHOLE
from clipper_gpu.model import terms
from clipper_gpu.model.rules.rule import Rule

_UPPER_LIMITS = (
    terms.Total,
    terms.Fixed,
    terms.NoneOf,
    terms.OnlyFrom,
    terms.Apart,
    terms.OneOfEach,
    terms.AtMostPerGroup,
)
"""Stored runs of the baseline methods must replay as they are, so these get no further kind."""


@dataclass(frozen=True)
class Method:
    """One way to choose sites."""

    name: str
    family: Literal["greedy", "baseline", "exact"]
    """The greedy ones run on every back end. Without minimums, their rounds ignore the budget."""
    pool: int = WHOLE
    options: tuple[str, ...] = ()
    """The fields of `Settings` that it takes, besides those that every method takes."""
    keeps: tuple[type[terms.Term], ...] = _UPPER_LIMITS
    title: str = ""
    """What the workshop calls it, which offers the greedy ones."""

    @property
    def is_greedy(self) -> bool:
        return self.family == "greedy"

    @property
    def decisive_options(self) -> tuple[str, ...]:
        """The options that can change its plan. A size cannot, where the pool is whole."""
        return tuple(name for name in self.options if self.pool != WHOLE or name == "seed")

    def admit(self, rule: Rule, term: terms.Term) -> None:
        """Refuse a rule with a term that this method would ignore, and warn of a lowered one."""
        if not isinstance(term, self.keeps):
            able = [method.name for method in METHODS.values() if isinstance(term, method.keeps)]
            cure = f"Choose from {', '.join(able)}, or drop that" if able else "Drop that"
            raise ClipperError(f"The method {self.name} cannot keep the rule {rule.kind}. {cure}.")
        if isinstance(term, terms.Minimum) and term.note:
            warn(ClipperWarning(term.note, code="minimum_lowered", fields={"rule": rule.kind}))


METHODS = {
    method.name: method
    for method in (
        Method("full", "greedy", keeps=terms.KINDS, title="All places"),
        Method("fixed", "greedy", FIXED, ("width",), terms.KINDS, "Fixed shortlist"),
        Method(
            "adaptive",
            "greedy",
            ADAPTIVE,
            ("slots", "min_slots"),
            terms.KINDS,
            "Adaptive shortlist",
        ),
        # With current gains, the head of each list is its group's best, and nothing behind a head
        # can win. So at any width this selects from what amounts to the whole pool.
        Method("updated", "greedy", WHOLE, ("width",), terms.KINDS, "Updated shortlist"),
        Method("rescan", "baseline"),
        Method("lazy", "baseline"),
        Method("stochastic", "baseline", options=("seed",)),
        Method("threshold", "baseline"),
        Method("local", "baseline", options=("seed",)),
        Method("milp", "exact", keeps=terms.KINDS),
        Method("milp-pool", "exact", FIXED, ("width",)),
    )
}

GREEDY = tuple(name for name, method in METHODS.items() if method.is_greedy)
EXACT = tuple(name for name, method in METHODS.items() if method.family == "exact")


def methods_taking(option: str) -> tuple[str, ...]:
    """The names of the methods that take one of the options that not all take."""
    return tuple(name for name, method in METHODS.items() if option in method.options)
