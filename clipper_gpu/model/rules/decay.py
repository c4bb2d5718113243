"""Decay: a demand point counts for less, the longer its walk to the nearest site."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from clipper_gpu.model.decay_steps import Steps, checked_decay
from clipper_gpu.model.rules.rule import Context, PolicyChange, Relaxation, Rule
from clipper_gpu.model.terms import Draft, Term
from clipper_gpu.model.walks import steps_in
from clipper_gpu.text.numbers import counted

_MOST_LISTED = 6


@dataclass
class Decay(Rule):
    """It forbids no plan and so has no term. `model.objective` turns it into what is maximised."""

    decay: Steps | str | None

    kind, label, topic = "decay", "Decay", "Short walks"

    @classmethod
    def parse(cls, decay: object) -> Self:
        return cls(checked_decay(decay))

    def terms(self, draft: Draft) -> Iterator[Term]:
        if self.decay is not None:
            steps_in(draft.city, self.decay)
        return iter(())

    def describe(self, context: Context) -> Iterator[str]:
        if self.decay is None:
            return
        unit = " m" if context.city.costs is None else ""
        steps = steps_in(context.city, self.decay)
        parts = [f"{100 * share:.4g} % up to {walk:,g}{unit}" for walk, share in steps]
        shares = ", ".join(parts)
        if len(parts) > _MOST_LISTED:
            shares = f"in {len(parts):,} steps from {parts[0]} to {parts[-1]}"
        yield (
            f"Demand counts by its {'walk' if unit else 'cost'} to the nearest site: {shares}, and "
            "nothing beyond. The sum is the score, and the sites are chosen to make it large."
        )

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        if self.decay != later.decay:
            was, now = self._in_short(), later._in_short()
            text = f"decay: {was} to {'other ' if was == now else ''}{now}"
            yield PolicyChange("decay", self.decay, later.decay, text)

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        if self.decay is not None:
            yield Relaxation(self._in_short(), {"decay": None})

    def _in_short(self) -> str:
        if not isinstance(self.decay, Steps):
            return self.decay or "none"
        if len(self.decay) > _MOST_LISTED:
            return counted(len(self.decay), "step")
        return ", ".join(f"[{walk:g}, {share:g}]" for walk, share in self.decay)
