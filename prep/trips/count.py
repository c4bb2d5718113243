"""Count the endpoints of trips at their nearest candidates."""

import logging
from collections import defaultdict, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from clipper_gpu.kernels.arrays import Floats, Int64s
from clipper_gpu.kernels.errors import ClipperError, listing, warn
from clipper_gpu.kernels.threads import thread_count
from clipper_gpu.prep.files.documents import Json
from clipper_gpu.prep.trips.columns import NoCoordinates
from clipper_gpu.prep.trips.dataframe_engine import Engine
from clipper_gpu.prep.trips.diagnostics import (
    SAME_ENDPOINTS,
    Findings,
    column_remarks,
    refuse_misreading,
    remarks,
)
from clipper_gpu.prep.trips.duplicates import Ledger
from clipper_gpu.prep.trips.endpoints import Reading, TableReader
from clipper_gpu.prep.trips.formats.detect import Source, find_sources, reading
from clipper_gpu.prep.trips.formats.table import Table
from clipper_gpu.prep.trips.locate import Target, parse_crs
from clipper_gpu.prep.trips.options import WEEKDAYS, TripOptions
from clipper_gpu.prep.trips.outcomes import Reason
from clipper_gpu.prep.trips.tally import Tally

log = logging.getLogger(__name__)

_MOST_WORKERS = 4
"""One thread reads the file, and cannot feed more than these."""
_PROGRESS_ROWS = 2_000_000


class Demand(NamedTuple):
    """Trips, reduced to what a city may store.

    Attributes
    ----------
    weights
        The weight of the endpoints at each candidate: integers, unless some weight is fractional.
    used
        The number of endpoints that were counted.
    rejected
        The number of all other endpoints, by reason.
    notes
        The files, their columns and the filters, as plain JSON.
    """

    weights: Int64s | Floats
    used: int
    rejected: dict[str, int]
    notes: dict[str, Any]


def count_endpoints(sources: object, target: Target, options: TripOptions | None = None) -> Demand:
    """Read trips and count each endpoint at its nearest candidate, or under a reason.

    Parameters
    ----------
    sources
        One or several of: paths, patterns such as "trips/*.csv", folders, frames and arrays.
    target
        The candidates.
    options
        How to read the trips, and which of them count.

    Returns
    -------
    Demand
        The same whatever the order of the rows and sources, the threads or the engine.
    """
    options = options or TripOptions()
    if options.trips_crs is not None:
        parse_crs(options.trips_crs, "--trips-crs")
    found = find_sources(sources, options)
    with Ledger() as ledger, ThreadPoolExecutor(min(thread_count(), _MOST_WORKERS)) as pool:
        census = _Census(target, options, ledger, pool)
        for source in found:
            with reading(source.name):
                census.add(source, alone=len(found) == 1)
        return census.finish()


class _Census:
    """The count while it is under way."""

    def __init__(
        self, target: Target, options: TripOptions, ledger: Ledger, pool: ThreadPoolExecutor
    ) -> None:
        self._target, self._options, self._ledger, self._pool = target, options, ledger, pool
        self._engine = Engine(options.engine)
        self._tally = Tally(self._engine, target.candidates)
        self._notes: list[dict[str, Any]] = []
        self._endpoints_by_content: dict[str, int] = {}
        self._traces: set[tuple[int, int]] = set()
        self._kinds: dict[str, str] = {}
        self._roles: dict[str, str] = {}
        # One warning serves all the files that earn it: a glob may match thousands.
        self._remarks: dict[str, list[str]] = defaultdict(list)

    def add(self, source: Source, *, alone: bool) -> None:
        digest, tables, passed_over = source.digest(), 0, []
        for table in source.tables():
            # Unpacking a file once more pays only where there can be another like it.
            only = alone and table.name == source.name
            content = table.content() if table.content and not only else None
            try:
                self._add_table(table, content, digest)
                tables += 1
            except NoCoordinates as error:
                passed_over.append((table.name, error))
        if not tables:
            empty = ClipperError(f"{source.name} holds no table of trips.")
            raise passed_over[0][1] if passed_over else empty
        for name, _ in passed_over:
            self._remarks["there are no coordinates, so it is passed over."].append(name)

    def _add_table(self, table: Table, content: str | None, digest: str | None) -> None:
        if content in self._endpoints_by_content:
            self._tally.rejected[Reason.DUPLICATE_FILE] += self._endpoints_by_content[content]
            self._remarks["everything repeats another file, and is counted once."] += [table.name]
            return
        reader = TableReader(table, self._target, self._options, self._engine)
        found = self._count(reader)
        self._notes.append(
            {"name": table.name, "sha256": digest, "columns": reader.roles, "rows": found.rows}
        )
        if content is not None:
            self._endpoints_by_content[content] = sum(found.used) + found.reasons.total()
        # One export in two formats looks like this, but so do two snapshots of a fleet at rest.
        if any(found.used) and reader.id_column is None:
            if (found.rows, found.trace) in self._traces:
                self._remarks[SAME_ENDPOINTS].append(table.name)
            self._traces.add((found.rows, found.trace))

    def _count(self, reader: TableReader) -> Findings:
        name, layout = reader.table.name, reader.layout
        if reader.roles != self._roles:
            self._roles = reader.roles
            columns = ", ".join(f"{role}={column}" for role, column in reader.roles.items())
            log.info("Reading trips from %s with the columns %s", name, columns)
        found = Findings.none()
        for trips, keys, findings in self._readings(reader):
            self._tally.add(trips if keys is None else self._ledger.hold(trips, keys))
            before, found = found.rows, found.plus(findings)
            if found.rows // _PROGRESS_ROWS > before // _PROGRESS_ROWS:
                log.info("Read %s rows of %s", f"{found.rows:,}", name)
        refuse_misreading(name, layout, found)
        if found.malformed:
            found.rejected[0][Reason.MALFORMED_ROW] = lost = found.malformed * len(layout.places)
            self._tally.rejected[Reason.MALFORMED_ROW] += lost
        doubts = column_remarks(reader.table, layout, self._options)
        for remark in remarks(found, self._target.grid) + doubts:
            self._remarks[remark].append(name)
        if any(found.used):
            has_ends = found.used[1] or found.rejected[1] or "" not in layout.places
            self._kinds["trips" if has_ends else "positions"] = name
        return found

    def _readings(self, reader: TableReader) -> Iterator[Reading]:
        """Work on a few batches at a time, so that memory does not grow with the table."""
        pending: deque[Future[Reading]] = deque()
        try:
            for batch in reader.batches():
                pending.append(self._pool.submit(reader.read, batch))
                if len(pending) > min(thread_count(), _MOST_WORKERS):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def finish(self) -> Demand:
        tally = self._tally
        for trips in self._ledger.release():
            tally.add(trips)
        tally.rejected[Reason.DUPLICATE_TRIP] += self._ledger.repeated_endpoints
        rejected = {r.name.lower(): tally.rejected[r] for r in Reason if tally.rejected[r]}
        weights = tally.weights()
        self._notes.sort(key=lambda note: (note["name"], note["sha256"] or "", note["rows"]))
        if not weights.any():
            raise _nothing_counted([note["name"] for note in self._notes], tally.used, rejected)
        self._warn()
        notes = {"files": self._notes, "filters": _filter_notes(self._options)}
        return Demand(weights, tally.used, rejected, notes)

    def _warn(self) -> None:
        for remark, files in self._remarks.items():
            warn(f"In {files[0] if len(files) == 1 else listing(files, 3)}, {remark}")
        if len(self._kinds) > 1:
            trips, positions = self._kinds["trips"], self._kinds["positions"]
            warn(
                f"{trips} holds trips and {positions} single positions. Both count as demand. "
                "If the positions are stations, leave their file out."
            )
        if self._ledger.repeats:
            differ = (
                " Some of them differ from the row that was kept. If the ids do not identify "
                "trips, count every row with --columns 'trip_id='."
            )
            warn(
                f"Rows that repeat a trip id: {self._ledger.repeats:,}. Each trip is counted once."
                + (differ if self._ledger.repeats_differ else "")
            )


def _nothing_counted(files: list[str], used: int, rejected: dict[str, int]) -> ClipperError:
    counts = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in rejected.items())
    if used:
        cause = "Every weight is 0. Check --weight."
    elif not rejected:
        cause = "There are no rows below the header."
    elif "filtered_out" in rejected:
        cause = f"Endpoints: {counts}. Check --since, --until, --weekdays and --hours."
    else:
        cause = f"Endpoints: {counts}. Check that trips and streets are of one place, and the CRS."
    return ClipperError(f"No trip in {listing(files, 3)} can be used. {cause}")


def _filter_notes(options: TripOptions) -> dict[str, Json]:
    filters = options.filters()
    if filters is None:
        return {}
    notes = {
        "since": filters.since and filters.since.isoformat(),
        "until": filters.until and filters.until.isoformat(),
        "weekdays": [WEEKDAYS[day] for day in filters.weekdays or ()],
        "hours": list(filters.hours or ()),
        "timezone": options.timezone,
        "date_order": options.date_order,
    }
    return {key: value for key, value in notes.items() if value}
