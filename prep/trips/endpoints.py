"""From the batches of one table to the outcome of every endpoint."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int32s
from clipper_gpu.prep.files import column_names
from clipper_gpu.prep.trips import values
from clipper_gpu.prep.trips.columns import Layout, find_layout
from clipper_gpu.prep.trips.dataframe_engine import Endpoints, Engine, clean
from clipper_gpu.prep.trips.diagnostics import Findings, rounding_of, trace_of
from clipper_gpu.prep.trips.duplicates import Keys, hashed
from clipper_gpu.prep.trips.formats.table import Batch, Column, Table
from clipper_gpu.prep.trips.local_time import Clock, time_columns
from clipper_gpu.prep.trips.locate import Projection, Target, crs_of
from clipper_gpu.prep.trips.options import TripOptions
from clipper_gpu.prep.trips.outcomes import ABSENT, Trips
from clipper_gpu.prep.trips.tally import reasons_in


class Reading(NamedTuple):
    """What became of one batch."""

    trips: Trips
    keys: Keys | None
    findings: Findings


class TableReader:
    """Settles how a table is to be read. After that, any thread can read its batches."""

    def __init__(self, table: Table, target: Target, options: TripOptions, engine: Engine) -> None:
        self.table, self._engine = table, engine
        self.layout = layout = find_layout(table, options)
        self._filters = options.filters()
        timed = self._filters and any(map(len, table.sample.values()))
        self._clock = Clock(table, layout.places, options) if timed else None
        self.roles = layout.roles() | (self._clock.roles() if self._clock else {})
        self._projections = {
            side: Projection(crs_of(table, place, options.trips_crs), target)
            for side, place in layout.places.items()
        }
        self.id_column, self._stamps = _identity(table, layout, options)
        self._decimal_mark = _decimal_mark(table, layout)

    def batches(self) -> Iterator[Batch]:
        """The columns in use, batch by batch."""
        return self.table.read(
            sorted({*self.roles.values(), *self._stamps, *filter(None, [self.id_column])})
        )

    def read(self, batch: Batch) -> Reading:
        """Clean and snap one batch."""
        columns = batch.columns
        ends = self._ends(columns)
        rows = len(ends[0][1].x)
        weights = np.ones(rows)
        if name := self.layout.weight:
            where = f"Column {name!r} of {self.table.name}"
            weights = values.weights(columns[name], self._decimal_mark, where)
        clocks = self._clock.read(columns) if self._clock else {}
        outcomes = np.full((rows, 2), ABSENT, np.int32)
        rounding: Counter[int] = Counter()
        for end, (side, points) in enumerate(ends):
            outcome = self._outcome(side, Endpoints(points.x, points.y, weights, clocks.get(side)))
            outcomes[:, end] = np.where(points.present, outcome, ABSENT)
            if self._projections[side].region.in_degrees:
                used = outcomes[:, end] >= 0
                rounding += rounding_of(points.x[used], points.y[used])
        findings = Findings(
            rows=rows + batch.malformed,
            malformed=batch.malformed,
            used=tuple(int((outcome >= 0).sum()) for outcome in outcomes.T),
            rejected=tuple(reasons_in(outcome) for outcome in outcomes.T),
            rounding=rounding,
            trace=trace_of(outcomes),
        )
        keys = self._keys(columns, [points for _, points in ends], outcomes)
        return Reading(Trips(outcomes, weights), keys, findings)

    def _ends(self, columns: Mapping[str, Column]) -> list[tuple[str, values.Points]]:
        ends = []
        for side, place in self.layout.places.items():
            if len(place) == 2:
                x, y = (values.numbers(columns[name]) for name in place)
                ends.append((side, values.Points(x, y, np.ones(len(x), bool))))
            else:
                first, last = values.points(columns[place[0]])
                ends += [(side, first)] if side else [(side, first), (side, last)]
        return ends

    def _outcome(self, side: str, ends: Endpoints) -> Int32s:
        projection = self._projections[side]
        outcome = clean(self._engine, ends, projection.region, self._filters)
        ready = outcome == 0
        outcome[ready] = projection.snap(ends.x[ready], ends.y[ready])
        return outcome

    def _keys(
        self, columns: Mapping[str, Column], ends: list[values.Points], outcomes: Int32s
    ) -> Keys | None:
        if self.id_column is None:
            return None
        ids = hashed(columns[self.id_column])
        # A trip's start and end may be rows of their own, and a bare id may be a vehicle's. There
        # a repeat has the same place and time too.
        shared = ((outcomes[:, 1] == ABSENT) | (self.layout.trip_id is None)) & (ids[:, 0] != 0)
        if shared.any():
            events = ids ^ _bits(ends[0].x, ends[0].y)
            if self.layout.trip_id is None:
                events ^= _bits(ends[1].y, ends[1].x)
            for name in self._stamps:
                events = hashed(columns[name], events)
            ids[shared] = events[shared]
        if self.layout.operator is None:
            return Keys(ids, np.zeros(len(ids), np.uint64))
        return Keys(ids, hashed(columns[self.layout.operator])[:, 0])


def _identity(table: Table, layout: Layout, options: TripOptions) -> tuple[str | None, list[str]]:
    """The column of ids, and the columns of times that must also agree in a repeat."""
    if layout.trip_id is not None:
        return layout.trip_id, sorted(time_columns(table)) if len(layout.places) == 1 else []
    bare = [name for name in table.sample if column_names.squeeze(name) == "id"]
    if len(bare) == 1 and len(layout.places) == 2 and "trip_id" not in options.roles():
        times = time_columns(table)
        if set(times.values()) - {"date"}:  # one vehicle can ride one route twice in a day
            return bare[0], sorted(times)
    return None, []


def _decimal_mark(table: Table, layout: Layout) -> str:
    """A comma, if the coordinates have one, or the weights one that cannot mark thousands."""
    signs = {name: r"^-?\d+,\d+$" for place in layout.places.values() for name in place}
    if layout.weight:
        signs[layout.weight] = r"^(\d+,(\d\d?|\d{4,})|0,\d+)$"
    shown = (values.matches(values.texts(table.sample[name]), signs[name]) for name in signs)
    return "," if any(rows.any() for rows in shown) else "."


def _bits(x: Floats, y: Floats) -> np.ndarray:
    return np.nan_to_num(np.column_stack([x, y])).view(np.uint64)
