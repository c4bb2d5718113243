"""The part of a certificate that speaks of rules. All prices count `PARTS` to the unit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from clipper_gpu.kernels.errors import ClipperError

PARTS = 1_000_000
"""Multipliers count millionths of a unit. All weight is under 2**39, so a score is under 2**59."""
MOST_PARTS = 2**60
"""The most for all prices of one kind together, so that no score can wrap."""


class RivalSet(NamedTuple):
    """Candidates of which a plan holds at most one: `rows`, or all in some balls on the streets."""

    price: int
    rows: tuple[int, ...] = ()
    centres: tuple[int, ...] = ()
    """Nodes of the walk network."""
    reaches: tuple[int, ...] = ()
    """Per centre, the longest walk to a member, in millimetres."""


class Prices(NamedTuple):
    """A field is empty where its rule is left out. The check trusts none of the values."""

    rivals: tuple[RivalSet, ...] = ()
    least_sites: tuple[int, ...] = ()
    """Per set of `AtLeast`."""
    least_coverage: tuple[int, ...] = ()
    """Per accounting group, for each unit that its minimum asks for."""
    points: tuple[int, ...] = ()
    """With `least_coverage`, a further multiplier per demand point of the city."""

    def to_dict(self) -> dict[str, object]:
        """As plain JSON values, without the empty lists."""
        rivals = [
            {"price": each.price} | _filled(each._asdict() | {"price": ()}) for each in self.rivals
        ]
        return _filled(self._asdict() | {"rivals": rivals})

    @classmethod
    def from_dict(cls, values: object) -> "Prices":
        """The reverse of `to_dict`."""
        try:
            prices = cls(**_with_tuples(values))
            return prices._replace(
                rivals=tuple(RivalSet(**_with_tuples(each)) for each in prices.rivals)
            )
        except TypeError as error:
            raise refusal("The prices of the certificate are not laid out as prices.") from error


NO_PRICES = Prices()


def refusal(cause: str) -> ClipperError:
    """The error for a certificate that proves nothing."""
    return ClipperError(cause, cure="Compute the bound again.")


def whole_numbers(values: object, below: int, name: str) -> tuple[int, ...]:
    """The values, if they are a tuple of whole numbers from 0 up to, but not with, `below`."""
    if not isinstance(values, tuple) or not all(type(v) is int and 0 <= v < below for v in values):
        raise refusal(f"The certificate's {name} must be whole numbers from 0 to {below - 1:,}.")
    return values


def _filled(lists: Mapping[str, Sequence[object]]) -> dict[str, object]:
    return {key: list(values) for key, values in lists.items() if values}


def _with_tuples(table: object) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise TypeError
    return {key: tuple(v) if isinstance(v, list) else v for key, v in table.items()}
