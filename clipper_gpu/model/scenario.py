"""One state of the policy: the rules that a plan must keep, with candidates named by id."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from clipper_gpu.kernels.arrays import to_host
from clipper_gpu.kernels.errors import ClipperError, listing, suggestion
from clipper_gpu.model.groups import Label

CAP_POLICIES = ("none", "balanced", "prioritized")
_MOST_METRES = 2_000_000  # millimetres are stored in 32 bits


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

    def __post_init__(self) -> None:
        if not isinstance(self.exempt_locks, bool | np.bool_):
            raise ClipperError(f"exempt_locks must be true or false, not {self.exempt_locks!r}.")
        active = self.active_groups
        self.__dict__.update(
            budget=whole_number(self.budget, "budget"),
            caps=_caps(self.caps),
            locks=_labels(self.locks, "locks"),
            forbidden=_labels(self.forbidden, "forbidden"),
            conflicts=tuple(
                _labels(members, "Each class in conflicts")
                for members in _listed(self.conflicts, "conflicts")
            ),
            spacing=millimetres(self.spacing, "spacing") / 1000,
            active_groups=None if active is None else _labels(active, "active_groups"),
            exempt_locks=bool(self.exempt_locks),
        )

    def __hash__(self) -> int:
        return hash((self.budget, self.locks, self.forbidden, self.conflicts, self.spacing))

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. `Scenario(**values)` reads them back."""
        return {item.name: getattr(self, item.name) for item in fields(self)}


def whole_number(value: Any, name: str, least: int = 0, most: int = 2**31 - 1) -> int:
    """Check a count that a user gave."""
    if not _is_number(value) or not least <= value <= most or value != int(value):
        raise ClipperError(
            f"{name} must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return int(value)


def amount(value: Any, name: str, most: float = math.inf) -> float:
    """Check a finite quantity that a user gave."""
    if not _is_number(value) or not 0 <= value <= min(most, 1e300):
        reach = "up" if most == math.inf else f"to {most:,}"
        raise ClipperError(f"{name} must be a number from 0 {reach}, not {value!r}.")
    return float(value)


def millimetres(metres: Any, name: str) -> int:
    """Check a length that a user gave in metres, and round it to whole millimetres."""
    return round(amount(metres, f"{name} (in metres)", _MOST_METRES) * 1000)


def one_of(value: Any, choices: Iterable[str], name: str) -> str:
    """Check a choice that a user gave."""
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise ClipperError(
            f"{name} cannot be {value!r}.{suggestion(value, choices)} "
            f"Choose from {listing(choices, 20)}."
        )
    return str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _caps(caps: Any) -> str | dict[str, int]:
    if not hasattr(caps, "items"):
        return one_of(caps, CAP_POLICIES, "caps, unless it is a table by group,")
    return {str(k): whole_number(v, f"The cap of group {k!r}") for k, v in caps.items()}


def _listed(values: Any, name: str) -> list[Any]:
    values = to_host(values)
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise ClipperError(f"{name} must be a list, not {values!r}.")
    # A set of texts has another order in every process, which a replay could not repeat.
    return sorted(values, key=str) if isinstance(values, set | frozenset) else list(values)


def _labels(values: Any, name: str) -> tuple[Label, ...]:
    """Distinct ids or labels as plain Python values, in the order given."""
    labels = _listed(values, name)
    if not set(map(type, labels)) <= {int, str}:
        labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
        for label in labels:
            if type(label) not in (int, str):
                raise ClipperError(f"{name} must list whole numbers or texts, not {label!r}.")
    return tuple(dict.fromkeys(labels))
