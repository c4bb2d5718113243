"""Prepare a city of the size of the paper's Berlin: 69,000 candidates and 12.3 M trips in CSV.

The streets are Heidelberg's. The trips are generated, with ids and times, into a temporary folder
(about 1.8 GB). `clipper prepare` runs as a whole process, on a quarter of the trips and on all of
them. It needs the public data.
"""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.processes import apart, clipper
from bench.harness.timing import hardware, verdict
from bench.instances.chessboard import small_inputs
from bench.instances.public import public_file

TRIPS, _BATCH = 12_300_000, 500_000


class Area(NamedTuple):
    """So many candidates around a longitude and latitude."""

    streets: Path
    centre: tuple[float, float]
    candidates: int


def write_boundary(area: Area, path: Path) -> Any:
    """Write the box around the centre that holds enough candidates, and return their positions."""
    import shapely

    streets, centre, candidates = area
    squeeze = np.array([np.cos(np.radians(centre[1])), 1])

    def box(half: float) -> Any:
        return shapely.box(*(centre - half / squeeze), *(centre + half / squeeze))

    one_trip = np.array([centre]) + 1e-6  # not round, which would earn a warning
    lonlat = cg.prepare(streets, one_trip, boundary=box(0.05), snap=1000).lonlat
    away = (np.abs(lonlat - centre) * squeeze).max(axis=1)
    half = np.sort(away)[candidates]
    path.write_text(shapely.to_geojson(box(half)), encoding="utf-8")
    return lonlat[away < half]


def generated(lonlat: Any, centre: tuple[float, float], first: int, count: int) -> Any:
    """Trips over a year between candidates, the central ones more often, with 8 m of GPS noise."""
    import pyarrow as pa

    random = np.random.default_rng(first)
    central = lonlat[np.argsort(np.hypot(*(lonlat - centre).T))]
    began = np.datetime64("2024-01-01T00:00:00") + random.integers(366 * 86_400, size=count)
    digits = np.frombuffer(random.bytes(16 * count).hex().encode(), "S32")
    columns = {
        "trip_id": pa.array(digits).cast(pa.string()),
        "vehicle_id": random.integers(30_000, size=count),
        "start_time": began,
        "end_time": began + random.integers(60, 1800, size=count),
    }
    for end in ("start", "end"):
        rows = (random.random(count) ** 2 * len(central)).astype(int)
        lon, lat = np.round(central[rows] + random.normal(0, (11e-5, 7e-5), (count, 2)), 6).T
        columns |= {f"{end}_lat": lat, f"{end}_lon": lon}
    return pa.table(columns)


def write_inputs(area: Area, folder: Path, sizes: list[int]) -> None:
    """The boundary, and a file of trips for each size."""
    import pyarrow.csv

    lonlat = write_boundary(area, folder / "boundary.geojson")
    for size in sizes:
        with (folder / f"{size}.csv").open("wb") as file:
            for first in range(0, size, _BATCH):
                options = pyarrow.csv.WriteOptions(include_header=not first)
                pyarrow.csv.write_csv(
                    generated(lonlat, area.centre, first, min(_BATCH, size - first)), file, options
                )
    # This compiles the kernels.
    cg.prepare(area.streets, folder / f"{sizes[0]}.csv", boundary=folder / "boundary.geojson")


def measure(streets: Path, folder: Path, size: int) -> tuple[float, float]:
    """Print and return the seconds and the peak gigabytes of one `clipper prepare`."""
    trips = folder / f"{size}.csv"
    arguments = ["--streets", streets, "--trips", trips, "--boundary", folder / "boundary.geojson"]
    taken, busy, peak, summary = clipper("prepare", *arguments, "-o", folder / f"{size}.city")
    if summary["endpoints_used"] + sum(summary["endpoints_rejected"].values()) != 2 * size:
        raise SystemExit("Some endpoints were neither used nor counted under a reason.")
    print(
        f"{size:12,}{trips.stat().st_size / 1e9:9.2f}{summary['candidates']:12,}"
        f"{summary['endpoints_used']:16,}{taken:9.1f}{busy:8.1f}{peak:9.2f}"
    )
    return taken, peak


def main(arguments: Arguments = None) -> None:
    parser = parser_for("trips", __doc__)
    parser.add_argument("trips", nargs="?", type=int, help=f"how many (default: {TRIPS:,})")
    asked = parse(parser, arguments)
    trips = asked.trips or (2000 if asked.small else TRIPS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if asked.small:
            area = Area(small_inputs(folder).streets, (8.905, 49.403), 500)
        else:
            area = Area(public_file("heidelberg/heidelberg.osm.pbf"), (8.68, 49.41), 69_000)
        print(hardware())
        apart(write_inputs, area, folder, [1000, trips // 4, trips])
        print("\n       trips   CSV GB  candidates  endpoints used  seconds   CPU s  peak GB")
        (_, less), (taken, peak) = (measure(area.streets, folder, n) for n in (trips // 4, trips))
    print(f"\n{taken:6.1f} s    {verdict(taken, most=60)}")
    print(f"{peak:6.2f} GB   {verdict(peak, most=2)}")
    print(f"{peak / less:6.2f} times the memory for 4 times the trips   ", end="")
    print(verdict(peak / less, most=1.15))


if __name__ == "__main__":
    main()
