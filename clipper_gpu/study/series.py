"""The values of a flag that takes several: repeated, with commas between, or as FIRST:LAST:STEP."""

import re
from collections.abc import Iterable
from decimal import Decimal

from clipper_gpu.kernels.errors import ClipperError

MOST_VALUES = 100_000
_NUMBER = re.compile(r"(0|[1-9][0-9]{0,14})(\.[0-9]{1,9})?")


def names_in(texts: Iterable[str] | None) -> tuple[str, ...]:
    """The distinct items, in the order given."""
    return tuple(dict.fromkeys(item.strip() for text in texts or () for item in text.split(",")))


def numbers_in(texts: Iterable[str] | None, flag: str) -> tuple[float, ...]:
    """The distinct numbers, in the order given. Whole ones are of type int."""
    values = [value for item in names_in(texts) for value in _expanded(item, flag)]
    return tuple(dict.fromkeys(int(v) if v == int(v) else float(v) for v in values))


def _expanded(item: str, flag: str) -> list[Decimal]:
    parts = [part.strip() for part in item.split(":")]
    # A leading zero is refused because it is what "1,000" leaves after its comma.
    if len(parts) not in (1, 3) or not all(map(_NUMBER.fullmatch, parts)):
        raise ClipperError(
            f"{flag} cannot be {item!r}. Give numbers from 0 up, as 100,200,1000 or as "
            "FIRST:LAST:STEP, with a decimal point and no mark between thousands."
        )
    if len(parts) == 1:
        return [Decimal(parts[0])]
    first, last, step = map(Decimal, parts)
    if step == 0 or last < first:
        raise ClipperError(f"{flag} {item} does not count upwards. Write it as FIRST:LAST:STEP.")
    if (count := int((last - first) // step) + 1) > MOST_VALUES:
        raise ClipperError(f"{flag} {item} has {count:,} values. Take a larger step.")
    return [first + step * position for position in range(count)]
