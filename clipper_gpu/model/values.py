"""Checks of the single values and lists that users give."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, NoReturn, TypeVar

import numpy as np

from clipper_gpu.kernels.arrays import to_host
from clipper_gpu.kernels.errors import ClipperError, listing, suggestion
from clipper_gpu.model.groups import Label

Value = TypeVar("Value")

MOST_COUNT = 2**31 - 1
_MOST_METRES = 2_000_000  # millimetres are stored in 32 bits


class Labels(tuple[Label, ...]):
    """Distinct ids or labels that have been checked, so that a derived scenario need not be."""

    __slots__ = ()


class FrozenTable(dict[str, Value]):
    """A table that stays as it was checked. It is a `dict`, so that JSON and TOML can hold it."""

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise TypeError("A scenario cannot be changed. Derive another with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Value]]]:
        return type(self), (dict(self),)


def set_checked(frozen: object, **values: object) -> None:
    """In the `__post_init__` of a frozen dataclass, put checked values in place of given ones."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def whole_number(value: Any, name: str, least: int = 0, most: int = MOST_COUNT) -> int:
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


def millimetres(metres: object, name: str) -> int:
    """Check a length that a user gave in metres, and round it to whole millimetres."""
    return round(amount(metres, f"{name} (in metres)", _MOST_METRES) * 1000)


def one_of(value: object, choices: Iterable[str], name: str) -> str:
    """Check a choice that a user gave."""
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise ClipperError(
            f"{name} cannot be {value!r}.{suggestion(value, choices)} "
            f"Choose from {listing(choices, 20)}."
        )
    return str(value)


def true_or_false(value: object, name: str) -> bool:
    """Check a switch that a user gave."""
    if not isinstance(value, bool | np.bool_):
        raise ClipperError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def listed(values: object, name: str) -> list[Any]:
    """Check a list that a user gave, in any container."""
    values = to_host(values)
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise ClipperError(f"{name} must be a list, not {values!r}.")
    # A set of texts has another order in every process, which a replay could not repeat.
    return sorted(values, key=str) if isinstance(values, set | frozenset) else list(values)


def distinct_labels(values: object, name: str) -> Labels:
    """Distinct ids or labels as plain Python values, in the order given."""
    if isinstance(values, Labels):
        return values
    labels = listed(values, name)
    if not set(map(type, labels)) <= {int, str}:
        labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
        for label in labels:
            if type(label) not in (int, str):
                raise ClipperError(f"{name} must list whole numbers or texts, not {label!r}.")
    return Labels(dict.fromkeys(labels))
