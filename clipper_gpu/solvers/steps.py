"""The entries of `Plan.steps`: how they are written, and how stored ones are checked.

A version names an algorithm down to its last tie. One that was released never changes, since
stored runs replay through it: a better search gets a new number beside the old.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from clipper_gpu.kernels.errors import ClipperError, listing
from clipper_gpu.model.groups import Label
from clipper_gpu.model.values import amount, set_checked, whole_number

VERSION = 1
MOST_SECONDS = 86_400
MOST_WORK = 10**8
"""More than a day's search on any machine that we can foresee."""
MOST_STEPS = 1000


@dataclass(frozen=True)
class Improvement:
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
class Replanning:
    """A plan made from the sites of an earlier one."""

    name: ClassVar[str] = "replan"
    max_changes: int | None
    min_gain: float | None
    previous: Sequence[Label]

    def __post_init__(self) -> None:
        ids, limit, gain = self.previous, self.max_changes, self.min_gain
        if not isinstance(ids, list | tuple) or not set(map(type, ids)) <= {int, str}:
            raise ClipperError("previous must list the ids of the earlier plan's sites.")
        set_checked(
            self,
            max_changes=None if limit is None else whole_number(limit, "max_changes"),
            min_gain=None if gain is None else amount(gain, "min_gain"),
            previous=list(dict.fromkeys(ids)),
        )


Step = Improvement | Replanning


def written(step: Step) -> dict[str, Any]:
    """A step as plain JSON values."""
    values = {item.name: getattr(step, item.name) for item in fields(step)}
    return {"step": step.name, "version": VERSION, **values}


def read_steps(steps: Any) -> list[Step]:
    """Check the steps of a plan, which may come from any file."""
    if not isinstance(steps, list | tuple) or len(steps) > MOST_STEPS:
        raise ClipperError(f"A plan's steps must be a list of at most {MOST_STEPS:,}. Solve again.")
    return [_read(values, number) for number, values in enumerate(steps, 1)]


def _read(values: Any, number: int) -> Step:
    where, cure = f"Step {number} of the plan", "Use an unchanged copy of the run, or solve again."
    if not isinstance(values, Mapping):
        raise ClipperError(f"{where} is not a table. {cure}")
    values = dict(values)
    name, version = values.pop("step", None), values.pop("version", None)
    kind = next((kind for kind in (Improvement, Replanning) if kind.name == name), None)
    if kind is None or type(version) is not int or version != VERSION:
        raise ClipperError(
            f"{where} is {name!r:.40} in version {version!r:.40}, which this release does not "
            "know. If a later release of CLIPPER made the plan, upgrade."
        )
    keys = [item.name for item in fields(kind)]
    if set(values) != set(keys):
        raise ClipperError(f"{where} must state {listing(keys)}, not {listing(values)}. {cure}")
    if kind is Replanning and number > 1:
        raise ClipperError(f"{where} is a replanning, which can only be the first. {cure}")
    try:
        step: Step = kind(**values)
    except ClipperError as error:
        raise ClipperError(f"{where}: {error} {cure}") from error
    return step
