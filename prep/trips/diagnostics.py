"""What a table as a whole turned out to be, and what the user must hear about it."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from clipper_gpu.kernels.arrays import Floats, Int32s
from clipper_gpu.kernels.errors import ClipperError, listing
from clipper_gpu.prep.files import column_names
from clipper_gpu.prep.trips.columns import Layout
from clipper_gpu.prep.trips.formats.table import Table
from clipper_gpu.prep.trips.options import TripOptions
from clipper_gpu.prep.trips.outcomes import Reason

SAME_ENDPOINTS = (
    "the endpoints are those of another file, and both are counted. If the two hold the same "
    "trips, leave one out."
)

_DECIMALS = (2, 3, 4)
_METRES_PER_DEGREE = 111_200


class Findings(NamedTuple):
    """Counts for some rows, before repeats are removed. `used` and `rejected` are by end."""

    rows: int
    malformed: int
    used: tuple[int, ...]
    rejected: tuple[Counter[Reason], ...]
    rounding: Counter[int]
    trace: int
    """A sum over the used endpoints' candidates, by which the same endpoints are known again."""

    @classmethod
    def none(cls) -> "Findings":
        """The counts for no rows."""
        return cls(0, 0, (0, 0), (Counter(), Counter()), Counter(), 0)

    def plus(self, other: "Findings") -> "Findings":
        """The counts of both."""
        return Findings(
            self.rows + other.rows,
            self.malformed + other.malformed,
            tuple(a + b for a, b in zip(self.used, other.used, strict=True)),
            tuple(a + b for a, b in zip(self.rejected, other.rejected, strict=True)),
            self.rounding + other.rounding,
            self.trace + other.trace,
        )

    @property
    def reasons(self) -> Counter[Reason]:
        """The rejections of both ends."""
        return sum(self.rejected, Counter())


def trace_of(outcomes: Int32s) -> int:
    """Scatter the rows of candidates, so that different ones seldom have the same sum."""
    rows = outcomes[outcomes >= 0].astype(np.uint32) * np.uint32(0x9E3779B1)
    return int((rows ^ rows >> 15).sum(dtype=np.int64))


def rounding_of(x: Floats, y: Floats) -> Counter[int]:
    """For each number of decimals, the points that need no more than that."""
    counts: Counter[int] = Counter()
    for decimals in reversed(_DECIMALS):
        fits = (np.round(x, decimals) == x) & (np.round(y, decimals) == y)
        x, y = x[fits], y[fits]
        counts[decimals] = len(x)
    return counts


def refuse_misreading(name: str, layout: Layout, found: Findings) -> None:
    """Refuse a table in which a fault is the rule: it was not read as it was meant."""
    for place, used, rejected in zip(
        layout.places.values(), found.used, found.rejected, strict=False
    ):
        columns = " and ".join(map(repr, place))
        if rejected[Reason.SWAPPED_COORDINATES] > used:
            cure = "Exchange them with --columns" if place[1:] else "Write them as POINT (lon lat)"
            raise ClipperError(
                f"In {name}, latitude and longitude are swapped in {columns}: "
                f"{rejected[Reason.SWAPPED_COORDINATES]:,} points lie in the city only with the "
                f"two exchanged. {cure}{_exchanged(layout, found)}."
            )
        if rejected[Reason.OUT_OF_RANGE] > used + rejected[Reason.TOO_FAR]:
            raise ClipperError(
                f"In {name}, the numbers in {columns} are not degrees. If they are projected, give "
                "their CRS, as in --trips-crs EPSG:25832. If a spreadsheet dropped their decimal "
                "marks, export them again."
            )
    reasons, used = found.reasons, sum(found.used)
    if reasons[Reason.BAD_WEIGHT] > used + reasons[Reason.TOO_FAR]:
        raise ClipperError(
            f"In {name}, most values of {layout.weight!r} are no weights, which are numbers from 0 "
            "up. Name another column with --weight, or count each trip once with --weight none."
        )
    if reasons[Reason.MISSING_TIME] * 2 > used + reasons.total():
        raise ClipperError(
            f"In {name}, most times are empty or cannot be read. Check --date-order, name another "
            "column with --columns 'time=NAME', or write times as 2024-01-31 17:30."
        )
    if found.malformed * 2 > found.rows:
        raise ClipperError(
            f"In {name}, {found.malformed:,} of {found.rows:,} rows do not fit the header. If "
            "commas both separate columns and mark decimals, save the file with semicolons."
        )


def _exchanged(layout: Layout, found: Findings) -> str:
    """The value of --columns that puts the swapped pairs right."""
    roles = []
    ends = zip(layout.places.items(), found.used, found.rejected, strict=False)
    for (side, place), used, rejected in ends:
        if len(place) == 1:
            return ""
        lon, lat = place[::-1] if rejected[Reason.SWAPPED_COORDINATES] > used else place
        roles.append(f"{side}lon={lon},{side}lat={lat}")
    return f" '{','.join(roles)}'"


def remarks(found: Findings, grid: float) -> list[str]:
    """What is worth a warning about a table that was used. Each continues "In FILE, "."""
    said, used, reasons = [], sum(found.used), found.reasons
    coarse = [d for d in _DECIMALS if _METRES_PER_DEGREE / 10**d > grid]
    # One point in a hundred ends in two zeros by chance.
    if coarse and (rounded := found.rounding[coarse[-1]]) * 10 > used:
        decimals = next(d for d in coarse if found.rounding[d] * 2 > rounded)
        said.append(
            f"{found.rounding[decimals] / used:.0%} of the coordinates are rounded to {decimals} "
            f"decimals, about {_METRES_PER_DEGREE / 10**decimals:,.0f} m, which is coarser than "
            f"the grid of {grid:g} m. They are used, but sites cannot be placed more finely."
        )
    if found.malformed:
        said.append("some rows are cut off or have more cells than the header. They are left out.")
    if reasons[Reason.SWAPPED_COORDINATES]:
        said.append("some points have latitude and longitude swapped. They are left out.")
    if not used and not reasons[Reason.FILTERED_OUT]:
        said.append("no endpoint could be used." if found.rows else "there are no rows.")
    elif len(found.rejected[1]) and not all(found.used) and not reasons[Reason.FILTERED_OUT]:
        said.append(f"none of the {'ends' if found.used[0] else 'starts'} could be used.")
    return said


def column_remarks(table: Table, layout: Layout, options: TripOptions) -> list[str]:
    """What the columns leave in doubt, where the user has not settled it."""
    said = []
    counts = [name for name in table.sample if column_names.purpose(name) == "count"]
    if counts and layout.weight is None and options.weight is None:
        said.append(
            f"each row counts once, although there is the column {listing(counts)}. To count by "
            f"it, add --weight {counts[0]!r}."
        )
    if len(layout.places) == 1 and "" not in layout.places and not options.columns:
        said.append(
            f"only the {'starts' if 'start_' in layout.places else 'ends'} of trips have "
            "coordinates that are known by name. If there are others, name all with --columns."
        )
    return said
