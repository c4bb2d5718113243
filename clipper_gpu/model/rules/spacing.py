"""Spacing: the shortest allowed walk between two sites."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.kernels.walks import Walks
from clipper_gpu.model.cache import Recent
from clipper_gpu.model.instance import Instance, per_city
from clipper_gpu.model.rules.rule import (
    Context,
    PolicyChange,
    Reason,
    Relaxation,
    Rule,
    changed_value,
)
from clipper_gpu.model.terms import Apart, Draft, Obstacle, Term
from clipper_gpu.model.values import millimetres, true_or_false


@dataclass
class Spacing(Rule):
    spacing: float
    exempt_locks: bool
    """Only the checker reads this, since no solver places a lock by choice."""

    kind, label, topic = "spacing", "Spacing", "Spacing"
    removal = ("spacing", "Too near another site")

    @classmethod
    def parse(cls, spacing: object, exempt_locks: object) -> Self:
        metres = millimetres(spacing, "spacing") / 1000
        return cls(metres, true_or_false(exempt_locks, "exempt_locks"))

    def terms(self, draft: Draft) -> Iterator[Term]:
        if limit := round(self.spacing * 1000):
            yield apart(draft.city, limit)

    def explain(self, obstacle: Obstacle, context: Context) -> Reason:
        site = context.city.ids[obstacle.site].item()
        text = (
            f"The site {site} is a walk of {obstacle.millimetres // 100 / 10:g} m away, less than "
            f"the spacing of {self.spacing:g} m."
        )
        return Reason("spacing", text, {"site": site, "metres": obstacle.millimetres / 1000})

    def describe(self, context: Context) -> Iterator[str]:
        if self.spacing:
            exempt = " Locked sites may stand closer to each other." if self.exempt_locks else ""
            yield f"Any two sites are at least a {self.spacing:g} m walk apart.{exempt}"

    def changes(self, later: Self) -> Iterator[PolicyChange]:
        yield from changed_value("spacing", self.spacing, later.spacing, " m")
        yield from changed_value("exempt_locks", self.exempt_locks, later.exempt_locks)

    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        if self.spacing:
            yield Relaxation(f"{self.spacing:g} m", {"spacing": 0})


def apart(city: Instance, limit: int) -> Apart:
    """A spacing of `limit` millimetres: by the city's distances, or else on its streets."""
    if city.near is not None and (city.near_limit is None or limit <= city.near_limit):
        return Apart(city.near, limit)
    if (geography := city.geography) is not None:
        return Apart(_walks(city).get(limit, lambda: geography.walks_within(limit - 1)), limit)
    known = "none" if city.near is None else f"them only up to {(city.near_limit or 0) / 1000:g} m"
    raise ClipperError(
        f"A spacing of {limit / 1000:g} m needs distances between candidates, and this city has "
        f"{known}. Lower the spacing, or pass `distances` that reach that far to from_arrays."
    )


@per_city
def _walks(city: Instance) -> Recent[int, Walks]:
    return Recent(4)
