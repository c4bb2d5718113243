"""One state of the policy: the rules that a plan must keep, with candidates named by id."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from clipper_gpu.model.groups import Label
from clipper_gpu.model.rules.registry import RULES
from clipper_gpu.model.rules.rule import Rule
from clipper_gpu.model.values import set_checked

FIRST_FIELDS = frozenset(
    {
        "budget",
        "caps",
        "locks",
        "forbidden",
        "conflicts",
        "spacing",
        "active_groups",
        "exempt_locks",
    }
)
"""The fields of format version 1. Any other is written only when set, so old checksums stay."""


@dataclass(frozen=True)
class Scenario:
    """The rules of one plan. It is immutable: derive another with `dataclasses.replace`.

    Parameters
    ----------
    budget : int
        The most sites, locks included.
    caps : str or mapping
        "none", "balanced", "prioritized", or the most sites by accounting group. A group that a
        table leaves out has no cap.
    locks : ids
        Sites that every plan holds. They override exclusions.
    forbidden : ids
        Candidates on which no new site may stand.
    conflicts : lists of ids
        Conflict classes: a plan holds at most one candidate of each.
    spacing : float
        The shortest allowed walk between two sites, in metres.
    active_groups : labels, optional
        The proposal groups in which new sites may stand. By default, all.
    exempt_locks : bool
        Let locks stand closer to each other than the spacing. New sites still keep their distance.
    min_sites, min_coverage : number or mapping
        The fewest sites in an accounting group, locks included, and the least percentage of its
        own demand that is covered. One number holds for each group with demand but "(outside)", as
        far as the allowed candidates can meet it. A table by group is strict.
    serve : lists of ids
        A plan holds at least one candidate of each.
    decay : steps, "gentle" or "linear", optional
        Prefer short walks. Steps are `[walk, share]`, with walks rising and shares never rising. A
        demand point counts with the share of the first step that the walk to its nearest site does
        not pass, and for nothing beyond the last. The plan then maximises that sum, its `score`.
    """

    budget: int = 600
    caps: str | Mapping[Any, int] = "none"
    locks: tuple[Label, ...] = ()
    forbidden: tuple[Label, ...] = ()
    conflicts: tuple[tuple[Label, ...], ...] = ()
    spacing: float = 0
    _: KW_ONLY
    active_groups: tuple[Label, ...] | None = None
    exempt_locks: bool = False
    min_sites: int | Mapping[Any, int] = 0
    min_coverage: float | Mapping[Any, float] = 0
    serve: tuple[tuple[Label, ...], ...] = ()
    decay: Sequence[Sequence[float]] | str | None = None

    def __post_init__(self) -> None:
        for kind in RULES:
            set_checked(self, **vars(kind.parse(*(getattr(self, key) for key in kind.keys))))

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. `Scenario(**values)` reads them back."""
        values = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if item.name in FIRST_FIELDS or value != item.default:
                values[item.name] = _plain(value)
        return values


def rules_of(scenario: Scenario) -> tuple[Rule, ...]:
    """The scenario as one object per kind of rule, set or not, in the order of the registry."""
    value = vars(scenario).__getitem__
    return tuple([kind(*map(value, kind.keys)) for kind in RULES])


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return dict(value)
    return tuple(value) if isinstance(value, tuple) else value
