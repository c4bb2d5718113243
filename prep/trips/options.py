"""What a user can say about trip files. Light to import, because the command line shows it."""

# ruff: noqa: RUF009 (`_option` returns a field)

import codecs
import datetime
import re
import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from clipper_gpu.kernels.errors import ClipperError, suggestion

SIDES = ("start_", "end_", "")
"""The prefixes of the roles: the two ends of a trip, and a single position."""

ROLES = (
    *(side + part for side in SIDES for part in ("lon", "lat", "point", "time", "date")),
    "trip_id",
    "operator",
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class Filters(NamedTuple):
    """The times that count, on the city's clock. Monday is 0, and None lets everything pass."""

    since: datetime.date | None
    until: datetime.date | None
    weekdays: tuple[int, ...] | None
    hours: tuple[int, ...] | None


def _option(text: str, default: str | None = None) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True, kw_only=True)
class TripOptions:
    """How to read trips, and which of them count.

    Every field takes the text of its command-line flag, and says what it means in its
    ``metadata["help"]``. From Python, `columns` may also be a mapping from role to column, `since`
    and `until` dates, and `weekdays` and `hours` lists.
    """

    columns: str | Mapping[str, str] | None = _option(
        "Trip columns by role, where their names do not tell: 'lon=X,lat=Y', or start_lon, "
        "start_lat, end_lon, end_lat; also point, time, date, trip_id, operator."
    )
    trips_crs: str | None = _option(
        "The CRS of trip coordinates that state none, such as EPSG:25832. By default, degrees."
    )
    weight: str | None = _option(
        "The column that says how much each trip counts. By default 'weight' if there is one; "
        "'none' counts every trip once."
    )
    encoding: str | None = _option("The encoding of trip files, such as cp1250. By default, found.")
    since: str | datetime.date | None = _option("The first day that counts, as YYYY-MM-DD.")
    until: str | datetime.date | None = _option("The last day that counts, as YYYY-MM-DD.")
    weekdays: str | Sequence[str] | None = _option("The days that count: 'sat,sun' or 'mon-fri'.")
    hours: str | Sequence[int] | None = _option(
        "The hours that count: '17-22' is from 17:00 to before 22:00. Also '22-6' or '7-9,16-19'."
    )
    date_order: str | None = _option("How to read a date such as 01/02/2024: 'dmy' or 'mdy'.")
    timezone: str | None = _option(
        "The city's time zone, such as Europe/Oslo. Needed to filter times that are in UTC."
    )
    engine: str = _option("The dataframes that count trips: 'auto', 'pandas' or 'cudf'.", "auto")

    def __post_init__(self) -> None:
        for name in ("weekdays", "hours"):
            if isinstance(value := getattr(self, name), Iterable) and not isinstance(value, str):
                object.__setattr__(self, name, tuple(value))
        _check_choice("--date-order", self.date_order, (None, "dmy", "mdy"))
        _check_choice("--engine", self.engine, ("auto", "pandas", "cudf"))
        if not isinstance(self.weight, str | None):
            raise ClipperError("weight must be the name of a column. Add the weights to the trips.")
        _check_encoding(self.encoding)
        _check_timezone(self.timezone)
        self.roles()
        self.filters()

    def roles(self) -> dict[str, str]:
        """The column named for each role. An empty name switches the role off."""
        if isinstance(self.columns, Mapping):
            pairs = [(role, "" if name is None else name) for role, name in self.columns.items()]
        else:
            # A comma starts a new pair only before "role=", so a column's name may hold commas.
            parts = re.split(r",(?=\s*\w+\s*=)", str(self.columns)) if self.columns else []
            if any("=" not in part for part in parts):
                raise ClipperError(
                    f"--columns is {self.columns!r}. Give each column with its role, as in "
                    "--columns 'start_lon=A,start_lat=B,end_lon=C,end_lat=D' or 'lon=A,lat=B'."
                )
            pairs = [(part.partition("=")[0], part.partition("=")[2]) for part in parts]
        return {_role(role): str(name).strip() for role, name in pairs}

    def filters(self) -> Filters | None:
        """The filters by time, or None if every time counts."""
        filters = Filters(
            _day("--since", self.since),
            _day("--until", self.until),
            None if self.weekdays is None else _weekdays(self.weekdays),
            None if self.hours is None else _hours(self.hours),
        )
        if filters.since and filters.until and filters.since > filters.until:
            raise ClipperError(f"--since {filters.since} is after --until {filters.until}.")
        return filters if any(filters) else None


def _role(typed: str) -> str:
    role = re.sub(r"(?<![a-z])x$", "lon", re.sub(r"(?<![a-z])y$", "lat", str(typed).strip()))
    if role not in ROLES:
        raise ClipperError(
            f"--columns has no role {typed!r}.{suggestion(typed, ROLES)} "
            f"The roles are {', '.join(ROLES)}."
        )
    return role


def _check_choice(flag: str, value: str | None, choices: tuple[str | None, ...]) -> None:
    if value not in choices:
        named = " or ".join(repr(choice) for choice in choices if choice)
        raise ClipperError(f"{flag} is {value!r}. It must be {named}.")


def _check_encoding(encoding: str | None) -> None:
    try:
        if encoding is not None:
            "a".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError, ValueError):
        raise ClipperError(
            f"--encoding {encoding!r} is unknown. Give one such as utf-8, utf-16 or cp1252."
        ) from None


def _check_timezone(name: str | None) -> None:
    try:
        if name is not None:
            zoneinfo.ZoneInfo(name)
    except (KeyError, OSError, TypeError, ValueError):
        raise ClipperError(
            f"--timezone {name!r} is unknown.{suggestion(name, zoneinfo.available_timezones())} "
            "Give a name such as Europe/Berlin or America/New_York."
        ) from None


def _day(flag: str, value: str | datetime.date | None) -> datetime.date | None:
    if value is None:
        return None
    try:
        return datetime.date.fromisoformat(str(value).strip().removesuffix(" 00:00:00"))
    except ValueError:
        raise ClipperError(f"{flag} is {value!r}. Give a day as YYYY-MM-DD.") from None


def _ranges(value: object) -> list[list[str]]:
    """Split "a-b,c" into [["a", "b"], ["c"]]."""
    parts = map(str, value) if isinstance(value, tuple) else str(value).split(",")
    return [[end.strip().lower() for end in re.split("[-–]", part)] for part in parts] or [[""]]


def _weekdays(value: object) -> tuple[int, ...]:
    days: set[int] = set()
    for ends in _ranges(value):
        found = [[n for n, day in enumerate(WEEKDAYS) if day.startswith(end)] for end in ends]
        if len(found) > 2 or any(len(matches) != 1 for matches in found):
            raise ClipperError(f"--weekdays is {value!r}. Name days as in 'sat,sun' or 'mon-fri'.")
        first, last = found[0][0], found[-1][0]
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return tuple(sorted(days))


def _hours(value: object) -> tuple[int, ...]:
    hours: set[int] = set()
    for ends in _ranges(value):
        found = [int(end[:2].rstrip(":")) for end in ends if re.fullmatch(r"\d\d?(:00)?", end)]
        valid = len(set(found)) == len(ends) <= 2 and found[0] < 24 and found[-1] <= 24
        if not valid:
            raise ClipperError(
                f"--hours is {value!r}. Give whole hours from 0 to 24, as in '17-22', '22-6' or "
                "'7-9,16-19'."
            )
        length = (found[1] - found[0] - 1) % 24 + 1 if len(found) == 2 else 1
        hours.update((found[0] + step) % 24 for step in range(length))
    return tuple(sorted(hours))
