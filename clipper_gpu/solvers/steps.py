"""The entries of `Plan.steps`: how they are written, and how stored ones are checked.

A version names an algorithm down to its last tie. One that was released never changes, since
stored runs replay through it: a better search gets a new number beside the old. Each step counts
its own versions, and `KINDS` lists those that this release knows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import ClassVar

from clipper_gpu.kernels.errors import ClipperError, listing
from clipper_gpu.model.groups import Label
from clipper_gpu.model.values import amount, set_checked, whole_number

MOST_SECONDS = 86_400
MOST_WORK = 10**8
"""More than a day's search on any machine that we can foresee."""
MOST_STEPS = 1000


@dataclass(frozen=True)
class Step:
    """What every step states. The code that makes a step names its own version."""

    name: ClassVar[str]
    version: int = field(kw_only=True)


@dataclass(frozen=True)
class Improvement(Step):
    """A search that was stopped after `work` pieces."""

    name: ClassVar[str] = "improve"
    seed: int
    work: int

    def __post_init__(self) -> None:
        set_checked(
            self,
            seed=whole_number(self.seed, "seed", most=2**53),
            work=whole_number(self.work, "work", most=MOST_WORK),
        )


@dataclass(frozen=True)
class Reduction(Improvement):
    """A search for the fewest sites that cover `target` percent, down from a budget of `start`."""

    name: ClassVar[str] = "fewest"
    target: float
    start: int

    def __post_init__(self) -> None:
        super().__post_init__()
        target, start = amount(self.target, "target", 100), whole_number(self.start, "start")
        set_checked(self, target=target, start=start)


@dataclass(frozen=True)
class Replanning(Step):
    """A plan made from the sites of an earlier one."""

    name: ClassVar[str] = "replan"
    max_changes: int | None
    min_gain: float | None
    previous: Sequence[Label]

    def __post_init__(self) -> None:
        ids, limit, gain = _site_ids(self.previous), self.max_changes, self.min_gain
        set_checked(
            self,
            max_changes=None if limit is None else whole_number(limit, "max_changes"),
            min_gain=None if gain is None else amount(gain, "min_gain"),
            previous=ids,
        )


@dataclass(frozen=True)
class Reservation(Step):
    """Sites that were found for the minimums, and placed `after` so many free selections."""

    name: ClassVar[str] = "reserve"
    after: int
    sites: Sequence[Label]

    def __post_init__(self) -> None:
        sites = _site_ids(self.sites, "sites must list the ids of the reserved sites.")
        set_checked(self, after=whole_number(self.after, "after"), sites=sites)


@dataclass(frozen=True)
class ReplanningV2(Replanning):
    """If minimums had to be met, `start` lists the sites that were found to meet them."""

    start: Sequence[Label] | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start is not None:
            set_checked(
                self, start=_site_ids(self.start, "start must list ids of sites, or be null.")
            )


KINDS: dict[tuple[str, int], type[Step]] = {
    ("improve", 1): Improvement,
    ("improve", 2): Improvement,
    ("fewest", 1): Reduction,
    ("replan", 1): Replanning,
    ("replan", 2): ReplanningV2,
    ("reserve", 1): Reservation,
}
"""By a step's name and version, the class that checks its values."""


def written(step: Step) -> dict[str, object]:
    """A step as plain JSON values."""
    return {"step": step.name} | {item.name: getattr(step, item.name) for item in fields(step)}


def searched(steps: Sequence[Mapping[str, object]]) -> bool:
    """Whether a plan was improved or replanned, and so is not what `solve` gives."""
    return any(step.get("step") != Reservation.name for step in steps)


def reserved_rounds(steps: Sequence[Mapping[str, object]]) -> slice:
    """The selections, counted from 0, that a plan from `solve` took from its reservation."""
    if not steps or searched(steps):
        return slice(0)
    (step, *_) = read_steps(steps)
    assert isinstance(step, Reservation)
    return slice(step.after, step.after + len(step.sites))


def earlier_ids(steps: Sequence[Mapping[str, object]]) -> Sequence[Label] | None:
    """The sites from which a plan was replanned, in any version, or None if it was not."""
    if steps and steps[0].get("step") == Replanning.name:
        return _site_ids(steps[0].get("previous"))
    return None


def unknown_step(values: object) -> str | None:
    """The name and version of a step that only a later release can have made."""
    if isinstance(values, Mapping):
        name, version = values.get("step"), values.get("version")
        if type(name) is str and type(version) is int and version > 0:
            return None if (name, version) in KINDS else f"version {version} of {name!r:.40}"
    return None


def read_steps(steps: object) -> list[Step]:
    """Check the steps of a plan, which may come from any file."""
    if not isinstance(steps, list | tuple) or len(steps) > MOST_STEPS:
        raise ClipperError(f"A plan's steps must be a list of at most {MOST_STEPS:,}. Solve again.")
    return [_read(values, number) for number, values in enumerate(steps, 1)]


def _read(values: object, number: int) -> Step:
    where, cure = f"Step {number} of the plan", "Use an unchanged copy of the run, or solve again."
    if not isinstance(values, Mapping):
        raise ClipperError(f"{where} is not a table. {cure}")
    stated = dict(values)
    name, version = stated.pop("step", None), stated.pop("version", None)
    if type(name) is not str or type(version) is not int or (name, version) not in KINDS:
        raise ClipperError(
            f"{where} is {name!r:.40} in version {version!r:.40}, which this release does not "
            "know. If a later release of CLIPPER made the plan, upgrade."
        )
    kind = KINDS[name, version]
    keys = [item.name for item in fields(kind) if item.name != "version"]
    if set(stated) != set(keys):
        raise ClipperError(f"{where} must state {listing(keys)}, not {listing(stated)}. {cure}")
    if issubclass(kind, Replanning) and number > 1:
        raise ClipperError(f"{where} is a replanning, which can only be the first. {cure}")
    if issubclass(kind, Reservation) and number > 1:
        raise ClipperError(f"{where} is a reservation, which can only be the first. {cure}")
    try:
        return kind(**stated, version=version)
    except ClipperError as error:
        raise ClipperError(f"{where}: {error} {cure}") from error


def _site_ids(
    ids: object, fault: str = "previous must list the ids of the earlier plan's sites."
) -> list[Label]:
    if not isinstance(ids, list | tuple) or not set(map(type, ids)) <= {int, str}:
        raise ClipperError(fault)
    return list(dict.fromkeys(ids))
