"""When a zone is in force. Nothing here reads the clock, so no result depends on the day."""

import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple

from clipper_gpu.kernels.errors import ClipperError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECONDS_FROM = 1e11  # as seconds this is the year 5138, as milliseconds 1973


def parse_date(value: object, name: str) -> date:
    """A day, or a moment with its offset from UTC, that a user gave."""
    parsed = value
    try:
        if isinstance(value, str):
            text = value.strip()
            parsed = (datetime if len(text) > 10 else date).fromisoformat(text)
    except ValueError:
        parsed = None
    if not isinstance(parsed, date) or (isinstance(parsed, datetime) and parsed.tzinfo is None):
        raise ClipperError(
            f"{name} must be a date such as 2026-05-17, or a time with its offset such as "
            f"2026-05-17T12:00:00+02:00, not {str(value)!r}."
        )
    return parsed


def parse_stamp(value: Any, name: str) -> datetime | None:
    """A feed's time in POSIX seconds, milliseconds or RFC 3339. Zero stands for none."""
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d+)?", value):
        value = float(value)
    if not value:
        return None
    try:
        if isinstance(value, str):
            moment = datetime.fromisoformat(value.upper())
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        return _EPOCH + timedelta(seconds=value / 1000 if value >= _MILLISECONDS_FROM else value)
    except (ValueError, TypeError, OverflowError):
        raise ClipperError(
            f"{name}: {str(value)[:40]!r} is not a time. Write POSIX time or RFC 3339."
        ) from None


class Period(NamedTuple):
    """From `start` up to, but not including, `end`. A missing limit is open."""

    start: datetime | None
    end: datetime | None

    def touches(self, when: date | None) -> bool:
        """Whether it holds at a moment, or at some time of a day. With no date, it does."""
        return when is None or self._holds(when, started_by=time.max, ended_by=time.min)

    def spans(self, when: date | None) -> bool:
        """Whether it holds at a moment, or all through a day. With no date, it does."""
        return when is None or self._holds(when, started_by=time.min, ended_by=time(23, 59, 58))

    def _holds(self, when: date, started_by: time, ended_by: time) -> bool:
        def beside(limit: datetime, clock: time) -> datetime:
            # A day is taken in the limit's own time zone, the only sign we have of the city's.
            return (
                when if isinstance(when, datetime) else datetime.combine(when, clock, limit.tzinfo)
            )

        start, end = self
        return (start is None or start <= beside(start, started_by)) and (
            end is None or end > beside(end, ended_by)
        )
