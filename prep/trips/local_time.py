"""When each endpoint happened, on the city's clock."""

import threading
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from clipper_gpu.kernels.arrays import Floats
from clipper_gpu.kernels.errors import ClipperError, listing
from clipper_gpu.prep.files import column_names
from clipper_gpu.prep.trips import parse_dates, values
from clipper_gpu.prep.trips.columns import column_named
from clipper_gpu.prep.trips.formats.table import Column, Table
from clipper_gpu.prep.trips.options import SIDES, TripOptions


class When(NamedTuple):
    """The columns of one end's time: a whole timestamp, or a date and a time of day."""

    date: str | None
    time: str | None


def time_columns(table: Table) -> dict[str, str]:
    """The columns that hold a "stamp", a "date" or a "clock", judged by their first values."""
    forms = {name: _form(name, sample) for name, sample in table.sample.items()}
    return {name: form for name, form in forms.items() if form}


def _form(name: str, sample: Column) -> str:
    text = parse_dates.as_text(sample).drop_null()
    meaning = column_names.meaning(name)
    # A duration of 12:30 or an id of ten digits looks like a time, so these need a name as well.
    named = meaning.kind == "time" or (meaning.side and not meaning.kind and not meaning.rest)
    if not named and not values.matches(text, r"^\d+[-/.]\d+[-/.]\d+[T ,]+\d+:").any():
        return ""
    if values.matches(text, r"^\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AP]\.?M\.?|UHR)?$").any():
        return "clock"
    clock = np.fmax(
        *(parse_dates.moments(text, order).clock for order in (lambda: "dmy", lambda: "mdy"))
    )
    if np.isfinite(clock).sum() * 2 <= len(text):
        return ""
    dated = not values.matches(text, r":|^\d{10}").any() or "date" in name.lower()
    return "date" if dated and not np.nansum(clock % parse_dates.DAY) else "stamp"


class Clock:
    """Reads the times of one table."""

    def __init__(self, table: Table, sides: Iterable[str], options: TripOptions) -> None:
        self._table, self._options = table, options
        self._order: str | None = None
        self._lock = threading.Lock()
        self._forms = time_columns(table)
        self.whens = {side: self._find(side) for side in sides}

    def roles(self) -> dict[str, str]:
        """The columns in use, by role."""
        return {
            side + part: name
            for side, when in self.whens.items()
            for part, name in when._asdict().items()
            if name is not None
        }

    def read(self, columns: Mapping[str, Column]) -> dict[str, Floats]:
        """Seconds since 1970 on the city's clock for each side, NaN where there is no time."""
        clocks = {side: self._read(columns, when) for side, when in self.whens.items()}
        if {"start_", "end_"} <= clocks.keys():
            start, end = clocks["start_"], clocks["end_"]
            if (date := self.whens["end_"].date) and date == self.whens["start_"].date:
                end = np.where(end < start, end + parse_dates.DAY, end)  # it ended after midnight
            clocks["end_"] = np.where(np.isnan(end), start, end)
        return clocks

    def _find(self, side: str) -> When:
        """A side's own time, or else the time of the row, or else that of the trip's other end."""
        sides = list(dict.fromkeys((side, "", *SIDES)))
        time = self._first("time", sides, ("stamp", "clock"))
        if time is not None and self._forms.get(time) != "clock":
            when = When(time, None) if self._forms.get(time) == "date" else When(None, time)
        else:
            when = When(self._first("date", sides, ("date", "stamp")), time)
        if when.time is None and self._forms.get(when.date or "") == "stamp":
            when = When(None, when.date)
        self._check(when, side)
        return when

    def _check(self, when: When, side: str) -> None:
        options, table = self._options, self._table
        dated = when.date or (when.time and self._forms.get(when.time) != "clock")
        if not dated and (options.since or options.until or options.weekdays or not when.time):
            examples = [
                f"{name}: {sample[0].as_py()}"
                for name, sample in table.sample.items()
                if column_names.meaning(name).kind == "time" and len(sample)
            ]
            found = f"It has {listing(examples)}" if examples else "No column is named as one"
            raise ClipperError(
                f"{table.name} has no dates that can be read, so it cannot be filtered. {found}. "
                f"Write times as 2024-01-31 17:30, or name them with --columns '{side}time=NAME'."
            )
        if options.hours is not None and when.time is None:
            raise ClipperError(
                f"In {table.name}, {when.date!r} has no time of day, so --hours cannot apply. "
                f"Name a column that has with --columns '{side}time=NAME'."
            )

    def _first(self, part: str, sides: list[str], forms: tuple[str, ...]) -> str | None:
        told = self._options.roles()
        for side in sides:
            if name := told.get(side + part):
                return column_named(self._table, name, side + part)
        for side in (side for side in sides if side + part not in told):
            for form in forms:
                found = [
                    name
                    for name in self._forms
                    if self._forms[name] == form and column_names.meaning(name).side == side
                ]
                found = [
                    name for name in found if "local" in column_names.meaning(name).rest
                ] or found
                if len(found) > 1:
                    raise ClipperError(
                        f"In {self._table.name}, each of {listing(found)} could be the {part} to "
                        f"filter by. Choose with --columns '{side}{part}=NAME'."
                    )
                if found:
                    return found[0]
        return None

    def _read(self, columns: Mapping[str, Column], when: When) -> Floats:
        name = when.time or when.date or ""
        column = columns[name]
        if when.time and (when.date or self._forms.get(name) == "clock"):
            day = "1970-01-01"
            if when.date:
                day = pc.replace_substring_regex(
                    parse_dates.as_text(columns[when.date]), r"[T ]\d+:.*", ""
                )
            column = pc.binary_join_element_wise(day, parse_dates.as_text(column), " ")
        clock, offset = parse_dates.moments(column, self._date_order)
        if "utc" in column_names.meaning(name).rest:
            offset = np.nan_to_num(offset)
        return self._local(clock, offset, name)

    def _local(self, clock: Floats, offset: Floats, name: str) -> Floats:
        if self._options.timezone is None:
            if np.any((offset == 0) & np.isfinite(clock)):
                raise ClipperError(
                    f"In {self._table.name}, {name!r} is in UTC, but days and hours are counted on "
                    "the city's clock. Give its time zone, as in --timezone Europe/Oslo."
                )
            return clock
        zoned = np.isfinite(offset) & (clock >= 0) & (clock < 2**32)
        instants = pd.DatetimeIndex((clock - offset)[zoned].astype(np.int64).astype("M8[s]"))
        local = instants.tz_localize("UTC").tz_convert(self._options.timezone).tz_localize(None)
        clock = clock.copy()
        clock[zoned] = local.to_numpy().astype("M8[s]").astype(np.int64)
        return clock

    def _date_order(self) -> str:
        """Search the whole table for proof, once, so that the order of its rows cannot matter."""
        with self._lock:
            if self._order is None:
                batches = self._table.read(sorted(set(self.roles().values())))
                columns = (column for batch in batches for column in batch.columns.values())
                self._order = parse_dates.proven_order(
                    columns, self._table.name, self._options.date_order
                )
            return self._order
