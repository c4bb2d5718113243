"""Prepare a city of the size of the paper's Berlin: 69,000 candidates and 12.3 M trips in CSV.

The streets are Heidelberg's. The trips are generated, with ids and times, into a temporary folder
(about 1.8 GB). `clipper prepare` runs as a whole process, on a quarter of the trips and on all of
them. An argument sets another number of trips.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import clipper_gpu as cg
from bench.harness.processes import apart, clipper
from bench.harness.timing import hardware, verdict
from bench.instances.heidelberg import data_folder

CANDIDATES, TRIPS = 69_000, 12_300_000
CENTRE = (8.68, 49.41)
_BATCH = 500_000


def write_boundary(streets: Path, path: Path) -> Any:
    """Write the box around the centre that holds enough candidates, and return their positions."""
    import shapely

    squeeze = np.array([np.cos(np.radians(CENTRE[1])), 1])

    def box(half: float) -> Any:
        return shapely.box(*(CENTRE - half / squeeze), *(CENTRE + half / squeeze))

    one_trip = np.array([CENTRE]) + 1e-6  # not round, which would earn a warning
    lonlat = cg.prepare(streets, one_trip, boundary=box(0.05), snap=1000).lonlat
    away = (np.abs(lonlat - CENTRE) * squeeze).max(axis=1)
    half = np.sort(away)[CANDIDATES]
    path.write_text(shapely.to_geojson(box(half)), encoding="utf-8")
    return lonlat[away < half]


def generated(lonlat: Any, first: int, count: int) -> Any:
    """Trips over a year between candidates, the central ones more often, with 8 m of GPS noise."""
    import pyarrow as pa

    random = np.random.default_rng(first)
    central = lonlat[np.argsort(np.hypot(*(lonlat - CENTRE).T))]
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


def write_inputs(streets: Path, folder: Path, sizes: list[int]) -> None:
    """The boundary, and a file of trips for each size."""
    import pyarrow.csv

    lonlat = write_boundary(streets, folder / "boundary.geojson")
    for size in sizes:
        with (folder / f"{size}.csv").open("wb") as file:
            for first in range(0, size, _BATCH):
                options = pyarrow.csv.WriteOptions(include_header=not first)
                pyarrow.csv.write_csv(
                    generated(lonlat, first, min(_BATCH, size - first)), file, options
                )
    cg.prepare(streets, folder / f"{sizes[0]}.csv", boundary=folder / "boundary.geojson")  # compile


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


def main() -> None:
    trips = int(sys.argv[1]) if sys.argv[1:] else TRIPS
    streets = data_folder() / "heidelberg" / "heidelberg.osm.pbf"
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        apart(write_inputs, streets, folder, [1000, trips // 4, trips])
        print("\n       trips   CSV GB  candidates  endpoints used  seconds   CPU s  peak GB")
        (_, less), (taken, peak) = (measure(streets, folder, n) for n in (trips // 4, trips))
    print(f"\n{taken:6.1f} s    {verdict(taken, most=60)}")
    print(f"{peak:6.2f} GB   {verdict(peak, most=2)}")
    print(f"{peak / less:6.2f} times the memory for 4 times the trips   ", end="")
    print(verdict(peak / less, most=1.15))


if __name__ == "__main__":
    main()
