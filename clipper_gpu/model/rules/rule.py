"""What every rule can do. docs/development/adding-a-rule.md shows how to write one."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.entry import Entry
from clipper_gpu.model.terms import Draft, Obstacle, Term

Kind = TypeVar("Kind", bound="Rule")


class Reason(NamedTuple):
    """One cause, as a sentence and as plain values.

    `kind` is that of a rule that blocks a candidate, such as "excluded", "inactive_group",
    "spacing", "conflict" or "cap"; "no_demand", "covered", "no_shorter_walk", "budget" or
    "not_chosen" for a valid one; "locked", "selected" or the kind of a minimum that needs it for
    a site; and "no_candidate" for a place.
    """

    kind: str
    text: str
    facts: Mapping[str, Any]


class PolicyChange(NamedTuple):
    """One thing that differs. Lists of ids stand in `before` and `after` by their lengths."""

    rule: str
    before: Any
    after: Any
    text: str
    """The change in words."""


class Relaxation(NamedTuple):
    """A part of a rule that could be dropped, and the fields of the scenario that would change."""

    name: str
    changes: Mapping[str, object]


@dataclass(frozen=True)
class Context:
    """What a rule may need besides its own values: the city, the other rules and the entries."""

    city: Instance
    rules: Sequence["Rule"]
    entries: Sequence[Entry] = ()
    """Of all sections of the policy file. A bare scenario has none."""

    def rule(self, kind: type[Kind]) -> Kind:
        """The rule of this kind."""
        return next(rule for rule in self.rules if isinstance(rule, kind))


class Rule(ABC):
    """A dataclass whose fields are those of `Scenario` that state one kind of rule."""

    keys: ClassVar[tuple[str, ...]]
    """Its fields, in order."""
    kind: ClassVar[str]
    """Its name in the JSON of `costs`."""
    label: ClassVar[str]
    """Its name in the table of `costs`."""
    topic: ClassVar[str]
    """Its heading in the report."""
    removal: ClassVar[tuple[str, str] | None] = None
    """What `compare` and the report call a site that it no longer admits."""
    sections: ClassVar[tuple[str, ...]] = ()
    """The [[entries]] that state it in a policy file. Without any, its keys stand at the top."""
    compiles_last: ClassVar[bool] = False
    """Whether its terms depend on what the other rules have left in the draft."""

    def __init_subclass__(cls) -> None:
        cls.keys = tuple(cls.__annotations__)

    @classmethod
    @abstractmethod
    def parse(cls, *values: Any, **named: Any) -> Self:
        """Check a user's value for each key, and bring it to an immutable form."""

    @classmethod
    def from_entries(cls, entries: Sequence[Entry], city: Instance) -> Self:
        """The rule that the resolved entries of its sections state."""
        raise NotImplementedError(f"{cls.__name__} has sections and cannot read their entries.")

    def as_entries(self) -> Sequence[Mapping[str, object]]:
        """Entries of its first section that state it by id."""
        raise NotImplementedError(f"{type(self).__name__} has sections and cannot write entries.")

    def spelled_as_in(self, city: Instance) -> Self:
        """The rule from a policy file, with its groups and ids as this city spells them."""
        return self

    @abstractmethod
    def terms(self, draft: Draft) -> Iterator[Term]:
        """The rule in the form that solvers read. A rule that is not set may have none."""

    @abstractmethod
    def describe(self, context: Context) -> Iterator[str]:
        """Sentences for the report. They are plain text, and may hold users' names."""

    @abstractmethod
    def changes(self, later: Self) -> Iterator[PolicyChange]:
        """How a later rule differs. It yields nothing exactly if both mean the same."""

    @abstractmethod
    def relaxations(self, context: Context) -> Iterator[Relaxation]:
        """Each part of the rule whose cost a planner would ask about."""

    def explain(self, obstacle: Obstacle, context: Context) -> Reason:
        """Put into words what one of its terms holds against a candidate."""
        raise NotImplementedError(f"{type(self).__name__} blocks a candidate and cannot say why.")

    def asks(self, part: int, least: int, context: Context) -> str:
        """What one limit of its `Minimum` asks for, such as "3 sites in Linden"."""
        raise NotImplementedError(f"{type(self).__name__} sets a minimum and cannot name it.")

    def without(
        self, part: int, limits: Mapping[int, int], context: Context
    ) -> Mapping[str, object]:
        """The fields of the scenario that would change if one limit of its `Minimum` went.

        `limits` holds them all, by part.
        """
        raise NotImplementedError(f"{type(self).__name__} sets a minimum and cannot drop it.")

    def mismatches(self, resolved: Self) -> Iterator[str]:
        """For a replay: how the rule as it resolves now differs from this recorded one."""
        for key in dict.fromkeys(change.rule for change in self.changes(resolved)):
            yield f"{key} is {getattr(resolved, key)!r}, not {getattr(self, key)!r}"


def changed_value(key: str, was: object, now: object, unit: str = "") -> Iterator[PolicyChange]:
    """The change of a single value, if there is one."""
    if was != now:
        yield PolicyChange(key, was, now, f"{key}: {shown(was)} to {shown(now)}{unit}")


def changed_members(
    key: str, old: Collection[Hashable], new: Collection[Hashable], came: str, went: str
) -> Iterator[PolicyChange]:
    """The change of a set, if there is one, with words for its new and its lost members."""
    was, now = set(old), set(new)
    if was != now:
        text = f"{key}: {len(now - was):,} {came}, {len(was - now):,} {went}"
        yield PolicyChange(key, len(was), len(now), text)


def shown(value: object) -> str:
    """A value of a policy as a change names it."""
    if isinstance(value, Mapping):
        return "a table by group"
    if isinstance(value, list):
        return " and ".join(value) or "none"
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:,.12g}"
