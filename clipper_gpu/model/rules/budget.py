"""The budget: the most sites, locks included."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from clipper_gpu.model.rules.rule import Context, PolicyChange, Relaxation, Rule, changed_value
from clipper_gpu.model.terms import Draft, Term, Total
from clipper_gpu.model.values import whole_number
from clipper_gpu.text.numbers import counted


@dataclass
class Budget(Rule):
    budget: int

    kind, label, topic = "budget", "Budget", "Budget"

    @classmethod
    def parse(cls, budget: object) -> Self:
        return cls(whole_number(budget, "budget"))

    def terms(self, draft: Draft) -> Iterator[Term]:
        yield Total(self.budget)

    def describe(self, context: Context) -> Iterator[str]:
        yield f"At most {counted(self.budget, 'site')}."

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        return changed_value("budget", self.budget, later.budget)

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        """None: the other rules' costs are measured at this budget, and `curve` varies it."""
        return iter(())
