"""A square of candidates, and trips between them whose counts are known beforehand."""

import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest

from clipper_gpu import ClipperError, ClipperWarning
from clipper_gpu.prep.candidates.incidence import snapper
from clipper_gpu.prep.trips.count import count_endpoints
from clipper_gpu.prep.trips.locate import Target
from clipper_gpu.prep.trips.options import TripOptions

CRS = "EPSG:32632"
XY = np.array([(604_000 + 10 * i, 5_791_000 + 10 * j) for i in range(20) for j in range(20)])
LON, LAT = np.round(pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(*XY.T), 6)
TARGET = Target(CRS, (*XY.min(0), *XY.max(0)), snapper(XY * 1000, 50_000), len(XY), 10)
STARTS, ENDS = np.random.default_rng(0).integers(len(XY), size=(2, 30))
COORDINATES = ["start_lat", "start_lon", "end_lat", "end_lon"]
HERE = f"{LAT[0]},{LON[0]}"
"""Candidate 0, as the two cells lat,lon."""


def trips(starts=STARTS, ends=ENDS):
    """Trips of 20 minutes, one every 7 hours from Monday, 1 January 2024."""
    times = pd.date_range("2024-01-01", periods=len(starts), freq="7h")
    return pd.DataFrame(
        {
            "trip_id": [f"t{number}" for number in range(len(starts))],
            "street": "Große Straße",
            "start_time": times,
            "end_time": times + pd.Timedelta(minutes=20),
            "start_lat": LAT[starts],
            "start_lon": LON[starts],
            "end_lat": LAT[ends],
            "end_lon": LON[ends],
        }
    )


def at(*rows):
    """The weights of one endpoint at each of these candidates."""
    return np.bincount(np.hstack(rows).astype(int), minlength=len(XY)).tolist()


BOTH = at(STARTS, ENDS)


def count(*sources, target=TARGET, **options):
    return count_endpoints(sources, target, TripOptions(**options))


def weights(*sources, **options):
    return count(*sources, **options).weights.tolist()


def heard(*sources, **options):
    """The demand, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ClipperWarning)
        demand = count(*sources, **options)
    return demand, "\n".join(str(w.message) for w in caught if w.category is ClipperWarning)


def refusal(*sources, **options):
    with pytest.raises(ClipperError) as caught:
        count(*sources, **options)
    return str(caught.value)


def messy():
    """Trips with fractional weights, repeated ids that disagree, and faults of every kind."""
    random = np.random.default_rng(1)
    frame = trips(*random.integers(len(XY), size=(2, 1000)))
    frame["trip_id"] = random.integers(2000, size=1000)
    frame["operator"] = random.choice(["a", "b", ""], 1000)
    frame["weight"] = random.random(1000) * 3
    faults = [
        (["start_lat", "start_lon"], [0.0, 0.0]),
        (["end_lat", "end_lon"], [LON[0], LAT[0]]),
        (["end_lat"], [np.nan]),
        (["start_lat"], [48.0]),
        (["start_lon"], [np.inf]),
        (["weight"], [np.nan]),
        (["start_time"], [pd.NaT]),
    ]
    for columns, cells in faults:
        frame.loc[random.random(1000) < 0.03, columns] = cells
    return frame
