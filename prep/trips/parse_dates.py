"""Dates and times as people write them, read without guessing."""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clipper_gpu.kernels.arrays import Floats
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.prep.trips import values
from clipper_gpu.prep.trips.formats.table import Column

DAY = 86_400
CLOCK = r"(?P<h>\d\d?)[:.](?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)? ?(?:(?P<half>[AP])\.?M\.?|UHR)?"
_ZONE = (
    r" ?(?:(?P<utc>Z|UTC|GMT)|[A-Z]{1,3}[SDE][TZ])?"
    r"(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?(?: UTC)?"
)
_STAMP = (
    r"^(?P<a>\d{1,4})(?:[-/]|\. ?)(?P<b>\d\d?)(?:[-/]|\. ?)(?P<c>\d{1,4})"
    rf"(?:[T ,]+{CLOCK}{_ZONE})?$"
)
_EPOCH = r"^1\d{9}(\d{3}){0,3}(\.\d+)?$"
_MONTHS = "JAN FEB M(?:AR|ÄR|RZ) APR MA[YI] JUN JUL AUG SEP O[CK]T NOV DE[CZ]"
_RESPELLINGS = (
    (r"[\s\x{a0}\x{202f}]+", " "),
    (r"^(?:MO|TU|WE|TH|FR|SA|SU|DI|MI|DO|SO)[A-Z]*\.?,? ", ""),
    (r"^(20\d\d)(\d\d)(\d\d)[T ]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(20\d\d)(\d\d)(\d\d)($| )", r"\1-\2-\3\4"),
    *(
        respelling
        for number, month in enumerate(_MONTHS.split(), 1)
        for respelling in (
            (rf"^(\d\d?)\.?[- ]{month}[A-Z]*\.?,?[- ](\d{{4}})", rf"\2-{number}-\1"),
            (rf"^(\d\d?)-{month}-(\d\d)\b", rf"20\2-{number}-\1"),
            (rf"^{month}[A-Z]*\.? (\d\d?),? (\d{{4}})", rf"\2-{number}-\1"),
        )
    ),
)


class Moments(NamedTuple):
    """Seconds since 1970 as the clock showed them, and that clock's lead on UTC. NaN if unknown."""

    clock: Floats
    offset: Floats


def moments(column: Column, order: Callable[[], str]) -> Moments:
    """Read a column of times. `order` is asked only if a date does not start with its year."""
    if not pa.types.is_timestamp(column.type):
        column = as_text(column)
        for zone in (None, "UTC"):
            if zone is None or pc.all(pc.ends_with(column, "Z")).as_py():
                with contextlib.suppress(pa.ArrowInvalid):
                    column[:64].cast(pa.timestamp("ns", zone))  # a failing cast is slow
                    return _typed(column.cast(pa.timestamp("ns", zone)))
        coded = column.fill_null("").dictionary_encode()
        clock, offset = _written(coded.dictionary, order)
        rows = coded.indices.to_numpy()
        return Moments(clock[rows], offset[rows])
    return _typed(column)


def as_text(column: Column) -> Column:
    """A column of times as upper-case text, null where it is empty."""
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_finite(column), column, None).cast(pa.int64(), safe=False)
    return pc.utf8_upper(values.without_blanks(values.texts(column)))


def proven_order(columns: Iterable[Column], where: str, told: str | None) -> str:
    """The order of day and month, "dmy" or "mdy": the only one that the dates allow, or as told."""
    examples: dict[str, str] = {}
    for column in columns:
        text = as_text(column).drop_null().unique()
        field = _fields(text)
        a, b, c = (values.numbers(field(name)) for name in "abc")
        dated = (a <= 31) & (c > 99)
        kinds = {
            "dmy": dated & (a > 12) & (b <= 12),
            "mdy": dated & (b > 12) & (a <= 12),
            "open": (a <= 31) & ((a != b) | (c <= 99)),
        }
        for kind, rows in kinds.items():
            if rows.any():
                examples.setdefault(kind, text[int(rows.argmax())].as_py())
    if "dmy" in examples and "mdy" in examples:
        raise ClipperError(
            f"{where} has both day-first dates ({examples['dmy']!r}) and month-first dates "
            f"({examples['mdy']!r}). Export it again with dates as YYYY-MM-DD."
        )
    proven = next((order for order in ("dmy", "mdy") if order in examples), None)
    if told and proven and told != proven:
        raise ClipperError(
            f"{where} has the date {examples[proven]!r}, which does not fit --date-order {told}. "
            f"Give --date-order {proven}, or correct the date."
        )
    if "open" in examples and not (told or proven):
        raise ClipperError(
            f"{where} has dates such as {examples['open']!r}, which could be day-first or "
            "month-first. Say which with --date-order dmy or --date-order mdy."
        )
    return proven or told or "dmy"


def _typed(column: Column) -> Moments:
    ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]

    def seconds(stamps: Column) -> Floats:
        whole = stamps.cast(pa.int64()).fill_null(0).to_numpy() // ticks
        return np.where(stamps.is_null().to_numpy(zero_copy_only=False), np.nan, whole)

    if column.type.tz is None:
        return Moments(seconds(column), np.full(len(column), np.nan))
    clock = seconds(pc.local_timestamp(column))
    return Moments(clock, clock - seconds(column))


def _fields(text: Column) -> Callable[[str], Column]:
    found = pc.extract_regex(text, _STAMP)
    if found.null_count:
        odd = pc.and_(found.is_null(), pc.invert(pa.array(values.matches(text, _EPOCH))))
        respelled = text.filter(odd)
        for pattern, replacement in _RESPELLINGS if len(respelled) else ():
            respelled = pc.replace_substring_regex(respelled, pattern, replacement)
        found = pc.extract_regex(pc.replace_with_mask(text, odd, respelled), _STAMP)
    return lambda name: pc.struct_field(found, name)


def _written(text: Column, order: Callable[[], str]) -> Moments:
    field = _fields(text)
    hour, minute, second, zone_hours, zone_minutes = (
        np.nan_to_num(values.numbers(field(name))) for name in ("h", "m", "s", "zh", "zm")
    )
    before_noon, after_noon = (values.matches(field("half"), half) for half in "AP")
    hour = np.where((before_noon | after_noon) & (hour <= 12), hour % 12 + 12 * after_noon, hour)
    of_day = hour * 3600 + minute * 60 + second
    valid = (of_day <= DAY) & (minute < 60) & (second <= 60)
    clock = np.where(valid, _days(field, order) * DAY + of_day, np.nan)
    sign = np.where(values.matches(field("sign"), "-"), -1, 1)
    zoned = values.matches(field("sign"), ".") | values.matches(field("utc"), ".")
    offset = np.where(zoned, sign * (zone_hours * 3600 + zone_minutes * 60), np.nan)
    # From 2001 to 2033 POSIX time starts with a 1, and its first ten digits are the seconds.
    epoch = values.matches(text, _EPOCH)
    clock[epoch] = values.numbers(pc.utf8_slice_codeunits(text.filter(epoch), 0, 10))
    offset[epoch] = 0
    return Moments(clock, offset)


def _days(field: Callable[[str], Column], order: Callable[[], str]) -> Floats:
    """Days since 1970. NaN for a date that does not exist."""
    a, b, c = (values.numbers(field(name)) for name in "abc")
    year_last = a <= 31
    month_first = year_last & (year_last.any() and order() == "mdy")
    year = np.where(year_last, np.where(c < 100, c + 2000, c), a)
    month = np.where(month_first, a, b)
    day = np.where(month_first, b, np.where(year_last, a, c))
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(np.int64)
    first, after = (
        (months + step).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for step in (0, 1)
    )
    valid = (year >= 1900) & (month >= 1) & (month <= 12) & (day >= 1) & (first + day <= after)
    return np.where(valid, first + day - 1, np.nan)
